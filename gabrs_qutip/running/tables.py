"""One interval's propagator as a polynomial in the detuning, the field and ξ, for any atom."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.fft import dctn

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines.exponential import Reachable
from gabrs_qutip.model.pulses import Pulse, Segment

TOLERANCE = 1e-9
MOST_NODES = 64
_FEWEST_NODES = 6


@dataclass(frozen=True)
class Table:
    """``matrices[term, group]`` multiply Chebyshev polynomials of the ``degrees[term]``.

    ``error`` bounds each entry's: it sums the terms that were dropped, and the highest ones found.
    """

    degrees: Array
    matrices: Array
    error: float


def propagators(
    system: Reachable, segment: Segment, detunings: Array, fields: Array, counting: bool
) -> Array:
    """Matrices that act on rows in the real basis, with shape (detunings, fields, size, size)."""
    shape = (len(detunings), len(fields), system.size)
    detuning, field = (
        np.broadcast_to(a, shape).ravel() for a in (detunings[:, None, None], fields[:, None])
    )
    if segment.rabi or segment.light_shift or not segment.is_steady or counting:
        pulse = Pulse([segment]).at_intensity(field**2)
        step = system.pulse(pulse, detuning, detuning.size, counting=counting)
    else:
        step = system.dark(segment.duration, detuning + segment.frequency_step)
    states = step(np.tile(system.basis, (shape[0] * shape[1], 1)))
    return np.asarray(states.real + states.imag).reshape(*shape, -1)


def tabulate(exact: Callable[[list[Array]], Array], box: Array, rounding: float) -> Table | None:
    """Fit ``exact`` within ``box[axis] = (low, high)``; None if that takes too many terms.

    ``exact`` takes the nodes of each axis. Its values are no better than their ``rounding``.
    """
    counts = [_FEWEST_NODES if high > low else 1 for low, high in box]
    tolerance = max(TOLERANCE, 100 * rounding)
    while max(counts) <= MOST_NODES:
        turns = [np.cos(np.pi * (np.arange(count) + 0.5) / count) for count in counts]
        values = exact(
            [(high + low + (high - low) * x) / 2 for (low, high), x in zip(box, turns, strict=True)]
        )
        terms = dctn(values, axes=(0, 1, 2)) / np.prod(counts)
        for axis in range(3):
            terms.swapaxes(0, axis)[0] /= 2
        sizes = np.abs(terms).max(axis=(3, 4, 5))
        # A symmetric function has only every other term, so the last two must both be small.
        tails = [sizes.swapaxes(0, axis)[-2:].max() * (counts[axis] > 1) for axis in range(3)]
        if max(tails) < tolerance / 10:
            smallest_first = np.argsort(sizes, axis=None)
            dropped = np.cumsum(sizes.ravel()[smallest_first]) < tolerance / 2
            kept = np.unravel_index(smallest_first[~dropped], sizes.shape)
            error = sizes.ravel()[smallest_first[dropped]].sum() + sum(tails) + rounding
            return Table(np.transpose(kept), terms[kept], float(error))
        counts = [
            n * 3 // 2 if tail >= tolerance / 10 else n
            for n, tail in zip(counts, tails, strict=True)
        ]
    return None
