"""Whether the residuals look like noise, and where they do not."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np
from scipy.special import chdtrc, ndtr, stdtr

from gabrs_qutip.arrays import Array
from gabrs_qutip.fitting.intervals import Curvature, inverse_root
from gabrs_qutip.fitting.likelihood import Likelihood
from gabrs_qutip.fitting.model import ScanModel
from gabrs_qutip.fitting.scans import SIGNALS, Scan

# For each of the three tests, the share of right models that fail it, over all scans together.
FALSE_ALARMS = 1e-3
_EDGES = 96
_TOLERATED_CHI2, _TOLERATED_CORRELATION = 1.1, 0.1  # Enough points make anything significant.
# For each template: what a negative and a positive score mean, and the usual cause.
_CAUSES = {
    "contrast": ("the signal is {} than the fit", "weaker", "stronger", "as when an atom is lost"),
    "frequency": ("the laser seems {} in frequency", "lower", "higher", "as after a jump"),
    "level": ("the data lie {} the fit", "below", "above", "as when an atom is lost"),
}
_TOO_LARGE = "reduced χ² is {:.3g}, so the errors are too small or the model falls short"


@dataclass(frozen=True)
class Misfit:
    """Something that is wrong with a fit's residuals.

    Attributes:
        scan: Which one, counted from 0; None for all together.
        rows: Those of its file that are concerned.
        message: What is wrong.
    """

    scan: int | None
    rows: tuple[int, ...] = field(repr=False)
    message: str


@dataclass(frozen=True)
class Verdict:
    """Errors are ``widened`` by a factor."""

    reduced_chi2: float
    scan_chi2: list[float]
    problems: list[Misfit]
    widened: float


def judge(likelihood: Likelihood, point: Array, curvature: Curvature) -> Verdict:
    total = excess = float(likelihood.known_cost(point))
    scan_chi2, problems, widenings = [], [], [1.0]
    for n, (z, fitted) in enumerate(_projected(likelihood, point, curvature)):
        noise, means = likelihood.noises[n], curvature.means[n]
        freedom = max(len(z) - float((fitted**2).sum()), 0.5)
        total, excess = (
            total + noise.chi2(means),
            excess + float((noise.residuals(means) ** 2).sum()),
        )
        scan_chi2.append(noise.chi2(means) / freedom if noise.is_known else math.nan)
        if z @ z < 1e-3 * freedom:  # Data without noise leave only rounding.
            continue
        model = likelihood.models[n]
        scan, chance = model.scan, FALSE_ALARMS / len(likelihood.models)
        errors = np.sqrt(noise.variance(means)) * curvature.spreads[n]
        templates = {name: v / errors for name, v in _templates(model, point, means).items()}
        least, chi2 = float(noise.is_known), float(z @ z)
        found = _worst_stretch(scan, z, templates, fitted, freedom, least, chance)
        correlation = _correlation(z[np.argsort(scan.x, kind="stable")])
        is_smooth = correlation > _TOLERATED_CORRELATION and chi2 > least * freedom / 2
        if is_smooth and ndtr(-correlation * math.sqrt(len(z))) < chance:
            text = f"neighbouring residuals are correlated by {correlation:.2f}"
            found.append(((), f"{text}, so the model misses a feature. {_worst_point(scan, z)}"))
        # Correlated residuals count as fewer independent ones.
        memory = (1 + correlation) / (1 - min(correlation, 0.99)) if found else 1.0
        if noise.is_known and _is_too_large(chi2, freedom, chance):
            found.append(((), f"the {_TOO_LARGE.format(scan_chi2[-1])}. {_worst_point(scan, z)}"))
        if found:
            widenings.append(max(chi2 / freedom, 1.0) * float(np.clip(memory, 1, len(z) / 4 + 1)))
        problems += [Misfit(n, rows, f"In {scan.name}, {text}.") for rows, text in found]
    for unknown, value in zip(likelihood.unknowns, point, strict=True):
        if 2 * ndtr(-(away := abs(value - unknown.guess) / unknown.known_to)) < FALSE_ALARMS:
            text = f"The scans pull {unknown.name} {away:.3g} uncertainties from its known value."
            problems.append(Misfit(None, (), text))
    reduced = total / likelihood.freedom
    if not problems and _is_too_large(excess, likelihood.freedom, FALSE_ALARMS):
        text = f"The {_TOO_LARGE.format(reduced)}. No stretch of a scan stands out."
        problems.append(Misfit(None, (), text))
    widened = math.sqrt(max(*widenings, excess / likelihood.freedom)) if problems else 1.0
    return Verdict(reduced, scan_chi2, problems, widened)


def _projected(
    likelihood: Likelihood, point: Array, curvature: Curvature
) -> list[tuple[Array, Array]]:
    """Each scan's normal residuals, and its rows of an orthonormal basis of what the fit can move.

    The tests need residuals with no part in that basis, and these are not quite the fit's own.
    """
    scans = zip(
        likelihood.noises, curvature.means, curvature.slopes, curvature.spreads, strict=True
    )
    pairs = [(noise.residuals(means) / s, slopes / s) for noise, means, slopes, s in scans]
    root = inverse_root(sum((slopes @ slopes.T for _, slopes in pairs), curvature.prior))
    known = (likelihood.known_values - point) * likelihood.known_weights
    left = root.T @ sum((slopes @ z for z, slopes in pairs), known)
    is_bound = ((point <= likelihood.low) | (point >= likelihood.high)).any()
    # A bound that keeps the fit far from the data is a fault of its own.
    left = left * min(1.0, 3 / (np.linalg.norm(left) or 1.0)) if is_bound else left
    return [(z - slopes.T @ root @ left, slopes.T @ root) for z, slopes in pairs]


def _is_too_large(chi2: float, freedom: float, chance: float) -> bool:
    return bool(chi2 > _TOLERATED_CHI2 * freedom and chdtrc(freedom, chi2) < chance / 2)


def _correlation(z: Array) -> float:
    return float(z[1:] @ z[:-1] / (z @ z))


def _worst_point(scan: Scan, z: Array) -> str:
    n = np.abs(z).argmax()
    place = f"{scan.row_word} {scan.rows[n]}, at {scan.shown(scan.x[n])}"
    return f"The worst point is {place}, {abs(z[n]):.1f} errors off"


def _templates(model: ScanModel, point: Array, means: Array) -> dict[str, Array]:
    """How the readings would change with the contrast, the laser's frequency and the level."""
    step = Fraction(1e-4 / float(np.max(model.longest(point)[1][0].duration)))
    moved = model.on(replace(model.scan, origin=Fraction(model.scan.origin) + step))
    dark = 0.0 if model.scan.is_difference else np.ravel(model.value(SIGNALS[0], point[None]))
    shapes = (means - dark, moved.readings(point[None])[0] - means, np.ones(len(means)))
    return dict(zip(_CAUSES, shapes, strict=True))


def _worst_stretch(
    scan: Scan,
    z: Array,
    templates: dict[str, Array],
    fitted: Array,
    freedom: float,
    least: float,
    chance: float,
) -> list[tuple[tuple[int, ...], str]]:
    """Student's test for each template, added to the fit over a run of rows in time or in x.

    The variance is that of the residuals, and ``least`` at least.
    """
    edges = np.unique(np.linspace(0, len(z), _EDGES).round().astype(int))
    first, last = (edges[n] for n in np.triu_indices(len(edges), 1))
    first, last = np.append(first, np.arange(len(z))), np.append(last, np.arange(len(z)) + 1)
    orders = [np.arange(len(z))]
    if (steps := np.diff(scan.x)).min(initial=0) < 0 < steps.max(initial=0):
        orders.append(np.argsort(scan.x, kind="stable"))
    best, worst = 0.0, None
    for order in orders:
        for name, template in templates.items():
            terms = template[:, None] * np.column_stack([z, template, fitted])
            sums = np.vstack([0 * terms[0], terms[order].cumsum(axis=0)])
            overlap, norm, *absorbed = (sums[last] - sums[first]).T
            left = np.maximum(
                norm - np.square(absorbed).sum(axis=0), 0.02 * norm + 1e-9 * sums[-1, 1]
            )
            scores = overlap / np.sqrt(np.maximum(left, 1e-300))
            # Neighbouring templates often do as well, and then the first is the likelier cause.
            if abs(scores[at := np.abs(scores).argmax()]) > abs(best) * (1 + 1e-6):
                best, worst = scores[at], (name, order[first[at] : last[at]], order is orders[0])
    rest = max(freedom - 1, 1)
    score = abs(best) / math.sqrt(max((z @ z - best**2) / rest, least, 1e-6))
    # Runs overlap, so that about a third of them are independent.
    tests = len(first) * len(orders) * len(templates) / 3
    if worst is None or 2 * tests * (ndtr(-score) if least else stdtr(rest, -score)) > chance:
        return []
    name, rows, is_in_time = worst
    low, high = (scan.shown(x) for x in (scan.x[rows].min(), scan.x[rows].max()))
    numbers = tuple(scan.rows[np.sort(rows)].tolist())
    if len(rows) == 1:
        text = f"{scan.row_word} {numbers[0]}, at {low}, is an outlier by {score:.1f} errors"
        return [(numbers, text)]
    place = f"from {low} to {high}"
    if is_in_time:
        place = f"in {scan.row_word}s {numbers[0]} to {numbers[-1]} ({place})"
    finding, *sides, cause = _CAUSES[name]
    finding = finding.format(sides[int(best > 0)])
    return [(numbers, f"{place} {finding} by {score:.1f} standard errors, {cause}")]
