"""A protocol's shots as sequences of one clock's pulses, and their signals on its atoms."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np

from gabrs_qutip.arrays import Array, Real, checked
from gabrs_qutip.engines import Engine, get_engine
from gabrs_qutip.model.atoms.base import Atom
from gabrs_qutip.model.batch import batch_shape
from gabrs_qutip.model.ensemble import Ensemble
from gabrs_qutip.model.leak import Leak
from gabrs_qutip.model.pulses import Pulse
from gabrs_qutip.model.sequence import RamseySequence
from gabrs_qutip.protocols.notation import DarkWord, PulseWord
from gabrs_qutip.protocols.protocol import Shot

if TYPE_CHECKING:
    from gabrs_qutip.protocols.clock import Clock

T = TypeVar("T")
Runs = tuple[tuple[PulseWord, ...], ...]
_POINTS_AT_ONCE = 2**15
IDEAL_JUMPS = (math.pi / 2, -math.pi / 2)


@dataclass(frozen=True, eq=False)
class Interrogation:
    """One shot on one clock. ``detuning`` adds to δ, and ``weights`` are those in each loop.

    All that comes before the last dark time is the first pulse of the ``unlit`` sequence, in
    whose own dark time the ``leak`` is still missing.
    """

    unlit: RamseySequence
    leak: Leak | None
    atom: Atom
    detuning: Real = 0.0
    weights: tuple[Real, ...] = ()

    @property
    def sequence(self) -> RamseySequence:
        return self.unlit if self.leak is None else self.leak.fill(self.unlit)

    def with_jump(self, jump: Real) -> Interrogation:
        return replace(self, unlit=self.unlit._copy_with(jump=jump))

    def a_quarter_on(self) -> Interrogation:
        """The shot a quarter of a fringe further: by its jump, or without one by its detuning."""
        if self.unlit.first.segments:
            return self.with_jump(self.unlit.jump + math.pi / 2)
        return replace(self, detuning=self.detuning + math.pi / 2 / self.unlit.duration)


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

    def interrogation(self, name: str) -> Interrogation:
        clock, shot = self._clock, self._protocol.shots[name]
        (first, *between, second), layout = self.runs(name), shot.layout
        for dark, run in zip(layout.darks, between, strict=False):
            first += (clock.leak or Leak()).as_pulse(self._dark_time(dark)) + run
        jump = 0.0 if layout.jump is None else self._jumps[layout.jump]
        xi = 0.0 if self._xi is None else self._xi
        state = shot.initial if isinstance(shot.initial, str) else shot
        detuning = shot.detuning(clock, xi) if callable(shot.detuning) else shot.detuning
        weights = (loop.get(name, 0.0) for loop in self._protocol.loops)
        return Interrogation(
            RamseySequence(first, self._once(self._dark_time, layout.darks[-1]), second, jump),
            clock.leak,
            clock.atom if shot.initial is None else _started_in(clock.atom, state),
            checked(f"the detuning of shot {name}", detuning),
            tuple(
                checked(f"the weight of shot {name}", weight(clock)) if callable(weight) else weight
                for weight in weights
            ),
        )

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
        if clock.modulator is None or not words:
            return run
        return clock.modulator.applied(
            run, words[0].source or from_second, words[0].stretch, is_short
        )


@lru_cache(maxsize=8)
def _started_in(atom: Atom, state: str | Shot) -> Atom:
    """Each new atom costs a Liouvillian. A matrix has no hash, so its shot stands in for it."""
    return atom.started_in(state if isinstance(state, str) else state.initial)


def measured(
    shots: Iterable[Interrogation], ensemble: Ensemble | None, detuning: Real, engine: str | Engine
) -> list[Array]:
    """Each shot's signal. Those with the same atom and detuning share their work."""
    groups: dict[tuple[int, object], dict[int, Interrogation]] = {}
    for n, shot in enumerate(shots):
        offset = shot.detuning if type(shot.detuning) is float else id(shot.detuning)
        groups.setdefault((id(shot.atom), offset), {})[n] = shot
    signals: dict[int, Array] = {}
    for group in groups.values():
        any_one, sequences = next(iter(group.values())), [s.sequence for s in group.values()]
        values = mean_signals(
            any_one.atom, ensemble, sequences, detuning + any_one.detuning, engine
        )
        signals.update(zip(group, values, strict=True))
    return [signals[n] for n in range(len(signals))]


def mean_signals(
    atom: Atom,
    ensemble: Ensemble | None,
    sequences: Sequence[RamseySequence],
    detuning: Real,
    engine: str | Engine,
) -> Array:
    """Each sequence's signal, averaged over any ensemble, with shape (sequences, *batch)."""
    if ensemble is None:
        return get_engine(engine).signals(atom, sequences, detuning)
    counted, left = atom.counted_and_left()
    if left is not None:
        # A detector divides the totals, not each atom's signal.
        totals = [
            mean_signals(part, ensemble, sequences, detuning, engine) for part in (counted, left)
        ]
        return np.asarray(totals[0] / totals[1])
    pulses = {pulse for sequence in sequences for pulse in (sequence.first, sequence.second)}
    total: Real = 0.0
    groups, shape = ensemble.groups_in_fields(sequences), batch_shape(atom, sequences, detuning)
    # A small batch takes many groups at once, along an axis in front of its own.
    at_once = max(_POINTS_AT_ONCE // math.prod(shape), 1)
    for start in range(0, len(groups), at_once):
        some = groups[start : start + at_once].T
        rabi, shift, weights, fields = some.reshape(4, -1, *[1] * len(shape))
        own = atom.in_added_field(fields) if ensemble.has_fields else atom
        seen = {pulse: pulse.scaled(rabi=rabi, light_shift=shift) for pulse in pulses}
        scaled = [s._copy_with(first=seen[s.first], second=seen[s.second]) for s in sequences]
        total = total + (weights * get_engine(engine).signals(own, scaled, detuning)).sum(axis=1)
    return np.asarray(total)
