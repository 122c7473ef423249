"""One interval's propagator as a polynomial in the detuning, the field and ξ, for any atom."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.fft import dctn

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines.evolution import after_dark, after_pulse
from gabrs_qutip.engines.reachable import Reachable
from gabrs_qutip.model.pulses import Pulse, Segment

TOLERANCE = 1e-9
MOST_NODES = 64
_FEWEST_NODES = 6


@dataclass(frozen=True)
class Table:
    """``matrices[..., term, :, :]`` multiply Chebyshev polynomials of the ``degrees[term]``.

    ``error`` bounds each entry's: it sums the terms that were dropped, and the highest ones found.
    """

    degrees: Array
    matrices: Array
    error: float


def propagated(
    system: Reachable,
    states: Array,
    segment: Segment,
    detunings: Array,
    fields: Array,
    counting: bool,
) -> Array:
    """What becomes of the states, with shape (detunings, fields, states, elements)."""
    detuning, field = (a.ravel() for a in np.meshgrid(detunings, fields, indexing="ij"))
    start = np.repeat(states[:, None], detuning.size, axis=1)
    if segment.rabi or segment.light_shift or not segment.is_steady or counting:
        pulse = Pulse([segment]).at_intensity(field**2)
        end = after_pulse(system, pulse, start, detuning, counting=counting)
    else:
        end = after_dark(system, segment.duration, start, detuning + segment.frequency_step)
    return end.swapaxes(0, 1).reshape(len(detunings), len(fields), *states.shape)


def compressed(table: Table) -> tuple[Table, Array]:
    """The table into fewer coordinates, and the states that these weigh.

    Each state is as large as its part in what comes out, so that the next table need be no more
    exact than matters.
    """
    terms, rows, size = table.matrices.shape
    mixtures, sizes, states = np.linalg.svd(table.matrices.reshape(-1, size), full_matrices=False)
    rank = max(int((sizes > TOLERANCE / 100).sum()), 1)
    matrices = mixtures[:, :rank].reshape(terms, rows, rank).copy()
    error = table.error + float(sizes[rank:].sum())
    return Table(table.degrees, matrices, error), sizes[:rank, None] * states[:rank]


def for_all_groups(fitted: list[tuple[Table, Array]]) -> tuple[Table, Array]:
    """One table and one array of states, each with the groups first and padded with zeros."""
    tables, states = zip(*fitted, strict=True)
    degrees, places = np.unique(np.vstack([t.degrees for t in tables]), axis=0, return_inverse=True)
    rank, ends = max(map(len, states)), np.cumsum([len(table.degrees) for table in tables])
    matrices = np.zeros((len(tables), len(degrees), tables[0].matrices.shape[1], rank))
    for own, table, terms in zip(matrices, tables, np.split(places.ravel(), ends), strict=False):
        own[terms, :, : table.matrices.shape[2]] = table.matrices
    padded = np.array([np.pad(own, ((0, rank - len(own)), (0, 0))) for own in states])
    return Table(degrees, matrices, max(table.error for table in tables)), padded


def tabulate(exact: Callable[[list[Array]], Array], box: Array) -> Table | None:
    """Fit ``exact`` within ``box[axis] = (low, high)``; None if that takes too many terms.

    ``exact`` takes the nodes of each axis.
    """
    counts = [_FEWEST_NODES if high > low else 1 for low, high in box]
    while max(counts) <= MOST_NODES:
        turns = [np.cos(np.pi * (np.arange(count) + 0.5) / count) for count in counts]
        values = exact(
            [(high + low + (high - low) * x) / 2 for (low, high), x in zip(box, turns, strict=True)]
        )
        terms = dctn(values, axes=(0, 1, 2)) / np.prod(counts)
        for axis in range(3):
            terms.swapaxes(0, axis)[0] /= 2
        sizes = np.abs(terms).max(axis=(3, 4))
        # A symmetric function has only every other term, so the last two must both be small.
        tails = [sizes.swapaxes(0, axis)[-2:].max() * (counts[axis] > 1) for axis in range(3)]
        if max(tails) < TOLERANCE / 10:
            smallest_first = np.argsort(sizes, axis=None)
            dropped = np.cumsum(sizes.ravel()[smallest_first]) < TOLERANCE / 2
            kept = np.unravel_index(smallest_first[~dropped], sizes.shape)
            error = sizes.ravel()[smallest_first[dropped]].sum() + sum(tails)
            return Table(np.transpose(kept), terms[kept], float(error))
        counts = [
            n * 3 // 2 if tail >= TOLERANCE / 10 else n
            for n, tail in zip(counts, tails, strict=True)
        ]
    return None
