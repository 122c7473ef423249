"""The causes that the report names under its verdict."""

from __future__ import annotations

from typing import Any

from gabrs_qutip.display.budget import amount_text, items_of
from gabrs_qutip.display.verdict import shift_text

_ITEMS = 3


def largest_items(budget: dict[str, Any]) -> list[str]:
    """What each of the largest flaws is, and how large it may be."""
    flaws = (row for name, row in items_of(budget).items() if name in budget["parameters"])
    items = [row for row in flaws if row["contribution_hz"]]
    lines = []
    if budget["clock_shift_hz"] and not abs(budget["clock_shift_hz"]) <= budget["target_hz"]:
        lines.append(f"The lock's own shift: {shift_text(budget, 'clock_shift')}.")
    if not items and not budget["worst_at"]:
        return lines + _tightest(budget)
    for row in items[:_ITEMS]:
        size = amount_text(row, "uncertainty")
        line = f"{row['description']} of {size}: {shift_text(row, 'contribution')}."
        if row["contribution_hz"] > budget["target_hz"]:
            line += f" Alone it may be {amount_text(row, 'allowed')}."
        lines.append(line)
    return lines


def _tightest(budget: dict[str, Any]) -> list[str]:
    """With no sizes to go by: the causes that two loops leave, and how large each may be."""
    names = ("short_intensity", "leak_intensity", "short_phase")
    return [
        f"{row['description']} alone may be {amount_text(row, 'allowed')}."
        for name in names
        if (row := budget["parameters"].get(name)) and row["limited_by"] == "target"
    ]
