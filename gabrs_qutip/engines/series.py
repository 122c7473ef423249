"""A segment as Taylor series on the states themselves: best for many levels and a short span."""

from __future__ import annotations

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines.costs import STEP_ANGLE
from gabrs_qutip.engines.kernel import compiled_freely
from gabrs_qutip.engines.memo import remembered
from gabrs_qutip.engines.terms import Terms

_TOLERANCE = 1e-13
_MOST_TERMS = 70


def series(states: Array, terms: Terms, weights: Array, widths: Array, shapes: Array) -> Array:
    """For ``states[kind, point]``, with ``weights[point, term, shape]`` that hold the duration."""
    used = np.flatnonzero(weights.any(axis=(0, 2)) & (terms.norms > 0))
    result, own = np.array(states, order="C"), np.ascontiguousarray(weights[:, used])
    matrix = _side_by_side(terms, tuple(used.tolist()))
    _integrate(result, matrix, terms.norms[used], own, widths, np.ascontiguousarray(shapes))
    return result


@remembered
def _side_by_side(terms: Terms, used: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """A compressed matrix, for a column that stacks the state which each term weighs."""
    order = np.argsort(terms.columns, kind="stable")
    entry, term = np.nonzero((terms.values != 0)[list(used)].T[order])
    entry = order[entry]
    starts = terms.columns[entry].searchsorted(np.arange(terms.size + 1))
    sources = term * terms.size + terms.rows[entry]
    values = terms.values[np.array(used, dtype=np.intp)[term], entry]
    return starts.astype(np.uint32), sources.astype(np.uint32), values


@compiled_freely
def _integrate(
    states: Array,
    matrix: tuple[Array, Array, Array],
    norms: Array,
    weights: Array,
    widths: Array,
    shapes: Array,
) -> None:
    kinds, points, size = states.shape
    count, length = len(norms), shapes.shape[2]
    whole, local = np.empty((count, length)), np.empty((count, length))
    taylor, mixed = np.empty((_MOST_TERMS + 1, size)), np.empty(count * size)
    for n in range(kinds * points):
        state, own = states[n // points, n % points], weights[n % len(weights)]
        for piece in range(len(widths)):
            span = 0.0
            for term in range(count):
                for j in range(length):
                    total = 0.0
                    for shape in range(shapes.shape[1]):
                        total += own[term, shape] * shapes[piece, shape, j] * widths[piece]
                    whole[term, j] = total
                    span += norms[term] * abs(total)
            steps, done = int(span / STEP_ANGLE) + 1, 0
            while done < steps:
                _substitute(whole, 2 * done / steps - 1, steps, local)
                tolerance = max(_TOLERANCE * widths[piece] / steps, 1e-17)
                if _step(state, matrix, norms, local, tolerance, taylor, mixed):
                    done += 1
                else:
                    steps, done = 2 * steps, 2 * done


@compiled_freely
def _substitute(whole: Array, origin: float, steps: int, local: Array) -> None:
    """Rewrite polynomials in u for one step, in which u = origin + 2s/steps and s runs to 1."""
    for term in range(len(whole)):
        row, scale = local[term], 1 / steps
        for j in range(len(row)):
            row[j] = whole[term, j]
        for j in range(len(row)):
            for higher in range(len(row) - 2, j - 1, -1):
                row[higher] += origin * row[higher + 1]
            row[j] *= scale
            scale *= 2 / steps


@compiled_freely
def _step(
    state: Array,
    matrix: tuple[Array, Array, Array],
    norms: Array,
    weights: Array,
    tolerance: float,
    taylor: Array,
    mixed: Array,
) -> bool:
    """Advance the state in place, unless the series converges too slowly."""
    (starts, sources, values), size, length = matrix, len(state), weights.shape[1]
    tails, sizes = np.zeros(length + 1), np.zeros(_MOST_TERMS)
    for j in range(length - 1, -1, -1):
        tails[j] = tails[j + 1]
        for term in range(len(norms)):
            tails[j] += norms[term] * abs(weights[term, j])
    for i in range(size):
        taylor[0, i] = state[i]
    for k in range(_MOST_TERMS):
        total, rest, reach = 0.0, 0.0, min(k + 1, length)
        for i in range(size):
            total += abs(taylor[k, i])
        sizes[k] = total
        for j in range(reach):
            rest += tails[j] * sizes[k - j]
        if rest <= tolerance * (k + 1):
            for j in range(1, k + 1):
                for i in range(size):
                    state[i] += taylor[j, i]
            return True
        for term in range(len(norms)):
            part = mixed[term * size : (term + 1) * size]
            weight = weights[term, 0] / (k + 1)
            for i in range(size):
                part[i] = weight * taylor[k, i]
            for j in range(1, reach):
                if weights[term, j] != 0:
                    weight, earlier = weights[term, j] / (k + 1), taylor[k - j]
                    for i in range(size):
                        part[i] += weight * earlier[i]
        for i in range(size):
            total = 0.0
            for entry in range(starts[i], starts[i + 1]):
                total += values[entry] * mixed[sources[entry]]
            taylor[k + 1, i] = total
    return False
