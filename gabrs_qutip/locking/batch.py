"""Hand a batch of clocks to the solver, from a start near the wanted branch."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gabrs_qutip.arrays import Array, Real, of_type
from gabrs_qutip.engines import Engine, traits
from gabrs_qutip.engines.threads import in_chunks
from gabrs_qutip.equality import ComparedByValue
from gabrs_qutip.locking.guided import solved_on
from gabrs_qutip.locking.starts import ASTRAY, estimate_locks
from gabrs_qutip.model.batch import batch_shape, flat_part, take
from gabrs_qutip.protocols.catalogue import as_protocol
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.overwritten import warn_of_overwritten
from gabrs_qutip.protocols.protocol import Protocol
from gabrs_qutip.shown import Shown
from gabrs_qutip.solver.newton import BatchedPair, Roots, Status, newton

SIGNAL_TOLERANCE = 1e-12
_ATOMS_AT_ONCE = 32


def resolution(clock: Clock, slopes: Array) -> Array:
    """The error in δ that the engines' tolerance allows. A shift within it counts as zero."""
    (fx, fy), (gx, gy) = slopes
    f, g = (SIGNAL_TOLERANCE * size for size in clock.signal_scales)
    return np.asarray((f * np.abs(gy) + g * np.abs(fy)) / np.abs(fx * gy - fy * gx))


def resolved(shift: float, resolution: float) -> float:
    """The one rule for calling a shift zero."""
    return 0.0 if abs(shift) <= resolution else shift


@dataclass(frozen=True, eq=False)
class Locks(ComparedByValue, Shown):
    """A batch of locks. Every array has the batch's shape, and NaN where there is no lock.

    Attributes:
        detuning: The clock shift δ, in rad/s.
        concomitant: ξ in the variant's unit. A single loop has NaN for all that concerns a second.
        slope_long: ∂S₁/∂δ, per rad/s.
        slope_short: ∂S₂/∂ξ.
        contraction: The factor by which one cycle multiplies a small error.
        noise_gain: The scatter of δ in rad/s when each error signal has unit noise.
        status: The numbers of `Status`; 0 is a lock.
    """

    detuning: Array
    concomitant: Array
    slope_long: Array
    slope_short: Array
    contraction: Array
    noise_gain: Array
    status: Array

    _brief = ("detuning", "concomitant", "status")


@dataclass(frozen=True, eq=False)
class ProtocolLock(ComparedByValue, Shown):
    """A protocol's lock. Arrays have the shape of the clock's, and NaN where there is none.

    Attributes:
        detuning: The clock shift δ, in rad/s.
        slope: That of the frequency loop's signal, per rad/s.
        noise: The scatter of δ for unit noise in each shot, times the root of a cycle's seconds.
        status: The numbers of `Status`; 0 is a lock.
        shots: How many one cycle has.
        resolution: The size in rad/s below which δ is numerically zero.
    """

    detuning: Array
    slope: Array
    noise: Array
    status: Array
    shots: int
    resolution: Array | None = None


def lock_batch(clock: Clock, *, engine: str | Engine | None = None) -> Locks:
    """Lock many clocks at once. A point without a lock does not stop the others.

    Args:
        clock: One whose numbers are arrays that broadcast.
        engine: By default the fastest for its atom.

    Returns:
        Arrays of δ in rad/s, ξ and the slopes, and a status for each point.

    Example:
        >>> pulse = gq.Pulse.shaped(0.01, area=math.pi / 2, light_shift=[10.0, 30.0])
        >>> locks = gq.lock_batch(gq.Clock(pulse, pulse, (0.1, 0.01), "frequency-step"))
        >>> print(locks.concomitant.round(6), locks.status == gq.Status.LOCKED)
        [10. 30.] [ True  True]
    """
    roots = _roots(of_type("clock", clock, Clock), engine)
    second = 1.0 if clock.has_two_loops else np.nan
    numbers = (
        roots.point[0],
        roots.point[1] * second,
        roots.slopes[0, 0],
        roots.slopes[1, 1] * second,
        roots.contraction * second,
        roots.noise_gain,
    )
    return Locks(*map(np.asarray, numbers), roots.status)  # type: ignore[call-arg]


def lock_protocol(
    clock: Clock,
    name: str | Protocol,
    *,
    engine: str | Engine | None = None,
    skew_all: bool = False,
) -> ProtocolLock:
    """Lock another protocol on a clock's pulses and atom.

    Args:
        clock: Its numbers may be arrays.
        name: A `Protocol`, or a name in `PROTOCOLS`.
        engine: By default the fastest for its atom.
        skew_all: Let the errors of the clock's two phase jumps also spoil the fixed phase steps of
            the modified and generalized hyper-Ramsey protocols.

    Returns:
        δ in rad/s, with the slope and the noise.
    """
    protocol = as_protocol(name)
    protocol = (
        replace(protocol, ideal_jumps=False) if skew_all and protocol.ideal_jumps else protocol
    )
    clock = of_type("clock", clock, Clock).replace(protocol=protocol)
    roots = _roots(clock, engine)
    xi = np.where(roots.status, clock.steering.start_for(*clock.pulses()), roots.point[1])
    noise = shot_noise(clock, xi, roots.slopes)
    detuning, slope, noise = map(np.asarray, (roots.point[0], roots.slopes[0, 0], noise))
    shots, floor = len(protocol.shots), resolution(clock, roots.slopes)
    return ProtocolLock(detuning, slope, noise, roots.status, shots, floor)


def shot_noise(clock: Clock, xi: Real, slopes: Array) -> Real:
    """The scatter of δ for unit noise in each shot, times the root of a cycle's length."""
    (fx, fy), (gx, gy) = slopes
    # A variant that takes no arrays is timed as written.
    shots = clock.interrogations(xi if clock.steering.takes_arrays or not np.ndim(xi) else None)
    pulls = (sum(w * by for w, by in zip(s.weights, (gy, -fy), strict=False)) for s in shots)
    cycle = sum(shot.unlit.duration for shot in shots)
    return np.asarray(np.sqrt(cycle * sum(pull**2 for pull in pulls)) / np.abs(fx * gy - fy * gx))


def _searched(start: Array, scales: Array, clock: Clock, pair: BatchedPair) -> tuple[Roots, None]:
    return newton(pair, start, scales, least_y=clock.steering.least), None


def _roots(clock: Clock, engine: str | Engine | None) -> Roots:
    """With the batch's shape as the last axes, and NaN where there is no lock."""
    warn_of_overwritten(clock)
    shape, chosen = batch_shape(clock), engine or clock.atom.fastest_engine
    numbers = np.full((6, math.prod(shape)), np.nan)
    status = np.empty(math.prod(shape), dtype=np.int8)

    def fill(part: slice) -> None:
        codes = status[part]
        problem = estimate_locks(flat_part(clock, shape, part), codes.size)
        codes[:] = problem.branch.status
        points = np.flatnonzero(codes == Status.LOCKED)
        for start in problem.starts:
            if not points.size:
                return
            solve = partial(_searched, start[:, points], problem.scales[:, points], clock)
            roots, _ = solved_on(take(problem.clock, points), chosen, solve)
            codes[points] = problem.status(roots, points)
            rows = np.vstack([roots.point, *roots.slopes])
            numbers[:, part][:, points] = np.where(codes[points] == Status.LOCKED, rows, np.nan)
            points = points[np.isin(codes[points], ASTRAY)]

    # Each slice pays for a whole search in Python, so small ones would be mostly overhead.
    # But an engine that builds each atom's operators can keep only so many atoms at hand.
    builds_atoms = batch_shape(clock.atom) and clock.atom.fastest_engine != "superoperator"
    smallest, largest = (_ATOMS_AT_ONCE,) * 2 if builds_atoms else (4096, 8192)
    threaded = traits(chosen).is_threaded
    in_chunks(fill, status.size, smallest=smallest, largest=largest, threaded=threaded)
    point, slopes = numbers[:2].reshape(2, *shape), numbers[2:].reshape(2, 2, *shape)
    return Roots(point, np.empty(0), slopes, status.reshape(shape))
