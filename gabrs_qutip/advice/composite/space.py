"""Composite pulses as rows of numbers, and the clocks that those rows stand for."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gabrs_qutip.advice.composite.limits import PulseLimits
from gabrs_qutip.advice.tuning import sets_the_step
from gabrs_qutip.arrays import Array, Real
from gabrs_qutip.errors import InputError, NotApplicableError
from gabrs_qutip.model.pulses import Pulse, Segment
from gabrs_qutip.protocols.clock import Clock

_ABSENT = 1e-12  # The length that stands for a segment which one row of a batch lacks.
_DIMMEST = 0.02
_NEW_SEGMENT = 0.4  # Quarter turns.
_NEGLIGIBLE = 0.015  # Quarter turns. A descent shrinks a segment that it has no use for to less.
_COARSE_PHASE = math.pi / 6  # Such steps are drawn, since rounding to them would spoil a design.


class PulseSpace:
    """A row holds ``lengths``, ``phases`` and ``intensities``, each for all segments of the first
    pulse and then of the second; an offset of the ``step``; and the two ``dark`` times.

    Each segment is a copy of its pulse's brightest one as written. Lengths are in that pulse's
    ``unit``, which is a quarter turn, and are 0 for the segments that a pulse lacks at its end.
    """

    def __init__(
        self,
        clock: Clock,
        limits: PulseLimits,
        transient_time: float = 0.0,
        has_noise: bool = False,
    ) -> None:
        self.clock, self.limits, n = clock, limits, limits.segments
        self.templates = _templates(clock.first, clock.second)
        self._short = clock.short_pulses and _templates(*clock.short_pulses)
        self._require_alike()
        self.lengths, self.phases, self.intensities = np.arange(6 * n).reshape(3, 2, n)
        self.step, self.dark = 6 * n, np.array([6 * n + 1, 6 * n + 2])
        self.units = np.array([quarter_turn(clock, t) for t in self.templates])
        self.longest = limits.longest_pulses or 4 * float((clock.first + clock.second).duration)
        finest = 10.0 ** math.floor(math.log10(1e-4 * self.units.min()))
        self.time_step, self.phase_step = (
            limits.time_step or finest,
            limits.phase_step or math.radians(0.01),
        )
        shortest = max(limits.shortest_segment, 1.01 * transient_time, self.units.min() / 100)
        self.shortest = math.ceil(shortest / self.time_step - 1e-9) * self.time_step
        if 2 * self.shortest > self.longest:
            raise InputError(
                f"longest_pulses must hold two segments of {self.shortest:g} s; "
                f"got {self.longest:g} s"
            )
        self.sets_step = clock.has_two_loops and sets_the_step(clock)
        self.steers_phase = clock.steering.search == "sine"
        self.plain = np.zeros(6 * n + 3)
        self.plain[self.intensities] = min(limits.peak_intensity, 1.0)
        self._dark_unit = float(max(clock.dark_times))
        self.plain[self.dark] = np.array(clock.dark_times) / self._dark_unit
        # Resonant pulses with only reversals get no phase from heating, and rectify no noise.
        self.favours_reversals = (self.sets_step or (has_noise and self.steers_phase)) and (
            abs(math.remainder(math.pi, self.phase_step)) < 1e-9 and not clock.atom.is_pumped
        )
        self.low, self.high = self._bounds()
        self.plain = np.where(self.plain, np.clip(self.plain, self.low, self.high), 0.0)

    def _require_alike(self) -> None:
        if self._short is None:
            return
        is_alike = all(
            (one.duration, one.phase, one.waveform) == (other.duration, other.phase, other.waveform)
            for one, other in zip(self.templates, self._short, strict=True)
        )
        if (
            not is_alike
            or self.limits.amplitudes
            or self.limits.gap
            or self.limits.step
            or self.limits.peak_intensity < 1
        ):
            raise NotApplicableError(
                "both sequences get the same segments, so the short one may differ only in its "
                "strength, light shift or step, and then without amplitudes, step or a gap. "
                "Give such a difference as an uncertainty"
            )

    def _bounds(self) -> tuple[Array, Array]:
        limits, units = self.limits, self.units[:, None]
        low, high = np.full((2, len(self.plain)), [[-np.inf], [np.inf]])
        low[self.lengths], high[self.lengths] = self.shortest / units, self.longest / units
        low[self.intensities] = _DIMMEST * limits.peak_intensity
        high[self.intensities] = limits.peak_intensity
        low[self.step], high[self.step] = -2 * math.pi, 2 * math.pi
        if limits.dark_times:
            written = float(min(self.clock.dark_times))
            least = written if limits.shortest_dark_time is None else limits.shortest_dark_time
            most = limits.longest_dark_time or 3 * self._dark_unit
            if not most > 2 * least:
                raise InputError(
                    f"longest_dark_time must exceed twice the shortest, {least:g} s; got {most:g} s"
                )
            between = max(math.sqrt(least * most / 2), most / 30)
            low[self.dark] = np.array([2 * between, least]) / self._dark_unit
            high[self.dark] = np.array([most, between]) / self._dark_unit
        return low, high

    def free(self, row: Array) -> Array:
        """Which of its numbers a search may move."""
        free, present = np.zeros(len(row), dtype=bool), row[self.lengths] > 0
        free[self.lengths] = present
        free[self.phases] = present & (self.phase_step < _COARSE_PHASE)
        free[self.phases] &= not self.keeps_to_reversals(row)
        # Only differences of phase matter, and the phase variant finds one of them by itself.
        free[self.phases[: 1 + self.steers_phase, 0]] = False
        free[self.intensities] = present & self.limits.amplitudes
        free[self.step] = self.limits.step and not self.sets_step
        free[self.dark] = [
            self.limits.dark_times and self.clock.protocol.waits_for(n) for n in (0, 1)
        ]
        return free

    def keeps_to_reversals(self, rows: Array) -> Array:
        """Whether each row has only the phases 0 and π, and a search is to leave them so."""
        has_no_other = (np.abs(np.sin(rows[..., self.phases])) < 1e-12).all(axis=(-2, -1))
        return np.asarray(has_no_other & self.favours_reversals)

    def reversed(self, rows: Array) -> Array:
        """With each segment's phase the opposite of the one before."""
        rows = rows.copy()
        rows[..., self.phases] = math.pi * (np.arange(self.limits.segments) % 2)
        return rows

    def grown(self, row: Array) -> Iterator[Array]:
        """Yield a row of reversals with one more segment, at each end of a pulse that has room."""
        if not self.keeps_to_reversals(row):
            return
        for lengths, count in zip(self.lengths, self.counts(row), strict=True):
            for at in (0, count) if count < len(lengths) else ():
                longer = row.copy()
                longer[lengths] = np.insert(row[lengths], at, _NEW_SEGMENT)[:-1]
                longer[lengths[at - 1 if at else 1]] += _NEW_SEGMENT  # The net turn stays.
                longer[self.lengths] /= max(self.total_length(longer) / self.longest, 1.0)
                yield self.allowed(self.reversed(longer))

    def tidied(self, row: Array) -> Array:
        """A row of reversals without its negligible segments, and with equal ones joined."""
        if not self.keeps_to_reversals(row) or self.limits.gap or self.limits.amplitudes:
            return row
        row = row.copy()
        for lengths, phases in zip(self.lengths, self.phases, strict=True):
            last = None
            for length, phase in zip(lengths, phases, strict=True):
                if row[length] < _NEGLIGIBLE and row[length] < row[lengths].max():
                    row[length] = 0
                elif last is not None and math.cos(row[phase] - row[last[1]]) > 0:
                    row[last[0]], row[length] = row[last[0]] + row[length], 0
                else:
                    last = length, phase
        return self.allowed(row)

    def counts(self, rows: Array) -> Array:
        return np.asarray((rows[..., self.lengths] > 0).sum(axis=-1))

    def total_length(self, rows: Array) -> Array:
        gaps = (self.counts(rows) - 1).sum(axis=-1) * self.limits.gap
        return np.asarray(rows[..., self.lengths].sum(axis=-1) @ self.units + gaps)

    def stretched_slacks(self, rows: Array, second: Array) -> Array:
        """Of the total length, the shortest segment and the gap, once a loop sets that length."""
        lengths, gap = rows[:, self.lengths[1]] * self.units[1], self.limits.gap
        gaps = gap * (self.counts(rows)[:, 1:] - 1)
        written = lengths.sum(axis=1, keepdims=True) + gaps
        least = np.where(lengths > 0, lengths, np.inf).min(axis=1, keepdims=True) / self.shortest
        least = np.where(gaps > 0, np.minimum(least, 1.0), least)
        total = self.total_length(rows)[:, None] - written + second
        return np.hstack([1 - total / self.longest, least * second / written - 1])

    def clocks(self, rows: Array, base: Clock | None = None) -> Clock:
        """One clock for one row, or a batch of shape (rows, 1)."""
        columns: Any = rows.tolist() if rows.ndim == 1 else list(rows.T[..., None])
        most = self.counts(np.atleast_2d(rows)).max(axis=0)
        first, second = (self._pulse(columns, n, most[n], self.templates[n]) for n in (0, 1))
        short = self._short and tuple(
            self._pulse(columns, n, most[n], self._short[n]) for n in (0, 1)
        )
        dark = self.clock.dark_times
        if self.limits.dark_times:
            dark = (
                columns[self.dark[0]] * self._dark_unit,
                columns[self.dark[1]] * self._dark_unit,
            )
        clock = (base or self.clock).replace(
            first=first, second=second, short_pulses=short, dark_times=dark, start=None
        )
        if clock.switching is None:
            return clock
        shares = [
            np.minimum(clock.switching.time / pulse.segments[0].duration, 0.999)
            if t.waveform.is_constant
            else share
            for pulse, t, share in zip(
                (first, second), self.templates, clock.switching.shares, strict=True
            )
        ]
        return clock.replace(switching=replace(clock.switching, shares=(shares[0], shares[1])))

    def _pulse(self, columns: list[Real], which: int, count: int, template: Segment) -> Pulse:
        segments, offset = [], columns[self.step] / self.units[0] if self.limits.step else 0.0
        for n in range(count):
            length, share = columns[self.lengths[which, n]], columns[self.intensities[which, n]]
            if not self.limits.amplitudes:
                share = float(self.plain[self.intensities[0, 0]])
            if n and self.limits.gap:
                segments.append(
                    Segment(
                        np.where(np.greater(length, 0), self.limits.gap, _ABSENT * self.limits.gap),
                        0.0,
                    )
                )
            segments.append(
                replace(
                    template,
                    duration=np.maximum(length, _ABSENT) * self.units[which],
                    phase=columns[self.phases[which, n]],
                    rabi=template.rabi * np.sqrt(share),
                    light_shift=template.light_shift * share,
                    frequency_step=template.frequency_step * share + offset,
                )
            )
        return Pulse(segments)

    def random(self, rng: np.random.Generator, count: int) -> Array:
        """Most have every segment, much of the length and any phases, as the best ones do."""
        n = self.limits.segments
        rows, shape = np.tile(self.plain, (count, 1)), (count, 2, n)
        fitting = 1 + (self.longest / 2 - self.shortest) // (self.shortest + self.limits.gap)
        sizes = rng.choice(np.arange(1, n + 1), (count, 2, 1), p=_rising(n))
        sizes = np.where(rng.random((count, 1, 1)) < 0.6, n, sizes)
        present = np.arange(n) < np.minimum(sizes, 2 * fitting - 1)
        lengths = rng.uniform(0.1, 1, shape) * present
        rows[:, self.lengths] = lengths
        most = min(self.longest, 2.5 * self.units.sum() * n) - self.limits.gap * (
            present.sum(axis=(1, 2)) - 2
        )
        wanted = rng.triangular(0.25, 1, 1, count) * most / (lengths.sum(axis=2) @ self.units)
        rows[:, self.lengths] *= np.maximum(wanted, 1e-6)[:, None, None]
        reversed_ = math.pi * (np.arange(n) % 2) + rng.normal(0, 0.05, shape)
        phases = np.where(
            rng.random((count, 1, 1)) < 0.25, reversed_, rng.uniform(0, math.tau, shape)
        )
        if self.sets_step:  # The step then turns the laser's phase in the gaps too.
            step = self.clock.steering.start_for(*self.clock.pulses())
            phases -= step * self.limits.gap * np.arange(n)
        rows[:, self.phases] = phases - phases[..., :1]
        if self.limits.amplitudes:
            brightest = self.limits.peak_intensity * np.minimum(
                rng.uniform(0.3, 1.5, (count, 1, 1)), 1
            )
            rows[:, self.intensities] = brightest
        return self.allowed(rows)

    def allowed(self, rows: Array) -> Array:
        """Within the bounds, with absent segments last, and with coarse phases on their steps."""
        rows, present = rows.copy(), rows[..., self.lengths] > 0
        order = np.argsort(~present, axis=-1, kind="stable")
        clipped = np.clip(rows, self.low, self.high)
        clipped[..., self.lengths] *= present
        for part in (self.lengths, self.phases, self.intensities):
            clipped[..., part] = np.take_along_axis(clipped[..., part], order, axis=-1)
        phases = clipped[..., self.phases]
        clipped[..., self.phases] = phases - (
            phases[..., :1] if self.steers_phase else phases[..., :1, :1]
        )
        return self.rounded(clipped, self.phases) if self.phase_step >= _COARSE_PHASE else clipped

    def steps(self) -> Array:
        """What the hardware can set, or else the last digit that is worth writing."""
        steps = np.full(len(self.plain), 1e-4)
        steps[self.lengths], steps[self.phases] = (
            self.time_step / self.units[:, None],
            self.phase_step,
        )
        steps[self.dark] = self.time_step / self._dark_unit
        return steps

    def rounded(self, rows: Array, part: Array) -> Array:
        rows, steps, part = rows.copy(), self.steps(), np.ravel(part)
        rows[..., self.phases] %= math.tau
        low, high = np.ceil(self.low / steps - 1e-6), np.floor(self.high / steps + 1e-6)
        whole = np.clip(np.round(rows / steps), low, high)
        rows[..., part] = np.where(rows == 0, 0.0, whole * steps)[..., part]
        rows[..., self.phases] *= ~np.isclose(rows[..., self.phases], math.tau)
        return rows


def _rising(count: int) -> Array:
    weights = np.arange(1, count + 1) + 0.5
    return np.asarray(weights / weights.sum())


def brightest(pulse: Pulse) -> int:
    return int(np.argmax([float(segment.rabi) for segment in pulse.segments]))


def _templates(first: Pulse, second: Pulse) -> tuple[Segment, Segment]:
    return first.segments[brightest(first)], second.segments[brightest(second)]


def quarter_turn(clock: Clock, segment: Segment) -> float:
    """The length that the notation calls 90. Pumping turns nothing, so there it is as written."""
    if clock.atom.is_pumped or not segment.area > 0:
        return float(segment.duration)
    return float(segment.duration * math.pi / 2 / segment.area)
