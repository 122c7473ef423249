"""Probe light that reaches the atoms during the dark time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gabrs_qutip.arrays import Real, checked, number
from gabrs_qutip.errors import InputError
from gabrs_qutip.model.batch import Batchable
from gabrs_qutip.model.pulses import Pulse
from gabrs_qutip.model.sequence import RamseySequence
from gabrs_qutip.shown import Shown


@dataclass(frozen=True, eq=False, kw_only=True)
class Leak(Batchable, Shown):
    """Probe light in the dark time, at the laser's frequency without the step.

    Args:
        rabi: Its Rabi frequency, in rad/s.
        light_shift: In rad/s.
        phase: In rad.
        jump_at: The fraction of the dark time after which the phase jumps. With light, that
            matters.
    """

    rabi: Real = 0.0
    light_shift: Real = 0.0
    phase: Real = 0.0
    jump_at: float = 1.0

    _batched = ("rabi", "light_shift", "phase")

    def __post_init__(self) -> None:
        self._store(
            rabi=checked("rabi", self.rabi, least=0.0),
            light_shift=checked("light_shift", self.light_shift),
            phase=checked("phase", self.phase),
            jump_at=number("jump_at", self.jump_at, least=0.0),
        )
        if self.jump_at > 1:
            raise InputError(f"jump_at must be at most 1; got {self.jump_at:g}")

    def as_pulse(self, dark_time: Real, jump: Real = 0.0) -> Pulse:
        """A ``dark_time`` as a weak segment with the ``jump``; as none if it has no length."""
        if not np.any(dark_time):
            return Pulse([])
        length = np.maximum(dark_time, np.finfo(float).tiny)
        return Pulse.shaped(
            length, rabi=self.rabi, phase=self.phase + jump, light_shift=self.light_shift
        )

    def fill(self, sequence: RamseySequence) -> RamseySequence:
        """The ``sequence`` with its dark time turned into weak segments after the first pulse.

        They stay out of the second pulse, which may be a window for counting photons.
        """
        early = self.as_pulse(self.jump_at * sequence.dark_time)
        late = self.as_pulse((1 - self.jump_at) * sequence.dark_time, sequence.jump)
        return RamseySequence(sequence.first + early + late, 0.0, sequence.second, sequence.jump)
