"""The numbers that a figure shows: as rows for its CSV, and rounded to their accuracy."""

from __future__ import annotations

import math
import re
import string
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.category import UnitData
from matplotlib.collections import PathCollection, QuadMesh
from matplotlib.container import BarContainer, ErrorbarContainer
from matplotlib.dates import DateLocator, num2date
from matplotlib.patches import StepPatch

from gabrs_qutip.arrays import Array

COLUMNS = ("panel", "series", "x_label", "y_label", "x", "y", "z")
# What names a series, a word for it if nothing does, an ending, and its rows (x, y) or (x, y, z).
Series: TypeAlias = tuple[Any, str, str, Array]


def plotted_numbers(panels: Sequence[Axes]) -> Iterator[Sequence[object]]:
    """A series is named by its ``gid``, else by its label, and else by its kind and number."""
    yield COLUMNS
    for letter, panel in zip(string.ascii_lowercase, panels, strict=False):
        names: dict[int, str] = {}
        unnamed: Counter[str] = Counter()
        for ax in _within(panel, panels):
            labels = (_plain(ax.get_xlabel() or panel.get_xlabel()), _plain(ax.get_ylabel()))
            as_x, as_y = _as_given(ax.xaxis), _as_given(ax.yaxis)
            for owner, kind, ending, rows in _series(ax):
                if id(owner) not in names and len(rows):
                    unnamed[kind] += not (name := _name(owner))
                    names[id(owner)] = name or f"{kind} {unnamed[kind]}"
                for x, y, *z in rows.tolist():
                    cells = (as_x(x), as_y(y), *(z or [""]))
                    yield (letter, names[id(owner)] + ending, *labels, *cells)


def _as_given(axis: Axis) -> Callable[[float], object]:
    """Matplotlib keeps names and dates as numbers; this turns them back."""
    if isinstance(axis.units, UnitData):
        names = {place: name for name, place in axis.units._mapping.items()}
        return lambda value: names.get(round(value, 9), value)
    if _has_dates(axis):
        return lambda value: num2date(value).isoformat() if math.isfinite(value) else value  # type: ignore[no-untyped-call]
    return lambda value: value


def _has_dates(axis: Axis) -> bool:
    return isinstance(axis.get_major_locator(), DateLocator)


def _within(panel: Axes, panels: Sequence[Axes]) -> list[Axes]:
    """The panel, its twins and its insets. A schematic without axes has no numbers."""
    place = panel.get_subplotspec()
    twins = [ax for ax in panel.figure.axes if ax not in panels and ax.get_subplotspec() == place]
    insets = [ax for ax in panel.child_axes if isinstance(ax, Axes)]
    return [ax for ax in (panel, *twins, *insets) if ax.axison and ax.get_label() != "<colorbar>"]


def _name(owner: Any) -> str:
    label = str(owner.get_label() or "")
    gid = owner.get_gid() if isinstance(owner, Artist) else None
    return _plain(gid or ("" if label.startswith("_") else label))


def _series(ax: Axes) -> Iterator[Series]:
    contained = {id(part) for container in ax.containers for part in container.get_children()}
    for line in ax.lines:
        # A guide line, as from axhline, is not in the data's coordinates.
        if id(line) not in contained and line.get_transform() == ax.transData:
            yield line, "line", "", _filled(line.get_xydata())
    for container in ax.containers:
        if isinstance(container, ErrorbarContainer):
            yield from _error_bars(container)
        elif isinstance(container, BarContainer):
            across = int(container.orientation == "horizontal")
            rows = _filled([bar.get_center() for bar in container]).reshape(-1, 2)
            rows[:, 1 - across] = container.datavalues
            yield container, "bars", "", rows
            bases = _filled([bar.get_xy()[1 - across] for bar in container])
            if bases.any():
                feet = rows.copy()
                feet[:, 1 - across] = bases
                yield container, "bars", " (base)", feet
        else:
            yield container, "line", "", _filled(container.get_children()[0].get_xydata())  # type: ignore[attr-defined]
    for patch in ax.patches:
        if isinstance(patch, StepPatch):
            heights, edges, _ = patch.get_data()
            rows = np.column_stack([np.repeat(edges, 2)[1:-1], np.repeat(heights, 2)])
            yield patch, "stairs", "", rows[:, :: -1 if patch.orientation == "horizontal" else 1]
    for marks in ax.collections:
        if isinstance(marks, PathCollection):
            colours = [] if marks.get_array() is None else [_filled(marks.get_array())]
            yield marks, "scatter", "", np.column_stack([_filled(marks.get_offsets()), *colours])
        elif isinstance(marks, QuadMesh):
            yield marks, "map", "", _cells(_centres(marks), marks.get_array())
    for image in ax.images:
        (left, right, *ends), values = image.get_extent(), _filled(image.get_array())
        first, last = ends[:: -1 if image.origin == "upper" else 1]
        sides = zip(((left, right), (first, last)), values.shape[1::-1], strict=True)
        middles = (np.linspace(*side, 2 * count + 1)[1::2] for side, count in sides)
        yield image, "image", "", _cells(np.meshgrid(*middles), values)


def _error_bars(container: ErrorbarContainer) -> Iterator[Series]:
    line, _, bars = container.lines
    if line is not None:
        yield container, "errorbar", "", _filled(line.get_xydata())
    directions = "x" * container.has_xerr + "y" * container.has_yerr
    for direction, collection in zip(directions, bars, strict=True):
        ends = np.reshape(
            [part for part in collection.get_segments() if len(part) == 2], (-1, 2, 2)
        )
        for n, end in enumerate(("low", "high")):
            yield container, "errorbar", f" ({direction} {end})", ends[:, n]


def _centres(mesh: QuadMesh) -> Sequence[Array]:
    if hasattr(mesh, "centres"):
        return np.meshgrid(*mesh.centres)
    corners = _filled(mesh.get_coordinates())
    is_on_corners = np.size(mesh.get_array()) == corners[..., 0].size  # type: ignore[arg-type]
    return list(
        np.moveaxis(corners if is_on_corners else (corners[1:, 1:] + corners[:-1, :-1]) / 2, 2, 0)
    )


def _cells(centres: Sequence[Array], values: Any) -> Array:
    x, y = centres
    if np.size(values) != x.size:  # It holds colours, and no numbers.
        return np.empty((0, 3))
    return np.column_stack([_filled(part).ravel() for part in (x, y, values)])


def _filled(values: Any) -> Array:
    return np.asarray(np.ma.array(values, dtype=float).filled(np.nan))


def _plain(label: str) -> str:
    def unwrap(maths: re.Match[str]) -> str:
        return re.sub(r"\\mathrm|\\bar|\\[,; ]|[{}]", "", maths[1])

    return re.sub(r"(?<!\\)\$(.*?)\$", unwrap, label).replace(r"\$", "$").replace("\n", " ")


def round_panel(panel: Axes, digits: int) -> None:
    """Its lines, maps and limits, so that neither the picture nor the CSV shows rounding noise."""
    limits = [
        _rounded(np.array(a.get_view_interval()), a, digits) for a in (panel.xaxis, panel.yaxis)
    ]
    for line in panel.lines:
        if line.get_transform() == panel.transData:
            x, y = _filled(line.get_xydata()).T
            line.set_data(_rounded(x, panel.xaxis, digits), _rounded(y, panel.yaxis, digits))
    for mesh in panel.collections:
        if isinstance(mesh, QuadMesh):
            values = _filled(mesh.get_array())
            size = np.abs(values[np.isfinite(values)]).max(initial=0.0)
            mesh.set_array(np.ma.masked_invalid(_to_digits(values, size, digits)))
            mesh.set_clim(*_to_digits(np.array(mesh.get_clim(), dtype=float), size, digits))
    panel.set(xlim=limits[0], ylim=limits[1])


def _rounded(values: Array, axis: Axis, digits: int) -> Array:
    if _has_dates(axis):
        return values
    if axis.get_scale() == "linear":
        view = axis.get_view_interval()
        return _to_digits(values, min(np.abs(view).max(), np.ptp(view)), digits)
    return np.array([float(f"{value:.{digits - 1}e}") for value in values.tolist()])


def _to_digits(values: Array, size: float, digits: int) -> Array:
    # The slack keeps a size of just 1 from falling on either side. Adding 0 drops a zero's sign.
    decimals = digits - 1 - math.floor(math.log10(size or 1.0) + 1e-6)
    return np.asarray(np.round(values, decimals) + 0.0)
