"""Cycles in plain Python, with one call of an engine for each shot: slow, and the reference."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines import Engine
from gabrs_qutip.model.atoms.base import Atom
from gabrs_qutip.model.leak import Leak
from gabrs_qutip.model.pulses import Pulse, Segment
from gabrs_qutip.model.sequence import RamseySequence
from gabrs_qutip.protocols.interrogation import mean_signals
from gabrs_qutip.running.servo import Control, detect, is_in_reach, outputs, steer
from gabrs_qutip.running.timeline import Timeline, halves


@dataclass
class StepwiseCycles:
    timeline: Timeline
    engine: str | Engine
    keep_atoms: bool
    _kept: dict[int, Array] = field(default_factory=dict)

    def __call__(
        self, control: Control, rng: Generator, steered: Array, laser: Array, intensity: Array
    ) -> int:
        timeline, cycle = self.timeline, self.timeline.cycle
        for number in range(len(steered)):
            steered[number] = correction, xi = outputs(control.state, control.gains)
            if not is_in_reach(correction + laser[number, 0], control.gains):
                return number
            shots, measured = cycle.clock.interrogations(xi), []
            for start, kind in zip(timeline.starts, cycle.order, strict=False):
                powers = np.maximum(1 + intensity[number, start:], 0)
                noise = zip(laser[number, start:], powers, strict=True)
                wait = Leak().as_pulse(timeline.dead_time)
                first, second, wait = (
                    Pulse(
                        _disturbed(s, *pair) for s, pair in zip(pulse.segments, noise, strict=False)
                    )
                    for pulse in (*halves(shots[kind], timeline.parts), wait)
                )
                signals = self._signals(shots[kind].atom, first, second, wait, correction)
                measured.append(detect(*signals, control.detector, rng))
            steer(control.state, control.gains, *(measured @ control.weights))
        return len(steered)

    def _signals(
        self, atom: Atom, first: Pulse, second: Pulse, wait: Pulse, detuning: float
    ) -> tuple[float, float]:
        """The signal before any normalisation, and the share of atoms that is left."""
        if self.keep_atoms:
            return self._kept_signals(atom, (first, second, wait), detuning)
        sequences, ensemble = (
            [RamseySequence(first, 0.0, second)],
            self.timeline.cycle.clock.ensemble,
        )
        counted, left = (
            1.0
            if part is None
            else float(mean_signals(part, ensemble, sequences, detuning, self.engine)[0])
            for part in atom.counted_and_left()
        )
        return counted, left

    def _kept_signals(
        self, atom: Atom, pulses: tuple[Pulse, ...], detuning: float
    ) -> tuple[float, float]:
        """An engine gives no state back, so this is mesolve's own propagator."""
        from gabrs_qutip.engines.mesolve import Propagator
        from gabrs_qutip.engines.reachable import reachable_part

        totals = np.zeros(2)
        for group, (rabi, shift, share, added) in enumerate(self.timeline.cycle.groups.tolist()):
            system = reachable_part(own := atom.seen_by_group(added))
            first, second, wait = (
                Propagator(
                    own, pulse.scaled(rabi=rabi, light_shift=shift), detuning, counting=n == 1
                )
                for n, pulse in enumerate(pulses)
            )
            before = first(self._kept.get(group, system.initial))
            after = second(before)
            totals += share * np.append(system.counted(before, after, 0.0), 1.0)[:2]
            self._kept[group] = system.uncounted(before, wait(after))
        return totals[0], totals[1]


def _disturbed(segment: Segment, jitter: float, power: float) -> Segment:
    return Pulse([segment]).at_intensity(power).offset(frequency_step=jitter).segments[0]
