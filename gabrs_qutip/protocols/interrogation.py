"""A protocol's shots as sequences of one clock's pulses, alone or in the cycle that they make."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np

from gabrs_qutip.arrays import Real, checked
from gabrs_qutip.errors import NotApplicableError
from gabrs_qutip.model.atoms.base import Atom
from gabrs_qutip.model.leak import Leak
from gabrs_qutip.model.modulator import Modulator, carried, driven, idled, peak_rabi
from gabrs_qutip.model.pulses import Pulse
from gabrs_qutip.model.sequence import RamseySequence
from gabrs_qutip.protocols.cycle import Cycle, shots_in_order
from gabrs_qutip.protocols.notation import DarkWord, PulseWord
from gabrs_qutip.protocols.protocol import Shot

if TYPE_CHECKING:
    from gabrs_qutip.engines.kept import Turn
    from gabrs_qutip.protocols.clock import Clock

T = TypeVar("T")
Runs = tuple[tuple[PulseWord, ...], ...]
IDEAL_JUMPS = (math.pi / 2, -math.pi / 2)


@dataclass(frozen=True, eq=False)
class Interrogation:
    """One shot on one clock. ``detuning`` adds to δ, and ``weights`` are those in each loop.

    All that comes before the last dark time is the first pulse of the ``unlit`` sequence, in
    whose own dark time the ``leak`` is still missing. Where the atoms are ``kept``, the shot reads
    out those that its cycle brings to its ``place``.
    """

    unlit: RamseySequence
    leak: Leak | None
    atom: Atom
    detuning: Real = 0.0
    weights: tuple[Real, ...] = ()
    kept: KeptAtoms | None = None
    place: int = 0

    @cached_property
    def sequence(self) -> RamseySequence:
        return self.unlit if self.leak is None else self.leak.fill(self.unlit)

    def with_jump(self, jump: Real) -> Interrogation:
        return replace(self, unlit=self.unlit._copy_with(jump=jump))

    def a_quarter_on(self) -> Interrogation:
        """The shot a quarter of a fringe further: by its jump, or without one by its detuning."""
        if self.unlit.first.segments:
            return self.with_jump(self.unlit.jump + math.pi / 2)
        return replace(self, detuning=self.detuning + math.pi / 2 / self.unlit.duration)


@dataclass(frozen=True, eq=False)
class KeptAtoms:
    """The ``shots`` that kept atoms go through in one ``cycle``, in turn."""

    shots: tuple[Interrogation, ...]
    cycle: Cycle

    def kept_phase(self, shot: Interrogation) -> Real:
        """Return how far the laser's phase has gone on when the next shot begins, in rad."""
        if not self.cycle.keep_phase:
            return 0.0
        sequence = shot.unlit
        first = (sequence.first + sequence.second).segments[0]
        return sequence.second.segments[-1].phase + sequence.jump - first.phase

    def turn(self, shot: Interrogation) -> Turn:
        """Return a ``shot`` as the engines take it."""
        from gabrs_qutip.engines.kept import Turn

        return Turn(shot.sequence, shot.detuning, self.cycle.dead_time, self.kept_phase(shot))


class Builder:
    """Builds a clock's shots at ξ, or as written.

    Equal pulses come out as one object, which the engines then propagate once.
    """

    def __init__(self, clock: Clock, xi: Real | None) -> None:
        self._clock, self._xi, self._protocol = clock, xi, clock.protocol
        self._jumps = IDEAL_JUMPS if clock.protocol.ideal_jumps else clock.phase_jumps
        self._sequences_differ = clock.sequences_differ
        self._made: dict[tuple[object, ...], object] = {}

    def _once(self, make: Callable[..., T], *key: object) -> T:
        if (make.__name__, *key) not in self._made:
            self._made[make.__name__, *key] = make(*key)
        return cast(T, self._made[make.__name__, *key])

    def runs(self, name: str) -> list[Pulse]:
        """The pulses between the shot's dark times."""
        is_short = self._sequences_differ and self._protocol.is_short(name)
        return self._once(self._steered, self._protocol.shots[name].layout.runs, is_short)

    def cycle(self) -> list[Interrogation]:
        """Return the shots of the clock's cycle in turn. A shot's repeats share its weights."""
        names = list(self._protocol.shots)
        order = shots_in_order(self._clock.cycle.order, [self._weights(name) for name in names])
        shots = {name: self.interrogation(name) for name in names}
        for number, name in enumerate(names):
            if (repeats := order.count(number)) > 1:
                shared = tuple(weight / repeats for weight in shots[name].weights)
                shots[name] = replace(shots[name], weights=shared)
        return self.repeating([shots[names[number]] for number in order])

    def repeating(self, shots: Sequence[Interrogation]) -> list[Interrogation]:
        """Return the ``shots`` as they are once they have followed each other for ever."""
        clock = self._clock
        if clock.warms:
            assert clock.modulator is not None
            shots = _warmed(shots, clock.modulator, clock.cycle.dead_time)
        if not clock.cycle.keep_atoms:
            return list(shots)
        if any(shot.initial is not None for shot in self._protocol.shots.values()):
            raise NotApplicableError(
                "atoms that are kept cannot start a shot in a state of its own"
            )
        kept = KeptAtoms(tuple(shots), clock.cycle)
        return [replace(shot, kept=kept, place=place) for place, shot in enumerate(shots)]

    def interrogation(self, name: str) -> Interrogation:
        """Return the shot of that ``name``, as it would be if none had come before it."""
        clock, shot = self._clock, self._protocol.shots[name]
        runs, layout = self.runs(name), shot.layout
        if clock.warms:
            runs = [self._once(self._driven, run) for run in runs]
        first, *between, second = runs
        for dark, run in zip(layout.darks, between, strict=False):
            first += (clock.leak or Leak()).as_pulse(self._dark_time(dark)) + run
        jump = 0.0 if layout.jump is None else self._jumps[layout.jump]
        xi = 0.0 if self._xi is None else self._xi
        state = shot.initial if isinstance(shot.initial, str) else shot
        detuning = shot.detuning(clock, xi) if callable(shot.detuning) else shot.detuning
        return Interrogation(
            RamseySequence(first, self._once(self._dark_time, layout.darks[-1]), second, jump),
            clock.leak,
            clock.atom if shot.initial is None else _started_in(clock.atom, state),
            checked(f"the detuning of shot {name}", detuning),
            self._weights(name),
        )

    def _weights(self, name: str) -> tuple[Real, ...]:
        given = (loop.get(name, 0.0) for loop in self._protocol.loops)
        what = f"the weight of shot {name}"
        return tuple(checked(what, w(self._clock)) if callable(w) else w for w in given)

    def _driven(self, run: Pulse) -> Pulse:
        assert self._clock.modulator is not None
        return driven(self._clock.modulator, run, self._once(self._peak))

    def _peak(self) -> Real:
        return peak_rabi({run for name in self._protocol.shots for run in self.runs(name)})

    def _dark_time(self, dark: DarkWord) -> Real:
        return self._clock.dark_times[dark.which] * dark.share

    def _steered(self, runs: Runs, is_short: bool) -> list[Pulse]:
        closing = self._protocol.closes_with_second and any(runs[:-1])
        last = self._once(self._run, runs[-1], is_short, closing)
        earlier = [self._once(self._run, run, is_short, False) for run in runs[:-1]]
        if self._xi is not None:
            # Run by run, so that a frequency step stays out of the dark times between them.
            pairs = [self._clock.steering.applied(run, last, self._xi) for run in earlier]
            earlier, last = [pair[0] for pair in pairs], pairs[-1][1]
        if is_short and np.any(offset := self._clock.short_step_offset):
            return [run.offset(frequency_step=offset) for run in (*earlier, last)]
        return [*earlier, last]

    def _run(self, words: tuple[PulseWord, ...], is_short: bool, from_second: bool) -> Pulse:
        clock = self._clock
        pulses: list[Pulse] = []
        sources = (is_short and clock.short_pulses) or (clock.first, clock.second)
        for word in words:
            source = word.source or from_second
            pulse = sources[source]
            if word.stretch != 1:
                pulse = pulse.scaled(duration=word.stretch)
            if word.phase or word.jump is not None:
                pulse = pulse.offset(
                    phase=word.phase + (0.0 if word.jump is None else self._jumps[word.jump])
                )
            pulses.append(pulse)
        run = sum(pulses[1:], pulses[0]) if pulses else Pulse([])
        if clock.switching is None or not words:
            return run
        return clock.switching.applied(
            run, words[0].source or from_second, words[0].stretch, is_short
        )


def _warmed(
    shots: Sequence[Interrogation], modulator: Modulator, dead_time: Real
) -> list[Interrogation]:
    """Return the ``shots`` with the warmth that each meets in a cycle that repeats itself."""

    def one_cycle(warmth: Real) -> tuple[list[Interrogation], Real]:
        warmed = []
        for shot in shots:
            first, warmth = carried(modulator, warmth, shot.unlit.first)
            warmth = idled(modulator, warmth, shot.unlit.dark_time)
            second, warmth = carried(modulator, warmth, shot.unlit.second)
            warmth = idled(modulator, warmth, dead_time)
            warmed.append(replace(shot, unlit=shot.unlit._copy_with(first=first, second=second)))
        return warmed, warmth

    # A cycle takes θ to θ·exp(−period/thermal_time) plus what it gives a cold modulator.
    period = sum(shot.unlit.duration + dead_time for shot in shots)
    from_cold = one_cycle(0.0)[1]
    return one_cycle(from_cold / -np.expm1(-period / modulator.thermal_time))[0]


@lru_cache(maxsize=8)
def _started_in(atom: Atom, state: str | Shot) -> Atom:
    """Each new atom costs a Liouvillian. A matrix has no hash, so its shot stands in for it."""
    return atom.started_in(state if isinstance(state, str) else state.initial)
