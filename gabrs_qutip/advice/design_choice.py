"""From the search's estimate of the shift bound to settings that the verdict confirms."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

from gabrs_qutip.advice.design_limits import limits_of
from gabrs_qutip.advice.design_lock import WorstCases, ripples
from gabrs_qutip.advice.design_memory import LONGEST_PUMPING, least_memory
from gabrs_qutip.advice.design_search import best_trial
from gabrs_qutip.advice.design_space import Demands, DesignSpace, Trial
from gabrs_qutip.advice.orders import order_matters
from gabrs_qutip.advice.verdict import Verdict, quiet_verdict, running_like
from gabrs_qutip.engines import search_engine
from gabrs_qutip.errors import InputError, NoLockError
from gabrs_qutip.locking.single import quiet_lock
from gabrs_qutip.locking.strongest import start_advice, stronger_branch
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.running.cycle import build_cycle
from gabrs_qutip.running.settings import RunningClock

_ROUNDS = 3  # Of searching on the estimate, and correcting that by the verdict.
_WELL_ESTIMATED = 1.05  # Another round needs a verdict above the estimate by this factor.
_DARK_TIMES = ("long_dark_time", "short_dark_time")
_NULL_OF_RIPPLE = "a null of the ripple that other levels give the shift"
_NULL_OF_MEMORY = "a null of the shift from the atoms' memory, which moves with their relaxation"


@dataclass(frozen=True)
class Judge:
    """What every clock of one design is judged under."""

    uncertainties: Mapping[str, float]
    transient_time: float | None

    def __call__(self, running: RunningClock) -> Verdict:
        return quiet_verdict(
            running.steered_clock, running, self.uncertainties, self.transient_time
        )

    def if_locked(self, running: RunningClock) -> Verdict | None:
        with suppress(NoLockError):
            return self(running)
        return None


@dataclass(frozen=True)
class Choice:
    """The ``trial`` that a search of the ``space`` ended with, as a clock and with its verdict."""

    space: DesignSpace
    trial: Trial
    running: RunningClock
    verdict: Verdict
    least_shift: float
    reasons: Mapping[str, str] = field(default_factory=dict)

    @property
    def limits(self) -> dict[str, str]:
        """What sets each setting: the ``reasons``, and for the others what stopped the search."""
        return limits_of(self.space, self.trial) | dict(self.reasons)


def choose(running: RunningClock, first: Verdict | None, demands: Demands, judge: Judge) -> Choice:
    """Return the quietest settings whose verdict meets the target, or else the nearest.

    ``first`` is the verdict on the clock as it is given, which says where its flaws are worst.
    """
    target, clock = demands.target, running.steered_clock
    if first is not None and (target is not None or order_matters(clock)):
        # A noisy case doubles the search's cost, so it waits for a verdict that needs it.
        demands = replace(demands, cases=demands.cases.with_lock_of(first))
    if order_matters(clock) and clock.cycle.keep_atoms:
        # Their memory is nulled afterwards, so it has no say in the dark times.
        quietest = _searched(running, replace(demands, target=None), judge)
        return _with_least_memory(quietest, demands, judge)
    choices = _in_rounds(running, demands, judge)
    if order_matters(clock) and not (target and choices[-1].verdict.meets(target)):
        choices.append(_with_least_memory(choices[-1], demands, judge))
    if target is None:
        return choices[-1]
    if first is not None and first.worst_shift < target < choices[-1].verdict.shift_bound:
        reasons = dict.fromkeys(_DARK_TIMES, "the file, whose own values meet the target")
        with suppress(NoLockError):
            kept = _searched(running, replace(demands, keeps_dark_times=True), judge)
            choices += [replace(kept, reasons=reasons)] * kept.verdict.meets(target)
    meeting = [choice for choice in choices if choice.verdict.meets(target)]
    if meeting:
        return min(meeting, key=lambda choice: choice.verdict.instability)
    return min(choices, key=lambda choice: choice.verdict.shift_bound)


def _in_rounds(running: RunningClock, demands: Demands, judge: Judge) -> list[Choice]:
    """Search again while the verdict misses a target that the estimate did not see it miss."""
    choices, target = [_searched(running, demands, judge)], demands.target
    while target is not None and demands.target is not None and len(choices) < _ROUNDS:
        verdict, estimate = choices[-1].verdict, choices[-1].trial.shift
        if verdict.shift_bound <= max(target, _WELL_ESTIMATED * estimate):
            break
        cases, aim = demands.cases.and_those_of(verdict), demands.target
        if cases.noise == demands.cases.noise and verdict.worst_shift < verdict.shift_bound / 2:
            # No new flaw explains why the servo's part was underrated.
            aim *= max(estimate / verdict.shift_bound, 0.5)
        demands = replace(demands, target=aim, cases=cases)
        choices.append(_searched(running, demands, judge))
    return choices


def _with_least_memory(choice: Choice, demands: Demands, judge: Judge) -> Choice:
    """Return it in the best order and pumping for its dark times, with gains that suit those."""
    running, clock = choice.running, choice.running.steered_clock
    best = least_memory(clock, demands.cases.lock, demands.target)
    if best is clock:
        return choice
    pumped = running.clock.replace(first=best.first, short_pulses=best.short_pulses)
    running = replace(running, clock=pumped, servo=replace(running.servo, order=best.cycle.order))
    verdict = judge(running)
    cases = WorstCases().with_lock_of(verdict)
    kept = replace(demands, cases=replace(cases, noise=demands.cases.noise), keeps_dark_times=True)
    space = DesignSpace(running, kept)
    trial, least_shift = best_trial(space)
    if not trial.holds_lock:
        return choice
    running, limits = space.settings(trial.point, trial.order), choice.limits
    reasons = {name: limits[name] for name in _DARK_TIMES if name in limits}
    if (factor := float(best.first.duration / clock.first.duration)) > 1:
        is_longest = factor > 0.99 * LONGEST_PUMPING
        reasons["pumping_time"] = "the longest searched" if is_longest else _NULL_OF_MEMORY
    verdict = verdict._with_servo(running_like(running, verdict.clock))
    return Choice(space, trial, running, verdict, least_shift, reasons)


def _searched(running: RunningClock, demands: Demands, judge: Judge) -> Choice:
    space = DesignSpace(running, demands)
    best, least_shift = best_trial(space)
    _check_branch(running.steered_clock, best)
    _require_usable(best, demands)
    chosen = space.settings(best.point, best.order)
    choice = Choice(space, best, chosen, judge(chosen), least_shift)
    if demands.target is None or demands.keeps_dark_times or not ripples(chosen.steered_clock):
        return choice
    if choice.verdict.worst_shift < demands.target / 2:
        return choice
    # The search's estimate leaves the ripple out, and a small change of T₂ can too.
    times = demands.cases.on_a_null(build_cycle(chosen)).dark_times
    nulled = replace(chosen, clock=chosen.clock.replace(dark_times=times))
    verdict = judge.if_locked(nulled)
    if verdict is None or not verdict.worst_shift < choice.verdict.worst_shift:
        return choice
    return Choice(space, best, nulled, verdict, least_shift, {"short_dark_time": _NULL_OF_RIPPLE})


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
