"""Cycles of a clock on any atom in compiled code, from tables that follow the laser and ξ.

A shot outside a table's range gets a new table first, so hops and lost locks are computed too.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines.exponential import Reachable
from gabrs_qutip.engines.kernel import compiled
from gabrs_qutip.engines.liouvillian import liouvillian_of
from gabrs_qutip.equality import same_values
from gabrs_qutip.model.pulses import Pulse, Segment
from gabrs_qutip.running.servo import Control, detect, is_in_reach, outputs, steer
from gabrs_qutip.running.tables import MOST_NODES, Table, propagators, tabulate
from gabrs_qutip.running.timeline import Timeline, halves

_MOST_ENTRIES = (
    200_000  # Of all propagators of a cycle. Their tables take a few hundred times that.
)
_WIDEST_TURN = 10.0  # In rad over an interval, on each side of a table's middle.


class _Atoms(NamedTuple):
    """Rows that act on a state: the signal's parts before and after the read-out, and so on."""

    initial: Array
    kept: Array
    shares: Array
    before: Array
    after: Array
    left: Array
    trace: Array


class TabulatedCycles:
    def __init__(self, timeline: Timeline, keep_atoms: bool) -> None:
        cycle, self._timeline = timeline.cycle, timeline
        counted, left = cycle.clock.atom.counted_and_left()
        initial = np.array([liouvillian_of(shot.atom).initial for shot in cycle.shots])
        system = Reachable(liouvillian_of(counted), np.abs(initial).sum(axis=0) > 0)
        self._system = system
        initial = initial[list(cycle.order)][:, system.kept]
        states, nothing = system.basis, np.zeros_like(system.basis)
        self._atoms = _Atoms(
            initial.real + initial.imag,
            np.tile((initial.real + initial.imag)[0], (len(cycle.groups) * keep_atoms, 1)),
            cycle.groups[:, 2].copy(),
            system.read(states, nothing, 0.0).copy(),
            system.read(nothing, states, 0.0).copy(),
            (states @ (system.trace if left is None else system.expectation(left))).real.copy(),
            system.trace,
        )
        preparing = [len(halves(shot, timeline.parts)[0].segments) for shot in cycle.shots]
        self._readouts = timeline.starts[:-1] + np.array(preparing)[list(cycle.order)]
        self._kinds, self._table = lru_cache(256)(timeline.kinds), lru_cache(256)(self._fitted)
        self._boxes = np.full((len(timeline.lengths), 3, 2), np.nan)
        self._tables: dict[int, Table] = {}
        self.error = 0.0

    @property
    def fits_in_memory(self) -> bool:
        return len(self._boxes) * len(self._atoms.shares) * self._system.size**2 <= _MOST_ENTRIES

    def __call__(
        self, control: Control, rng: Generator, steered: Array, laser: Array, intensity: Array
    ) -> int:
        fields, done, timeline = np.sqrt(np.maximum(1 + intensity, 0)), 0, self._timeline
        while done < len(steered):
            correction, xi = outputs(control.state, control.gains)
            if not is_in_reach(correction + laser[done, 0], control.gains):
                break
            self._cover(correction + laser[done:], fields[done:], xi, control.gains.least_xi)
            tables = [self._tables[n] for n in range(len(self._boxes))]
            program = (
                timeline.starts,
                self._readouts,
                self._boxes,
                np.cumsum([0, *(len(table.degrees) for table in tables)]),
                np.concatenate([table.degrees for table in tables]),
                np.concatenate([table.matrices for table in tables]).reshape(
                    -1, len(self._atoms.shares), self._system.size**2
                ),
            )
            done += _run_cycles(
                program, self._atoms, control, rng, steered[done:], laser[done:], fields[done:]
            )
        return done

    def _cover(self, detunings: Array, fields: Array, xi: float, least_xi: float) -> None:
        """Renew the tables that the next cycle would leave, wide enough for the noise to come."""
        timeline, clock = self._timeline, self._timeline.cycle.clock
        now = np.stack([detunings[0], fields[0], np.full(len(self._boxes), xi)], axis=1)
        outside = ~((self._boxes[..., 0] <= now) & (now <= self._boxes[..., 1]))
        for n in np.flatnonzero(outside.any(axis=1)).tolist():
            shot = int(timeline.shots[n])
            kind, place = timeline.cycle.order[shot], int(n - timeline.starts[shot])
            scales = np.array([clock.detuning_scale, 0.0, clock.concomitant_scale / 2])
            jitter = [
                np.std(np.diff(rows[:200, n], prepend=rows[0, n])) for rows in (detunings, fields)
            ]
            wander = np.ptp(fields[:, n])
            wanted = np.array(
                [max(scales[0], 4 * jitter[0]), max(wander, 4 * jitter[1]), scales[2]]
            )
            had = np.nan_to_num(np.diff(self._boxes[n])[:, 0] / 2)
            wanted = np.maximum(wanted, had * np.where(outside[n], 3, 1))
            wanted = np.minimum(
                wanted, [_WIDEST_TURN / (timeline.lengths[n] or 1), 1.0, 8 * scales[2]]
            )
            while True:
                box = _rounded_box(now[n], wanted, [-math.inf, 0.0, least_xi])
                if table := self._table(
                    kind, place, place >= self._readouts[shot] - timeline.starts[shot], box
                ):
                    break
                wanted /= 4
            self._boxes[n], self._tables[n], self.error = box, table, max(self.error, table.error)

    def _fitted(
        self, kind: int, place: int, is_read: bool, box: tuple[tuple[float, float], ...]
    ) -> Table | None:
        timeline, groups, size = (
            self._timeline,
            self._timeline.cycle.groups,
            self._system.size,
        )
        is_wait = place == len(timeline.at_lock[kind])
        if is_wait and not (timeline.dead_time and self._atoms.kept.size):
            return Table(
                np.zeros((1, 3), dtype=np.intp), np.tile(np.eye(size), (1, len(groups), 1, 1)), 0.0
            )

        def segment(xi: float) -> Segment:
            return Segment(timeline.dead_time, 0.0) if is_wait else self._kinds(xi)[kind][place]

        def exact(nodes: list[Array]) -> Array:
            values = [
                [
                    propagators(self._system, seen, nodes[0], nodes[1], is_read and not is_wait)
                    for rabi, shift, _ in groups.tolist()
                    for seen in Pulse([segment(xi)]).scaled(rabi=rabi, light_shift=shift).segments
                ]
                for xi in nodes[2].tolist()
            ]
            return np.moveaxis(np.array(values), (0, 1), (2, 3))

        # Most segments do not depend on ξ, and a dark one does not depend on the field.
        (low, high), middle = box[2], segment(box[2][0] + 0.382 * (box[2][1] - box[2][0]))
        is_steered = not all(same_values(middle, segment(xi)) for xi in (low, high))
        is_lit = bool(middle.rabi or middle.light_shift)
        ranges = np.array(
            [box[0], box[1] if is_lit else (1, 1), box[2] if is_steered else (low, low)]
        )
        # An exponential loses digits in step with the decay that it spans, unless it is dark.
        decay = np.abs(self._system.terms[0]).max() * float(middle.duration)
        return tabulate(exact, ranges, 2e-16 * decay * is_lit)


def _rounded_box(
    middle: Array, widths: Array, least: list[float]
) -> tuple[tuple[float, float], ...]:
    """Ranges on a coarse grid, so that a shot which recurs in the cycle finds its table made."""
    steps = 2.0 ** np.ceil(np.log2(np.where(widths > 0, widths, 1) / 4))
    low, high = (
        np.floor((middle - widths) / steps) * steps,
        np.ceil((middle + widths) / steps) * steps,
    )
    low, high = (np.where(widths > 0, end, middle) for end in (low, high))
    return tuple(zip(np.maximum(low, least).tolist(), high.tolist(), strict=True))


@compiled
def _run_cycles(
    program: Any,
    atoms: _Atoms,
    control: Control,
    rng: Generator,
    steered: Array,
    laser: Array,
    fields: Array,
) -> int:
    """Return how many cycles ran before one left the tables, or the laser went out of reach."""
    starts, readouts, boxes, first_terms, degrees, matrices = program
    state, gains, detector, weights = control
    groups, size = len(atoms.shares), len(atoms.trace)
    where, chebyshev = np.empty((len(boxes), 3)), np.ones((3, MOST_NODES))
    matrix, states, moved = np.empty(size * size), np.empty((groups, size)), np.empty(size)
    for cycle in range(len(steered)):
        correction, xi = outputs(state, gains)
        if not is_in_reach(correction + laser[cycle, 0], gains):
            return cycle
        for i in range(len(boxes)):
            for axis, value in enumerate((correction + laser[cycle, i], fields[cycle, i], xi)):
                low, high = boxes[i, axis, 0], boxes[i, axis, 1]
                if not low <= value <= high:
                    return cycle
                where[i, axis] = (2 * value - low - high) / (high - low) if high > low else 0.0
        steered[cycle, 0], steered[cycle, 1] = correction, xi
        first_error = second_error = 0.0
        for shot in range(len(readouts)):
            counted = left = 0.0
            for group in range(groups):
                for j in range(size):
                    states[group, j] = (
                        atoms.kept[group, j] if len(atoms.kept) else atoms.initial[shot, j]
                    )
            for i in range(starts[shot], starts[shot + 1]):
                highest = 1
                for term in range(first_terms[i], first_terms[i + 1]):
                    highest = max(highest, degrees[term, 0], degrees[term, 1], degrees[term, 2])
                for axis in range(3):
                    x = chebyshev[axis, 1] = where[i, axis]
                    for k in range(2, highest + 1):
                        chebyshev[axis, k] = 2 * x * chebyshev[axis, k - 1] - chebyshev[axis, k - 2]
                for group in range(groups):
                    for j in range(size):
                        part = atoms.shares[group] * states[group, j]
                        if i == readouts[shot]:
                            counted += part * atoms.before[j]
                        if i == starts[shot + 1] - 1:
                            counted, left = (
                                counted + part * atoms.after[j],
                                left + part * atoms.left[j],
                            )
                    matrix[:] = 0.0
                    for term in range(first_terms[i], first_terms[i + 1]):
                        weight = chebyshev[0, degrees[term, 0]] * chebyshev[1, degrees[term, 1]]
                        weight *= chebyshev[2, degrees[term, 2]]
                        for entry in range(size * size):
                            matrix[entry] += weight * matrices[term, group, entry]
                    moved[:] = 0.0
                    for j in range(size):
                        for k in range(size):
                            moved[k] += states[group, j] * matrix[j * size + k]
                    for j in range(size):
                        states[group, j] = moved[j]
            for group in range(len(atoms.kept)):
                # The tables' errors must not add up in the trace. The last entry counts photons.
                total = np.sum(states[group] * atoms.trace)
                for j in range(size):
                    atoms.kept[group, j] = states[group, j] / total * (j < size - 1)
            measured = detect(counted, left, detector, rng)
            first_error += weights[shot, 0] * measured
            second_error += weights[shot, 1] * measured
        steer(state, gains, first_error, second_error)
    return len(steered)
