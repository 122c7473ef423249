"""Say what the fit has shown: both parameters, only their ratio, or a limit.

Ranges come from the profile likelihood: they hold all values whose χ² is within 4 of the least,
which is two standard errors or 95 %. A time constant counts as measured only if both ends of the
search lie three standard errors or more above the best fit.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.fitting.warming.profile import Profile
from gabrs_qutip.fitting.warming.regression import Regression

# In standard errors. Many time constants are tried, and the noise is itself an estimate.
DETECTION = 5.0
_RANGE = 2.0**2  # The rise in χ² at the ends of a range.
_EXCLUDED = 3.0**2  # The rise in χ² that rules an end of the search out.
_LOOSENING = 4.0  # A limit is given for the times at which it is within this factor of its best.
_LIMIT_POINTS = 41


def significance(profile: Profile) -> float:
    """Return the response to the pulses in standard errors, at the best time constant."""
    return math.sqrt(profile.switching[profile.chi_squared.argmin()])


def outcome(whole: Profile, fine: Profile) -> str:
    """Return the kind of result, from the ``whole`` search and its ``fine`` part at the best τ."""
    contour = fine.chi_squared.min() + _EXCLUDED
    may_be_fast = whole.chi_squared[0] < contour
    may_be_slow = whole.chi_squared[-1] < contour
    if significance(fine) < DETECTION or (may_be_fast and may_be_slow):
        return "limit"
    if may_be_fast:
        return "fast"
    return "slope" if may_be_slow else "measured"


def time_range(profile: Profile) -> tuple[float, float]:
    """Return the shortest and the longest time constant that fit, in seconds."""
    # Near a minimum the root of the rise in χ² is linear in ln τ, so it interpolates well.
    distance = np.sqrt(profile.chi_squared - profile.chi_squared.min())
    logs = np.log(profile.taus)
    inside = np.flatnonzero(distance**2 <= _RANGE)

    def crossing(inner: int, outer: int) -> float:
        pair = [inner, int(np.clip(outer, 0, len(logs) - 1))]
        return math.exp(np.interp(math.sqrt(_RANGE), distance[pair], logs[pair]))

    return crossing(inside[0], inside[0] - 1), crossing(inside[-1], inside[-1] + 1)


def has_settling(profile: Profile) -> bool:
    """Return whether a settling after the start is seen, beyond the response to the pulses."""
    explained = profile.yy - profile.chi_squared.min()
    return bool(explained - significance(profile) ** 2 > DETECTION**2)


def detection(kind: str, profile: Profile, timing: float, length: float) -> dict[str, Any]:
    """Return the numbers of a warming that is seen.

    Args:
        kind: The outcome.
        profile: On a grid that resolves its minimum.
        timing: The error δt in the times of the edges, in seconds.
        length: The length of a typical pulse, in seconds.
    """
    shortest, longest = time_range(profile)
    if kind == "fast":
        return {"thermal_times": (0.0, longest)}
    best = profile.chi_squared.argmin()
    tau = float(profile.taus[best])
    intensity = float(profile.intensity[best])
    allowed = np.array(profile.allowed(profile.chi_squared[best] + _RANGE))
    # An edge that is off by δt changes a by the factor exp(δt/τ), and a pulse's heat by δt/length.
    from_timing = intensity * timing / min(tau, length)
    slope_error = _standard_error(intensity / tau, allowed / profile.taus)
    slope = {
        "slope": intensity / tau,
        "slope_uncertainty": math.hypot(slope_error, from_timing / tau),
    }
    if kind == "slope":
        return slope | {"thermal_times": (shortest, math.inf)}
    margin = math.sqrt(_RANGE) * timing / length
    shortest = tau / math.exp(math.hypot(math.log(tau / shortest), margin))
    longest = tau * math.exp(math.hypot(math.log(longest / tau), margin))
    intensity_error = _standard_error(intensity, allowed)
    return slope | {
        "thermal_time": tau,
        "thermal_time_uncertainty": _standard_error(tau, np.array([shortest, longest])),
        "thermal_intensity": intensity,
        "thermal_intensity_uncertainty": math.hypot(intensity_error, from_timing),
        "thermal_times": (shortest, longest),
    }


def _standard_error(best: float, allowed: Array) -> float:
    """Return half the longer side of a range, so that two errors cover a lopsided one too."""
    return float(np.nanmax(np.abs(allowed - best))) / math.sqrt(_RANGE)


def limit(
    regression: Regression, whole: Profile, times: tuple[float, float] | None
) -> dict[str, Any]:
    """Return the upper limit on |a|, for the given range of ``times`` or the most sensitive one."""
    if times is None:
        # The width of the allowed range says how sensitive the trace is, whatever its noise drew.
        least, largest = whole.allowed(whole.chi_squared + _RANGE)
        widths = largest - least
        sensitive = whole.taus[widths <= _LOOSENING * widths.min()]
        times = (float(f"{sensitive[0]:.2g}"), float(f"{sensitive[-1]:.2g}"))
    profile = regression.profile(np.geomspace(*times, _LIMIT_POINTS))
    size = float(_largest_sizes(profile).max())
    # That is relative to the light as it is. Cold, it may be dimmer by the factor 1 − size.
    size = size / (1 - size) if size < 0.5 else math.inf
    slower = regression.profile(
        np.geomspace(times[1], max(whole.taus[-1], times[1]), _LIMIT_POINTS)
    )
    slope = float((_largest_sizes(slower) / slower.taus).max()) if size < math.inf else math.inf
    return {"upper_limit": size, "slope_limit": slope, "thermal_times": times}


def _largest_sizes(profile: Profile) -> Array:
    """Return the largest |a| that fits, if τ is known to be each of the profile's in turn."""
    return np.asarray(np.abs(profile.allowed(profile.chi_squared + _RANGE)).max(axis=0))
