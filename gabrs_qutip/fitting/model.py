"""The master equation's readings for each scan, at many sets of parameters at once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from gabrs_qutip.arrays import Array, Real
from gabrs_qutip.engines import Engine, search_engine
from gabrs_qutip.errors import InputError, NotApplicableError, located
from gabrs_qutip.fitting.scans import CENTRE, DEFAULTS, DETUNING, INTENSITY, SIGNALS, Scan
from gabrs_qutip.fitting.sources import Source, Unknown, axis_origin
from gabrs_qutip.model.pulses import Pulse
from gabrs_qutip.model.sequence import RamseySequence
from gabrs_qutip.protocols.adapter import sequence_work
from gabrs_qutip.protocols.clock import LONG, SHORT, Clock
from gabrs_qutip.protocols.interrogation import Interrogation
from gabrs_qutip.protocols.signals import measured

_POINTS_AT_ONCE = 2**19
_NO_LENGTH = 1e-30  # Seconds. A flop starts at 0, which no segment may last.
_NO_PULSE = Pulse([])


class ScanModel:
    """One scan. ``points`` have a row of all unknowns for each set, and results a row for each.

    A set that no clock can have gives NaN.
    """

    def __init__(
        self,
        source: Source,
        unknowns: Sequence[Unknown],
        number: int,
        scan: Scan,
        engine: str | Engine | None = None,
    ) -> None:
        self.source, self.unknowns, self.number, self.scan = source, unknowns, number, scan
        self.engine = engine
        self.columns = {
            u.key: n
            for n, u in enumerate(unknowns)
            if number in u.scans
            and u.key != scan.parameter
            and not (u.is_shared and u.key in scan.settings)
        }
        self._physical = [n for key, n in self.columns.items() if key not in SIGNALS]
        self._one_at_a_time = [n for n in self._physical if not unknowns[n].takes_arrays]
        self._fixed: dict[str, Any] = {**DEFAULTS, **source.given, **scan.settings}
        self._settings = {k: v for k, v in scan.settings.items() if k not in DEFAULTS}
        centre = self._fixed[CENTRE]
        if CENTRE in self.columns:
            centre = unknowns[self.columns[CENTRE]].origin
        swept = scan.x - scan.x[0] if scan.parameter == DETUNING else 0.0
        self.axis: Real = float(axis_origin(scan) - Fraction(centre)) + swept
        self._x = scan.x
        if scan.parameter.endswith("duration"):
            self._x = np.where(scan.x == 0, _NO_LENGTH, scan.x)
        self._x_takes_arrays = True
        if scan.parameter not in DEFAULTS:
            example = {k: unknowns[n].guess for k, n in self.columns.items() if k not in DEFAULTS}
            example |= self._settings | {scan.parameter: float(self._x.max())}
            self._x_takes_arrays = source.trait(scan.parameter, example, scan).takes_arrays

    def on(self, scan: Scan, engine: str | Engine | None = None) -> ScanModel:
        return ScanModel(self.source, self.unknowns, self.number, scan, engine)

    def readings(self, points: Array) -> Array:
        weights, shots = self.shots(points)
        return np.asarray((weights * shots).sum(axis=0))

    def shots(self, points: Array) -> tuple[Array, Array]:
        """Each shot's weight and mean reading, with the shape (shots, sets, rows)."""
        weights, signals = self.signals(points)
        ground, excited = (self.value(key, points) for key in SIGNALS)
        return weights, ground + (excited - ground) * signals

    def value(self, key: str, points: Array) -> Any:
        return points[:, [self.columns[key]]] if key in self.columns else float(self._fixed[key])

    def signals(self, points: Array) -> Array:
        """As `shots`, with the atom's own signal. Sets that differ in nothing here share it."""
        _, distinct, which = _distinct(points[:, self._physical])
        parts = [
            (rows, self._computable(points[distinct[rows]]))
            for rows in self._batches(points[distinct])
        ]
        count = max(part.shape[1] for _, part in parts)
        found = np.empty((2, count, len(distinct), len(self._x)))
        for rows, part in parts:
            found[:, :, rows] = part
        return found[:, :, which]

    def _batches(self, points: Array) -> Iterator[Array]:
        count, _, which = _distinct(points[:, self._one_at_a_time])
        most = max(_POINTS_AT_ONCE // len(self._x), 1)
        for group in range(count):
            rows = np.flatnonzero(which == group)
            yield from (rows[n : n + most] for n in range(0, len(rows), most))

    def _computable(self, points: Array) -> Array:
        with suppress(InputError):
            return self._computed(points)
        if len(points) == 1:
            return np.full((2, 1, 1, len(self._x)), np.nan)
        halves = [self._computable(half) for half in np.array_split(points, 2)]
        count = max(half.shape[1] for half in halves)
        return np.concatenate([np.broadcast_to(h, (2, count, *h.shape[2:])) for h in halves], 2)

    def require_computable(self, point: Array) -> None:
        """Raise the error that would otherwise only show as NaN."""
        ends = np.array([self.scan.x.argmin(), self.scan.x.argmax()])
        self.on(self.scan.part(ends))._computed(point[None])

    def _computed(self, points: Array) -> Array:
        if self._x_takes_arrays:
            return self._measured(points, self._x)
        values, which = np.unique(self._x, return_inverse=True)
        parts = [self._measured(points, x) for x in values.tolist()]
        return np.concatenate(parts, axis=-1)[..., which]

    def _measured(self, points: Array, x: Real) -> Array:
        clock = self.clock(points, x)
        shots = self.interrogations(clock)
        centre = points[:, [self.columns[CENTRE]]] if CENTRE in self.columns else 0.0
        detuning = self.scan.x_factor * (self.axis - centre)
        engine = self.engine or search_engine(clock.atom)
        found = np.empty((2, len(shots), len(points), np.size(x)))
        for n, signal in enumerate(measured(shots, clock.ensemble, detuning, engine)):
            found[0, n], found[1, n] = shots[n].weights[0], signal
        return found

    def clock(self, points: Array, x: Real) -> Clock:
        shared: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, n in self.columns.items():
            if (unknown := self.unknowns[n]).is_of_clock:
                is_array = unknown.takes_arrays and len(points) > 1
                value = points[:, [n]] if is_array else float(points[0, n])
                (shared if unknown.is_shared else own)[key] = value
        parameter = self.scan.parameter
        scanned = {} if parameter in DEFAULTS else {parameter: x}
        clock = self.source.clock([shared, self._settings, own, scanned], self.scan)
        intensity = x if parameter == INTENSITY else self.value(INTENSITY, points)
        if np.any(intensity != 1):
            intensity = float(np.max(intensity)) if np.size(intensity) == 1 else intensity
            clock = clock.map_pulses(lambda pulse: pulse.at_intensity(intensity))
        return clock

    def interrogations(self, clock: Clock) -> list[Interrogation]:
        """The shots of one reading, each with its weight in it."""
        if self.scan.sequence == "rabi":
            alone = RamseySequence(clock.first, 0.0, _NO_PULSE)
            if clock.atom.counts_photons:  # Photons are counted in a sequence's last pulse.
                alone = RamseySequence(_NO_PULSE, 0.0, clock.first)
            return [Interrogation(alone, None, clock.atom, 0.0, (1.0,))]
        loop = SHORT if self.scan.sequence == "error-short" else LONG
        if loop == SHORT and not clock.has_two_loops:
            raise NotApplicableError(f"the protocol {clock.protocol.name} has no second loop")
        if self.scan.is_difference:
            shots = [(s, s.weights[loop]) for s in clock.interrogations(None, [loop])]
        else:
            shots = [(clock.leading(jump=0.0), 1.0)]
        return [replace(shot, weights=(weight,)) for shot, weight in shots]

    def longest(self, point: Array) -> tuple[Clock, list[RamseySequence]]:
        """The clock and its sequences at the largest x."""
        with located(f"{self.scan.name}: "):
            clock = self.clock(point[None], float(self._x.max()))
            return clock, [shot.sequence for shot in self.interrogations(clock)]

    def work(self, point: Array) -> float:
        """About the seconds that one set takes, by the engine's traits and never by a timer."""
        each = sequence_work(*self.longest(point))
        return len(self._x) * (each if self._x_takes_arrays else max(each, 1e-4))


def _distinct(rows: Array) -> tuple[int, Array, Array]:
    """How many rows differ, the first of each kind, and the kind of every row."""
    if not rows.shape[1] or len(rows) == 1:
        return 1, np.zeros(1, dtype=int), np.zeros(len(rows), dtype=int)
    as_bytes = np.ascontiguousarray(rows).view(f"V{8 * rows.shape[1]}").ravel()
    _, first, which = np.unique(as_bytes, return_index=True, return_inverse=True)
    return len(first), first, which
