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
from gabrs_qutip.model.atoms.species import FASTEST_ZEEMAN
from gabrs_qutip.model.sequence import RamseySequence
from gabrs_qutip.model.waveform import FIELD, SHIFT
from gabrs_qutip.shown import Shown, brief

MOST_POINTS = 300
_TOLERANCE = 1e-12
_SIGMAS = math.sqrt(-2 * math.log(_TOLERANCE))
_WIDEST_HERMITE_TURN = 3.0  # In rad per σ. Beyond it, an even grid needs fewer groups.


@dataclass(frozen=True, eq=False, init=False)
class Ensemble(Shown):
    """Groups of atoms, over which the signal is averaged. Each argument has a value for each.

    Args:
        rabi: Factors on the Rabi frequency.
        light_shift: Factors on the light shift.
        weights: The groups' shares of the atoms, in any scale.
        field: Tesla that add to the magnetic field of an `AlkaliAtom`.
        detuning: How far each group's line lies below the ensemble's, in rad/s. It adds to δ.
    """

    _groups: Array | None
    _gaussian: tuple[float, float, float, int | None] | None
    _field: tuple[float, ...] | float  # Each group's, or the spread of a Gaussian.
    _detuning: tuple[float, ...] | float  # Likewise.

    def __init__(
        self,
        rabi: ArrayLike = 1.0,
        light_shift: ArrayLike = 1.0,
        weights: ArrayLike = 1.0,
        field: ArrayLike = 0.0,
        detuning: ArrayLike = 0.0,
    ) -> None:
        given = [
            checked("rabi", rabi, least=0.0),
            checked("light_shift", light_shift),
            checked("weights", weights, least=0.0),
            checked("field", field),
            checked("detuning", detuning),
        ]
        if len({np.shape(column) for column in given} - {()}) > 1:
            raise InputError("rabi, light_shift, weights, field and detuning must be equally long")
        table = _table(*given)
        fields, detunings = (tuple(own.tolist()) if own.any() else 0.0 for own in table.T[3:])
        self.__dict__.update(
            _groups=table[:, :3].copy(), _gaussian=None, _field=fields, _detuning=detunings
        )

    @classmethod
    def gaussian(
        cls,
        rabi_spread: float = 0.0,
        light_shift_spread: float = 0.0,
        correlation: float = 0.0,
        points: int | None = None,
        field_spread: float = 0.0,
        detuning_spread: float = 0.0,
    ) -> Ensemble:
        """Normal distributions, with enough groups for an error below 1e-12.

        Args:
            rabi_spread: The relative standard deviation of the Rabi frequency.
            light_shift_spread: That of the light shift.
            correlation: Between those two, from −1 to 1.
            points: Fixes the order of the Gauss–Hermite quadrature of those two.
            field_spread: The standard deviation of the magnetic field, in tesla: its gradient
                times the r.m.s. size of the cloud. Each atom stays in its own field.
            detuning_spread: That of the line's frequency in rad/s, in the pulses and in the dark.

        Returns:
            The ensemble. Its groups follow from the sequence that it meets.
        """
        rabi = number("rabi_spread", rabi_spread, least=0.0)
        shift = number("light_shift_spread", light_shift_spread, least=0.0)
        if abs(number("correlation", correlation)) > 1:
            raise InputError(f"correlation must be from -1 to 1; got {correlation:g}")
        shared = correlation if rabi else 0.0
        order = None if points is None else count("points", points, most=MOST_POINTS)
        ensemble, spread = cls(), number("field_spread", field_spread, least=0.0)
        spreads = (rabi, shift * shared, shift * math.sqrt(1 - shared**2), order)
        ensemble.__dict__.update(_groups=None, _gaussian=spreads, _field=spread)
        ensemble.__dict__.update(_detuning=number("detuning_spread", detuning_spread, least=0.0))
        return ensemble

    def __repr__(self) -> str:
        if self._gaussian is None:
            return f"Ensemble({len(self.groups([]))} groups)"
        rabi, shared, apart, points = self._gaussian
        spreads = {"rabi": rabi, "light_shift": math.hypot(shared, apart), "field": self._field}
        spreads["detuning"] = self._detuning
        given = {f"{name}_spread": size for name, size in spreads.items()}
        given |= {
            "correlation": shared and shared / math.hypot(shared, apart),
            "points": points or 0,
        }
        return f"Ensemble.gaussian({', '.join(f'{k}={brief(v)}' for k, v in given.items() if v)})"

    def _recorded(self, fields: dict[str, object]) -> dict[str, object]:
        return {name: value for name, value in fields.items() if name != "_detuning" or value}

    @property
    def has_fields(self) -> bool:
        """Whether the groups see different magnetic fields."""
        return bool(self._field)

    def groups(self, sequences: Iterable[RamseySequence]) -> Array:
        """A row (Rabi factor, shift factor, weight) for each group that the ``sequences`` need."""
        return np.ascontiguousarray(self.groups_in_fields(sequences)[:, :3])

    def groups_in_fields(self, sequences: Iterable[RamseySequence]) -> Array:
        """As `groups` for the ``sequences``, with the added field in tesla as a fourth column."""
        return np.ascontiguousarray(self._all_groups(sequences)[:, :4])

    def _all_groups(self, sequences: Iterable[RamseySequence], shots: int = 1) -> Array:
        """As `groups_in_fields`, with the added detuning in rad/s as a fifth column.

        A coherence may last through so many ``shots``.
        """
        if self._groups is not None:
            added = [np.broadcast_to(x, len(self._groups)) for x in (self._field, self._detuning)]
            return np.column_stack([self._groups, *added])
        assert self._gaussian is not None
        assert isinstance(self._field, float) and isinstance(self._detuning, float)
        sequences = list(sequences)
        time = shots * max(float(np.max(sequence.duration)) for sequence in sequences)
        fields, field_weights = _even_nodes("field_spread", self._field, "T", FASTEST_ZEEMAN * time)
        detunings, detuning_weights = _detuning_nodes(self._detuning, time)
        rabi, shared, apart, order = self._gaussian
        area, phase = np.max([_turns(sequence) for sequence in sequences], axis=0)
        (x, wx), (y, wy) = (
            _nodes((order or _order_for(turn)) if used else 1)
            for used, turn in ((rabi, rabi * area + abs(shared) * phase), (apart, apart * phase))
        )
        # A negative field has the opposite phase in both pulses, which changes no population.
        groups = _table(
            np.abs(1 + rabi * x[:, None]),
            1 + shared * x[:, None] + apart * y,
            np.multiply.outer(np.outer(detuning_weights, field_weights), np.outer(wx, wy)),
            fields[:, None, None],
            detunings[:, None, None, None],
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


def _detuning_nodes(spread: float, time: float) -> tuple[Array, Array]:
    """Return detunings in rad/s and their weights, for a coherence that lasts that ``time``."""
    if spread * time > _WIDEST_HERMITE_TURN:
        hertz, weights = _even_nodes("detuning_spread", spread / math.tau, "Hz", math.tau * time)
        return math.tau * hertz, weights
    places, weights = _nodes(_order_for(spread * time))
    return spread * places, weights


def _even_nodes(name: str, spread: float, unit: str, turn_per_unit: float) -> tuple[Array, Array]:
    """Return an even grid and its weights, so fine that no coherence takes it for a revival.

    A coherence may turn through many radians per σ, for which Gauss–Hermite would need the square.
    """
    if not spread:
        return np.zeros(1), np.ones(1)
    turn = spread * turn_per_unit
    # In coarse steps, so that similar sequences meet the same atoms again.
    side = math.ceil(2 ** (math.ceil(4 * math.log2(_SIGMAS * (turn + _SIGMAS) / math.tau)) / 4))
    if side > MOST_POINTS:
        most = math.tau * 256 / _SIGMAS - _SIGMAS
        raise InputError(
            f"{name} must be at most {spread * most / turn:.2g} {unit} for a sequence of this "
            f"length, or the average would need over 500 groups; got {spread:g} {unit}"
        )
    places = np.linspace(-_SIGMAS, _SIGMAS, 2 * side + 1)
    return spread * places, np.exp(-(places**2) / 2)


@lru_cache
def _nodes(order: int) -> tuple[Array, Array]:
    return np.polynomial.hermite_e.hermegauss(order)
