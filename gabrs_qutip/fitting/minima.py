"""The best minimum of the exact likelihood, with its errors and its rivals."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.fitting.aliases import alias_costs
from gabrs_qutip.fitting.intervals import Curvature, Profile, curvature_at, profile
from gabrs_qutip.fitting.likelihood import Likelihood
from gabrs_qutip.fitting.ranges import Ranges
from gabrs_qutip.fitting.result import OtherSolution
from gabrs_qutip.fitting.verdict import Verdict, judge

ABOUT_AS_WELL = 9.0  # In χ², which is three standard errors.
_A_TIE = 4.0
_MOST_SOLUTIONS = 6
_ROWS_FOR_ALL = 5000


@dataclass(frozen=True)
class Best:
    """``minima`` and their ``costs`` are all that were reached, the most plausible first.

    Those unknowns that are ``held`` kept their guess.
    """

    likelihood: Likelihood
    point: Array
    cost: float
    curvature: Curvature
    verdict: Verdict
    profile: Profile
    held: Array
    minima: Array
    costs: Array

    @property
    def is_open(self) -> Array:
        return np.asarray(np.isinf(self.profile.distances).any(axis=0))

    @property
    def errors(self) -> Array:
        """From the curvature, unless that has little to do with the profile, as at a bound."""
        errors = np.sqrt(np.diag(self.curvature.covariance)) * self.verdict.widened
        wider = self.profile.distances.max(axis=0)
        return np.asarray(np.where((errors > wider / 2.5) & (errors < 3 * wider), errors, wider))

    def other_solutions(self) -> list[OtherSolution]:
        unknowns, seen, found = self.likelihood.unknowns, [self.point], []
        for n in range(len(self.costs)):
            worse_by = (self.costs[n] - self.cost) / self.verdict.widened**2
            moves = self.minima[n] - np.array(seen)
            reach = np.where(moves < 0, *self.profile.distances)
            is_apart = np.abs(moves) > 2 * np.maximum(
                reach, np.minimum(self.errors, self.likelihood.scales)
            )
            if worse_by < ABOUT_AS_WELL and is_apart.any(axis=1).all():
                values = {
                    u.name: u.origin + Fraction(v)
                    for u, v in zip(unknowns, self.minima[n], strict=True)
                }
                names = tuple(
                    u.name for u, apart in zip(unknowns, is_apart[0], strict=True) if apart
                )
                found.append(OtherSolution(values, float(worse_by), names))
                seen.append(self.minima[n])
        return found[:_MOST_SOLUTIONS]


def best_of(likelihood: Likelihood, ranges: Ranges, candidates: Array) -> Best:
    likelihood, guess = likelihood.with_shot_errors(candidates[0]), ranges.points(ranges.start)
    if likelihood.size > _ROWS_FOR_ALL:  # So many rows tell the candidates apart after two steps.
        candidates, costs = likelihood.descend(candidates, steps=2)
        believed = costs + alias_costs(likelihood, guess, candidates, costs.min())
        candidates = candidates[(costs < costs.min() + 100) | (believed < believed.min() + 100)]
    minima, costs = likelihood.descend(candidates, tolerance=1e-4)
    widths = np.where(ranges.is_angle, np.pi, ranges.far[1] - ranges.far[0])
    for _ in range(4):
        minima = ranges.wrapped(minima)
        believed = costs + alias_costs(likelihood, guess, minima, costs.min())
        tied = believed < believed.min() + _A_TIE
        chosen = minima[np.where(tied, believed + ranges.surprise(minima), np.inf).argmin()]
        likelihood = likelihood.with_shot_errors(chosen)
        point, cost, held = _settled(likelihood, ranges, chosen, widths)
        curvature = curvature_at(likelihood, point, widths)
        verdict = judge(likelihood, point, curvature)
        levels = np.diag(curvature.covariance) / np.diag(curvature.inverse) * verdict.widened**2
        walked = profile(likelihood, point, cost, curvature.inverse, levels, widths)
        minima, costs = np.vstack([minima, point]), likelihood.cost(np.vstack([minima, point]))
        if walked.lowest is None:
            break
        lower, its_cost = likelihood.descend(walked.lowest[None])
        if its_cost[0] > costs.min() - 0.05:  # A rival that was known, and lost the tie.
            break
        minima, costs = np.vstack([minima, lower]), np.append(costs, its_cost)
    order = np.argsort(costs + ranges.surprise(minima))
    minima, costs = minima[order], costs[order]
    return Best(likelihood, point, cost, curvature, verdict, walked, held, minima, costs)


def _settled(
    likelihood: Likelihood, ranges: Ranges, start: Array, widths: Array
) -> tuple[Array, float, Array]:
    """The minimum, where a parameter that may as well keep its guess does so."""
    (point,), (cost,) = likelihood.descend(start[None])
    held, guesses = np.zeros(len(point), dtype=bool), ranges.points(ranges.start)
    inverse = curvature_at(likelihood, point, widths).inverse
    loose = np.flatnonzero(np.sqrt(np.diag(inverse)) > 3 * likelihood.scales).tolist()
    for n in sorted(loose, key=lambda n: not likelihood.unknowns[n].is_of_clock):
        trial = point + inverse[n] / inverse[n, n] * (guesses[n] - point[n]) * ~held
        trial[n], holding = guesses[n], held | (np.arange(len(point)) == n)
        (moved,), (moved_cost,) = likelihood.descend(trial[None], holding)
        if moved_cost < cost + 1e-3:
            point, cost, held = moved, moved_cost, holding
    return point, float(cost), held
