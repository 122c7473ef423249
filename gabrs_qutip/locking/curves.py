"""The lock along a path of parameters, kept on one branch."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields

import numpy as np
from numpy.typing import ArrayLike

from gabrs_qutip.arrays import Array, checked
from gabrs_qutip.engines import Engine
from gabrs_qutip.errors import InputError
from gabrs_qutip.locking.batch import Locks, lock_batch
from gabrs_qutip.locking.branches import find_branch
from gabrs_qutip.locking.root_scan import ResonantFringe, nearest_lock
from gabrs_qutip.model.batch import require_single
from gabrs_qutip.protocols.clock import SHORT, Clock
from gabrs_qutip.solver.continuation import follow_root
from gabrs_qutip.solver.newton import Status

_FEWEST_STRIDES = 32
_OFF_BRANCH = Locks(*np.full(6, np.nan), status=np.array(Status.NO_ROOT, dtype=np.int8))  # type: ignore[misc]


def lock_curve(
    build: Callable[[float], Clock], values: ArrayLike, *, engine: str | Engine | None = None
) -> Locks:
    """Lock along a path of one parameter, and stay on the branch of the first root.

    Args:
        build: A function from a value to a `Clock`. It is also called between the values, so that a
            coarse list cannot skip to another branch.
        values: In the order to follow.
        engine: By default the fastest for the atom.

    Returns:
        A lock for each value. Past the end of the branch there is no root.
    """
    path = np.asarray(checked("values", values))
    if path.ndim != 1 or not path.size:
        raise InputError(f"values must be a list of at least one number; got shape {path.shape}")
    longest = np.ptp(path) / _FEWEST_STRIDES
    locks = []
    anchor, xi, slope = np.nan, np.nan, 0.0
    for value in path.tolist():
        clock = build(value)
        require_single("lock_curve()", clock)
        if clock.steering.search == "separate":  # Its lock is always the zero nearest resonance.
            locks.append(lock_batch(clock, engine=engine))
            continue
        if np.isnan(xi):
            root = float(find_branch(clock, SHORT, 1).xi[0])
        elif value == anchor:
            root = xi
        else:
            root = _carried(build, anchor, value, xi, slope, longest)
            slope = slope if np.isnan(root) else (root - xi) / (value - anchor)
        if not np.isnan(root):
            anchor, xi = value, root
        one = lock_batch(clock if np.isnan(xi) else clock.replace(start=xi), engine=engine)
        locks.append(_OFF_BRANCH if np.isnan(root) and one.status == Status.LOCKED else one)
    return Locks(*(np.array([getattr(one, f.name) for one in locks]) for f in fields(Locks)))


def _carried(
    build: Callable[[float], Clock],
    begin: float,
    end: float,
    xi: float,
    slope: float,
    longest: float,
) -> float:
    def locate(part: Array, guess: Array, _: Array) -> Array:
        root = nearest_lock(
            ResonantFringe(build(begin + float(part[0]) * (end - begin)), SHORT, 1), guess
        ).xi
        # A branch may pass through a point with no signal, as the duration does at zero shift.
        return np.where(np.isnan(root) & (part < 1), guess, root)

    scale = ResonantFringe(build(begin), SHORT, 1).scale
    stride = np.array([min(1.0, longest / abs(end - begin))])
    return float(
        follow_root(
            locate, np.array([xi]), np.array([slope * (end - begin)]), scale, stride, leap=False
        )[0]
    )
