"""Hand a batch of clocks to the solver, from a start near the wanted branch."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gabrs_qutip.arrays import Array, of_type
from gabrs_qutip.engines import Engine, fastest_engine
from gabrs_qutip.engines.threads import in_chunks
from gabrs_qutip.equality import ComparedByValue
from gabrs_qutip.model.batch import batch_shape, flat_part, take
from gabrs_qutip.protocols.adapter import signal_pair
from gabrs_qutip.protocols.branches import find_branch
from gabrs_qutip.protocols.clock import LONG, SHORT, Clock
from gabrs_qutip.protocols.root_scan import Branch
from gabrs_qutip.protocols.unequal import crossing, nearest_joint_lock
from gabrs_qutip.protocols.variants import FREQUENCY_STEP, PHASE
from gabrs_qutip.solver.newton import Roots, Status, newton

# The solver starts this far from the branch, in units of the scales, so it must find δ itself.
START_OFFSET = np.array([[0.1], [0.02]])
_LEFT_THE_BRANCH = 1.5
ASTRAY = (Status.NO_ROOT, Status.FALSE_ROOT)


@dataclass(frozen=True)
class Problem:
    """A flat batch of clocks, with the estimated (δ, ξ) of each one's branch, and their scales."""

    clock: Clock
    branch: Branch
    estimate: Array
    scales: Array

    @property
    def starts(self) -> list[Array]:
        """A usual start, then a nearer one for a lock whose neighbour drew the solver away."""
        return [self.estimate + share * START_OFFSET * self.scales for share in (1, 0.02)]

    def status(self, roots: Roots, points: Array) -> Array:
        """The solver's verdicts, except that a root on another fringe is not the one sought."""
        away = np.abs(roots.point - self.estimate[:, points]) / self.scales[:, points]
        strayed = (roots.status == Status.LOCKED) & (away.max(axis=0) > _LEFT_THE_BRANCH)
        return np.where(strayed, Status.NO_ROOT, roots.status)


def pose(clock: Clock, size: int) -> Problem:
    lengths = (clock.detuning_scale, clock.variant.scale_for(*clock.pulses(SHORT)))
    scales = np.stack([np.broadcast_to(length, size) for length in lengths])
    branch = find_branch(clock, SHORT, size)
    estimate = np.stack([np.zeros(size), branch.xi])
    if clock.short_pulses is None:
        return Problem(clock, branch, estimate, scales)
    if clock.variant in (PHASE, FREQUENCY_STEP):
        other = find_branch(clock, LONG, size).xi
        both = np.flatnonzero(np.isfinite(branch.xi + other))
        if both.size:
            estimate[:, both] = crossing(
                take(clock, both), other[both], branch.xi[both], scales[:, both]
            )
        return Problem(clock, branch, estimate, scales)

    for point in range(size):
        one = flat_part(clock, (size,), point)
        centre = one.variant.start_for(*one.pulses()) if one.start is None else one.start
        joint = nearest_joint_lock(one, float(centre), scales[:, point])
        if np.isfinite(joint[0]):
            estimate[:, point], branch.status[point] = joint, Status.LOCKED
            branch.false_root[point] = np.nan
    return Problem(clock, branch, estimate, scales)


@dataclass(frozen=True, eq=False)
class Locks(ComparedByValue):
    """A batch of locks; every array has the batch's shape. Without a lock the numbers are NaN.

    ``status`` is 0 for a lock, or 1 (no root), 2 (no slope), 3 (false root) or 4 (diverging).
    ``noise_gain`` is the scatter of δ when each error signal has unit noise.
    """

    detuning: Array
    concomitant: Array
    slope_long: Array
    slope_short: Array
    contraction: Array
    noise_gain: Array
    status: Array


def lock_batch(clock: Clock, *, engine: str | Engine | None = None) -> Locks:
    """Lock a clock whose parameters are arrays, by default on the fastest engine for its atom."""
    shape = batch_shape(of_type("clock", clock, Clock))
    chosen = fastest_engine(clock.atom) if engine is None else engine
    numbers = np.full((6, math.prod(shape)), np.nan)
    status = np.empty(math.prod(shape), dtype=np.int8)

    def fill(part: slice) -> None:
        own = status[part]
        problem = pose(flat_part(clock, shape, part), own.size)
        own[:] = problem.branch.status
        points = np.flatnonzero(own == Status.LOCKED)
        for start in problem.starts:
            if not points.size:
                return
            pair = signal_pair(take(problem.clock, points), chosen)
            roots = newton(
                pair, start[:, points], problem.scales[:, points], least_y=clock.variant.least
            )
            own[points] = problem.status(roots, points)
            slopes = (roots.slopes[0, 0], roots.slopes[1, 1])
            found = [*roots.point, *slopes, roots.contraction, roots.noise_gain]
            numbers[:, part][:, points] = np.where(own[points] == Status.LOCKED, found, np.nan)
            points = points[np.isin(own[points], ASTRAY)]

    in_chunks(fill, status.size, largest=8192, threaded=chosen not in ("mesolve", "exponential"))
    return Locks(*(row.reshape(shape) for row in (*numbers, status)))
