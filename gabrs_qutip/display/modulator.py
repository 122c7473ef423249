"""A modulator's measured warming as JSON, sentences, a table and lines for an experiment file."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from gabrs_qutip.display.budget import TextTable
from gabrs_qutip.fitting.warming.result import ModulatorFit
from gabrs_qutip.fitting.warming.verdict import DETECTION

_ERRORS = 2  # The budget takes an uncertainty for a range, and two standard errors hold 95 %.
_HINT = 3.5  # In standard errors. Noise alone seldom gives more, so a longer trace is worth taking.
_MOST_LEVELS = 6  # More heights than this are only counted.


def modulator_data(result: ModulatorFit) -> dict[str, Any]:
    """Return the JSON, which has the same keys for every outcome."""
    return {
        "outcome": result.outcome,
        "detected": result.detected,
        "thermal_time_s": result.thermal_time,
        "thermal_time_uncertainty_s": result.thermal_time_uncertainty,
        "thermal_intensity": result.thermal_intensity,
        "thermal_intensity_uncertainty": result.thermal_intensity_uncertainty,
        "slope_per_s": result.slope,
        "slope_uncertainty_per_s": result.slope_uncertainty,
        "upper_limit": result.upper_limit,
        "slope_limit_per_s": result.slope_limit,
        "thermal_times_s": result.thermal_times,
        "searched_times_s": result.searched_times,
        "significance": result.significance,
        "idle_power": result.idle_power,
        "pulses": result.pulses,
        "levels": result.levels,
        "dark_level": result.dark_level,
        "polarity": result.polarity,
        "settle_s": result.settle,
        "problems": result.problems,
        "message": " ".join(modulator_verdict(result)),
        "toml": modulator_toml(result),
    }


def modulator_verdict(result: ModulatorFit) -> list[str]:
    """Return the answer, as a few lines."""
    if result.problems:
        return ["The fit is not good, so do not use its numbers.", *result.problems]
    shortest, longest = _time_range(result)
    if result.outcome == "measured":
        intensity = _with_error(result.thermal_intensity, result.thermal_intensity_uncertainty)
        time = _with_error(result.thermal_time, result.thermal_time_uncertainty)
        return [f"The modulator warms: thermal_intensity = {intensity}, thermal_time = {time} s."]
    if result.outcome == "slope":
        slope = _with_error(result.slope, result.slope_uncertainty)
        return [
            "The modulator warms, but the trace shows only a slope.",
            f"Only the ratio is known: thermal_intensity / thermal_time = {slope} per s.",
            f"thermal_time is above {shortest} s (95 %); the search's longest time fits too.",
            "To part the two, record for longer, with long pulses and long pauses.",
        ]
    if result.outcome == "fast":
        return [
            "The tops change just after each edge, too fast to be measured.",
            f"thermal_time is below {longest} s (95 %); the search's shortest time fits too.",
            "That may be the detector or the driver. Record faster, or set a longer settle.",
        ]
    if math.isinf(result.upper_limit):
        return [
            "No warming is seen, but this trace sets no limit: it could hide a change of 100 %.",
            "Record more pulses, with less noise and with the drive off between them.",
        ]
    seen = "No warming is seen: there is none, or the trace is too short or too noisy to show it."
    if result.significance > _HINT:
        seen = "There is a hint of warming, but the trace is too short or too noisy to show it."
    return [
        seen,
        f"Upper limit: |thermal_intensity| < {_rounded(result.upper_limit, math.ceil)} (95 %), "
        f"if thermal_time is between {shortest} s and {longest} s.",
        "For a slower one, only |thermal_intensity| / thermal_time < "
        f"{_rounded(result.slope_limit, math.ceil)} per s is known.",
        "A faster one is not limited. Set thermal_times (--thermal-times) for another range.",
    ]


def modulator_table(result: ModulatorFit) -> TextTable:
    """Return what the fit understood of the trace, so that a wrong guess shows."""
    heights = ", ".join(f"{level:.3g}" for level in result.levels)
    if len(result.levels) > _MOST_LEVELS:
        heights = f"{len(result.levels)}, from {result.levels[0]:.3g} to 1"
    rows = [
        ["Flat tops", f"{result.pulses:,}, from {result.settle:.2g} s after each edge"],
        ["Heights as written", heights],
        ["Dark level", f"{result.dark_level:.3g}, with {result.polarity} pulses"],
        ["Idle power", f"{result.idle_power:g}, as given"],
        ["Times searched", "{:.2g} s to {:.3g} s".format(*result.searched_times)],
        ["Significance", f"{result.significance:.1f} σ; a detection needs {DETECTION:g}"],
    ]
    return "The trace", [], rows


def modulator_toml(result: ModulatorFit) -> str:
    """Return the lines for an experiment file, or none where the trace supports no advice."""
    if result.problems or result.outcome == "fast" or math.isinf(result.upper_limit):
        return ""
    shortest, longest = _time_range(result)
    budget = ["[budget]", f'thermal_times = ["{shortest} s", "{longest} s"]']
    idle = [f"idle_power = {result.idle_power:g}"] if result.idle_power else []
    if result.outcome == "limit":
        lines = [
            "# For the experiment file. The limit holds only within these times.",
            "[uncertainty]",
            f"thermal_intensity = {_rounded(result.upper_limit, math.ceil)}",
            *budget,
        ]
    elif result.outcome == "measured":
        error = result.thermal_intensity_uncertainty
        lines = [
            "# For the experiment file, with ranges of 95 %. A photodiode sees no thermal_phase.",
            "[modulator]",
            f'thermal_time = "{_to_error(result.thermal_time, _time_margin(result))} s"',
            f"thermal_intensity = {_to_error(result.thermal_intensity, error)}",
            *idle,
            "[uncertainty]",
            f"thermal_intensity = {_rounded(_ERRORS * error, math.ceil)}",
            *budget,
        ]
    else:
        # A range of times at one intensity would change the slope, which is the one thing known.
        time = float(shortest)
        error = result.slope_uncertainty * time
        lines = [
            "# For the experiment file. Neither value is measured, but they have the right ratio.",
            "[modulator]",
            f'thermal_time = "{shortest} s"',
            f"thermal_intensity = {_to_error(result.slope * time, error)}",
            *idle,
            "[uncertainty]",
            f"thermal_intensity = {_rounded(_ERRORS * error, math.ceil)}",
        ]
    return "\n".join(lines) + "\n"


def _time_margin(result: ModulatorFit) -> float:
    """Return the distance from the time constant to the nearer end of its range, in seconds."""
    return min(abs(end - result.thermal_time) for end in result.thermal_times)


def _time_range(result: ModulatorFit) -> tuple[str, str]:
    """Return the ends in seconds, rounded so that the range promises no more than it should."""
    shortest, longest = result.thermal_times
    if result.outcome == "measured":
        margin = _time_margin(result)
        return _to_error(shortest, margin, math.floor), _to_error(longest, margin, math.ceil)
    if result.outcome == "limit":
        return f"{shortest:g}", f"{longest:g}"
    return _rounded(shortest, math.floor), _rounded(longest, math.ceil)


def _to_error(value: float, error: float, rounding: Callable[[float], int] = round) -> str:
    """Write a value down to the second digit of its error."""
    places = 1 - math.floor(math.log10(error))
    return f"{rounding(value * 10.0**places) / 10.0**places:.{max(places, 0)}f}"


def _rounded(value: float, rounding: Callable[[float], int]) -> str:
    """Write two digits, rounded up or down."""
    return _to_error(value, value, rounding) if 0 < value < math.inf else f"{value:g}"


def _with_error(value: float, error: float) -> str:
    return f"{_to_error(value, error)} ± {_to_error(error, error)}"
