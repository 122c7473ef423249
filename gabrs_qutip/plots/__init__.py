"""Figures for journals. Drawing functions take and return a Matplotlib ``ax``."""

from gabrs_qutip.plots.composite import draw_robustness
from gabrs_qutip.plots.figure import journal_figure
from gabrs_qutip.plots.fits import draw_fit, draw_residuals
from gabrs_qutip.plots.lines import curve, points
from gabrs_qutip.plots.maps import colour_map
from gabrs_qutip.plots.results import draw_variable
from gabrs_qutip.plots.runs import draw_allan
from gabrs_qutip.plots.schematics import draw_levels, draw_sequence
from gabrs_qutip.plots.style import legend_above

__all__ = [
    "colour_map",
    "curve",
    "draw_allan",
    "draw_fit",
    "draw_levels",
    "draw_residuals",
    "draw_robustness",
    "draw_sequence",
    "draw_variable",
    "journal_figure",
    "legend_above",
    "points",
]
