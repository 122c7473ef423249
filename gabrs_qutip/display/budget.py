"""An error budget in a laboratory's units: as JSON, and as rows of text."""

from __future__ import annotations

import cmath
import math
from functools import partial
from typing import Any

from gabrs_qutip.advice.budget import Budget, error_budget
from gabrs_qutip.advice.flaws import FLAWS, NOT_MODELLED, UNKNOWNS, memory_remedies
from gabrs_qutip.files.experiment.loading import Experiment
from gabrs_qutip.files.units import shown_unit
from gabrs_qutip.protocols.lab_units import lab_unit, shift_in_both_units

TextTable = tuple[str, list[str], list[list[str]]]


_LIMITS = {
    "lock": ", then the lock is lost",
    "range": ", its whole physical range",
    "search": " at least: the search ends there",
}
_SERVO_REMEDIES = {
    "drift_bias": "Choose the order of shots and the drift gain with gabrs design.",
    "rectified_bias": "Put the frequency step on the light shift, or shorten the pulses.",
}
# That variant overwrites the step in the file.
_STEPPED_REMEDIES = _SERVO_REMEDIES | {
    "rectified_bias": "Take the branch or the variant that the report recommends."
}


def budget_data(
    experiment: Experiment, target: float | None, *, progress: bool = False
) -> dict[str, Any]:
    budget = error_budget(
        experiment.running if experiment.has_noise else experiment.clock,
        experiment.uncertainties,
        target=target,
        transient_time=experiment.transient_time,
        progress=progress,
    )
    return budget_numbers(budget)


def budget_numbers(budget: Budget) -> dict[str, Any]:
    clock = budget.clock
    xi_unit, xi_size = lab_unit(clock)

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
            "sensitivity_resolution_hz": row.resolution * size / math.tau,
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
        "protocol": clock.protocol_name,
        "variant": clock.steering.name if clock.has_two_loops else None,
        "concomitant_unit": xi_unit,
        **both("clock_shift", budget.shift),
        "clock_shift_remedies": memory_remedies(clock),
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
        cause = max(_SERVO_REMEDIES, key=lambda name: abs(data[f"{name}_hz"]))
        remedies = _STEPPED_REMEDIES if data["variant"] == "frequency-step" else _SERVO_REMEDIES
        running["servo_shift"] = "Servos, under drift and noise", remedies[cause]
    if data["rounding_bound_hz"] > 0:
        running["rounding_bound"] = (
            "Steps of the frequency actuator",
            "Make them finer, or dither them.",
        )
    for name, (description, remedy) in running.items():
        items[name] = {"description": description, "remedy": remedy, "uncertainty": math.nan} | {
            f"{prefix}contribution_{unit}": data[f"{prefix}{name}_{unit}"]
            for prefix in ("", "ramsey_")
            for unit in ("hz", "fractional")
        }
    return dict(sorted(items.items(), key=lambda item: -abs(item[1]["contribution_hz"])))


def _number(value: float | None, infinite: str = "lock lost") -> str:
    if value is None or math.isnan(value):
        return "–"
    return infinite if math.isinf(value) else f"{value:.3g}"


def shift_text(data: dict[str, Any], name: str) -> str:
    hertz, fraction = data[f"{name}_hz"], data[f"{name}_fractional"]
    if not math.isfinite(hertz) or hertz == 0:
        return _number(hertz)
    return f"{hertz:.3g} Hz" + ("" if fraction is None else f" ({fraction:.2g})")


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
        "A 0 is a measured value below the numerical resolution. A phase transient lasts "
        f"{data['transient_time_s']:.3g} s. The sensitivity to leak_intensity leaves out the part "
        "that grows as its root, which is that to leak_rabi."
    )


def _sensitivity_text(row: dict[str, Any], name: str) -> str:
    if row[f"{name}_hz"] == 0:
        return f"below {row['sensitivity_resolution_hz']:.1g} Hz"
    return shift_text(row, name)


def _sensitivities(data: dict[str, Any]) -> TextTable:
    xi = f"ξ ({data['concomitant_unit'] or 'none'})"
    rows = [
        [
            name,
            "100 %" if row["unit"] == "1" else row["unit"],
            _sensitivity_text(row, "ramsey_sensitivity"),
            _sensitivity_text(row, "sensitivity"),
            _number(row["concomitant_sensitivity"]),
        ]
        for name, row in data["parameters"].items()
    ]
    title = "Sensitivity of the clock shift (fractional in brackets) and of ξ"
    return title, ["Parameter", "Per", "Plain Ramsey", method_name(data), xi], rows


def _contributions(data: dict[str, Any]) -> TextTable:
    def cells(source: dict[str, Any], key: str) -> list[str]:
        return [shift_text(source, f"ramsey_{key}"), shift_text(source, key)]

    rows = [
        [name, amount_text(row, "uncertainty"), *cells(row, "contribution")]
        for name, row in items_of(data).items()
    ]
    if rows:
        rows.append(["Total, in quadrature", "", *cells(data, "total")])
    if data["worst_at"]:
        rows.append(["Worst shift, all uncertainties together", "", *cells(data, "worst_shift")])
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
