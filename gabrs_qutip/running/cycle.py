"""One cycle of a running clock at its lock: its shots, and how each enters the error signals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines import search_engine
from gabrs_qutip.locking.single import quiet_lock
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.cycle import shots_in_order
from gabrs_qutip.protocols.interrogation import Interrogation
from gabrs_qutip.protocols.signals import groups_of
from gabrs_qutip.running.settings import RunningClock


@dataclass(frozen=True)
class LockedCycle:
    """``shots`` are the distinct ones at the lock, and ``order`` says which one each shot is.

    Where the clock remembers, no two are alike. ``lock`` is (δ, ξ), and ``slopes`` are as in
    `Lock`, with one row and column for each loop.
    """

    clock: Clock
    shots: list[Interrogation]
    order: tuple[int, ...]
    lock: tuple[float, float]
    slopes: Array

    @cached_property
    def weights(self) -> Array:
        """Each shot's weight in both error signals, which average over its repeats."""
        weights = np.array([(*shot.weights, 0.0)[:2] for shot in self.shots])
        order = list(self.order)
        return np.asarray(weights[order] / np.bincount(order)[order, None])

    @cached_property
    def groups(self) -> Array:
        """Rows of the Rabi factor, the shift factor, the weight, the added field and detuning."""
        return groups_of(self.clock.ensemble, self.shots)

    def period(self, dead_time: float) -> float:
        lengths = [float(shot.sequence.duration) + dead_time for shot in self.shots]
        return sum(lengths[kind] for kind in self.order)

    def reordered(self, order: str) -> LockedCycle:
        """Return the same shots in another order. A clock that remembers must lock again."""
        if self.clock.remembers:
            assert order == self.clock.cycle.order
            return self
        return replace(self, order=shots_in_order(order, [shot.weights for shot in self.shots]))


def build_cycle(running: RunningClock) -> LockedCycle:
    clock = running.steered_clock
    lock = quiet_lock(clock, search_engine(clock.atom))
    return cycle_at(clock, lock.point, lock.slopes, running.servo.order)


def cycle_at(clock: Clock, lock: tuple[float, float], slopes: Array, order: str) -> LockedCycle:
    shots, loops = clock.interrogations(lock[1]), len(clock.protocol.loops)
    in_turn = tuple(range(len(shots)))
    return LockedCycle(clock, shots, in_turn, lock, slopes[:loops, :loops]).reordered(order)
