"""How far the intensity may jump before the servos lose their lock.

A slow change is followed further than a jump. After a jump the servos start from the old lock, and
may run to another fringe or to none.
"""

from __future__ import annotations

import numpy as np

from gabrs_qutip.advice.response import Response
from gabrs_qutip.arrays import Array
from gabrs_qutip.protocols.adapter import signal_pair
from gabrs_qutip.solver.paths import FADED

WIDEST_MARGIN = 0.5
_SMALLEST_JUMP = 1e-3
_JUMPS = 12  # In each of two rounds, which together find the margin within 7 %.
_GAIN, _CYCLES = 0.4, 40  # Of both servos. Even a faded loop removes four fifths of its error.
_LONGEST_STEP, _AT_REST = 0.3, 1e-3  # In the natural scales of δ and ξ.
_SAME_FRINGE = np.pi / 2  # A lock whose phase has moved further is on another one.


def intensity_margin(response: Response) -> float:
    """Return the largest fraction that both a rise and a fall may have, up to `WIDEST_MARGIN`."""
    sizes = np.append(0.0, np.geomspace(_SMALLEST_JUMP, WIDEST_MARGIN, _JUMPS))
    for _ in range(2):
        is_held = _survives(response, np.outer([1, -1], sizes[1:]).ravel()).reshape(2, -1)
        held = int(np.logical_and.accumulate(is_held.all(axis=0)).sum())
        margin = float(sizes[held])
        if held == _JUMPS:
            break
        sizes = np.linspace(margin, sizes[held + 1], _JUMPS + 1)
    return margin


def _survives(response: Response, jumps: Array) -> Array:
    """Return whether two noiseless servos of equal gain find their lock after each jump."""
    rough, scales = response.roughly(), response.scales[:, None]
    before = rough.rests({}, response.origin[:, None])
    amounts = {"intensity": jumps}
    pair = signal_pair(rough.flawed(amounts), rough.engine)
    least_xi = response.clock.steering.least + _AT_REST * response.scales[1]
    point, moving = np.outer(response.origin, np.ones(jumps.size)), np.arange(jumps.size)
    for _ in range(_CYCLES):
        errors = pair(point[0, moving], point[1, moving], moving) / before.pulls[:2]
        steps = np.clip(_GAIN * errors / scales, -_LONGEST_STEP, _LONGEST_STEP)
        point[:, moving] -= steps * scales
        point[1] = np.maximum(point[1], least_xi)
        moving = moving[np.abs(steps).max(axis=0) > _AT_REST]
        if not moving.size:
            break
    after = rough.rests(amounts, point)
    # A single loop's own fringe moves with the light shift.
    followed = response.detuning if response.clock.has_two_loops else rough.shifts(amounts)
    is_near = np.abs(after.point[0] - followed) < _SAME_FRINGE * response.scales[0]
    return np.asarray(is_near & (after.pulls / before.pulls > FADED).all(axis=0))
