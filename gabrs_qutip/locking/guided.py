"""Let the fast engine do the searching for the reference engine, where that one is slow."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines import Engine, traits
from gabrs_qutip.protocols.adapter import signal_pair
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.solver.newton import BatchedPair, Roots, Status

T = TypeVar("T")
_LARGEST_DIFFERENCE = 1e-8


def solved_on(
    clock: Clock, engine: str | Engine, solve: Callable[[BatchedPair], tuple[Roots, T]]
) -> tuple[Roots, T]:
    """What ``solve`` makes of the signals of a flat batch of clocks on that engine.

    The reference gives the signals once, at the fast engine's root. The search is repeated with
    the difference added, so that its root is the reference's. If they differ by more than a trace,
    the reference searches alone.
    """
    pair, guide = signal_pair(clock, engine), clock.atom.fastest_engine
    is_slow = traits(guide).guides_reference or clock.remembers or clock.atom.has_motion
    if not (traits(engine).is_reference and is_slow):
        return solve(pair)
    fast = signal_pair(clock, guide)
    roots, _ = first = solve(fast)
    points = np.flatnonzero(np.isin(roots.status, (Status.LOCKED, Status.DIVERGING)))
    if not points.size:
        return first
    differences = np.zeros_like(roots.residuals)
    x, y = roots.point[:, points]
    differences[:, points] = pair(x, y, points) - roots.residuals[:, points]
    if np.abs(differences).max() > _LARGEST_DIFFERENCE:
        return solve(pair)

    def corrected(x: Array, y: Array, among: Array) -> Array:
        return np.asarray(fast(x, y, among) + differences[:, among])

    return solve(corrected)
