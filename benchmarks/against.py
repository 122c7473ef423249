"""Two-level work in this checkout, against another commit: ``python against.py COMMIT``.

A machine's pace drifts within seconds, so the two take turns at each task, and the median of the
pairs' ratios counts.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from speed import clock
from timing import finish, print_machine, report

import gabrs_qutip as gq

ROOT = Path(__file__).resolve().parent.parent
PAIRS = 11


def tasks() -> dict[str, Callable[[], object]]:
    grid = clock(shift=np.linspace(-0.5, 0.5, 80)[:, None], area=np.linspace(1, 2, 80))
    running = gq.RunningClock(clock(), noise=gq.Noise(atoms=1000), duration=1e6)
    return {
        f"{engine} signals, {shape}": partial(
            gq.ErrorSignals(clock(shape), engine).long, np.linspace(-1, 1, points)
        )
        for engine, shape, points in (
            ("superoperator", "rectangular", 200_000),
            ("superoperator", "hann", 30_000),
            ("mesolve", "rectangular", 50),
        )
    } | {
        "one lock on mesolve": partial(gq.lock, clock()),
        "a map of locks": partial(gq.lock_batch, grid),
        "a map of hyper-Ramsey locks": partial(gq.lock_protocol, grid, "hyper-ramsey"),
        "a budget": partial(gq.error_budget, clock(), {"light_shift": 0.01}),
        "a running clock": partial(gq.simulate, running),
    }


def serve() -> None:
    """Time each task that standard input names."""
    work = tasks()
    for name in sys.stdin:
        began = time.perf_counter()
        work[name.strip()]()
        print(time.perf_counter() - began, flush=True)


def server_in(folder: Path | str) -> subprocess.Popen[str]:
    settings = os.environ | {"PYTHONPATH": str(folder), "GABRS_THREADS": "1"}
    pipe = subprocess.PIPE
    return subprocess.Popen(
        [sys.executable, __file__], env=settings, stdin=pipe, stdout=pipe, text=True
    )


def timed(server: subprocess.Popen[str], name: str) -> float:
    assert server.stdin and server.stdout
    print(name, file=server.stdin, flush=True)
    return float(server.stdout.readline())


if __name__ == "__main__" and len(sys.argv) == 1:
    serve()
elif __name__ == "__main__":
    print_machine()
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", sys.argv[1], "gabrs_qutip"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=earlier, check=True)
        with server_in(ROOT) as now, server_in(earlier) as before:
            for task in tasks():
                # The first pair warms every cache.
                _, *ratios = (timed(now, task) / timed(before, task) for _ in range(PAIRS + 1))
                report(f"{task}: time over that of {sys.argv[1]}", np.median(ratios), most=1.2)
    finish()
