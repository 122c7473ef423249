"""What stops each setting of a design: a bound, a demand, or nothing but the noise."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from gabrs_qutip.advice.design_search import RATIOS
from gabrs_qutip.advice.design_space import (
    CONCOMITANT_GAIN,
    DRIFT_GAIN,
    FREQUENCY_GAIN,
    LONG_TIME,
    SHORT_TIME,
    DesignSpace,
    Trial,
)
from gabrs_qutip.advice.orders import order_matters

OPTIMUM = "the optimum of the noise"
_DEMANDS = ("the interval between fringe hops", "the target for the shift bound")
_GAIN_BOUNDS = ("the lowest gain searched", "the highest gain searched")
_SETTINGS = {
    LONG_TIME: (
        "long_dark_time",
        "the shortest dark time allowed",
        "the longest dark time allowed",
    ),
    SHORT_TIME: ("short_dark_time", "the shortest dark time allowed", "its ceiling of T₁/2"),
    FREQUENCY_GAIN: ("frequency_gain", *_GAIN_BOUNDS),
    CONCOMITANT_GAIN: ("concomitant_gain", *_GAIN_BOUNDS),
    DRIFT_GAIN: ("drift_gain", *_GAIN_BOUNDS),
}
_NUDGE = 0.01
_TIGHT = 0.05
_FLAT = 0.03


def pairs_in(order: str) -> tuple[int, int]:
    return order.count("L+"), order.count("S+")


def limits_of(space: DesignSpace, best: Trial) -> dict[str, str]:
    """For each setting that was chosen, what sets it."""
    limits = {
        _SETTINGS[n][0]: _limit(space, best, n) for n in np.flatnonzero(space.is_free).tolist()
    }
    if space.is_free[CONCOMITANT_GAIN] and order_matters(space.running.clock):
        limits["order"] = "the shift from memory, among the orders of up to eight shots"
    elif space.is_free[CONCOMITANT_GAIN]:
        is_extreme = np.equal(pairs_in(best.order), np.max(RATIOS, axis=0)).any()
        limits["order"] = "the most uneven ratio searched" if is_extreme else OPTIMUM
    for name in ("frequency_resolution", "concomitant_resolution"):
        if getattr(servo := space.running.servo, name):
            finer = replace(space.running, servo=replace(servo, **{name: 0.0}))  # type: ignore[arg-type]
            freed = DesignSpace(finer, space.demands).trial(best.point, best.order)
            eased = (best.slacks < _TIGHT) & (freed.slacks > best.slacks + _TIGHT)
            if freed.instability < 0.99 * best.instability or eased.any():
                key = next(iter(limits))
                limits[key] += f", with the {name.replace('_', ' ')} as the file gives it"
    return limits


def _limit(space: DesignSpace, best: Trial, setting: int) -> str:
    for side, bound in enumerate(space.bounds[setting]):
        if abs(best.point[setting] - bound) < _NUDGE / 2:
            return _SETTINGS[setting][1 + side]
    moved = space.trial(best.point + _NUDGE * np.eye(len(best.point))[setting], best.order)
    slope = math.log(moved.instability / best.instability) / _NUDGE
    # A gain would rather be high, and a dark time go wherever the noise falls.
    wanted = (
        1 if setting >= FREQUENCY_GAIN and slope < _FLAT else -np.sign(slope) * (abs(slope) > _FLAT)
    )
    in_the_way = (best.slacks < _TIGHT) & (wanted * (moved.slacks - best.slacks) < -1e-4)
    return " and ".join(np.compress(in_the_way, _DEMANDS)) or OPTIMUM
