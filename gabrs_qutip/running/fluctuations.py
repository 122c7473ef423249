"""A fluctuation's exact mean over each interval of a repeating cycle, as an endless stream.

AllanTools' generators draw from NumPy's global state and need the whole run on an even grid, so
these are our own. Flicker noise is a sum of relaxation processes whose rates rise by factors of
four, which follows 1/f within half a percent.
"""

from __future__ import annotations

import math
import warnings

import numpy as np
from numpy.random import Generator

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines.kernel import compiled_freely
from gabrs_qutip.errors import InputError, RecordBandwidthWarning
from gabrs_qutip.running.fast_noise import FastNoise
from gabrs_qutip.running.kicks import with_kicks
from gabrs_qutip.running.normals import Normals
from gabrs_qutip.running.record_noise import is_drawn, is_too_short, usual_step
from gabrs_qutip.running.record_spectrum import record_spectrum
from gabrs_qutip.running.settings import Fluctuation, Noise

_RATE_RATIO = 4.0
# Generously, the harmonic of the cycle beyond which dark times, or pulses, average noise away.
_LAST_FELT_HARMONIC = {"laser": 10, "intensity": 1000}
_NOTICEABLE_SHARE = 0.02


def power_laws(model: Fluctuation) -> tuple[float, float, float]:
    """h₀, h₋₁ and h₋₂ of the one-sided spectrum, from the Allan deviations at one second."""
    return (
        2 * model.white**2,
        model.flicker**2 / math.log(4),
        1.5 * (model.random_walk / math.pi) ** 2,
    )


def coloured_spectrum(model: Fluctuation, frequencies: Array) -> Array:
    """The one-sided spectrum without h₀, and with all of any record and its continuation."""
    _, flicker, walk = power_laws(model)
    density = flicker / frequencies + walk / frequencies**2
    if (record := record_spectrum(model)) is not None:
        density = density + record.density(frequencies)
    return np.asarray(density)


def steady_drift(model: Fluctuation) -> float:
    """The drift per second, with that of the straight line through any record."""
    record = record_spectrum(model)
    return model.drift + (0.0 if record is None else record.slope)


def warn_of_continued_records(noise: Noise, period: float) -> None:
    """Say where a cycle of ``period`` seconds folds down noise from above a record's band."""
    for name in _LAST_FELT_HARMONIC:
        if message := _beyond_the_record(name, getattr(noise, name), period):
            warnings.warn(message, RecordBandwidthWarning, stacklevel=3)


def _beyond_the_record(name: str, model: Fluctuation, period: float) -> str:
    if model.record is None or (record := record_spectrum(model)) is None:
        return ""
    times, law = model.record[0], record.continuation
    ends = (
        f"The {name} record says nothing above {0.5 / usual_step(times):.3g} Hz, half its sample "
        f"rate, but the cycle folds down noise from the multiples of {1 / period:.3g} Hz. "
    )
    if law is None:
        if is_too_short(times) and not is_drawn(*model.record):
            return ends + (
                f"Its {len(times)} samples are too few to continue its spectrum, so that noise is "
                "left out. Give a longer record, or add white or flicker noise."
            )
        return ""
    harmonics = np.geomspace(1, 1e7, 500)
    frequencies = harmonics / period
    felt = harmonics / (1 + (harmonics / _LAST_FELT_HARMONIC[name]) ** 2)
    continued = felt @ (law.density(frequencies) * (frequencies > law.bandwidth))
    total = felt @ (power_laws(model)[0] + coloured_spectrum(model, frequencies))
    if continued < _NOTICEABLE_SHARE * total:
        return ""
    bound = (
        ""
        if law.unbounded is None
        else f" The record itself goes as f^{law.unbounded:.2g}, beyond the bounds of −2 and 0."
    )
    return ends + (
        f"Its spectrum is continued as {law}, fitted to {len(times)} samples.{bound} "
        "A faster record would replace that guess."
    )


def wander_of_mean(model: Fluctuation, start: float, end: float) -> float:
    """How flicker noise and the random walk scatter a run's mean between two times, over seeds."""
    rates, diffusions = _slow_processes(model, 100 / end, end)
    before, during = _transitions(np.array([start, end - start]), rates, diffusions)
    return math.sqrt(np.sum((before[1] * during[2]) ** 2 + during[3] ** 2 + during[4] ** 2))


class Course:
    """The part of a fluctuation that every seed shares: its drift, its steps and its record."""

    def __init__(self, model: Fluctuation) -> None:
        self._model = model
        self.is_flat = not (model.drift or len(model.steps) or model.record is not None)
        if model.record is not None:
            times, values = model.record
            self._areas = np.append(0, np.cumsum(np.diff(times) * (values[1:] + values[:-1]) / 2))

    def means(self, ends: Array, lengths: Array) -> Array:
        model, spans = self._model, np.where(lengths > 0, lengths, np.inf)
        means = model.drift * (ends - lengths / 2)
        for time, size in model.steps:
            means += size * np.clip((ends - time) / spans, 0, 1)
        if model.record is not None:
            means += (self._area_until(ends) - self._area_until(ends - lengths)) / spans
        return np.asarray(means)

    def _area_until(self, moments: Array) -> Array:
        assert self._model.record is not None
        times, values = self._model.record
        last = np.clip(np.searchsorted(times, moments) - 1, 0, len(times) - 2)
        height = (values[last] + np.interp(moments, times, values)) / 2
        return np.asarray(self._areas[last] + (moments - times[last]) * height)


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
        wander, self._shot_rng, beyond = rng.spawn(3)
        self._normals, self._course = Normals(wander), Course(model)
        white, flicker, _ = power_laws(model)
        # Faster relaxations are white at every frequency that the cycle can see.
        white += 4 * (flicker * math.log(_RATE_RATIO)) / (fastest * (_RATE_RATIO - 1))
        rates, diffusions = _slow_processes(model, fastest, duration)
        self._steps = _transitions(lengths, rates, diffusions)
        # The parts of a mean that no later value remembers add up to one normal.
        whiteness = white / 2 / np.where(lengths > 0, lengths, np.inf)
        self._unremembered = np.sqrt(whiteness + np.square(self._steps[:, 4]).sum(axis=1))
        self._state = np.zeros(len(rates))
        record, self._fast = record_spectrum(model), None
        if record is not None and record.continuation is not None:
            self._fast = FastNoise(record, lengths, fastest, beyond)

    def take(self, cycles: int) -> Array:
        """The means over the next cycles, with shape (cycles, intervals)."""
        model, lengths = self._model, self._lengths
        means = np.zeros((cycles, len(lengths)))
        if self._unremembered.any():
            for part, kicks in with_kicks(means, self._state.size + 1, self._normals):
                _advance(part, self._state, self._steps, self._unremembered, kicks)
        if model.shot_to_shot:
            draws = self._shot_rng.normal(0, model.shot_to_shot, (cycles, self._shots[-1] + 1))
            means += draws[:, self._shots]
        if self._fast is not None:
            self._fast.add_to(means)
        if not self._course.is_flat:
            ends = (self._done + np.arange(cycles))[:, None] * lengths.sum() + np.cumsum(lengths)
            means += self._course.means(ends, lengths)
        self._done += cycles
        return means


def _slow_processes(model: Fluctuation, fastest: float, duration: float) -> tuple[Array, Array]:
    """The rates and diffusions of the flicker noise's relaxations, and of the random walk."""
    _, flicker, walk = power_laws(model)
    rates, diffusions = [], []
    if flicker:
        number = math.ceil(math.log(fastest * duration * 30, _RATE_RATIO))
        rates = (fastest / _RATE_RATIO ** np.arange(number)).tolist()
        diffusions = [2 * (flicker * math.log(_RATE_RATIO)) * rate for rate in rates]
    if walk:
        rates, diffusions = [*rates, 0.0], [*diffusions, 2 * math.pi**2 * walk]
    return np.array(rates), np.array(diffusions)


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
