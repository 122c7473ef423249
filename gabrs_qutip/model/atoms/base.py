"""What every atom answers. Only `Atom.operators` is its own work; the rest follows from them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from gabrs_qutip.arrays import Array, Real
from gabrs_qutip.errors import InputError, NotApplicableError
from gabrs_qutip.model.batch import Batchable
from gabrs_qutip.shown import Shown

if TYPE_CHECKING:
    from gabrs_qutip.model.atoms.qutip_atom import QutipAtom
    from gabrs_qutip.model.sequence import RamseySequence


_LIFETIMES = 60  # A coherence decays at half the rate of its level.


class Atom(Batchable, Shown):
    """What all atoms share. To add a kind, subclass it and write `operators`.

    An atom is a frozen value. What it cannot do raises a `NotApplicableError` that says why.
    """

    fastest_engine: ClassVar[str] = "exponential"
    has_motion: ClassVar[bool] = False

    def operators(self) -> QutipAtom:
        """The atom as QuTiP objects, in a `QutipAtom`."""
        raise NotImplementedError

    @property
    def counts_photons(self) -> bool:
        """Whether the signal is light that the atoms scatter, and not a share of the atoms."""
        return _operators(self).integrated

    @property
    def is_pumped(self) -> bool:
        """Whether two fields pump it into a dark state, so that decay makes its signal."""
        return bool(_operators(self).reference_drive.full().any())

    @property
    def is_damped(self) -> bool:
        """Whether it has relaxation that only spoils its signal."""
        return bool(_operators(self).collapse) and not self.is_pumped

    def with_damping(self, share: Real) -> Atom:
        """The atom with that ``share`` of each of its rates."""
        # Each distinct share costs a Liouvillian.
        return _Weakened(self, float(np.max(share)) if np.ptp(share) == 0 else share)

    def with_added_rates(self, names: Iterable[str], amount: Real, *, normalise: bool) -> Atom:
        """With ``amount`` in 1/s more of each rate in ``names``, and if asked ``normalise`` on."""
        raise NotApplicableError("only a two-level atom has the paper's five rates")

    def with_added_heating(self, amount: Real) -> Atom:
        """The atom with each mode's heating rate higher by ``amount``, in 1/s."""
        raise NotApplicableError("only an ion has modes that heat")

    def with_added_one_photon_detuning(self, amount: Real) -> Atom:
        """The atom with both fields further from the excited level by ``amount``, in rad/s."""
        raise NotApplicableError("only a CPT atom has a one-photon detuning")

    def with_rabi_ratio_times(self, factor: Real) -> tuple[Atom, Real, Real]:
        """The atom with that ``factor`` on Ωb/Ωa, and the factors on a pulse's Rabi frequency and
        on its light shift that keep the intensity of both fields together.
        """
        raise NotApplicableError("only a CPT atom has two fields")

    def in_added_field(self, field: Real) -> Atom:
        """The atom in a ``field`` of so many tesla more. δ still counts from the line without."""
        raise NotApplicableError("only an alkali atom has sublevels in a magnetic field")

    def seen_by_group(self, field: float) -> Atom:
        """As `in_added_field`, except that any atom takes a ``field`` of 0."""
        return self.in_added_field(field) if field else self

    def started_in(self, state: Any) -> Atom:
        """The same atom with another initial ``state``: ground, excited, a ket or a matrix."""
        return _operators(self).started_in(state)

    @property
    def decoherence(self) -> Real:
        """The rate in 1/s at which the driven coherence decays in the dark."""
        return _operators(self).decoherence

    @property
    def level_names(self) -> tuple[str, ...]:
        """For legends, in the order of `operators`."""
        return tuple(f"level {n}" for n in range(_operators(self).levels))

    @property
    def clock_levels(self) -> tuple[int, int]:
        """The numbers of the upper and the lower level of the transition that is driven most."""
        drive, reference = (
            np.abs(part.full())
            for part in (_operators(self).drive, _operators(self).reference_drive)
        )
        upper, other = np.unravel_index(drive.argmax(), drive.shape)
        return int(upper), int(reference[other].argmax() if self.is_pumped else other)

    def fastest_beat(self, time: float) -> float:
        """The widest splitting in rad/s of those levels that outlast ``time`` in the dark."""
        operators = _operators(self)
        energies, states = np.linalg.eigh(operators.static.full())
        jumps = (states.conj().T @ jump.full() @ states for jump in operators.collapse)
        rates = sum(((np.abs(jump) ** 2).sum(axis=0) for jump in jumps), np.zeros(len(states)))
        lasting = energies[rates * time < _LIFETIMES]
        return float(np.ptp(lasting)) if lasting.size else 0.0

    @property
    def _linewidth(self) -> float:
        """The full width of its broadest level, in rad/s."""
        losses = (np.sum(np.abs(jump.full()) ** 2, axis=0) for jump in _operators(self).collapse)
        return float(np.max(sum(losses, np.zeros(1))))

    def _for_sequences(self, sequences: Sequence[RamseySequence]) -> Atom:
        """The atom whose operators serve these sequences. Only an ion's depend on them."""
        return self

    @property
    def _exchange(self) -> Array | None:
        """Rates in 1/s between copies of the atom, which are the last factor of its operators."""
        return None

    def counted_and_left(self) -> tuple[Atom, Atom | None]:
        """Atoms whose signals are this one's before any normalisation, and what it divides by."""
        return _operators(self).counted_and_left()

    def require_countable(self) -> None:
        """A detector counts photons, or atoms in some of the levels."""
        operators = _operators(self)
        most = math.inf if self.counts_photons else 1.0
        require_population(operators.observable.full(), operators.detuning.full(), most)


def require_population(observable: Array, photons: Array, most: float) -> None:
    values, turning = np.linalg.eigvalsh(observable), observable @ photons - photons @ observable
    slack = 1e-9 * np.abs(values).max()
    if values[0] < -slack or values[-1] > most + slack or np.abs(turning).max() > slack:
        raise NotApplicableError(
            "a running clock counts atoms or photons, so its observable must be a population"
        )


@lru_cache(maxsize=8)
def _operators(atom: Atom) -> QutipAtom:
    return atom.operators()


@dataclass(frozen=True, eq=False)
class _Weakened(Atom):
    whole: Any
    share: Real

    _batched = ("share",)

    def operators(self) -> QutipAtom:
        operators: QutipAtom = self.whole.operators()
        jumps = tuple(math.sqrt(self.share) * jump for jump in operators.collapse if self.share)
        return operators._copy_with(collapse=jumps)


def as_atom(atom: object) -> Atom:
    """Anything that can give its operators serves as an atom."""
    if isinstance(atom, Atom):
        return atom
    if not callable(getattr(atom, "operators", None)):
        raise InputError(
            f"atom must be an atom, such as a TwoLevelAtom; got a {type(atom).__name__}"
        )
    return _Weakened(atom, 1.0)
