"""Sizes, fonts and colours. Nothing here changes Matplotlib's global settings."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes

WIDTHS = {"single": 3.375, "double": 7.0}  # Inches: the APS column and page.

# From Okabe and Ito's colour-blind palette. Dashes and markers repeat the distinction for grey.
COLOURS = ("#000000", "#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = (
    "-",
    (0, (5, 1.5)),
    (0, (1, 1)),
    (0, (5, 1.2, 1, 1.2)),
    (0, (2.5, 2)),
    (0, (8, 1, 1, 1, 1, 1)),
)
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
GREY = "#777777"

SETTINGS: dict[Any, Any] = {
    # Matplotlib ships these fonts, so no LaTeX or system font is needed.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "text.usetex": False,
    "pdf.fonttype": 42,
    "svg.hashsalt": "gabrs",
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "axes.linewidth": 0.6,
    "axes.xmargin": 0.02,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-3, 4),
    "lines.linewidth": 1.1,
    "lines.markersize": 3.2,
    "lines.markeredgewidth": 0.7,
    "legend.frameon": False,
    "legend.handlelength": 2.6,
    "legend.labelspacing": 0.25,
    "legend.columnspacing": 1.0,
    "legend.handletextpad": 0.5,
    "image.cmap": "cividis",
    "savefig.dpi": 300,
}


def our_style() -> AbstractContextManager[None]:
    return matplotlib.style.context(["default", SETTINGS])


def legend_above(ax: Axes, columns: int = 5) -> Axes:
    """Put a panel's legend above the whole figure, where it hides no data.

    Args:
        ax: The panel.
        columns: Of the legend.

    Returns:
        The axes.
    """
    ax.figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=columns)
    return ax


def literal(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return text.replace("$", r"\$")
