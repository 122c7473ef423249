"""Several sparse matrices on one pattern, and the weights that a segment gives them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebval
from scipy.sparse import csr_array

from gabrs_qutip.arrays import Array, Real
from gabrs_qutip.engines import chebyshev
from gabrs_qutip.model.pulses import Segment
from gabrs_qutip.model.waveform import FIELD, IN_PHASE, QUADRATURE, SHIFT, Waveform

# The terms of a Liouvillian. All but the first are per rad/s.
FREE, DETUNING, REAL, IMAGINARY, LIGHT_SHIFT, REFERENCE = range(6)
# After a waveform's four channels come the shapes 1 and x − ½.
STEADY, RAMP = 4, 5
_FULL_ROW = 20
_POWER_ITERATIONS = 8
_MOST_TERMS = 36
_SERIES_TOLERANCE = 1e-12  # A little above that of the pieces themselves.


@dataclass(frozen=True, eq=False)
class Terms:
    """``values[term]`` stand at the ``places`` of a flattened square matrix, which rise."""

    size: int
    places: Array
    values: Array

    @classmethod
    def summed(cls, size: int, terms: Sequence[Sequence[tuple[Array, Array]]]) -> Terms:
        """Each term is the sum of its parts, and a part has distinct places and their values."""
        joined = [[np.concatenate(column) for column in zip(*term, strict=True)] for term in terms]
        used = np.sort(np.concatenate([places[values != 0] for places, values in joined]))
        pattern = used[np.diff(used, prepend=-1) > 0]
        total = np.zeros((len(terms), len(pattern)), dtype=joined[0][1].dtype)
        for row, (places, values) in zip(total, joined, strict=True):
            np.add.at(row, pattern.searchsorted(places[values != 0]), values[values != 0])
        return cls(size, pattern, total)

    @cached_property
    def rows(self) -> Array:
        return self.places // self.size

    @cached_property
    def columns(self) -> Array:
        return self.places % self.size

    @property
    def nbytes(self) -> int:
        return 3 * self.places.nbytes + self.values.nbytes

    @cached_property
    def norms(self) -> Array:
        """For each term, about the most by which it can stretch a state."""
        sums = [np.bincount(self.rows, np.abs(term), self.size) for term in self.values]
        norms = np.max(sums, axis=1)
        # A row's sum is far too much where the rows are full.
        for term in np.flatnonzero(np.count_nonzero(self.values, axis=1) > _FULL_ROW * self.size):
            starts = self.rows.searchsorted(np.arange(self.size + 1))
            matrix = csr_array((self.values[term], self.columns, starts), (self.size,) * 2)
            state = np.cos(np.arange(self.size) ** 2)
            for _ in range(_POWER_ITERATIONS):
                state = matrix.T @ (matrix @ (state / np.linalg.norm(state)))
            norms[term] = min(norms[term], 1.25 * np.linalg.norm(state) ** 0.5)
        return np.asarray(norms)

    def dense(self, weights: Array) -> Array:
        """The weighted sums, with shape (*weights.shape[:-1], size, size)."""
        flat = np.zeros((*weights.shape[:-1], self.size**2), dtype=self.values.dtype)
        flat[..., self.places] = weights @ self.values
        return flat.reshape(*weights.shape[:-1], self.size, self.size)

    def diagonal(self, term: int) -> Array:
        on_it = self.rows == self.columns
        diagonal = np.zeros(self.size, dtype=self.values.dtype)
        diagonal[self.rows[on_it]] = self.values[term, on_it]
        return diagonal


def segment_weights(segment: Segment, detuning: Real, phase: Real) -> Array:
    """``weights[point, term, shape]``, without the duration. ``phase`` replaces the segment's."""
    drive, offset = segment.rabi * np.exp(-1j * phase), detuning + segment.frequency_step
    numbers = (drive, offset, segment.chirp, segment.light_shift, segment.duration)
    weights = np.zeros((max(map(np.size, numbers)), 6, 6))
    weights[:, FREE, STEADY] = 1
    weights[:, DETUNING, STEADY], weights[:, DETUNING, RAMP] = offset, segment.chirp
    weights[:, REAL, IN_PHASE] = weights[:, IMAGINARY, QUADRATURE] = drive.real
    weights[:, REAL, QUADRATURE], weights[:, IMAGINARY, IN_PHASE] = -drive.imag, drive.imag
    weights[:, LIGHT_SHIFT, SHIFT], weights[:, REFERENCE, FIELD] = segment.light_shift, segment.rabi
    return weights


def shape_polynomials(form: Waveform) -> tuple[Array, Array]:
    """The widths of the pieces, and ``shapes[piece, shape, k]``, which multiplies uᵏ in each."""
    table = form.short_table
    widths, known = np.diff(table.knots), table.coefficients.shape[2]
    shapes = np.zeros((len(widths), 6, max(known, 2)))
    shapes[:, :4, :known], shapes[:, STEADY, 0] = table.coefficients, 1
    shapes[:, RAMP, 0], shapes[:, RAMP, 1] = table.knots[:-1] + (widths - 1) / 2, widths / 2
    return widths, shapes


@lru_cache(maxsize=256)
def shape_series(form: Waveform) -> Array | None:
    """``shapes[shape, k]`` of one Chebyshev series for all pieces, if they are that smooth."""
    table = form.short_table
    if not 2 < len(table) <= _MOST_TERMS:
        return None
    series = np.zeros((6, 2 * _MOST_TERMS))
    at_nodes = table((chebyshev.nodes(2 * _MOST_TERMS) + 1) / 2)
    series[:4] = at_nodes @ chebyshev.to_series(2 * _MOST_TERMS).T
    series[STEADY, 0], series[RAMP, 1] = 1, 0.5
    allowed = _SERIES_TOLERANCE * np.abs(at_nodes).max()
    series = series[:, : np.flatnonzero(np.abs(series).max(axis=0) > allowed / 8)[-1] + 1]
    x = table.knots[:-1] + np.outer((chebyshev.nodes(16) + 1) / 2, np.diff(table.knots))
    error = np.abs(chebval(2 * x - 1, series[:4].T) - table(x)).max()
    return series if series.shape[1] <= _MOST_TERMS and error <= allowed else None


def steady_weights(segment: Segment, weights: Array) -> Array:
    """``weights[point, term]`` of a segment in which nothing changes."""
    channels = segment.waveform.table.coefficients[0, :, 0]
    return np.asarray(weights[..., :STEADY] @ channels + weights[..., STEADY])
