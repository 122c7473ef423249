"""A segment's propagator as matrices, on all elements or through the slow ones alone."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import reduce
from typing import TypeAlias

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines import chebyshev
from gabrs_qutip.engines.doubling import (
    all_steps,
    exponentials,
    longest_steps,
    ordered_exponentials,
    product,
    through_nodes,
)
from gabrs_qutip.engines.elimination import LIFETIMES, SIDES, Reduced, Split, along, table_of
from gabrs_qutip.engines.terms import (
    DETUNING,
    FREE,
    LIGHT_SHIFT,
    REAL,
    Terms,
    shape_polynomials,
    shape_series,
)
from gabrs_qutip.model.batch import distinct_rows, members
from gabrs_qutip.model.waveform import Waveform

# Some of the problems, and the matrices that a state of each goes through in turn.
Factors: TypeAlias = tuple[Array, tuple[Array, ...]]
_ENTRIES_AT_ONCE = 100_000
_LARGEST_IN_ONE_PIECE = 100  # All its nodes are in memory at once.
_MOST_STEPS = 2048  # Beyond them, doubling each piece costs less.
# The half-widths of a table, as shares of the fast rate.
_REACHES = 2.0 ** np.array([-12, -7, -4, -3, -2, -1])


def steady(terms: Terms, split: Split | None, weights: Array, durations: Array) -> list[Factors]:
    """``weights[problem, term]`` are without the duration."""
    found: list[Factors] = []
    left = np.ones(len(weights), dtype=bool)
    if split is not None:
        settles = np.flatnonzero(durations * split.rate >= LIFETIMES)
        for some, reduced in _reductions(split, weights, settles):
            generators = reduced.generator + split.own_generator(weights[some])
            slow = exponentials(generators * durations[some, None, None])
            found.append((some, (reduced.enter, slow, reduced.leave)))
            left[some] = False
    if (some := np.flatnonzero(left)).size:
        found.append((some, (exponentials(terms.dense(weights[some] * durations[some, None])),)))
    return found


def _reductions(split: Split, weights: Array, among: Array) -> Iterator[tuple[Array, Reduced]]:
    """From tables on a fixed ladder of boxes, so that later pulses find theirs made."""
    if not among.size:
        return
    points = weights[among][:, [DETUNING, REAL, LIGHT_SHIFT]]
    # Once its phase is turned away, a drive has the same weight as the reference field.
    is_tabulated = np.array_equal(np.eye(6)[FREE] + points @ SIDES, weights[among])
    rungs = np.searchsorted(_REACHES * split.rate, np.abs(points))
    for group in members(distinct_rows(rungs)[1]):
        some, own, table = among[group], points[group], None
        if is_tabulated and rungs[group[0]].max() < len(_REACHES):
            table = table_of(split, _box(own, _REACHES[rungs[group[0]]] * split.rate))
        if table is not None:
            yield some, table.at(own)
        elif (reduced := split.reduced(weights[some])) is not None:
            yield some, reduced


def _box(points: Array, reaches: Array) -> tuple[tuple[float, float], ...]:
    """A lock keeps the light and tries many detunings. Only a batch of lights needs their range."""
    (detuning, drive, shift), first = reaches.tolist(), points[0].tolist()
    if not points.any():
        return ((0.0, 0.0),) * 3
    if (points[:, 1:] == points[0, 1:]).all():
        return (-detuning, detuning), (first[1], first[1]), (first[2], first[2])
    weakest = -drive if points[:, 1].min() < 0 else 0.0
    return (
        (-detuning, detuning),
        (weakest, drive),
        (-shift, shift) if points[:, 2].any() else (0, 0),
    )


def shaped(
    terms: Terms, split: Split | None, weights: Array, durations: Array, form: Waveform
) -> Array:
    """``weights[problem, term, shape]`` are without the duration."""
    if split is None and (whole := _in_one_piece(terms, weights, durations, form)) is not None:
        return whole
    widths, shapes = shape_polynomials(form)
    at_once = max(_ENTRIES_AT_ONCE // (len(weights) * (shapes.shape[2] + 3) * terms.size**2), 1)
    runs = (slice(start, start + at_once) for start in range(0, len(widths), at_once))
    parts = (
        product(_pieces(terms, split, weights, np.outer(widths[run], durations), shapes[run]))
        for run in runs
    )
    return reduce(np.matmul, parts)


def _in_one_piece(terms: Terms, weights: Array, durations: Array, form: Waveform) -> Array | None:
    """A smooth shape needs fewer nodes as a whole, unless the atom follows it too sharply."""
    if terms.size > _LARGEST_IN_ONE_PIECE or (shapes := shape_series(form)) is None:
        return None
    series = terms.dense(np.einsum("pts,sk,p->kpt", weights, shapes, durations))

    def generators(times: Array) -> Array:
        return chebyshev.mixed(chebvander(2 * times - 1, len(series) - 1), series)

    changes, steps = longest_steps(generators, len(series) - 1)
    return all_steps(changes, steps) if steps <= _MOST_STEPS else None


def _pieces(
    terms: Terms, split: Split | None, weights: Array, lengths: Array, shapes: Array
) -> Array:
    at, degree = _weights_in_time(weights, shapes), shapes.shape[2] - 1
    settles = split is not None and lengths.min() * split.rate >= LIFETIMES
    if split is None or not settles or (reduced := along(split, at, lengths, degree)) is None:
        return ordered_exponentials(
            lambda times: terms.dense(at(times) * lengths[..., None]), degree
        )
    generators = through_nodes(reduced.generator * lengths[..., None, None])
    return np.asarray(reduced.enter @ ordered_exponentials(generators, degree) @ reduced.leave)


def _weights_in_time(weights: Array, shapes: Array) -> Callable[[Array], Array]:
    """The function from times within the pieces to ``[time, piece, problem, term]``."""
    series = np.einsum("pts,isk->kipt", weights, shapes)

    def at(times: Array) -> Array:
        return chebyshev.mixed(np.vander(2 * times - 1, len(series), increasing=True), series)

    return at
