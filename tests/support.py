"""Shared builders, and a direct integration of the paper's Eq. (3) that uses none of our code."""

import json
import subprocess
import sys
from math import pi
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from typer.testing import CliRunner

import gabrs_qutip as gq
from gabrs_qutip.cli import app

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "data" / "cases"
ADVICE = ROOT / "tests" / "data" / "advice"
ANSWERS = json.loads((CASES / "answers.json").read_text())
RATES = {
    "excited_decay": 0.05,
    "excited_to_ground": 0.03,
    "ground_decay": 0.02,
    "ground_to_excited": 0.01,
    "dephasing": 0.04,
}
RELAXING = gq.TwoLevelAtom(gq.Relaxation(**RATES))


def gabrs(*arguments):
    return CliRunner().invoke(app, [str(a) for a in arguments], catch_exceptions=False)


def gabrs_process(*arguments, cwd=None):
    """As a user runs it."""
    command = [sys.executable, "-m", "gabrs_qutip", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", cwd=cwd, check=False)


def process_json(*arguments, cwd=None):
    done = gabrs_process(*arguments, "--json", cwd=cwd)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def gabrs_json(*arguments):
    result = gabrs(*arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def edited_case(folder, name, *changes, extra=""):
    text = (CASES / f"{name}.toml").read_text()
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    path = folder / "clock.toml"
    path.write_text(text + "\n" + extra, encoding="utf-8")
    return path


def paper_clock(shift, variant="phase", r=1.0, **settings):
    first = gq.Pulse.shaped(r * pi / 2, rabi=1.0, light_shift=shift)
    second = first.stretched(1.5 * pi) if variant == "duration" else first
    return gq.Clock(first, second, (2 * pi, 0.6), variant).replace(**settings)


def one_pulse(pulse):
    return gq.RamseySequence(pulse, 0.0, gq.Pulse([]))


def integrate(pieces, rates=None, state=(0, 0, 1)):
    """(ρee, ρeg, ρgg) after pieces of (duration, Ω(t), detuning(t)), each timed from its start."""
    rates = dict.fromkeys(RATES, 0.0) | (rates or {})
    excited, down, ground, up, dephasing = (rates[key] for key in RATES)
    decoherence = (excited + ground) / 2 + dephasing
    state = np.array(state, dtype=complex)
    for duration, rabi, detuning in pieces:

        def slope(t, y, rabi=rabi, detuning=detuning):
            ee, eg, gg = y
            pumped = 0.5j * (rabi(t) * np.conj(eg) - eg * np.conj(rabi(t)))
            coherence = (1j * detuning(t) - decoherence) * eg + 0.5j * rabi(t) * (gg - ee)
            return [up * gg - excited * ee + pumped, coherence, down * ee - ground * gg - pumped]

        solution = solve_ivp(slope, (0, duration), state, method="DOP853", rtol=1e-13, atol=1e-14)
        state = solution.y[:, -1]
    return state


def steady(duration, rabi=0.0, detuning=0.0):
    return duration, lambda t: rabi, lambda t: detuning
