"""Scan one loop's signal over ξ on resonance, and tell its true roots from its false ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gabrs_qutip.arrays import Array, Real
from gabrs_qutip.engines import search_engine
from gabrs_qutip.model.batch import take
from gabrs_qutip.protocols.adapter import ErrorSignals
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.solver.newton import Status

NO_SIGNAL = 1e-10
LONGEST_REACH = 120
SCAN_STEP = 0.125
_SCAN_REACHES = (28, LONGEST_REACH)  # Steps each way: a quick look, then over two Rabi periods.
_DIP_REACH = 12
_DIP_DEPTH = 0.7
_FINE = 32
# Weights of the points at −1, 0, 1 and 2 in their cubic, at each fine step from 0 to 1.
_CUBIC = (np.vander(np.linspace(0, 1, _FINE + 1), 4) @ np.linalg.inv(np.vander([-1, 0, 1, 2]))).T
_CUBIC[:, [0, -1]] = np.eye(4)[:, 1:3]


@dataclass(frozen=True)
class Branch:
    """For each clock: ξ (NaN if none), why not, and a nearer false root that was passed over."""

    xi: Array
    status: Array
    false_root: Array


@dataclass(frozen=True)
class ResonantFringe:
    """One loop's fringe on resonance, for a flat batch of ``size`` clocks."""

    clock: Clock
    loop: int
    size: int

    def spread(self, value: Real) -> Array:
        return np.broadcast_to(value, self.size).astype(float)

    @property
    def scale(self) -> Array:
        return self.spread(self.clock.steering.scale_for(*self.clock.pulses(self.loop)))

    def fringe(self, xi: Array, points: Array, flaws: Array | None = None) -> Array:
        """``flaws`` scales the imperfections, from 0 (ideal) to 1 (as written)."""
        clock = take(self.clock, points)
        if flaws is not None:
            clock = clock.map_pulses(lambda pulse: pulse.toward_ideal(flaws))
        return ErrorSignals(clock, search_engine(clock.atom)).fringe(self.loop, 0.0, xi)


def nearest_lock(resonance: ResonantFringe, centre: Array) -> Branch:
    """The true lock nearest ``centre``."""
    xi, false_root = np.full((2, resonance.size), np.nan)
    status = np.full(resonance.size, Status.NO_ROOT)
    open_ = np.arange(resonance.size)
    for reach in _SCAN_REACHES:
        roots, true, flat = scan_roots(resonance, centre, open_, reach)
        distance = np.nan_to_num(np.abs(roots - centre[open_, None]), nan=np.inf)
        rows = np.arange(open_.size)
        best, nearest = np.where(true, distance, np.inf).argmin(axis=1), distance.argmin(axis=1)
        locked = true[rows, best] & ~flat
        if reach != _SCAN_REACHES[-1]:
            # A verdict needs the root's surroundings, which the edge of a scan cuts off.
            locked &= (
                distance[rows, best] < (reach - _DIP_REACH) * SCAN_STEP * resonance.scale[open_]
            )
        xi[open_[locked]] = roots[rows, best][locked]
        false_root[open_] = np.where(true[rows, nearest] | flat, np.nan, roots[rows, nearest])
        status[open_] = np.select(
            [locked, flat, np.isfinite(false_root[open_])],
            [Status.LOCKED, Status.NO_SLOPE, Status.FALSE_ROOT],
            Status.NO_ROOT,
        )
        open_ = open_[~locked]
        if not open_.size:
            break
    return Branch(xi, status, false_root)


def scan_roots(
    resonance: ResonantFringe, centre: Array, points: Array, reach: int
) -> tuple[Array, Array, Array]:
    """The roots of a scan, padded with NaN, which are true, and which rows have no signal.

    At a false root the signal vanishes because the fringe does. Relaxation blurs that zero, so the
    sign is a dip in contrast, at a root that is also weaker than the roots beside it.
    """
    step = SCAN_STEP * resonance.scale[points, None]
    grid = centre[points, None] + (np.arange(-reach, reach) + 0.5) * step
    allowed = grid > resonance.clock.steering.least
    fringe = np.full(grid.shape, np.nan, dtype=complex)
    fringe[allowed] = resonance.fringe(
        grid[allowed], np.broadcast_to(points[:, None], grid.shape)[allowed]
    )
    flat = np.nan_to_num(np.abs(fringe.real)).max(axis=1) < NO_SIGNAL
    part, contrast = _roots_in_cells(fringe)

    padded = np.pad(np.nan_to_num(np.abs(fringe)), ((0, 0), (_DIP_REACH, _DIP_REACH)))
    highest = np.lib.stride_tricks.sliding_window_view(padded, _DIP_REACH + 1, axis=1).max(axis=2)
    shoulders = np.minimum(highest[:, : -_DIP_REACH - 1], highest[:, _DIP_REACH + 1 :])
    left, right = _previous(contrast), _previous(contrast[:, ::-1])[:, ::-1]
    # The geometric mean allows for a contrast that decays along the scan.
    neighbours = np.where(np.isnan(left + right), np.fmin(left, right), np.sqrt(left * right))
    false = (contrast < _DIP_DEPTH * shoulders.repeat(2, axis=1)) & ~(contrast > neighbours)
    return grid[:, :-1].repeat(2, axis=1) + part * step, np.isfinite(part) & ~false, flat


def _roots_in_cells(fringe: Array) -> tuple[Array, Array]:
    """Two slots for each cell: how far across it a root lies, and the contrast there; else NaN.

    A true root and a false one can share a cell, so a cubic is followed through each that may.
    """
    here, there = fringe[:, :-1], fringe[:, 1:]
    padded = np.pad(fringe, ((0, 0), (1, 1)), constant_values=np.nan)
    before = np.where(np.isnan(padded[:, :-3]), 2 * here - there, padded[:, :-3])
    after = np.where(np.isnan(padded[:, 3:]), 2 * there - here, padded[:, 3:])
    bend = np.abs((before - here - there + after).real)
    nearest = np.minimum(np.abs(here.real), np.abs(there.real))
    rows, cells = np.nonzero((here.real * there.real <= 0) | (nearest < bend))

    corners = np.stack([side[rows, cells] for side in (before, here, there, after)], axis=1)
    fine = np.einsum("nc,cs->ns", corners, _CUBIC)
    crossed = np.diff(fine.real > 0, axis=1)
    part, contrast = np.full((2, len(fringe), 2 * here.shape[1]), np.nan)
    ends = (crossed.argmax(axis=1), _FINE - 1 - crossed[:, ::-1].argmax(axis=1))
    for slot, at in enumerate(ends):
        rooted = np.flatnonzero(crossed.sum(axis=1) > slot)
        low, high = fine[rooted, at[rooted]], fine[rooted, at[rooted] + 1]
        across = low.real / (low.real - high.real)
        part[rows[rooted], 2 * cells[rooted] + slot] = (at[rooted] + across) / _FINE
        contrast[rows[rooted], 2 * cells[rooted] + slot] = np.abs(low + across * (high - low))
    return part, contrast


def _previous(values: Array) -> Array:
    """For each entry, the last one before it in its row that is not NaN."""
    shifted = np.pad(values[:, :-1], ((0, 0), (1, 0)), constant_values=np.nan)
    columns = np.where(np.isnan(shifted), 0, np.arange(shifted.shape[1]))
    return np.take_along_axis(shifted, np.maximum.accumulate(columns, axis=1), axis=1)
