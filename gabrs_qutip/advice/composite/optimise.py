"""Find the composite pulses that leave a clock the least shift."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gabrs_qutip.advice.composite.assessment import Assessment, Conditions
from gabrs_qutip.advice.composite.contest import best_of
from gabrs_qutip.advice.composite.limits import PulseLimits
from gabrs_qutip.advice.composite.merit import Merit
from gabrs_qutip.advice.composite.space import PulseSpace
from gabrs_qutip.advice.composite.task import (
    Task,
    calmed,
    hyper_ramsey,
    may_search_roughly,
    plain_ramsey,
    started,
)
from gabrs_qutip.advice.design_memory import least_memory
from gabrs_qutip.advice.design_space import lowest_concomitant_gain
from gabrs_qutip.advice.flaws import FLAWS, checked_uncertainties
from gabrs_qutip.advice.gains import with_best_gains
from gabrs_qutip.advice.orders import order_matters
from gabrs_qutip.advice.tuning import as_variant
from gabrs_qutip.advice.verdict import Verdict
from gabrs_qutip.arrays import Array, count, number, of_type
from gabrs_qutip.errors import (
    InputError,
    NoLockError,
    NotApplicableError,
    UnusedInputWarning,
    UnweighedFlawWarning,
)
from gabrs_qutip.keywords import given, lists_keywords
from gabrs_qutip.model.batch import require_single
from gabrs_qutip.progress import progress_meter
from gabrs_qutip.protocols.adapter import sequence_work
from gabrs_qutip.protocols.catalogue import GABRS, PLAIN_RAMSEY
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.variants import VARIANTS
from gabrs_qutip.running.settings import RunningClock
from gabrs_qutip.shown import Drawn

COMPOSITE_FLAWS = ("segment_phase", "segment_length")
_FULL_WORK = 1e-5  # A signal that takes longer gets fewer starts, and a coarser check.
_BETTER = 0.98
_BINDS = 3e-3
_ROUGH_EFFORT = 0.15  # The most for a clock that warms or moves. It then takes a minute or two.
_OF_ONE_PULSE = ("short_first_intensity", "short_second_intensity", "thermal_intensity")


@dataclass(frozen=True, eq=False)
class Optimised(Drawn):
    """The result of a search for pulses. Its ``plot`` draws each sequence's shift.

    Attributes:
        best: The best sequence. If nothing beat the one as written, it is that one.
        as_written: The clock's own.
        rivals: Known sequences, by name.
        outcome: ``"improved"``, ``"nothing-better"`` or ``"bounds-not-met"``.
        missed: The bounds that the nearest sequence found does not meet.
        binding: Those that it sits on.
        limits: The bounds, with their defaults filled in.
        effort: As used: a slow atom lowers it.
        interrupted: Whether Ctrl-C ended the search.
        chose_variant: Whether the other variants were searched too.
    """

    best: Assessment
    as_written: Assessment
    rivals: dict[str, Assessment] = field(repr=False)
    outcome: str
    missed: list[str]
    binding: list[str]
    limits: PulseLimits = field(repr=False)
    effort: float = field(repr=False)
    interrupted: bool
    chose_variant: bool = False

    _brief = ("outcome", "shift_bound", "best")

    @property
    def verdict(self) -> Verdict:
        """The `Verdict` on the best clock. Its ``running`` has the chosen gains and order."""
        return self.best.verdict

    @property
    def shift_bound(self) -> float:
        """The verdict's bound on the best clock's shift, in rad/s."""
        return self.verdict.shift_bound

    @property
    def keeps_pulses(self) -> bool:
        """Whether the best clock has the pulses as written, perhaps with other gains."""
        return self.best.lock is self.as_written.lock

    @property
    def clock(self) -> Clock:
        """The clock with the best pulses."""
        return self.best.clock

    @property
    def worst_shift(self) -> float:
        """Its largest size of δ within the uncertainties, on ``mesolve``, in rad/s."""
        return self.best.on_mesolve


@lists_keywords
def optimise(
    clock: Clock | RunningClock,
    uncertainties: Mapping[str, float],
    *,
    segments: int = 3,
    longest_pulses: float | None = None,
    least_contrast: float | None = None,
    shortest_segment: float = 0.0,
    gap: float = 0.0,
    phase_step: float | None = None,
    time_step: float | None = None,
    peak_intensity: float = 1.0,
    amplitudes: bool = False,
    step: bool = False,
    dark_times: bool = False,
    shortest_dark_time: float | None = None,
    longest_dark_time: float | None = None,
    variant: bool = False,
    aim: str = "worst-shift",
    most_shift: float | None = None,
    most_instability: float | None = None,
    transient_time: float | None = None,
    seed: int = 0,
    effort: float = 1.0,
    progress: bool = False,
) -> Optimised:
    """Search for the composite pulses, the order of shots and the gains with the least shift bound.

    It is a seeded global search, and no proof. Ctrl-C ends it, and gives the best so far.

    Args:
        clock: A `RunningClock` adds its noise to the bound, and gets new gains. An instability as
            the aim or as a bound needs one.
        uncertainties: As for `error_budget`.
        segments: The most in each pulse.
        longest_pulses: The most seconds for both pulses together; by default 4 times as written.
        least_contrast: Everywhere within the uncertainties, where ideal pulses give 1; by default
            0.8 of that as written.
        shortest_segment: In seconds; at least 1 % of a quarter turn by default.
        gap: Seconds of darkness between segments.
        phase_step: What the hardware can set, in rad.
        time_step: The same in seconds.
        peak_intensity: A multiple of the intensity as written.
        amplitudes: Choose each segment's intensity too.
        step: Choose an offset of the frequency step too.
        dark_times: Choose T₁ and T₂ too.
        shortest_dark_time: For that, in seconds; by default T₂ as written.
        longest_dark_time: For that, in seconds; by default 3 T₁ as written.
        variant: Choose the variant too.
        aim: ``"worst-shift"`` for the shift bound, or ``"instability"``.
        most_shift: A limit on the worst shift within the uncertainties, in rad/s.
        most_instability: A bound on the Allan deviation at one second, in rad/s.
        transient_time: As for `error_budget`.
        seed: The same seed gives the same pulses.
        effort: A factor on the number of starts.
        progress: Show a progress meter.

    Returns:
        The best sequence, beside the one as written and known rivals.
    """
    limits = given(
        locals(),
        "clock",
        "uncertainties",
        "variant",
        "transient_time",
        "seed",
        "effort",
        "progress",
    )
    wishes, has_noise = PulseLimits(**limits), isinstance(clock, RunningClock)
    running = (
        clock if isinstance(clock, RunningClock) else RunningClock(of_type("clock", clock, Clock))
    )
    require_single("optimise()", running.clock)
    if wishes.needs_noise and not has_noise:
        raise InputError("an instability as the aim or a bound needs the clock's noise; got none")
    work = sequence_work(_at_its_slowest(running.clock), [running.clock.leading().sequence])
    affordable = min(_FULL_WORK / work, 1.0)
    conditions = Conditions(
        running, has_noise, checked_uncertainties(uncertainties), transient_time, affordable
    )
    seed, effort = count("seed", seed, least=0), number("effort", effort, positive=True)
    with threadpool_limits(1), progress_meter("Pulses", 100, shown=progress) as advance:
        written = Assessment.of(running.clock, conditions)
        if written.response.clock.switching and any("transient" in name for name in uncertainties):
            conditions = replace(conditions, transient_time=written.response.clock.switching.time)
        wishes = _with_defaults(wishes, written)
        if may_search_roughly(running.clock, wishes):
            affordable = min(2 * affordable, _ROUGH_EFFORT)
        effort *= affordable * min(3 / wishes.segments, 1)
        task = Task(written, conditions, wishes)
        clocks = _variants(_with_own_pulses(_in_first_order(written)), variant)
        searches = [task.search(clock, seed, effort) for clock in clocks]
        search, row, interrupted = best_of(searches, task.in_other_orders, advance)
        result = _judged(search.goal.merit, row, written, conditions)
        result = replace(result, effort=effort, interrupted=interrupted, chose_variant=variant)
    _warn_of_unweighed(result, uncertainties)
    return result


def _at_its_slowest(clock: Clock) -> Clock:
    """A modulator that is cold as written warms within its uncertainties."""
    if clock.modulator is None or clock.warms:
        return clock
    return FLAWS["thermal_phase"].apply(clock, 1.0)


def _warn_of_unweighed(result: Optimised, uncertainties: Mapping[str, float]) -> None:
    if result.keeps_pulses or result.outcome != "improved":
        return
    clock = result.best.response.clock
    absent = [n for n in COMPOSITE_FLAWS if n not in uncertainties and not FLAWS[n].why_not(clock)]
    if absent:
        warnings.warn(
            f"Composite pulses bring flaws of their own, and there is no uncertainty for "
            f"{' or '.join(absent)}. Give one, or the worst shift leaves that out.",
            UnweighedFlawWarning,
            stacklevel=4,
        )
    tells_pulses_apart = clock.warms or any(map(uncertainties.get, _OF_ONE_PULSE))
    if uncertainties.get("short_intensity") and not tells_pulses_apart:
        warnings.warn(
            "short_intensity is the same in both pulses, so the search can cancel one pulse "
            "against the other, which a real modulator does not allow. Give "
            "short_first_intensity and short_second_intensity too, or thermal_intensity.",
            UnweighedFlawWarning,
            stacklevel=4,
        )


def _in_first_order(written: Assessment) -> Clock:
    """Kept atoms shift any pulses by far more in a bad order than in a good one."""
    clock = written.clock
    return (
        least_memory(clock, (), None) if order_matters(clock) and clock.cycle.keep_atoms else clock
    )


def _variants(clock: Clock, all_of_them: bool) -> list[Clock]:
    """Return the clock, and if asked for the same with each other variant that can suit it."""
    if not of_type("variant", all_of_them, bool):
        return [clock]
    if not clock.has_two_loops or clock.protocol.variant is not None:
        raise NotApplicableError(f"the protocol {clock.protocol.name} leaves no variant to choose")
    others = (one for one in VARIANTS.values() if one != clock.variant)
    # A read-out's length steers nothing.
    suitable = (one for one in others if not (one.alters_cycle and clock.atom.is_pumped))
    clocks = [clock]
    for one in suitable:
        if as_variant(clock, one.name).short_step_offset == clock.short_step_offset:
            clocks.append(clock.replace(variant=one))
        else:
            warnings.warn(
                f"The {one.name} variant is not searched, since it would overwrite the short "
                "sequence's own frequency step. Give that difference as its step_offset.",
                UnusedInputWarning,
                stacklevel=4,
            )
    return clocks


def _aim(one: Assessment, limits: PulseLimits) -> float:
    return one.instability if limits.aim == "instability" else one.verdict.shift_bound


def _with_own_pulses(clock: Clock) -> Clock:
    """A protocol whose words fix the sequence gives way to the same loops on two free pulses."""
    if clock.protocol.uses_second_pulse:
        return clock
    variant = clock.steering if clock.steering.name in VARIANTS else clock.variant
    short = clock.short_pulses and (clock.short_pulses[0],) * 2
    protocol = GABRS if clock.has_two_loops else PLAIN_RAMSEY
    return clock.replace(protocol=protocol, variant=variant, second=clock.first, short_pulses=short)


def _with_defaults(limits: PulseLimits, written: Assessment) -> PulseLimits:
    defaults: dict[str, Any] = {
        "longest_pulses": 4 * written.pulse_time,
        "least_contrast": 0.8 * written.least_contrast,
        "most_shift": written.worst_shift
        if limits.aim == "instability" and 0 < written.worst_shift < math.inf
        else None,
    }
    return replace(limits, **{k: v for k, v in defaults.items() if getattr(limits, k) is None})


def _judged(merit: Merit, row: Array, written: Assessment, conditions: Conditions) -> Optimised:
    space, limits = merit.space, merit.space.limits
    rivals, best = {}, written
    others = {
        "hyper-Ramsey": hyper_ramsey(space),
        "plain Ramsey": plain_ramsey(space, written.clock),
    }
    for name, clock in others.items():
        if not (clock.atom.is_pumped and name == "hyper-Ramsey") and (
            written.clock.has_two_loops or name != "plain Ramsey"
        ):
            with suppress(NoLockError, InputError):
                rivals[name] = Assessment.of(clock, conditions)
    with suppress(NoLockError):
        best = _with_gains(Assessment.of(started(merit, row), conditions), limits)

    missed = [name for name, slack in _slacks(best, limits) if not slack > -1e-9]
    is_usable = _is_buildable(written, space) and all(
        s > -1e-9 for _, s in _slacks(written, limits)
    )
    if is_usable and (missed or not _aim(best, limits) < _BETTER * _floor(written, limits)):
        # New gains alone may do as much.
        tuned = _with_gains(written, limits)
        if missed or not _aim(best, limits) < _BETTER * _aim(tuned, limits):
            is_better = _aim(tuned, limits) < _BETTER * _aim(written, limits)
            kept, outcome = (tuned, "improved") if is_better else (written, "nothing-better")
            return Optimised(kept, written, rivals, outcome, [], [], limits, 1.0, False)
    if best is written and not missed:  # The search's own has no lock.
        missed = ["the hardware's limits"]
    binding = [
        name
        for name, slack in _slacks(best, limits)
        if abs(slack) < _BINDS + 7e-3 * name.startswith("most")
    ]
    running = best.verdict.running
    is_slowest = running and running.servo.concomitant_gain <= lowest_concomitant_gain(running)
    slowest = (
        ["the slowest second loop searched"] if is_slowest and best.clock.has_two_loops else []
    )
    outcome = "bounds-not-met" if missed else "improved"
    return Optimised(
        best,
        written,
        rivals,
        outcome,
        missed,
        [n for n in dict.fromkeys((*binding, *_edges(space, row), *slowest)) if n not in missed],
        limits,
        1.0,
        False,
    )


def _floor(one: Assessment, limits: PulseLimits) -> float:
    """Return the least that its aim can be under any gains."""
    return one.instability if limits.aim == "instability" else one.verdict.worst_shift


def _with_gains(one: Assessment, limits: PulseLimits) -> Assessment:
    """An instability as the aim keeps the gains, which hardly change it."""
    verdict = one.verdict
    if verdict.running is None or limits.aim == "instability" or math.isinf(verdict.worst_shift):
        return one
    calm = verdict._with_servo(calmed(verdict.running))
    tuned = with_best_gains(verdict, calm, limits.most_instability)
    return one if tuned is verdict else one._judged_as(tuned)


def _slacks(one: Assessment, limits: PulseLimits) -> Iterator[tuple[str, float]]:
    yield "a lock within the uncertainties", -1.0 if math.isinf(one.worst_shift) else 1.0
    yield "longest_pulses", 1 - one.pulse_time / (limits.longest_pulses or math.inf)
    if one.clock.steering.alters_cycle:
        for is_lit, name in ((True, "shortest_segment"), (False, "gap")):
            lengths = [s.duration for s in one.pulses[1].segments if bool(s.rabi) == is_lit]
            if lengths and (least := getattr(limits, name)):
                yield name, float(min(lengths)) / least - 1
    if limits.least_contrast:
        yield "least_contrast", one.least_contrast / limits.least_contrast - 1
    if limits.most_shift:
        yield "most_shift", 1 - one.worst_shift / limits.most_shift
    if limits.most_instability:
        yield "most_instability", 1 - one.instability / limits.most_instability


def _is_buildable(one: Assessment, space: PulseSpace) -> bool:
    limits, pulses = space.limits, one.clock.pulses()
    lit = [[s for s in pulse.segments if s.rabi] for pulse in pulses]
    return limits.peak_intensity >= 1 and all(
        len(segments) <= limits.segments
        and (not limits.gap or len(pulse.segments) >= 2 * len(segments) - 1)
        and s.duration >= limits.shortest_segment * (1 - 1e-9)
        and not any(
            step and abs(math.remainder(v, step)) > 1e-6 * step
            for v, step in ((s.duration, limits.time_step), (s.phase, limits.phase_step))
        )
        for pulse, segments in zip(pulses, lit, strict=True)
        for s in segments
    )


def _edges(space: PulseSpace, row: Array) -> Iterator[str]:
    free, reach = space.free(row), np.maximum(_BINDS * np.abs(row), space.steps() / 2)
    at_low, at_high = free & (row - space.low < reach), free & (space.high - row < reach)
    edges = {
        "segments": space.counts(row).max() == space.limits.segments,
        "shortest_segment": at_low[space.lengths].any(),
        "peak_intensity": at_high[space.intensities].any(),
        "the dimmest intensity searched": at_low[space.intensities].any(),
        "the widest step searched": at_low[space.step] or at_high[space.step],
        "shortest_dark_time": at_low[space.dark[1]],
        "longest_dark_time": at_high[space.dark[0]],
        "the range searched between the dark times": at_low[space.dark[0]]
        or at_high[space.dark[1]],
    }
    return (name for name, binds in edges.items() if binds)
