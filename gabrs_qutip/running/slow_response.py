"""How slow changes of the laser and of the intensity reach the shift."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.protocols.interrogation import Interrogation
from gabrs_qutip.protocols.signals import measured
from gabrs_qutip.running.cycle import LockedCycle
from gabrs_qutip.running.dynamics import Dynamics
from gabrs_qutip.running.fluctuations import Course, power_laws
from gabrs_qutip.running.settings import Fluctuation, RunningClock

_NUDGE = 1e-6
_UNFELT = 1e-6  # An error signal's answer to intensity, below which it is rounding.
_BALANCED = 1e-4  # The loops' shares of the shift cancel to this, as far as their slopes tell.


@dataclass(frozen=True)
class SlowResponse:
    """Shifts are in Hz."""

    running: RunningClock
    cycle: LockedCycle

    @cached_property
    def intensity_gain(self) -> float:
        """The shift per lasting fractional change of intensity; 0 for balanced loops."""
        shares = -np.linalg.inv(self.cycle.slopes)[0] * self._errors_per_intensity / (2 * np.pi)
        return float(shares.sum()) if abs(shares.sum()) > _BALANCED * np.abs(shares).sum() else 0.0

    def residue(self, frequencies: Array) -> Array:
        """The shift's spectrum from the power laws that the loops reject, the slower the better."""
        servo, noise, slopes = self.running.servo, self.running.noise, self.cycle.slopes
        turns = frequencies * self.cycle.period(servo.dead_time)
        answers = Dynamics(slopes, servo).response(turns)[:, 0]
        passed = [(noise.laser, 1 + answers @ slopes[:, 0])]
        if not self.intensity_gain:
            passed.append((noise.intensity, answers @ self._errors_per_intensity))
        density = sum(_density(model, frequencies) * np.abs(share) ** 2 for model, share in passed)
        return np.asarray(density * (turns < 0.5) / (2 * np.pi) ** 2)

    @cached_property
    def _errors_per_intensity(self) -> Array:
        """Left at zero where the intensity has no slow part."""
        cycle, model, loops = self.cycle, self.running.noise.intensity, len(self.cycle.slopes)
        if not (model.flicker or model.random_walk) and Course(model).is_flat:
            return np.zeros(loops)
        factors = 1 + np.array([_NUDGE, -_NUDGE])
        shots = [_at_intensity(shot, factors) for shot in cycle.shots]
        if (kept := shots[0].kept) is not None:
            kept = replace(kept, shots=tuple(shots))
            shots = [replace(shot, kept=kept) for shot in shots]
        clock = cycle.clock
        signals = measured(shots, clock.ensemble, cycle.lock[0], clock.atom.fastest_engine)
        answers = [(brighter - dimmer) / (2 * _NUDGE) for brighter, dimmer in signals]
        errors = np.take(answers, cycle.order) @ cycle.weights[:, :loops]
        return np.asarray(errors * (np.abs(errors).max() > _UNFELT))


def _at_intensity(shot: Interrogation, factors: Array) -> Interrogation:
    """Return the shot with all its light, a leak's too, at those ``factors`` of its intensity."""
    sequence = shot.sequence
    first, second = (pulse.at_intensity(factors) for pulse in (sequence.first, sequence.second))
    return replace(shot, unlit=replace(sequence, first=first, second=second), leak=None)


def _density(model: Fluctuation, frequencies: Array) -> Array:
    return np.asarray(sum(level / frequencies**n for n, level in enumerate(power_laws(model))))
