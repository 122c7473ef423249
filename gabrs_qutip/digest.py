"""A digest of any Python value by its content, the same in every process.

A user's functions and classes count by their code and by all that it refers to. Those of
libraries count by name, so that a digest outlives an upgrade.
"""

from __future__ import annotations

import copyreg
import dataclasses
import dis
import hashlib
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from importlib.util import resolve_name
from itertools import pairwise
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from gabrs_qutip.keywords import as_given
from gabrs_qutip.user_code import PACKAGE, is_library_name, is_users

_SCALARS = (type(None), bool, int, float, complex, str, bytes, type(...))
_READS_OUTSIDE = re.compile(
    r"open(_\w*(dataset|dataarray|memmap))?|load(txt|mat|_\w+)?|read(lines?|_\w+)?|genfromtxt"
    r"|fromfile|memmap|File|environ|getenv|input|eval|exec|globals|modules|import_module|__import__"
)
_MADE_AT_RUN_TIME = 1 << 9  # Py_TPFLAGS_HEAPTYPE


class OpaqueError(Exception):
    """A value holds something whose content cannot be seen. The message names it."""


def is_ours(value: object) -> bool:
    """Whether this is one of the toolkit's frozen values, which its fields describe in full."""
    return dataclasses.is_dataclass(value) and type(value).__module__.startswith(f"{PACKAGE}.")


def given_fields(value: Any) -> dict[str, Any]:
    """Return a value's fields, as its ``_recorded`` method has them if it has one.

    That leaves out what has no effect, so that a new field changes no earlier value's digest.
    """
    names = (field.name for field in dataclasses.fields(value) if field.init)
    fields = {name: as_given(getattr(value, name)) for name in names}
    return value._recorded(fields) if hasattr(value, "_recorded") else fields


class Digester:
    """Call it on a value. It remembers frozen values, so that a long trace is read only once."""

    def __init__(self) -> None:
        self._frozen: WeakKeyDictionary[object, bytes] = WeakKeyDictionary()

    def __call__(self, value: object) -> str:
        try:
            return self._visit(value, {}).hex()[:32]
        except OpaqueError:
            raise
        except Exception as error:  # Nested too deeply, or an object that resists inspection.
            raise OpaqueError(f"data that gives a {type(error).__name__} when read") from None

    def _visit(self, value: Any, seen: dict[int, tuple[object, bytes]]) -> bytes:
        kind = type(value)
        if kind in _SCALARS:
            return hashlib.sha256(f"{kind.__name__} {value!r}".encode()).digest()
        if id(value) in seen:
            return seen[id(value)][1]
        frozen = is_ours(value) and not kind.__dataclass_params__.eq
        if frozen and value in self._frozen:
            return self._frozen[value]
        # This stands for the value wherever it contains itself. Holding the value keeps its id.
        seen[id(value)] = value, b"%32d" % len(seen)
        digest = hashlib.sha256(kind.__name__.encode() + b"\0")
        if kind in (set, frozenset):
            digest.update(b"".join(sorted(self._visit(item, dict(seen)) for item in value)))
        elif (kind is np.ndarray or isinstance(value, np.generic)) and not value.dtype.hasobject:
            digest.update(f"{value.dtype.descr} {value.shape}".encode())
            digest.update(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data)
        else:
            for part in _content(value):
                digest.update(self._visit(part, seen))
        seen[id(value)] = value, digest.digest()
        if frozen:
            self._frozen[value] = digest.digest()
        return digest.digest()


def _content(value: Any) -> Iterable[object]:
    kind = type(value)
    if kind in (list, tuple):
        return list(value)
    if kind in (dict, MappingProxyType):
        return list(value.items())
    if is_ours(value):
        return given_fields(value).values()
    if isinstance(value, FunctionType):
        return _function(value)
    if isinstance(value, CodeType):
        arguments = (value.co_argcount, value.co_kwonlyargcount, value.co_varnames)
        return value.co_code, value.co_consts, value.co_names, value.co_exceptiontable, arguments
    if isinstance(value, type):
        return _class(value)
    if isinstance(value, ModuleType):
        return [_members(value) if _is_users_module(value) else value.__name__]
    if isinstance(value, property):
        return value.fget, value.fset
    if isinstance(value, cached_property):
        return [value.func]
    if isinstance(value, staticmethod | classmethod):
        return [value.__wrapped__]
    if kind.__name__ == "Qobj" and not is_users(kind.__module__):
        return value.dims, value.full()
    if kind.__module__.startswith("numba.") and hasattr(value, "py_func"):
        return [value.py_func]
    return _pickled_state(value)


def _pickled_state(value: Any) -> Iterable[object]:
    """What pickle would keep of an object, which is all that a worker would know of it."""
    kind = type(value)
    try:
        reduce = copyreg.dispatch_table.get(kind)
        recipe: Any = reduce(value) if reduce else value.__reduce_ex__(4)
    except Exception:  # Each class refuses in its own way.
        raise OpaqueError(f"a {kind.__module__}.{kind.__qualname__}") from None
    if not isinstance(recipe, str):
        return [kind, *(list(part) if isinstance(part, Iterator) else part for part in recipe)]
    # Pickle would keep only its name, as for a function behind functools.cache.
    if hasattr(value, "__wrapped__"):
        return kind, value.__wrapped__
    module = getattr(value, "__module__", None)
    if module is not None and is_users(module):
        raise OpaqueError(f"the object {recipe}")
    return module, recipe


def _name(value: FunctionType | type) -> str:
    # Without its module, since a release may move it within its package.
    return f"{value.__module__.partition('.')[0]} {value.__qualname__}"


def _class(kind: type) -> Iterable[object]:
    if is_library_name(kind) or not kind.__flags__ & _MADE_AT_RUN_TIME:
        return [_name(kind)]
    members = {
        name: member
        for name, member in vars(kind).items()
        if callable(member) or not name.startswith(("__", "_abc_"))
    }
    return kind.__qualname__, kind.__bases__, members


def _function(function: FunctionType) -> Iterator[object]:
    if is_library_name(function):
        yield _name(function)
        return
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__, vars(function))
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # A variable that has no value yet.
            yield cell.cell_contents
    # A decorator from a library has its globals there, and the user's function in its closure.
    if is_users(function.__globals__.get("__name__")):
        for code in _with_nested(function.__code__):
            for name in filter(_READS_OUTSIDE.fullmatch, code.co_names):
                raise OpaqueError(f"the function {function.__qualname__}, which uses {name}")
            yield from _globals_and_imports(code, function.__globals__)


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


def _globals_and_imports(code: CodeType, scope: dict[str, Any]) -> Iterator[object]:
    for step, following in pairwise(dis.get_instructions(code)):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in scope:
            value = scope[step.argval]
            if _is_users_module(value) and following.opname in ("LOAD_ATTR", "LOAD_METHOD"):
                value = vars(value).get(following.argval, value)  # The rest of it may change.
            yield value
        elif step.opname == "IMPORT_NAME":
            name = step.argval
            if name not in sys.modules and scope.get("__package__"):
                name = resolve_name(f".{name}", scope["__package__"])
            if name not in sys.modules:
                raise OpaqueError(f"the module {name}, which is not imported yet")
            yield sys.modules[name]


def _is_users_module(value: Any) -> bool:
    """A folder of modules without an ``__init__.py`` counts too, since it has no file to judge."""
    return isinstance(value, ModuleType) and (
        is_users(value.__name__) or ("__path__" in vars(value) and not vars(value).get("__file__"))
    )


def _members(module: ModuleType) -> list[tuple[str, object]]:
    return sorted(item for item in vars(module).items() if not item[0].startswith("__"))
