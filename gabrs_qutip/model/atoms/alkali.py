"""Every sublevel of an alkali D1 line, for a clock based on coherent population trapping."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from gabrs_qutip.arrays import Array, Real, checked, number
from gabrs_qutip.equality import ComparedByValue
from gabrs_qutip.errors import InputError
from gabrs_qutip.model.atoms.base import Atom
from gabrs_qutip.model.atoms.species import SPECIES, Momenta, Species, momenta, sublevels
from gabrs_qutip.model.batch import batch_shape, require_single

if TYPE_CHECKING:
    from qutip import Qobj

    from gabrs_qutip.model.atoms.qutip_atom import QutipAtom

POLARISATIONS = {
    "sigma+": ((1, 1j, 0), (1, 1j, 0)),
    "lin-par-lin": ((1, 0, 0), (1, 0, 0)),
    "lin-perp-lin": ((1, 0, 0), (0, 1, 0)),
}
# Beyond it the Zeeman splitting rivals the hyperfine one, and each field drives both levels.
STRONGEST_FIELD = 0.01
_SPHERICAL = np.array([[1, 1j, 0], [1, -1j, 0], [0, 0, math.sqrt(2)]]) / math.sqrt(2)


@dataclass(frozen=True, eq=False, kw_only=True)
class AlkaliAtom(ComparedByValue, Atom):
    """The 16 sublevels of ⁸⁷Rb or the 32 of ¹³³Cs, in a magnetic field along the beam.

    Field a drives the lower ground level with a pulse's ``rabi``, and field b the upper one. δ
    counts from the 0–0 line in ``magnetic_field``. The atoms start as an equal mixture, and the
    signal is the number of photons per atom in the second pulse.

    Attributes:
        species: ``"Rb87"``, ``"Cs133"`` or a `Species`.
        polarisation: ``"sigma+"``, ``"lin-par-lin"``, ``"lin-perp-lin"``, or the two fields'
            complex vectors (x, y, z), with z along the magnetic field. They are normalised.
        excited_level: The F′ that the light is tuned to; by default the upper one.
        magnetic_field: In tesla. It may be an array, as may the next three.
        field_offset: A further field in tesla, which moves the 0–0 line away from δ = 0.
        one_photon_detuning: Of the light from that F′ at zero field, in rad/s.
        rabi_ratio: Ωb/Ωa.
        ground_relaxation: The rate in 1/s at which the equal mixture replaces the ground state.
        optical_dephasing: More decay of the optical coherences, in 1/s.
        quenching: The rate in 1/s of decay without a photon. It scrambles the electron's spin.
        signal: Whether photons are counted as ``"scattered"`` or as ``"absorbed"``.

    Example:
        >>> atom = gq.AlkaliAtom(species="Rb87", magnetic_field=1e-4)
        >>> round(atom.zeeman_shift / math.tau, 1)  # Hz, at one gauss
        575.1
    """

    species: str | Species
    polarisation: Any = "sigma+"
    excited_level: int | None = None
    magnetic_field: Real = 0.0
    field_offset: Real = 0.0
    one_photon_detuning: Real = 0.0
    rabi_ratio: Real = 1.0
    ground_relaxation: float = 0.0
    optical_dephasing: float = 0.0
    quenching: float = 0.0
    signal: Literal["scattered", "absorbed"] = "scattered"

    _batched = ("magnetic_field", "field_offset", "one_photon_detuning", "rabi_ratio")
    counts_photons = is_pumped = True
    is_damped = False

    def __post_init__(self) -> None:
        if not isinstance(self.species, Species):
            _require_among("species", self.species, SPECIES)
        if isinstance(self.polarisation, str):
            _require_among("polarisation", self.polarisation, POLARISATIONS)
        else:
            self._store(polarisation=_vector_pair(self.polarisation))
        levels = self.constants.levels
        level = levels[1] if self.excited_level is None else self.excited_level
        if isinstance(level, bool) or np.ndim(level) or level not in levels:
            raise InputError(
                f"excited_level must be one of {levels[0]}, {levels[1]}; got {level!r}"
            )
        _require_among("signal", self.signal, ("scattered", "absorbed"))
        checked("rabi_ratio", self.rabi_ratio, least=0.0)
        rates = ("ground_relaxation", "optical_dephasing", "quenching")
        self._store(
            excited_level=int(level),
            **{name: number(name, getattr(self, name), least=0.0) for name in rates},
            **{name: checked(name, getattr(self, name)) for name in self._batched},
        )
        batch_shape(self)
        for name in ("magnetic_field", "field_offset"):
            if (strongest := np.max(np.abs(getattr(self, name)), initial=0)) > STRONGEST_FIELD:
                raise InputError(
                    f"{name} must be at most {STRONGEST_FIELD:g} T, or each field would drive both "
                    f"ground levels; got {strongest:g} T"
                )

    @property
    def constants(self) -> Species:
        """The numbers of its species."""
        return self.species if isinstance(self.species, Species) else SPECIES[self.species]

    @property
    def zeeman_shift(self) -> float:
        """How far ``magnetic_field`` raises the 0–0 line, in rad/s. It is not part of δ."""
        require_single("zeeman_shift", self.magnetic_field)
        lower, upper = self._clock_energies()
        return float(upper - lower)

    def rabi_at(self, intensity: Real) -> Real:
        """A pulse's ``rabi`` in rad/s, for the ``intensity`` in W/m² of both fields together."""
        own = checked("intensity", intensity, least=0.0) / (1 + self.rabi_ratio**2)
        return (own / (2 * self.constants.saturation_intensity)) ** 0.5 / self.constants.lifetime

    def light_shift_at(self, rabi: Real) -> Real:
        """A pulse's far-off ``light_shift`` in rad/s, for its ``rabi`` in rad/s.

        Field a also meets the upper ground level, from above each F′, and field b the lower one
        from below. In second order, the 0–0 line rises by

            Σ ¼·(Sa·Ωa²/(ω − Δ) + Sb·Ωb²/(ω + Δ)),

        summed over both F′. ω is the ground splitting, Δ the energy of F′ above ``excited_level``,
        and S the strength with which the field couples that level's m = 0 state to F′.

        Example:
            >>> atom = gq.AlkaliAtom(species="Cs133")
            >>> round(atom.light_shift_at(atom.rabi_at(8.0)) / math.tau, 2)  # Hz, at 0.8 mW/cm²
            91.42
        """
        species = self.constants
        spins = momenta(species.nuclear_spin)
        lower, upper = np.flatnonzero(spins.projections == 0)
        splitting = math.tau * species.ground_hyperfine_hz * species.levels[1]
        above = self._excited_offsets()
        dipole_a, dipole_b = (_dipole(spins, vector) for vector in self._vectors())
        by_field_a = np.sum(np.abs(dipole_a[:, upper]) ** 2 / (splitting - above))
        by_field_b = np.sum(np.abs(dipole_b[:, lower]) ** 2 / (splitting + above))
        per_square = (float(by_field_a) + self.rabi_ratio**2 * float(by_field_b)) / 4
        return per_square * checked("rabi", rabi, least=0.0) ** 2

    def with_added_one_photon_detuning(self, amount: Real) -> AlkaliAtom:
        return replace(self, one_photon_detuning=self.one_photon_detuning + amount)

    def with_rabi_ratio_times(self, factor: Real) -> tuple[AlkaliAtom, Real, Real]:
        atom = replace(self, rabi_ratio=self.rabi_ratio * factor)
        before, after = self.rabi_at(1.0), atom.rabi_at(1.0)
        return atom, after / before, atom.light_shift_at(after) / self.light_shift_at(before)

    @property
    def decoherence(self) -> float:
        return self.ground_relaxation

    @property
    def level_names(self) -> tuple[str, ...]:
        totals = self.constants.levels
        return tuple(
            f"{f}={n}, m={m}" for f in ("F", "F′") for n in totals for m in range(-n, n + 1)
        )

    @property
    def clock_levels(self) -> tuple[int, int]:
        lower, upper = np.flatnonzero(momenta(self.constants.nuclear_spin).projections == 0)
        return int(upper), int(lower)

    def in_added_field(self, field: Real) -> AlkaliAtom:
        return replace(self, field_offset=self.field_offset + field)

    def counted_and_left(self) -> tuple[Atom, None]:
        return self, None

    def require_countable(self) -> None:
        """Its signal is always a number of photons."""

    def _clock_energies(self) -> Array:
        energies = sublevels(self.constants, float(self.magnetic_field), excited=False)[1]
        return np.asarray(energies[momenta(self.constants.nuclear_spin).projections == 0])

    def _vectors(self) -> Array:
        """Return the polarisations of the two fields, with shape (2, 3)."""
        return np.array(POLARISATIONS.get(self.polarisation, self.polarisation))

    def _excited_offsets(self) -> Array:
        """Return each excited state's energy above ``excited_level`` at zero field, in rad/s."""
        species = self.constants
        splitting = math.tau * species.excited_hyperfine_hz * species.levels[1]
        is_upper = momenta(species.nuclear_spin).is_upper.astype(int)
        return np.asarray(splitting * (is_upper - (self.excited_level == species.levels[1])))

    def operators(self) -> QutipAtom:
        """The atom as QuTiP objects, on the eigenstates in the field.

        They are ordered as the lower F, the upper F and then the two F′, each with m rising.
        """
        from qutip import Qobj

        from gabrs_qutip.model.atoms.qutip_atom import QutipAtom

        require_single("operators()", self)
        species, field = self.constants, float(self.magnetic_field + self.field_offset)
        spins, decay = momenta(species.nuclear_spin), 1 / species.lifetime
        ground, ground_energies = sublevels(species, field, excited=False)
        excited, excited_energies = sublevels(species, field, excited=True)
        upper, size = spins.is_upper.astype(int), len(ground)
        excited_energies += self._excited_offsets()

        def diagonal(in_ground: Real, in_excited: Real) -> Qobj:
            parts = [np.broadcast_to(part, size) for part in (in_ground, in_excited)]
            return Qobj(np.diag(np.concatenate(parts)))

        def raising(operator: Array, level: int) -> Qobj:
            whole = np.zeros((2 * size, 2 * size), dtype=complex)
            whole[size:, :size] = excited.T @ operator @ ground * (upper == level)
            return Qobj(whole)

        emitted = [_dipole(spins, vector) for vector in _SPHERICAL]
        # With the identity, the dipole's three parts scramble the electron's spin altogether.
        channels = [(decay + 0.75 * self.quenching, part) for part in emitted]
        channels += [(0.25 * self.quenching, np.eye(size))] if self.quenching else []
        collapse = [
            raising(math.sqrt(rate) * part, level).dag()
            for rate, part in channels
            for level in (0, 1)
        ]
        if self.optical_dephasing:
            collapse.append(diagonal(0.0, math.sqrt(2 * self.optical_dephasing)))
        dipole_a, dipole_b = (_dipole(spins, vector) for vector in self._vectors())
        is_absorbed = self.signal == "absorbed"
        atom = QutipAtom(
            detuning=diagonal(upper, 0.0),
            static=diagonal(
                ground_energies - self._clock_energies()[upper],
                excited_energies - self.one_photon_detuning,
            ),
            drive=raising(self.rabi_ratio * dipole_b, 1).dag(),
            reference_drive=raising(dipole_a, 0),
            collapse=collapse,
            initial=diagonal(1 / size, 0.0),
            observable=diagonal(0.0, decay + self.quenching * is_absorbed),
            integrated=True,
            stored=diagonal(0.0, 1.0) if is_absorbed else None,
        )
        return atom._copy_with(collapse=(*atom.collapse, *_mixing(size, self.ground_relaxation)))


def _dipole(spins: Momenta, vector: Array) -> Array:
    """Return ε·d between the zero-field states of the two terms, for d = 2J/√3."""
    along = np.tensordot(vector / np.linalg.norm(vector), spins.electron, 1)
    return np.asarray(2 / math.sqrt(3) * along * (np.abs(along) > 1e-15))


@lru_cache(maxsize=4)
def _mixing(size: int, rate: float) -> list[Qobj]:
    """A jump from every ground state to every one. Atoms in other fields share them."""
    import qutip

    pairs = np.ndindex(size, size) if rate else ()
    return [
        math.sqrt(rate / size) * qutip.projection(2 * size, *pair, dtype="dense") for pair in pairs
    ]


def _require_among(what: str, given: object, names: Collection[str]) -> None:
    if not isinstance(given, str) or given not in names:
        raise InputError(f"{what} must be one of {', '.join(names)}; got {given!r}")


def _vector_pair(given: object) -> tuple[tuple[complex, ...], ...]:
    try:
        vectors = np.array(given, dtype=complex)
    except (TypeError, ValueError):
        vectors = np.empty(0)
    if vectors.shape != (2, 3) or not np.isfinite(vectors).all() or not vectors.any(axis=1).all():
        raise InputError(
            f"polarisation must be one of {', '.join(POLARISATIONS)}, or two vectors (x, y, z) "
            f"that are not zero; got {given!r}"
        )
    return tuple(map(tuple, vectors.tolist()))
