"""A running clock's stability, dynamics and mean shift, without simulating."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from gabrs_qutip.arrays import number, of_type
from gabrs_qutip.equality import ComparedByValue
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.overwritten import warn_of_overwritten
from gabrs_qutip.running.covariance import spreads_of
from gabrs_qutip.running.cycle import LockedCycle, build_cycle
from gabrs_qutip.running.dynamics import Dynamics
from gabrs_qutip.running.expansion import expanded
from gabrs_qutip.running.fluctuations import warn_of_continued_records
from gabrs_qutip.running.linear_clock import LinearClock
from gabrs_qutip.running.rectification import SMALL, Spread, mean_lock
from gabrs_qutip.running.scatter import Scatter
from gabrs_qutip.running.settings import RunningClock
from gabrs_qutip.shown import Drawn


@dataclass(frozen=True, eq=False)
class Prediction(ComparedByValue, Drawn):
    """A running clock's noise and mean shift. Its ``plot`` draws the Allan deviation.

    The three limits are Allan deviations of δ at one second, in rad/s. They fall as 1/√τ beyond the
    loops' time constants.

    Attributes:
        period: Of one cycle, in seconds.
        projection_limit: From counting the atoms, with the detection noise.
        dick_limit: From laser noise that the cycle folds down to low frequencies.
        intensity_limit: The same for the probe's intensity.
        saturation: The factor on them from phase errors that leave the fringe's straight part.
        time_constants: Of the loops, in seconds, slowest first.
        gain_ranges: Each gain's stable interval.
        excursion: The rms phase error in a long shot, in rad.
        concomitant_excursion: The same for ξ.
        drift_bias: The steady shift that the drifts leave, in rad/s.
        rectified_bias: The shift that a lopsided error signal makes of noise, in rad/s.
        rounding_bound: The most that the frequency actuator's steps add to it, in rad/s.
        hop_interval: The mean time between fringe hops, in seconds.
    """

    period: float
    projection_limit: float
    dick_limit: float
    intensity_limit: float
    time_constants: list[float]
    gain_ranges: dict[str, tuple[float, float]]
    excursion: float
    concomitant_excursion: float
    drift_bias: float
    _allan: Callable[[float], float] = field(repr=False, compare=False)
    rectified_bias: float = 0.0
    hop_interval: float = math.inf
    saturation: float = 1.0
    rounding_bound: float = 0.0
    _transition: float | None = field(default=None, repr=False, compare=False)
    _spreads: list[Spread] = field(default_factory=list, repr=False, compare=False)
    _drift_sizes: float = field(default=0.0, repr=False, compare=False)

    _brief = ("instability", "servo_shift", "period", "hop_interval")

    @property
    def servo_shift(self) -> float:
        """The running clock's mean shift from its noiseless lock."""
        return self.drift_bias + self.rectified_bias

    @property
    def instability(self) -> float:
        """The three limits in quadrature, times the saturation."""
        limits = (self.projection_limit, self.dick_limit, self.intensity_limit)
        return math.hypot(*limits) * self.saturation

    def allan_deviation(self, tau: float) -> float:
        """At ``tau`` seconds beyond the time constants, in rad/s.

        It adds to the limits what the servos have not yet removed of the laser's and the probe's
        wander, which matters for flicker noise up to hundreds of time constants.
        """
        return self._allan(number("tau", tau, least=self.period))


def predict(running: RunningClock) -> Prediction:
    """Work out a running clock's noise and mean shift, without running it.

    Args:
        running: The clock, its servo and its noise.

    Returns:
        The limits to its Allan deviation, its shifts and the time between fringe hops.
    """
    cycle = build_cycle(of_type("running", running, RunningClock))
    warn_of_assumptions(running, cycle)
    return predicted(running, cycle)


def warn_of_assumptions(running: RunningClock, cycle: LockedCycle) -> None:
    warn_of_overwritten(cycle.clock)
    warn_of_continued_records(running.noise, cycle.period(running.servo.dead_time))


def predicted(running: RunningClock, cycle: LockedCycle) -> Prediction:
    """As `predict`, without its warnings."""
    servo, noise = running.servo, running.noise
    linear = LinearClock(cycle, expanded(cycle, noise), servo.dead_time, noise)
    dynamics = Dynamics(cycle.slopes, servo)
    scatter = Scatter(linear, servo)
    moments = scatter.moments(dynamics)
    spreads, rectified = [], moments.rectified_bias
    if dynamics.growth < 1:
        spreads = spreads_of(linear, scatter.open_loop, dynamics)
    if _needs_higher_orders(cycle.clock, spreads):
        found = _beyond_second_order(linear, dynamics, scatter)
        # Noise that washes the fringe out leaves no mean lock, and the hops say so.
        rectified += found if math.isfinite(found) else 0.0
    gains = ["frequency_gain", "drift_gain", "concomitant_gain"][: 1 + len(cycle.slopes)]
    return Prediction(
        linear.period,
        *linear.limits,
        [cycles * linear.period for cycles in dynamics.time_constants],
        {gain: dynamics.stable_range(gain) for gain in gains},
        moments.excursion,
        moments.concomitant_excursion,
        float(moments.drift_biases.sum()),
        partial(linear.allan_deviation, dynamics, moments.saturation),
        rectified,
        math.exp(moments.hop_exponent()) if moments.hop_exponent() < 700 else math.inf,
        moments.saturation,
        moments.rounding_bound,
        running.clock.transition,
        spreads,
        float(np.abs(moments.drift_biases).sum()),
    )


def _needs_higher_orders(clock: Clock, spreads: list[Spread]) -> bool:
    # Kept atoms carry a disturbance into later shots, which the average over one shot leaves out.
    is_possible = clock.steering.takes_arrays and not clock.cycle.keep_atoms
    return is_possible and any(spread.sizes.max() > SMALL for spread in spreads)


def _beyond_second_order(linear: LinearClock, dynamics: Dynamics, scatter: Scatter) -> float:
    """Return what the higher orders of the noise add to the shift, in rad/s."""
    cycle, servo = linear.cycle, dynamics.servo
    second_order, scatters = scatter.moments(dynamics).rectified_bias, [scatter]
    if cycle.clock.has_two_loops and linear.is_coloured("intensity"):
        # What the second loop follows is a change of the intensity, and belongs with the
        # uncertainties. The rest of its wander may add to the shift, but how far it cancels the
        # shift depends on the length of the run. So the worse of with and without it counts.
        scatters = [Scatter(linear, servo, turns) for turns in (servo.concomitant_gain, math.inf)]

    def added(own: Scatter) -> float:
        spreads = spreads_of(linear, own.open_loop, dynamics)
        in_all = mean_lock(cycle.clock, servo.order, cycle.lock, spreads) - cycle.lock[0]
        return in_all - own.moments(dynamics).rectified_bias

    return max(map(added, scatters), key=lambda shift: abs(second_order + shift))
