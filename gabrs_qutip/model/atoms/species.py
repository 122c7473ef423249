"""The constants of alkali D1 lines, and the sublevels of their two terms in a magnetic field."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gabrs_qutip.arrays import Array, number
from gabrs_qutip.errors import InputError
from gabrs_qutip.shown import Shown

BOHR_MAGNETON = math.tau * 13.9962449361e9  # In rad/s per tesla.
# No coherence of the ground state turns faster with the field than a free electron.
FASTEST_ZEEMAN = 2.01 * BOHR_MAGNETON
_PLANCK_TIMES_LIGHT_SPEED = 6.62607015e-34 * 299_792_458


@dataclass(frozen=True)
class Species(Shown):
    """The D1 line of an alkali isotope, as tables of atomic data give it.

    Attributes:
        nuclear_spin: I, from 1/2 to 9/2 in whole steps, so that a 0–0 line exists.
        ground_hyperfine_hz: The constant A of S₁/₂, in Hz.
        excited_hyperfine_hz: The constant A of P₁/₂, in Hz.
        ground_g: The Landé factor gJ of S₁/₂.
        excited_g: The Landé factor gJ of P₁/₂.
        nuclear_g: gI, in Bohr magnetons, for the energy μB·B·(gJ·Jz + gI·Iz).
        lifetime: Of P₁/₂, in seconds.
        wavelength: In vacuum, in metres. It only converts intensities.
        source: Where the numbers come from.
    """

    nuclear_spin: float
    ground_hyperfine_hz: float
    excited_hyperfine_hz: float
    ground_g: float
    excited_g: float
    nuclear_g: float
    lifetime: float
    wavelength: float
    source: str = ""

    _brief = ("nuclear_spin", "ground_hyperfine_hz")

    def __post_init__(self) -> None:
        for name in vars(self).keys() - {"source"}:
            number(name, getattr(self, name), positive=name != "nuclear_g")
        if self.nuclear_spin not in (0.5, 1.5, 2.5, 3.5, 4.5):
            raise InputError(
                f"nuclear_spin must be one of 0.5, 1.5, 2.5, 3.5, 4.5; got {self.nuclear_spin:g}"
            )

    @property
    def levels(self) -> tuple[int, int]:
        """The lower and the upper F of either term."""
        return round(self.nuclear_spin - 0.5), round(self.nuclear_spin + 0.5)

    @property
    def saturation_intensity(self) -> float:
        """In W/m²: the one at which Ω² = Γ²/2."""
        return math.pi * _PLANCK_TIMES_LIGHT_SPEED / (3 * self.wavelength**3 * self.lifetime)


_PYLCP = "pylcp/atom.py, github.com/JQIamo/pylcp. Its versions differ in A of P₁/₂."
# fmt: off
SPECIES = {
    "Rb87": Species(1.5, 3417.341305452e6, 407.24e6, 2.00233113, 0.666, -0.0009951414,
                    27.679e-9, 794.978851156e-9, _PYLCP),
    "Cs133": Species(3.5, 2298.1579425e6, 291.9201e6, 2.00254032, 0.6659, -0.00039885395,
                     34.791e-9, 894.59295986e-9, _PYLCP),
}
# fmt: on


@dataclass(frozen=True)
class Momenta:
    """J and Iz of a term with J = ½, on the states |F, m⟩: the lower F first, and m rising."""

    electron: Array
    nucleus: Array
    is_upper: Array
    projections: Array


@lru_cache
def momenta(nuclear_spin: float) -> Momenta:
    import qutip

    totals = (round(nuclear_spin - 0.5), round(nuclear_spin + 0.5))
    coupled = [(total, m) for total in totals for m in range(-total, total + 1)]
    nuclear = nuclear_spin - np.arange(2 * totals[1])
    basis = np.array(
        [
            [qutip.clebsch(0.5, nuclear_spin, total, up, other, m) for total, m in coupled]
            for up in (0.5, -0.5)
            for other in nuclear.tolist()
        ]
    )
    operators = [qutip.tensor(part, qutip.qeye(len(nuclear))) for part in qutip.jmat(0.5)]
    operators.append(qutip.tensor(qutip.qeye(2), qutip.jmat(nuclear_spin, "z")))
    # An element that a selection rule forbids must be exactly zero, for the engines to see it.
    matrices = np.array([basis.T @ operator.full() @ basis for operator in operators])
    matrices[np.abs(matrices) < 1e-12] = 0
    total, projections = np.transpose(coupled)
    return Momenta(matrices[:3], matrices[3].real, total == totals[1], projections)


def sublevels(species: Species, field: float, *, excited: bool) -> tuple[Array, Array]:
    """The exact eigenstates of A·I·J + μB·B·(gJ·Jz + gI·Iz), as columns, and their energies.

    Each energy counts from that of its F at zero field. A general eigensolver would round it to
    a microhertz, so each pair of states with the same m is solved by its own rotation.
    """
    spins = momenta(species.nuclear_spin)
    hyperfine = species.excited_hyperfine_hz if excited else species.ground_hyperfine_hz
    electron_g = species.excited_g if excited else species.ground_g
    zeeman = electron_g * spins.electron[2].real + species.nuclear_g * spins.nucleus
    zeeman *= BOHR_MAGNETON * field
    lower = np.flatnonzero(~spins.is_upper)
    upper = lower + len(lower) + 1
    energies, coupling = np.diag(zeeman).copy(), zeeman[lower, upper]
    gaps = math.tau * hyperfine * species.levels[1] + energies[upper] - energies[lower]
    angles = np.arctan2(2 * coupling, gaps) / 2
    energies[lower] -= coupling * np.tan(angles)
    energies[upper] += coupling * np.tan(angles)
    states = np.eye(len(energies))
    states[lower, lower] = states[upper, upper] = np.cos(angles)
    states[lower, upper], states[upper, lower] = np.sin(angles), -np.sin(angles)
    return states, energies
