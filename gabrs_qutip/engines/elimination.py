"""The exact separation of elements that die fast, such as optical coherences, from the others.

With a state (s, f) and a generator [[A, B], [C, D]], the fast part soon settles at f = s·X, and
then s obeys S = A + X·C alone. What is left of the way there adds (f − s·X)·H to s. X and H solve

    X′ + S·X = B + X·D        H′ + (D − C·X)·H = H·S − C

Iterating these to rounding sums adiabatic elimination to all orders. Where that does not converge,
the functions here give None, and the whole generator has to be used.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines import chebyshev
from gabrs_qutip.engines.memo import remembered
from gabrs_qutip.engines.reachable import Reachable
from gabrs_qutip.engines.terms import DETUNING, FREE, LIGHT_SHIFT, REAL, REFERENCE, Terms

# The fast part must decay by e to this power within a piece, so that even half of it is enough.
LIFETIMES = 80
# The weights of the terms along each side of a table.
SIDES = np.eye(6)[[DETUNING, REAL, LIGHT_SHIFT]] + np.outer([0, 1, 0], np.eye(6)[REFERENCE])
_LEAST_GAP = 1000
_MOST_ITERATIONS = 60
_MOST_NODES = 40
_MOST_ENTRIES = 25_000_000


class Reduced(NamedTuple):
    """A state goes through ``enter``, evolves by the ``generator``, and comes back by ``leave``."""

    enter: Array
    generator: Array
    leave: Array


@dataclass(frozen=True, eq=False)
class Split:
    """``terms`` have the ``slow`` elements first. ``places`` are the elements' in that order."""

    terms: Terms
    places: Array
    slow: int
    rate: float

    @property
    def nbytes(self) -> int:
        return self.terms.nbytes

    def reduced(self, weights: Array, duration: Array | None = None) -> Reduced | None:
        """For steady weights; or with a ``duration``, for those at Chebyshev nodes in time.

        The generator lacks the part A, which `own_generator` gives without rounding.
        """
        whole, n = self.terms.dense(weights), self.slow
        a, b, c, d = (
            np.ascontiguousarray(whole[..., rows, columns])
            for rows in (slice(n), slice(n, None))
            for columns in (slice(n), slice(n, None))
        )
        inverse = np.linalg.inv(d)

        def slope(values: Array) -> Array | float:
            if duration is None:
                return 0.0
            per_second = 2 / duration[..., None, None]
            return np.asarray(
                chebyshev.mixed(chebyshev.to_slopes(len(values)), values) * per_second
            )

        x = _settled(lambda x: ((a + x @ c) @ x + slope(x) - b) @ inverse, -b @ inverse)
        if x is None or np.abs(pumping := x @ c).sum(axis=-1).max() > self.rate / 2:
            return None
        slow = a + pumping
        h = _settled(lambda h: inverse @ (h @ slow + c @ (x @ h) - slope(h) - c), -inverse @ c)
        if h is None:
            return None
        one = np.broadcast_to(np.eye(n), a.shape)
        enter, leave = np.concatenate([one - x @ h, h], axis=-2), np.concatenate([one, x], axis=-1)
        return Reduced(enter[..., self.places, :], pumping, leave[..., self.places])

    def own_generator(self, weights: Array) -> Array:
        return _slow_terms(self).dense(weights)


def _settled(step: Callable[[Array], Array], value: Array) -> Array | None:
    size, earlier = np.abs(value).max(), math.inf
    for _ in range(_MOST_ITERATIONS):
        value, change = (new := step(value)), np.abs(new - value).max()
        # The rest of a geometric series, or the floor that rounding sets.
        if change * min(change / earlier or 1, 1) <= 2e-16 * size:
            return value
        if 0.8 * earlier < change <= 1e-13 * size:
            return value
        if not change < 10 * size:
            break
        earlier = change
    return None


@remembered
def _slow_terms(split: Split) -> Terms:
    terms, n = split.terms, split.slow
    inside = (terms.rows < n) & (terms.columns < n)
    return Terms(n, (terms.rows * n + terms.columns)[inside], terms.values[:, inside])


@remembered
def split_of(system: Reachable) -> Split | None:
    """At the widest gap in the elements' rates of decay; None if the fast ones may not all die."""
    terms = system.terms
    rates = -terms.diagonal(FREE)
    rising = np.unique(rates[rates > 0])
    if not rising.size:
        return None
    gaps = np.append(_LEAST_GAP, rising[1:] / rising[:-1])
    is_fast = rates >= rising[gaps.argmax()]
    if not 0 < is_fast.sum() < system.size:
        return None
    places = np.argsort(np.argsort(is_fast, kind="stable"))
    rows, columns, slow = places[terms.rows], places[terms.columns], int((~is_fast).sum())
    # A Hamiltonian's part is antisymmetric, so Gershgorin's circles of the rest bound the decay.
    there, back = rows * system.size + columns, columns * system.size + rows
    halves = terms.values[FREE] / 2 * ((rows >= slow) & (columns >= slow) & (rows != columns))
    even = Terms.summed(system.size, [[(there, halves), (back, halves)]])
    radii = np.bincount(even.rows, np.abs(even.values[0]), system.size)[places]
    rate, order = float((rates - radii)[is_fast].min()), np.argsort(there)
    ordered = Terms(system.size, there[order], terms.values[:, order])
    return Split(ordered, places, slow, rate) if rate > 0 else None


def along(
    split: Split, weights: Callable[[Array], Array], duration: Array, degree: int
) -> Reduced | None:
    """For ``weights(times)`` of that degree, with the generator at Chebyshev nodes in time."""
    count = 4 + degree * 3 // 2
    while count <= _MOST_NODES:
        at_nodes = weights((chebyshev.nodes(count) + 1) / 2)
        if (reduced := split.reduced(at_nodes, duration)) is None:
            break
        if _is_resolved(reduced.leave, 0):
            start, end = chebyshev.to_points(count, np.array([-1.0, 1.0]))[:, None]
            return Reduced(
                chebyshev.mixed(start, reduced.enter)[0],
                reduced.generator + split.own_generator(at_nodes),
                chebyshev.mixed(end, reduced.leave)[0],
            )
        count += count // 3
    return None


def _is_resolved(values: Array, axis: int) -> bool:
    """Whether the two terms that would follow the series are lost in rounding."""
    if (count := values.shape[axis]) == 1:
        return True
    series = chebyshev.mixed(chebyshev.to_series(count)[-4:], np.moveaxis(values, axis, 0))
    earlier, last = np.abs(series).reshape(2, -1).max(axis=1)
    return bool(last**2 <= 1e-15 * max(earlier, last))


@dataclass(frozen=True)
class Table:
    """`Reduced` at the Chebyshev nodes of a box, in the detuning, the drive and the shift."""

    box: tuple[tuple[float, float], ...]
    counts: tuple[int, ...]
    values: Reduced

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self.values)

    def at(self, points: Array) -> Reduced:
        sides = [
            chebyshev.to_points(count, (2 * x - low - high) / (high - low))
            for count, x, (low, high) in zip(self.counts, points.T, self.box, strict=True)
            if count > 1
        ] or [np.ones((len(points), 1))]
        mix = reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), sides)
        return Reduced(*(chebyshev.mixed(mix, part) for part in self.values))


@remembered
def table_of(split: Split, box: tuple[tuple[float, float], ...]) -> Table | None:
    """The separation varies on the scale of the fast rate, so a few nodes serve many pulses."""
    counts = [
        1
        if low == high
        else math.ceil(35.5 / math.log(4 * split.rate / min(high - low, split.rate)))
        for low, high in box
    ]
    size = split.terms.size
    while max(counts) <= _MOST_NODES and math.prod(counts) * 3 * size * split.slow < _MOST_ENTRIES:
        sides = [
            (low + high + (high - low) * chebyshev.nodes(count)) / 2
            for (low, high), count in zip(box, counts, strict=True)
        ]
        points = np.stack(np.meshgrid(*sides, indexing="ij"), axis=-1).reshape(-1, len(box))
        weights = np.eye(6)[FREE] + points @ SIDES
        parts = []
        for some in np.array_split(weights, min(-(-len(weights) * size**2 // 10**5), len(weights))):
            if (part := split.reduced(some)) is None:
                return None
            parts.append(part)
        values = Reduced(*map(np.concatenate, zip(*parts, strict=True)))
        resolved = [_is_resolved(values.leave.reshape(*counts, -1), n) for n in range(len(box))]
        if all(resolved):
            return Table(box, tuple(counts), values)
        counts = [
            n if is_done else n * 4 // 3 + 1 for n, is_done in zip(counts, resolved, strict=True)
        ]
    return None
