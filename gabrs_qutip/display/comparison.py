"""A comparison of protocols as rows of text."""

from __future__ import annotations

from typing import Any

from gabrs_qutip.locking.batch import resolved

_HEADINGS = ["Protocol", "Shift (Hz)", "Fractional", "Slope (per Hz)", "Noise (Hz √s)", "Shots"]
_BUDGET_HEADINGS = ["Budget (Hz)", "Rank", "Uncertainties that do not apply"]


def comparison_rows(table: dict[str, dict[str, Any]]) -> tuple[list[list[str]], list[str]]:
    """The rows and their headings."""
    headings = _HEADINGS + _BUDGET_HEADINGS * any(table["budget_rank"].values())
    rows = (
        _row(name, {key: cells[name] for key, cells in table.items()}) for name in table["reason"]
    )
    return [(row + [""] * len(headings))[: len(headings)] for row in rows], headings


def _row(name: str, cells: dict[str, Any]) -> list[str]:
    shots = str(cells["shots_per_cycle"] or "")
    if cells["reason"]:
        return [name, f"no lock: {cells['message'] or cells['reason']}", "", "", "", shots]
    is_shifted = resolved(cells["clock_shift_hz"], cells["resolution_hz"])
    shifts = [
        "" if x is None else f"{x:.4g}" if is_shifted else "0"
        for x in (cells["clock_shift_hz"], cells["fractional_shift"])
    ]
    row = [name, *shifts, f"{cells['slope_per_hz']:.3g}", f"{cells['noise_hz_root_s']:.3g}", shots]
    if cells["budget_rank"]:
        total = "lock lost" if cells["budget_loses_lock"] else f"{cells['budget_total_hz']:.3g}"
        row += [total, str(cells["budget_rank"]), ", ".join(cells["budget_not_applicable"])]
    return row
