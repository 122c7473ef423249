"""Check the detector, whose own flaws can hide the warming or pass for it."""

from __future__ import annotations

import math

import numpy as np
from scipy.stats import sem, t as student

from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import InputError
from gabrs_qutip.fitting.warming.tops import Tops
from gabrs_qutip.fitting.warming.train import Train

_CLIPPED_SHARE = 0.02  # Of the brightest samples. Clipping fewer hardly moves their mean.
_DITHERED = 0.27  # A variance, in squared steps of the digitiser. Rounding alone gives up to 1/4.
_ECHO_CHANCE = 1e-3  # How often noise alone may pass for an echo in the dark.
_FEWEST_ECHOES = 4  # Pulses between dark stretches. A line is fitted to them, and then a scatter.


def brightest_tops(train: Train, tops: Tops, values: Array) -> list[Array]:
    """Return the trace's own ``values`` in each of the brightest tops, with light positive."""
    stretches = np.unique(tops.stretches[tops.levels == tops.levels.max()])
    return [train.sign * values[train.settled(n, train.averaged)] for n in stretches]


def refuse_clipping(brightest: list[Array]) -> None:
    """Raise an `InputError` if the samples pile up at their largest value."""
    codes, counts = np.unique(np.concatenate(brightest), return_counts=True)
    share = counts[-1] / counts.sum()
    is_piled_up = len(codes) == 1 or counts[-1] > counts[-2]
    # Without noise, each top of a steady cycle reaches the same peak once.
    if is_piled_up and share > _CLIPPED_SHARE and counts[-1] > 2 * len(brightest):
        raise InputError(
            f"the detector is clipped, or its steps are too coarse: {share:.0%} of the brightest "
            f"samples have the same extreme value, of size {abs(codes[-1]):.6g}. "
            "Change the light or the range"
        )


def rounding_error(train: Train, brightest: list[Array], values: Array) -> float:
    """Return the rms error that the digitiser leaves after averaging, relative to the pulses.

    With steps q and Gaussian noise σ, the mean reading is off by a sine of the true value, whose
    amplitude is (q/π) exp(−2π²σ²/q²). The readings have a variance of about σ² + q²/12.
    """
    step = np.diff(np.unique(np.concatenate(brightest))).min()
    # In the later half of a top, the warming adds the least to the variance.
    variance = np.median([np.var(top[len(top) // 2 :]) for top in brightest]) / step**2
    if variance > _DITHERED:
        return 0.0
    # A level on the border of two steps looks noisy without being so. The dark is a second try.
    darks = [values[train.settled(n, train.averaged)] for n in np.flatnonzero(train.heights == 0)]
    in_dark = [np.var(dark) / step**2 for dark in darks if len(dark)]
    noise = max(min(variance, np.median(in_dark or [0.0])) - 1 / 12, 0.0)
    amplitude = step / math.pi * math.exp(-2 * math.pi**2 * noise)
    return float(amplitude / math.sqrt(2) / train.heights.max())


def echo(train: Train) -> float:
    """Return the change of the dark level across a pulse over that of its top, or 0 within noise.

    Warming multiplies the light and leaves the dark alone. A detector with AC coupling or a slow
    tail bends the top too, but then shows the same change in the dark that follows: a ratio of 1.
    """
    rows = []
    for first in np.flatnonzero((train.heights[:-2] == 0) & (train.heights[2:] == 0)):
        before, top, after = (train.light[train.settled(first + n)] for n in range(3))
        if span := min(len(before), len(top), len(after)) // 3:
            top_change = top[-span:].mean() - top[:span].mean()
            ends = train.cuts[first + 1] - span / 2, train.cuts[first + 2] + span / 2
            rows.append([*ends, before[-span:].mean(), after[:span].mean(), top_change])
    if len(rows) < _FEWEST_ECHOES:
        return 0.0
    early, late, dark_before, dark_after, top_changes = np.transpose(rows)
    drift = np.polyfit(early, dark_before, 1)[0] * (late - early)
    dark_changes = dark_after - dark_before - drift
    noise = student.isf(_ECHO_CHANCE / 2, len(rows) - 2) * sem(dark_changes)
    if abs(dark_changes.mean()) <= noise:
        return 0.0
    return abs(dark_changes.mean() / top_changes.mean()) if top_changes.mean() else math.inf
