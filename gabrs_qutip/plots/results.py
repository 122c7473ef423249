"""Lines or maps from a saved sweep."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import InputError
from gabrs_qutip.plots.figure import journal_figure
from gabrs_qutip.plots.lines import curve, extremes, points
from gabrs_qutip.plots.maps import colour_map, is_geometric
from gabrs_qutip.plots.style import legend_above, literal

if TYPE_CHECKING:
    import xarray as xr

_MOST_LINES = 6
_MOST_CELLS = 500


def axis_label(data: xr.DataArray) -> str:
    name = str(data.name).removesuffix("_hz").removesuffix("_per").removesuffix("_per_unit")
    unit = str(data.attrs.get("units", ""))
    if "concomitant_unit" in unit:
        xi_units = data.coords["concomitant_unit"].values
        unit = unit.replace("concomitant_unit", " or ".join(np.atleast_1d(xi_units)))
    return literal(name.replace("_", " ") + (f" ({unit})" if unit not in ("", "1") else ""))


def draw_variable(ax: Axes, data: xr.DataArray) -> Axes:
    """Draw one variable of a sweep: as lines, or as a map where two axes are long.

    Args:
        ax: Where to draw.
        data: With one or two axes, in its own units.

    Returns:
        The axes.
    """
    data = data.squeeze() if data.size > 1 else data.isel(dict.fromkeys(data.dims[1:], 0))
    if data.ndim not in (1, 2):
        names = ", ".join(map(str, data.dims))
        raise InputError(
            f"a plot needs one or two axes; got {names or 'none'}. Select a value on all others"
        )
    # The longest numeric axis runs across.
    order = sorted(data.dims, key=lambda d: (data[d].dtype.kind in "UO", -data.sizes[d]))
    named = data[order[-1]].dtype.kind in "UO"
    if data.ndim == 2 and data.sizes[order[1]] > _MOST_LINES and not named:
        order = list(data.dims)
        data = data.sortby(order).isel(
            {d: slice(None, None, -(-data.sizes[d] // _MOST_CELLS)) for d in order}
        )
        x, y = (data[d].values for d in order)
        colour_map(ax, x, y, data.values.T, axis_label(data))
        ax.set_ylabel(axis_label(data[order[1]]))
        ax.set_yscale(**_scale(y))
    elif data.ndim == 1:
        _line(ax, data, "", 0)
    else:
        for style, value in enumerate(data[order[1]].values.tolist()):
            label = literal(value) if named else f"{axis_label(data[order[1]])} = {value:.6g}"
            _line(ax, data.isel({order[1]: style}), label, style)
    ax.set_ylabel(ax.get_ylabel() or axis_label(data))
    ax.set_xlabel(axis_label(data[order[0]]))
    if data[order[0]].dtype.kind not in "UO":
        ax.set_xscale(**_scale(data[order[0]].values))
    return ax


def _line(ax: Axes, data: xr.DataArray, label: str, style: int) -> None:
    x, y = data[data.dims[0]].values, data.values.astype(float)
    if x.dtype.kind in "UO":
        points(ax, [literal(name) for name in x], y, label, style)
    else:
        order = np.argsort(x)
        x, y = extremes(x[order], y[order])
        curve(ax, x, y, label, style)
        # A line cannot show a point whose neighbours have no lock.
        gaps = np.pad(np.isnan(y), 1, constant_values=True)
        if (alone := gaps[:-2] & gaps[2:] & ~gaps[1:-1]).any():
            points(ax, x[alone], y[alone], style=style)


def _scale(values: Array) -> dict[str, Any]:
    ordered = np.sort(values.astype(float))
    sizes = np.abs(ordered)
    if not is_geometric(ordered) or sizes.max() <= 10 * sizes.min():
        return {"value": "linear"}
    if ordered[0] > 0:
        return {"value": "log"}
    # Logarithmic out to the edge of a map's innermost cell.
    return {"value": "symlog", "linthresh": sizes[-1] ** 2 / sizes[-2]}


def save_sweep_plot(result: xr.Dataset, path: str | Path, variables: Sequence[str] = ()) -> None:
    known = [
        str(name) for name, data in result.data_vars.items() if data.dims == result["status"].dims
    ]
    for name in variables:
        if name not in known:
            raise InputError(f"variable must be one of {', '.join(known)}; got {name!r}")
    chosen = list(variables) or [name for name in known if name != "status" or result[name].any()]
    columns = min(len(chosen), 2)
    rows = -(-len(chosen) // columns)
    with journal_figure(
        path, rows, columns, width="double" if columns == 2 else "single"
    ) as panels:
        for panel, name in zip(panels, chosen, strict=False):
            draw_variable(panel, result[name])
        for panel in panels[len(chosen) :]:
            panel.remove()
        if panels[0].get_legend_handles_labels()[0]:
            legend_above(panels[0], columns + (columns == 2))
