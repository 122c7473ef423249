"""Check the predicted rate of fringe hops, with the noise raised until they can be counted."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from gabrs_qutip.running.cycle import LockedCycle
from gabrs_qutip.running.dynamics import Dynamics
from gabrs_qutip.running.expansion import expanded
from gabrs_qutip.running.linear_clock import LinearClock
from gabrs_qutip.running.lock_watch import fringes_away
from gabrs_qutip.running.runner import Runner
from gabrs_qutip.running.scatter import Scatter
from gabrs_qutip.running.settings import Fluctuation, RunningClock

_CYCLES_APART = 2000
_CYCLES_AT_ONCE = 250
_MOST_HOPS = 30
_SLIPPED = 0.5  # Of the way to the next lock, as for a run that has lost its own.
_MOST_EXCESS = 10


@dataclass(frozen=True)
class HopTrial:
    """Fringe hops in a run with more noise, as a check on their predicted rate.

    Attributes:
        noise_factor: On all of the noise.
        counted: The hops in the run.
        expected: The number predicted for it.
    """

    noise_factor: float
    counted: int
    expected: float

    @property
    def agrees(self) -> bool:
        """Whether the hops were at most ten times as frequent, which a design allows for."""
        return self.counted <= _MOST_EXCESS * self.expected + 2


def hop_trial(running: RunningClock, cycle: LockedCycle, duration: float) -> HopTrial:
    """The clock is put back on its lock after each hop, since one slip can bring on many."""
    servo, period = running.servo, cycle.period(running.servo.dead_time)
    counting = np.mean([shot.variance for shot in expanded(cycle, running.noise, 2).shots])

    def louder(factor: float) -> RunningClock:
        noise = running.noise
        # One atom cannot be made noisier, so the detector makes up for it.
        added = max(factor**2 - 1, 0) * counting * noise.fidelity**2
        noise = replace(
            noise,
            detection_noise=math.sqrt(noise.detection_noise**2 + added),
            laser=_scaled(noise.laser, factor),
            intensity=_scaled(noise.intensity, factor),
        )
        return replace(running, noise=noise)

    def log_cycles_apart(factor: float) -> float:
        noise = louder(factor).noise
        linear = LinearClock(cycle, expanded(cycle, noise, 2), servo.dead_time, noise, coarse=True)
        moments = Scatter(linear, servo).moments(Dynamics(cycle.slopes, servo))
        return moments.hop_exponent() - math.log(period)

    def excess(factor: float) -> float:
        return math.asinh(log_cycles_apart(factor) - math.log(_CYCLES_APART))

    factor = 1.0
    if excess(1) > 0 > excess(10):
        factor = brentq(excess, 1, 10, xtol=0.01)
    runner = Runner(louder(factor), cycle, duration, cycle.clock.atom.fastest_engine)
    hops = held = 0
    for _ in range(int(duration / period / _CYCLES_AT_ONCE)):
        values = runner.take(_CYCLES_AT_ONCE)
        slipped = np.flatnonzero(
            np.abs(fringes_away(cycle, values)).max(axis=0, initial=0) > _SLIPPED
        )
        held += int(slipped[0]) if slipped.size else values.shape[1]
        hops += bool(slipped.size)
        if hops == _MOST_HOPS or values.shape[1] < _CYCLES_AT_ONCE:
            break
        if slipped.size:
            runner.move(*(cycle.lock - values[:2, -1]))
    return HopTrial(factor, hops, held * math.exp(-log_cycles_apart(factor)))


def _scaled(model: Fluctuation, factor: float) -> Fluctuation:
    sizes = {
        name: factor * getattr(model, name)
        for name in ("white", "flicker", "random_walk", "shot_to_shot")
    }
    record = model.record and (model.record[0], factor * model.record[1])
    return replace(model, record=record, **sizes)
