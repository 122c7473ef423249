"""Whole commands, from process start to exit, against the time that a user should wait."""

import os
import re
import tempfile
from pathlib import Path

import numpy as np
from timing import finish, print_machine, report, run

CASES = Path(__file__).resolve().parent.parent / "tests" / "data" / "cases"
STUDIES = {"paper": 30, "crosscheck": 30, "claims": 180, "stability": 60}


def write_noisy_trace(samples: int) -> None:
    times = np.linspace(-0.002, 0.014, samples)
    pulse = np.loadtxt(CASES / "measured-pulse.csv", delimiter=",", skiprows=1).T
    values = np.interp(times, *pulse) + np.random.default_rng(0).normal(0, 0.01, samples)
    np.savetxt(
        "measured-pulse.csv", np.c_[times, values], "%.9e", ",", header="time,signal", comments=""
    )


if __name__ == "__main__":
    print_machine()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        run("lock", CASES / "open-composite-step.toml")
        Path("clock.toml").write_text((CASES / "measured-pulse.toml").read_text())
        write_noisy_trace(100_000)
        report(
            "lock with a noisy trace of 100,000 samples, s", run("lock", "clock.toml")[0], most=20
        )
        costs = []
        for samples in (10**6, 3 * 10**6):
            write_noisy_trace(samples)
            costs.append(run("trace", "measured-pulse.csv"))
        report("read a million samples, s", costs[0][0], most=5)
        report("read a million samples, MB", costs[0][1])
        report("time for three million over one million", costs[1][0] / costs[0][0], most=3.3)
        report("memory for three million over one million", costs[1][1] / costs[0][1], most=3.3)
        scan = run("signal", CASES / "ion-phase.toml", "--scan=-50 Hz:50 Hz:1000000")
        report("scan of a million points, saved, s", scan[0])
        run("init", "rb-cpt", "--out", "cpt.toml")
        report("lock of the CPT preset, s", run("lock", "cpt.toml")[0], most=10)
        run("init", "yb-ion", "--out", "ion.toml")
        # Motion and warming have their own benchmark.
        at_rest = re.sub(r"(?s)\[ion\].*(?=\[probe\])", "", Path("ion.toml").read_text("utf-8"))
        Path("ion.toml").write_text(at_rest, "utf-8")
        days = run("simulate", "ion.toml", "--duration", "10 d")
        report("ten days of a Yb⁺ ion at rest, s", days[0])
        report("ten days of a Yb⁺ ion at rest, MB", days[1], most=1000)
        for name, limit in STUDIES.items():
            report(f"study {name}, s", run("study", name)[0], most=limit)
    finish()
