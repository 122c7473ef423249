"""The noise that a record is too slow to hold, as exact means over the intervals of a cycle.

Its integral is a sum of damped oscillators and relaxations, whose sizes are fitted to the spectrum.
They step exactly over any interval, so the cost does not grow with the bandwidth. And the integral
is bounded, so the record's slow content stays as it is.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator
from scipy.linalg import expm
from scipy.optimize import nnls

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines.kernel import compiled_freely
from gabrs_qutip.running.kicks import with_kicks
from gabrs_qutip.running.normals import Normals
from gabrs_qutip.running.record_spectrum import RecordSpectrum

# How each kind of process moves in its own time. Noise keeps its two variables at unit variance.
_RELAXATION = ((-1.0, 0.0), (0.0, -1.0))
_BROAD = ((0.0, 1.0), (-1.0, -2.0))
_NARROW = ((0.0, 1.0), (-1.0, -0.6))
_NEGLIGIBLE = 2e-3


class FastNoise:
    """``fastest`` is the highest rate, per second, of a fluctuation that the atoms can resolve."""

    def __init__(
        self, spectrum: RecordSpectrum, lengths: Array, fastest: float, rng: Generator
    ) -> None:
        motions, rates, self._sizes = _processes(spectrum, fastest)
        distinct, which = np.unique(lengths, return_inverse=True)
        self._steps = _transitions(motions, np.outer(distinct, rates))[which]
        self._inverse_lengths = 1 / np.where(lengths > 0, lengths, np.inf)
        self._normals, self._state = Normals(rng), np.empty((2, len(rates)))
        self._normals.fill(self._state)

    def add_to(self, means: Array) -> None:
        """Add the next cycles to ``means``, whose shape is (cycles, intervals)."""
        for part, kicks in with_kicks(means, self._state.size, self._normals):
            _advance(part, self._state, self._steps, self._sizes, self._inverse_lengths, kicks)


def _processes(spectrum: RecordSpectrum, fastest: float) -> tuple[Array, Array, Array]:
    """Each process's matrix, its rate, and the rms of its share in the integral."""
    assert spectrum.continuation is not None
    edge = spectrum.continuation.bandwidth
    rungs = edge * 3.0 ** np.arange(-1, math.log(max(fastest / edge, 10), 3) + 1)
    families = {
        _RELAXATION: edge * 2.0 ** np.arange(-1, 4),
        _BROAD: rungs,
        _NARROW: edge * 1.3 ** np.arange(-3, 8),
    }
    motions = np.array([motion for motion, corners in families.items() for _ in corners])
    rates = math.tau * np.concatenate(list(families.values()))
    frequencies = np.exp(np.arange(math.log(edge / 50), math.log(rungs[-1]), 0.05))
    shares = _spectra(motions, rates, frequencies) / spectrum.density(frequencies)[:, None]
    peaks = shares.max(axis=0)
    wanted = spectrum.missing(frequencies) / spectrum.density(frequencies)
    weights = nnls(shares / peaks, wanted, maxiter=100 * len(rates))[0]
    kept = weights > _NEGLIGIBLE
    return motions[kept], rates[kept], np.sqrt(weights / peaks)[kept]


def _spectra(motions: Array, rates: Array, frequencies: Array) -> Array:
    """The one-sided spectrum of the rate of change of each process's first variable."""
    speeds = math.tau * frequencies[:, None] / rates
    answers = np.linalg.inv(1j * speeds[..., None, None] * np.eye(2) - motions)[..., 0, :]
    drives = -2 * np.diagonal(motions, axis1=1, axis2=2)
    return np.asarray(2 * rates * speeds**2 * (np.abs(answers) ** 2 * drives).sum(axis=-1))


def _transitions(motions: Array, spans: Array) -> Array:
    """For each interval and process: the matrix that carries the state, and that of two normals."""
    x = np.minimum(spans, 200)[..., None, None]
    carried = expm(motions * x)
    # Over a short span the covariance would be lost in rounding, so its series stands in.
    term, series = -(motions + motions.swapaxes(1, 2)) * x, 0.0
    for order in range(2, 7):
        series, moved = series + term, motions @ term
        term = (moved + moved.swapaxes(2, 3)) * x / order
    gained = np.where(x < 1e-2, series, np.eye(2) - carried @ carried.swapaxes(2, 3))
    first = np.sqrt(gained[..., 0, 0])
    shared = gained[..., 1, 0] / np.where(first > 0, first, np.inf)
    second = np.sqrt(np.maximum(gained[..., 1, 1] - shared**2, 0))
    entries = [carried[..., row, column] for row in range(2) for column in range(2)]
    return np.stack([*entries, first, shared, second], axis=1)


@compiled_freely
def _advance(
    means: Array, state: Array, steps: Array, sizes: Array, inverse_lengths: Array, kicks: Array
) -> None:
    for cycle in range(means.shape[0]):
        for i in range(means.shape[1]):
            area = 0.0
            for n in range(sizes.size):
                x, v = state[0, n], state[1, n]
                one, other = kicks[cycle, i, n], kicks[cycle, i, sizes.size + n]
                state[0, n] = steps[i, 0, n] * x + steps[i, 1, n] * v + steps[i, 4, n] * one
                state[1, n] = steps[i, 2, n] * x + steps[i, 3, n] * v + steps[i, 5, n] * one
                state[1, n] += steps[i, 6, n] * other
                area += sizes[n] * (state[0, n] - x)
            means[cycle, i] += area * inverse_lengths[i]
