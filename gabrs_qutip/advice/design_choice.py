"""From the search's estimate of the shift bound to settings that the verdict confirms."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from gabrs_qutip.advice.design_limits import limits_of
from gabrs_qutip.advice.design_lock import WorstCases, ripples
from gabrs_qutip.advice.design_memory import PUMPING_FACTORS, least_memory
from gabrs_qutip.advice.design_search import best_trial
from gabrs_qutip.advice.design_space import Demands, DesignSpace, Trial
from gabrs_qutip.advice.orders import order_matters
from gabrs_qutip.advice.verdict import Verdict, quiet_verdict
from gabrs_qutip.engines import search_engine
from gabrs_qutip.errors import InputError, NoLockError
from gabrs_qutip.locking.single import quiet_lock
from gabrs_qutip.locking.strongest import start_advice, stronger_branch
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.running.cycle import build_cycle
from gabrs_qutip.running.settings import RunningClock

_ROUNDS = 3  # Of searching on the estimate, and correcting that by the verdict.
_WELL_ESTIMATED = 1.05  # Another round needs a verdict above the estimate by this factor.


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
    is_on_a_null: bool = False

    def limits(self, written: RunningClock) -> dict[str, str]:
        """Return what sets each setting."""
        limits = limits_of(self.space, self.trial)
        if self.space.demands.keeps_dark_times:
            limits["long_dark_time"] = limits["short_dark_time"] = (
                "the file, whose values keep the shift bound within the target"
            )
        if self.is_on_a_null:
            limits["short_dark_time"] = "a null of the ripple that other levels give the shift"
        factor = float(self.running.clock.first.duration / written.clock.first.duration)
        if factor > 1:
            is_longest = math.isclose(factor, PUMPING_FACTORS[-1])
            limits["pumping_time"] = "the longest searched" if is_longest else "the atoms' memory"
        return limits


def with_least_memory(
    running: RunningClock, as_written: Verdict | None, target: float | None
) -> RunningClock:
    """Return the clock with the order and the pumping that its memory asks for."""
    if as_written is None or not order_matters(running.steered_clock):
        return running
    clock = running.steered_clock
    best = least_memory(clock, WorstCases().with_lock_of(as_written).lock, target)
    if best.cycle.order == clock.cycle.order and best.first is clock.first:
        return running
    pumped = running.clock.replace(first=best.first, short_pulses=best.short_pulses)
    return replace(running, clock=pumped, servo=replace(running.servo, order=best.cycle.order))


def choose(running: RunningClock, first: Verdict | None, demands: Demands, judge: Judge) -> Choice:
    """Return the quietest settings whose verdict meets the target, or else the nearest.

    ``first`` is the verdict on the clock as it is given, which says where its flaws are worst.
    """
    if (target := demands.target) is None:
        return _searched(running, demands, judge)
    cases = demands.cases if first is None else demands.cases.and_those_of(first)
    choices, aim = [], target
    for _ in range(_ROUNDS):
        choices.append(
            found := _searched(running, replace(demands, target=aim, cases=cases), judge)
        )
        bound, earlier = found.verdict.shift_bound, cases
        if bound <= max(target, _WELL_ESTIMATED * found.trial.shift):
            break
        cases = cases.and_those_of(found.verdict)
        if cases == earlier or found.verdict.worst_shift < bound / 2:
            aim *= max(found.trial.shift / bound, 0.5)
    if not found.verdict.meets(target) and first is not None and first.worst_shift < target:
        kept = replace(demands, cases=cases.and_those_of(first), keeps_dark_times=True)
        with suppress(NoLockError):
            choices.append(_searched(running, kept, judge))
    meeting = [choice for choice in choices if choice.verdict.meets(target)]
    if meeting:
        return min(meeting, key=lambda choice: choice.verdict.instability)
    return min(choices, key=lambda choice: choice.verdict.shift_bound)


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
    return Choice(space, best, nulled, verdict, least_shift, is_on_a_null=True)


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
