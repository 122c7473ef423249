"""Curves from the fast engine, with the reference engine's points on top."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from gabrs_qutip.arrays import Array
from gabrs_qutip.plots.style import COLOURS, DASHES, MARKERS


def _look(style: int) -> dict[str, Any]:
    return {"color": COLOURS[style % len(COLOURS)], "markerfacecolor": "white"}


def curve(
    ax: Axes,
    x: ArrayLike,
    y: ArrayLike,
    label: str = "",
    style: int = 0,
    *,
    mesolve: tuple[ArrayLike, ArrayLike] | None = None,
) -> Axes:
    """Draw a line, and the points that check it.

    Args:
        ax: Where to draw.
        x: In any unit.
        y: For each x.
        label: For the legend and the CSV.
        style: A number that chooses the colour, the dashes and the marker.
        mesolve: Points (x, y) from the reference engine.

    Returns:
        The axes.
    """
    look: dict[str, Any] = _look(style) | {"linestyle": DASHES[style % len(DASHES)]}
    marker = None if mesolve is None else MARKERS[style % len(MARKERS)]
    ax.plot(x, y, gid=label or "line", **look)
    ax.plot([], [], label=label, marker=marker, **look)
    if mesolve is not None:
        name = f"{label} (mesolve)".strip()
        ax.plot(*mesolve, gid=name, linestyle="none", marker=marker, zorder=3, **_look(style))
    return ax


def points(ax: Axes, x: ArrayLike, y: ArrayLike, label: str = "", style: int = 0) -> Axes:
    """Draw markers alone.

    Args:
        ax: Where to draw.
        x: In any unit.
        y: For each x.
        label: For the legend and the CSV.
        style: A number that chooses the colour and the marker.

    Returns:
        The axes.
    """
    marker = MARKERS[style % len(MARKERS)]
    ax.plot(
        x, y, label=label, gid=label or "points", linestyle="none", marker=marker, **_look(style)
    )
    return ax


def extremes(x: Array, y: Array, most: int = 4000) -> tuple[Array, Array]:
    """At most about ``most`` points that draw the same: the lowest and highest of each stretch."""
    if len(x) <= most:
        return x, y
    stretch = -(-2 * len(x) // most)
    rows = np.pad(y, (0, -len(y) % stretch), mode="edge").reshape(-1, stretch)
    starts = stretch * np.arange(len(rows))
    kept = np.union1d(starts + rows.argmin(axis=1), starts + rows.argmax(axis=1))
    kept = np.union1d(kept, [0, len(x) - 1])
    return x[kept], y[kept]
