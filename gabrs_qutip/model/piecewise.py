"""Functions on 0 ≤ x ≤ 1 held as polynomial pieces, with knots at their jumps and kinks.

Pieces make any shape plain data: compiled code can integrate it, any process can receive it, and
no integrator steps over a narrow feature, because each one stops at every knot.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import InputError

DEGREE = 12
PROBES = 2**14
_TOLERANCE = 2e-13
# A narrow piece may be wrong by more, as long as its error integrates to rounding.
_NEGLIGIBLE_AREA = 3e-16
_MOST_EXTRA_PIECES = 100_000
_BLOCK = 20_000

_NODES = chebyshev.chebpts2(DEGREE + 5)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1)).T
_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly(row), (0, DEGREE - n)) for n, row in enumerate(np.eye(DEGREE + 1))]
)


@dataclass(frozen=True, eq=False)
class Piecewise:
    """``coefficients[piece, channel, k]`` multiplies uᵏ, where u runs from −1 to 1 in the piece."""

    knots: Array
    coefficients: Array

    def __len__(self) -> int:
        return len(self.coefficients)

    def __call__(self, x: Array) -> Array:
        """Values with shape (channels, *x.shape)."""
        piece = np.clip(np.searchsorted(self.knots, x, side="right") - 1, 0, len(self) - 1)
        left, right = self.knots[piece], self.knots[piece + 1]
        u = (2 * (x - left) / (right - left) - 1)[..., None]
        values = self.coefficients[piece, :, -1]
        for power in range(self.coefficients.shape[2] - 2, -1, -1):
            values = values * u + self.coefficients[piece, :, power]
        return np.moveaxis(values, -1, 0)

    @cached_property
    def integrals(self) -> Array:
        """The integral over each piece, with shape (pieces, channels)."""
        powers = np.arange(self.coefficients.shape[2])
        means = self.coefficients @ ((powers % 2 == 0) / (powers + 1))
        return np.asarray(means * np.diff(self.knots)[:, None])

    def peak(self) -> float:
        """The largest magnitude of the first channel."""
        coefficients = self.coefficients[:, 0]
        ends = np.abs(polynomial.polyval(np.array([-1.0, 1.0]), coefficients.T))
        best = float(ends.max())
        if coefficients.shape[1] > 2:
            for row in coefficients[np.abs(coefficients).sum(axis=1) > best]:
                turns = np.clip(polynomial.polyroots(polynomial.polyder(row)).real, -1, 1)
                best = float(np.abs(polynomial.polyval(turns, row)).max(initial=best))
        return best


def straight_lines(x: Array, y: Array) -> Piecewise:
    """Join samples by straight lines, with no knots inside a flat run."""
    needed = np.ones(len(x), dtype=bool)
    needed[1:-1] = (y[1:-1] != y[:-2]) | (y[1:-1] != y[2:])
    x, y = x[needed], y[needed]
    return Piecewise(x, np.stack([y[1:] + y[:-1], y[1:] - y[:-1]], axis=-1)[:, None] / 2)


def fit(
    function: Callable[[Array], Array],
    knots: Array,
    *,
    name: str,
    unknown: bool = False,
    size: float = 0.0,
) -> Piecewise:
    """Bisect between ``knots`` until polynomials match ``function`` to about 1e-13 of its peak.

    ``function`` maps a 1-D array to (channels, points). An ``unknown`` one may hide features
    between the knots, so it is also probed on a fine grid. ``size`` sets a least peak.
    """
    grid = (np.arange(PROBES) + 0.5) / PROBES if unknown else np.linspace(0, 1, 65)
    grid = np.union1d(grid, (knots[1:] + knots[:-1]) / 2)
    probed = function(grid)
    sizes = np.maximum(np.abs(probed).max(axis=1), size)
    if not unknown:
        sizes = np.maximum(sizes, sizes.max())
        grid = grid[:0]
    fitter = _Fitter(function, np.where(sizes > 0, sizes, 1.0), grid, probed)

    lefts: list[Array] = []
    series: list[Array] = []
    pending = [
        (knots[i : i + _BLOCK + 1][:-1], knots[i + 1 : i + _BLOCK + 1])
        for i in range(0, len(knots) - 1, _BLOCK)
    ]
    allowance = _MOST_EXTRA_PIECES + 8 * len(knots)
    while pending:
        left, right = pending.pop()
        terms, good = fitter.attempt(left, right)
        lefts.append(left[good])
        series.append(_trimmed(terms[good]))
        left, right = left[~good], right[~good]
        allowance -= len(left)
        if allowance < 0:
            raise InputError(
                f"{name} must be smooth between a limited number of jumps or kinks; "
                "give a noisy shape as samples"
            )
        if len(left):
            edges = np.stack([left, (left + right) / 2, right], axis=1)
            pending.append((edges[:, :2].ravel(), edges[:, 1:].ravel()))

    width = max(part.shape[2] for part in series)
    terms = np.concatenate([np.pad(s, ((0, 0), (0, 0), (0, width - s.shape[2]))) for s in series])
    left = np.concatenate(lefts)
    order = np.argsort(left)
    edges, terms = np.append(left[order], 1.0), terms[order]
    if unknown:
        edges, terms = fitter.merged(edges)
    return Piecewise(edges, terms @ _TO_POWERS[: terms.shape[2], : terms.shape[2]])


def _trimmed(terms: Array) -> Array:
    used = np.flatnonzero(terms.any(axis=(0, 1)))
    return terms[:, :, : used[-1] + 1 if used.size else 1]


@dataclass(frozen=True)
class _Fitter:
    function: Callable[[Array], Array]
    size: Array
    grid: Array
    probed: Array

    def attempt(self, left: Array, right: Array) -> tuple[Array, Array]:
        """Chebyshev terms on each of the rising intervals, and whether they are good enough."""
        width = right - left
        x = left[:, None] + width[:, None] * (_NODES + 1) / 2
        # A jump exactly on a knot belongs to neither side.
        x[:, 0], x[:, -1] = np.nextafter(left, 1), np.nextafter(right, 0)
        values = self.function(x.ravel()).reshape(-1, *x.shape).swapaxes(0, 1)
        terms = values @ _TO_CHEBYSHEV
        allowed = np.maximum(_TOLERANCE, _NEGLIGIBLE_AREA / width)[:, None] * self.size
        tail = np.cumsum(np.abs(terms[..., ::-1]), axis=2)[..., ::-1]
        good = (tail[..., DEGREE + 1] <= allowed).all(axis=1) | (width < 4e-16)
        needless = tail < 0.25 * allowed[..., None]
        needless[..., 0] = False
        terms = np.where(needless, 0.0, terms)[..., : DEGREE + 1]

        span = slice(*np.searchsorted(self.grid, [left[0], right[-1]]))
        grid = self.grid[span]
        piece = np.searchsorted(left, grid, side="right") - 1
        inside = good[piece] & (grid > left[piece]) & (grid < right[piece])
        piece = piece[inside]
        basis = chebyshev.chebvander(2 * (grid[inside] - left[piece]) / width[piece] - 1, DEGREE)
        missed = np.einsum("pck,pk->pc", terms[piece], basis) - self.probed[:, span][:, inside].T
        good[piece[(np.abs(missed) > 4 * allowed[piece]).any(axis=1)]] = False
        return terms, good

    def merged(self, edges: Array) -> tuple[Array, Array]:
        """Rejoin the slivers that bisection leaves on each side of a jump."""
        kept, series, last = [0], [], len(edges) - 1
        while kept[-1] < last:
            first = kept[-1]
            reach, stride = first + 1, 1
            best = self.attempt(edges[[first]], edges[[reach]])[0]
            while stride and reach < last:
                trial = min(reach + stride, last)
                terms, good = self.attempt(edges[[first]], edges[[trial]])
                if good[0]:
                    reach, best, stride = trial, terms, 2 * stride
                else:
                    stride //= 2
            kept.append(reach)
            series.append(best)
        return edges[kept], _trimmed(np.concatenate(series))
