"""How a lock moves when a flaw is added, by following the lock itself."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gabrs_qutip.advice.flaws import Flaw, as_built
from gabrs_qutip.arrays import Array
from gabrs_qutip.engines import search_engine
from gabrs_qutip.locking.one_loop import nearest_zero
from gabrs_qutip.locking.single import Lock
from gabrs_qutip.protocols.adapter import signal_pair
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.solver.newton import Status, newton

_NUDGE = 1e-4
# In units of a flaw's natural size. The top stays clear of a pulse or a dark time of no length.
_LADDER = 0.5 * 10 ** np.linspace(-10, 0, 21)


@dataclass(frozen=True)
class Response:
    """A clock as built, with its lock (δ, ξ) and that lock's resolution."""

    clock: Clock
    detuning: float
    concomitant: float
    resolution: float

    @classmethod
    def of(cls, lock: Lock) -> Response:
        return cls(as_built(lock.clock), *lock.point, lock.resolution)

    def shifts(self, flaw: Flaw, amounts: Array, engine: str | None = None) -> Array:
        """Rows δ and ξ at each amount; NaN where the lock is lost."""
        clock = flaw.apply(self.clock, amounts)
        ones = np.ones(amounts.size)
        scales = np.outer([self.clock.detuning_scale, self.clock.concomitant_scale], ones)
        if not clock.has_two_loops:
            zeros = nearest_zero(clock, scales[0], centre=self.detuning, steps=10, engine=engine)
            return np.array([zeros, ones * np.nan])
        start = np.outer([self.detuning, self.concomitant], ones)
        pair = signal_pair(clock, engine or search_engine(clock.atom))
        roots = newton(pair, start, scales, least_y=clock.steering.least)
        return np.where(roots.status == Status.LOCKED, roots.point, np.nan)

    def sensitivities(self, flaw: Flaw) -> tuple[Array, float]:
        """The derivatives of `shifts`, and the step that they were taken over."""
        step = _NUDGE * flaw.natural_size(self.clock)
        # Both stencils are exact to fourth order.
        places, weights = (
            ([-2, -1, 1, 2], [1, -8, 8, -1]) if flaw.signed else (range(5), [-25, 48, -36, 16, -3])
        )
        return self.shifts(flaw, step * np.array(places)) @ weights / (12 * step), step

    def largest_change(self, flaw: Flaw, sizes: Array) -> Array:
        """The larger change of δ at plus and minus each size; infinite where the lock is lost."""
        amounts = np.outer([1, -1] if flaw.signed else [1], sizes).ravel()
        moved = self.shifts(flaw, amounts)[0] - self.detuning
        return np.asarray(
            np.where(np.isnan(moved), np.inf, np.abs(moved)).reshape(-1, sizes.size).max(axis=0)
        )

    def tolerance(self, flaw: Flaw, target: float) -> tuple[float, bool]:
        """The largest size within ``target``, or infinity, and whether a lost lock is the limit."""
        sizes = _LADDER * flaw.natural_size(self.clock)
        changes = self.largest_change(flaw, sizes)
        if not (changes > target).any():
            return np.inf, False
        first = int(np.argmax(changes > target))
        if first == 0:
            # Below the ladder the response is linear, unless the target is broken without the flaw.
            linear = changes[1] > 2 * changes[0]
            return float(sizes[0] * target / changes[0]) if linear else 0.0, bool(
                np.isinf(changes[0])
            )
        for _ in range(3):
            sizes = np.geomspace(sizes[first - 1], sizes[first], 6)
            changes = self.largest_change(flaw, sizes)
            first = int(np.argmax(changes[1:] > target)) + 1 if (changes[1:] > target).any() else 5
        bracket = slice(first - 1, first + 1)
        return float(np.interp(target, changes[bracket], sizes[bracket])), bool(
            np.isinf(changes[first])
        )
