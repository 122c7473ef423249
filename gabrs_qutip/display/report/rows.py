"""The report's numbers as rows of text."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from gabrs_qutip.display.budget import (
    TextTable,
    budget_notes,
    budget_tables,
    items_of,
    remedy_lines,
)
from gabrs_qutip.display.design import design_table, design_verdict
from gabrs_qutip.display.fit import fit_tables, fit_verdict, remedies
from gabrs_qutip.display.lock import concomitant_text, lock_rows, subject
from gabrs_qutip.display.report.findings import Findings
from gabrs_qutip.display.report.headline import largest_items
from gabrs_qutip.display.settings import settings_lines
from gabrs_qutip.display.verdict import below, margin_text, shift_text, verdict_lines
from gabrs_qutip.locking.batch import resolved


def _shift(hertz: float, resolution: float) -> str:
    if math.isinf(hertz):
        return "lock lost"
    return f"{hertz:.4g} Hz" if resolved(hertz, resolution) else below(resolution)


def _span(edges: list[float], unit: str) -> str:
    return f"{edges[0]:.4g} to {edges[1]:.4g} {unit}"


_VARIANT_ROWS: dict[str, Callable[[dict[str, Any]], str]] = {
    "To put in the file": lambda v: (
        "; ".join(f"{k} = {x}" for k, x in v["settings"].items()) or "–"
    ),
    "Shift bound": lambda v: _shift(v["shift_bound_hz"], v["resolution_hz"]),
    "Allan deviation at 1 s": lambda v: shift_text(v["verdict"], "instability"),
    "The intensity may jump by": lambda v: margin_text(v["verdict"]["intensity_margin"]),
    "Clock shift": lambda v: _shift(v["clock_shift_hz"], v["resolution_hz"]),
    "Worst shift within the uncertainties": lambda v: _shift(
        v["worst_shift_hz"], v["resolution_hz"]
    ),
    "Locked ξ": concomitant_text,
    "Slope ∂S₁/∂δ": lambda v: f"{v['slope_long_per_hz']:.3g} per Hz",
    "Weaker loop's share of a full slope": lambda v: f"{v['strength']:.1%}",
    "Noise in δ per unit noise in S": lambda v: f"{v['noise_hz_root_s']:.3g} Hz √s",
    "Asymmetry of S₁": lambda v: f"{v['asymmetry']:.1%}",
    "Shift from 1 ppm of intensity at T₂": lambda v: _shift(
        v["shift_per_ppm_intensity_hz"], v["resolution_hz"]
    ),
    "Contraction per cycle": lambda v: f"{v['contraction']:.3g}",
    "Capture range in δ": lambda v: _span(v["capture_detuning_hz"], "Hz"),
    "Capture range in ξ": lambda v: _span(v["capture_concomitant"], v["concomitant_unit"]),
}
_OF_THE_SECOND_LOOP = ("Locked ξ", "Contraction per cycle", "Capture range in ξ")


def _folded(
    name: str, table: TextTable, budget: dict[str, Any]
) -> tuple[TextTable, list[list[str]]]:
    """The table without the rows of flaws that the protocol cancels, and those rows."""
    title, headings, rows = table

    def is_cancelled(flaw: str) -> bool:
        row = budget["parameters"].get(flaw)
        return row is not None and {
            "sensitivities": not row["sensitivity_hz"],
            "contributions": not row["contribution_hz"],
            "allowed": row["limited_by"] != "target",
        }.get(name, False)

    shown = [row for row in rows if not is_cancelled(row[0])]
    return (title, headings, shown), [row for row in rows if is_cancelled(row[0])]


def _in_new_unit(findings: Findings, data: dict[str, Any]) -> list[str]:
    if not (variant := data["recommendation"]["settings"].get("lock.variant")):
        return []
    unit, servo = data["variants"][variant]["concomitant_unit"], findings.experiment.running.servo
    keys = (key for key in ("concomitant_resolution", "initial_concomitant") if getattr(servo, key))
    return [f"# In [servo], give {key} in {unit}, the unit of the new ξ." for key in keys]


def _is_off(verdict: dict[str, Any]) -> bool:
    """Without a target, a lock that is shifted with no flaw at all is not called fine."""
    if verdict["meets_target"] is None:
        return bool(verdict["own_shift_hz"]) or not verdict["holds_lock"]
    return not verdict["meets_target"]


def for_page(findings: Findings, data: dict[str, Any]) -> dict[str, Any]:
    variants, clock = data["variants"], findings.experiment.clock
    written = data["as_written"]
    budget = data["budget"]
    design = data["design"] if "recommended" in (data["design"] or {}) else None
    return {
        "fit": data["fit"]
        if findings.fit is None
        else {
            "verdict": fit_verdict(data["fit"]),
            "tables": fit_tables(data["fit"]),
            "remedies": remedies(data["fit"]),
        },
        "design_table": design and design_table(design),
        "design_verdict": design and design_verdict(design),
        "concomitant_text": concomitant_text,
        "shift_text": _shift,
        "subject": subject(data["lock"]),
        "has_choice": len(variants) > 1,
        "is_off": bool(budget) and _is_off(budget["verdict"]),
        "lock_rows": lock_rows(data["lock"]) if data["lock"]["locked"] else [],
        "variant_rows": [
            [title, *(cell(v) if v["locked"] else "no lock" for v in variants.values())]
            for title, cell in _VARIANT_ROWS.items()
            if clock.has_two_loops or title not in _OF_THE_SECOND_LOOP
        ],
        "false_lock_rows": [
            [
                _shift(p["clock_shift_hz"], written["resolution_hz"]),
                f"{p['concomitant']:.6g} {written['concomitant_unit']}"
                if clock.has_two_loops
                else "–",
            ]
            for p in (written["false_locks"] if findings.as_written else [])
        ],
        "settings": "\n".join(
            settings_lines(data["recommendation"]["settings"]) + _in_new_unit(findings, data)
        ),
        "verdict_lines": budget and verdict_lines(budget["verdict"]),
        "remedy_lines": budget and remedy_lines(budget),
        "largest_items": budget and largest_items(budget),
        "budget_notes": budget and budget_notes(budget),
        "budget_tables": {
            name: _folded(name, table, budget)
            for name, table in (budget_tables(budget) if budget else {}).items()
        },
        "meanings": {}
        if budget is None
        else {
            k: row["description"] for k, row in (budget["parameters"] | items_of(budget)).items()
        },
    }
