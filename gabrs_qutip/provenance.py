"""What produced a result, and in which format it is stored."""

from __future__ import annotations

from functools import partial
from importlib.metadata import version
from types import FunctionType
from typing import Any

import numpy as np

from gabrs_qutip import __version__
from gabrs_qutip.digest import Digester, OpaqueError, given_fields, is_ours
from gabrs_qutip.user_code import is_library_name

RESULT_FORMAT = 1
_MOST_NUMBERS = 16
_MOST_ITEMS = 256


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("qutip", "numpy", "scipy", "numba")}
    return {"gabrs_qutip": __version__, **libraries}


def provenance(kind: str, experiment: str, engine: object) -> dict[str, Any]:
    """The attributes that every result carries."""
    return {
        "format": RESULT_FORMAT,
        "kind": kind,
        "engine": engine if isinstance(engine, str) else type(engine).__name__,
        **({} if isinstance(engine, str) else {"engine_object": describe(engine)}),
        "experiment": experiment,
        **{f"{name}_version": version for name, version in versions().items()},
    }


def describe(value: Any) -> str:
    """Text that is the same in every process, and differs where the values do.

    Long arrays, and a user's functions and objects, appear as a name and a digest.
    """
    if isinstance(value, np.ndarray | np.generic) and value.size <= _MOST_NUMBERS:
        plain = value.tolist()  # A long double stays what it is.
        return str(plain) if isinstance(plain, np.generic) else describe(plain)
    if value is None or type(value) in (bool, int, float, complex, str):
        return repr(value)
    if type(value) in (list, tuple) and len(value) <= _MOST_ITEMS:
        return f"[{', '.join(map(describe, value))}]"
    if is_ours(value):
        if recipe := getattr(value, "recipe", None):
            return str(recipe)
        fields = (f"{key.lstrip('_')}={describe(v)}" for key, v in given_fields(value).items())
        return f"{type(value).__name__}({', '.join(fields)})"
    if isinstance(value, FunctionType) and is_library_name(value):
        return value.__qualname__
    named = value.func if isinstance(value, partial) else value
    name = getattr(named, "__name__", type(named).__name__)
    if isinstance(value, np.ndarray):
        name = f"array {'×'.join(map(str, value.shape))}"
    try:
        return f"<{name} #{Digester()(value)[:16]}>"
    except OpaqueError as error:
        return f"<{name}, not recorded because of {error}>"
