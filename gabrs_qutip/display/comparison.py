"""A comparison of protocols as rows of text."""

from __future__ import annotations

import math
from typing import Any

from gabrs_qutip.display.verdict import below
from gabrs_qutip.locking.batch import resolved

_HEADINGS = ["Shift (Hz)", "Fractional", "Slope (per Hz)", "Noise (Hz √s)", "Shots"]
_OF_THE_VERDICT = {
    "rank": "Rank",
    "shift_bound_hz": "Shift bound (Hz)",
    "instability_hz": "At 1 s (Hz)",
}


def comparison_rows(table: dict[str, dict[str, Any]]) -> tuple[list[list[str]], list[str]]:
    """The rows and their headings."""
    leading = [key for key in _OF_THE_VERDICT if any(map(_is_number, table[key].values()))]
    headings = ["Protocol", *(_OF_THE_VERDICT[key] for key in leading), *_HEADINGS]
    headings += ["Uncertainties that do not apply"] * any(table["budget_not_applicable"].values())
    rows = []
    for name in table["reason"]:
        cells = {key: values[name] for key, values in table.items()}
        row = [name, *(_of_the_verdict(cells, key) for key in leading), *_of_the_lock(cells)]
        rows.append([*row, ", ".join(cells["budget_not_applicable"] or ())][: len(headings)])
    return rows, headings


def _is_number(value: float | None) -> bool:
    return value is not None and not math.isnan(value)


def _of_the_verdict(cells: dict[str, Any], key: str) -> str:
    if not _is_number(value := cells[key]):
        return ""
    if math.isinf(value):
        return "lock lost"
    return f"{value:.3g}" if value else below(cells["resolution_hz"], "")


def _of_the_lock(cells: dict[str, Any]) -> list[str]:
    shots = str(cells["shots_per_cycle"] or "")
    if cells["reason"]:
        return [f"no lock: {cells['message'] or cells['reason']}", "", "", "", shots]
    shifts = [below(cells["resolution_hz"], ""), ""]
    if resolved(cells["clock_shift_hz"], cells["resolution_hz"]):
        both = (cells["clock_shift_hz"], cells["fractional_shift"])
        shifts = ["" if shift is None else f"{shift:.4g}" for shift in both]
    return [*shifts, f"{cells['slope_per_hz']:.3g}", f"{cells['noise_hz_root_s']:.3g}", shots]
