"""A simulated run: an xarray Dataset that shows itself briefly."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import xarray as xr
from xarray.plot.accessor import DatasetPlotAccessor

from gabrs_qutip.shown import Shown, brief, draw

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SUMMARY = ("mean_shift_hz", "mean_shift_uncertainty_hz", "fringe_hops", "held_lock")
_IN_TABLE = {*_SUMMARY, "cycle_s", "transition_hz", "lost_fraction", "allan_deviation_hz"}


class _Pictures(DatasetPlotAccessor):
    def __call__(self, ax: Axes | None = None, variable: str | None = None) -> Axes:  # type: ignore[override]
        return draw(self._ds, ax, variable)


class Run(Shown, xr.Dataset):
    """What `simulate` returns: an `xarray.Dataset`, with frequencies in Hz and times in seconds.

    ``clock_shift_hz``, ``concomitant`` and ``intensity`` lie along ``time``, and
    ``allan_deviation_hz`` with its interval along ``tau``. The single numbers include
    ``mean_shift_hz``, ``mean_shift_uncertainty_hz``, ``fringe_hops`` and ``held_lock``.
    ``run.info()`` lists them all. A part or a copy shows itself as any Dataset does.
    """

    __slots__ = ("_is_original",)

    @classmethod
    def _of(cls, data: xr.Dataset) -> Run:
        run = cls(data.data_vars, data.coords, data.attrs)
        run._is_original = True
        return run

    @property
    def plot(self) -> Any:  # type: ignore[override]
        """``plot(ax=None, variable=None)`` draws the Allan deviation, or a variable against time.

        It returns the axes. xarray's own ``plot.scatter`` and the like work too.
        """
        return _Pictures(self)

    @property
    def _is_whole(self) -> bool:
        """What xarray derives from a run keeps its single numbers, which no longer describe it."""
        return getattr(self, "_is_original", False) and self.data_vars.keys() >= _IN_TABLE

    def __repr__(self) -> str:
        if not self._is_whole:
            return xr.Dataset.__repr__(self)
        facts = {name: self[name].item() for name in _SUMMARY}
        facts["held_lock"] = bool(facts["held_lock"])
        numbers = ", ".join(f"{name}={brief(value)}" for name, value in facts.items())
        return f"Run({self.attrs.get('protocol', '')!r}, {self.sizes['time']} times, {numbers})"

    def _repr_html_(self) -> str | None:  # type: ignore[override]
        return Shown._repr_html_(self) if self._is_whole else xr.Dataset._repr_html_(self)
