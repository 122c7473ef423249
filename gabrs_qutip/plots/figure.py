"""A journal figure, saved as PDF, PNG and the CSV of what it shows."""

from __future__ import annotations

import string
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Literal

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from gabrs_qutip.arrays import count
from gabrs_qutip.errors import GabrsWarning, InputError
from gabrs_qutip.files.output import write_rows, written_whole
from gabrs_qutip.plots.inline import InlineFigure, show
from gabrs_qutip.plots.numbers import COLUMNS, plotted_numbers, round_panel
from gabrs_qutip.plots.style import WIDTHS, our_style

# Without dates, the same numbers give the same bytes.
_METADATA: dict[str, dict[str, None]] = {"pdf": {"CreationDate": None}, "png": {}}
_STACKED_HEIGHT = 2.2  # Inches for each panel in one column.


@contextmanager
def journal_figure(
    path: str | Path | None,
    rows: int = 1,
    columns: int = 1,
    *,
    width: Literal["single", "double"] = "double",
    height: float | None = None,
    ratios: Sequence[float] | None = None,
    heights: Sequence[float] | None = None,
    digits: int | None = None,
    also_single: bool = False,
) -> Iterator[list[Axes]]:
    """Give panels to draw on; then letter them, save the figure, and show it in a notebook.

    The CSV has the numbers of ``plot``, ``scatter``, ``errorbar``, ``bar``, ``stairs``,
    ``pcolormesh`` and ``imshow``, and of what is built on them. It leaves out all else, such as
    guide lines, shading, contours and ``hexbin``. If PATH.csv holds other data, that stays, and the
    numbers go to PATH-plot.csv with a warning.

    Args:
        path: The files' name, to which .pdf, .png and .csv are appended. None saves nothing.
        rows: How many rows of panels.
        columns: How many columns of panels.
        width: ``"single"`` for a column of 3.375 inches, or ``"double"`` for a page of 7.
        height: In inches; by default 2.4 for each row.
        ratios: The columns' relative widths.
        heights: The rows' relative heights.
        digits: Round lines and maps to so many digits of their axis's range, or on a
            logarithmic axis of themselves. The files then hardly depend on the processor.
        also_single: Save the panels again as PATH-single, above one another in one column.

    Yields:
        The panels, row by row.

    Example:
        >>> with gq.plots.journal_figure("parabola", width="single") as (ax,):
        ...     _ = ax.plot([0, 1, 2], [0, 1, 4], label="measured")
        >>> Path("parabola.csv").read_text().splitlines()[-1]
        'a,measured,,,2,4,'
    """
    if width not in WIDTHS:
        raise InputError(f"width must be one of {', '.join(WIDTHS)}; got {width!r}")
    digits = None if digits is None else count("digits", digits)
    with our_style():
        figure = InlineFigure(figsize=(WIDTHS[width], height or 2.4 * rows), layout="constrained")
        sizes = {"width_ratios": ratios, "height_ratios": heights}
        panels = list(figure.subplots(rows, columns, squeeze=False, gridspec_kw=sizes).flat)
        yield panels
        panels = [panel for panel in panels if panel in figure.axes]
        if len(panels) > 1:
            _letter(panels)
        if digits is not None:
            for panel in panels:
                round_panel(panel, digits)
        with warnings.catch_warnings():
            # A label from a user's file may be in a script that the bundled fonts lack.
            warnings.filterwarnings("ignore", "Glyph .* missing")
            if path is not None:
                _save(figure, panels, path)
            show(figure)
            if path is not None and also_single:
                _stack(figure, panels)
                _save(figure, panels, f"{path}-single")


def _letter(panels: list[Axes]) -> None:
    """The letters clear any legend that stands on top of its panel, as those of ``plot`` do."""
    pad = rcParams["axes.titlepad"] + max(map(_legend_height_above, panels))
    for letter, panel in zip(string.ascii_lowercase, panels, strict=False):
        panel.set_title(f"({letter})", loc="left", fontweight="bold", pad=pad)


def _legend_height_above(panel: Axes) -> float:
    """In points."""
    if (legend := panel.get_legend()) is None or legend.get_bbox_to_anchor().y0 < panel.bbox.y1:
        return 0.0
    return float(max(legend.get_window_extent().y1 - panel.bbox.y1, 0) * 72 / panel.figure.dpi)


def _save(figure: Figure, panels: list[Axes], path: str | Path) -> None:
    stem = _spare_stem(str(path), "the figure")
    if stem != str(path):
        message = f"{path}.csv is no figure's and stays; the plotted numbers are in {stem}.csv"
        warnings.warn(message, GabrsWarning, stacklevel=4)
    _lay_out(figure)
    with ExitStack() as stack:
        for kind, metadata in _METADATA.items():
            scratch = stack.enter_context(written_whole(f"{path}.{kind}"))
            figure.savefig(scratch, format=kind, metadata=metadata)
        scratch = stack.enter_context(written_whole(f"{stem}.csv"))
        with open(scratch, "w", encoding="utf-8", newline="") as file:
            write_rows(file, plotted_numbers(panels))


def _lay_out(figure: Figure) -> None:
    """Once and for all: a figure that has a layout engine is drawn twice for each file."""
    (figure.get_layout_engine() or ConstrainedLayoutEngine()).execute(figure)
    figure.set_layout_engine(None)


def _stack(figure: Figure, panels: list[Axes]) -> None:
    figure.set_size_inches(WIDTHS["single"], _STACKED_HEIGHT * len(panels))
    grid = figure.add_gridspec(len(panels), 1)
    places = {panel.get_subplotspec(): grid[row] for row, panel in enumerate(panels)}
    for ax in figure.axes:
        if ax.get_subplotspec() in places:
            ax.set_subplotspec(places[ax.get_subplotspec()])
    ConstrainedLayoutEngine().execute(figure)  # The new size brings new ticks, and so two layouts.


def figure_stem(path: Path, option: str) -> str:
    """The path without an ending that `journal_figure` adds. Its CSV must replace no data."""
    stem = str(path.with_suffix("") if path.suffix.lower() in (".pdf", ".png", ".csv") else path)
    return _spare_stem(stem, option)


def _spare_stem(stem: str, writer: str) -> str:
    for candidate in (stem, f"{stem}-plot"):
        numbers = Path(f"{candidate}.csv")
        if not numbers.is_file():
            return candidate
        with open(numbers, "rb") as file:
            first = file.readline(100)
            if not first or first.strip() == ",".join(COLUMNS).encode():
                return candidate
    raise InputError(
        f"{writer} would replace {stem}.csv, which is no figure's; choose another name"
    )
