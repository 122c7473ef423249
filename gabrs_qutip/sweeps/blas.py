"""Keep every linear algebra library to the cores that are ours."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController  # type: ignore[import-untyped, unused-ignore]

from gabrs_qutip.engines.threads import cores

_guard = threading.Lock()
_limits = ExitStack()
_holders = 0


@lru_cache(maxsize=1)
def _libraries(modules: int) -> Any:
    """The search takes milliseconds, so it is repeated only when more modules are loaded."""
    return ThreadpoolController().lib_controllers


@contextmanager
def limited_blas() -> Iterator[None]:
    """The limits hold for the whole process, so the last thread to leave lifts them."""
    global _holders
    import scipy.linalg  # noqa: F401  # It brings a BLAS of its own, which must be found too.

    try:
        with _guard:
            _holders += 1
            for library in _libraries(len(sys.modules)):
                if (earlier := library.num_threads or 1) > cores():
                    library.set_num_threads(cores())
                    _limits.callback(library.set_num_threads, earlier)
        yield
    finally:
        with _guard:
            _holders -= 1
            if not _holders:
                _limits.close()
