"""Choose the dark times, the order of the shots and the gains for a given noise."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, field, replace

import numpy as np
from threadpoolctl import threadpool_limits

from gabrs_qutip.advice.design_limits import limits_of, pairs_in
from gabrs_qutip.advice.design_search import best_trial
from gabrs_qutip.advice.design_space import Demands, DesignSpace, Trial
from gabrs_qutip.advice.tuning import sets_the_step
from gabrs_qutip.arrays import number, of_type
from gabrs_qutip.engines import search_engine, traits
from gabrs_qutip.equality import ComparedByValue
from gabrs_qutip.errors import InputError, MissedTargetWarning, NoLockError, NotApplicableError
from gabrs_qutip.locking.single import quiet_lock
from gabrs_qutip.locking.strongest import start_advice, stronger_branch
from gabrs_qutip.progress import progress_meter
from gabrs_qutip.protocols.catalogue import PLAIN_RAMSEY
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.running.cycle import LockedCycle, build_cycle
from gabrs_qutip.running.hop_trials import HopTrial, hop_trial
from gabrs_qutip.running.prediction import Prediction, predicted, warn_of_assumptions
from gabrs_qutip.running.settings import RunningClock
from gabrs_qutip.running.simulation import run
from gabrs_qutip.shown import Drawn

_DAY = 86400.0
_AVERAGED_TIME_CONSTANTS = 50
_AVERAGES = (400, 50)  # Wanted, and the fewest.
_MOST_SHOTS = {"bloch": 600_000, "tabulated": 100_000}
_FEWEST_CYCLES = 2000
_NEAR_HOPS = 1.0
_REMEDIES = {
    "drift_bias": "drift: take that out ahead of the servo, or shorten the dead time",
    "rectified_bias": "rectified noise: put the frequency step on the light shift",
    "rounding_bound": "the frequency actuator's steps: make them finer, or dither them",
}
_OTHER_BRANCH = "rectified noise: take the branch or the variant that gabrs report recommends"


@dataclass(frozen=True, eq=False)
class Design(ComparedByValue, Drawn):
    """The recommended settings of a running clock, beside plain Ramsey tuned in the same way.

    Its ``plot`` draws the Allan deviations of both.

    Attributes:
        running: The clock with those dark times, gains and order of shots.
        ratio: Its long and short pairs of shots in a cycle.
        prediction: Its noise and shift.
        ramsey: Plain Ramsey; None if that has no usable lock.
        ramsey_prediction: Its noise and shift.
        limits: What sets each setting.
        limited_by: The same for T₁.
        simulated: A run's Allan deviation in rad/s, with the ends of its 68 % interval.
        simulated_at: The averaging time of that, in seconds.
        held_lock: Whether the run did.
        simulated_shift: Its mean shift from the lock and the uncertainty, in rad/s.
        hop_trial: Where fringe hops are near, their count under more noise.
        hop_interval: The least mean time between hops that was asked for, in seconds.
        target: For the servo's shift, in rad/s.
        least_shift: The least servo shift found, if that misses the target.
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
    simulated_shift: tuple[float, float] = (math.nan, math.nan)
    hop_trial: HopTrial | None = None
    limits: dict[str, str] = field(default_factory=dict)
    hop_interval: float = _DAY
    target: float | None = None
    least_shift: float = math.nan

    _brief = ("dark_times", "instability", "stability_lost", "confirmed")

    @property
    def dark_times(self) -> tuple[float, float]:
        """The recommended T₁ and T₂, in seconds."""
        long, short = self.running.clock.dark_times
        return float(long), float(short)

    @property
    def instability(self) -> float:
        """The recommended clock's predicted Allan deviation at one second, in rad/s."""
        return self.prediction.instability

    @property
    def meets_target(self) -> bool | None:
        """Whether the servo's shift is within the target, with no part cancelling another."""
        parts = sum(abs(getattr(self.prediction, part)) for part in _REMEDIES)
        return None if self.target is None else parts <= self.target

    @property
    def stability_lost(self) -> float:
        """The factor by which the Allan deviation exceeds plain Ramsey's."""
        ramsey = self.ramsey_prediction
        return math.nan if ramsey is None else self.prediction.instability / ramsey.instability

    @property
    def predicted(self) -> float:
        """The predicted Allan deviation at ``simulated_at``, in rad/s."""
        return (
            math.nan
            if math.isnan(self.simulated_at)
            else self.prediction.allan_deviation(self.simulated_at)
        )

    @property
    def confirmed(self) -> bool:
        """Whether the run held its lock, and agrees with the prediction in noise, shift and hops.

        The Allan deviation must be within 10 % plus its interval. Under coarse actuators the
        prediction is an upper bound.
        """
        (deviation, low, high), (shift, error) = self.simulated, self.simulated_shift
        expected, excess = self.prediction.servo_shift, deviation - self.predicted
        excess = excess if self.running.servo.rounding.any() else abs(excess)
        return (
            self.held_lock
            and excess < 0.1 * deviation + high - low
            and not abs(shift - expected)
            > 0.3 * abs(expected) + 5 * error + self.prediction.rounding_bound
            and (self.hop_trial is None or self.hop_trial.agrees)
        )


def design(
    running: RunningClock,
    *,
    shortest_dark_time: float | None = None,
    longest_dark_time: float | None = None,
    hop_interval: float = _DAY,
    target: float | None = None,
    progress: bool = False,
) -> Design:
    """Choose the dark times, gains and order of shots with the least long-term Allan deviation.

    Args:
        running: The clock, its dead time and its noise.
        shortest_dark_time: In seconds; by default a tenth of the first pulse.
        longest_dark_time: In seconds; by default 30 times T₁ as written.
        hop_interval: The least mean time between fringe hops, in seconds.
        target: The most that the servos may shift the clock, in rad/s. If no setting keeps to it, a
            `MissedTargetWarning` says so.
        progress: Show a progress meter.

    Returns:
        The settings, their predicted noise, and a simulation that checks it.
    """
    protocol = of_type("running", running, RunningClock).steered_clock.protocol
    if protocol.waits_for(1) > protocol.waits_for(0):
        raise NotApplicableError("design chooses T₂ as a share of T₁; write a lone dark time as T1")
    running.steered_clock.interrogations()  # Says why, if the protocol does not suit the atom.
    demands = Demands(
        *_dark_time_bounds(running, shortest_dark_time, longest_dark_time),
        number("hop_interval", hop_interval, positive=True),
        None if target is None else number("target", target, positive=True),
    )
    # The matrices are small, and a library's threads only get in each other's way on them.
    with threadpool_limits(1), progress_meter("Design", 3, shown=progress) as advance:
        space = DesignSpace(running, demands)
        best, least_shift = best_trial(space)
        _check_branch(running.steered_clock, best)
        _require_usable(best, demands)
        chosen = space.settings(best.point, best.order)
        cycle, limits = build_cycle(chosen), limits_of(space, best)
        prediction = predicted(chosen, cycle)
        advance(1)
        ramsey = _tuned_ramsey(running, demands)
        advance(1)
        result = Design(
            chosen,
            pairs_in(best.order),
            prediction,
            ramsey,
            None if ramsey is None else predicted(ramsey, build_cycle(ramsey)),
            limits.get("long_dark_time", "the file: no shot has it"),
            *_simulated(chosen, cycle, prediction, hops_are_near=best.slacks[0] < _NEAR_HOPS),
            limits=limits,
            hop_interval=demands.hop_interval,
            target=demands.target,
        )
        if result.held_lock and not result.confirmed:
            result = _with_second_run(result, cycle)
    warn_of_assumptions(chosen, cycle)
    if result.meets_target is False:
        result = replace(result, least_shift=least_shift)
        warnings.warn(missed_target(result), MissedTargetWarning, stacklevel=2)
    return result


def _with_second_run(first: Design, cycle: LockedCycle) -> Design:
    """One short run in a few hundred disagrees by chance, and the mean of two then settles it."""
    again = replace(first.running, seed=first.running.seed + 1)
    allan, _, held, (shift, error), _ = _simulated(again, cycle, first.prediction, False)
    mean, *ends = np.hypot(first.simulated, allan) / math.sqrt(2)
    low, high = (float(mean + (end - mean) / math.sqrt(2)) for end in ends)
    earlier_shift, earlier_error = first.simulated_shift
    return replace(
        first,
        simulated=(float(mean), low, high),
        simulated_shift=((shift + earlier_shift) / 2, math.hypot(error, earlier_error) / 2),
        held_lock=held,
    )


def missed_target(result: Design) -> str:
    assert result.target is not None
    parts = {name: abs(getattr(result.prediction, name)) for name in _REMEDIES}
    clock, remedies = result.running.steered_clock, _REMEDIES
    if clock.has_two_loops and sets_the_step(clock):  # It overwrites the step in the file.
        remedies = remedies | {"rectified_bias": _OTHER_BRANCH}
    return (
        f"The servo's shift cannot be held within the target of {result.target / math.tau:.2g} Hz. "
        f"This design has up to {sum(parts.values()) / math.tau:.2g} Hz, and the least found at "
        f"any cost in stability is {result.least_shift / math.tau:.2g} Hz. Most of it comes from "
        f"{remedies[max(parts, key=parts.__getitem__)]}."
    )


def _dark_time_bounds(
    running: RunningClock, shortest: float | None, longest: float | None
) -> tuple[float, tuple[float, float]]:
    """The least T₂, and the range of T₁."""
    pulse, written = float(running.clock.first.duration), max(map(float, running.clock.dark_times))
    shortest = number("shortest_dark_time", pulse / 10 if shortest is None else shortest, least=0.0)
    longest = number("longest_dark_time", 30 * written if longest is None else longest)
    if not longest > 2 * shortest:
        raise InputError(
            f"longest_dark_time must exceed twice the shortest, {shortest:g} s; got {longest:g} s"
        )
    return shortest, (max(2 * shortest, min(pulse, longest) / 2), longest)


def _check_branch(clock: Clock, best: Trial) -> None:
    """The search stays on the file's branch of ξ, so no setting makes up for a bad one."""
    try:
        stronger_branch(quiet_lock(clock, search_engine(clock.atom)))
    except NoLockError as error:
        if not best.holds_lock:
            message = f"{error} No other dark time that was tried holds a lock either."
            raise type(error)(
                f"{message} {start_advice(clock)}".rstrip(), error.contraction
            ) from None


def _require_usable(best: Trial, demands: Demands) -> None:
    if not best.holds_lock:
        raise NoLockError(
            "No dark time from {:.3g} s to {:.3g} s locks with fringe hops ".format(
                *demands.long_range
            )
            + f"at least {demands.hop_interval:.3g} s apart. Lower the noise, the pulses' length "
            "or the dead time, use finer actuators, or tolerate a shorter hop_interval."
        )
    if not best.instability:
        raise InputError("design needs noise to work against; give at least a number of atoms")


def _tuned_ramsey(running: RunningClock, demands: Demands) -> RunningClock | None:
    # A pumping pulse is no read-out, so such a clock keeps its two pulses.
    protocol = PLAIN_RAMSEY if running.clock.atom.is_pumped else "ramsey"
    plain = replace(running, servo=replace(running.servo, protocol=protocol))
    space = DesignSpace(plain, replace(demands, target=None))
    best, _ = best_trial(space)
    return space.settings(best.point, best.order) if best.holds_lock else None


def _simulated(
    running: RunningClock, cycle: LockedCycle, prediction: Prediction, hops_are_near: bool
) -> tuple[tuple[float, float, float], float, bool, tuple[float, float], HopTrial | None]:
    noise, engine, period = running.noise, cycle.clock.atom.fastest_engine, prediction.period
    wanted = _AVERAGED_TIME_CONSTANTS * max(prediction.time_constants[0], period)
    longest = min(
        [_MOST_SHOTS[str(traits(engine).cycles)] / len(cycle.order) * period]
        + [model.record[0][-1] for model in (noise.laser, noise.intensity) if model.record]
    )
    # A hop that the design tolerates must not spoil the run that measures its noise.
    unbroken = max(prediction.hop_interval / 300, _FEWEST_CYCLES * period)
    duration = min(_AVERAGES[0] * wanted, longest, unbroken)
    # Steps and starting offsets are transients, and an endless intensity drift ends the pulses.
    quiet = replace(
        running,
        servo=replace(running.servo, initial_detuning=0.0, initial_concomitant=0.0),
        noise=replace(
            noise,
            laser=replace(noise.laser, steps=()),
            intensity=replace(noise.intensity, steps=(), drift=0.0),
        ),
    )
    result = run(replace(quiet, duration=duration), cycle, engine)
    mean, lock, error = (
        math.tau * float(result[f"{name}_hz"])
        for name in ("mean_shift", "lock_shift", "mean_shift_uncertainty")
    )
    shift = (math.nan, math.nan) if noise.intensity.drift else (mean - lock, error)
    hops = hop_trial(quiet, cycle, longest / 3) if hops_are_near else None
    if not result.sizes["tau"]:
        return (math.nan,) * 3, math.nan, bool(result["held_lock"]), shift, hops
    taus = result["tau"].values
    at = result.isel(tau=np.abs(np.log(taus / min(wanted, duration / _AVERAGES[1]))).argmin())
    deviation, low, high = (
        math.tau * float(at[f"allan_{name}_hz"]) for name in ("deviation", "low", "high")
    )
    return (deviation, low, high), float(at["tau"]), bool(result["held_lock"]), shift, hops
