"""The settings that a design may choose, and what each choice is predicted to give."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines import search_engine
from gabrs_qutip.errors import NoLockError, NotApplicableError
from gabrs_qutip.protocols.adapter import signal_pair
from gabrs_qutip.running.cycle import LockedCycle, build_cycle, cycle_at
from gabrs_qutip.running.dynamics import Dynamics
from gabrs_qutip.running.expansion import Expansion, expanded
from gabrs_qutip.running.fluctuations import steady_drift
from gabrs_qutip.running.linear_clock import LinearClock
from gabrs_qutip.running.scatter import Scatter
from gabrs_qutip.running.settings import RunningClock, Servo
from gabrs_qutip.solver.paths import corrected

# A point holds ln T₁, T₂'s share of the way from its floor to T₁/2, the logarithms of the two
# gains, and that of the drift gain over the square of the frequency gain.
LONG_TIME, SHORT_TIME, FREQUENCY_GAIN, CONCOMITANT_GAIN, DRIFT_GAIN = range(5)
GAINS = (0.02, 0.8)
_DRIFT_SHARES = (0.02, 0.25)  # The upper one damps the second integrator critically.
# Predicted barriers against hops were up to a quarter too high in simulations.
_TRUSTED_BARRIER = 0.65
_USED_TARGET = 0.95  # Leaves room for the coarse model's error.


@dataclass(frozen=True)
class Demands:
    """The bounds on the dark times, the least seconds between hops, and the most shift."""

    shortest: float
    long_range: tuple[float, float]
    hop_interval: float
    target: float | None


@dataclass(frozen=True)
class Trial:
    """``shift`` adds the sizes of its parts, since no lab can count on them to cancel.

    The two ``slacks``, of the hops and of the target, are negative where the demand is missed.
    """

    point: Array
    order: str
    instability: float
    shift: float
    slacks: Array

    @property
    def holds_lock(self) -> bool:
        return math.isfinite(self.instability) and self.slacks[0] > -0.05


def _rounded(value: float) -> Any:
    return float(f"{value:.3g}")


class DesignSpace:
    def __init__(self, running: RunningClock, demands: Demands) -> None:
        self.running, self.demands, self._known = running, demands, list[LockedCycle]()
        clock, laser = running.steered_clock, running.noise.laser
        wanders = bool(steady_drift(laser) or laser.random_walk)
        waits = clock.protocol.waits_for
        self.is_free = np.array([waits(0), waits(1), True, clock.has_two_loops, wanders])
        self.bounds = np.log([demands.long_range, (1, math.e), GAINS, GAINS, _DRIFT_SHARES])
        self._shots = lru_cache(64)(self._expanded)
        self._models = lru_cache(64)(self._modelled)

    def dark_times(self, point: Array) -> tuple[float, float]:
        written, floor = self.running.clock.dark_times, self.demands.shortest
        long = math.exp(point[LONG_TIME]) if self.is_free[LONG_TIME] else float(written[0])
        return long, floor + float(point[SHORT_TIME]) * (long / 2 - floor)

    def settings(self, point: Array, order: str) -> RunningClock:
        """With three digits, so that what is printed is what was checked."""
        (long, short), servo = self.dark_times(point), self._servo(point, order)
        if self.is_free[LONG_TIME]:
            long = float(np.clip(_rounded(long), *self.demands.long_range))
        clock = self.running.clock.replace(
            dark_times=(long, max(_rounded(short), self.demands.shortest))
        )
        gains = {name: _rounded(value) for name, value in vars(servo).items() if "gain" in name}
        return replace(self.running, clock=clock, servo=replace(servo, **gains))

    def _servo(self, point: Array, order: str) -> Servo:
        first, second, share = np.exp(point[FREQUENCY_GAIN:]).tolist()
        drift = share * first**2 if self.is_free[DRIFT_GAIN] else 0.0
        gains = {"frequency_gain": first, "concomitant_gain": second, "drift_gain": drift}
        return replace(self.running.servo, order=order, **gains)

    def _expanded(self, dark_times: tuple[float, float]) -> tuple[LockedCycle, Expansion] | None:
        running = replace(self.running, clock=self.running.clock.replace(dark_times=dark_times))
        try:
            cycle = self._beside_known(running) or build_cycle(running)
        except (NoLockError, NotApplicableError):
            return None
        self._known.append(cycle)
        return cycle, expanded(cycle, running.noise, slices=2)

    def _beside_known(self, running: RunningClock) -> LockedCycle | None:
        """Choosing a branch takes far longer than locking beside the last one."""
        if not self._known:
            return None
        clock = running.steered_clock
        nearest = min(
            self._known, key=lambda c: abs(float(c.clock.detuning_scale - clock.detuning_scale))
        )
        narrowing = clock.detuning_scale / nearest.clock.detuning_scale
        guess = np.array([[nearest.lock[0] * narrowing], [nearest.lock[1]]])
        scales = np.array([clock.detuning_scale, clock.concomitant_scale], dtype=float)
        pair = signal_pair(clock, search_engine(clock.atom))
        rest = corrected(pair, guess, scales, clock.steering.least)
        if not (0.01 < rest.pulls[2, 0] < 2 and abs(rest.pulls[0, 0]) * scales[0] > 1e-6):
            return None
        detuning, xi = rest.point[:, 0].tolist()
        return cycle_at(clock, (detuning, xi), rest.slopes[..., 0], running.servo.order)

    def linear(self, dark_times: tuple[float, float], order: str) -> LinearClock | None:
        if (shots := self._shots(dark_times)) is None:
            return None
        dead_time, noise = self.running.servo.dead_time, self.running.noise
        return LinearClock(shots[0].reordered(order), shots[1], dead_time, noise, coarse=True)

    def _modelled(
        self, dark_times: tuple[float, float], order: str
    ) -> tuple[LinearClock, Scatter] | None:
        linear = self.linear(dark_times, order)
        return None if linear is None else (linear, Scatter(linear, self.running.servo))

    def trial(self, point: Array, order: str) -> Trial:
        hopeless = Trial(point.copy(), order, math.inf, math.inf, np.full(2, -10.0))
        if (models := self._models(self.dark_times(point), order)) is None:
            return hopeless
        linear, scatter = models
        dynamics, target = (
            Dynamics(linear.cycle.slopes, self._servo(point, order)),
            self.demands.target,
        )
        if dynamics.growth >= 1:
            return hopeless
        moments = scatter.moments(dynamics)
        parts = np.append(moments.drift_biases, [moments.rectified_bias, moments.rounding_bound])
        spare = moments.hop_exponent(_TRUSTED_BARRIER) - math.log(self.demands.hop_interval)
        # Rounded off, so that the search can follow a valley in which one part vanishes.
        room = (
            1.0
            if target is None
            else -math.log(np.hypot(parts / target, 0.02).sum() / _USED_TARGET)
        )
        instability = math.hypot(*linear.limits) * moments.saturation
        slacks = np.array([math.asinh(spare / 5), room])
        return Trial(point.copy(), order, instability, float(np.abs(parts).sum()), slacks)
