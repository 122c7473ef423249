"""Measure the noise of the binned tops on every time scale, and whiten it.

Filtered noise, flicker and drift do not average down as white noise does, and may look like
warming. So the bins i and j, at the times t, are given the covariance

    C_ij = w v_i δ_ij + s [i and j lie in one top] + Σ_k s_k exp(−|t_i − t_j| / T_k)
           + b Σ_n B_n(t_i) B_n(t_j):

white noise, a scatter of the pulses' heights, Ornstein–Uhlenbeck processes whose correlation times
T_k run from a bin to the whole trace, and smooth bends B_n of the laser's drift. The variances w,
s, s_k and b maximise the restricted likelihood (REML), which allows for the noise that the fitted
columns X absorb:

    −2 ln L = χ² + ln det C + ln det XᵀC⁻¹X.

A Kalman filter applies C^(−1/2) in a time that is proportional to the number of bins.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import orth
from scipy.optimize import minimize
from scipy.special import eval_legendre

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines.kernel import compiled_freely
from gabrs_qutip.fitting.warming.tops import Tops

_SPACING = 8.0  # Between correlation times. Their sum then follows flicker noise closely.
# A prior ∝ variance^(_CAUTION/2) keeps a noise that the trace can hardly show near the largest
# size that it allows. The likelihood alone would often set it to zero.
_CAUTION = 0.4
# The degrees of the Legendre polynomials B_n; a steady drift is fitted. With fewer, what is left of
# a smooth drift passes for the settling of a cold modulator, and gives a wrong time constant.
_BENDS = np.arange(2, 10)
_BEND_RATIO = 2.0  # Each is so much smaller than the last, about as in a sine of a few periods.
_LOG_RANGE = (-12.0, 25.0)  # Of each variance, relative to the white noise of a typical bin.
_TOLERANCE = 0.02  # A smaller slope of −2 ln L moves no error noticeably.


@dataclass(frozen=True)
class TopNoise:
    """The covariance C of the bins.

    Attributes:
        white: The variances v that w multiplies, shape (bins,).
        memory: Each process's correlation with the bin before, shape (bins, processes).
        loads: How strongly each process shows in each bin, of the same shape. A bend is a process
            that never forgets, and whose load is B_n.
        logs: The logarithms of w, s, the s_k and b. All but w are in units of the median of v.
    """

    white: Array
    memory: Array
    loads: Array
    logs: Array

    @classmethod
    def first_guess(cls, tops: Tops) -> TopNoise:
        """Return a noise in which every process is as large as the white noise of a bin."""
        shortest = np.median(tops.ends - tops.starts) / 2
        longest = 2 * (tops.ends[-1] - tops.starts[0])
        number = math.ceil(math.log(longest / shortest, _SPACING)) + 1
        steps = np.diff(tops.middles, prepend=-np.inf)
        memory = np.exp(-steps[:, None] / np.geomspace(shortest, longest, number))
        is_same_top = np.diff(tops.stretches, prepend=-1) == 0
        memory = np.column_stack([is_same_top, memory])

        x = np.interp(tops.middles, tops.middles[[0, -1]], [-1, 1])
        bends = eval_legendre(_BENDS, x[:, None]) / _BEND_RATIO ** (_BENDS - _BENDS[0])
        return cls(
            white=tops.variances,
            memory=np.column_stack([memory, np.ones_like(bends)]),
            loads=np.column_stack([np.ones_like(memory), bends]),
            logs=np.zeros(number + 3),
        )

    def whitened(self, columns: Array) -> Array:
        """Return C^(−1/2) times ``columns`` of shape (bins, any). Their noise is then white, 1."""
        return self._filtered(self.logs, np.median(self.white), columns)[0]

    def refitted(self, data: Array, columns: Array) -> TopNoise:
        """Return the noise of ``data`` (bins,) about their fit by ``columns`` (bins, any)."""
        basis = orth(columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300), rcond=1e-9)
        both = np.column_stack([basis, data - basis @ (basis.T @ data)])
        typical = np.median(self.white)

        def cost(logs: Array) -> float:
            whitened, log_determinant = self._filtered(logs, typical, both)
            # The diagonal of R holds the determinant of XᵀC⁻¹X, and last of all χ.
            diagonal = np.abs(np.diagonal(np.linalg.qr(whitened, mode="r")))
            restriction = 2 * np.log(diagonal[:-1]).sum()
            prior = -_CAUTION * logs.sum()
            return float(diagonal[-1] ** 2 + log_determinant + restriction + prior)

        options = {"gtol": _TOLERANCE, "ftol": 1e-3 / abs(cost(self.logs)), "eps": 1e-5}
        bounds = [_LOG_RANGE] * len(self.logs)
        best = minimize(cost, self.logs, method="L-BFGS-B", bounds=bounds, options=options)
        return replace(self, logs=best.x)

    def _filtered(self, logs: Array, typical: float, columns: Array) -> tuple[Array, float]:
        sizes = np.exp(logs)
        # All bends share the last variance.
        variances = typical * sizes.take(np.arange(self.memory.shape[1]) + 1, mode="clip")
        columns = np.ascontiguousarray(columns)
        return _kalman(sizes[0] * self.white, variances, self.memory, self.loads, columns)


@compiled_freely
def _kalman(
    white: Array, variances: Array, memory: Array, loads: Array, columns: Array
) -> tuple[Array, float]:
    """Return each bin's departure from its prediction, in standard deviations, and ln det C."""
    processes = range(len(variances))
    state = np.zeros((columns.shape[1], len(variances)))  # The estimate of each process.
    explained = np.zeros((len(variances), len(variances)))  # The covariance of that estimate.
    shared = np.zeros(len(variances))  # The covariance of each process with the departure.
    gain = np.zeros(len(variances))  # How far a whitened departure moves each estimate.
    whitened = np.empty_like(columns)
    log_determinant = 0.0
    for i in range(len(columns)):
        variance = white[i]
        for j in processes:
            known = 0.0
            for k in processes:
                updated = explained[j, k] + gain[j] * gain[k]
                explained[j, k] = updated * memory[i, j] * memory[i, k]
                known += explained[j, k] * loads[i, k]
            shared[j] = variances[j] * loads[i, j] - known
            variance += shared[j] * loads[i, j]
        variance = max(variance, white[i])  # Only rounding could make it less.
        log_determinant += math.log(variance)
        scale = 1 / math.sqrt(variance)
        for j in processes:
            gain[j] = shared[j] * scale

        for column in range(columns.shape[1]):
            predicted = 0.0
            for j in processes:
                predicted += state[column, j] * memory[i, j] * loads[i, j]
            departure = (columns[i, column] - predicted) * scale
            whitened[i, column] = departure
            for j in processes:
                state[column, j] = state[column, j] * memory[i, j] + gain[j] * departure
    return whitened, log_determinant
