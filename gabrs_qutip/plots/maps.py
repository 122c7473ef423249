"""A quantity over two parameters."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from numpy.typing import ArrayLike

from gabrs_qutip.arrays import Array


def colour_map(
    ax: Axes, x: ArrayLike, y: ArrayLike, z: ArrayLike, label: str, *, bar: bool = True, **look: Any
) -> Axes:
    """Draw a quantity over two parameters. NaN shows as hatching.

    Cells meet halfway along the scales that the axes have, and at the geometric mean in a geometric
    range.

    Args:
        ax: Where to draw.
        x: The cells' middles across, in any unit.
        y: The same upwards.
        z: With a row for each y.
        label: For the colour bar and the CSV.
        bar: Whether to draw that bar.
        **look: They go to Matplotlib's ``pcolormesh``.

    Returns:
        The axes.
    """
    values, xs, ys = np.asarray(z, dtype=float), np.asarray(x), np.asarray(y)
    numeric = all(one.ndim == 1 and one.size > 1 and one.dtype.kind in "fiu" for one in (xs, ys))
    grid = (_edges(xs, ax.xaxis), _edges(ys, ax.yaxis)) if numeric else (xs, ys)
    # Thousands of vector cells would bloat the PDF and show seams.
    mesh = ax.pcolormesh(
        *grid, values, shading="flat" if numeric else "nearest", rasterized=True, gid=label, **look
    )
    mesh.centres = (xs, ys)  # type: ignore[attr-defined]
    if np.isnan(values).any():
        ax.patch.set(hatch="xxxx", edgecolor="#BBBBBB")
    if bar:
        ax.figure.colorbar(mesh, ax=ax, label=label, pad=0.03)
    return ax


def is_geometric(values: Array) -> bool:
    """Whether three or more values of one sign grow by a constant factor, even if rounded."""
    if values.size < 3 or not ((values > 0).all() or (values < 0).all()):
        return False
    # A narrow even range has nearly constant factors too, but more nearly constant steps.
    factors, steps = np.diff(np.log(np.abs(values))), np.diff(values)
    if not factors.all():
        return False
    unevenness = [np.ptp(gaps) / np.abs(gaps).mean() for gaps in (factors, steps)]
    return bool(unevenness[0] < min(0.1, unevenness[1]))


def _edges(centres: Array, axis: Axis) -> Array:
    centres = centres.astype(float)
    if is_geometric(centres):
        return np.asarray(np.sign(centres[0]) * np.exp(_halfway(np.log(np.abs(centres)))))
    scale = axis.get_transform()
    return np.asarray(scale.inverted().transform(_halfway(scale.transform(centres))))


def _halfway(centres: Array) -> Array:
    extended = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return np.asarray((extended[:-1] + extended[1:]) / 2)
