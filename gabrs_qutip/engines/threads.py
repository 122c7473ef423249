"""Spread array work over the cores, in chunks that stay in cache."""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path, PurePosixPath

_LARGEST_CHUNK = 16_384
_SMALLEST_CHUNK = 2_048
_NAME = "gabrs-chunk"
_ON_ONE_CORE = ContextVar("on_one_core", default=False)


def cores() -> int:
    """How many cores to use: ``GABRS_THREADS``, or all that affinity and quota leave us."""
    if _ON_ONE_CORE.get():
        return 1
    wanted = os.environ.get("GABRS_THREADS", "")
    if wanted.isdecimal() and int(wanted) > 0:
        return int(wanted)
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(allowed or 1, cpu_quota()))


@contextmanager
def on_one_core() -> Iterator[None]:
    """For a worker's thread, whose neighbours use the other cores."""
    token = _ON_ONE_CORE.set(True)
    try:
        yield
    finally:
        _ON_ONE_CORE.reset(token)


@cache
def cpu_quota(root: Path = Path("/")) -> float:
    """The cores' worth of time that Linux's control groups grant; infinite without a limit.

    Batch systems and systemd set it on a group above ours, where loky's count does not look.
    """
    quota, memberships = math.inf, [["0", "", "/"], ["1", "cpu", "/"]]
    with suppress(OSError, ValueError):
        lines = (root / "proc/self/cgroup").read_text().splitlines()
        memberships += [line.split(":", 2) for line in lines if line.count(":") >= 2]
    for _, controllers, name in memberships:
        if controllers and "cpu" not in controllers.split(","):
            continue
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        group = PurePosixPath(name.lstrip("/"))
        for level in (group, *group.parents):
            folder = root / "sys/fs/cgroup" / controllers / level
            with suppress(OSError, ValueError):  # No such file, or the word "max".
                text = " ".join((folder / file).read_text() for file in files)
                time, period = map(int, text.split())
                quota = min(quota, time / period) if min(time, period) > 0 else quota
    return quota


def in_chunks(
    work: Callable[[slice], None],
    size: int,
    *,
    smallest: int = _SMALLEST_CHUNK,
    largest: int = _LARGEST_CHUNK,
    threaded: bool = True,
) -> None:
    """Call ``work`` on slices that cover ``size`` points."""
    nested = threading.current_thread().name.startswith(_NAME)
    threads = cores() if threaded and not nested and size > smallest else 1
    # The slices do not depend on the number of threads, so neither does the last digit.
    length = min(max(size // 8 + 1, smallest), largest)
    parts = [slice(start, start + length) for start in range(0, size, length)]
    if threads == 1:
        for part in parts:
            work(part)
        return
    # Numba's own thread pool survives neither a fork nor calls from several threads.
    pool = ThreadPoolExecutor(threads, thread_name_prefix=_NAME)
    try:
        list(pool.map(work, parts))
    finally:
        pool.shutdown(cancel_futures=True)
