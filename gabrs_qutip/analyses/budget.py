"""The error budget: what each flaw does to the two loops, and to plain Ramsey."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from gabrs_qutip.analyses.response import Response
from gabrs_qutip.arrays import Array, checked, number, of_type
from gabrs_qutip.engines import scouting_engine
from gabrs_qutip.equality import ComparedByValue
from gabrs_qutip.errors import InputError, NoLockError
from gabrs_qutip.progress import tracked
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.flaws import FLAWS, Flaw, leaked_field
from gabrs_qutip.protocols.lock import lock
from gabrs_qutip.protocols.single_loop import single_loop_shift


@dataclass(frozen=True, eq=False)
class BudgetRow(ComparedByValue):
    """One flaw, in the API's units. NaN marks what was not asked for, or has no lock.

    The three sensitivities are derivatives by the flaw; one below its numerical resolution is 0.
    A ``contribution`` is the largest change of δ on locking again within ± the ``uncertainty``.
    ``allowed`` is the size at which that change reaches the target, or infinite if none does;
    where ``limited_by_lock``, the two loops lose their lock first.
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
    """The rows, and the shifts in rad/s with no flaw added. Totals add in quadrature."""

    clock: Clock
    rows: dict[str, BudgetRow]
    shift: float
    ramsey_shift: float
    normalised_shift: float
    target: float

    def _total(self, field: str) -> float:
        given = [getattr(r, field) for r in self.rows.values() if not math.isnan(r.uncertainty)]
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
        limits = [math.inf]
        for segment in (self.clock.first + self.clock.second).segments:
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
    of_type("clock", clock, Clock)
    given = {name: number(name, size, least=0.0) for name, size in (uncertainties or {}).items()}
    for name, size in given.items():
        if _flaw(clock, name).kind == "fraction" and size >= 1:
            raise InputError(f"the uncertainty of {name} must be below 100 %; got {size:.0%}")
    response, resolution = _response(clock)
    with suppress(NoLockError):
        plain = single_loop_shift(clock, engine=scouting_engine(clock.atom))
        response = replace(response, ramsey=plain)
    goal = math.nan if target is None else number("target", target, positive=True)
    if goal < 10 * resolution:
        raise InputError(
            "target must exceed ten times the numerical resolution, "
            f"{resolution / math.tau:.1g} Hz; got {goal / math.tau:.1g} Hz"
        )
    names = [name for name, flaw in FLAWS.items() if flaw.applies_to(clock)]
    rows = {
        name: _row(response, name, resolution, given.get(name, math.nan), goal)
        for name in tracked(names, "Budget", shown=progress)
    }
    normalised = math.nan
    if "normalised_loss" in rows:
        normalised = float(response.two_loops(FLAWS["normalised_loss"], np.zeros(1))[0, 0])
    shifts = [response.detuning, response.ramsey, normalised]
    shift, ramsey, normalised = (0.0 if abs(value) < resolution else value for value in shifts)
    return Budget(clock, rows, shift, ramsey, normalised, goal)


def flawed_shift(
    clock: Clock, flaw: str, amounts: ArrayLike, *, engine: str | None = None
) -> Array:
    """δ at the lock with each of the ``amounts`` of a budget row's flaw added; NaN for no lock."""
    response, _ = _response(of_type("clock", clock, Clock))
    sizes = np.asarray(checked("amounts", amounts))
    shifts = np.array(
        [response.two_loops(form, sizes.ravel(), engine)[0] for form in _forms(clock, flaw)]
    )
    worst = np.abs(shifts - response.detuning).argmax(axis=0)
    return np.asarray(shifts[worst, np.arange(sizes.size)].reshape(sizes.shape))


def _flaw(clock: Clock, name: str) -> Flaw:
    known = [key for key, flaw in FLAWS.items() if flaw.applies_to(clock)]
    if name not in known:
        raise InputError(f"a flaw of this clock must be one of {', '.join(known)}; got {name!r}")
    return FLAWS[name]


def _response(clock: Clock) -> tuple[Response, float]:
    """The two loops' lock, as yet without plain Ramsey's, and its resolution."""
    found = lock(clock, engine=scouting_engine(clock.atom))
    return Response(clock, found.detuning, found.concomitant, math.nan), found.resolution


def _forms(clock: Clock, name: str) -> list[Flaw]:
    """The flaw; for a leaking field, whose phase nobody knows, one for each of twelve phases."""
    flaw = _flaw(clock, name)
    if name != "leak_rabi":
        return [flaw]
    return [replace(flaw, apply=partial(leaked_field, n * math.pi / 12)) for n in range(12)]


def _row(response: Response, name: str, resolution: float, size: float, target: float) -> BudgetRow:
    clock = response.clock
    forms = _forms(clock, name)
    slopes, step = response.sensitivities(forms[0])
    if len(forms) > 1:
        slopes = np.hypot(slopes, response.sensitivities(forms[len(forms) // 2])[0])
    xi_per_detuning = float(clock.concomitant_scale / clock.detuning_scale)
    floors = resolution / step * np.array([1, xi_per_detuning, 1])
    slopes = np.where(np.abs(slopes) < floors, 0.0, slopes)
    changes, allowed = np.full((2, 2), np.nan)
    lost = [False, False]
    for n, ramsey in enumerate([False, True][: 1 if math.isnan(response.ramsey) else 2]):
        if not math.isnan(size):
            sizes = size * np.linspace(0.125, 1, 8)
            change = max(
                response.largest_change(form, sizes, ramsey=ramsey).max() for form in forms
            )
            changes[n] = 0.0 if change < resolution else change
        if not math.isnan(target):
            allowed[n], lost[n] = min(
                response.tolerance(form, target, ramsey=ramsey) for form in forms
            )
    return BudgetRow(
        name, lost[0], *np.hstack([slopes, floors[0], size, changes, allowed]).tolist()
    )
