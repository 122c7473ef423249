"""The protocols' shifts and noise for one clock."""

from __future__ import annotations

from typing import Any

import numpy as np

from gabrs_qutip.locking.batch import resolved
from gabrs_qutip.plots.figure import journal_figure
from gabrs_qutip.plots.lines import points
from gabrs_qutip.plots.style import GREY, legend_above, literal


def save_comparison(stem: str, table: dict[str, dict[str, Any]]) -> None:
    names = list(table["reason"])
    rows = np.arange(len(names))
    shift, floor, noise = (
        np.array(list(table[key].values()), dtype=float)
        for key in ("clock_shift_hz", "resolution_hz", "noise_hz_root_s")
    )
    shifted = np.abs(list(map(resolved, shift, floor))) > 0
    with journal_figure(stem, 1, 2, height=3.6, ratios=(3, 2)) as (left, right):
        points(left, np.abs(shift[shifted]), rows[shifted], "shift")
        points(left, floor[~shifted], rows[~shifted], "no shift above this resolution", 2)
        points(right, noise, rows, style=1)
        for row, reason in enumerate(table["reason"].values()):
            if reason:
                left.text(
                    0.02,
                    row,
                    f"no lock: {reason}",
                    transform=left.get_yaxis_transform(),
                    va="center",
                    color=GREY,
                )
        left.set_yticks(rows, [literal(name[:40]) for name in names])
        right.set_yticks(rows, [""] * len(rows))
        for panel, label in (
            (left, "|Clock shift| (Hz)"),
            (right, "Noise per unit shot noise (Hz $\\mathrm{s}^{1/2}$)"),
        ):
            panel.set(xlabel=label, ylim=(len(rows) - 0.5, -0.5))
            panel.grid(axis="y", color="#EEEEEE")
            if np.isfinite(shift).any():
                panel.set_xscale("log")
                panel.margins(x=0.06)
        legend_above(left)
