"""Scans from closed forms that use none of our code. Frequencies are in Hz."""

from decimal import Decimal
from math import tau

import numpy as np

import gabrs_qutip as gq

HEAD = '[probe]\nduration = "10 ms"\nrabi = "{rabi} Hz"\n{more}\n[[first_pulse]]\n'


def flop(rabi, detuning, length):
    general = np.hypot(rabi, detuning)
    return (rabi / general * np.sin(np.pi * general * length)) ** 2


def fringe(rabi, detuning, length, dark, shift=0.0, jump=0.0):
    """Ramsey's formula, with another detuning in the pulses than in the dark."""
    general = np.hypot(rabi, detuning - shift)
    half, turn = np.pi * general * length, np.pi * detuning * dark + jump / 2
    tilt = (detuning - shift) / general
    inner = np.cos(half) * np.cos(turn) - tilt * np.sin(half) * np.sin(turn)
    return 4 * (rabi / general * np.sin(half) * inner) ** 2


def counted(probability, shots, seed=0):
    return np.random.default_rng(seed).binomial(shots, np.clip(probability, 0, 1)) / shots


def experiment(folder, text="", rabi=25, more=""):
    """Without a [lock], a file needs a scan, even where a test brings its own."""
    text += "" if "[[scan]]" in text else '\n[[scan]]\nx = "detuning"\ny = "signal"\n'
    (folder / "fit.toml").write_text(HEAD.format(rabi=rabi, more=more) + text, encoding="utf-8")
    return gq.load_experiment(folder / "fit.toml")


def write_scan(path, x, *columns, origin=0, heading=""):
    rows = zip((Decimal(origin) + Decimal(f"{v:.9f}") for v in x), *columns, strict=True)
    path.write_text(heading + "".join(",".join(map(str, row)) + "\n" for row in rows))


def scan_table(file, sequence="rabi", x="detuning", unit="Hz", y="fraction", more="shots = 100"):
    keys = f'file = "{file}"\nsequence = "{sequence}"\nx = "{x}"\nx_unit = "{unit}"\ny = "{y}"'
    return f"\n[[scan]]\n{keys}\n{more}\n"


def pulls(result, **truth):
    """How many standard errors each parameter lies from its true value."""
    found = {}
    for name, value in truth.items():
        estimate = result.parameters[name.replace("__", ".")]
        size = tau if estimate.kind == "frequency" else 1
        found[name] = abs(estimate.value - value * size) / estimate.safe_uncertainty
        assert np.isfinite(estimate.uncertainty), name
    return found
