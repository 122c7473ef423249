"""A simulated run: δ(t), ξ(t) and the Allan deviation."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING

from matplotlib.axes import Axes

from gabrs_qutip.errors import InputError
from gabrs_qutip.plots.figure import journal_figure
from gabrs_qutip.plots.lines import curve, extremes
from gabrs_qutip.plots.results import axis_label
from gabrs_qutip.plots.style import COLOURS

if TYPE_CHECKING:
    import xarray as xr


def draw_allan(ax: Axes, run: xr.Dataset, label: str = "", style: int = 0) -> Axes:
    """Draw a run's Allan deviation with its 68 % band: fractional if it has a transition, or in Hz.

    Args:
        ax: Where to draw.
        run: From `simulate`.
        label: For the legend and the CSV.
        style: As for `curve`.

    Returns:
        The axes.
    """
    carrier = float(run["transition_hz"])
    unit = 1.0 if math.isnan(carrier) else carrier
    taus = run["tau"].values
    deviation, low, high = (
        run[f"allan_{name}_hz"].values / unit for name in ("deviation", "low", "high")
    )
    ax.fill_between(taus, low, high, color=COLOURS[style % len(COLOURS)], alpha=0.2, linewidth=0)
    for name, edge in (("low", low), ("high", high)):
        ax.plot(taus, edge, visible=False, gid=f"{label} ({name})".strip())
    curve(ax, taus, deviation, label, style)
    ax.set(
        xlabel="Averaging time τ (s)",
        ylabel="Allan deviation" + (" (Hz)" if math.isnan(carrier) else ""),
    )
    if (deviation > 0).any():
        ax.set(xscale="log", yscale="log")
    return ax


def draw_course(ax: Axes, run: xr.Dataset, name: str) -> Axes:
    known = [str(key) for key, data in run.data_vars.items() if data.dims == ("time",)]
    if name not in known:
        raise InputError(f"variable must be one of {', '.join(known)}; got {name!r}")
    curve(ax, *extremes(run["time"].values, run[name].values))
    ax.lines[-2].set_linewidth(0.4)
    ax.set(xlabel="Time (s)", ylabel=axis_label(run[name]))
    return ax


def save_run_plot(run: xr.Dataset, path: str | Path) -> None:
    names = [name for name in ("clock_shift_hz", "concomitant") if name in run]
    with journal_figure(path, 1, len(names) + 1) as panels:
        for panel, name in zip(panels, names, strict=False):
            draw_course(panel, run, name)
        if run["fringe_hops"]:
            panels[0].axvline(float(run["first_hop_s"]), color=COLOURS[1], label="first hop")
            panels[0].legend()
        draw_allan(panels[-1], run)
