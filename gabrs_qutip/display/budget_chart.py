"""The budget as bars on a logarithmic axis, against its target."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gabrs_qutip.display.budget import items_of, method_name
from gabrs_qutip.plots import journal_figure, points
from gabrs_qutip.plots.style import COLOURS, GREY, legend_above, literal

_DECADES = 6
_BOUND = "Shift bound"
_SUMS = {"Total, in quadrature": "total", "Worst shift, all together": "worst_shift"}


def budget_bars(data: dict[str, Any]) -> dict[str, tuple[float, float]]:
    """The clock's and plain Ramsey's shift for each item, and then for the sums."""
    unit, items = _unit(data), items_of(data).values()
    shifting = [row for row in items if row["contribution_hz"]]
    # Where the clock feels nothing, the picture is what plain Ramsey would.
    bars = {
        row["description"]: (row[f"contribution_{unit}"], row[f"ramsey_contribution_{unit}"])
        for row in shifting or items
    }
    for text, key in _SUMS.items():
        if shifting if key == "total" else data["worst_at"]:
            bars[text] = (data[f"{key}_{unit}"], data[f"ramsey_{key}_{unit}"])
    if bars and data["verdict"]["has_noise"]:
        bars[_BOUND] = (data[f"shift_bound_{unit}"], math.nan)
    return bars


def _unit(data: dict[str, Any]) -> str:
    return "hz" if data["clock_shift_fractional"] is None else "fractional"


def draw_budget(ax: Axes, data: dict[str, Any]) -> Axes:
    bars, unit = budget_bars(data), _unit(data)
    own, ramsey = np.abs(np.array(list(bars.values()), dtype=float)).T
    sizes = (part[np.isfinite(part) & (part > 0)] for part in (own, ramsey, np.ones(1)))
    shown = next(part for part in sizes if part.size)
    target, rows = data[f"target_{unit}"] or math.nan, np.arange(len(bars))
    left = np.nanmin([max(shown.min(), shown.max() / 10**_DECADES), target]) / 5
    colours = [GREY if text in (*_SUMS, _BOUND) else COLOURS[2] for text in bars]
    lengths = np.where(np.isfinite(own), own, np.nan)
    ax.barh(rows, lengths, 0.6, color=colours, label=literal(method_name(data)))
    points(ax, np.where(ramsey > left, ramsey, np.nan), rows, "plain Ramsey", 1)
    for row in rows[~np.isfinite(own) | (own < left)]:
        why = "lock lost" if np.isinf(own[row]) else "below the axis" if own[row] else "unresolved"
        ax.text(1.2 * left, row, why, va="center")
    if not math.isnan(target):
        ax.axvline(target, color="black", linewidth=0.8, linestyle="dashed", label="target")
    largest = np.nanmax([*shown, *ramsey[np.isfinite(ramsey)], target])
    ax.set(xlim=(left, 2 * largest), xscale="log", ylim=(len(bars) - 0.5, -0.5))
    ax.set_xlabel("Shift (Hz)" if unit == "hz" else "Fractional shift")
    ax.set_yticks(rows, [text.replace("T₁", "$T_1$").replace("T₂", "$T_2$") for text in bars])
    ax.tick_params(axis="y", length=0)
    return ax


def budget_chart(data: dict[str, Any], path: Path) -> None:
    """Nothing is drawn where no item shifts the clock."""
    bars = budget_bars(data)
    if any(own and math.isfinite(own) for own, _ in bars.values()):
        with journal_figure(path, height=1.0 + 0.24 * len(bars)) as (ax,):
            legend_above(draw_budget(ax, data))
