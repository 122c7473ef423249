"""Signatures that name every keyword, for functions that pass on only those given."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from gabrs_qutip.errors import InputError

P = ParamSpec("P")
T = TypeVar("T")


class _Unchanged:
    def __repr__(self) -> str:
        return "UNCHANGED"


# The default where None is a value too.
UNCHANGED: Any = _Unchanged()


class DefaultText(str):
    """A default that reads as its value, and can still be told from one that the user gave."""


class DefaultNumber(float):
    """The same for a number."""


def is_default(value: object) -> bool:
    return isinstance(value, DefaultText | DefaultNumber)


def as_given(value: Any) -> Any:
    """Return a default as the plain text or number that it stands for."""
    if isinstance(value, DefaultText):
        return str(value)
    return float(value) if isinstance(value, DefaultNumber) else value


class _UnknownKeywordError(InputError, TypeError):
    """Python's own error, and ours."""


def given(arguments: Mapping[str, Any], *others: str) -> dict[str, Any]:
    """From a function's ``locals()``: those that were given, apart from the ``others``."""
    return {
        name: value
        for name, value in arguments.items()
        if value is not UNCHANGED and name not in ("self", "cls", *others)
    }


def lists_keywords(function: Callable[P, T]) -> Callable[P, T]:
    """Answer an unknown keyword with the known ones."""
    known = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]

    @wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> T:
        if unknown := sorted(keywords.keys() - known):
            raise _UnknownKeywordError(
                f"{unknown[0]} cannot be set here: the keys must be among {', '.join(known)}; "
                f"got {unknown}"
            )
        return function(*arguments, **keywords)

    return checked
