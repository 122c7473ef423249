"""Scans drawn from the model, and the errors that a fit to them should have."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from gabrs_qutip.arrays import Array, count
from gabrs_qutip.errors import InputError, located
from gabrs_qutip.fitting.intervals import curvature_at
from gabrs_qutip.fitting.likelihood import Likelihood
from gabrs_qutip.fitting.model import ScanModel
from gabrs_qutip.fitting.problem import FitProblem, Fittable, Wishes, problem_of
from gabrs_qutip.fitting.ranges import Ranges, line_position
from gabrs_qutip.fitting.scans import CENTRE, DEFAULTS, DETUNING, Scan
from gabrs_qutip.protocols.clock import Clock


def synthetic_scans(
    source: Fittable | Callable[..., Clock],
    values: Wishes | None = None,
    scans: Iterable[Scan] | Scan | None = None,
    *,
    seed: int = 0,
) -> list[Scan]:
    """Draw readings from the model, with the noise of each scan's shots or errors.

    Args:
        source: As for `fit`.
        values: The true parameters, in the form of the guesses of `fit`. A free centre with no
            value puts the line in the middle of the first scan of the detuning.
        scans: They need no readings.
        seed: The same seed gives the same noise.

    Returns:
        The scans, with readings.
    """
    problem = problem_of(source, values, scans, measured=False)
    with located(problem.place):
        return Plan(problem).drawn(seed)


class Plan:
    """Scans that are still to be taken, of a clock whose true values are the ``point``."""

    def __init__(self, problem: FitProblem, shots: int | None = None) -> None:
        scans = [
            replace(s, y=None, shots=s.shots if s.shots is None else shots or s.shots)
            for s in problem.scans
        ]
        self._models = replace(problem, scans=scans).models()
        self.unknowns, self.point = self._models[0].unknowns, _true_point(self._models)
        for model in self._models:
            with located(f"{model.scan.name}: "):
                model.require_computable(self.point)

    def drawn(self, seed: int) -> list[Scan]:
        rng, scans = np.random.default_rng(count("seed", seed, least=0)), []
        for model in self._models:
            scan, (weights, means) = (
                model.scan,
                (part[:, 0] for part in model.shots(self.point[None])),
            )
            if scan.shots is not None:
                if means.min() < -1e-9 or means.max() > 1 + 1e-9:
                    raise InputError(f"{scan.name} has shots, so its signal must be from 0 to 1")
                shots = np.round(scan.shots).astype(int)
                means = rng.binomial(shots, np.clip(means, 0, 1)) / shots
            y = (weights * means).sum(axis=0)
            if scan.shots is None and scan.errors is not None:
                y = rng.normal(y, scan.errors)
            scans.append(replace(scan, y=y))
        return scans

    def expected_errors(self) -> Array:
        """From the Fisher information. They are infinite for what the scans would leave open."""
        if not self.unknowns:
            return np.empty(0)
        models = []
        for model in self._models:
            scan, means = model.scan, model.readings(self.point[None])[0]
            if scan.shots is None and scan.errors is None:
                raise InputError(f"{scan.name} needs shots or an error, to have any noise")
            models.append(
                model.on(
                    replace(
                        scan,
                        y=means if scan.shots is None else np.clip(means, -scan.is_difference, 1),
                    )
                )
            )
        ranges = Ranges(models)
        widths = ranges.far[1] - ranges.far[0]
        likelihood = Likelihood(models, ranges.scales).with_shot_errors(self.point)
        errors = np.sqrt(np.diag(curvature_at(likelihood, self.point, widths).covariance))
        return np.where(errors < widths / 2, errors, np.inf)


def _true_point(models: list[ScanModel]) -> Array:
    unknowns = models[0].unknowns
    point = np.array([DEFAULTS[u.key] if np.isnan(u.guess) else u.guess for u in unknowns])
    for n, unknown in enumerate(unknowns):
        if unknown.key == CENTRE and np.isnan(unknown.guess):
            model = min(
                (models[m] for m in unknown.scans), key=lambda m: m.scan.parameter != DETUNING
            )
            point[n] = (np.min(model.axis) + np.max(model.axis)) / 2 - line_position(model, point)
    return point
