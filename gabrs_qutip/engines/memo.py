"""What the engines work out and may need again, within a bound in bytes."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

from cachetools import LRUCache, cached

F = TypeVar("F", bound=Callable[..., Any])
_OVERHEAD = 20_000  # For the key and the objects around the arrays.


def _size(value: Any) -> int:
    return (
        sum(map(_size, value)) if isinstance(value, tuple | list) else getattr(value, "nbytes", 0)
    )


def _store(most_bytes: int) -> LRUCache[Any, Any]:
    return LRUCache(most_bytes, lambda value: _OVERHEAD + _size(value))


_lasting, _recent, _lock = _store(300_000_000), _store(12_000_000), threading.Lock()


def remembered(function: F) -> F:
    """For a function of hashable arguments, whose result has ``nbytes`` or is a tuple of such."""
    return cast(F, cached(_lasting, lambda *given: (function, *given), _lock)(function))


def briefly_remembered(function: F) -> F:
    """For what is needed again soon or never, and would crowd the rest out."""
    return cast(F, cached(_recent, lambda *given: (function, *given), _lock)(function))


def forget() -> None:
    """So that a benchmark starts as a new process would."""
    with _lock:
        _lasting.clear()
        _recent.clear()
