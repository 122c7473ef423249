"""Newton's method on many pairs of equations at once, with a verdict on each root."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import TypeAlias

import numpy as np

from gabrs_qutip.arrays import Array

# Takes x, y and the numbers of the problems that they belong to; returns f and g stacked.
BatchedPair: TypeAlias = Callable[[Array, Array, Array], Array]

# All lengths are in units of the caller's scales, and signals in units of their full size.
FLAT_SLOPE = 1e-7
_LONGEST_STEP = 0.5
_SETTLED = 1e-11
_NOISE_LIMITED = 1e-7
_NUDGE = 1e-6
_CENTRAL_NUDGE = 1e-4
_SAME_CURVE = 1e-5
_RESIDUAL = 1e-6
_ITERATIONS = 60


class Status(IntEnum):
    """Why a point has, or lacks, a lock. Arrays and result files hold these numbers.

    Attributes:
        LOCKED: 0. The loops lock.
        NO_ROOT: 1. The signals have no common zero near the branch.
        NO_SLOPE: 2. A signal does not respond to what its loop steers.
        FALSE_ROOT: 3. Both signals vanish without fixing δ.
        DIVERGING: 4. The loops move away from the root.
        INVALID: 5. The parameters of this point of a sweep break a rule.
        LOST_LOCK: 6. A simulated run left its lock.
    """

    LOCKED = 0
    NO_ROOT = 1
    NO_SLOPE = 2
    FALSE_ROOT = 3
    DIVERGING = 4
    INVALID = 5  # A point of a sweep whose parameters break a rule.
    LOST_LOCK = 6  # A simulated run that left its lock.

    @property
    def reason(self) -> str:
        """Its name in JSON, such as ``"no-root"``."""
        return self.name.lower().replace("_", "-")


@dataclass(frozen=True)
class Roots:
    """Where each problem ended. The last axis of every array counts the problems."""

    point: Array  # (x or y, n)
    residuals: Array  # (f or g, n)
    slopes: Array  # (f or g, x or y, n)
    status: Array

    @property
    def contraction(self) -> Array:
        return _contraction(self.slopes)

    @property
    def noise_gain(self) -> Array:
        """The scatter of x when f and g each have unit noise."""
        (fx, fy), (gx, gy) = self.slopes
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(np.hypot(gy, fy) / np.abs(fx * gy - fy * gx))


def _contraction(slopes: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(slopes[1, 0] * slopes[0, 1] / (slopes[0, 0] * slopes[1, 1]))


def newton(
    pair: BatchedPair,
    start: Array,
    scales: Array,
    *,
    least_y: float = -np.inf,
    trail: list[Array] | None = None,
) -> Roots:
    """Solve f = g = 0 from ``start``. ``start`` and ``scales`` have shape (2, n).

    ``trail``, if given, receives a copy of all points after every iteration.
    """
    point = np.array(start, dtype=float)
    size = point.shape[1]
    settled = np.zeros(size, dtype=bool)
    active = np.arange(size)
    slopes = np.empty((2, 2, size))
    last = np.full((2, size), np.inf)
    radius = np.full(size, _LONGEST_STEP)
    _settle_x(pair, point, scales)

    for _ in range(_ITERATIONS):
        previous = np.abs(last[:, active]).max(axis=0)
        # Close to the root the old slopes are good enough, and save two evaluations in three.
        stale = previous > 1e-4
        renewed = active[stale]
        nudged = point[:, renewed] + _NUDGE * scales[:, renewed] * np.eye(2)[..., None]
        values, *beside = _in_one_call(pair, [point[:, active], *nudged], [active, *[renewed] * 2])
        slopes[:, :, renewed] = (np.stack(beside, axis=1) - values[:, None, stale]) / _NUDGE
        step = _newton_step(slopes[:, :, active], values)
        length = np.abs(step).max(axis=0)

        rounding = 4 * np.abs(np.spacing(point[:, active]) / scales[:, active]).max(axis=0)
        done = length < np.maximum(_SETTLED, rounding)
        done |= (length < _NOISE_LIMITED) & (length > 0.5 * previous)
        # Where f and g share a curve of zeros there is no step to take, only a root to judge.
        on_curve = (np.abs(values).max(axis=0) < 1e-12) & ~(length < _NOISE_LIMITED)
        on_curve &= ~(np.abs(_contraction(slopes[:, :, active]) - 1) > 1e-3)
        settled[active] = done | on_curve
        moving = np.isfinite(length) & ~on_curve
        active, step, length, done = active[moving], step[:, moving], length[moving], done[moving]

        turned = (step * np.nan_to_num(last[:, active], posinf=0.0)).sum(axis=0) < 0
        radius[active] *= np.where(turned & (length > radius[active]), 0.5, 1.0)
        step *= radius[active] / np.maximum(length, radius[active])
        step[1] = np.maximum(step[1], 0.5 * (least_y - point[1, active]) / scales[1, active])
        point[:, active] += step * scales[:, active]
        last[:, active] = step
        if trail is not None:
            trail.append(point.copy())
        active = active[~done]
        if not active.size:
            break
    return judge(pair, point, scales, settled, least_y=least_y)


def _in_one_call(pair: BatchedPair, places: list[Array], problems: list[Array]) -> list[Array]:
    """f and g at several sets of places. Each call of ``pair`` may have a high fixed cost."""
    x, y = np.concatenate(places, axis=1)
    ends = np.cumsum([len(numbers) for numbers in problems])
    return np.split(pair(x, y, np.concatenate(problems)), ends[:-1], axis=1)


def _settle_x(pair: BatchedPair, point: Array, scales: Array) -> None:
    """One step of the first loop alone, so that a large f does not swamp a weak slope in y."""
    everyone, nudged = np.arange(point.shape[1]), point + _NUDGE * scales * [[1], [0]]
    (here, _), (there, _) = _in_one_call(pair, [point, nudged], [everyone] * 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        step = -here * _NUDGE / (there - here)
    point[0] += np.where(np.abs(step) < _LONGEST_STEP, step, 0.0) * scales[0]


def _newton_step(slopes: Array, values: Array) -> Array:
    (fx, fy), (gx, gy) = slopes
    f, g = values
    with np.errstate(divide="ignore", invalid="ignore"):
        joint = np.stack([fy * g - gy * f, gx * f - fx * g]) / (fx * gy - fy * gx)
        # With parallel contours only the first loop can act.
        return np.where(np.abs(_contraction(slopes) - 1) < _SAME_CURVE, [-f / fx, 0 * f], joint)


def judge(
    pair: BatchedPair, point: Array, scales: Array, settled: Array, *, least_y: float = -np.inf
) -> Roots:
    """Measure residuals and slopes at ``point``, and say which problems are locks."""
    everyone = np.arange(point.shape[1])
    nudge = _CENTRAL_NUDGE * scales
    nudge[1] = np.minimum(nudge[1], 0.5 * (point[1] - least_y))
    nudges = nudge * np.eye(2)[..., None]
    places = [point, *(point + nudges), *(point - nudges)]
    residuals, *beside = _in_one_call(pair, places, [everyone] * 5)
    slopes = (np.stack(beside[:2], axis=1) - np.stack(beside[2:], axis=1)) / (2 * nudge)
    flat = np.abs(slopes * scales) < FLAT_SLOPE
    contraction = _contraction(slopes)
    vanishes = np.abs(residuals) < _RESIDUAL
    verdicts = [
        ((flat.all(axis=1) & vanishes).any(axis=0), Status.NO_SLOPE),
        # At a turning point away from zero the slope vanishes too, but it is the root that lacks.
        (~vanishes.all(axis=0), Status.NO_ROOT),
        (flat[1, 1], Status.NO_SLOPE),
        (~settled, Status.NO_ROOT),
        (flat[0, 0] | (np.abs(contraction - 1) < _SAME_CURVE), Status.FALSE_ROOT),
        (~(np.abs(contraction) < 1), Status.DIVERGING),
    ]
    cases, outcomes = zip(*verdicts, strict=True)
    status = np.select(cases, outcomes, Status.LOCKED).astype(np.int8)
    return Roots(point, residuals, slopes, status)
