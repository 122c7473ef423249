"""Where a search looks for each unknown, from its kind, the pulses and the scans."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import InputError, located
from gabrs_qutip.fitting.model import ScanModel
from gabrs_qutip.fitting.scans import CENTRE, DEFAULTS, DETUNING, SIGNALS
from gabrs_qutip.fitting.sources import Unknown
from gabrs_qutip.model.pulses import Pulse
from gabrs_qutip.model.waveform import FIELD, SHIFT

_FACTORS = (2.0, 8.0)  # The second covers a lost 2π.
_LEVELS = 4
_NUDGE = 1e-7
Range = tuple[float, float]


class Ranges:
    """The ``near`` and ``far`` range of each unknown, as rows of lower and upper ends.

    They are in *coordinates*, which hold the line's position in place of a centre. A change of
    the light shift then leaves the line on the data, and moves only the fringes under it.
    """

    def __init__(self, models: Sequence[ScanModel]) -> None:
        self._models, self.unknowns = models, models[0].unknowns
        self.low, self.high, guess = (
            np.array([getattr(u, name) for u in self.unknowns]) for name in ("low", "high", "guess")
        )
        self.is_signal = np.array([u.key in SIGNALS for u in self.unknowns])
        self.is_slow = np.array([not u.takes_arrays for u in self.unknowns])
        self.is_angle = np.array(
            [u.kind == "angle" and u.high - u.low > math.tau for u in self.unknowns]
        ) & np.isinf(self.low)
        defaults = [DEFAULTS.get(u.key, 0.0) for u in self.unknowns]
        self._guess = np.where(np.isnan(guess), np.clip(defaults, self.low, self.high), guess)
        for model in models:
            with located(f"{model.scan.name}: "):
                model.require_computable(self._guess)
        self._pull, self._pull_slopes = self._pulls()
        ranges = np.array([self._ranges(n, u) for n, u in enumerate(self.unknowns)])
        self.near, self.far = np.clip(ranges, *self._room()[:, :, None, None]).transpose(1, 2, 0)
        self.is_factor = (self.far[0] > 0) & [u.key != CENTRE for u in self.unknowns]
        is_placed = np.isnan(guess) & ~self.is_signal
        self.start = np.where(is_placed, self.near.mean(axis=0), self.coordinates(self._guess))
        self.scan_scales = self._scales()
        self.scales = self.scan_scales.min(axis=0)

    def points(self, coordinates: Array) -> Array:
        pulled = self._pull + (coordinates - self._guess) @ self._pull_slopes.T
        return np.asarray(np.clip(coordinates - pulled, self.low, self.high))

    def coordinates(self, points: Array) -> Array:
        return np.asarray(points + self._pull + (points - self._guess) @ self._pull_slopes.T)

    def wrapped(self, points: Array) -> Array:
        """With each angle within half a turn of its guess."""
        turns = np.round((points - self._guess) / math.tau)
        return np.asarray(points - math.tau * turns * self.is_angle)

    def samples(self, count: int, ranges: Array) -> Array:
        """Seeded random coordinates. What an engine takes one at a time gets only a few values."""
        shares = np.random.default_rng(count).random((count, len(self.unknowns)))
        shares = np.where(self.is_slow, (np.floor(shares * _LEVELS) + 0.5) / _LEVELS, shares)
        low, high = ranges
        ratio = np.where(self.is_factor, high / np.where(self.is_factor, low, 1), 1)
        spread = np.where(self.is_factor, low * ratio**shares, low + (high - low) * shares)
        return np.asarray(np.where(self.is_signal, self.start, spread))

    def surprise(self, points: Array) -> Array:
        """A weak cost on the distance from the guesses, to choose among equal solutions."""
        coordinates, (low, high) = self.coordinates(points), self.near
        away = (coordinates - self.start) / ((high - low) / 2)
        with np.errstate(all="ignore"):
            away = np.where(self.is_factor, np.log2(coordinates / self.start), away)
        surprise = 2 * np.log1p(
            np.nan_to_num(away, posinf=9, neginf=9)[:, ~self.is_signal] ** 2
        ).sum(axis=1)
        # A line's width may hold hundreds of equal fringes, and the nearest of them should win.
        fringes = ((coordinates - self.start) / self.scales)[:, ~self.is_signal]
        surprise += 0.05 * np.log1p(fringes**2).sum(axis=1)
        for model in self._models:
            ground, excited = (
                model.value(key, np.vstack([self._guess, points])) for key in SIGNALS
            )
            rising = np.broadcast_to(excited > ground, (len(points) + 1, 1))[:, 0]
            surprise += (rising[1:] != rising[0]) / len(self._models)
        return np.asarray(surprise)

    def _room(self) -> Array:
        return np.asarray(np.array([self.low, self.high]) + self._pull)

    def _placing(self, unknown: Unknown) -> list[ScanModel]:
        """The scans that say where a line lies."""
        models = [self._models[n] for n in unknown.scans]
        return [m for m in models if m.scan.parameter == DETUNING] or models

    def _pulls(self) -> tuple[Array, Array]:
        size = len(self.unknowns)
        pull, slopes = np.zeros(size), np.zeros((size, size))
        for n, unknown in enumerate(self.unknowns):
            if unknown.key == CENTRE and math.isinf(unknown.known_to):
                model = self._placing(unknown)[0]
                pull[n] = line_position(model, self._guess)
                for key, column in model.columns.items():
                    if key not in (CENTRE, *SIGNALS):
                        step = 1e-6 * (abs(self._guess[column]) or 1.0)
                        step *= 1 if self._guess[column] + step < self.high[column] else -1
                        moved = line_position(model, self._guess + step * np.eye(size)[column])
                        is_moved = abs(moved - pull[n]) > 1e-12 * abs(pull[n])
                        slopes[n, column] = is_moved * (moved - pull[n]) / step
        return pull, slopes

    def _ranges(self, n: int, unknown: Unknown) -> tuple[Range, Range]:
        guess, models = float(self._guess[n]), [self._models[m] for m in unknown.scans]
        if unknown.key in SIGNALS:
            readings = np.concatenate([model.scan.readings for model in models])
            size = float(np.ptp(readings)) or 1.0
            return _around(guess, size, 1e3 * (size + np.abs(readings).max()))
        if math.isfinite(unknown.known_to):
            return _around(guess, 2 * unknown.known_to, 6 * unknown.known_to)
        built = [model.longest(self._guess) for model in models]
        longest = max(float(np.max(sequences[0].duration)) for _, sequences in built)
        width = max(line_width(clock.first) for clock, _ in built)
        if unknown.key == CENTRE:
            near, far = self._positions(n, unknown, width)
        elif unknown.kind == "rate" and guess * longest < 1:
            near, far = (0.0, 2 / longest), (0.0, 20 / longest)
        elif unknown.kind == "angle" and unknown.low < 0:
            near, far = _around(guess, math.pi, math.pi)
        elif unknown.kind == "fraction" and not guess:
            near, far = (0.0, 0.15), (0.0, 0.4)
        elif unknown.kind == "time" and (unknown.low < 0 or not guess):
            near, far = _around(guess, 0.3 / width, 3 / width)
        elif unknown.kind == "frequency" and (unknown.low < 0 or not guess):
            reach = max(self._reach(model) for model in models)
            near, far = _around(guess, width, max(reach + 4 * width, abs(guess) / 2))
        elif guess > 0 and (unknown.kind or math.isinf(unknown.high - unknown.low)):
            near, far = ((guess / factor, guess * factor) for factor in _FACTORS)
        elif guess and math.isinf(unknown.high - unknown.low):
            near, far = _around(guess, abs(guess) / 2, 2 * abs(guess))
        elif unknown.kind or math.isfinite(unknown.high - unknown.low):
            near, far = _around(
                guess,
                *np.multiply(
                    (0.25, 1), min(unknown.high - unknown.low, 1 if unknown.kind else math.inf)
                ),
            )
        else:
            raise InputError(f"{unknown.name} needs bounds, or a guess that is not 0")
        if math.isfinite(unknown.high - unknown.low) and unknown.kind != "fraction":
            far = (unknown.low + self._pull[n], unknown.high + self._pull[n])
            if not max(near[0], far[0]) < min(near[1], far[1]):
                near = far
        return near, far

    def _reach(self, model: ScanModel) -> float:
        """How far the line may have to move to lie anywhere in the scan."""
        if CENTRE in model.columns:
            return float(np.ptp(model.axis)) * abs(model.scan.x_factor)
        away = np.abs(model.axis - line_position(model, self._guess))
        return float(away.max()) * abs(model.scan.x_factor)

    def _positions(self, n: int, unknown: Unknown, width: float) -> tuple[Range, Range]:
        models = self._placing(unknown)
        axes = [np.ravel(m.axis) - line_position(m, self._guess) + self._pull[n] for m in models]
        low, high = min(axis.min() for axis in axes), max(axis.max() for axis in axes)
        width /= abs(models[0].scan.x_factor)
        margin = max((high - low) / 2, 2 * width)
        near = (low, high) if high > low else (low - width, high + width)
        room = self._room()[:, n]
        if not max(near[0], room[0]) < min(near[1], room[1]):
            nearest = float(np.clip(near[0], *room))
            return _around(nearest, width, margin)
        return near, (low - margin, high + margin)

    def _scales(self) -> Array:
        """For each scan, from the steepest slope that its signals have at some samples."""
        size, widths = len(self.unknowns), self.near[1] - self.near[0]
        samples = np.vstack([self.start, self.samples(7, self.near)])
        samples = np.where(self.is_slow, samples[1], samples)
        steps = _NUDGE * widths * np.where(samples > self.near.mean(axis=0), -1, 1)
        nudged = samples[:, None] + np.eye(size + 1, size, -1) * steps[:, None]
        scales = []
        for model in self._models:
            weights, signals = model.signals(self.points(nudged.reshape(-1, size)))
            sums = (weights * signals).sum(axis=0).reshape(len(samples), size + 1, -1)
            changes = np.nan_to_num(np.abs(sums[:, 1:] - sums[:, :1])).max(axis=(0, 2))
            steepest = changes / (np.nan_to_num(np.abs(sums)).max() or 1) / _NUDGE
            scales.append(widths / np.maximum(2 * steepest, 1))
        return np.array(scales)


def _around(value: float, near: float, far: float) -> tuple[Range, Range]:
    return (value - near, value + near), (value - far, value + far)


def line_width(pulse: Pulse) -> float:
    """By its length, or by its strength."""
    return float(np.max(np.maximum(math.pi, pulse.area) / pulse.duration))


def line_position(model: ScanModel, point: Array) -> float:
    """Where the first pulse is resonant, counted from the centre on the scan's axis."""
    fields, pulls = 0.0, 0.0
    for segment in model.longest(point)[0].first.segments:
        widths, channels = segment.waveform.outline
        field = np.abs(channels[FIELD]) * widths * segment.duration
        fields += field.sum()
        pulls += field @ (segment.light_shift * channels[SHIFT] - segment.frequency_step)
    return float(pulls / fields) / model.scan.x_factor
