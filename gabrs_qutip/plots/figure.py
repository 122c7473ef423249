"""A journal figure, saved as PDF, PNG and the CSV of what it shows."""

from __future__ import annotations

import re
import string
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Literal

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import InputError
from gabrs_qutip.files.output import write_rows, written_whole
from gabrs_qutip.plots.style import SETTINGS, WIDTHS

_COLUMNS = ("panel", "series", "x_label", "y_label", "x", "y", "z")
# Without dates, the same numbers give the same bytes.
_METADATA: dict[str, dict[str, None]] = {"pdf": {"CreationDate": None}, "png": {}}


@contextmanager
def journal_figure(
    path: str | Path,
    rows: int = 1,
    columns: int = 1,
    *,
    width: Literal["single", "double"] = "double",
    height: float | None = None,
    ratios: Sequence[float] | None = None,
    heights: Sequence[float] | None = None,
) -> Iterator[list[Axes]]:
    """Yield the panels, then letter them and write ``path`` with .pdf, .png and .csv appended.

    ``height`` is in inches, ``ratios`` are the columns' relative widths, and ``heights`` the rows'.
    """
    with matplotlib.style.context(["default", SETTINGS]):
        figure = Figure(figsize=(WIDTHS[width], height or 2.4 * rows), layout="constrained")
        sizes = {"width_ratios": ratios, "height_ratios": heights}
        panels = list(figure.subplots(rows, columns, squeeze=False, gridspec_kw=sizes).flat)
        yield panels
        panels = [panel for panel in panels if panel in figure.axes]
        for letter, panel in zip(string.ascii_lowercase, panels, strict=False):
            if len(panels) > 1:
                panel.set_title(f"({letter})", loc="left", fontweight="bold")
        with ExitStack() as stack, warnings.catch_warnings():
            # A label from a user's file may be in a script that the bundled fonts lack.
            warnings.filterwarnings("ignore", "Glyph .* missing")
            for kind, metadata in _METADATA.items():
                scratch = stack.enter_context(written_whole(f"{path}.{kind}"))
                figure.savefig(scratch, format=kind, metadata=metadata)
                figure.set_layout_engine(None)  # Laying it out again takes as long as drawing it.
            scratch = stack.enter_context(written_whole(f"{path}.csv"))
            with open(scratch, "w", encoding="utf-8", newline="") as file:
                write_rows(file, _plotted_numbers(panels))


def figure_stem(path: Path, option: str) -> str:
    """The path without an ending that `journal_figure` adds. Its CSV must replace no data."""
    stem = str(path.with_suffix("") if path.suffix.lower() in (".pdf", ".png", ".csv") else path)
    for candidate in (stem, f"{stem}-plot"):
        numbers = Path(f"{candidate}.csv")
        if not numbers.exists():
            return candidate
        with open(numbers, "rb") as file:
            if file.readline(100).strip() == ",".join(_COLUMNS).encode():
                return candidate
    raise InputError(
        f"{option} would replace {stem}.csv, which is no figure's; choose another name"
    )


def _plotted_numbers(panels: list[Axes]) -> Iterator[Sequence[object]]:
    """The data of every line and map that has a ``gid``, which names its series."""
    yield _COLUMNS
    for letter, panel in zip(string.ascii_lowercase, panels, strict=False):
        labels = (_plain(panel.get_xlabel()), _plain(panel.get_ylabel()))
        for line in panel.lines:
            if name := line.get_gid():
                for x, y in np.asarray(line.get_xydata()).tolist():
                    yield (letter, _plain(name), *labels, x, y, "")
        for mesh in panel.collections:
            if isinstance(mesh, QuadMesh) and (name := mesh.get_gid()):
                values: Array = np.ma.array(mesh.get_array()).filled(np.nan)
                xs, ys = mesh.centres  # type: ignore[attr-defined]
                for (row, column), z in np.ndenumerate(values):
                    yield (
                        letter,
                        _plain(name),
                        *labels,
                        float(xs[column]),
                        float(ys[row]),
                        float(z),
                    )


def _plain(label: str) -> str:
    def unwrap(maths: re.Match[str]) -> str:
        return re.sub(r"\\mathrm|\\bar|\\[,; ]|[{}]", "", maths[1])

    return re.sub(r"(?<!\\)\$(.*?)\$", unwrap, label).replace(r"\$", "$").replace("\n", " ")
