"""The generic two-loop solver: the first loop steers x by f, the second steers y by g."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from gabrs_qutip.arrays import Array, count, number
from gabrs_qutip.equality import ComparedByValue
from gabrs_qutip.errors import (
    DivergingLoopsError,
    FalseRootError,
    InputError,
    NoLockError,
    NoRootError,
    NoSlopeError,
)
from gabrs_qutip.shown import Shown
from gabrs_qutip.solver.newton import BatchedPair, Roots, Status, judge, newton
from gabrs_qutip.solver.roots import nearest_root

Signal: TypeAlias = Callable[[float, float], float]
Method: TypeAlias = Literal["joint", "alternating"]

ERRORS: dict[Status, type[NoLockError]] = {
    Status.NO_ROOT: NoRootError,
    Status.NO_SLOPE: NoSlopeError,
    Status.FALSE_ROOT: FalseRootError,
    Status.DIVERGING: DivergingLoopsError,
}
_EXPLANATIONS = {
    Status.NO_ROOT: "f and g have no common zero within reach; start nearer, or change the scales",
    Status.NO_SLOPE: "f does not respond to x, or g to y; steer a quantity that they depend on",
    Status.FALSE_ROOT: "f and g vanish here but do not hold x; start near another root",
    Status.DIVERGING: "each cycle enlarges the error; swap f and g, or weaken their coupling",
}


@dataclass(frozen=True, eq=False)
class Solution(ComparedByValue, Shown):
    """A lock of two loops, in the units of their functions f and g.

    Attributes:
        x: What the first loop steers.
        y: What the second steers.
        residuals: (f, g) there.
        slopes: ``slopes[i, j]`` is the derivative of (f, g)[i] by (x, y)[j].
        contraction: The factor by which one cycle of the alternating loops multiplies a small
            error.
        history: A row (x, y) for the start and for each iteration, or each half cycle.
    """

    x: float
    y: float
    residuals: tuple[float, float]
    slopes: Array
    contraction: float
    history: Array

    _brief = ("x", "y", "contraction")


def solve_two_loops(
    f: Signal,
    g: Signal,
    start: tuple[float, float],
    *,
    scales: tuple[float, float] = (1.0, 1.0),
    signal_size: float = 1.0,
    method: Method = "joint",
    cycles: int = 500,
    least_y: float = -np.inf,
) -> Solution:
    """Find where any two functions vanish together, and judge whether two loops would hold there.

    Args:
        f: The first loop's signal, a function of (x, y). That loop steers x.
        g: The second loop's, which steers y.
        start: (x, y) near the wanted root.
        scales: The changes in x and y over which the signals turn by about one radian.
        signal_size: Their typical amplitude.
        method: ``"joint"`` solves both at once. ``"alternating"`` zeroes f and g in turn.
        cycles: The most alternating cycles.
        least_y: y stays above it.

    Returns:
        The root, with its slopes and contraction.

    Raises:
        NoLockError: Its subclass says why there is no lock.
    """
    size = number("signal_size", signal_size, positive=True)
    if not (callable(f) and callable(g)):
        raise InputError(f"f and g must be functions of (x, y); got {f!r} and {g!r}")
    if not (np.iterable(start) and np.iterable(scales)):
        raise InputError(f"start and scales must be pairs; got {start!r} and {scales!r}")
    begin = np.array([[number("start", value)] for value in start])
    lengths = np.array([[number("scales", value, positive=True)] for value in scales])
    if begin.size != 2 or lengths.size != 2:
        raise InputError(f"start and scales must be pairs; got {start!r} and {scales!r}")
    if not begin[1, 0] > least_y:
        raise InputError(f"start must have y above least_y = {least_y:g}; got {start!r}")

    def pair(x: Array, y: Array, _: Array) -> Array:
        points = list(zip(x.tolist(), y.tolist(), strict=True))
        return np.array([[signal(*point) / size for point in points] for signal in (f, g)])

    roots, history = solve_one(pair, begin, lengths, method=method, cycles=cycles, least_y=least_y)
    (x, y), status = roots.point[:, 0], Status(roots.status[0])
    contraction = float(roots.contraction[0])
    if status is not Status.LOCKED:
        known = contraction if status is Status.DIVERGING else None
        raise ERRORS[status](f"No lock at x = {x:g}, y = {y:g}: {_EXPLANATIONS[status]}.", known)
    left_f, left_g = (size * roots.residuals[:, 0]).tolist()
    slopes = size * roots.slopes[..., 0]
    return Solution(float(x), float(y), (left_f, left_g), slopes, contraction, history)


def solve_one(
    pair: BatchedPair, start: Array, scales: Array, *, method: Method, cycles: int, least_y: float
) -> tuple[Roots, Array]:
    """Solve a batch of one problem by either method; return the verdict and the history."""
    if method not in ("joint", "alternating"):
        raise InputError(f"method must be 'joint' or 'alternating'; got {method!r}")
    if method == "joint":
        trail = [start]
        return newton(pair, start, scales, least_y=least_y, trail=trail), np.hstack(trail).T

    history, settled = alternate(pair, start, scales, count("cycles", cycles), least_y)
    if settled:
        end = history[-1][:, None]
        return judge(pair, end, scales, np.array([True]), least_y=least_y), history
    # The loops wandered off, so the cause shows only at the root that they left.
    roots = newton(pair, start, scales, least_y=least_y)
    if roots.status[0] == Status.LOCKED:
        contraction = float(roots.contraction[0])
        raise NoLockError(
            f"The alternating loops did not settle in {len(history) // 2} cycles, although a root "
            f"with contraction {contraction:.4g} lies near. Allow more cycles, start nearer, or "
            "use the joint method.",
            contraction,
        )
    return roots, history


def alternate(
    pair: BatchedPair, start: Array, scales: Array, cycles: int, least_y: float = -np.inf
) -> tuple[Array, bool]:
    """Zero f by x, then g by y, and repeat. Return every point passed, and whether it settled."""
    point = start.copy()
    history = [point[:, 0].copy()]
    moves = [np.inf]
    for _ in range(cycles):
        before = point.copy()
        for axis, least in enumerate((-np.inf, least_y)):

            def along(values: Array, problems: Array, axis: int = axis) -> Array:
                trial = point[:, problems]
                trial[axis] = values
                return np.asarray(pair(trial[0], trial[1], problems)[axis])

            root = nearest_root(along, point[axis], 0.2 * scales[axis], steps=40, least=least)
            if np.isnan(root[0]):
                return np.array(history), False
            point[axis] = root
            history.append(point[:, 0].copy())
        move = float(np.abs((point - before) / scales).max())
        ratio = move / moves[-1]
        moves.append(move)
        # A geometric series gives the distance still to go.
        if move < 1e-11 * (1 - ratio) or (move < 1e-10 and ratio >= 1):
            return np.array(history), True
        if len(moves) > 6 and all(np.diff(moves[-6:]) > 0):
            break
    return np.array(history), False
