"""The zero of one function that lies nearest a given point, for many problems at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.optimize.elementwise import find_root

from gabrs_qutip.arrays import Array

# Takes values of x and, for each, the number of the problem that it belongs to.
Batched: TypeAlias = Callable[[Array, Array], Array]


def nearest_root(
    function: Batched,
    centre: Array,
    step: Array,
    *,
    steps: int,
    tolerance: float = 1e-12,
    least: float = -np.inf,
) -> Array:
    """Walk outwards from ``centre`` and refine the nearest change of sign; NaN if there is none.

    The walk ends after ``steps`` steps each way and stays above ``least``. ``tolerance`` is in
    units of ``step``.
    """
    roots = np.full(centre.shape, np.nan)
    open_ = np.flatnonzero(np.isfinite(centre))
    if not open_.size:
        return roots

    def at(distance: Array, problems: Array) -> Array:
        problems = problems.astype(np.intp)
        x = centre[problems] + distance * step[problems]
        inside = x > least
        values = np.full(x.shape, np.nan)
        if inside.any():
            values[inside] = function(x[inside], problems[inside])
        return values

    inner = np.tile(at(np.zeros(open_.size), open_), (2, 1))
    brackets = []
    sides = np.array([[-1.0], [1.0]])
    for ring in range(1, steps + 1):
        distance = np.broadcast_to(ring * sides, inner.shape)
        problems = np.broadcast_to(open_, inner.shape)
        outer = at(distance.ravel(), problems.ravel()).reshape(inner.shape)
        crossed = (np.sign(inner) * np.sign(outer) <= 0) & (inner != outer)
        brackets.append((problems[crossed], distance[crossed]))
        searching = ~crossed.any(axis=0)
        open_, inner = open_[searching], outer[:, searching]
        if not open_.size:
            break

    problems, far = (np.concatenate(part) for part in zip(*brackets, strict=True))
    if problems.size:
        near = far - np.sign(far)
        bracket = (np.minimum(near, far), np.maximum(near, far))
        offsets = find_root(at, bracket, args=(problems,), tolerances={"xatol": tolerance}).x
        # A ring can cross on both sides: write the nearer root last.
        order = np.argsort(-np.nan_to_num(np.abs(offsets), nan=np.inf))
        roots[problems[order]] = (centre[problems] + offsets * step[problems])[order]
    return roots
