"""Fits: one descent against SciPy over a mesolve loop, the whole command, and many points."""

import subprocess
import sys
import time
from functools import partial
from math import tau
from pathlib import Path

import numpy as np
import qutip
from scipy.optimize import least_squares
from scipy.special import xlogy
from timing import finish, print_machine, report, seconds

import gabrs_qutip as gq
from gabrs_qutip.arrays import Array
from gabrs_qutip.fitting.likelihood import Likelihood
from gabrs_qutip.fitting.ranges import Ranges

FILE = Path(__file__).resolve().parent.parent / "tests" / "data" / "scans" / "octupole-ion.toml"
# In the right fringe: the Rabi frequency, light shift, centre, dephasing and the two signals.
START = np.array([tau * 16, tau * 665, tau * 43, 3.0, 0.05, 0.85])
OPTIONS = {"rtol": 1e-10, "atol": 1e-12, "nsteps": 100_000}
E, G = qutip.basis(2, 0), qutip.basis(2, 1)


def by_hand(values: Array, scans: list[gq.Scan]) -> Array:
    """The deviance residuals, with a call of mesolve for each pulse and each dark time."""
    rabi, shift, centre, dephasing, ground, excited = values
    collapse, residuals = [np.sqrt(dephasing / 2) * qutip.sigmaz()], []
    for scan in scans:
        for x, y in zip(scan.x, scan.readings, strict=True):
            dark = -(x - centre) * E.proj()
            lit = dark + (shift - tau * 655) * E.proj() - rabi / 2 * qutip.sigmax()
            steps = [(lit, 0.03)]
            if scan.sequence == "ramsey":
                steps = [(lit, 0.015), (dark, scan.settings["lock.dark_times.1"]), (lit, 0.015)]
            state = G.proj()
            for hamiltonian, length in steps:
                state = qutip.mesolve(
                    hamiltonian, state, [0, length], collapse, options=OPTIONS
                ).final_state
            p = ground + (excited - ground) * state[0, 0].real
            deviance = 200 * (xlogy(y, y / p) + xlogy(1 - y, (1 - y) / (1 - p)))
            residuals.append(np.copysign(np.sqrt(max(deviance, 0)), y - p))
    return np.array(residuals)


def line_of(points: int) -> gq.Scan:
    x = tau * np.linspace(-60, 60, points)
    return gq.Scan("detuning", x, sequence="rabi", shots=100, settings={"duration": 0.03})


if __name__ == "__main__":
    print_machine()
    experiment = gq.load_experiment(FILE)
    models = experiment.fit_problem(None, None, measured=True).models()
    likelihood = Likelihood(models, Ranges(models).scales)
    ours = seconds(partial(likelihood.descend, START[None]))
    began = time.perf_counter()
    theirs = least_squares(
        by_hand, START, x_scale="jac", ftol=4e-9, args=([m.scan for m in models],)
    )
    took = time.perf_counter() - began
    report("one descent, ms", 1e3 * ours)
    report("least_squares over a mesolve loop, s", took)
    report(
        "  difference in χ²",
        abs(likelihood.descend(START[None])[1][0] - 2 * theirs.cost),
        most=1e-4,
    )
    report("  times faster", took / ours, least=1000)

    command = [sys.executable, "-m", "gabrs_qutip", "fit", FILE]
    whole = seconds(partial(subprocess.run, command, capture_output=True, check=True), 3)
    report("gabrs fit octupole-ion.toml, s", whole, most=10)

    truth = {"rabi": tau * 17, "centre": tau * 3, "ground_signal": 0.04, "excited_signal": 0.9}
    small, large = (
        seconds(
            partial(
                gq.fit, experiment, list(truth), gq.synthetic_scans(experiment, truth, line_of(n))
            ),
            2,
        )
        for n in (10_000, 100_000)
    )
    report("a fit of 100,000 points, s", large)
    report("  over one of 10,000", large / small, most=11)
    finish()
