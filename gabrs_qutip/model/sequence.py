"""One interrogation of the atom."""

from __future__ import annotations

from dataclasses import dataclass

from gabrs_qutip.arrays import Real, checked
from gabrs_qutip.model.batch import Batchable
from gabrs_qutip.model.pulses import Pulse, as_pulse
from gabrs_qutip.shown import Drawn


@dataclass(frozen=True, eq=False)
class RamseySequence(Batchable, Drawn):
    """One shot: a pulse, a dark time and a pulse. Numbers may be arrays that broadcast.

    Args:
        first: The first pulse.
        dark_time: In seconds.
        second: The second pulse. ``Pulse([])`` leaves the first on its own.
        jump: In rad. It adds to the phase for all of the second pulse.
    """

    first: Pulse
    dark_time: Real
    second: Pulse
    jump: Real = 0.0

    _batched = ("first", "dark_time", "second", "jump")

    def __post_init__(self) -> None:
        self._store(
            first=as_pulse("first", self.first),
            dark_time=checked("dark_time", self.dark_time, least=0.0),
            second=as_pulse("second", self.second),
            jump=checked("jump", self.jump),
        )

    @property
    def duration(self) -> Real:
        """From the start of the first pulse to the end of the second, in seconds."""
        return self.first.duration + self.dark_time + self.second.duration
