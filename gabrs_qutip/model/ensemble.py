"""Atoms that see different fields, as across a lattice or a thermal cloud."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from gabrs_qutip.arrays import Array, checked, count, number
from gabrs_qutip.errors import InputError
from gabrs_qutip.model.sequence import RamseySequence
from gabrs_qutip.model.waveform import FIELD, SHIFT

MOST_POINTS = 300
_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False, init=False)
class Ensemble:
    """For each group of atoms: factors on the Rabi frequency and the light shift, and a weight."""

    _groups: Array | None
    _gaussian: tuple[float, float, float, int | None] | None

    def __init__(
        self, rabi: ArrayLike = 1.0, light_shift: ArrayLike = 1.0, weights: ArrayLike = 1.0
    ) -> None:
        given = [
            checked("rabi", rabi, least=0.0),
            checked("light_shift", light_shift),
            checked("weights", weights, least=0.0),
        ]
        if len({np.shape(column) for column in given} - {()}) > 1:
            raise InputError("rabi, light_shift and weights must be equally long")
        self.__dict__.update(_groups=_table(*given), _gaussian=None)

    @classmethod
    def gaussian(
        cls,
        rabi_spread: float = 0.0,
        light_shift_spread: float = 0.0,
        correlation: float = 0.0,
        points: int | None = None,
    ) -> Ensemble:
        """Relative standard deviations, averaged by Gauss–Hermite quadrature.

        The order follows from the pulses, for an error below 1e-12, unless ``points`` fixes it.
        """
        rabi = number("rabi_spread", rabi_spread, least=0.0)
        shift = number("light_shift_spread", light_shift_spread, least=0.0)
        if abs(number("correlation", correlation)) > 1:
            raise InputError(f"correlation must be from -1 to 1; got {correlation:g}")
        shared = correlation if rabi else 0.0
        order = None if points is None else count("points", points, most=MOST_POINTS)
        ensemble = cls()
        spreads = (rabi, shift * shared, shift * math.sqrt(1 - shared**2), order)
        ensemble.__dict__.update(_groups=None, _gaussian=spreads)
        return ensemble

    def groups(self, sequences: Iterable[RamseySequence]) -> Array:
        """A row (Rabi factor, shift factor, weight) for each group that these sequences need."""
        if self._groups is not None:
            return self._groups
        assert self._gaussian is not None
        rabi, shared, apart, order = self._gaussian
        area, phase = np.max([_turns(sequence) for sequence in sequences], axis=0)
        (x, wx), (y, wy) = (
            _nodes((order or _order_for(turn)) if used else 1)
            for used, turn in ((rabi, rabi * area + abs(shared) * phase), (apart, apart * phase))
        )
        # A negative field has the opposite phase in both pulses, which changes no population.
        groups = _table(
            np.abs(1 + rabi * x[:, None]), 1 + shared * x[:, None] + apart * y, np.outer(wx, wy)
        )
        return np.asarray(groups[groups[:, 2] > 1e-4 * _TOLERANCE])


def _table(*columns: Array | float) -> Array:
    groups = np.column_stack([np.ravel(column) for column in np.broadcast_arrays(*columns)])
    if not groups[:, 2].sum() > 0:
        raise InputError("weights must have a positive sum")
    groups[:, 2] /= groups[:, 2].sum()
    return groups


def _turns(sequence: RamseySequence) -> Array:
    """The whole pulse area, and the whole phase from the light shift."""
    total = np.zeros(2)
    for segment in (sequence.first + sequence.second).segments:
        widths, channels = segment.waveform.outline
        peaks = [
            np.max(np.abs(size) * segment.duration) for size in (segment.rabi, segment.light_shift)
        ]
        total += peaks * (np.abs(channels[[FIELD, SHIFT]]) @ widths)
    return total


def _order_for(turn: float) -> int:
    """The signal turns at most so far per σ, and n points then leave turn²ⁿ·n!/(2n)!."""
    for n in range(1, MOST_POINTS + 1):
        if not turn or 2 * n * math.log(turn) + math.lgamma(n + 1) - math.lgamma(
            2 * n + 1
        ) < math.log(_TOLERANCE):
            return n
    raise InputError(
        f"an ensemble's spread must turn the pulses by less than about 20 rad; got {turn:.3g} rad. "
        "If the atoms relax faster than that, as in CPT, set points"
    )


@lru_cache
def _nodes(order: int) -> tuple[Array, Array]:
    return np.polynomial.hermite_e.hermegauss(order)
