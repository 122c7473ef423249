"""Where the lock lies when the loops differ in more than their dark times, so that δ is not 0."""

from __future__ import annotations

import math

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines import search_engine
from gabrs_qutip.locking.root_scan import LONGEST_REACH, ResonantFringe, scan_roots
from gabrs_qutip.model.batch import take
from gabrs_qutip.protocols.adapter import ErrorSignals, signal_pair
from gabrs_qutip.protocols.clock import LONG, SHORT, Clock
from gabrs_qutip.solver.newton import Status, judge, newton

_NEAR_FALSE_ROOT = 0.35
_LEAST_CONTRAST = 0.02


def crossing(clock: Clock, long: Array, short: Array, scales: Array) -> Array:
    """(δ, ξ) where the two signals' lines of zeros cross, given a point on each; else ``short``."""
    estimate, least = short.copy(), clock.steering.least
    both = np.flatnonzero(np.isfinite(long + short).all(axis=0))
    if not both.size:
        return estimate
    pair = signal_pair(take(clock, both), search_engine(clock.atom))
    long, short, scales, settled = long[:, both], short[:, both], scales[:, both], both >= 0
    (fx, fy), (gx, gy) = (
        judge(pair, point, scales, settled, least_y=least).slopes[loop]
        for loop, point in ((LONG, long), (SHORT, short))
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        along = (fx * (long - short)[0] + fy * (long - short)[1]) / (fx * gy - fy * gx)
        detuning, xi = short + along * np.array([gy, -gx])
    usable = (np.abs(detuning) < 100 * scales[0]) & (xi > least)
    estimate[:, both] = np.where(usable, [detuning, xi], short)
    return estimate


def nearest_joint_lock(clock: Clock, centre: float, scales: Array) -> Array:
    """(δ, ξ) of one clock's true lock nearest ``centre``, or NaN.

    Where the lines of zeros are curved, they may cross far from their roots on resonance, or not
    at all. So every crossing is sought, and those on the central fringe come first.
    """
    engine, least = search_engine(clock.atom), clock.steering.least
    grid = np.meshgrid(np.linspace(-2.5, 2.5, 5), np.arange(-30, 31) * 0.4)
    starts = np.reshape(grid, (2, -1)) * scales[:, None] + [[0.0], [centre]]
    starts = starts[:, starts[1] > least]
    roots = newton(
        signal_pair(clock, engine), starts, np.ones_like(starts) * scales[:, None], least_y=least
    )
    locks = roots.point[:, roots.status == Status.LOCKED]
    for loop in (LONG, SHORT):
        if locks.size:
            contrast = np.abs(ErrorSignals(clock, engine).fringe(loop, locks[0], locks[1]))
            strong = contrast > _LEAST_CONTRAST * contrast.max()
            locks = locks[:, strong & ~_beside_false_root(clock, loop, centre, locks[1], scales[1])]
    fringes = np.abs(locks[0] * (clock.dark_times[0] - clock.dark_times[1])) / math.pi
    # A start may point to a lock beyond the central fringe.
    asked_for = (clock.start is not None) & (np.abs(locks[1] - centre) < 0.02 * scales[1])
    for wanted in (asked_for & (fringes < 0.9), fringes < 0.5, fringes < 1):
        if wanted.any():
            return np.asarray(locks[:, wanted][:, np.abs(locks[1, wanted] - centre).argmin()])
    return np.full(2, np.nan)


def _beside_false_root(clock: Clock, loop: int, centre: float, xi: Array, scale: float) -> Array:
    resonance = ResonantFringe(clock, loop, 1)
    roots, true, _ = scan_roots(resonance, np.array([centre]), np.array([0]), LONGEST_REACH)
    distance = np.nan_to_num(np.abs(roots - xi[:, None]), nan=np.inf)
    nearest = distance.argmin(axis=1)
    return np.asarray(~true[0, nearest] & (distance.min(axis=1) < _NEAR_FALSE_ROOT * scale))
