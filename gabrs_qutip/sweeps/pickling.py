"""Pack a value for another process, with what it uses of the user's own code inside."""

from __future__ import annotations

import io
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property, lru_cache
from typing import Any
from weakref import WeakKeyDictionary

import cloudpickle

from gabrs_qutip.user_code import is_library_name, is_users

_CACHED_FUNCTION = type(lru_cache(print))
_REGISTRY = threading.Lock()  # cloudpickle has one list of modules for all threads.


def pickled(value: object) -> bytes:
    """Libraries go by name. The user's modules go by value: workers may lack them."""
    with _REGISTRY, ExitStack() as stack:
        registered = cloudpickle.list_registry_pickle_by_value()
        for name, module in list(sys.modules.items()):
            is_itself = getattr(module, "__dict__", {}).get("__name__") == name
            if is_itself and name not in registered and is_users(name):
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        file = io.BytesIO()
        _Pickler(file).dump(value)
        return file.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Adds the caches of functools, which pickle sends as a bare name or refuses."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, _CACHED_FUNCTION) and not is_library_name(value):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if type(value) is cached_property:
            return cached_property, (value.func,), {"attrname": value.attrname}
        if type(value) is WeakKeyDictionary:  # As in singledispatch.
            return WeakKeyDictionary, (dict(value),)
        return super().reducer_override(value)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> object:
    return lru_cache(**parameters)(function)
