"""Cycles in plain Python, with one call of an engine for each shot: slow, and the reference."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from gabrs_qutip.arrays import Array, Real
from gabrs_qutip.engines import Engine
from gabrs_qutip.model.leak import Leak
from gabrs_qutip.model.modulator import carried
from gabrs_qutip.model.pulses import Pulse, Segment
from gabrs_qutip.model.sequence import RamseySequence
from gabrs_qutip.model.warming import as_plain
from gabrs_qutip.protocols.interrogation import Interrogation
from gabrs_qutip.protocols.signals import mean_signals
from gabrs_qutip.running.servo import Control, detect, is_in_reach, outputs, steer
from gabrs_qutip.running.timeline import Timeline, halves


class StepwiseCycles:
    """It carries the modulator's warmth, and each group's kept atoms, from shot to shot."""

    def __init__(self, timeline: Timeline, engine: str | Engine) -> None:
        self._timeline, self._engine = timeline, engine
        self._warmth: Real = timeline.warmth_at_start
        self._kept: dict[int, Array] = {}

    def __call__(
        self, control: Control, rng: Generator, steered: Array, laser: Array, intensity: Array
    ) -> int:
        timeline, cycle = self._timeline, self._timeline.cycle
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
                    self._delivered(pulse, noise)
                    for pulse in (*halves(shots[kind], timeline.parts), wait)
                )
                signals = self._signals(shots[kind], first, second, wait, correction)
                measured.append(detect(*signals, control.detector, rng))
            steer(control.state, control.gains, *(measured @ control.weights))
        return len(steered)

    def _delivered(self, pulse: Pulse, noise: Iterator[tuple[float, float]]) -> Pulse:
        """Return the next ``pulse`` with the modulator's warmth and each segment's ``noise``."""
        if (modulator := self._timeline.cycle.clock.modulator) is not None:
            pulse, self._warmth = carried(modulator, self._warmth, pulse)
        return Pulse(_disturbed(s, *pair) for s, pair in zip(pulse.segments, noise, strict=False))

    def _signals(
        self, shot: Interrogation, first: Pulse, second: Pulse, wait: Pulse, detuning: float
    ) -> tuple[float, float]:
        """The signal before any normalisation, and the share of atoms that is left."""
        if shot.kept is not None:
            return self._kept_signals(shot, as_plain((first, second, wait)), detuning)
        sequences = [RamseySequence(first, 0.0, second)]
        ensemble = self._timeline.cycle.clock.ensemble
        counted, left = (
            1.0
            if part is None
            else float(mean_signals(part, ensemble, sequences, detuning, self._engine)[0])
            for part in shot.atom.counted_and_left()
        )
        return counted, left

    def _kept_signals(
        self, shot: Interrogation, pulses: tuple[Pulse, ...], detuning: float
    ) -> tuple[float, float]:
        """An engine gives no state back, so this is mesolve's own propagator."""
        from gabrs_qutip.engines.mesolve import Propagator
        from gabrs_qutip.engines.reachable import reachable_part

        assert shot.kept is not None
        totals = np.zeros(2)
        for group, row in enumerate(self._timeline.cycle.groups.tolist()):
            rabi, shift, share, field, offset = row
            atom = shot.atom.seen_by_group(field)
            system = reachable_part(atom)
            seen = (pulse.scaled(rabi=rabi, light_shift=shift) for pulse in pulses)
            first, second, wait = (
                Propagator(atom, pulse, detuning + offset, counting=n == 1)
                for n, pulse in enumerate(seen)
            )
            before = first(self._kept.get(group, system.initial))
            after = second(before)
            totals += share * np.append(system.counted(before, after, 0.0), 1.0)[:2]
            left = system.uncounted(before, wait(after))
            self._kept[group] = system.turned(left, shot.kept.kept_phase(shot))
        return totals[0], totals[1]


def _disturbed(segment: Segment, jitter: float, power: float) -> Segment:
    return Pulse([segment]).at_intensity(power).offset(frequency_step=jitter).segments[0]
