"""The tops of a train of pulses with the fitted warming, and the residuals beneath."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from gabrs_qutip.arrays import Array
from gabrs_qutip.plots.figure import journal_figure
from gabrs_qutip.plots.style import COLOURS, GREY, legend_above

if TYPE_CHECKING:
    from gabrs_qutip.fitting.warming.result import ModulatorFit

_PER_CENT = 100
_MOST_VECTOR_DOTS = 5000  # More make a PDF slow, so they are drawn as a bitmap.


def draw_warming(ax: Axes, result: ModulatorFit) -> Axes:
    """Draw the binned tops, and the fit as one line for each."""
    _dots(ax, result.times, result.measured, "pulse tops")
    dark = np.flatnonzero(np.diff(result.top_numbers)) + 1
    times = np.insert(result.times, dark, np.nan)
    fitted = np.insert(result.fitted, dark, np.nan)
    label = "fit" if result.detected else "drift alone: no warming seen"
    ax.plot(times, _PER_CENT * fitted, color=COLOURS[1], linewidth=0.8, label=label, gid="fit")
    ax.set(xlabel="Time (s)", ylabel="Change of intensity (%)")
    return ax


def save_warming(stem: str, result: ModulatorFit) -> None:
    """Save the fit above its residuals, in one column of a journal."""
    with journal_figure(stem, 2, width="single", height=3.3, heights=(5, 2)) as (above, below):
        draw_warming(above, result).set(xlabel="")
        above.tick_params(labelbottom=False)
        legend_above(above)
        below.axhline(0, color=GREY, linewidth=0.6)
        _dots(below, result.times, result.measured - result.fitted, "residual")
        below.sharex(above)
        below.set(xlabel="Time (s)", ylabel="Residual (%)")
        above.figure.align_ylabels()


def _dots(ax: Axes, times: Array, changes: Array, name: str) -> None:
    ax.plot(
        times,
        _PER_CENT * changes,
        "o",
        color=COLOURS[0],
        markersize=1.8,
        markeredgewidth=0,
        rasterized=len(times) > _MOST_VECTOR_DOTS,
        label=name,
        gid=name,
    )
