"""Two-level work in this checkout, against another commit: ``python against.py COMMIT``.

A machine's pace drifts within seconds, so the two take turns at each task, and the median of the
pairs' ratios counts.
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
from speed import clock
from timing import ROOT, checked_out, finish, print_machine, report, serve, server_in, timed

import gabrs_qutip as gq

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


if __name__ == "__main__" and len(sys.argv) == 1:
    serve(tasks())
elif __name__ == "__main__":
    print_machine()
    with (
        checked_out(sys.argv[1]) as earlier,
        server_in(ROOT, __file__) as now,
        server_in(earlier, __file__) as before,
    ):
        for task in tasks():
            # The first pair warms every cache.
            _, *ratios = (timed(now, task) / timed(before, task) for _ in range(PAIRS + 1))
            report(f"{task}: time over that of {sys.argv[1]}", np.median(ratios), most=1.2)
    finish()
