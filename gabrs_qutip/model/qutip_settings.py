"""Keep a user's global QuTiP settings from rounding our numbers."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import qutip

_DEFAULTS = qutip.CoreOptions().options
# The data type stays the user's: it is harmless without tidy-up, and slow to switch.
_OURS = {"auto_tidyup": False, "atol": _DEFAULTS["atol"], "rtol": _DEFAULTS["rtol"]}
_lock = threading.Lock()
_inside = 0
_users: dict[str, Any] = {}


@contextmanager
def without_rounding() -> Iterator[None]:
    """The settings are global, so the last thread to leave restores them. Defaults stay as is."""
    global _inside
    core = qutip.settings.core
    with _lock:
        if not _inside and core.options != _DEFAULTS:
            for key, value in _OURS.items():
                _users[key], core[key] = core[key], value
        _inside += 1
    try:
        yield
    finally:
        with _lock:
            _inside -= 1
            while not _inside and _users:
                key, value = _users.popitem()
                core[key] = value
