"""The order of shots, and for kept atoms the pumping time, of a clock that remembers.

Every order of up to eight shots is screened by one step of Newton's method from a known lock, and
the best few are locked in full.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy.interpolate import CubicSpline

from gabrs_qutip.advice.design_lock import Case
from gabrs_qutip.advice.flaws import THERMAL_TIME
from gabrs_qutip.advice.orders import BALANCED_ORDERS, every_order, in_order, pumped_longer
from gabrs_qutip.advice.response import Response, sizes_of
from gabrs_qutip.advice.worst_case import as_batch
from gabrs_qutip.arrays import Array
from gabrs_qutip.engines import rough_engine, search_engine
from gabrs_qutip.errors import NoLockError
from gabrs_qutip.locking.batch import resolved
from gabrs_qutip.locking.single import Lock, quiet_lock
from gabrs_qutip.protocols.adapter import signal_pair
from gabrs_qutip.protocols.clock import Clock

LONGEST_PUMPING = 4.0  # Times that as written.
_LOG_FACTORS = np.linspace(0, math.log(LONGEST_PUMPING), 4)
_FINE_LOG_FACTORS = np.linspace(0, math.log(LONGEST_PUMPING), 201)
# The shift must stay small if the pumping is off by this share. That rules out steep zeros.
_PUMPING_ERROR = 0.05
_FINALISTS = 3
_WORTH_A_CHANGE = 0.9  # Another order must leave at most this share of the shift.
_SHARE_OF_TARGET = 0.5  # The rest is left for the noise and the drifts.
_THERMAL_TIMES = np.linspace(-1, 1, 9)  # The worst one differs from order to order.


def least_memory(clock: Clock, cases: Sequence[Case], target: float | None) -> Clock:
    """Return the clock in its best order, and pumped for as long as the ``target`` needs.

    Longer pumping costs stability, so without a target it stays as it is. The shift is the largest
    among the ``cases`` of flaws.
    """
    cases, enough = _at_all_thermal_times(cases), _SHARE_OF_TARGET * (target or 0.0)
    best, least = clock, _shift(clock, cases)
    if least <= enough:
        return clock
    finalists = []
    with suppress(NoLockError):
        is_pumped_longer = clock.cycle.keep_atoms and target
        finalists = _with_pumping(clock, enough) if is_pumped_longer else _reordered(clock, cases)
    for finalist in finalists:
        if least > enough and (shift := _shift(finalist, cases)) < _WORTH_A_CHANGE * least:
            best, least = finalist, shift
    return best


def _reordered(clock: Clock, cases: list[Case]) -> list[Clock]:
    response = Response.of(_locked(in_order(clock, BALANCED_ORDERS[0])))
    amounts = as_batch(*cases) if cases else {"intensity": np.zeros(1)}
    locks = response.followed(amounts)
    if np.isnan(locks.point).any():
        return []
    shifts = _in_every_order(response.flawed(amounts), locks.point, locks.slopes)
    best = np.argsort(np.abs(shifts).max(axis=1), kind="stable")[:_FINALISTS]
    return [in_order(clock, every_order()[n]) for n in best]


def _with_pumping(clock: Clock, enough: float) -> list[Clock]:
    """Return those that are small enough at the shortest pumping, and then the smallest."""
    factors, balanced = np.exp(_LOG_FACTORS), in_order(clock, BALANCED_ORDERS[0])
    locks = [_locked(pumped_longer(balanced, factor)) for factor in factors.tolist()]
    points = np.transpose([lock.point for lock in locks])
    slopes = np.stack([lock.slopes for lock in locks], axis=-1)
    shifts = _in_every_order(pumped_longer(clock, factors), points, slopes)
    spline = CubicSpline(_LOG_FACTORS, shifts, axis=1)
    sizes = np.abs(spline(_FINE_LOG_FACTORS)) + _PUMPING_ERROR * np.abs(
        spline(_FINE_LOG_FACTORS, 1)
    )
    # Among those that are small enough, the shorter pumping ranks first.
    ranks = np.where(sizes <= enough, enough * _FINE_LOG_FACTORS / _LOG_FACTORS[-1], sizes)
    clocks = []
    for n in np.argsort(ranks.min(axis=1), kind="stable")[:_FINALISTS]:
        ordered, at = in_order(clock, every_order()[n]), _FINE_LOG_FACTORS[ranks[n].argmin()]
        # The screening is off by a little, so the pumping moves to where the true shift is least.
        error = _locked(pumped_longer(ordered, math.exp(at))).detuning - spline(at)[n]
        near = _FINE_LOG_FACTORS[np.abs(_FINE_LOG_FACTORS - at) < _LOG_FACTORS[1] / 2]
        at = near[np.abs(spline(near)[n] + error).argmin()]
        duration = float(f"{math.exp(at) * clock.first.duration:.3g}")
        clocks.append(pumped_longer(ordered, duration / clock.first.duration) if at else ordered)
    return clocks


def _in_every_order(clock: Clock, points: Array, slopes: Array) -> Array:
    """Return δ with shape (orders, clocks), from the ``points`` and ``slopes`` of other locks."""
    everyone, to_shift = np.arange(points.shape[1]), np.linalg.inv(slopes.transpose(2, 0, 1))[:, 0]
    errors = [
        signal_pair(in_order(clock, order), rough_engine(clock.atom))(
            points[0], points[1], everyone
        )
        for order in every_order()
    ]
    return np.asarray(points[0] - np.einsum("cl,olc->oc", to_shift, errors))


def _at_all_thermal_times(cases: Sequence[Case]) -> list[Case]:
    if not cases or THERMAL_TIME not in cases[0]:
        return list(cases)
    return [{**case, THERMAL_TIME: time} for case in cases for time in _THERMAL_TIMES.tolist()]


def _locked(clock: Clock) -> Lock:
    return quiet_lock(clock, search_engine(clock.atom))


def _shift(clock: Clock, cases: list[Case]) -> float:
    try:
        response = Response.of(_locked(clock))
    except NoLockError:
        return math.inf
    shifts = [response.detuning, *(response.shifts(as_batch(*cases)) if cases else ())]
    return resolved(float(sizes_of(shifts).max()), response.resolution)
