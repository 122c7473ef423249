"""Fewer pieces for a long trace, with the numbers that bound the error of using them.

Each block of samples is replaced by the polynomial with the same first eight moments. An atom
responds to integrals of the light, so this removes noise that it barely feels, and keeps the rest.
"""

from __future__ import annotations

import heapq
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from gabrs_qutip.arrays import Array
from gabrs_qutip.model.piecewise import Piecewise

MOST_PIECES = 1000
_MOST_BLOCKS = 256
_DEGREE = 7
_GOOD_ENOUGH = 1e-13
_TO_POWERS = np.array(
    [np.pad(legendre.leg2poly(row), (0, _DEGREE - n)) for n, row in enumerate(np.eye(_DEGREE + 1))]
)


@dataclass(frozen=True, eq=False)
class Reduction:
    """The reduced table, and integrals over x of its residual e, for each pair of channels.

    With R = ∫e and Q = ∫R, which vanish at each block's ends: ``residual`` is ∫|eᵢ||Rⱼ|,
    ``twice_integrated`` is ∫|Qᵢ|, and ``with_slope`` is ∫|Qᵢ| times the reduced channel j's slope.
    ``peaks`` bounds each channel before and after the reduction.
    """

    table: Piecewise
    residual: Array
    twice_integrated: Array
    with_slope: Array
    peaks: Array

    def error_bound(self, strengths: Array, constant: float) -> float:
        """Bound the change of the state in trace norm, by two integrations by parts.

        ``strengths`` are the norms of the terms that the channels multiply, and ``constant`` is
        that of the rest of the generator, all times the duration.
        """
        generator = constant + strengths @ self.peaks
        products = strengths @ (self.residual + 2 * self.with_slope) @ strengths
        return float(products + 4 * generator**2 * (strengths @ self.twice_integrated))


def reduce_table(table: Piecewise) -> Reduction:
    """Split the worst block in two until the error is negligible or the blocks run out."""

    def entry(first: int, last: int) -> tuple[float, int, int, _Block]:
        block = _project(table, first, last)
        badness = block.residual.sum() + block.with_slope.sum() + 10 * block.twice_integrated.sum()
        return -badness if last - first > 1 else 0.0, first, last, block

    edges = np.linspace(0, len(table), 33).astype(int).tolist()
    heap = sorted(entry(first, last) for first, last in pairwise(edges))
    while len(heap) < _MOST_BLOCKS and -heap[0][0] * len(heap) > _GOOD_ENOUGH:
        _, first, last, _ = heapq.heappop(heap)
        heapq.heappush(heap, entry(first, (first + last) // 2))
        heapq.heappush(heap, entry((first + last) // 2, last))
    heap.sort(key=lambda item: item[1])
    blocks = [item[3] for item in heap]
    knots = table.knots[[item[1] for item in heap] + [len(table)]]
    coefficients = np.array([block.coefficients for block in blocks])
    return Reduction(
        Piecewise(knots, coefficients),
        np.sum([block.residual for block in blocks], axis=0),
        np.sum([block.twice_integrated for block in blocks], axis=0),
        np.sum([block.with_slope for block in blocks], axis=0),
        np.max([block.peaks for block in blocks], axis=0),
    )


@dataclass(frozen=True)
class _Block:
    coefficients: Array
    residual: Array
    twice_integrated: Array
    with_slope: Array
    peaks: Array


def _project(table: Piecewise, first: int, last: int) -> _Block:
    pieces, knots = table.coefficients[first:last], table.knots[first : last + 1]
    nodes, weights = legendre.leggauss((pieces.shape[2] + _DEGREE) // 2 + 1)
    widths, span = np.diff(knots)[:, None], knots[-1] - knots[0]
    offsets, weights = widths * (nodes + 1) / 2, widths * weights / 2
    values = np.vander(nodes, pieces.shape[2], increasing=True) @ pieces.swapaxes(1, 2)
    basis = legendre.legvander(2 * (knots[:-1, None] - knots[0] + offsets) / span - 1, _DEGREE)
    moments = np.tensordot(basis * weights[..., None], values, axes=([0, 1], [0, 1]))
    series = moments * (2 * np.arange(_DEGREE + 1)[:, None] + 1) / span
    smooth = basis @ series
    error = values - smooth

    # Within a piece, R and Q can stray from their values at its left end only so far.
    def from_left(gains: Array) -> Array:
        return np.asarray(np.cumsum(gains, axis=0) - gains)

    largest = 1.25 * np.abs(error).max(axis=1)  # The nodes stop short of the piece's ends.
    once = from_left(np.einsum("pnc,pn->pc", error, weights))
    twice = from_left(once * widths + np.einsum("pnc,pn->pc", error, weights * (widths - offsets)))
    once = np.abs(once) + largest * widths / 2
    twice = (np.abs(twice) + once * widths) * widths
    slope = 1.25 * np.abs(basis[..., :-1] @ legendre.legder(series)).max(axis=1) * 2 / span
    peaks = (np.abs(values).max(axis=1) + largest).max(axis=0)
    return _Block(
        series.T @ _TO_POWERS,
        (largest * widths).T @ once,
        twice.sum(axis=0),
        twice.T @ slope,
        peaks,
    )
