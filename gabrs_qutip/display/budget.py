"""An error budget in a laboratory's units: as JSON, and as rows of text."""

from __future__ import annotations

import cmath
import math
from functools import partial
from typing import Any

from gabrs_qutip.advice.budget import Budget, error_budget
from gabrs_qutip.advice.flaws import FLAWS, NOT_MODELLED, UNKNOWNS
from gabrs_qutip.advice.remedies import remedies_for
from gabrs_qutip.display.verdict import below, leading_data, remedy_data, shift_text
from gabrs_qutip.files.experiment.loading import Experiment
from gabrs_qutip.files.units import shown_unit
from gabrs_qutip.protocols.lab_units import lab_unit, shift_in_both_units

TextTable = tuple[str, list[str], list[list[str]]]


_LIMITS = {
    "lock": ", then the lock is lost",
    "range": ", its whole physical range",
    "search": " at least: the search ends there",
}


def budget_data(
    experiment: Experiment, target: float | None, *, progress: bool = False
) -> dict[str, Any]:
    """Return the budget, with remedies unless its bound is within the ``target``."""
    budget = error_budget(
        experiment.running if experiment.has_noise else experiment.clock,
        experiment.uncertainties,
        target=target,
        transient_time=experiment.transient_time,
        progress=progress,
    )
    data = budget_numbers(budget)
    if budget.shift_bound > (target or 0.0):
        _add_remedies(data, budget, target)
    return data


def _add_remedies(data: dict[str, Any], budget: Budget, target: float | None) -> None:
    assert budget.verdict is not None
    contributions = {name: budget.rows[name].contribution for name in budget.verdict.uncertainties}
    remedies = remedies_for(budget.verdict, contributions, target)
    data["remedies"] = [remedy_data(remedy, budget.verdict) for remedy in remedies]
    for remedy in reversed(data["remedies"]):
        if remedy["cause"] in data["parameters"]:
            data["parameters"][remedy["cause"]]["remedy"] = remedy["text"]


def budget_numbers(budget: Budget) -> dict[str, Any]:
    assert budget.verdict is not None
    clock, resolution = budget.clock, budget.verdict.lock.resolution / math.tau
    xi_unit, xi_size = lab_unit(clock)
    xi_per_detuning = float(clock.concomitant_scale / clock.detuning_scale)

    both = partial(shift_in_both_units, clock)
    rows = {}
    for name, row in budget.rows.items():
        unit, size = shown_unit(FLAWS[name].kind)
        rows[name] = {
            "description": FLAWS[name].description,
            "unit": unit,
            **both("sensitivity", row.sensitivity * size),
            **both("ramsey_sensitivity", row.ramsey_sensitivity * size),
            "concomitant_sensitivity": row.concomitant_sensitivity * size / xi_size,
            "concomitant_resolution": row.resolution * size * xi_per_detuning / xi_size,
            "sensitivity_resolution_hz": row.resolution * size / math.tau,
            "resolution_hz": resolution,
            "uncertainty": row.uncertainty / size,
            **both("contribution", row.contribution),
            **both("ramsey_contribution", row.ramsey_contribution),
            "loses_lock": math.isinf(row.contribution),
            "allowed": row.allowed / size,
            "limited_by_lock": row.limited_by_lock,
            "limited_by": row.limited_by,
            "ramsey_allowed": row.ramsey_allowed / size,
            "ramsey_limited_by": row.ramsey_limited_by,
            "remedy": FLAWS[name].remedy,
        }
    return {
        **leading_data(budget.verdict, budget.target),
        "remedies": [],
        "resolution_hz": resolution,
        "transition_hz": clock.transition and clock.transition / math.tau,
        "protocol": clock.protocol_name,
        "variant": clock.steering.name if clock.has_two_loops else None,
        "concomitant_unit": xi_unit,
        **both("clock_shift", budget.shift),
        **both("single_loop_shift", budget.ramsey_shift),
        **both("normalised_shift", budget.normalised_shift),
        **both("total", budget.total),
        **both("ramsey_total", budget.ramsey_total),
        **both("worst_shift", budget.worst_shift),
        **both("ramsey_worst_shift", budget.ramsey_worst_shift),
        "worst_at": _worst_at(budget),
        "loses_lock": math.isinf(budget.worst_shift) or math.isinf(budget.total),
        **both("servo_shift", budget.servo_shift),
        **both("ramsey_servo_shift", budget.ramsey_servo_shift),
        **both("drift_bias", getattr(budget.prediction, "drift_bias", math.nan)),
        **both("rectified_bias", getattr(budget.prediction, "rectified_bias", math.nan)),
        **both("rounding_bound", getattr(budget.prediction, "rounding_bound", math.nan)),
        **both(
            "ramsey_rounding_bound", getattr(budget.ramsey_prediction, "rounding_bound", math.nan)
        ),
        **both("target", budget.target),
        "transient_time_s": budget.transient_time,
        "allowed_leak_intensity": budget.allowed_leak,
        "parameters": rows,
        "not_applicable": budget.not_applicable,
        "not_modelled": list(NOT_MODELLED),
    }


def _worst_at(budget: Budget) -> dict[str, float]:
    amounts = {}
    for name, amount in budget.worst_at.items():
        is_phased, size = UNKNOWNS[name].sign == "phase", shown_unit(UNKNOWNS[name].kind)[1]
        amounts[name] = (abs(amount) if is_phased else amount.real) / size
        if is_phased:
            amounts[f"{name}_phase"] = cmath.phase(amount)
    return amounts


def items_of(data: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """All that the total adds up, the largest first."""
    items = {n: row for n, row in data["parameters"].items() if not math.isnan(row["uncertainty"])}
    running = {}
    if not math.isnan(data["servo_shift_hz"]):
        running["servo_shift"] = "Servos, under drift and noise"
    if data["rounding_bound_hz"] > 0:
        running["rounding_bound"] = "Steps of the frequency actuator"
    for name, description in running.items():
        fixed = {"uncertainty": math.nan, "resolution_hz": data["resolution_hz"]}
        items[name] = {"description": description, **fixed} | {
            f"{prefix}contribution_{unit}": data[f"{prefix}{name}_{unit}"]
            for prefix in ("", "ramsey_")
            for unit in ("hz", "fractional")
        }
    return dict(sorted(items.items(), key=lambda item: -abs(item[1]["contribution_hz"])))


def _number(value: float | None, infinite: str = "lock lost") -> str:
    if value is None or math.isnan(value):
        return "–"
    return infinite if math.isinf(value) else f"{value:.3g}"


def amount_text(row: dict[str, Any], key: str) -> str:
    if not math.isfinite(value := row[key]):
        return _number(value, "no limit")
    if row["unit"] != "1":
        return f"{value:.3g} {row['unit']}"
    return f"{100 * value:.3g} %" if value >= 1e-4 else f"{1e6 * value:.3g} ppm"


def method_name(data: dict[str, Any]) -> str:
    return "GABRS" if data["protocol"].startswith("gabrs-") else str(data["protocol"])


def budget_tables(data: dict[str, Any]) -> dict[str, TextTable]:
    """Each table's title, headings and rows, for those that have any rows."""
    method = method_name(data)
    shifts = {"Plain Ramsey": "single_loop_shift", method: "clock_shift"}
    if not math.isnan(data["normalised_shift_hz"]):
        shifts[f"{method}, signal normalised by the surviving atoms"] = "normalised_shift"
    tables: dict[str, TextTable] = {
        "sensitivities": _sensitivities(data),
        "contributions": _contributions(data),
        "allowed": _allowed(data),
        "as_written": (
            "Shift of the clock as written",
            ["Method", "Shift"],
            [[name, shift_text(data, key)] for name, key in shifts.items()],
        ),
        "not_applicable": (
            "Flaws that do not apply, and are not counted",
            ["Parameter", "Why"],
            [list(pair) for pair in data["not_applicable"].items()],
        ),
        "not_modelled": ("Not modelled", [], [[effect] for effect in data["not_modelled"]]),
    }
    return {name: table for name, table in tables.items() if table[2]}


def budget_notes(data: dict[str, Any]) -> str:
    return (
        "The total in quadrature lets shifts cancel, and is no bound. A phase transient lasts "
        f"{data['transient_time_s']:.3g} s. The sensitivity to leak_intensity leaves out the part "
        "that grows as its root, which is that to leak_rabi."
    )


def _sensitivity_text(row: dict[str, Any], name: str) -> str:
    if row[f"{name}_hz"] == 0:
        return below(row["sensitivity_resolution_hz"])
    return shift_text(row | {"resolution_hz": 0.0}, name)


def _concomitant_text(row: dict[str, Any]) -> str:
    value = row["concomitant_sensitivity"]
    return _number(value) if value else below(row["concomitant_resolution"], "")


def remedy_lines(data: dict[str, Any]) -> list[str]:
    """Return each remedy that was found to work."""
    if data["verdict"]["meets_target"] is False and not data["remedies"]:
        return ["None of the single changes that were tried cuts the bound by a tenth."]
    return [remedy["text"] for remedy in data["remedies"]]


def _sensitivities(data: dict[str, Any]) -> TextTable:
    xi = f"ξ ({data['concomitant_unit'] or 'none'})"
    rows = [
        [
            name,
            "100 %" if row["unit"] == "1" else row["unit"],
            _sensitivity_text(row, "ramsey_sensitivity"),
            _sensitivity_text(row, "sensitivity"),
            _concomitant_text(row),
        ]
        for name, row in data["parameters"].items()
    ]
    title = "Sensitivity of the clock shift (fractional in brackets) and of ξ"
    return title, ["Parameter", "Per", "Plain Ramsey", method_name(data), xi], rows


def _contributions(data: dict[str, Any]) -> TextTable:
    def cells(source: dict[str, Any], key: str) -> list[str]:
        return [shift_text(source, f"ramsey_{key}"), shift_text(source, key)]

    verdict = data["verdict"]
    rows = [
        [name, amount_text(row, "uncertainty"), *cells(row, "contribution")]
        for name, row in items_of(data).items()
    ]
    if rows:
        rows.append(["Total, in quadrature", "", *cells(data, "total")])
    if data["worst_at"]:
        rows.append(["Worst shift, all uncertainties together", "", *cells(data, "worst_shift")])
    if verdict["has_noise"]:
        rows.append(["Shift from drifts", "", "", shift_text(verdict, "drift_shift")])
        rows.append(["Shift from noise, at its worst", "", "", shift_text(verdict, "noise_shift")])
    if rows:
        rows.append(["Shift bound", "", "", shift_text(verdict, "shift_bound")])
    headings = ["Parameter", "Uncertainty", "Plain Ramsey", method_name(data)]
    return "Uncertainty of the clock shift", headings, rows


def _allowed(data: dict[str, Any]) -> TextTable:
    def cell(name: str, row: dict[str, Any], prefix: str) -> str:
        text, size = amount_text(row, f"{prefix}allowed"), row[f"{prefix}allowed"]
        if FLAWS[name].is_intensity and 0 < size < math.inf:
            text += f" ({10 * math.log10(size):.0f} dB)"
        return text + _LIMITS.get(row[f"{prefix}limited_by"], "")

    rows = [
        [name, cell(name, row, "ramsey_"), cell(name, row, "")]
        for name, row in data["parameters"].items()
        if not math.isnan(data["target_hz"])
    ]
    title = f"How large each may be, alone, for a change within {shift_text(data, 'target')}"
    return title, ["Parameter", "Plain Ramsey", method_name(data)], rows
