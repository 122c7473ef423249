"""The steady noise in a record's samples, without its gaps, steps, glitches and spectral lines."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, special

from gabrs_qutip.arrays import Array

_GAP = 1.5  # In usual steps between samples.
_FEWEST_SAMPLES = 8
_ROUNDING = 1e-11
_STRAIGHT_RUN = 16  # So many samples in line were drawn or filled in, and not measured.
_LEAST_MEASURED_SHARE = 0.05
_GLITCH = 6.0  # In standard deviations.
_LEAKAGE = 1e-10  # The share of a smooth curve's power that the window spreads over the band.
_FALSE_LINES = 1e-4
_MOST_TRUSTED_SAMPLES = 30_000  # Beyond that, an instrument's own response would pass for a slope.


@dataclass(frozen=True)
class NoiseFloor:
    """The one-sided ``density`` of samples ``step`` seconds apart, at ``turns`` per sample.

    Each value is the mean of so many ``averages``. Neighbours overlap, so two count as one.
    """

    step: float
    turns: Array
    density: Array
    averages: float

    def above(self, lowest: float) -> NoiseFloor:
        kept = self.turns >= min(lowest, self.turns[-1])
        return replace(self, turns=self.turns[kept], density=self.density[kept])


def usual_step(times: Array) -> float:
    steps = np.diff(times)
    return float(steps[steps <= _GAP * np.quantile(steps, 0.5, method="lower")].mean())


def is_drawn(times: Array, values: Array) -> bool:
    """Whether the record consists of ramps and steps, so that it has no noise to continue."""
    straight = _in_line(times, values)
    plain = (np.diff(values) == 0) | np.append(straight, False) | np.append(False, straight)
    if straight.all() or ((~straight).sum() < _STRAIGHT_RUN and plain.mean() >= 0.5):
        return True
    measured = ndimage.binary_erosion(~_in_long_runs(straight), border_value=0)
    return len(straight) > _STRAIGHT_RUN and bool(measured.mean() < _LEAST_MEASURED_SHARE)


def is_too_short(times: Array) -> bool:
    return bool((np.diff(times) <= _GAP * usual_step(times)).sum() < _FEWEST_SAMPLES - 1)


def noise_floor(times: Array, values: Array) -> NoiseFloor | None:
    """None if the record has no noise, or too few samples to show it."""
    from scipy.signal import welch  # It takes most of a second to load.

    if is_drawn(times, values):
        return None
    measured = ~np.pad(_in_long_runs(_in_line(times, values)), 1)
    times, values = times[measured], values[measured]
    if is_too_short(times):
        return None
    # Differences flatten a random walk, and turn a step into a single outlier.
    step, changes = usual_step(times), _steady_changes(times, values)
    size = min(len(changes), int(np.clip(len(changes) // 4, 256, 1024)))
    spectrum = welch(changes, 1, "hann", size, 3 * size // 4, detrend="linear")
    turns, density = (column[2 : (size + 1) // 2] for column in spectrum)
    if np.median(density) <= _LEAKAGE * np.mean(changes**2) + (_ROUNDING * np.ptp(values)) ** 2:
        return None
    averages = 2 * min(len(changes), _MOST_TRUSTED_SAMPLES) / size - 1
    kept = ~_lines(density, averages)
    density = density * step / (2 * np.sin(np.pi * turns)) ** 2
    return NoiseFloor(step, turns[kept], density[kept], averages)


def _in_line(times: Array, values: Array) -> Array:
    """Which inner samples lie on the straight line between their neighbours."""
    steps = np.diff(times)
    bends = np.diff(np.diff(values) / steps) * np.minimum(steps[1:], steps[:-1])
    return np.asarray(np.abs(bends) <= _ROUNDING * np.abs(values).max())


def _in_long_runs(straight: Array) -> Array:
    return np.asarray(ndimage.binary_opening(straight, np.ones(_STRAIGHT_RUN)))


def _steady_changes(times: Array, values: Array) -> Array:
    """The changes from sample to sample, with gaps closed up and without drift or outliers."""
    steps, changes = np.diff(times), np.diff(values)
    regular = steps <= _GAP * usual_step(times)
    changes = changes - steps * np.median(changes[regular]) / usual_step(times)
    # Not the median deviation, which is zero for a coarsely rounded record.
    spread = np.quantile(np.abs(changes[regular]), 0.9) / special.ndtri(0.95)
    if not spread:
        return np.asarray(changes * regular)
    changes = np.where(regular, changes, np.clip(changes, -2 * spread, 2 * spread))
    usual = np.flatnonzero(np.abs(changes) <= _GLITCH * spread)
    return np.asarray(np.interp(np.arange(len(changes)), usual, changes[usual]))


def _lines(density: Array, averages: float) -> Array:
    """The peaks that stand above their surroundings by more than chance allows, with their feet."""
    chance, median = special.gammainccinv(averages, [_FALSE_LINES, 0.5])
    around = ndimage.median_filter(density, min(41, len(density)), mode="mirror")
    lines = ndimage.binary_dilation(density > around * chance / median, iterations=3)
    return np.asarray(lines & ~lines.all())
