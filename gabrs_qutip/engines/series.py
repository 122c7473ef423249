"""A segment as Taylor series on the states themselves: best for many levels and a short span."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array
from scipy.special import comb

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines.memo import remembered
from gabrs_qutip.engines.terms import Terms

_TOLERANCE = 1e-13
STEP_ANGLE = 6.0
_MOST_TERMS = 70


def series(states: Array, terms: Terms, weights: Array, widths: Array, shapes: Array) -> Array:
    """For ``states[kind, point]``, with ``weights[point, term, shape]`` that hold the duration."""
    used = np.flatnonzero(weights.any(axis=(0, 2)) & (terms.norms > 0))
    matrix = _side_by_side(terms, tuple(used.tolist()))
    weights = weights[:, used].transpose(1, 2, 0)
    strengths = terms.norms[used] @ np.abs(weights).max(axis=2)
    columns, length = np.ascontiguousarray(states.transpose(2, 0, 1)), shapes.shape[2]
    for width, piece in zip(widths, shapes, strict=True):
        steps, done = int(strengths @ np.abs(piece).sum(axis=1) * width / STEP_ANGLE) + 1, 0
        while done < steps:
            local = piece @ _substitution(length, 2 * done / steps - 1, 2 / steps) * (width / steps)
            tolerance = max(_TOLERANCE * width / steps, 1e-17)
            after = _step(columns, matrix, weights, local, strengths, tolerance)
            if after is None:
                steps, done = 2 * steps, 2 * done
            else:
                columns, done = after, done + 1
    return columns.transpose(1, 2, 0)


class _Matrix(csr_array):  # type: ignore[misc]
    @property
    def nbytes(self) -> int:
        return int(2 * self.data.nbytes)


@remembered
def _side_by_side(terms: Terms, used: tuple[int, ...]) -> _Matrix:
    """It acts on a column that stacks, for each term, the state that it weighs."""
    values = terms.values[list(used)]
    term, entry = np.nonzero(values)
    places = (terms.columns[entry], term * terms.size + terms.rows[entry])
    return _Matrix((values[term, entry], places), shape=(terms.size, len(used) * terms.size))


def _substitution(length: int, origin: float, stretch: float) -> Array:
    """The matrix that rewrites a polynomial in u as one in s, where u = origin + stretch·s."""
    old, new = np.indices((length, length))
    return np.asarray(comb(old, new) * origin ** np.maximum(old - new, 0) * stretch**new)


def _step(
    states: Array,
    matrix: _Matrix,
    weights: Array,
    shapes: Array,
    strengths: Array,
    tolerance: float,
) -> Array | None:
    """None if the series converges too slowly."""
    tails = np.cumsum((strengths @ np.abs(shapes))[::-1])[::-1]
    depth = max(int((tails > tolerance / 100).sum()), 1)
    # The terms are kept newest first, so that the recent ones are one slice.
    kept, sizes = np.empty((_MOST_TERMS + 1, *states.shape)), np.zeros(_MOST_TERMS + depth + 1)
    kept[-1] = states
    coefficients = np.einsum("tsp,sj->tjp", weights, shapes[:, :depth])
    is_shared = coefficients.shape[2] == 1
    for k, newest in enumerate(range(_MOST_TERMS, 0, -1), 1):
        sizes[newest] = np.abs(kept[newest]).sum(axis=0).max()
        if tails[:depth] @ sizes[newest : newest + depth] <= tolerance * k:
            return np.asarray(kept[newest:].sum(axis=0))
        recent = kept[newest : newest + depth]
        own = coefficients[:, : len(recent)] / k
        if is_shared:
            mixed = own[..., 0] @ recent.reshape(len(recent), -1)
        else:
            mixed = np.einsum("tjp,jnkp->tnkp", own, recent)
        kept[newest - 1] = (matrix @ mixed.reshape(matrix.shape[1], -1)).reshape(states.shape)
    return None
