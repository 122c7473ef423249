"""What a trace says about a modulator's warming."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Literal

from gabrs_qutip.arrays import Array
from gabrs_qutip.shown import Drawn


@dataclass(frozen=True, eq=False, kw_only=True)
class ModulatorFit(Drawn):
    """The warming of a modulator, or a limit on it. `fit_modulator` makes one.

    Times are in seconds. Uncertainties are standard errors, and ranges and limits hold with 95 %
    confidence. A number that the trace does not give is NaN.

    Attributes:
        outcome: ``"measured"`` if both parameters are known. ``"slope"`` if the warming is too
            slow for the trace, which shows only their ratio. ``"fast"`` if it is over too soon
            after each edge to be measured. ``"limit"`` if no warming is seen.
        thermal_time: The time constant.
        thermal_time_uncertainty: Its standard error.
        thermal_intensity: The relative change of the intensity from cold to fully warm.
        thermal_intensity_uncertainty: Its standard error.
        slope: ``thermal_intensity`` over ``thermal_time``, per second.
        slope_uncertainty: Its standard error.
        upper_limit: The largest size of ``thermal_intensity``, if no warming is seen. It is
            infinite if the trace allows even a change of 100 %.
        slope_limit: The largest size of ``slope`` at longer times than that limit holds for.
        thermal_times: The range of time constants. For a limit, it is that in which the limit
            holds. Otherwise it is what the trace allows: a slope's ends at infinity, and a fast
            warming's begins at 0.
        searched_times: The shortest and the longest time constant that were tried.
        significance: The response to the pulses, in standard errors. A detection needs 5.
        idle_power: As given.
        pulses: The number of flat tops that were fitted.
        levels: Their heights as written, over the brightest.
        dark_level: The trace without light, in its own unit.
        polarity: ``"negative"`` if the light lowers the trace, and else ``"positive"``.
        settle: The time that was left out after each edge.
        problems: Reasons not to use the numbers, as sentences.
        times: The middle of each bin of the tops, on the trace's own axis, shape (bins,).
        top_numbers: The top that each bin lies in, counted from 0.
        measured: The light in each bin over its height as written, less 1.
        fitted: The same from the fit, with the drift. For a limit, it has no warming.
    """

    outcome: Literal["measured", "slope", "fast", "limit"]
    thermal_time: float = math.nan
    thermal_time_uncertainty: float = math.nan
    thermal_intensity: float = math.nan
    thermal_intensity_uncertainty: float = math.nan
    slope: float = math.nan
    slope_uncertainty: float = math.nan
    upper_limit: float = math.nan
    slope_limit: float = math.nan
    thermal_times: tuple[float, float]
    searched_times: tuple[float, float]
    significance: float
    idle_power: float
    pulses: int
    levels: tuple[float, ...]
    dark_level: float
    polarity: str
    settle: float
    problems: tuple[str, ...]
    times: Array = field(repr=False)
    top_numbers: Array = field(repr=False)
    measured: Array = field(repr=False)
    fitted: Array = field(repr=False)

    _brief = (
        "outcome",
        "thermal_time",
        "thermal_intensity",
        "slope",
        "upper_limit",
        "thermal_times",
        "problems",
    )

    @property
    def detected(self) -> bool:
        """Whether the trace shows a warming, even if it does not give both parameters."""
        return self.outcome != "limit"
