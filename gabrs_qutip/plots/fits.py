"""A scan with its fit, and the residuals beneath."""

from __future__ import annotations

from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import InputError
from gabrs_qutip.fitting.scans import DETUNING, Scan, decimal_text
from gabrs_qutip.plots.figure import journal_figure
from gabrs_qutip.plots.lines import curve
from gabrs_qutip.plots.style import COLOURS, GREY, legend_above, literal

if TYPE_CHECKING:
    from gabrs_qutip.fitting.result import Fit

_NAMES = {
    "duration": "Pulse length",
    "lock.dark_times.1": "Dark time",
    "lock.dark_times.2": "Dark time",
}
_PREFIXES = {-3: "mHz", 0: "Hz", 3: "kHz", 6: "MHz", 9: "GHz", 12: "THz"}
_MOST_BARS = 400


def draw_fit(ax: Axes, result: Fit, scan: int = 0) -> Axes:
    """Draw one scan with its standard errors, and the fitted curve.

    Args:
        ax: Where to draw.
        result: From `fit`.
        scan: Which one, counted from 0.

    Returns:
        The axes.
    """
    data = result.scans[scan].scan
    counted, (zero, size, _) = data.part(data.counts), _axis(data)
    x = result.scans[scan].dense_x()
    draw_scan(ax, data)
    if len(counted.x) <= _MOST_BARS:
        ends = counted.readings + np.outer([-1, 1], result.scans[scan].errors)
        ax.vlines((counted.x - zero) / size, *ends, color=COLOURS[0], linewidth=0.5)
        # Not drawn, but a figure's CSV holds its lines.
        ax.plot(
            (counted.x - zero) / size,
            result.scans[scan].errors,
            gid="error",
            visible=False,
            scalex=False,
            scaley=False,
        )
    curve(ax, (x - zero) / size, result.scans[scan].curve(x), "fit", 1)
    for line in ax.lines[-2:]:
        line.set_linestyle("-")
    return ax


def draw_scan(ax: Axes, data: Scan) -> Axes:
    if data.y is None:
        raise InputError("a scan's picture needs its readings y; got none")
    counted, (zero, size, label) = data.part(data.counts), _axis(data)
    _dots(ax, (counted.x - zero) / size, counted.readings, "data")
    if not data.used.all():
        left = data.part(~data.used)
        look: dict[str, Any] = {
            "linestyle": "none",
            "marker": "x",
            "color": GREY,
            "gid": "left out",
        }
        ax.plot((left.x - zero) / size, left.readings, label="left out", **look)
    reading = "Signal" if data.shots is None else "Fraction"
    ax.set(xlabel=label, ylabel="Error signal" if data.is_difference else reading)
    return ax


def draw_residuals(ax: Axes, result: Fit, scan: int = 0) -> Axes:
    """Draw one scan's residuals, in standard errors. The rows of a problem are marked.

    Args:
        ax: Where to draw.
        result: From `fit`.
        scan: Which one, counted from 0.

    Returns:
        The axes.
    """
    data = result.scans[scan].scan
    counted, (zero, size, label) = data.part(data.counts), _axis(data)
    x, residuals = (counted.x - zero) / size, result.scans[scan].residuals
    ax.axhspan(-1, 1, color="#e6e6e6", linewidth=0)
    _dots(ax, x, residuals, "residual")
    marked = np.isin(
        counted.rows, [row for p in result.problems if p.scan == scan for row in p.rows]
    )
    if marked.any():
        ax.plot(x[marked], residuals[marked], "s", color=COLOURS[1], gid="suspect")
    reach = max(3.0, 1.15 * float(np.abs(residuals).max()))
    ax.set(xlabel=label, ylabel="Residual (σ)", ylim=(-reach, reach))
    return ax


def fit_figure(path: str | Path, result: Fit, scan: int) -> None:
    with journal_figure(path, 2, width="single", height=3.1, heights=(3, 1)) as (above, below):
        draw_fit(above, result, scan).set(xlabel="")
        draw_residuals(below, result, scan).sharex(above)
        above.tick_params(labelbottom=False)
        legend_above(above)


def _dots(ax: Axes, x: Array, y: Array, name: str) -> None:
    is_dense = len(x) > _MOST_BARS
    look: dict[str, Any] = {
        "markersize": 1 if is_dense else 2.2,
        "markeredgewidth": 0,
        "rasterized": len(x) > 5000,
    }
    ax.plot(x, y, "o", color=GREY if is_dense else COLOURS[0], gid=name, label=name, **look)


def _axis(scan: Scan) -> tuple[float, float, str]:
    """The x at the axis's zero, the size of its unit, and its label."""
    unit, size = scan.x_unit[0], float(scan.x_unit[1])
    if scan.parameter != DETUNING:
        unit = unit or "s" * (scan.parameter in _NAMES)
        name = _NAMES.get(scan.parameter, literal(scan.parameter.replace("_", " ").capitalize()))
        return 0.0, size, f"{name} ({literal(unit).replace('us', 'µs')})" if unit else name
    low, high = np.nanmin(scan.x) / (2 * np.pi), np.nanmax(scan.x) / (2 * np.pi)
    span = float(high - low) or 1.0
    power = int(np.clip(3 * np.floor(np.log10(span / 2) / 3), -3, 12))
    origin = Fraction(scan.origin) / Fraction(2 * np.pi)
    middle, unit = origin + Fraction((low + high) / 2), _PREFIXES[power]
    if abs(middle) < 3 * span:
        return -float(scan.origin), 2 * np.pi * 10.0**power, f"Detuning ({unit})"
    step = Fraction(10) ** int(np.floor(np.log10(span / 4)))
    zero = round(middle / step) * step
    large = max(prefix for prefix in _PREFIXES if prefix < 0 or abs(zero) >= 10**prefix)
    number = decimal_text(abs(zero) / Fraction(10) ** large, float(step) / 10.0**large / 10)
    number = number.rstrip("0").rstrip(".") if "." in number else number
    label = f"Frequency {'−' if zero > 0 else '+'} {number} {_PREFIXES[large]} ({unit})"
    return float(zero - origin) * 2 * np.pi, 2 * np.pi * 10.0**power, label
