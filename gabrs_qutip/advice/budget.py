"""The error budget: what each flaw does to the clock, and to plain Ramsey."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from gabrs_qutip.advice.allowed import Allowed, allowed_sizes, worst_direction
from gabrs_qutip.advice.flaws import (
    FLAWS,
    THERMAL_TIME,
    checked_uncertainties,
    flaw_named,
    thermal_time_at,
)
from gabrs_qutip.advice.response import Response
from gabrs_qutip.advice.verdict import Verdict, verdict_at
from gabrs_qutip.advice.worst_case import largest_change, worst_shift
from gabrs_qutip.advice.worst_noise import noise_shift
from gabrs_qutip.arrays import Array, checked, number, of_type
from gabrs_qutip.engines import search_engine
from gabrs_qutip.equality import ComparedByValue
from gabrs_qutip.errors import (
    InputError,
    LostLockWarning,
    NoLockError,
    NotApplicableError,
    UnusedInputWarning,
)
from gabrs_qutip.locking.batch import resolved
from gabrs_qutip.locking.single import Lock, lock, quiet_lock
from gabrs_qutip.progress import progress_meter
from gabrs_qutip.protocols.adapter import signal_pair
from gabrs_qutip.protocols.catalogue import PLAIN_RAMSEY
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.running.cycle import build_cycle
from gabrs_qutip.running.prediction import Prediction, predicted, warn_of_assumptions
from gabrs_qutip.running.settings import RunningClock
from gabrs_qutip.shown import Drawn, Shown
from gabrs_qutip.solver.newton import Status, newton

_NOT_ASKED = Allowed(math.nan, None)


@dataclass(frozen=True, eq=False)
class BudgetRow(ComparedByValue, Shown):
    """What one flaw does. Its sizes are in rad/s, 1/s, rad or tesla, or are fractions.

    NaN marks what was not asked for, or has no lock.

    Attributes:
        name: The flaw's.
        sensitivity: The derivative of δ in rad/s by the flaw; 0 if it is below the ``resolution``.
        concomitant_sensitivity: That of ξ.
        resolution: The least sensitivity that can be told from zero.
        uncertainty: As it was given.
        contribution: The largest change of δ on locking again within ± that, in rad/s.
        allowed: The largest size that keeps this change within the target; infinite if all do.
        limited_by: What ends it: the ``"target"``, a lost ``"lock"``, the flaw's physical
            ``"range"``, or our ``"search"``, beyond which nothing is known.
        limited_by_lock: Whether that is the lock.
        ramsey_sensitivity: Plain Ramsey's, like the next three.
        ramsey_contribution: In rad/s.
        ramsey_allowed: In the flaw's unit.
        ramsey_limited_by: What ends that.
    """

    name: str
    limited_by_lock: bool
    sensitivity: float
    concomitant_sensitivity: float
    ramsey_sensitivity: float
    resolution: float
    uncertainty: float
    contribution: float
    ramsey_contribution: float
    allowed: float
    ramsey_allowed: float
    limited_by: str | None = None
    ramsey_limited_by: str | None = None

    _brief = ("name", "sensitivity", "uncertainty", "contribution", "allowed", "limited_by")


@dataclass(frozen=True, eq=False)
class Budget(ComparedByValue, Drawn):
    """What each flaw does to a clock and to plain Ramsey. Shifts are in rad/s.

    Its ``plot`` draws the contributions as bars.

    Attributes:
        clock: The clock that it is for.
        rows: A `BudgetRow` for each flaw, by name.
        shift: δ with no flaw added.
        normalised_shift: The same with the signal divided by the surviving atoms.
        target: The change of δ that the allowed sizes are for, or NaN.
        not_applicable: The reason for each flaw that has no row.
        worst_shift: The largest size of δ with all uncertainties together.
        worst_at: The amounts that give it. Those of a leak are complex, and any
            ``thermal_time`` is the time itself, in seconds.
        servo_shift: The running clock's mean shift: NaN without noise, and infinite if the servos
            do not hold the lock.
        prediction: It has that shift's parts.
        transient_time: How long a phase transient was taken to last, in seconds.
        ramsey_shift: Plain Ramsey's, like the next three.
        ramsey_worst_shift: With all uncertainties together.
        ramsey_servo_shift: Under the same noise.
        ramsey_prediction: With the same servo.
        verdict: The `Verdict` on the whole clock, whose shift bound is what a target is held to.
    """

    clock: Clock
    rows: dict[str, BudgetRow]
    shift: float
    ramsey_shift: float
    normalised_shift: float
    target: float
    not_applicable: dict[str, str] = field(default_factory=dict)
    worst_shift: float = math.nan
    ramsey_worst_shift: float = math.nan
    worst_at: dict[str, complex] = field(default_factory=dict)
    servo_shift: float = math.nan
    ramsey_servo_shift: float = math.nan
    prediction: Prediction | None = None
    ramsey_prediction: Prediction | None = None
    transient_time: float = math.nan
    verdict: Verdict | None = field(default=None, repr=False, compare=False)

    _brief = ("shift_bound", "shift", "total", "worst_shift", "target", "rows")

    @property
    def shift_bound(self) -> float:
        """The verdict's bound on the shift of the whole clock, in rad/s."""
        return math.nan if self.verdict is None else self.verdict.shift_bound

    def _total(self, column: str, servo_shift: float, prediction: Prediction | None) -> float:
        given = [getattr(r, column) for r in self.rows.values() if not math.isnan(r.uncertainty)]
        given += [] if prediction is None else [servo_shift, prediction.rounding_bound]
        return math.hypot(*given) if given else math.nan

    @property
    def total(self) -> float:
        """The contributions, the servo's shift and the actuator's bound in quadrature, in rad/s."""
        return self._total("contribution", self.servo_shift, self.prediction)

    @property
    def ramsey_total(self) -> float:
        """The same for plain Ramsey."""
        return self._total("ramsey_contribution", self.ramsey_servo_shift, self.ramsey_prediction)

    @property
    def allowed_leak(self) -> float:
        """The fraction of the probe's peak intensity that may leak, at the worst phase."""
        return self.rows["leak_intensity"].allowed if "leak_intensity" in self.rows else math.nan


@dataclass(frozen=True)
class _Column:
    """What one protocol makes of one flaw."""

    slopes: tuple[float, float] = (math.nan, math.nan)
    resolution: float = math.nan
    contribution: float = math.nan
    allowed: Allowed = _NOT_ASKED


def error_budget(
    clock: Clock | RunningClock,
    uncertainties: Mapping[str, float] | None = None,
    *,
    target: float | None = None,
    transient_time: float | None = None,
    progress: bool = False,
) -> Budget:
    """Measure every flaw of a clock, by locking again with it.

    Args:
        clock: A `RunningClock` adds the shift that its servos leave.
        uncertainties: From a flaw's name to its size in rad/s, 1/s, rad or tesla, or as a fraction.
        target: A change of δ in rad/s. Each row then says how large its flaw may be.
        transient_time: How long a phase transient lasts, in seconds; by default a hundredth of the
            shorter pulse's first segment.
        progress: Show a progress meter.

    Returns:
        The verdict on the whole clock, a row for each flaw, the total and the worst shift.

    Example:
        >>> pulse = gq.Pulse.shaped(0.01, area=math.pi / 2, light_shift=30.0)
        >>> budget = gq.error_budget(gq.Clock(pulse, pulse, (0.1, 0.01)))
        >>> budget.rows["light_shift"].sensitivity, round(budget.rows["short_phase"].sensitivity, 1)
        (0.0, 11.1)
    """
    given = checked_uncertainties(uncertainties)
    running, clock = (clock, clock.clock) if isinstance(clock, RunningClock) else (None, clock)
    verdict = verdict_at(_locked(clock, transient_time), running, given, transient_time)
    response, ramsey = verdict._response, None
    assert response.clock.switching is not None
    transient_time = response.clock.switching.time
    with suppress(NoLockError):
        plain = quiet_lock(clock.replace(protocol=PLAIN_RAMSEY), search_engine(clock.atom))
        ramsey = Response.of(plain, transient_time)
    goal = math.nan if target is None else number("target", target, positive=True)
    if goal < 10 * response.resolution:
        raise InputError(
            "target must exceed ten times the numerical resolution, "
            f"{response.resolution / math.tau:.1g} Hz; got {goal / math.tau:.1g} Hz"
        )
    reasons = {name: why for name, flaw in FLAWS.items() if (why := flaw.why_not(response.clock))}
    for name in sorted(given.keys() & reasons.keys()):
        message = f"The uncertainty of {name} is not counted, because {reasons[name]}."
        warnings.warn(message, UnusedInputWarning, stacklevel=2)
    names = [name for name in FLAWS if name not in reasons]
    given = {name: size for name, size in given.items() if name in names}

    with progress_meter("Budget", 2, shown=progress) as advance:
        own = _columns(response, names, given, goal, response.resolution)
        worst = verdict._worst
        advance(1)
        rival = dict.fromkeys(names, _Column())
        if ramsey is not None:
            rival = _columns(ramsey, names, given, goal, response.resolution)
    normalised = math.nan
    if "normalised_loss" in names:
        normalised = float(_locked_again(response, "normalised_loss", np.zeros(1), None)[0])
    shifts = (response.detuning, math.nan if ramsey is None else ramsey.detuning, normalised)
    shift, plain_shift, normalised = (resolved(value, response.resolution) for value in shifts)
    budget = Budget(
        clock,
        {name: _row(name, own[name], rival[name], given.get(name, math.nan)) for name in names},
        shift,
        plain_shift,
        normalised,
        goal,
        reasons,
        worst.shift,
        math.nan if ramsey is None else worst_shift(ramsey, given).shift,
        _worst_at(clock, worst.amounts),
        transient_time=transient_time,
        verdict=verdict,
    )
    return _with_servos(budget, verdict, ramsey is not None)


def flawed_shift(
    clock: Clock,
    flaw: str,
    amounts: ArrayLike,
    *,
    engine: str | None = None,
    transient_time: float | None = None,
) -> Array:
    """The clock shift with one flaw of the budget added.

    Args:
        clock: With single numbers.
        flaw: The name of a budget's row. A flaw with a phase takes its worst one.
        amounts: Its sizes, in rad/s, 1/s, rad or tesla, or as fractions.
        engine: For the final lock; by default the fastest.
        transient_time: As for `error_budget`.

    Returns:
        δ in rad/s for each amount; NaN where there is no lock.
    """
    response = Response.of(_locked(clock, transient_time), transient_time)
    if why := flaw_named(flaw).why_not(response.clock):
        raise NotApplicableError(f"the flaw {flaw} does not apply, because {why}")
    sizes = np.asarray(checked("amounts", amounts))
    flat = sizes.ravel()
    if FLAWS[flaw].sign == "phase":
        flat = np.abs(flat) * worst_direction(response, flaw, np.abs(flat))
    return _locked_again(response, flaw, flat, engine).reshape(sizes.shape)


def _worst_at(clock: Clock, amounts: dict[str, complex]) -> dict[str, complex]:
    """Return the amounts with any thermal time in seconds."""
    if THERMAL_TIME not in amounts or clock.modulator is None:
        return amounts
    time = thermal_time_at(clock.modulator, amounts[THERMAL_TIME].real)
    return amounts | {THERMAL_TIME: float(time)}


def _locked(clock: Clock, transient_time: float | None) -> Lock:
    if transient_time is not None:
        number("transient_time", transient_time, positive=True)
    return lock(of_type("clock", clock, Clock), engine=search_engine(clock.atom))


def _locked_again(response: Response, name: str, amounts: Array, engine: str | None) -> Array:
    """From as far as the lock could be followed, so that a faded one is still found."""
    clock = response.flawed({name: amounts})
    start = response.along({name: amounts}).point
    roots = newton(
        signal_pair(clock, engine or search_engine(clock.atom)),
        np.where(np.isnan(start), response.origin[:, None], start),
        np.outer(response.scales, np.ones(amounts.size)),
        least_y=clock.steering.least,
    )
    return np.where(roots.status == Status.LOCKED, roots.point[0], np.nan)


def _columns(
    response: Response, names: list[str], given: dict[str, float], target: float, resolution: float
) -> dict[str, _Column]:
    allowed = {} if math.isnan(target) else allowed_sizes(response, names, target)
    columns = {}
    thermal = [name for name in names if FLAWS[name].family == "thermal"]
    sensitivities = response.sensitivities(name for name in names if name not in thermal)
    for name in thermal:
        sensitivities |= response.at_worst_thermal_time(name).sensitivities([name])
    for name, (slopes, step) in sensitivities.items():
        floors = resolution / step * response.scales / response.scales[0]
        xi_slope = (
            resolved(float(slopes[1]), floors[1]) if response.clock.has_two_loops else math.nan
        )
        columns[name] = _Column(
            (resolved(float(slopes[0]), floors[0]), xi_slope),
            float(floors[0]),
            largest_change(response, name, given[name]) if name in given else math.nan,
            allowed.get(name, _NOT_ASKED),
        )
    return columns


def _row(name: str, own: _Column, ramsey: _Column, uncertainty: float) -> BudgetRow:
    return BudgetRow(
        name,
        own.allowed.limited_by == "lock",
        *own.slopes,
        ramsey.slopes[0],
        own.resolution,
        uncertainty,
        own.contribution,
        ramsey.contribution,
        own.allowed.size,
        ramsey.allowed.size,
        own.allowed.limited_by,
        ramsey.allowed.limited_by,
    )


def _with_servos(budget: Budget, verdict: Verdict, has_ramsey: bool) -> Budget:
    def shift(prediction: Prediction) -> float:
        return math.inf if math.isinf(noise_shift(prediction)) else prediction.servo_shift

    running, prediction = verdict.running, verdict.prediction
    if running is None or prediction is None:
        return budget
    warn_of_assumptions(running, build_cycle(running))
    plain = replace(running, servo=replace(running.servo, protocol=PLAIN_RAMSEY))
    if math.isinf(verdict.noise_shift):
        warnings.warn(
            "With this noise and these gains the servos do not hold the lock, so the running "
            "clock's shift has no bound. gabrs design finds settings that hold it.",
            LostLockWarning,
            stacklevel=3,
        )
    rival = predicted(plain, build_cycle(plain)) if has_ramsey else None
    return replace(
        budget,
        servo_shift=shift(prediction),
        ramsey_servo_shift=math.nan if rival is None else shift(rival),
        prediction=prediction,
        ramsey_prediction=rival,
    )
