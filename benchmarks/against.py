"""Two-level work in this checkout, against another commit: ``python against.py COMMIT``.

Both run the same script in turn, several times over, since a machine's pace drifts.
"""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from speed import clock
from timing import finish, print_machine, report, seconds

import gabrs_qutip as gq

ROOT = Path(__file__).resolve().parent.parent
ROUNDS = 5


def timings() -> dict[str, float]:
    grid = clock(shift=np.linspace(-0.5, 0.5, 80)[:, None], area=np.linspace(1, 2, 80))
    running = gq.RunningClock(clock(), noise=gq.Noise(atoms=1000), duration=1e6)
    work = {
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
    return {name: seconds(task, 3) for name, task in work.items()}


def timed_in(folder: Path | str) -> dict[str, float]:
    settings = os.environ | {"PYTHONPATH": str(folder), "GABRS_THREADS": "1"}
    return json.loads(subprocess.check_output([sys.executable, __file__], env=settings))


if __name__ == "__main__" and len(sys.argv) == 1:
    print(json.dumps(timings()))
elif __name__ == "__main__":
    print_machine()
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", sys.argv[1], "gabrs_qutip"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=earlier, check=True)
        rounds = [(timed_in(ROOT), timed_in(earlier)) for _ in range(ROUNDS)]
    for name in rounds[0][0]:
        now, before = (min(pair[side][name] for pair in rounds) for side in (0, 1))
        report(f"{name}: time over that of {sys.argv[1]}", now / before, most=1.2)
    finish()
