"""One store for all that the engines work out and may need again, bounded in bytes."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

from cachetools import LRUCache, cached

F = TypeVar("F", bound=Callable[..., Any])
_MOST_BYTES = 400_000_000
_OVERHEAD = 20_000  # For the key and the objects around the arrays.


def _size(value: Any) -> int:
    return (
        sum(map(_size, value)) if isinstance(value, tuple | list) else getattr(value, "nbytes", 0)
    )


_store: LRUCache[Any, Any] = LRUCache(_MOST_BYTES, lambda value: _OVERHEAD + _size(value))
_lock = threading.Lock()


def remembered(function: F) -> F:
    """For a function of hashable arguments, whose result has ``nbytes`` or is a tuple of such."""
    return cast(F, cached(_store, lambda *given: (function, *given), _lock)(function))


def forget() -> None:
    """So that a benchmark starts as a new process would."""
    with _lock:
        _store.clear()
