"""Choose the dark times, the order of the shots and the gains for a given noise."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from threadpoolctl import threadpool_limits

from gabrs_qutip.advice.design_choice import Judge, choose
from gabrs_qutip.advice.design_limits import pairs_in
from gabrs_qutip.advice.design_search import best_trial
from gabrs_qutip.advice.design_space import Demands, DesignSpace
from gabrs_qutip.advice.flaws import checked_uncertainties
from gabrs_qutip.advice.verdict import PARTS, Verdict
from gabrs_qutip.arrays import number, of_type
from gabrs_qutip.engines import traits
from gabrs_qutip.equality import ComparedByValue
from gabrs_qutip.errors import InputError, MissedTargetWarning, NotApplicableError
from gabrs_qutip.progress import progress_meter
from gabrs_qutip.protocols.catalogue import PLAIN_RAMSEY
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
        target: For the shift bound, in rad/s.
        least_shift: The least bound found, as the search estimates it, if that misses the target.
        verdict: The `Verdict` on the recommended clock.
        as_written: That on the clock that was given; None if it has no lock.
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
    verdict: Verdict | None = field(default=None, repr=False, compare=False)
    as_written: Verdict | None = field(default=None, repr=False, compare=False)

    _brief = ("shift_bound", "dark_times", "instability", "stability_lost", "confirmed")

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
    def shift_bound(self) -> float:
        """The verdict's bound on the shift of the recommended clock, in rad/s."""
        return math.nan if self.verdict is None else self.verdict.shift_bound

    @property
    def meets_target(self) -> bool | None:
        """Whether the shift bound is within the target."""
        return None if self.target is None else self.shift_bound <= self.target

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
    uncertainties: Mapping[str, float] | None = None,
    *,
    shortest_dark_time: float | None = None,
    longest_dark_time: float | None = None,
    hop_interval: float = _DAY,
    target: float | None = None,
    transient_time: float | None = None,
    progress: bool = False,
) -> Design:
    """Choose the dark times, gains and order of shots with the least long-term Allan deviation.

    Where a shot remembers the last one, the order is that of the least shift. Kept atoms are pumped
    for longer if the target needs that.

    Args:
        running: The clock, its dead time and its noise.
        uncertainties: As for `error_budget`. They count in the shift bound.
        shortest_dark_time: In seconds; by default a tenth of the first pulse.
        longest_dark_time: In seconds; by default 30 times T₁ as written.
        hop_interval: The least mean time between fringe hops, in seconds.
        target: The most that the shift bound may be, in rad/s. If no setting keeps to it, a
            `MissedTargetWarning` says which part prevents that.
        transient_time: As for `error_budget`.
        progress: Show a progress meter.

    Returns:
        The settings, their verdict and predicted noise, and a simulation that checks it.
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
    if transient_time is not None:
        number("transient_time", transient_time, positive=True)
    judge = Judge(checked_uncertainties(uncertainties), transient_time)
    # The matrices are small, and a library's threads only get in each other's way on them.
    with threadpool_limits(1), progress_meter("Design", 4, shown=progress) as advance:
        as_written = judge.if_locked(running)
        advance(1)
        choice = choose(running, as_written, demands, judge)
        chosen, best, prediction = choice.running, choice.trial, choice.verdict.prediction
        assert prediction is not None
        cycle, limits = build_cycle(chosen), choice.limits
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
            verdict=choice.verdict,
            as_written=as_written,
        )
        if result.held_lock and not result.confirmed:
            result = _with_second_run(result, cycle)
    warn_of_assumptions(chosen, cycle)
    if result.meets_target is False:
        result = replace(result, least_shift=min(choice.least_shift, result.shift_bound))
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
    assert result.target is not None and result.verdict is not None
    parts = result.verdict.parts
    largest = max(parts, key=parts.__getitem__)
    cause, size = PARTS[largest], parts[largest]
    if largest == "worst_shift" and result.verdict.own_shift > parts[largest] / 2:
        cause, size = "the lock's own shift", result.verdict.own_shift
    text = f"No settings were found with a shift bound within {result.target / math.tau:.2g} Hz. "
    if math.isinf(result.shift_bound):
        return f"{text}This design can lose its lock within the uncertainties."
    return text + (
        f"This design has {result.shift_bound / math.tau:.2g} Hz, and the least found at any cost "
        f"in stability is about {result.least_shift / math.tau:.2g} Hz. Its largest part is "
        f"{cause}, with {size / math.tau:.2g} Hz."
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
