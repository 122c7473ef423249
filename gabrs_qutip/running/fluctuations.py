"""A fluctuation's exact mean over each interval of a repeating cycle, as an endless stream.

AllanTools' generators draw from NumPy's global state and need the whole run on an even grid, so
these are our own. Flicker noise is a sum of relaxation processes whose rates rise by factors of
four, which follows 1/f within half a percent.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from numpy.random import Generator
from scipy.signal import periodogram

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines.kernel import compiled_freely
from gabrs_qutip.errors import InputError
from gabrs_qutip.running.normals import Normals
from gabrs_qutip.running.settings import Fluctuation

_RATE_RATIO = 4.0
_NORMALS_AT_ONCE = 2**15  # They stay in the cache.


def power_laws(model: Fluctuation) -> tuple[float, float, float]:
    """h₀, h₋₁ and h₋₂ of the one-sided spectrum, from the Allan deviations at one second."""
    return (
        2 * model.white**2,
        model.flicker**2 / math.log(4),
        1.5 * (model.random_walk / math.pi) ** 2,
    )


def coloured_spectrum(model: Fluctuation, frequencies: Array) -> Array:
    """The one-sided spectrum without its white part. A record ends at its Nyquist frequency."""
    _, flicker, walk = power_laws(model)
    density = flicker / frequencies + walk / frequencies**2
    if model.record is not None:
        density = density + np.interp(frequencies, *_record_parts(model)[1:], right=0.0)
    return np.asarray(density)


def steady_drift(model: Fluctuation) -> float:
    """The drift per second, with that of the straight line through any record."""
    return model.drift + (0.0 if model.record is None else _record_parts(model)[0])


@lru_cache(maxsize=4)
def _record_parts(model: Fluctuation) -> tuple[float, Array, Array]:
    """A record's slope, and the spectrum of the rest in bands a fifth of their frequency wide."""
    assert model.record is not None
    times = np.linspace(0, model.record[0][-1], len(model.record[0]))
    even = np.interp(times, *model.record)
    line = np.polynomial.Polynomial.fit(times, even, 1)
    frequencies, density = periodogram(even - line(times), 1 / times[1], "hann")
    starts = np.unique(
        np.geomspace(1, len(density), int(5 * math.log(len(density))) + 2)[:-1].astype(int)
    )
    widths = np.diff(starts, append=len(density))
    bands = [np.add.reduceat(column, starts) / widths for column in (frequencies, density)]
    return (
        float(line.deriv()(0)),
        np.append(bands[0], frequencies[-1]),
        np.append(bands[1], bands[1][-1]),
    )


class Stream:
    """``lengths`` are the intervals of one cycle, and ``shots`` says which shot each belongs to.

    ``fastest`` is the highest rate, per second, of a fluctuation that the atoms can resolve.
    """

    def __init__(
        self,
        name: str,
        model: Fluctuation,
        lengths: Array,
        shots: Array,
        duration: float,
        fastest: float,
        rng: Generator,
    ) -> None:
        if model.record is not None and model.record[0][-1] < duration * (1 - 1e-9):
            raise InputError(
                f"the {name} record must last as long as the run, {duration:g} s; "
                f"got {model.record[0][-1]:g} s"
            )
        self._model, self._lengths, self._shots, self._done = model, lengths, shots, 0
        wander, self._shot_rng = rng.spawn(2)
        self._normals = Normals(wander)
        white, flicker, walk = power_laws(model)
        rates, diffusions = [], []
        if flicker:
            number = math.ceil(math.log(fastest * duration * 30, _RATE_RATIO))
            rates = (fastest / _RATE_RATIO ** np.arange(number)).tolist()
            variance = flicker * math.log(_RATE_RATIO)
            diffusions = [2 * variance * rate for rate in rates]
            # Faster processes are white at every frequency that the cycle can see.
            white += 4 * variance / (fastest * (_RATE_RATIO - 1))
        if walk:
            rates, diffusions = [*rates, 0.0], [*diffusions, 2 * math.pi**2 * walk]
        self._steps = _transitions(lengths, np.array(rates), np.array(diffusions))
        # The parts of a mean that no later value remembers add up to one normal.
        whiteness = white / 2 / np.where(lengths > 0, lengths, np.inf)
        self._unremembered = np.sqrt(whiteness + np.square(self._steps[:, 4]).sum(axis=1))
        self._state = np.zeros(len(rates))
        if model.record is not None:
            times, values = model.record
            self._areas = np.append(0, np.cumsum(np.diff(times) * (values[1:] + values[:-1]) / 2))

    def take(self, cycles: int) -> Array:
        """The means over the next cycles, with shape (cycles, intervals)."""
        model, lengths = self._model, self._lengths
        means = np.zeros((cycles, len(lengths)))
        if self._unremembered.any():
            each = (len(lengths), self._state.size + 1)
            kicks = np.empty((1 + _NORMALS_AT_ONCE // math.prod(each), *each))
            for part in (means[n : n + len(kicks)] for n in range(0, cycles, len(kicks))):
                self._normals.fill(kicks[: len(part)])
                _advance(part, self._state, self._steps, self._unremembered, kicks)
        if model.shot_to_shot:
            draws = self._shot_rng.normal(0, model.shot_to_shot, (cycles, self._shots[-1] + 1))
            means += draws[:, self._shots]
        if model.drift or len(model.steps) or model.record is not None:
            ends = (self._done + np.arange(cycles))[:, None] * lengths.sum() + np.cumsum(lengths)
            spans = np.where(lengths > 0, lengths, np.inf)
            means += model.drift * (ends - lengths / 2)
            for time, size in model.steps:
                means += size * np.clip((ends - time) / spans, 0, 1)
            if model.record is not None:
                means += (self._area_until(ends) - self._area_until(ends - lengths)) / spans
        self._done += cycles
        return means

    def _area_until(self, moments: Array) -> Array:
        assert self._model.record is not None
        times, values = self._model.record
        last = np.clip(np.searchsorted(times, moments) - 1, 0, len(times) - 2)
        height = (values[last] + np.interp(moments, times, values)) / 2
        return np.asarray(self._areas[last] + (moments - times[last]) * height)


def _transitions(lengths: Array, rates: Array, diffusions: Array) -> Array:
    """For each interval and process: how its next value and its mean follow from two normals."""
    x = np.outer(lengths, rates)
    small, safe = x < 1e-3, np.maximum(x, 1e-3)
    carried = np.where(small, 1 - x / 2 + x**2 / 6, -np.expm1(-safe) / safe)
    gained = np.where(small, 1 - x + 2 * x**2 / 3, -np.expm1(-2 * safe) / (2 * safe))
    shared = carried**2 / 2 / np.sqrt(gained)
    rest = np.where(small, 1 / 12, (1 - 2 * carried + gained) / safe**2 - shared**2)
    size = np.sqrt(np.outer(lengths, diffusions))
    return np.stack(
        [np.exp(-x), size * np.sqrt(gained), carried, size * shared, size * np.sqrt(rest)], axis=1
    )


@compiled_freely
def _advance(means: Array, state: Array, steps: Array, unremembered: Array, kicks: Array) -> None:
    for cycle in range(means.shape[0]):
        for i in range(means.shape[1]):
            mean = unremembered[i] * kicks[cycle, i, state.size]
            for n in range(state.size):
                mean += steps[i, 2, n] * state[n] + steps[i, 3, n] * kicks[cycle, i, n]
                state[n] = steps[i, 0, n] * state[n] + steps[i, 1, n] * kicks[cycle, i, n]
            means[cycle, i] = mean
