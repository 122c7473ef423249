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

from gabrs_qutip.advice.budget import checked_uncertainties
from gabrs_qutip.advice.composite.assessment import Assessment, Conditions
from gabrs_qutip.advice.composite.goal import Goal, NoiseModel
from gabrs_qutip.advice.composite.limits import PulseLimits
from gabrs_qutip.advice.composite.merit import Merit
from gabrs_qutip.advice.composite.scenarios import Scenarios
from gabrs_qutip.advice.composite.search import PulseSearch
from gabrs_qutip.advice.composite.space import PulseSpace
from gabrs_qutip.advice.flaws import FLAWS
from gabrs_qutip.advice.response import Response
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
from gabrs_qutip.protocols.adapter import sequence_work
from gabrs_qutip.protocols.catalogue import GABRS, PLAIN_RAMSEY
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.variants import VARIANTS
from gabrs_qutip.running.cycle import build_cycle
from gabrs_qutip.running.prediction import predicted
from gabrs_qutip.running.settings import RunningClock
from gabrs_qutip.shown import Drawn

COMPOSITE_FLAWS = ("segment_phase", "segment_length")
_FULL_WORK = 1e-5  # A signal that takes longer gets fewer starts, and a coarser check.
_BETTER = 0.98
_BINDS = 3e-3
_LEAST_GRIP = 0.1  # Of the contrast: the second loop's slope, over the scale of ξ as written.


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

    _brief = ("outcome", "worst_shift", "best")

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
    """Search for the composite pulses with the least shift within all uncertainties together.

    It is a seeded global search, and no proof. Ctrl-C ends it, and gives the best so far.

    Args:
        clock: An instability as the aim or as a bound needs a `RunningClock`.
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
        variant: Search for each variant in turn, and take the best.
        aim: ``"worst-shift"`` or ``"instability"``.
        most_shift: A bound in rad/s.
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
    affordable = min(
        _FULL_WORK / sequence_work(running.clock, [running.clock.leading().sequence]), 1.0
    )
    conditions = Conditions(
        running, has_noise, checked_uncertainties(uncertainties), transient_time, affordable
    )
    effort = number("effort", effort, positive=True) * affordable * min(3 / wishes.segments, 1)
    with threadpool_limits(1):
        written = Assessment.of(running.clock, conditions)
        if written.response.clock.switching and any("transient" in name for name in uncertainties):
            conditions = replace(conditions, transient_time=written.response.clock.switching.time)
        wishes = _with_defaults(wishes, written)
        results = []
        for candidate in _variants(_with_own_pulses(running.clock), variant):
            space = PulseSpace(candidate, wishes, conditions.transient_time or 0.0)
            results.append(_searched(space, written, conditions, seed, effort, progress))
            if results[-1].interrupted:
                break
    best = min(results, key=lambda one: (bool(one.missed), _aim(one.best, wishes)))
    result = replace(best, interrupted=results[-1].interrupted)
    absent = [
        n
        for n in COMPOSITE_FLAWS
        if n not in uncertainties and not FLAWS[n].why_not(result.best.response.clock)
    ]
    if absent and result.outcome == "improved":
        warnings.warn(
            f"Composite pulses bring flaws of their own, and there is no uncertainty for "
            f"{' or '.join(absent)}. Give one, or the worst shift leaves that out.",
            UnweighedFlawWarning,
            stacklevel=3,
        )
    return result


def _variants(clock: Clock, all_of_them: bool) -> list[Clock]:
    """Return the clock, and if asked for the same with each other variant that can suit it."""
    if not of_type("variant", all_of_them, bool):
        return [clock]
    if not clock.has_two_loops or clock.protocol.variant is not None:
        raise NotApplicableError(f"the protocol {clock.protocol.name} leaves no variant to choose")
    others = (one for one in VARIANTS.values() if one != clock.variant)
    # A read-out's length steers nothing.
    suitable = (one for one in others if not (one.alters_cycle and clock.atom.is_pumped))
    return [clock, *(clock.replace(variant=one) for one in suitable)]


def _searched(
    space: PulseSpace,
    written: Assessment,
    conditions: Conditions,
    seed: int,
    effort: float,
    progress: bool,
) -> Optimised:
    """Search one space of pulses, and judge the best of them."""
    merit, scenarios = _merit(space, conditions)
    search = PulseSearch(
        _goal(merit, written, conditions),
        scenarios,
        _known(merit),
        count("seed", seed, least=0),
        effort,
        lambda row: conditions.instability(_started(merit, row)),
    )
    try:
        search.run(progress)
        row, interrupted = search.best(polished=True), False
    except KeyboardInterrupt:
        if not search.has_started:
            raise
        row, interrupted = search.best(polished=False), True
    return replace(_judged(merit, row, written, conditions), effort=effort, interrupted=interrupted)


def _aim(one: Assessment, limits: PulseLimits) -> float:
    return one.instability if limits.aim == "instability" else one.worst_shift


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


def _unbounded(space: PulseSpace) -> PulseSpace:
    limits = PulseLimits(segments=2, longest_pulses=math.tau * space.units.sum())
    return PulseSpace(space.clock, limits)


def _plain_ramsey(space: PulseSpace, written: Clock) -> Clock:
    """One loop on the pulses as written, or on two quarter turns if those are composite."""
    if len((written.first + written.second).segments) > 2:
        wide = _unbounded(space)
        row = wide.plain.copy()
        row[wide.lengths] = [[1, 0], [1, 0]]
        written = wide.clocks(row)
    return written.replace(protocol=PLAIN_RAMSEY)


def _hyper_ramsey(space: PulseSpace) -> Clock:
    """With the phase variant, where the clock has two loops."""
    wide = _unbounded(space)
    row = wide.plain.copy()
    row[wide.lengths], row[wide.phases[1, 0]] = [[1, 0], [2, 1]], math.pi
    return wide.clocks(row).replace(variant="phase")


def _merit(space: PulseSpace, conditions: Conditions) -> tuple[Merit, Scenarios]:
    """The flaws are ranked on a composite sequence, since some apply to no other."""
    clock = _hyper_ramsey(space).replace(variant=space.clock.variant)
    response = Response.at_start(clock, conditions.transient_time)
    if not (sizes := conditions.sizes(response.clock)):
        raise InputError("uncertainty must give at least one flaw that applies, to work against")
    for name in sorted(conditions.uncertainties.keys() - sizes.keys()):
        if why := FLAWS[name].why_not(response.clock):
            message = f"The uncertainty of {name} is not counted, because {why}."
            warnings.warn(message, UnusedInputWarning, stacklevel=5)
    plain = Response.at_start(space.clock, conditions.transient_time)
    return Merit(space, plain), Scenarios(response, sizes)


def _goal(merit: Merit, written: Assessment, conditions: Conditions) -> Goal:
    limits, scale = merit.space.limits, float(written.clock.detuning_scale)
    shift = float(np.clip(written.worst_shift, 1e-7 * scale, scale))
    contrast = limits.least_contrast or 0.0
    goal = Goal(
        merit,
        shift,
        contrast,
        _LEAST_GRIP * max(contrast, written.least_contrast / 2),
        most_shift=limits.most_shift or math.inf,
    )
    if not limits.needs_noise:
        return goal
    plain = _known(merit)[:1]
    running = replace(
        conditions.running,
        clock=_started(merit, plain[0]),
        servo=replace(conditions.running.servo, protocol=None),
    )
    found, probe = predicted(running, build_cycle(running)), running.noise.intensity
    if not found.instability:
        raise InputError("an instability as the aim or a bound needs noise; give a number of atoms")
    counting = float(merit.noises(plain, running.servo.dead_time)[0, 0])
    intensity = math.hypot(
        probe.shot_to_shot, probe.white / math.sqrt(written.pulse_time), probe.flicker
    )
    noise = NoiseModel(
        found.dick_limit, (found.projection_limit / counting, intensity), running.servo.dead_time
    )
    return replace(
        goal,
        aims_at_noise=limits.aim == "instability",
        noise=noise,
        instability=found.instability,
        most_instability=limits.most_instability or math.inf,
    )


def _known(merit: Merit) -> Array:
    """The plain sequence, the duration variant's, and hyper-Ramsey's where it has room."""
    space = merit.space
    rows = np.tile(space.plain, (3, 1))
    rows[:, space.lengths[:, 0]] = [[1, 1], [1, 3], [1, 2]]
    if space.limits.segments > 1:
        rows[2, [space.lengths[1, 1], space.phases[1, 0]]] = 1, math.pi
    if space.clock.steering.alters_cycle:
        rows = rows[[1, 0, 2]]
    return space.allowed(rows)


def _started(merit: Merit, row: Array) -> Clock:
    """With the start that picks the search's own branch, unless all branches are alike."""
    clock, xi = merit.space.clocks(row), float(merit.locks(row[None], {}).point[1, 0, 0])
    is_needed = clock.has_two_loops and not merit.space.steers_phase and math.isfinite(xi)
    return clock.replace(start=float(f"{xi:.9g}")) if is_needed else clock


def _judged(merit: Merit, row: Array, written: Assessment, conditions: Conditions) -> Optimised:
    space, limits = merit.space, merit.space.limits
    rivals, best = {}, written
    others = {
        "hyper-Ramsey": _hyper_ramsey(space),
        "plain Ramsey": _plain_ramsey(space, written.clock),
    }
    for name, clock in others.items():
        if not (clock.atom.is_pumped and name == "hyper-Ramsey") and (
            written.clock.has_two_loops or name != "plain Ramsey"
        ):
            with suppress(NoLockError, InputError):
                rivals[name] = Assessment.of(clock, conditions)
    with suppress(NoLockError):
        best = Assessment.of(_started(merit, row), conditions)

    missed = [name for name, slack in _slacks(best, limits) if not slack > -1e-9]
    is_usable = _is_buildable(written, space) and all(
        s > -1e-9 for _, s in _slacks(written, limits)
    )
    if is_usable and (missed or not _aim(best, limits) < _BETTER * _aim(written, limits)):
        return Optimised(written, written, rivals, "nothing-better", [], [], limits, 1.0, False)
    if best is written and not missed:  # The search's own has no lock.
        missed = ["the hardware's limits"]
    binding = [
        name
        for name, slack in _slacks(best, limits)
        if abs(slack) < _BINDS + 7e-3 * name.startswith("most")
    ]
    outcome = "bounds-not-met" if missed else "improved"
    return Optimised(
        best,
        written,
        rivals,
        outcome,
        missed,
        [n for n in dict.fromkeys((*binding, *_edges(space, row))) if n not in missed],
        limits,
        1.0,
        False,
    )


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
