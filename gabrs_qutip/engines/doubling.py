"""Exponentials of many matrices at once, constant or time-ordered, by doubling a short step.

The cost grows with the logarithm of the span, so that stiffness hardly matters. Both work on the
change e^G − 1, which keeps slow rates that the 1 would round away. States are rows.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines import chebyshev
from gabrs_qutip.model.batch import members

# Taylor's coefficients up to the twelfth power, as three polynomials of the fourth degree.
_TAYLOR = 1 / np.cumprod(np.arange(1.0, 13)).reshape(3, 4)
_TAYLOR_DOUBLINGS = 2
_RUNGE_KUTTA_DOUBLINGS = 11
_SMALLEST_FOR_BLOCKS = 200
_MOST_NODES = 48
_TOLERANCE = 4e-15
_ENTRIES_AT_ONCE = 4_000_000


def exponentials(generators: Array) -> Array:
    """SciPy takes matrices one by one, which is slow for small ones, and loses slow rates."""
    size = generators.shape[-1]
    if size < _SMALLEST_FOR_BLOCKS:
        return np.asarray(_change(generators) + np.eye(size))
    linked = csr_array(generators.reshape(-1, size, size).any(axis=0))
    result = np.zeros_like(generators)
    for block in members(connected_components(linked, directed=False)[1]):
        square = (..., block[:, None], block)
        result[square] = _change(generators[square]) + np.eye(len(block))
    return result


def _change(generators: Array) -> Array:
    doublings = max(math.frexp(np.abs(generators).sum(axis=-1).max())[1] + _TAYLOR_DOUBLINGS, 0)
    powers = np.empty((4, *generators.shape))
    np.multiply(generators, 0.5**doublings, out=powers[0])
    for n in (1, 2, 3):
        np.matmul(powers[n - 1], powers[0], out=powers[n])
    low, middle, high = chebyshev.mixed(_TAYLOR, powers)
    change, square = low + powers[3] @ (middle + powers[3] @ high), powers[0]
    for _ in range(doublings):
        np.matmul(change, change, out=square)
        change *= 2
        change += square
    return np.asarray(change)


def ordered_exponentials(generators: Callable[[Array], Array], degree: int) -> Array:
    """Over the times 0 to 1. ``generators(times)`` has them first, and is of that ``degree``."""
    return all_steps(*longest_steps(generators, degree))


def longest_steps(generators: Callable[[Array], Array], degree: int) -> tuple[Array, int]:
    """A step's change at the nodes of its start, and how many such steps there are.

    A short step depends smoothly on when it begins, however stiff it is. So it is known at a few
    nodes, and a step of twice the length is the product of two interpolated ones. The nodes are
    made more until the highest terms of their series are lost in rounding.
    """
    norms = np.abs(generators(np.linspace(0, 1, 4 if degree > 1 else 2))).sum(axis=-1).max(axis=0)
    steps = 2 ** (math.frexp(max(norms.max(), 1.0))[1] + _RUNGE_KUTTA_DOUBLINGS)
    allowed = _TOLERANCE * np.maximum(norms, 1.0)[..., None]
    count, changes = degree + 4, _first_changes(generators, steps, degree + 4)
    while not _is_resolved(changes, allowed / steps) and count < _MOST_NODES:
        count += max(count // 4, 2)
        changes = _first_changes(generators, steps, count)
    while steps > 2 * count and count <= _MOST_NODES:
        early, late = chebyshev.mixed(_halves(len(changes), count, steps), changes).reshape(
            2, count, *changes.shape[1:]
        )
        doubled = _joined(early, late)
        if _is_resolved(doubled, 2 * allowed / steps):
            changes, steps = doubled, steps // 2
        else:
            count += max(count // 4, 2)
    return changes, steps


def all_steps(changes: Array, steps: int) -> Array:
    starts = chebyshev.to_points(len(changes), np.linspace(-1, 1, steps))
    at_once = 2 ** max(math.frexp(_ENTRIES_AT_ONCE / changes[0].size)[1] - 1, 0)
    total = np.zeros_like(changes[0])
    for first in range(0, steps, at_once):
        total = _joined(total, _in_turn(chebyshev.mixed(starts[first : first + at_once], changes)))
    return np.asarray(total + np.eye(total.shape[-1]))


def _first_changes(generators: Callable[[Array], Array], steps: int, count: int) -> Array:
    """One classical Runge–Kutta step from each node."""
    starts = (chebyshev.nodes(count) + 1) / 2 * (1 - 1 / steps)
    first, middle, last = (generators(starts + part / steps) / steps for part in (0, 0.5, 1))
    second = middle + first @ middle / 2
    third = middle + second @ middle / 2
    return np.asarray((first + 2 * (second + third) + last + third @ last) / 6)


@lru_cache(maxsize=1024)
def _halves(old: int, new: int, steps: int) -> Array:
    """From the old nodes to the starts of both halves of a doubled step at each new node."""
    starts = (chebyshev.nodes(new) + 1) * (steps - 2)
    return chebyshev.to_points(old, np.append(starts, starts + 2) / (steps - 1) - 1)


def _is_resolved(changes: Array, allowed: Array) -> bool:
    highest = chebyshev.mixed(chebyshev.to_series(len(changes))[-2:], changes)
    return bool((np.abs(highest, out=highest) <= allowed).all())


def _joined(early: Array, late: Array) -> Array:
    product = early @ late
    product += early
    product += late
    return np.asarray(product)


def _in_turn(changes: Array) -> Array:
    """Their number is a power of two."""
    while len(changes) > 1:
        changes = _joined(changes[::2], changes[1::2])
    return np.asarray(changes[0])


def product(matrices: Array) -> Array:
    """Along the first axis, in its order."""
    while len(matrices) > 1:
        paired = len(matrices) // 2 * 2
        matrices = np.concatenate([matrices[:paired:2] @ matrices[1:paired:2], matrices[paired:]])
    return np.asarray(matrices[0])


def through_nodes(values: Array) -> Callable[[Array], Array]:
    """The polynomial of the times 0 to 1 with these values at the Chebyshev nodes."""
    return partial(_interpolated, values)


def _interpolated(values: Array, times: Array) -> Array:
    return chebyshev.mixed(chebyshev.to_points(len(values), 2 * times - 1), values)
