"""Cycles of a clock on any atom in compiled code, from tables that follow the laser and ξ.

Between two intervals a state is held by the few coordinates that can occur there.
A shot outside a table's range gets a new table first, so hops and lost locks are computed too.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import TypeAlias

import numpy as np
from numpy.random import Generator

from gabrs_qutip.arrays import Array, Real
from gabrs_qutip.engines.elimination import LIFETIMES, split_of
from gabrs_qutip.engines.liouvillian import liouvillian_of
from gabrs_qutip.engines.reachable import Reachable, reachable_part
from gabrs_qutip.equality import same_values
from gabrs_qutip.model.pulses import Pulse, Segment
from gabrs_qutip.model.warming import as_plain
from gabrs_qutip.running.servo import Control, is_in_reach, outputs
from gabrs_qutip.running.tables import (
    Table,
    compressed,
    for_all_groups,
    propagated,
    tabulate,
)
from gabrs_qutip.running.tabulated_kernel import Atoms, run_cycles
from gabrs_qutip.running.timeline import Timeline, halves

_MOST_ENTRIES = 700_000  # Of the states at one node of a table, which has a few hundred.
_PUMPED_STATES = 16  # About so many suffice where most elements die fast.
_MOST_STAGES = 48
_WIDEST_TURN = 10.0  # In rad over an interval, on each side of a table's middle.
_NO_TABLE = Table(np.empty((0, 3), dtype=np.intp), np.empty((1, 0, 1, 1)), 0.0)
Box: TypeAlias = tuple[tuple[float, float], ...]


@dataclass(frozen=True, eq=False)
class _Stage:
    """An interval's table, and for each group the states that its outputs weigh."""

    table: Table
    states: Array


class TabulatedCycles:
    def __init__(self, timeline: Timeline) -> None:
        cycle, self._timeline = timeline.cycle, timeline
        keep_atoms = cycle.clock.cycle.keep_atoms
        # A shot that recurs in the cycle shares the tables of its first turn.
        lights = [(shot.unlit, shot.detuning, id(shot.atom)) for shot in cycle.shots]
        self._order = [
            next(n for n, light in enumerate(lights) if same_values(light, lights[kind]))
            for kind in cycle.order
        ]
        fields, starts = cycle.groups[:, 3].tolist(), [shot.atom for shot in cycle.shots]
        others = [atom for atom in starts if atom is not cycle.clock.atom]
        build = partial(Reachable, others=others) if others else reachable_part
        systems = {f: build(cycle.clock.atom.seen_by_group(f)) for f in set(fields)}
        self._systems = [systems[field] for field in fields]
        system, groups = self._systems[0], len(fields)
        split = split_of(system)
        # Atoms that are kept come back with anything but a count, and what dies as they wait.
        is_left = np.arange(system.size) < system.size - system.counts
        if split is not None and timeline.dead_time * split.rate >= LIFETIMES:
            is_left &= split.places < split.slow
        self._home = np.eye(system.size)[is_left] if keep_atoms else None
        if self._home is None:
            entering = [system.from_whole(liouvillian_of(atom).initial)[None] for atom in starts]
            self._atoms = Atoms(np.ones((groups, 1)), cycle.groups[:, 2].copy(), np.empty(0))
        else:
            entering, start = (
                [self._home] * len(starts),
                np.tile(system.initial[is_left], (groups, 1)),
            )
            self._atoms = Atoms(start, cycle.groups[:, 2].copy(), system.trace[is_left])
        self._entries = [_Stage(_NO_TABLE, np.array([rows] * groups)) for rows in entering]
        states = system.size if split is None else max(len(entering[0]), _PUMPED_STATES)
        self.is_possible = groups * system.size * states <= _MOST_ENTRIES and all(
            np.array_equal(system.kept, other.kept) for other in systems.values()
        )
        preparing = [len(halves(shot, timeline.parts)[0].segments) for shot in cycle.shots]
        self._readouts = timeline.starts[:-1] + np.array(preparing)[list(cycle.order)]
        self._kinds, self._stage = (
            lru_cache(256)(timeline.kinds),
            lru_cache(_MOST_STAGES)(self._fitted),
        )
        self._boxes = np.full((len(timeline.lengths), 3, 2), np.nan)
        self._stages: dict[int, _Stage] = {}
        self.error = 0.0

    def __call__(
        self, control: Control, rng: Generator, steered: Array, laser: Array, intensity: Array
    ) -> int:
        fields, done = np.sqrt(np.maximum(1 + intensity, 0)), 0
        while done < len(steered):
            correction, xi = outputs(control.state, control.gains)
            if not is_in_reach(correction + laser[done, 0], control.gains):
                break
            self._cover(correction + laser[done:], fields[done:], xi, control.gains.least_xi)
            program = self._program()
            done += run_cycles(
                program, self._atoms, control, rng, steered[done:], laser[done:], fields[done:]
            )
        return done

    def _cover(self, detunings: Array, fields: Array, xi: float, least_xi: float) -> None:
        """Renew the tables that the next cycle would leave, wide enough for the noise to come."""
        timeline, clock = self._timeline, self._timeline.cycle.clock
        now = np.stack([detunings[0], fields[0], np.full(len(self._boxes), xi)], axis=1)
        outside = ~((self._boxes[..., 0] <= now) & (now <= self._boxes[..., 1]))
        scales = np.array([clock.detuning_scale, 0.0, clock.concomitant_scale / 2])
        for shot, kind in enumerate(self._order):
            start, earlier, is_renewed = timeline.starts[shot], self._entries[kind], False
            for n in range(start, timeline.starts[shot + 1]):
                # A table takes the outputs of the one before it, so it is renewed with that.
                if is_renewed := is_renewed or outside[n].any():
                    wanted = self._widths(n, detunings[:, n], fields[:, n], scales, outside[n])
                    place, stage = (kind, int(n - start), bool(n >= self._readouts[shot])), None
                    while stage is None:
                        box = _rounded_box(now[n], wanted, [-math.inf, 0.0, least_xi])
                        stage, wanted = self._stage(*place, box, earlier), wanted / 4
                    self._boxes[n], self._stages[n] = box, stage
                    self.error = max(self.error, stage.table.error)
                earlier = self._stages[n]

    def _widths(self, n: int, detunings: Array, fields: Array, scales: Array, left: Array) -> Array:
        jitter = [np.std(np.diff(rows[:200], prepend=rows[0])) for rows in (detunings, fields)]
        wanted = [max(scales[0], 4 * jitter[0]), max(np.ptp(fields), 4 * jitter[1]), scales[2]]
        had = np.nan_to_num(np.diff(self._boxes[n])[:, 0] / 2)
        widest = [_WIDEST_TURN / (self._timeline.lengths[n] or 1), 1.0, 8 * scales[2]]
        return np.asarray(np.minimum(np.maximum(wanted, had * np.where(left, 3, 0.5)), widest))

    def _program(self) -> tuple[Array, ...]:
        timeline, stages = self._timeline, [self._stages[n] for n in range(len(self._boxes))]
        tables = [stage.table for stage in stages]
        shapes = np.array([table.matrices.shape[2:] for table in tables])
        # [shot, before or after the read-out, group, coordinate, the count or what divides it]
        reading = np.zeros((len(self._readouts), 2, len(self._systems), shapes.max(), 2))
        for shot, kind in enumerate(self._order):
            first, last = self._readouts[shot], timeline.starts[shot + 1] - 2
            before = self._entries[kind] if first == timeline.starts[shot] else stages[first - 1]
            for side, stage in enumerate((before, stages[last])):
                rows = stage.states @ self._readers[side]
                reading[shot, side, :, : rows.shape[1]] = rows
        return (
            timeline.starts,
            self._readouts,
            self._boxes,
            np.cumsum([0, *(len(table.degrees) for table in tables)]),
            np.concatenate([table.degrees for table in tables]),
            shapes,
            np.concatenate([table.matrices.ravel() for table in tables]),
            reading,
        )

    @cached_property
    def _readers(self) -> Array:
        """The columns that give the count and its divisor, before and after the read-out."""
        system = self._systems[0]
        one, nothing = np.eye(system.size), np.zeros((system.size,) * 2)
        readers = np.array([system.counted(one, nothing, 0.0), system.counted(nothing, one, 0.0)])
        atoms = np.array([0 * system.trace, system.trace])[..., None]
        return np.concatenate([readers, atoms], axis=2)[..., :2]

    def _fitted(
        self, kind: int, place: int, is_read: bool, box: Box, earlier: _Stage
    ) -> _Stage | None:
        timeline, groups = self._timeline, self._timeline.cycle.groups.tolist()
        to_come = len(timeline.at_lock[kind]) - place
        if not to_come and self._home is None:
            return _Stage(_NO_TABLE, earlier.states)
        # Where the shot ends, only these directions matter.
        wanted = self._home if not to_come else None
        if to_come == 1 and self._home is None:
            wanted = np.linalg.qr(self._readers[1])[0].T

        def segment(xi: float) -> Segment:
            if to_come:
                return self._kinds(xi)[kind][place]
            return Segment(timeline.dead_time or np.finfo(float).tiny, 0.0)

        def kept_phase(xi: float) -> Real:
            """The laser's phase goes on when the dead time ends."""
            if to_come or not timeline.cycle.clock.cycle.keep_phase:
                return 0.0
            shot = timeline.cycle.clock.interrogations(xi)[kind]
            assert shot.kept is not None
            return shot.kept.kept_phase(shot)

        def ended(group: int, xi: float, detunings: Array, fields: Array) -> Array:
            rabi, shift, _, _, offset = groups[group]
            (seen,) = as_plain(Pulse([segment(xi)]).scaled(rabi=rabi, light_shift=shift)).segments
            system, counting = self._systems[group], is_read and to_come > 0
            start = earlier.states[group]
            states = propagated(system, start, seen, detunings + offset, fields, counting)
            states = system.turned(states, kept_phase(xi))
            return states if wanted is None else states @ wanted.T

        def exact(group: int, nodes: list[Array]) -> Array:
            return np.stack([ended(group, xi, *nodes[:2]) for xi in nodes[2].tolist()], axis=2)

        # Most segments do not depend on ξ, and a dark one does not depend on the field.
        (low, high), middle = box[2], segment(box[2][0] + 0.382 * (box[2][1] - box[2][0]))
        is_steered = not all(same_values(middle, segment(xi)) for xi in (low, high))
        is_steered = is_steered or kept_phase(low) != kept_phase(high)
        is_lit = bool(middle.rabi or middle.light_shift)
        ranges = [box[0], box[1] if is_lit else (1, 1), box[2] if is_steered else (low, low)]
        fitted = []
        for group in range(len(groups)):
            if (table := tabulate(partial(exact, group), np.array(ranges))) is None:
                return None
            fitted.append(compressed(table) if wanted is None else (table, wanted))
        return _Stage(*for_all_groups(fitted))


def _rounded_box(middle: Array, widths: Array, least: list[float]) -> Box:
    """Ranges on a coarse grid, so that a shot which recurs in the cycle finds its table made."""
    steps = 2.0 ** np.ceil(np.log2(np.where(widths > 0, widths, 1) / 4))
    low, high = (
        np.floor((middle - widths) / steps) * steps,
        np.ceil((middle + widths) / steps) * steps,
    )
    low, high = (np.where(widths > 0, end, middle) for end in (low, high))
    return tuple(zip(np.maximum(low, least).tolist(), high.tolist(), strict=True))
