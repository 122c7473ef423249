"""Everything that the report shows, computed once."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gabrs_qutip.advice.ranking import Candidate, Ranking, rank_variants
from gabrs_qutip.arrays import Array
from gabrs_qutip.display.budget import budget_data
from gabrs_qutip.display.design import design_numbers, designed
from gabrs_qutip.display.fit import fit_data
from gabrs_qutip.display.lock import lock_summary
from gabrs_qutip.display.settings import changed_settings
from gabrs_qutip.display.verdict import leading_data
from gabrs_qutip.engines import search_engine
from gabrs_qutip.errors import FitWarning, InputError, NoLockError
from gabrs_qutip.files.experiment.loading import Experiment
from gabrs_qutip.fitting.fit import fit
from gabrs_qutip.fitting.result import Fit
from gabrs_qutip.protocols.adapter import signal_pair, signal_values
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.lab_units import lab_unit
from gabrs_qutip.provenance import versions
from gabrs_qutip.solver.two_loop import alternate

FORMAT = 1
_LEADING = ("shift_bound_hz", "shift_bound_fractional", "verdict")


@dataclass(frozen=True)
class Findings:
    experiment: Experiment
    summary: dict[str, Any]
    failure: NoLockError | None
    agreement: dict[str, Any]
    ranking: Ranking
    budget: dict[str, Any] | None
    history: Array
    design: dict[str, Any] | None
    fit: Fit | None
    fit_numbers: dict[str, Any] | None

    @property
    def as_written(self) -> Candidate | None:
        """The file's own variant, if it locks."""
        return self.ranking.as_written if self.failure is None else None

    def data(self) -> dict[str, Any]:
        clock, ranking = self.experiment.clock, self.ranking
        variants = {name: _variant_data(one, clock) for name, one in ranking.variants.items()}
        return {
            "format": FORMAT,
            **{key: (self.budget or {}).get(key) for key in _LEADING},
            "title": self.experiment.title,
            "versions": versions(),
            "experiment": self.experiment.text,
            "lock": self.summary,
            "engine_agreement": self.agreement,
            "variants": variants,
            "as_written": self.as_written and _variant_data(self.as_written, clock),
            "recommendation": {
                "variant": ranking.chosen,
                "reasons": ranking.reasons,
                "settings": variants[ranking.chosen]["settings"] if ranking.chosen else {},
            },
            "budget": self.budget,
            "design": self.design,
            "fit": self.fit_numbers,
        }


def gather(
    experiment: Experiment, target: float | None, advance: Callable[[int], None]
) -> Findings:
    clock = experiment.clock
    summary, failure = lock_summary(clock, "mesolve")
    advance(1)
    agreement = _agreement(experiment, summary)
    advance(1)
    running = experiment.running if experiment.has_noise else None
    sizes = experiment.uncertainties
    ranking = rank_variants(clock, sizes, target, experiment.transient_time, running)
    advance(1)
    budget, history = None, np.empty((0, 2))
    outcome = ranking.as_written if failure is None else None
    if outcome is not None:
        budget = budget_data(experiment, target)
    if outcome is not None and clock.has_two_loops:
        centre, capture = np.reshape(outcome.lock.point, (2, 1)), outcome.capture
        edges = np.array([[capture.detuning_range[1]], [capture.concomitant_range[1]]])
        scales = np.array([[clock.detuning_scale], [clock.concomitant_scale]])
        start = centre + 0.2 * np.minimum(edges - centre, scales)
        pair = signal_pair(clock, search_engine(clock.atom))
        history, _ = alternate(pair, start, scales, 12, clock.steering.least)
    advance(1)
    design = _design(experiment, target)
    parts = (summary, failure, agreement, ranking, budget, history, design)
    return Findings(experiment, *parts, *_fit(experiment))


def _fit(experiment: Experiment) -> tuple[Fit | None, dict[str, Any] | None]:
    if not experiment.has_scans:
        return None, None
    try:
        result = fit(experiment)
    except InputError as error:
        return None, {"message": str(error)}
    if moved := [name for name, one in result.parameters.items() if one.moves_clock]:
        warnings.warn(
            f"The scans give other values than the file for {', '.join(moved)}. Apart from the "
            "fit, this page is for the file's. gabrs fit --out writes a file with the fitted ones.",
            FitWarning,
            stacklevel=2,
        )
    return result, fit_data(experiment, result)


def _design(experiment: Experiment, target: float | None) -> dict[str, Any] | None:
    if not experiment.has_noise:
        return None
    try:
        return design_numbers(designed(experiment, target))
    except (NoLockError, InputError) as error:
        return {"message": str(error)}


def _agreement(experiment: Experiment, summary: dict[str, Any]) -> dict[str, Any]:
    clock = experiment.clock
    fast = clock.atom.fastest_engine
    detunings = np.linspace(-3, 3, 7) * clock.detuning_scale
    one, other = (signal_values(clock, detunings, engine) for engine in ("mesolve", fast))
    again, _ = lock_summary(clock, fast, compare_branches=False)

    def gap(key: str) -> float | None:
        return None if None in (summary[key], again[key]) else abs(summary[key] - again[key])

    return {
        "engines": ["mesolve", fast],
        "signals": float(np.nanmax([np.abs(one[key] - other[key]) for key in one])),
        "clock_shift_hz": gap("clock_shift_hz"),
        "concomitant": gap("concomitant"),
    }


def _variant_data(outcome: Candidate | NoLockError, written: Clock) -> dict[str, Any]:
    if isinstance(outcome, NoLockError):
        return {"locked": False, "reason": outcome.reason, "message": str(outcome)}
    lock, capture = outcome.lock, outcome.capture
    unit, size = lab_unit(lock.clock)
    return {
        "locked": True,
        **leading_data(outcome.verdict),
        "clock_shift_hz": lock.shift_hz,
        "resolution_hz": lock.resolution / math.tau,
        "concomitant": lock.concomitant / size,
        "concomitant_unit": unit,
        "slope_long_per_hz": lock.slopes[0, 0] * math.tau,
        "slope_short_per_unit": lock.slopes[1, 1] * size if unit else math.nan,
        "contraction": lock.contraction,
        "strength": outcome.strength,
        "noise_hz_root_s": outcome.noise / math.tau,
        "asymmetry": outcome.asymmetry,
        "worst_shift_hz": outcome.worst_shift / math.tau,
        "shift_per_percent_area_hz": outcome.change("short_pulse_area", 0.01) / math.tau,
        "shift_per_ppm_intensity_hz": outcome.change("short_intensity", 1e-6) / math.tau,
        "settings": changed_settings(lock, written),
        "capture_detuning_hz": [edge / math.tau for edge in capture.detuning_range],
        "capture_concomitant": [edge / size for edge in capture.concomitant_range],
        "false_locks": [
            {"clock_shift_hz": detuning / math.tau, "concomitant": xi / size if unit else math.nan}
            for detuning, xi in capture.false_locks.tolist()
        ],
    }
