"""A cycle as a flat list of intervals, which the shots and the noise both follow."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.equality import same_values
from gabrs_qutip.model.leak import Leak
from gabrs_qutip.model.modulator import idled
from gabrs_qutip.model.pulses import Pulse, Segment
from gabrs_qutip.model.slices import sliced
from gabrs_qutip.model.warming import WarmSegment
from gabrs_qutip.protocols.interrogation import Interrogation
from gabrs_qutip.running.cycle import LockedCycle


def halves(shot: Interrogation, parts: tuple[int, int]) -> tuple[Pulse, Pulse]:
    """All before the read-out, and the read-out: sliced, and with the jump and detuning in them."""
    sequence = shot.sequence
    dark = Leak().as_pulse(sequence.dark_time)
    first, second = sliced(sequence.first, parts[0]) + dark, sliced(sequence.second, parts[1])
    step = shot.detuning
    return first.offset(frequency_step=step), second.offset(
        phase=sequence.jump, frequency_step=step
    )


@dataclass(frozen=True)
class Timeline:
    """Each shot's segments, cut into each pulse's ``parts``, and then its dead time."""

    cycle: LockedCycle
    dead_time: float
    parts: tuple[int, int]

    def kinds(self, xi: float) -> list[tuple[Segment, ...]]:
        """The segments of each distinct shot."""
        pairs = (halves(shot, self.parts) for shot in self.cycle.clock.interrogations(xi))
        return [(first + second).segments for first, second in pairs]

    @cached_property
    def at_lock(self) -> list[tuple[Segment, ...]]:
        return self.kinds(self.cycle.lock[1])

    @cached_property
    def warmth_at_start(self) -> float:
        """The modulator's θ when a cycle begins that has long repeated itself at the lock."""
        modulator, read_out = self.cycle.clock.modulator, self.at_lock[-1][-1]
        if modulator is None or not isinstance(read_out, WarmSegment):
            return 0.0
        return float(idled(modulator, read_out.warmth_at(1.0), self.dead_time))

    @cached_property
    def warmth_follows_xi(self) -> bool:
        """Whether ξ changes how the modulator is driven, as the duration variant's does."""
        if not self.cycle.clock.warms:
            return False
        moved = self.kinds(self.cycle.lock[1] + float(self.cycle.clock.concomitant_scale))
        here, there = (
            [s.warming for kind in kinds for s in kind if isinstance(s, WarmSegment)]
            for kinds in (self.at_lock, moved)
        )
        return not same_values(here, there)

    def numbers(self, kinds: list[tuple[Segment, ...]]) -> Array:
        """A record for each interval, with a field for each of a segment's numbers."""
        record = np.dtype([(name, float) for name in Segment._batched])
        shots = [np.zeros(len(segments) + 1, record) for segments in kinds]
        for shot, segments in zip(shots, kinds, strict=True):
            shot[:-1] = [tuple(getattr(s, name) for name in Segment._batched) for s in segments]
            shot[-1]["duration"] = self.dead_time
        return np.concatenate([shots[kind] for kind in self.cycle.order])

    @cached_property
    def lengths(self) -> Array:
        return np.ascontiguousarray(self.numbers(self.at_lock)["duration"])

    @cached_property
    def starts(self) -> Array:
        """The first interval of each shot, and the number of intervals."""
        return np.cumsum([0, *(len(self.at_lock[kind]) + 1 for kind in self.cycle.order)])

    @property
    def shots(self) -> Array:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))
