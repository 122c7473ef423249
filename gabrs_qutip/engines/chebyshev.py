"""Interpolation on Chebyshev nodes, which lie between −1 and 1."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from gabrs_qutip.arrays import Array


@lru_cache
def nodes(count: int) -> Array:
    return np.asarray(chebpts1(count))


@lru_cache
def to_series(count: int) -> Array:
    """The matrix from the values at the nodes to the coefficients."""
    return np.asarray(np.linalg.inv(chebvander(nodes(count), count - 1)))


def to_points(count: int, points: Array) -> Array:
    """The matrix from the values at the nodes to those at the points."""
    angles = np.arccos(np.minimum(np.maximum(points, -1), 1))
    return np.asarray(np.cos(angles[:, None] * np.arange(count)) @ to_series(count))


@lru_cache
def to_slopes(count: int) -> Array:
    """The matrix from the values at the nodes to the derivatives there."""
    slopes = np.polynomial.chebyshev.chebder(to_series(count))
    return np.asarray(chebvander(nodes(count), count - 2) @ slopes)


def mixed(matrix: Array, values: Array) -> Array:
    """The matrix applied along the first axis."""
    return np.asarray(matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
