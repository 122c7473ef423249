"""Choose the dark times, the ratio of shots and the gains for a given noise."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gabrs_qutip.arrays import number, of_type
from gabrs_qutip.equality import ComparedByValue
from gabrs_qutip.errors import InputError, NoLockError, NotApplicableError
from gabrs_qutip.progress import progress_meter
from gabrs_qutip.protocols.catalogue import PLAIN_RAMSEY
from gabrs_qutip.protocols.order import order_for_ratio
from gabrs_qutip.running.cycle import Cycle, build_cycle
from gabrs_qutip.running.dynamics import Dynamics
from gabrs_qutip.running.fluctuations import steady_drift
from gabrs_qutip.running.prediction import (
    LinearClock,
    Prediction,
    shot_responses,
    warn_of_kept_atoms,
)
from gabrs_qutip.running.settings import RunningClock, Servo
from gabrs_qutip.running.simulation import run

# A hop needs π, which is then ten standard deviations away.
LARGEST_EXCURSION = 0.3
_RATIOS = ((4, 1), (2, 1), (1, 1), (1, 2), (1, 3), (1, 5))
_SHORT_SHARES = (0.0, 0.1, 0.3)
_GAINS = (0.8, 0.5, 0.3, 0.15, 0.06, 0.02)
_GRID = 13
_HOPELESS = 1.5  # No other T₂ or ratio wins back this factor in the phase error.
_AVERAGED_TIME_CONSTANTS = 50
_AVERAGES = 400
_MOST_SHOTS = 4_000_000


@dataclass(frozen=True, eq=False)
class Design(ComparedByValue):
    """The recommended clock and its prediction, beside plain Ramsey tuned in the same way.

    ``simulated`` is a run's Allan deviation in rad/s at ``simulated_at`` seconds, with the ends
    of its 68 % interval. ``limited_by`` says what stops T₁.
    """

    running: RunningClock
    ratio: tuple[int, int]
    prediction: Prediction
    ramsey: RunningClock | None
    ramsey_prediction: Prediction | None
    limited_by: str
    simulated: tuple[float, float, float]
    simulated_at: float
    held_lock: bool

    @property
    def stability_lost(self) -> float:
        """The factor by which the Allan deviation exceeds plain Ramsey's."""
        ramsey = self.ramsey_prediction
        return math.nan if ramsey is None else self.prediction.instability / ramsey.instability

    @property
    def predicted(self) -> float:
        """The predicted Allan deviation at ``simulated_at``."""
        return (
            math.nan
            if math.isnan(self.simulated_at)
            else self.prediction.allan_deviation(self.simulated_at)
        )

    @property
    def confirmed(self) -> bool:
        """Whether the run held its lock, and is within 10 % plus its interval of the prediction."""
        deviation, low, high = self.simulated
        return self.held_lock and abs(deviation - self.predicted) < 0.1 * deviation + high - low


@dataclass(frozen=True)
class _Option:
    running: RunningClock
    ratio: tuple[int, int]
    linear: LinearClock

    @property
    def instability(self) -> float:
        return math.hypot(*self.linear.limits)


def design(
    running: RunningClock,
    *,
    shortest_dark_time: float | None = None,
    longest_dark_time: float | None = None,
    progress: bool = False,
) -> Design:
    """Minimise the long-term Allan deviation, with the rms phase error kept below 0.3 rad.

    The dark times stay within the bounds, by default a tenth of the first pulse and 30 times T₁ as
    written. The gains are the fastest that keep the phase error within that limit.
    """
    clock = of_type("running", running, RunningClock).clock
    warn_of_kept_atoms(running)
    if running.steered_clock.protocol.waits_for(1) > running.steered_clock.protocol.waits_for(0):
        raise NotApplicableError("design chooses T₂ as a share of T₁; write a lone dark time as T1")
    running.steered_clock.interrogations()  # Says why, if the protocol does not suit the atom.
    shortest = clock.first.duration / 10 if shortest_dark_time is None else shortest_dark_time
    longest = (
        30 * max(map(float, clock.dark_times)) if longest_dark_time is None else longest_dark_time
    )
    shortest, longest = (
        number("shortest_dark_time", shortest, least=0.0),
        number("longest_dark_time", longest),
    )
    if not longest > 2 * shortest:
        raise InputError(
            f"longest_dark_time must exceed twice the shortest, {shortest:g} s; got {longest:g} s"
        )
    bounds = (max(2 * shortest, min(float(clock.first.duration), longest) / 2), longest)

    with progress_meter("Design", 2 * (_GRID + 6) + 1, shown=progress) as advance:
        best, limited_by = _search(running, bounds, shortest, advance)
        if best is None:
            raise NoLockError(
                f"No dark time from {bounds[0]:.3g} s to {longest:.3g} s locks with an rms phase "
                f"error below {LARGEST_EXCURSION} rad. Lower the noise, the pulses' length or the "
                "dead time."
            )
        if not best.instability:
            raise InputError("design needs noise to work against; give at least a number of atoms")
        # A pumping pulse is no read-out, so such a clock keeps its two pulses.
        rival_protocol = PLAIN_RAMSEY if clock.atom.is_pumped else "ramsey"
        plain = replace(running, servo=replace(running.servo, protocol=rival_protocol))
        ramsey, _ = _search(plain, bounds, shortest, advance)
        prediction = best.linear.predict(best.running.servo)
        confirmation = _confirm(best.running, best.linear.cycle, prediction)
    rival = (
        (None, None)
        if ramsey is None
        else (ramsey.running, ramsey.linear.predict(ramsey.running.servo))
    )
    return Design(
        best.running, best.ratio, prediction, rival[0], rival[1], limited_by, *confirmation
    )


def _search(
    running: RunningClock,
    bounds: tuple[float, float],
    shortest: float,
    advance: Callable[[int], None],
) -> tuple[_Option | None, str]:
    tried: dict[float, _Option | None] = {}

    def best_of(times: list[float]) -> float:
        for long in times:
            # Past a dark time that is too long for the noise, longer ones are too.
            known = [time for time, option in tried.items() if option is not None]
            too_long = known and any(tried[t] is None and max(known) < t < long for t in tried)
            tried[long] = None if too_long else _best_option(running, long, shortest)
            advance(1)
        return min(tried, key=lambda long: getattr(tried[long], "instability", math.inf))

    if not running.steered_clock.protocol.waits_for(0):
        return _best_option(
            running, float(running.clock.dark_times[0]), shortest
        ), "the file: no shot has it"
    grid = np.geomspace(*bounds, _GRID)
    long, factor = best_of(grid.tolist()), float(grid[1] / grid[0])
    for _ in range(3):
        factor = math.sqrt(factor)
        long = best_of([t for t in (long / factor, long * factor) if bounds[0] < t < bounds[1]])
    longer = [tried[time] for time in sorted(tried) if time > long]
    if not longer:
        return tried[long], "the longest dark time allowed"
    return tried[long], "the phase error" if longer[0] is None else "the optimum of the noise"


def _best_option(running: RunningClock, long: float, shortest: float) -> _Option | None:
    options = sorted(_options(running, long, shortest), key=lambda option: option.instability)
    for option in options:
        servo, excursion = _fastest_gains(option)
        if excursion <= LARGEST_EXCURSION:
            return replace(option, running=replace(option.running, servo=servo))
        if _HOPELESS * LARGEST_EXCURSION < excursion < math.inf:
            break
    return None


def _options(running: RunningClock, long: float, shortest: float) -> Iterator[_Option]:
    servo, protocol = running.servo, running.steered_clock.protocol
    shares = _SHORT_SHARES if protocol.waits_for(1) else _SHORT_SHARES[:1]
    for short in {max(shortest, share * long) for share in shares}:
        clock = running.clock.replace(dark_times=(long, short))
        try:
            cycle = build_cycle(replace(running, clock=clock))
        except (NoLockError, NotApplicableError):
            continue
        responses = shot_responses(cycle, running.noise)
        for ratio in _RATIOS if cycle.clock.has_two_loops else [(1, 1)]:
            order = order_for_ratio(*ratio)
            linear = LinearClock(cycle.reordered(order), responses, servo.dead_time, running.noise)
            yield _Option(
                replace(running, clock=clock, servo=replace(servo, order=order)), ratio, linear
            )


def _fastest_gains(option: _Option) -> tuple[Servo, float]:
    """The fastest gains within the limit and their phase error, or else the smallest error."""
    cycle, servo = option.linear.cycle, option.running.servo
    drifts = bool(steady_drift(option.running.noise.laser))
    servos: list[Servo] = [
        # A tenth of the gain squared keeps the drift integrator well damped.
        replace(servo, frequency_gain=one, concomitant_gain=other, drift_gain=drifts * one**2 / 10)
        for one in _GAINS
        for other in (_GAINS if cycle.clock.has_two_loops else [one])
    ]
    least = math.inf
    for trial in sorted(servos, key=lambda s: Dynamics(cycle.slopes, s).growth):
        least = min(least, max(option.linear.excursions(trial)))
        if least <= LARGEST_EXCURSION:
            return trial, least
    return servo, least


def _confirm(
    running: RunningClock, cycle: Cycle, prediction: Prediction
) -> tuple[tuple[float, float, float], float, bool]:
    wanted = _AVERAGED_TIME_CONSTANTS * max(prediction.time_constants[0], prediction.period)
    spans = [_AVERAGES * wanted, _MOST_SHOTS / len(cycle.order) * prediction.period]
    noise = running.noise
    spans += [model.record[0][-1] for model in (noise.laser, noise.intensity) if model.record]
    # Steps and starting offsets are transients, and an endless intensity drift ends the pulses.
    noise = replace(
        noise,
        laser=replace(noise.laser, steps=()),
        intensity=replace(noise.intensity, steps=(), drift=0.0),
    )
    servo = replace(running.servo, initial_detuning=0.0, initial_concomitant=0.0)
    result = run(
        replace(running, servo=servo, noise=noise, duration=min(spans)),
        cycle,
        cycle.clock.atom.fastest_engine,
    )
    if not result.sizes["tau"]:
        return (math.nan,) * 3, math.nan, bool(result["held_lock"])
    at = result.sel(tau=wanted, method="nearest")
    tau = float(at["tau"])
    deviation, low, high = (
        math.tau * float(at[f"allan_{name}_hz"]) for name in ("deviation", "low", "high")
    )
    return (deviation, low, high), tau, bool(result["held_lock"])
