"""Every branch of ξ that locks, and the one with the least noise."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines import search_engine, traits
from gabrs_qutip.errors import StrongerBranchWarning
from gabrs_qutip.locking.batch import shot_noise
from gabrs_qutip.locking.root_scan import SCAN_STEP, ResonantFringe, scan_roots
from gabrs_qutip.locking.single import Lock
from gabrs_qutip.model.batch import take
from gabrs_qutip.protocols.adapter import signal_pair
from gabrs_qutip.protocols.clock import LONG, SHORT, Clock
from gabrs_qutip.protocols.lab_units import lab_unit
from gabrs_qutip.solver.newton import Status, newton

# With less of the frequency loop's strength than this, the second loop has no grip.
USABLE_STRENGTH = 0.1
_MUCH_QUIETER = 1.5


@dataclass(frozen=True)
class Branches:
    """For each lock: its clock's number in the batch, its (δ, ξ), and its noise in δ.

    ``merit`` is the inverse of the noise, and far less where the second loop has no grip.
    """

    clocks: Array
    points: Array
    noise: Array
    merit: Array


def strengths(clock: Clock, slopes: Array) -> Array:
    """Each loop's slope, as a share of that of a full fringe."""
    scales = (clock.detuning_scale, clock.concomitant_scale)
    return np.abs([slopes[n, n] * scales[n] / clock.signal_scales[n] for n in (LONG, SHORT)])


def all_branches(clock: Clock, size: int = 1) -> Branches:
    """Of a flat batch of clocks, over the range of ξ in which their variant can have any."""
    resonance = ResonantFringe(clock, SHORT, size)
    low, high = map(resonance.spread, clock.steering.span_for(*clock.pulses(SHORT)))
    affordable = traits(clock.atom.fastest_engine).signals_at_once // (4 * size)
    reach = min(math.ceil(np.max((high - low) / resonance.scale) / 2 / SCAN_STEP), affordable)
    # A range too wide to scan is cut down around the usual start.
    half = np.minimum(reach * SCAN_STEP * resonance.scale, (high - low) / 2)
    centre = np.clip(clock.steering.start_for(*clock.pulses(SHORT)), low + half, high - half)
    roots, true, flat = scan_roots(resonance, centre, np.arange(size), reach)
    clocks, slots = np.nonzero(true & ~flat[:, None])
    return branches_near(clock, clocks, np.array([0.0 * clocks, roots[clocks, slots]]))


def branches_near(clock: Clock, clocks: Array, guesses: Array) -> Branches:
    """The locks on the central fringe beside some guesses, for those ``clocks`` of a batch."""
    if not clocks.size:
        return Branches(clocks, guesses, np.empty(0), np.empty(0))
    own = take(clock, clocks)
    scales = np.array(np.broadcast_arrays(own.detuning_scale, own.concomitant_scale, clocks)[:2])
    pair = signal_pair(own, search_engine(clock.atom))
    roots = newton(pair, guesses, scales, least_y=clock.steering.least)
    kept = (roots.status == Status.LOCKED) & (np.abs(roots.point - guesses) < 1.5 * scales).all(
        axis=0
    )
    if not kept.any():
        return branches_near(clock, clocks[kept], guesses[:, kept])
    own, points, slopes = (
        take(own, np.flatnonzero(kept)),
        roots.point[:, kept],
        roots.slopes[..., kept],
    )
    noise, (first, second) = np.asarray(shot_noise(own, points[1], slopes)), strengths(own, slopes)
    merit = np.where(second >= USABLE_STRENGTH * first, 1.0, 1e-3 * second / first) / noise
    return Branches(clocks[kept], points, noise, merit)


def start_advice(clock: Clock) -> str:
    """For a clock that does not lock: how to reach its strongest branch, if it has one."""
    if not clock.has_two_loops or clock.steering.search in ("sine", "separate"):
        return ""
    branches = all_branches(clock)
    if not branches.merit.size:
        return ""
    xi, (unit, size) = float(branches.points[1, branches.merit.argmax()]), lab_unit(clock)
    return f'For a branch that locks, put start = "{xi / size:.6g} {unit}" in [lock].'


def stronger_branch(lock: Lock) -> tuple[float, float] | None:
    """ξ of a branch with much less noise, and by what factor, with a warning; if there is one."""
    clock = lock.clock
    if clock.steering.search in ("sine", "separate"):  # Their branches are all alike.
        return None
    branches = all_branches(clock)
    if not branches.merit.size:
        return None
    best = branches.merit.argmax()
    factor = float(shot_noise(clock, lock.concomitant, lock.slopes) * branches.merit[best])
    if factor < _MUCH_QUIETER:
        return None
    xi, (unit, size) = float(branches.points[1, best]), lab_unit(clock)
    warnings.warn(
        f"This lock, at ξ = {lock.concomitant / size:.6g} {unit}, has {factor:.3g} times the noise "
        f'of the strongest branch. For that one, put start = "{xi / size:.6g} {unit}" in [lock].',
        StrongerBranchWarning,
        stacklevel=2,
    )
    return xi, factor
