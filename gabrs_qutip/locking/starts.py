"""Where the solver starts: an estimate of the lock on the wanted branch."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.locking.branches import find_branch
from gabrs_qutip.locking.crossing import crossing, nearest_joint_lock
from gabrs_qutip.locking.one_loop import nearest_zero
from gabrs_qutip.locking.root_scan import Branch
from gabrs_qutip.model.batch import flat_part
from gabrs_qutip.protocols.clock import LONG, SHORT, Clock
from gabrs_qutip.solver.newton import Roots, Status

# The solver starts this far from the branch, in units of the scales, so it must find δ itself.
START_OFFSET = np.array([[0.1], [0.02]])
_LEFT_THE_BRANCH = 1.5
_PULLED_FURTHER = 3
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
        # Zeros that were bracketed in δ are no guesses, and a step away might pass a neighbour.
        shares = (0,) if self.clock.steering.search == "separate" else (1, 0.02)
        return [self.estimate + share * START_OFFSET * self.scales for share in shares]

    def status(self, roots: Roots, points: Array) -> Array:
        """The solver's verdicts, except that a root on another fringe is not the one sought."""
        away = np.abs(roots.point - self.estimate[:, points]) / self.scales[:, points]
        if self.clock.atom.is_pumped and self.clock.protocol.is_balanced:
            # Neighbouring lines can pull such a clock anywhere on the central fringe.
            apart = np.abs(self.clock.dark_times[0] - self.clock.dark_times[1])
            turns = np.abs(roots.point[0]) * np.broadcast_to(apart, self.scales.shape[1])[points]
            away[0] = np.where(turns < np.pi / 2, away[0] / _PULLED_FURTHER, away[0])
        strayed = (roots.status == Status.LOCKED) & (away.max(axis=0) > _LEFT_THE_BRANCH)
        return np.where(strayed, Status.NO_ROOT, roots.status)


def estimate_locks(clock: Clock, size: int) -> Problem:
    variant, zeros = clock.steering, np.zeros(size)
    lengths = (clock.detuning_scale, variant.scale_for(*clock.pulses(SHORT)))
    scales = np.stack([np.broadcast_to(length, size) for length in lengths])
    if variant.search == "separate":
        # Without a zero the solver starts on resonance, and says whether slope or root is lacking.
        loops = range(len(clock.protocol.loops))
        rests = [
            np.array([np.nan_to_num(nearest_zero(clock, scales[0], n, zeros)), zeros])
            for n in loops
        ]
        estimate = crossing(clock, rests[0], rests[-1], scales) if clock.has_two_loops else rests[0]
        return Problem(
            clock, Branch(zeros, np.full(size, Status.LOCKED), zeros * np.nan), estimate, scales
        )

    branch = find_branch(clock, SHORT, size)
    estimate = np.stack([zeros, branch.xi])
    loops_differ = clock.sequences_differ or clock.remembers
    if not clock.protocol.is_balanced:
        xi = np.where(np.isfinite(branch.xi), branch.xi, variant.start_for(*clock.pulses(SHORT)))
        estimate = crossing(
            clock, np.array([nearest_zero(clock, scales[0], LONG, xi), xi]), estimate, scales
        )
    elif loops_differ and variant.search != "nearest":
        estimate = crossing(
            clock, np.array([zeros, find_branch(clock, LONG, size).xi]), estimate, scales
        )
    elif loops_differ:
        for point in range(size):
            one = flat_part(clock, (size,), point)
            centre = variant.start_for(*one.pulses()) if one.start is None else one.start
            joint = nearest_joint_lock(one, float(centre), scales[:, point])
            if np.isfinite(joint[0]):
                estimate[:, point], branch.status[point] = joint, Status.LOCKED
                branch.false_root[point] = np.nan
    return Problem(clock, branch, estimate, scales)
