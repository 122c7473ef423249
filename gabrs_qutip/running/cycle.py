"""One cycle of a running clock: its shots, and how each enters the error signals."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines import search_engine
from gabrs_qutip.errors import NoLockError
from gabrs_qutip.locking.single import quiet_lock
from gabrs_qutip.model.ensemble import Ensemble
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.interrogation import Interrogation
from gabrs_qutip.protocols.order import cycle_weights, shots_in_order
from gabrs_qutip.running.settings import RunningClock, Servo


@dataclass(frozen=True)
class Cycle:
    """``shots`` are the distinct ones at the lock, and ``order`` says which one each shot is.

    ``lock`` is (δ, ξ), and ``slopes`` are as in `Lock`, with one row and column for each loop.
    """

    clock: Clock
    shots: list[Interrogation]
    order: tuple[int, ...]
    lock: tuple[float, float]
    slopes: Array

    @cached_property
    def weights(self) -> Array:
        return cycle_weights(self.order, self.shots)

    @cached_property
    def groups(self) -> Array:
        """Rows of the Rabi factor, the shift factor, the weight and the added field."""
        return (self.clock.ensemble or Ensemble()).groups_in_fields(s.sequence for s in self.shots)

    def period(self, dead_time: float) -> float:
        lengths = [float(shot.sequence.duration) + dead_time for shot in self.shots]
        return sum(lengths[kind] for kind in self.order)

    def reordered(self, order: str) -> Cycle:
        return replace(self, order=shots_in_order(order, self.shots))

    def with_memory(self, servo: Servo) -> Cycle:
        """At the lock of atoms that are kept from shot to shot."""
        from gabrs_qutip.locking.memory import lock_with_memory

        kept, loops = (
            lock_with_memory(self.clock, servo.order, dead_time=servo.dead_time),
            len(self.slopes),
        )
        shots = self.clock.interrogations(kept.y)
        return replace(self, shots=shots, lock=(kept.x, kept.y), slopes=kept.slopes[:loops, :loops])


def build_cycle(running: RunningClock) -> Cycle:
    """With fresh atoms in every shot."""
    clock = running.steered_clock
    lock = quiet_lock(clock, search_engine(clock.atom))
    return cycle_at(clock, lock.point, lock.slopes, running.servo.order)


def cycle_at(clock: Clock, lock: tuple[float, float], slopes: Array, order: str) -> Cycle:
    shots, loops = clock.interrogations(lock[1]), len(clock.protocol.loops)
    return Cycle(clock, shots, shots_in_order(order, shots), lock, slopes[:loops, :loops])


def kept_atoms_shift(running: RunningClock) -> float:
    """δ at the lock of atoms that stay, in the servo's order of shots; NaN if there is none."""
    try:
        return build_cycle(running).with_memory(running.servo).lock[0]
    except NoLockError:
        return math.nan
