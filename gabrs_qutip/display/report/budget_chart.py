"""The budget as bars on a logarithmic axis, against its target."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from gabrs_qutip.display.budget import items_of, method_name
from gabrs_qutip.plots import journal_figure, points
from gabrs_qutip.plots.style import COLOURS, GREY, legend_above, literal

_DECADES = 6


def budget_chart(data: dict[str, Any], path: Path) -> None:
    """Nothing is drawn where no item shifts the clock."""
    unit = "hz" if data["clock_shift_fractional"] is None else "fractional"
    items = {
        row["description"]: (row[f"contribution_{unit}"], row[f"ramsey_contribution_{unit}"])
        for row in items_of(data).values()
        if row["contribution_hz"]
    }
    sums = {"Total, in quadrature": "total"} if items else {}
    sums |= {"Worst shift, all together": "worst_shift"} if data["worst_at"] else {}
    bars = items | {
        text: (data[f"{key}_{unit}"], data[f"ramsey_{key}_{unit}"]) for text, key in sums.items()
    }
    own, ramsey = np.abs(np.array(list(bars.values()), dtype=float).reshape(-1, 2)).T
    if not (shown := own[np.isfinite(own) & (own > 0)]).size:
        return
    target, rows = data[f"target_{unit}"] or math.nan, np.arange(len(bars))
    left = np.nanmin([max(shown.min(), shown.max() / 10**_DECADES), target]) / 5
    with journal_figure(path, height=1.0 + 0.24 * len(bars)) as (ax,):
        colours = [COLOURS[2]] * len(items) + [GREY] * len(sums)
        ax.barh(
            rows,
            np.where(np.isfinite(own), own, 0),
            0.6,
            color=colours,
            label=literal(method_name(data)),
        )
        ax.plot(own, rows, linestyle="none", gid=method_name(data))
        points(ax, np.where(ramsey > left, ramsey, np.nan), rows, "plain Ramsey", 1)
        for row in rows[~np.isfinite(own) | (own < left)]:
            ax.text(
                1.2 * left,
                row,
                "lock lost" if np.isinf(own[row]) else "below the axis",
                va="center",
            )
        if not math.isnan(target):
            ax.axvline(target, color="black", linewidth=0.8, linestyle="dashed", label="target")
        ax.set(xscale="log", xlabel="Shift (Hz)" if unit == "hz" else "Fractional shift")
        ax.set_xlim(left=left)
        ax.set_yticks(rows, [text.replace("T₁", "$T_1$").replace("T₂", "$T_2$") for text in bars])
        ax.tick_params(axis="y", length=0)
        ax.invert_yaxis()
        legend_above(ax)
