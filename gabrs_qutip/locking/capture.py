"""From where the loops find their lock, and where else they can settle."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import spline_filter

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines import search_engine
from gabrs_qutip.equality import ComparedByValue
from gabrs_qutip.errors import InputError
from gabrs_qutip.locking.single import Lock, lock
from gabrs_qutip.protocols.adapter import signal_pair
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.shown import Drawn
from gabrs_qutip.solver.newton import Status, newton

_GRID = (121, 81)
_RAY = 400
_CYCLES = 700
_GAIN = 0.25


@dataclass(frozen=True, eq=False)
class Capture(ComparedByValue, Drawn):
    """The starts from which the servos reach a lock. δ is in rad/s, and ξ in the variant's unit.

    Attributes:
        detunings: The maps' first axis.
        concomitants: Their second.
        signals: A map of each loop's error signal.
        captured: A map of whether that start reaches the lock.
        detuning_range: The unbroken interval of δ that does, with ξ starting at its locked value.
        concomitant_range: The same for ξ.
        false_locks: A row (δ, ξ) for each other point at which the servos rest.
        lock: The lock itself.
    """

    detunings: Array
    concomitants: Array
    signals: Array
    captured: Array
    detuning_range: tuple[float, float]
    concomitant_range: tuple[float, float]
    false_locks: Array
    lock: Lock = field(compare=False)

    _brief = ("detuning_range", "concomitant_range", "false_locks")


def capture_range(found: Lock | Clock) -> Capture:
    """Run two slow integrating servos of equal speed from every start near a lock.

    Args:
        found: A lock, or a clock to lock first.

    Returns:
        The starts that reach it, and the false locks nearby.
    """
    if isinstance(found, Clock):
        found = lock(found, engine=found.atom.fastest_engine)
    elif not isinstance(found, Lock):
        raise InputError(f"found must be a Lock or a Clock; got a {type(found).__name__}")
    clock = found.clock
    engine, least = search_engine(clock.atom), clock.steering.least
    centre = np.array(found.point)
    scales = np.array([clock.detuning_scale, clock.concomitant_scale], dtype=float)
    reach = np.array([min(1.3 * clock.lock_spacing, 25 * scales[0]), 2.6 * math.pi * scales[1]])
    low, high = centre - reach, centre + reach
    low[1] = max(low[1], least + 1e-3 * min(scales[1], centre[1] - least))
    axes = [np.linspace(low[n], high[n], _GRID[n]) for n in (0, 1)]
    signals = signal_pair(clock, engine)(axes[0][:, None], axes[1], np.zeros(1, dtype=int))

    # Work in grid cells, on splines through the signals.
    cell = (high - low) / (np.array(_GRID) - 1)
    pulls = [spline_filter(signals[n] / (found.slopes[n, n] * cell[n])) for n in (0, 1)]
    home, edge = (centre - low) / cell, np.array(_GRID)[:, None] - 1
    rays = [
        np.where(np.arange(2)[:, None] == n, np.linspace(home[n], end, _RAY), home[:, None])
        for n in (0, 1)
        for end in (0, _GRID[n] - 1)
    ]
    starts = np.hstack([np.indices(_GRID).reshape(2, -1), *rays]).astype(float)
    ends = _settle(pulls, starts, edge)
    arrived = (np.abs(ends - home[:, None]) * (cell / scales)[:, None]).max(axis=0) < 0.05

    size = math.prod(_GRID)
    limits = []
    for n, (ray, reached) in enumerate(zip(rays, arrived[size:].reshape(4, _RAY), strict=True)):
        last = _RAY - 1 if reached.all() else max(int(reached.argmin()) - 1, 0)
        limits.append(float(low[n // 2] + cell[n // 2] * ray[n // 2, last]))

    resting = ends[:, ~arrived & ((ends > 0) & (ends < edge)).all(axis=0)]
    places, counts = np.unique(np.round(resting), axis=1, return_counts=True)
    guesses = low[:, None] + cell[:, None] * places[:, np.argsort(-counts)[:24]]
    false_locks: list[Array] = []
    if guesses.size:
        roots = newton(
            signal_pair(clock, engine),
            guesses,
            np.ones_like(guesses) * scales[:, None],
            least_y=least,
        )
        for point in roots.point[:, np.isin(roots.status, [Status.LOCKED, Status.DIVERGING])].T:
            new = all(
                np.abs((point - known) / scales).max() > 1e-3 for known in [centre, *false_locks]
            )
            if new and (low <= point).all() and (point <= high).all():
                false_locks.append(point)
    false_locks.sort(key=lambda point: float(np.hypot(*(point - centre) / scales)))
    return Capture(
        axes[0],
        axes[1],
        signals,
        arrived[:size].reshape(_GRID),
        (limits[0], limits[1]),
        (limits[2], limits[3]) if clock.has_two_loops else (math.nan, math.nan),
        np.reshape(false_locks, (-1, 2)),
        found,
    )


def _settle(pulls: list[Array], starts: Array, edge: Array) -> Array:
    from gabrs_qutip.locking.slow_servos import settle

    # A weak lock has large pulls elsewhere, which the steps must not overshoot.
    steepest = max(np.abs(np.diff(pull, axis=n)).max() for n, pull in enumerate(pulls))
    gain, points = _GAIN * min(1.0, 4 / steepest), starts.copy()
    splines = np.pad(pulls, ((0, 0), (1, 2), (1, 2)), mode="reflect")
    settle(points, splines, edge[:, 0], gain, min(int(_CYCLES * _GAIN / gain), 20 * _CYCLES))
    return points
