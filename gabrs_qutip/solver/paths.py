"""Follow a lock of two loops along many paths at once, until it moves too far or is lost."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import TypeAlias

import numpy as np
from scipy.optimize.elementwise import find_root

from gabrs_qutip.arrays import Array
from gabrs_qutip.solver.newton import BatchedPair

# A loop with less than this share of its pull no longer holds a real clock.
FADED = 0.1
_NUDGE = 1e-6
_SETTLED = 1e-7  # The step that follows is smaller by the slopes' error, about the nudge.
_ITERATIONS = 8
_MOST_STEPS = 400
_FINEST = 1e-5


class End(IntEnum):
    """Why a path ends."""

    OPEN = 0
    ARRIVED = 1
    TARGET = 2
    LOST = 3
    GAVE_UP = 4


@dataclass(frozen=True)
class Rests:
    """Roots (x or y, n) and their slopes; NaN where none is near. Some are not ``computable``."""

    point: Array
    slopes: Array
    computable: Array

    @property
    def pulls(self) -> Array:
        """Each loop's slope, and the share of an error that a cycle of both takes off."""
        (fx, fy), (gx, gy) = self.slopes
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.array([fx, gy, 1 - gx * fy / (fx * gy)])


# Takes a distance along each of some paths, the paths' numbers and a guess for each.
Settler: TypeAlias = Callable[[Array, Array, Array], Rests]


@dataclass(frozen=True)
class Paths:
    """How far each path got, the root there and why it ends. ``is_inert``: nothing had changed."""

    reached: Array
    point: Array
    end: Array
    is_inert: Array


def corrected(pair: BatchedPair, guess: Array, scales: Array, least_y: float) -> Rests:
    """Newton's method from good guesses, with one call of ``pair`` for each iteration."""
    point, size = guess.copy(), guess.shape[1]
    slopes, settled = np.full((2, 2, size), np.nan), np.zeros(size, dtype=bool)
    nudges = _NUDGE * scales[:, None, None] * np.eye(3)[1:, :, None]
    active = np.flatnonzero(point[1] > least_y)
    for _ in range(_ITERATIONS):
        if not active.size:
            break
        x, y = point[:, None, active] + nudges
        values = pair(x, y, active)
        slopes[..., active] = (values[:, 1:] - values[:, :1]) / (_NUDGE * scales[:, None])
        ((fx, fy), (gx, gy)), (f, g) = slopes[..., active], values[:, 0]
        with np.errstate(divide="ignore", invalid="ignore"):
            step = np.array([fy * g - gy * f, gx * f - fx * g]) / (fx * gy - fy * gx)
        point[:, active] += step
        length = np.abs(step / scales[:, None]).max(axis=0)
        settled[active] = length < _SETTLED
        active = active[(length >= _SETTLED) & (length < 1) & (point[1, active] > least_y)]
    found = np.where(settled, 1.0, np.nan)
    return Rests(point * found, slopes * found, np.ones(size, dtype=bool))


def follow(
    settle: Settler,
    origin: Array,
    scales: Array,
    lengths: Array,
    strides: Array,
    *,
    target: float = np.inf,
    rivals: Array | None = None,
) -> Paths:
    """Go along each path for its length, or until x is ``target`` away from the ``origin``'s.

    Steps begin at ``strides`` and adapt, so that none passes over a dip of the slopes. Of paths
    with the same number in ``rivals``, none goes further than the first that ends early.
    """
    everyone, lengths, strides = np.arange(lengths.size), lengths.copy(), strides.copy()
    reached, tangent = np.zeros(lengths.size), np.zeros((2, lengths.size))
    start = settle(reached, everyone, np.outer(origin, np.ones(lengths.size)))
    point, pulls, first_pulls = start.point.copy(), start.pulls, start.pulls
    beyond, point_beyond = np.full(lengths.size, np.inf), point.copy()

    def excess(rests: Rests, paths: Array) -> Array:
        """Above zero in row 0 past the target, and in row 1 past the lock."""
        held = np.vstack([rests.pulls / first_pulls[:, paths] / FADED - 1, 2 - rests.pulls[2]])
        rows = [np.abs(rests.point[0] - origin[0]) / target - 1, -held.min(axis=0)]
        return np.nan_to_num(rows, nan=1.0)

    at_start = excess(start, everyone) > 0
    end = np.select([at_start[1], at_start[0]], [End.LOST, End.TARGET], End.OPEN)
    for _ in range(_MOST_STEPS):
        end[(end == End.OPEN) & (reached >= lengths)] = End.ARRIVED
        if not (paths := np.flatnonzero(end == End.OPEN)).size:
            break
        trial = np.minimum(reached[paths] + strides[paths], lengths[paths])
        step = trial - reached[paths]
        guess = point[:, paths] + tangent[:, paths] * step
        rests = settle(trial, paths, guess)
        missed = np.abs(rests.point - guess)
        surprise = np.vstack(
            [missed / scales[:, None] / 0.5, np.abs(rests.pulls / pulls[:, paths] - 1) / 0.4]
        )
        surprise = np.nan_to_num(surprise.max(axis=0), nan=np.inf)
        too_far, faded = excess(rests, paths)
        # A hump of x must not slip between two points that are both within the target.
        surprise = np.where(too_far > 0, surprise, np.fmax(surprise, missed[0] / target / 0.1))
        crossed = (surprise < 1) & (np.maximum(too_far, faded) > 0) & (too_far < 1)
        taken = (surprise < 1) & (np.maximum(too_far, faded) <= 0)
        stuck = ~crossed & ~taken & (step < _FINEST * reached[paths])

        ahead = paths[taken]
        tangent[:, ahead] = ((rests.point - point[:, paths]) / step)[:, taken]
        reached[ahead], point[:, ahead] = trial[taken], rests.point[:, taken]
        pulls[:, ahead] = rests.pulls[:, taken]
        beyond[paths[crossed]], point_beyond[:, paths[crossed]] = (
            trial[crossed],
            rests.point[:, crossed],
        )
        end[paths[crossed]] = np.where(too_far > 0, End.TARGET, End.LOST)[crossed]
        end[paths[stuck]] = np.where(rests.computable, End.LOST, End.GAVE_UP)[stuck]
        shorter = np.minimum(0.5, np.maximum(too_far + 1, 1) ** (-2 / 3))
        longer = np.select([surprise < 0.03, surprise < 0.3], [4.0, 2.0], 1.0)
        strides[paths] = step * np.where(taken, longer, shorter)
        if rivals is not None:
            for path in paths[crossed | stuck]:
                others = rivals == rivals[path]
                lengths[others] = np.minimum(lengths[others], trial[paths == path])
    end[end == End.OPEN] = End.GAVE_UP

    if (paths := np.flatnonzero(np.isfinite(beyond))).size:

        def rests_at(distance: Array, paths: Array) -> Rests:
            share = (distance - reached[paths]) / (beyond - reached)[paths]
            return settle(
                distance, paths, point[:, paths] + share * (point_beyond - point)[:, paths]
            )

        def larger_excess(distance: Array, paths: Array) -> Array:
            numbers = paths.astype(np.intp)
            return np.asarray(excess(rests_at(distance, numbers), numbers).max(axis=0))

        bracket = (reached[paths], beyond[paths])
        tolerances = {"xrtol": 1e-7, "fatol": 1e-6}
        edge = find_root(larger_excess, bracket, args=(paths,), tolerances=tolerances).x
        edge = np.where(np.isnan(edge), reached[paths], edge)
        rests = rests_at(edge, paths)
        end[paths] = np.where(excess(rests, paths).argmax(axis=0), End.LOST, End.TARGET)
        reached[paths], point[:, paths] = edge, rests.point
    unmoved = np.abs(point[0] - origin[0]) < 1e-8 * scales[0]
    return Paths(
        reached, point, end, unmoved & (np.abs(pulls / first_pulls - 1) < 1e-4).all(axis=0)
    )
