"""Figures that a notebook shows, without pyplot and its global state."""

from __future__ import annotations

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gabrs_qutip.plots.style import our_style

_DOTS_PER_INCH = 220  # Shown at half the size, so that it is sharp on a fine screen.


class InlineFigure(Figure):
    """Ticks and glyphs are made as it is drawn, so it keeps our style for that."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with our_style():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=_DOTS_PER_INCH)
        return buffer.getvalue(), {"width": round(self.get_figwidth() * _DOTS_PER_INCH / 2)}


def _notebook() -> Any:
    """The shell of the notebook that runs us, if one does."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return shell if hasattr(shell, "kernel") else None


def show(figure: InlineFigure) -> None:
    if (shell := _notebook()) is not None:
        image, size = figure._repr_png_()
        shell.display_pub.publish(
            {"image/png": image, "text/plain": repr(figure)}, {"image/png": size}
        )


@contextmanager
def axes_for(ax: Axes | None, height: float = 3.0) -> Iterator[Axes]:
    """The user's axes as they are, or new ones that show once the cell has finished with them."""
    if ax is not None:
        yield ax
        return
    with our_style():
        figure = InlineFigure(figsize=(5.4, height), layout="constrained")
        yield figure.subplots()
    if (shell := _notebook()) is not None:

        def show_once() -> None:
            shell.events.unregister("post_execute", show_once)
            show(figure)

        shell.events.register("post_execute", show_once)
