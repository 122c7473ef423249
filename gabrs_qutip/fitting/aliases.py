"""Evenly spaced points cannot tell an oscillation from one that is faster by their own rate."""

from __future__ import annotations

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.fitting.likelihood import Likelihood
from gabrs_qutip.fitting.model import ScanModel
from gabrs_qutip.fitting.scans import DETUNING

_STEPS = 24
_BETWEEN = np.array([0.0, 0.21, 0.47, 0.76])  # Uneven, so that nothing hides from these as well.
_LEAST = 9.0
_FADED = 0.4  # An alias must gain as much as the loss of that share of the contrast would cost.


def alias_costs(likelihood: Likelihood, guess: Array, points: Array, least_cost: float) -> Array:
    """What a curve must gain to be believed if it swings between the points, and the guess's not.

    An alias has another phase at the first point, so it can take up a flaw of the model such as a
    switch's delay. That gain grows with the rows and the signal, and so does this cost.
    """
    is_known = all(noise.is_known for noise in likelihood.noises)
    spread = max(least_cost / likelihood.freedom, 1.0) if is_known else 1.0
    costs = np.zeros(len(points))
    has_line = any(model.scan.parameter == DETUNING for model in likelihood.models)
    for model, noise in zip(likelihood.models, likelihood.noises, strict=True):
        swings = _swings_unseen(model, np.vstack([guess, points]))
        if (aliased := swings[1:] & ~swings[0]).any():
            gain = np.full(aliased.sum(), max(len(model.scan.x) / 2, _LEAST) * spread)
            if not has_line:  # A line would tell the aliases apart, and must not be outweighed.
                means = model.readings(points[aliased])
                faded = means + _FADED * (means.mean(axis=1, keepdims=True) - means)
                gain = np.fmax(gain, noise.cost(faded) - noise.cost(means))
            costs[aliased] += gain
    return costs


def _swings_unseen(model: ScanModel, points: Array) -> Array:
    x = np.unique(model.scan.x)
    if model.scan.parameter == DETUNING or len(x) < 4:
        return np.zeros(len(points), dtype=bool)
    step = np.median(gaps := np.diff(x))
    if np.mean(np.abs(gaps / step - np.round(gaps / step)) < 0.1) < 0.9:
        return np.zeros(len(points), dtype=bool)
    count = min(round(np.ptp(x) / step), _STEPS)
    fine = x[0] + step * np.append(np.arange(count)[:, None] + _BETWEEN, count)
    weights, signals = model.on(model.scan.at(np.minimum(fine, x[-1]))).signals(points)
    curves = (weights * signals).sum(axis=0)
    whole, seen = (np.abs(np.diff(curves[:, ::n])).sum(axis=1) for n in (1, len(_BETWEEN)))
    # With two points a period or more, a sine travels at most π/2 times as far as they show.
    return np.asarray(whole > 2 * seen + 0.5)
