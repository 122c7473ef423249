"""The error budget: what each flaw does to the clock, and to plain Ramsey."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from gabrs_qutip.advice.flaws import FLAWS, Flaw, leaked_field
from gabrs_qutip.advice.response import Response
from gabrs_qutip.arrays import Array, checked, number, of_type
from gabrs_qutip.engines import search_engine
from gabrs_qutip.equality import ComparedByValue
from gabrs_qutip.errors import InputError, NoLockError, NotApplicableError, UnusedInputWarning
from gabrs_qutip.locking.batch import resolved
from gabrs_qutip.locking.single import lock, quiet_lock
from gabrs_qutip.progress import tracked
from gabrs_qutip.protocols.catalogue import PLAIN_RAMSEY
from gabrs_qutip.protocols.clock import Clock


@dataclass(frozen=True, eq=False)
class BudgetRow(ComparedByValue):
    """One flaw, in the API's units. NaN marks what was not asked for, or has no lock.

    The three sensitivities are derivatives by the flaw; one below its numerical resolution is 0.
    A ``contribution`` is the largest change of δ on locking again within ± the ``uncertainty``.
    ``allowed`` is the size at which that change reaches the target, or infinite if none does;
    where ``limited_by_lock``, the clock loses its lock first.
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


@dataclass(frozen=True, eq=False)
class Budget(ComparedByValue):
    """The rows, and the shifts in rad/s with no flaw added. Totals add in quadrature.

    ``not_applicable`` gives the reason for each flaw that has no row.
    """

    clock: Clock
    rows: dict[str, BudgetRow]
    shift: float
    ramsey_shift: float
    normalised_shift: float
    target: float
    not_applicable: dict[str, str] = field(default_factory=dict)

    def _total(self, column: str) -> float:
        given = [getattr(r, column) for r in self.rows.values() if not math.isnan(r.uncertainty)]
        return math.hypot(*given) if given else math.nan

    @property
    def total(self) -> float:
        return self._total("contribution")

    @property
    def ramsey_total(self) -> float:
        return self._total("ramsey_contribution")

    @property
    def allowed_leak(self) -> float:
        """The fraction of the probe's peak intensity that may leak, by its field or its shift."""
        if "leak_rabi" not in self.rows:
            return math.nan
        limits = [math.inf]
        for segment in (s for pulse in self.clock.pulses() for s in pulse.segments):
            if segment.rabi:
                limits.append((self.rows["leak_rabi"].allowed / float(segment.rabi)) ** 2)
            if segment.light_shift:
                limits.append(
                    self.rows["leak_light_shift"].allowed / abs(float(segment.light_shift))
                )
        return math.nan if math.isnan(self.target) else min(limits)


def error_budget(
    clock: Clock,
    uncertainties: Mapping[str, float] | None = None,
    *,
    target: float | None = None,
    progress: bool = False,
) -> Budget:
    """Measure every flaw by locking again with it. ``target`` is a change of δ, in rad/s."""
    given = checked_uncertainties(uncertainties)
    response, ramsey = _response(of_type("clock", clock, Clock)), None
    with suppress(NoLockError):
        plain = quiet_lock(clock.replace(protocol=PLAIN_RAMSEY), search_engine(clock.atom))
        ramsey = Response.of(plain)
    goal = math.nan if target is None else number("target", target, positive=True)
    if goal < 10 * response.resolution:
        raise InputError(
            "target must exceed ten times the numerical resolution, "
            f"{response.resolution / math.tau:.1g} Hz; got {goal / math.tau:.1g} Hz"
        )
    reasons = {name: why for name, flaw in FLAWS.items() if (why := flaw.why_not(response.clock))}
    for name in given.keys() & reasons.keys():
        message = f"The uncertainty of {name} is not counted, because {reasons[name]}."
        warnings.warn(message, UnusedInputWarning, stacklevel=2)
    rows = {
        name: _row(name, response, ramsey, given.get(name, math.nan), goal)
        for name in tracked(
            [name for name in FLAWS if name not in reasons], "Budget", shown=progress
        )
    }
    normalised = math.nan
    if "normalised_loss" in rows:
        normalised = float(response.shifts(FLAWS["normalised_loss"], np.zeros(1))[0, 0])
    shifts = (response.detuning, math.nan if ramsey is None else ramsey.detuning, normalised)
    shift, plain_shift, normalised = (resolved(value, response.resolution) for value in shifts)
    return Budget(clock, rows, shift, plain_shift, normalised, goal, reasons)


def checked_uncertainties(uncertainties: Mapping[str, float] | None) -> dict[str, float]:
    given = {name: number(name, size, least=0.0) for name, size in (uncertainties or {}).items()}
    for name, size in given.items():
        if _forms(name)[0].kind == "fraction" and size >= 1:
            raise InputError(f"the uncertainty of {name} must be below 100 %; got {size:.0%}")
    return given


def flawed_shift(
    clock: Clock, flaw: str, amounts: ArrayLike, *, engine: str | None = None
) -> Array:
    """δ at the lock with each of the ``amounts`` of a budget row's flaw added; NaN for no lock."""
    response, forms = _response(of_type("clock", clock, Clock)), _forms(flaw)
    if why := forms[0].why_not(response.clock):
        raise NotApplicableError(f"the flaw {flaw} does not apply, because {why}")
    sizes = np.asarray(checked("amounts", amounts))
    shifts = np.array([response.shifts(form, sizes.ravel(), engine)[0] for form in forms])
    worst = np.abs(shifts - response.detuning).argmax(axis=0)
    return np.asarray(shifts[worst, np.arange(sizes.size)].reshape(sizes.shape))


def contribution(response: Response, name: str, size: float) -> float:
    """The largest change of δ within ± that size of a flaw."""
    sizes = size * np.linspace(0.125, 1, 8)
    change = max(response.largest_change(form, sizes).max() for form in _forms(name))
    return resolved(float(change), response.resolution)


def _response(clock: Clock) -> Response:
    return Response.of(lock(clock, engine=search_engine(clock.atom)))


def _forms(name: str) -> list[Flaw]:
    """The flaw; for a leaking field, whose phase nobody knows, one for each of twelve phases."""
    if name not in FLAWS:
        raise InputError(f"a flaw of this clock must be one of {', '.join(FLAWS)}; got {name!r}")
    if name != "leak_rabi":
        return [FLAWS[name]]
    return [replace(FLAWS[name], apply=partial(leaked_field, n * math.pi / 12)) for n in range(12)]


def _row(
    name: str, response: Response, ramsey: Response | None, size: float, target: float
) -> BudgetRow:
    forms = _forms(name)

    def measured(by: Response) -> tuple[float, float, float, float, float, bool]:
        slopes, step = by.sensitivities(forms[0])
        if len(forms) > 1:
            slopes = np.hypot(slopes, by.sensitivities(forms[len(forms) // 2])[0])
        floor = response.resolution / step
        xi_floor = floor * float(by.clock.concomitant_scale / by.clock.detuning_scale)
        change = math.nan if math.isnan(size) else contribution(by, name, size)
        allowed, lost = math.nan, False
        if not math.isnan(target):
            allowed, lost = min(by.tolerance(form, target) for form in forms)
        return (
            resolved(float(slopes[0]), floor),
            resolved(float(slopes[1]), xi_floor),
            floor,
            change,
            allowed,
            lost,
        )

    slope, xi_slope, floor, change, allowed, lost = measured(response)
    plain = (math.nan,) * 6 if ramsey is None else measured(ramsey)
    return BudgetRow(
        name, lost, slope, xi_slope, plain[0], floor, size, change, plain[3], allowed, plain[4]
    )
