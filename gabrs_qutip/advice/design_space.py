"""The settings that a design may choose, and what each choice is predicted to give."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from gabrs_qutip.advice.design_lock import WorstCases
from gabrs_qutip.advice.worst_noise import faded, flawed_cycle
from gabrs_qutip.arrays import Array
from gabrs_qutip.engines import search_engine
from gabrs_qutip.errors import NoLockError, NotApplicableError
from gabrs_qutip.protocols.adapter import signal_pair
from gabrs_qutip.protocols.cycle import parse_order
from gabrs_qutip.running.cycle import LockedCycle, build_cycle, cycle_at
from gabrs_qutip.running.dynamics import Dynamics
from gabrs_qutip.running.expansion import Expansion, expanded
from gabrs_qutip.running.fluctuations import steady_drift
from gabrs_qutip.running.linear_clock import LinearClock
from gabrs_qutip.running.scatter import Moments, Scatter
from gabrs_qutip.running.settings import RunningClock, Servo
from gabrs_qutip.solver.paths import corrected

# A point holds ln T₁, T₂'s share of the way from its floor to T₁/2, the logarithms of the two
# gains, and that of the drift gain over the square of the frequency gain.
LONG_TIME, SHORT_TIME, FREQUENCY_GAIN, CONCOMITANT_GAIN, DRIFT_GAIN = range(5)
_HIGHEST_GAIN, _LOWEST_FREQUENCY_GAIN = 0.8, 0.005
# A second loop that is slower than so many seconds would not follow a laboratory's daily changes.
SLOWEST_LOOP = 7200.0
_LOWEST_GAIN = 1e-5  # The noise's spectra end at a million cycles.
_DRIFT_SHARES = (0.02, 0.25)  # The upper one damps the second integrator critically.
# Predicted barriers against hops were up to a quarter too high in simulations.
_TRUSTED_BARRIER = 0.65
_USED_TARGET = 0.95  # Leaves room for the coarse model's error.
_DAY = 86400.0
_PHASE_FLICKER = 2.0  # The root of its logarithm, for a lag of minutes to hours.
_HOPELESS = 1e9  # So many targets stand for a lock that a flaw loses.


@dataclass(frozen=True)
class Demands:
    """The bounds on the dark times, the least seconds between hops, and the most shift bound.

    The bound is estimated in the ``cases`` of flaws.
    """

    shortest: float
    long_range: tuple[float, float]
    hop_interval: float
    target: float | None
    cases: WorstCases = field(default_factory=WorstCases)
    keeps_dark_times: bool = False


@dataclass(frozen=True)
class Trial:
    """``shift`` estimates the shift bound, at second order in the noise. Only a target needs it.
    ``lock_shift`` is its noiseless part.

    The two ``slacks``, of the hops and of the target, are negative where the demand is missed.
    """

    point: Array
    order: str
    instability: float
    shift: float
    slacks: Array
    lock_shift: float = 0.0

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
        waits = [clock.protocol.waits_for(n) and not demands.keeps_dark_times for n in (0, 1)]
        self.is_free = np.array([*waits, True, clock.has_two_loops, wanders])
        first = (_LOWEST_FREQUENCY_GAIN, _HIGHEST_GAIN)
        second = (lowest_concomitant_gain(running), _HIGHEST_GAIN)
        self.bounds = np.log([demands.long_range, (1, math.e), first, second, _DRIFT_SHARES])
        self._shots = lru_cache(64)(self._expanded)
        self._flawed = lru_cache(64)(self._with_flaws)
        self._models = lru_cache(64)(self._modelled)

    def dark_times(self, point: Array) -> tuple[float, float]:
        written, floor = self.running.clock.dark_times, self.demands.shortest
        if self.demands.keeps_dark_times:
            return float(written[0]), float(written[1])
        long = math.exp(point[LONG_TIME]) if self.is_free[LONG_TIME] else float(written[0])
        return long, floor + float(point[SHORT_TIME]) * (long / 2 - floor)

    def settings(self, point: Array, order: str) -> RunningClock:
        """With three digits, so that what is printed is what was checked."""
        (long, short), servo = self.dark_times(point), self._servo(point, order)
        if self.is_free[LONG_TIME]:
            long = float(np.clip(_rounded(long), *self.demands.long_range))
        clock = self.running.clock
        if not self.demands.keeps_dark_times:
            clock = clock.replace(dark_times=(long, max(_rounded(short), self.demands.shortest)))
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

    def _with_flaws(
        self, dark_times: tuple[float, float]
    ) -> tuple[float, list[tuple[LockedCycle, Expansion, Array]]]:
        """Return the lock's worst shift, and each noisy case's cycle, expansion and fading."""
        shots, cases, noisy = self._shots(dark_times), self.demands.cases, []
        if shots is None or self.demands.target is None:
            return 0.0, []
        for case in cases.noise:
            found = flawed_cycle(cases.response(shots[0]), self.running.servo.order, case)
            if found is None:
                return math.inf, []
            noisy.append((found[0], expanded(found[0], self.running.noise, slices=2), found[1]))
        return cases.shift(shots[0]), noisy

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

    def _modelled(self, dark_times: tuple[float, float], order: str) -> list[_Model]:
        """Return the flawless clock's model and then each noisy case's; none without a lock."""
        if (linear := self.linear(dark_times, order)) is None:
            return []
        servo, noise = self.running.servo, self.running.noise
        models = [_Model(linear, Scatter(linear, servo), np.ones(2))]
        for cycle, expansion, fading in self._flawed(dark_times)[1]:
            own = LinearClock(
                cycle.reordered(order), expansion, servo.dead_time, noise, coarse=True
            )
            models.append(_Model(own, Scatter(own, servo), fading))
        return models

    def trial(self, point: Array, order: str) -> Trial:
        dark_times, servo, target = (
            self.dark_times(point),
            self._servo(point, order),
            self.demands.target,
        )
        models = self._models(dark_times, order)
        cases = [model.moments(servo) for model in models]
        if not cases or any(math.isinf(case.excursion) for case in cases):
            return Trial(point.copy(), order, math.inf, math.inf, np.full(2, -10.0))
        nominal, of_the_lock = cases[0], self._flawed(dark_times)[0]
        from_noise = max(abs(case.rectified_bias) for case in cases)
        drifts = np.abs([case.drift_biases for case in cases]).max(axis=0)
        parts = np.append(drifts, [from_noise, nominal.rounding_bound])
        rarest = min(case.hop_exponent(_TRUSTED_BARRIER) for case in cases)
        spare = rarest - math.log(self.demands.hop_interval)
        room = 1.0
        if target is not None:
            # Rounded off, so that the search can follow a valley in which one part vanishes.
            share = min(of_the_lock / target, _HOPELESS) + np.hypot(parts / target, 0.02).sum()
            room = -math.log(share / _USED_TARGET)
        instability = math.hypot(
            math.hypot(*models[0].linear.limits) * nominal.saturation,
            max(model.unfollowed(servo) for model in models),
        )
        shift = of_the_lock + float(np.abs(parts).sum())
        slacks = np.array([math.asinh(spare / 5), room])
        return Trial(point.copy(), order, instability, shift, slacks, of_the_lock)


@dataclass(frozen=True)
class _Model:
    """A cycle's noise under any gains. Its flaws have changed each loop's slope by ``fading``."""

    linear: LinearClock
    scatter: Scatter
    fading: Array

    def moments(self, servo: Servo) -> Moments:
        return self.scatter.moments(Dynamics(self.linear.cycle.slopes, faded(servo, self.fading)))

    def unfollowed(self, servo: Servo) -> float:
        """Return what the intensity's wander adds after a day, as an Allan deviation at 1 s.

        Until the second loop has followed, the first one takes the wander for a change of δ. That
        is in no long-term limit, but a search must not get a slow loop for nothing.
        """
        linear, wander = self.linear, self.linear.noise.intensity
        if len(linear.cycle.slopes) < 2:
            return 0.0
        to_shift = abs(linear.areas["intensity"][0].sum() / linear.cycle.slopes[0, 0])
        lag = linear.period / faded(servo, self.fading).concomitant_gain
        # The lag turns flicker into phase flicker, and a random walk into white noise.
        sizes = (
            _PHASE_FLICKER * wander.flicker / math.sqrt(_DAY),
            math.sqrt(3) * wander.random_walk,
        )
        return float(to_shift * lag * math.hypot(*sizes))


def lowest_concomitant_gain(running: RunningClock) -> float:
    """Return the gain at which the second loop takes about `SLOWEST_LOOP` to follow."""
    shots = running.steered_clock.interrogations()
    mean = (
        sum(float(shot.sequence.duration) for shot in shots) / len(shots) + running.servo.dead_time
    )
    period = mean * len(parse_order(running.servo.order))
    return float(np.clip(_rounded(period / SLOWEST_LOOP), _LOWEST_GAIN, _LOWEST_FREQUENCY_GAIN))
