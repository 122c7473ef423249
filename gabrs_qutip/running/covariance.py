"""How the disturbances of each shot scatter once the loops are closed.

The loops are linearised statistically: a sine whose phase scatters with the variance σ² acts as a
straight line of exp(−σ²/2) times its slope. The channels are those of `Scatter`.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.running.dynamics import Dynamics
from gabrs_qutip.running.linear_clock import LinearClock
from gabrs_qutip.running.rectification import Spread
from gabrs_qutip.running.scatter import OpenLoop

_FADING_ROUNDS = 3  # Each takes off most of what is left.
_LEAST_FADING = 0.3  # Beyond it the lock is lost in seconds, and the rounds would run away.


def spreads_of(linear: LinearClock, open_loop: OpenLoop, dynamics: Dynamics) -> list[Spread]:
    """Return the scatter of each shot in the cycle, under stable ``dynamics``."""
    loops, shots = len(dynamics.slopes), len(linear.weights)
    phases, xi = np.arange(loops, loops + shots), loops + shots
    shares = np.abs(linear.weights) / np.abs(linear.weights).sum(axis=0)
    covariance = _closed(open_loop, dynamics)
    for _ in range(_FADING_ROUNDS):
        # Off the fringe's middle the projection noise falls about as the slope does.
        fading = np.maximum(np.exp(-covariance[phases, phases] / 2), _LEAST_FADING)
        covariance = _closed(open_loop, replace(dynamics, fading=fading @ shares))

    spreads, start = [], xi + 1
    for phase, kind in zip(phases, linear.cycle.order, strict=True):
        shot = linear.expansion.shots[kind]
        end = start + 2 * len(shot.edges)
        own = np.array([phase, *range(start, end), xi])
        spreads.append(Spread.of(covariance[np.ix_(own, own)], shot.edges, shot.scales))
        start = end
    return spreads


def _closed(open_loop: OpenLoop, dynamics: Dynamics) -> Array:
    """Return the covariance of all channels, each with what the servos add to it."""
    answers = dynamics.response(open_loop.turns)[:, : len(dynamics.slopes)]
    states = (answers @ open_loop.errors @ answers.conj().swapaxes(1, 2)).real.sum(axis=0)
    steered = open_loop.steered
    with_states = np.einsum("bom,blm->ol", open_loop.with_errors, answers).real @ steered.T
    return np.asarray(
        open_loop.covariance + with_states + with_states.T + steered @ states @ steered.T
    )
