"""The answer that the report leads with."""

from __future__ import annotations

import math
from typing import Any

from gabrs_qutip.display.budget import amount_text, items_of, shift_text

_ITEMS = 3


def budget_verdict(budget: dict[str, Any]) -> tuple[str, bool]:
    """The total against the target, and whether all is well."""
    total, target, worst = (budget[f"{key}_hz"] for key in ("total", "target", "worst_shift"))
    if budget["loses_lock"]:
        return "Within these uncertainties, or with this noise, the clock loses its lock.", False
    if math.isnan(total):
        text = "The file gives no [uncertainty] and no noise, so there is no total."
        if worst:
            text += (
                f" With no flaw added, the clock is shifted by {shift_text(budget, 'clock_shift')}."
            )
        return text, not worst > target
    text = f"The total is {shift_text(budget, 'total')}"
    if not math.isnan(target):
        side = f"{total / target:.3g} times" if total > target else "within"
        text += f", {side} the target of {shift_text(budget, 'target')}"
    if budget["worst_at"] or worst:
        text += ". With all uncertainties at their worst, the shift is "
        text += shift_text(budget, "worst_shift")
        text += ", which misses it" * (worst > target >= total)
    return f"{text}.", not (total > target or worst > target)


def largest_items(budget: dict[str, Any]) -> list[tuple[str, str]]:
    """What each of the largest items is, and what to do about it."""
    items = [row for row in items_of(budget).values() if row["contribution_hz"]]
    lines = _own_shift(budget)
    if not items and not budget["worst_at"]:
        return lines + _tightest(budget)
    for row in items[:_ITEMS]:
        size = "" if math.isnan(row["uncertainty"]) else f" of {amount_text(row, 'uncertainty')}"
        advice = row["remedy"]
        if row["contribution_hz"] > budget["target_hz"] and "allowed" in row:
            advice = f"Alone it may be {amount_text(row, 'allowed')}. {advice}"
        lines.append((f"{row['description']}{size}: {shift_text(row, 'contribution')}.", advice))
    return lines


def _own_shift(budget: dict[str, Any]) -> list[tuple[str, str]]:
    """The shift that the clock has with no flaw added, if that alone misses the target."""
    if not budget["clock_shift_hz"] or abs(budget["clock_shift_hz"]) <= budget["target_hz"]:
        return []
    remedies = " ".join(budget["clock_shift_remedies"])
    return [(f"The lock's own shift: {shift_text(budget, 'clock_shift')}.", remedies)]


def _tightest(budget: dict[str, Any]) -> list[tuple[str, str]]:
    """With no sizes to go by: the causes that two loops leave, and how large each may be."""
    names = ("short_intensity", "leak_intensity", "short_phase")
    return [
        (f"{row['description']} may be {amount_text(row, 'allowed')}.", row["remedy"])
        for name in names
        if (row := budget["parameters"].get(name)) and row["limited_by"] == "target"
    ]
