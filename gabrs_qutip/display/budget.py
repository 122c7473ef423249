"""An error budget in a laboratory's units: as JSON, and as rows of text."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

from gabrs_qutip.advice.budget import Budget
from gabrs_qutip.advice.flaws import FLAWS
from gabrs_qutip.files.units import shown_unit
from gabrs_qutip.protocols.lab_units import lab_unit, shift_in_both_units

TextTable = tuple[str, list[str], list[list[str]]]


def budget_data(budget: Budget) -> dict[str, Any]:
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
            "ramsey_allowed": row.ramsey_allowed / size,
        }
    return {
        "protocol": clock.protocol_name,
        "variant": clock.steering.name if clock.has_two_loops else None,
        "concomitant_unit": xi_unit,
        **both("clock_shift", budget.shift),
        **both("single_loop_shift", budget.ramsey_shift),
        **both("normalised_shift", budget.normalised_shift),
        **both("total", budget.total),
        **both("ramsey_total", budget.ramsey_total),
        **both("target", budget.target),
        "allowed_leak_intensity": budget.allowed_leak,
        "parameters": rows,
        "not_applicable": budget.not_applicable,
    }


def _number(value: float | None, infinite: str = "lock lost") -> str:
    if value is None or math.isnan(value):
        return "–"
    return infinite if math.isinf(value) else f"{value:.3g}"


def shift_text(data: dict[str, Any], name: str) -> str:
    hertz, fraction = data[f"{name}_hz"], data[f"{name}_fractional"]
    if not math.isfinite(hertz) or hertz == 0:
        return _number(hertz)
    return f"{hertz:.3g} Hz" + ("" if fraction is None else f" ({fraction:.2g})")


def budget_tables(data: dict[str, Any]) -> list[TextTable]:
    """Each table's title, headings and rows."""
    rows = data["parameters"]
    method = "GABRS" if data["protocol"].startswith("gabrs-") else data["protocol"]

    def amount(row: dict[str, Any], key: str) -> str:
        if not math.isfinite(row[key]):
            return _number(row[key], "no limit")
        return f"{100 * row[key]:.3g} %" if row["unit"] == "1" else f"{row[key]:.3g} {row['unit']}"

    tables: list[TextTable] = [
        (
            "Sensitivity of the clock shift (fractional in brackets) and of ξ",
            [
                "Parameter",
                "Per",
                "Plain Ramsey",
                method,
                f"ξ ({data['concomitant_unit'] or 'none'})",
            ],
            [
                [
                    name,
                    "100 %" if row["unit"] == "1" else row["unit"],
                    shift_text(row, "ramsey_sensitivity"),
                    shift_text(row, "sensitivity"),
                    _number(row["concomitant_sensitivity"]),
                ]
                for name, row in rows.items()
            ],
        )
    ]
    given = [
        [
            name,
            amount(row, "uncertainty"),
            shift_text(row, "ramsey_contribution"),
            shift_text(row, "contribution"),
        ]
        for name, row in rows.items()
        if not math.isnan(row["uncertainty"])
    ]
    if given:
        total = [
            "Total, in quadrature",
            "",
            shift_text(data, "ramsey_total"),
            shift_text(data, "total"),
        ]
        headings = ["Parameter", "Uncertainty", "Plain Ramsey", method]
        tables.append(("Uncertainty of the clock shift", headings, [*given, total]))
    if not math.isnan(data["target_hz"]):
        allowed = [
            [
                name,
                amount(row, "ramsey_allowed"),
                amount(row, "allowed") + ", then the lock is lost" * row["limited_by_lock"],
            ]
            for name, row in rows.items()
        ]
        leak = data["allowed_leak_intensity"]
        if 0 < leak < math.inf:
            allowed.append(
                ["Leaking intensity", "", f"{leak:.2g} ({10 * math.log10(leak):.0f} dB)"]
            )
        title = f"How large each may be, alone, for a change within {shift_text(data, 'target')}"
        tables.append((title, ["Parameter", "Plain Ramsey", method], allowed))
    shifts = {
        "Plain Ramsey": "single_loop_shift",
        method: "clock_shift",
        f"{method}, signal normalised by the surviving atoms": "normalised_shift",
    }
    as_written = [[name, shift_text(data, key)] for name, key in shifts.items()]
    tables.append(("Shift of the clock as written", ["Method", "Shift"], as_written))
    if reasons := [list(pair) for pair in data["not_applicable"].items()]:
        tables.append(
            ("Flaws that do not apply, and are not counted", ["Parameter", "Why"], reasons)
        )
    return tables
