"""The uncertainty of a run's mean shift, or the reason why it has none.

The mean is the zeroth term of the run's cosine series, and under white noise the next few terms
scatter as it does. The noise model supplies what no single run shows: how much less the noise that
the loops reject moves the mean, and how much more a wandering intensity does.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.fft import dct
from scipy.special import fdtrc, softmax

from gabrs_qutip.arrays import Array
from gabrs_qutip.running.fluctuations import Course, wander_of_mean
from gabrs_qutip.running.record_noise import usual_step
from gabrs_qutip.running.settings import Fluctuation
from gabrs_qutip.running.slow_response import SlowResponse

SETTLING = 12  # Time constants left out of the statistics.
_MOST_TERMS = 48
_FEWEST_TERMS = 8
_TIME_CONSTANTS_PER_TERM = 10
_SLOWEST_TERMS = 3
_MOST_BINS = 1024
_SAMPLES_IN_A_BIN = 4  # Straight lines through a record smooth anything shorter.
_FALSE_ALARMS = 5e-4
_HARMLESS_WANDER = 0.4  # As a share of the uncertainty. More would cost a tenth of its coverage.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class SettledRun:
    """The shift and the intensity's deviation, every ``step`` seconds from ``start``."""

    shift: Array
    intensity: Array
    start: float
    step: float

    @property
    def end(self) -> float:
        return self.start + len(self.shift) * self.step


@dataclass(frozen=True)
class Uncertainty:
    value: float
    why_not: str = ""


def uncertainty_of_mean(run: SettledRun, correlated: float, response: SlowResponse) -> Uncertainty:
    """The loops remember ``correlated`` steps of the run."""
    per_term = max(_TIME_CONSTANTS_PER_TERM * correlated, 2)
    terms = int(min(_MOST_TERMS, len(run.shift) / per_term))
    if terms < _FEWEST_TERMS:
        needed = (_FEWEST_TERMS * per_term + SETTLING * correlated + 2) * run.step
        return Uncertainty(
            math.nan, f"The run is too short: these loops need about {1.01 * needed:.3g} s."
        )
    gain, intensity = response.intensity_gain, response.running.noise.intensity
    residues = _residues(response, run.end - run.start, terms)
    steady = _steady_variance(_powers(run.shift)[:terms], residues)
    value = math.hypot(math.sqrt(steady), gain * wander_of_mean(intensity, run.start, run.end))
    noticeable = max(_HARMLESS_WANDER * value, _ROUNDING * float(np.abs(run.shift).max()))
    if gain:
        imposed = gain**2 * _powers(_course(intensity, run))
        if _wanders(imposed, imposed[max(len(imposed) // 2, _SLOWEST_TERMS) :], noticeable):
            return Uncertainty(
                math.nan,
                "The shift wanders with the intensity's drift, steps or record, which this "
                "protocol does not reject, so its mean depends on when the run ends.",
            )
    unexplained = _powers(run.shift - gain * run.intensity)[:terms]
    if _wanders(unexplained, unexplained[_SLOWEST_TERMS:], noticeable):
        return Uncertainty(
            math.nan,
            "The shift wanders over the run by more than its noise explains, so its mean does not "
            "settle. Compare the means of several seeds.",
        )
    return Uncertainty(value)


def _powers(values: Array) -> Array:
    """The squared cosine terms after the mean, each of which estimates a white mean's variance."""
    return np.asarray(dct(values - values.mean(), norm="ortho")[1:] ** 2 / len(values))


def _residues(response: SlowResponse, span: float, terms: int) -> Array:
    """The variance that rejected noise gives the mean, and each of the next cosine terms."""
    edges = np.append(np.arange(0, 2 * terms, 1 / 8), np.geomspace(2 * terms, 1e9, 200))
    turns, own = (edges[1:] + edges[:-1]) / 2, np.arange(terms + 1)[:, None] / 2
    # Where a window oscillates faster than the grid, its mean stands in.
    peaks = np.where(
        turns < 2 * terms, np.sinc(turns - own) ** 2, 0.5 / (math.pi * (turns - own)) ** 2
    )
    windows = np.where(own > 0, 2, 1) * peaks * (turns / (turns + own)) ** 2
    return np.asarray(windows @ (response.residue(turns / span) * np.diff(edges)) / span)


def _steady_variance(powers: Array, residues: Array) -> float:
    """The mean's residue, and the white level that the terms share beyond theirs.

    It is the posterior's geometric mean. The likeliest level is often zero, and covers too seldom.
    """
    if not (scale := float(powers.mean())):
        return 0.0
    levels = scale * np.geomspace(1e-8, 100, 500)
    of_mean, of_terms = levels + residues[0], levels[:, None] + residues[1:]
    likelihood = -(np.log(of_terms) + powers / of_terms).sum(axis=1) / 2
    return math.exp(np.log(of_mean) @ softmax(likelihood + np.log(levels / of_mean)))


def _course(model: Fluctuation, run: SettledRun) -> Array:
    bins = float(_MOST_BINS)
    if model.record is not None:
        bins = (run.end - run.start) / usual_step(model.record[0]) / _SAMPLES_IN_A_BIN
    edges = np.linspace(run.start, run.end, int(np.clip(bins, _FEWEST_TERMS, _MOST_BINS)) + 1)
    return Course(model).means(edges[1:], np.diff(edges))


def _wanders(powers: Array, faster: Array, noticeable: float) -> bool:
    """Whether the slowest terms matter, and exceed the ``faster`` ones by Fisher's test."""
    slowest = powers[:_SLOWEST_TERMS]
    if slowest.sum() <= noticeable**2:
        return False
    ratio = slowest.mean() / faster.mean() if faster.any() else math.inf
    return bool(fdtrc(len(slowest), len(faster), ratio) < _FALSE_ALARMS)
