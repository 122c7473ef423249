"""Share independent tasks between this process and helpers on the other cores."""

from __future__ import annotations

import signal
import threading
from collections import deque
from collections.abc import Callable, Generator
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, TypeVar

from gabrs_qutip.engines.threads import cores, on_one_core
from gabrs_qutip.environment import ONE_BLAS_THREAD

T = TypeVar("T")
_FEWEST_WORTH_A_PROCESS = 3


def shared(task: Callable[[int], T], count: int, is_slow: bool = False) -> Generator[tuple[int, T]]:
    """Each number below ``count`` with its result, as they finish.

    This process works too, so that it has something to show for Ctrl-C. It also takes over the
    task of a helper that fails, which brings any error here.
    """
    helpers = min(cores(), count) - 1 if count >= _FEWEST_WORTH_A_PROCESS or is_slow else 0
    if not helpers:
        yield from ((n, task(n)) for n in range(count))
        return
    import loky

    waiting, results = deque(range(1, count)), SimpleQueue[tuple[int, Any]]()
    settings = ONE_BLAS_THREAD | {"GABRS_THREADS": "1"}
    pool = loky.ProcessPoolExecutor(helpers, initializer=_ignore_ctrl_c, env=settings)

    def feed() -> None:
        with suppress(IndexError):
            while True:
                n = waiting.pop()
                try:
                    results.put((n, [pool.submit(task, n).result()]))
                except Exception:
                    results.put((n, []))
                    return

    try:
        for _ in range(helpers):
            threading.Thread(target=feed, daemon=True).start()
        for done in range(count):
            n, found = 0, []
            if done:
                try:
                    n, found = (waiting.popleft(), []) if results.empty() else results.get()
                except IndexError:
                    n, found = results.get()
            with on_one_core():
                result = found[0] if found else task(n)
            yield n, result
    finally:
        waiting.clear()
        pool.shutdown(kill_workers=True)


def _ignore_ctrl_c() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
