"""How large each flaw may be, found by following the lock as the flaw grows."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gabrs_qutip.advice.flaws import FLAWS, Flaw
from gabrs_qutip.advice.response import Response, families, side_by_side
from gabrs_qutip.arrays import Array
from gabrs_qutip.solver.paths import End

_FARTHEST = 1e4  # Natural sizes. Beyond it, rounding would pass for a shift.
_ALMOST = 1 - 1e-6  # A pulse of no length is no pulse.


@dataclass(frozen=True)
class Allowed:
    """A size, and what stops it. ``range`` is the flaw's physical one; ``search`` is our own."""

    size: float
    limited_by: Literal["target", "lock", "range", "search"] | None


def allowed_sizes(response: Response, names: Iterable[str], target: float) -> dict[str, Allowed]:
    found: dict[str, Allowed] = {}
    names = list(names)
    for name in (name for name in names if FLAWS[name].family == "thermal"):
        found[name] = _at_worst_thermal_time(response, name, target)
    for family in families(name for name in names if name not in found):
        found |= _followed(response, {name: FLAWS[name].directions for name in family}, target)
        worst = {
            name: worst_direction(response, name, np.array([found[name].size * 0.999]))
            for name in family
            if FLAWS[name].sign == "phase" and found[name].limited_by == "target"
        }
        for name, again in (_followed(response, worst, target) if worst else {}).items():
            found[name] = min(found[name], again, key=lambda allowed: allowed.size)
    return found


def _at_worst_thermal_time(response: Response, name: str, target: float) -> Allowed:
    """That time may depend on the flaw's size, so it is sought again at the size found."""
    directions = {name: FLAWS[name].directions}
    steepest = response.at_worst_thermal_time(name)
    first = _followed(steepest, directions, target)[name]
    if steepest is response or first.limited_by != "target":
        return first
    again = _followed(response.at_worst_thermal_time(name, first.size), directions, target)[name]
    return min(first, again, key=lambda allowed: allowed.size)


def worst_direction(response: Response, name: str, sizes: Array) -> Array:
    """For each size of a flaw with a phase, the e^(iφ) at which it moves δ most."""
    directions = FLAWS[name].directions
    shifts = response.shifts({name: np.outer(sizes, directions).ravel()})
    changes = shifts.reshape(len(sizes), -1) - response.detuning
    # The shift has only a few harmonics of the phase.
    fine = np.abs(np.fft.irfft(np.fft.rfft(np.nan_to_num(changes)), 3600)).argmax(axis=1)
    lost = np.isnan(changes)
    worst = np.exp(1j * math.tau * fine / 3600)
    return np.asarray(np.where(lost.any(axis=1), directions[lost.argmax(axis=1)], worst))


def _followed(
    response: Response, directions: dict[str, Array], target: float
) -> dict[str, Allowed]:
    physical = {name: FLAWS[name].largest_size(response.clock) for name in directions}
    ends = {name: _end(response, name, most) for name, most in physical.items()}
    owners = np.repeat(list(directions), [len(each) for each in directions.values()])
    amounts = side_by_side({name: ends[name] * each for name, each in directions.items()})
    paths, found = response.along(amounts, target, owners), {}
    for name, end in ends.items():
        own = np.flatnonzero(owners == name)
        if (early := own[paths.end[own] != End.ARRIVED]).size:
            first = early[paths.reached[early].argmin()]
            reason = End(paths.end[first])
            found[name] = Allowed(
                float(paths.reached[first] * end),
                "target" if reason is End.TARGET else "lock" if reason is End.LOST else "search",
            )
        elif paths.is_inert[own].all() or _comes_round(FLAWS[name]):
            found[name] = Allowed(math.inf, None)
        elif math.isfinite(physical[name]):
            found[name] = Allowed(physical[name], "range")
        else:
            found[name] = Allowed(end, "search")
    return found


def _comes_round(flaw: Flaw) -> bool:
    return flaw.kind == "angle" and flaw.sign == "either" and flaw.reach is None


def _end(response: Response, name: str, physical: float) -> float:
    if (reach := FLAWS[name].reach) is not None:
        return reach * response.natural_sizes[name]
    if FLAWS[name].kind == "angle":
        return math.pi  # Both ways, that is every angle there is.
    return (
        _ALMOST * physical if math.isfinite(physical) else _FARTHEST * response.natural_sizes[name]
    )
