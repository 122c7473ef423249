"""Fit named parameters jointly to any number of scans."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable
from fractions import Fraction

import numpy as np
from threadpoolctl import threadpool_limits

from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import FitWarning, InputError, NoLockError, located
from gabrs_qutip.fitting.likelihood import Likelihood
from gabrs_qutip.fitting.minima import Best, best_of
from gabrs_qutip.fitting.model import ScanModel
from gabrs_qutip.fitting.problem import FitProblem, Fittable, Wishes, problem_of
from gabrs_qutip.fitting.propagation import Propagated, Propagation
from gabrs_qutip.fitting.ranges import Ranges
from gabrs_qutip.fitting.result import Estimate, Fit, FittedScan
from gabrs_qutip.fitting.scans import CENTRE, DETUNING, INTENSITY, SIGNALS, Scan
from gabrs_qutip.fitting.search import ROUNDS, Search
from gabrs_qutip.fitting.separation import inseparable
from gabrs_qutip.fitting.sources import Source
from gabrs_qutip.fitting.verdict import Misfit
from gabrs_qutip.progress import progress_meter
from gabrs_qutip.protocols.clock import Clock

_LARGEST_GAP = 0.01
_FOUND_IN_NOISE = 25.0  # In χ². The search tries thousands of shapes.


def fit(
    source: Fittable | Callable[..., Clock],
    free: Wishes | None = None,
    scans: Iterable[Scan] | Scan | None = None,
    *,
    progress: bool = False,
) -> Fit:
    """Fit a clock's parameters to scans, by a global search for the largest likelihood.

    A `FitWarning` tells of a poor or an ambiguous fit.

    Args:
        source: An `Experiment`, or a function that builds a `Clock` from keyword arguments.
        free: Names, or a mapping from each to a guess or a `Free`, in seconds, rad/s and rad. By
            default those of the experiment's file.
        scans: By default those of that file.
        progress: Show a progress meter.

    Returns:
        The values with their errors, and a verdict on the fit.

    Example:
        >>> def clock(rabi, duration):
        ...     pulse = gq.Pulse.shaped(duration, rabi=rabi)
        ...     return gq.Clock(pulse, pulse, (1.0, 0.1))
        >>> flop = gq.Scan("duration", np.linspace(0, 2, 41), sequence="rabi", shots=200)
        >>> scans = gq.synthetic_scans(clock, {"rabi": 10.0}, flop, seed=1)
        >>> round(gq.fit(clock, {"rabi": 14.0}, scans).parameters["rabi"].value, 1)
        10.0
    """
    problem = problem_of(source, free, scans)
    with located(problem.place), threadpool_limits(1):
        result = fitted(problem, progress=progress)
    for message in doubts(result):
        warnings.warn(message, FitWarning, stacklevel=2)
    return result


def fitted(problem: FitProblem, *, progress: bool = False, checked: bool = True) -> Fit:
    """As `fit`, without its warnings. Only a ``checked`` one meets ``mesolve`` and the locks."""
    models = problem.models()
    _require_enough_points(models)
    with progress_meter("Fit", ROUNDS + 2, shown=progress) as advance:
        ranges = Ranges(models)
        search = Search(models, ranges)
        candidates = search.candidates(advance)
        best = best_of(Likelihood(models, ranges.scales), ranges, candidates)
        advance(1)
        estimates, problems = _estimates(best, ranges), list(best.verdict.problems)
        notes = [*problem.notes, *problem.left_out(), *_limits(best, search.in_part)]
        scans = [_fitted_scan(best, n, scan) for n, scan in enumerate(problem.scans)]
        gap = max(scan.engine_gap() for scan in scans) if checked else 0.0
        if not gap < _LARGEST_GAP:
            problems.append(Misfit(None, (), f"mesolve differs from the fit by {gap:.2g} errors."))
        clock, locks = _locks(problem.source, best, estimates, notes) if checked else (None, {})
    return Fit(
        estimates,
        _covariance(best, [one.uncertainty for one in estimates.values()]),
        best.verdict.reduced_chi2,
        best.likelihood.freedom,
        problems,
        best.verdict.widened,
        best.other_solutions(),
        inseparable(best.likelihood, best.point, best.curvature, best.is_open),
        notes,
        scans,
        gap,
        clock,
        locks,
    )


def _fitted_scan(best: Best, n: int, scan: Scan) -> FittedScan:
    model, noise = best.likelihood.models[n], best.likelihood.noises[n]
    means = best.curvature.means[n]
    errors = np.sqrt(noise.variance(means)) * best.curvature.spreads[n]
    return FittedScan(
        scan,
        noise.name if scan.shots is None else "binomial",
        best.verdict.scan_chi2[n],
        errors,
        (model.scan.readings - means) / errors,
        model,
        best.point,
    )


def doubts(result: Fit) -> list[str]:
    messages = [problem.message for problem in result.problems]
    if not result.good:
        messages.append(
            f"The fit is not good, so its errors are widened {result.widened:.2f} times."
        )
    for group in result.inseparable:
        names = " and ".join(group.names)
        if len(group.names) == 1:
            messages.append(f"The scans do not determine {names}.")
        else:
            messages.append(
                f"The scans {'cannot' if group.is_open else 'can hardly'} tell {names} apart."
            )
    if others := result.other_solutions:
        names = ", ".join(dict.fromkeys(name for other in others for name in other.differs_in))
        messages.append(
            f"A second solution fits about as well, and differs in {names}. "
            "The errors do not cover it. Bounds, or another scan, would rule it out."
        )
    return messages


def _require_enough_points(models: list[ScanModel]) -> None:
    unknowns = [u for u in models[0].unknowns if math.isinf(u.known_to)]
    if not models[0].unknowns:
        raise InputError("fit.free must name at least one parameter; got none")
    for group in (models, *([model] for model in models)):
        numbers = {model.number for model in group}
        count = sum(set(u.scans) <= numbers for u in unknowns)
        if (rows := sum(len(model.scan.readings) for model in group)) <= count:
            names = ", ".join(model.scan.name for model in group)
            raise InputError(
                f"fit.free has {count} parameters for {names}, which needs more points than that; "
                f"got {rows}"
            )


def _estimates(best: Best, ranges: Ranges) -> dict[str, Estimate]:
    here, estimates = ranges.coordinates(best.point), {}
    for n, unknown in enumerate(ranges.unknowns):
        low, high = (Fraction(end + best.point[n] - here[n]) for end in ranges.far[:, n])
        minus, plus = best.profile.distances[:, n].tolist()
        at_low, at_high = best.profile.at_bound[:, n].tolist()
        estimates[unknown.name] = Estimate(
            unknown.origin + Fraction(best.point[n]),
            float(best.errors[n]),
            minus,
            plus,
            (at_low, at_high),
            (unknown.origin + low, unknown.origin + high),
            unknown.kind,
            unknown.is_shared
            and unknown.is_of_clock
            and bool(abs(best.point[n] - unknown.guess) > best.errors[n]),
        )
    return estimates


def _covariance(best: Best, errors: list[float]) -> Array:
    """With those errors where they are finite, and the correlations of the curvature."""
    covariance = best.curvature.covariance
    factors = np.where(np.isfinite(errors), errors / np.sqrt(np.diag(covariance)), 1.0)
    return np.asarray(covariance * np.outer(factors, factors))


def _limits(best: Best, in_part: Array) -> Iterable[str]:
    """Whatever sets a number, other than the data."""
    for n, unknown in enumerate(best.likelihood.unknowns):
        if best.held[n]:
            yield f"{unknown.name} keeps its guess, because other values fit as well."
        elif best.profile.at_bound[:, n].any():
            verb = (
                "sits on"
                if not best.profile.distances[:, n].min()
                else "has an interval that ends at"
            )
            yield f"{unknown.name} {verb} a bound."
        if in_part[n]:
            yield (
                f"The range of {unknown.name} holds more fringes than the search could try. "
                "Bounds would make it complete."
            )
    has_free_scale = any(unknown.key in SIGNALS for unknown in best.likelihood.unknowns)
    if has_free_scale and (gain := _gain_over_constants(best)) < _FOUND_IN_NOISE:
        yield (
            f"The scans may hold no signal: the fit beats a constant by only {gain:.0f} in χ², "
            "which noise alone can give."
        )
    for model in best.likelihood.models:
        scan = model.scan
        is_unplaced = scan.parameter != DETUNING and DETUNING not in scan.settings
        if is_unplaced and best.verdict.problems and CENTRE not in scan.settings:
            yield f"{scan.name} sets no detuning, so it was taken at 0 on the frequency axis."


def _gain_over_constants(best: Best) -> float:
    gain = 0.0
    for noise, means in zip(best.likelihood.noises, best.curvature.means, strict=True):
        weights = 1 / noise.variance(np.full(len(means), noise.y.mean()))
        level = np.full(len(means), np.average(noise.y, weights=weights))
        gain += float(noise.cost(level) - noise.cost(means))
    return max(gain, 0.0)


def _locks(
    source: Source, best: Best, estimates: dict[str, Estimate], notes: list[str]
) -> tuple[Clock | None, dict[str, Propagated]]:
    unknowns = best.likelihood.unknowns
    covariance = _covariance(best, [one.safe_uncertainty for one in estimates.values()])
    try:
        propagation = Propagation(source, unknowns, best.point, covariance)
    except InputError as error:
        notes.append(f"No shifts are given, as they need a whole clock ({error}).")
        return None, {}
    if INTENSITY in estimates or source.given.get(INTENSITY, 1) != 1:
        notes.append(
            f"{INTENSITY} acts on the scans alone, so the clock's shifts leave it out. "
            "To carry it through, free rabi and light_shift instead."
        )
    if left := [name for name in propagation.values if math.isinf(estimates[name].uncertainty)]:
        notes.append(f"The locks are not given, because the scans leave {left[0]} open.")
        return propagation.clock, {}
    locks: dict[str, Propagated] = {}
    for keys, subject in (
        (("clock_shift", "concomitant"), "The clock"),
        (("single_loop_shift",), "Plain Ramsey"),
    ):
        try:
            locks |= dict(zip(keys, propagation.locks(plain_ramsey=len(keys) == 1), strict=False))
        except (NoLockError, InputError) as error:
            notes.append(f"{subject} does not lock at the fitted values. {error}")
    return propagation.clock, locks
