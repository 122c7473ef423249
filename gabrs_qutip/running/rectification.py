"""The mean shift that noise adds to a lock.

An integrating servo rests where the *mean* of its error signal vanishes. The laser's offset, the
intensity and ξ scatter from shot to shot, so that mean is the signal averaged over their scatter:

    ⟨S(δ + δω, ξ + δξ, I + δI)⟩ = 0.

The scatter is taken as Gaussian, with the covariance that the linear loops give. The average is a
Gauss–Hermite sum, so it holds where the fringe's phase scatters by most of a radian.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines import Engine, search_engine
from gabrs_qutip.model.leak import Leak
from gabrs_qutip.model.pulses import Pulse
from gabrs_qutip.model.sequence import RamseySequence
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.cycle import shots_in_order
from gabrs_qutip.protocols.interrogation import Interrogation
from gabrs_qutip.protocols.signals import mean_signals
from gabrs_qutip.running.sensitivity import disturbed
from gabrs_qutip.solver.paths import Rests, corrected

# Sizes are in natural units, in which 1 changes a signal altogether.
SMALL = 0.1  # Below it, the second order of a scatter is right within a percent.
_NEGLIGIBLE = 1e-3  # Of the largest scatter. Its square is what counts.
_NODES = (3, 7)  # For a small scatter, and for a large one.


@dataclass(frozen=True)
class Spread:
    """How the disturbances of one shot scatter.

    Its segments form blocks, which end at the ``edges``, in seconds. The rows of ``axes`` are the
    laser's offset in each block in rad/s, the intensity's in each as a fraction, and ξ. Its columns
    scatter independently with unit variance, and the first is all that turns the fringe's phase.
    ``sizes`` are those of the columns, in natural units.
    """

    edges: Array
    axes: Array
    sizes: Array

    @classmethod
    def of(cls, covariance: Array, edges: Array, scales: Array) -> Spread:
        """The ``covariance`` has the fringe's phase first, and then the rows with their scales."""
        phase = np.sqrt(max(covariance[0, 0], np.finfo(float).tiny))
        with_phase = covariance[1:, 0] / phase
        rest = (covariance[1:, 1:] - np.outer(with_phase, with_phase)) / np.outer(scales, scales)
        variances, directions = np.linalg.eigh(rest)
        sizes = np.sqrt(np.maximum(variances, 0.0))
        first = max(phase, np.linalg.norm(with_phase / scales))
        counts = sizes > _NEGLIGIBLE * max(first, sizes.max())
        others = (scales[:, None] * directions * sizes)[:, counts]
        return cls(edges, np.column_stack([with_phase, others]), np.append(first, sizes[counts]))

    def full_rule(self) -> tuple[Array, Array]:
        """Return disturbances, of shape (rows, points), and the weights that average over them.

        The phase is crossed with each other axis. What two of those do together is left out.
        """
        count = len(self.sizes)
        nodes, weights = [np.zeros(count)], [1.0]
        for axis in range(1, count):
            for node, weight in zip(*_gauss_hermite(self.sizes[axis]), strict=True):
                if node:
                    nodes.append(node * np.eye(count)[axis])
                    weights.append(weight)
                    weights[0] -= weight
        along, shares = _gauss_hermite(self.sizes[0])
        crossed = np.array(nodes) + along[:, None, None] * np.eye(count)[0]
        return self.axes @ crossed.reshape(-1, count).T, np.outer(shares, weights).ravel()

    def second_order_rule(self) -> tuple[Array, Array]:
        """The same with few points, for what the scatter adds to a signal at second order."""
        steps = np.minimum(SMALL / self.sizes.clip(np.finfo(float).tiny), 1.0)
        ahead, weights = self.axes * steps, 0.5 / steps**2
        points = np.hstack([ahead, -ahead, np.zeros((len(ahead), 1))])
        return points, np.hstack([weights, weights, -2 * weights.sum()])


def _gauss_hermite(size: float) -> tuple[Array, Array]:
    nodes, weights = hermegauss(_NODES[bool(size > SMALL)])
    return np.where(np.abs(nodes) < 1e-12, 0.0, nodes), weights / weights.sum()


def mean_lock(
    clock: Clock, order: str, lock: tuple[float, float], spreads: Sequence[Spread]
) -> float:
    """Return the δ beside the ``lock`` at which the mean error signals vanish; NaN if none is."""
    rules = [(spread.edges, *spread.full_rule()) for spread in spreads]
    engine = search_engine(clock.atom)

    def pair(detuning: Array, xi: Array, _: Array) -> Array:
        errors = _summed(clock, order, np.array([detuning, xi]), rules, engine)
        return errors if clock.has_two_loops else np.array([errors[0], xi])

    scales = np.array([clock.detuning_scale, clock.concomitant_scale], dtype=float)
    rest = corrected(pair, np.reshape(lock, (2, 1)), scales, clock.steering.least)
    return float(rest.point[0, 0])


def second_order_shifts(
    clock: Clock, order: str, locks: Rests, spreads: Sequence[Spread], engine: Engine
) -> Array:
    """Return the shift in rad/s that the scatter adds to each of the ``locks`` of a flat batch."""
    rules = [(spread.edges, *spread.second_order_rule()) for spread in spreads]
    first, second = _summed(clock, order, locks.point, rules, engine)
    (first_by_delta, first_by_xi), (second_by_delta, second_by_xi) = locks.slopes
    determinant = first_by_delta * second_by_xi - first_by_xi * second_by_delta
    return np.asarray((first_by_xi * second - second_by_xi * first) / determinant)


def _summed(
    clock: Clock,
    order: str,
    point: Array,
    rules: Sequence[tuple[Array, Array, Array]],
    engine: Engine,
) -> Array:
    """Return both error signals, each shot summed by its own rule, with shape (2, *batch).

    ``point`` is (δ, ξ), and has the whole shape of the batch. ``rules`` has the blocks' edges,
    the disturbances and the weights for each shot in that ``order``. The atoms are fresh.
    """
    in_turn = shots_in_order(order, [shot.weights for shot in clock.interrogations()])
    if clock.remembers:
        in_turn = tuple(range(len(rules)))
    errors = np.zeros(point.shape)
    for kind, (edges, disturbances, weights) in zip(in_turn, rules, strict=True):
        # The rule's points lie along an axis in front of the batch.
        offsets = disturbances.reshape(*disturbances.shape, *[1] * (point.ndim - 1))
        xi = np.maximum(point[1] + offsets[-1], clock.steering.least + np.finfo(float).eps)
        shot = replace(clock.interrogations(xi)[kind], kept=None)
        sequence = disturbed_shot(shot, edges, *np.split(offsets[:-1], 2))
        detuning = point[0] + shot.detuning
        signals = mean_signals(shot.atom, clock.ensemble, [sequence], detuning, engine)[0]
        mean = np.tensordot(weights, signals, 1) / in_turn.count(kind)
        for loop, weight in enumerate(shot.weights):
            errors[loop] += weight * mean
    return errors


def whole_shot(shot: Interrogation) -> tuple[Pulse, int]:
    """Return all the shot's segments, and how many of them come before the read-out."""
    sequence = shot.sequence
    before = sequence.first + Leak().as_pulse(sequence.dark_time)
    return before + sequence.second, len(before.segments)


def disturbed_shot(
    shot: Interrogation, edges: Array, laser: Array, intensity: Array
) -> RamseySequence:
    """Return its sequence with an offset of the ``laser`` and the ``intensity`` in each block."""
    whole, split = whole_shot(shot)
    lengths = np.array([np.mean(segment.duration) for segment in whole.segments])
    # A flaw may have cut or stretched the segments, so their middles say where they belong.
    middles = (np.cumsum(lengths) - lengths / 2) * edges[-1] / lengths.sum()
    parts = [
        disturbed(segment, laser[block], np.maximum(1 + intensity[block], 0.0))
        for segment, block in zip(whole.segments, edges[:-1].searchsorted(middles), strict=True)
    ]
    return RamseySequence(Pulse(parts[:split]), 0.0, Pulse(parts[split:]), shot.sequence.jump)
