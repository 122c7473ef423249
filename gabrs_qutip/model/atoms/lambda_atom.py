"""The three-level Λ atom of a clock based on coherent population trapping (CPT)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

from gabrs_qutip.arrays import Real, checked, number
from gabrs_qutip.errors import InputError
from gabrs_qutip.model.atoms.base import Atom
from gabrs_qutip.model.batch import require_single

if TYPE_CHECKING:
    from gabrs_qutip.model.atoms.qutip_atom import QutipAtom


@dataclass(frozen=True, kw_only=True)
class LambdaAtom(Atom):
    """The simplest CPT atom: ground levels a and b, an excited level e, and perhaps a trap.

    It starts as an equal mixture of a and b. A pulse's ``rabi`` is Ωa. The signal is the number of
    photons per atom in the second pulse.

    Args:
        excited_decay: The decay rate of e, in 1/s.
        one_photon_detuning: D, in rad/s. It may be an array, as may the next.
        rabi_ratio: Ωb/Ωa.
        branching: Of the decays into a and b, the share that goes to a.
        optical_dephasing: More decay of the coherences with e, in 1/s.
        ground_decoherence: The decay rate of the coherence between a and b, in 1/s.
        trap_branching: The share of the decays that goes to the trap, which sees no light.
        trap_return: The rate at which the trap empties into a and b, in 1/s.
        signal: Whether photons are counted as ``"scattered"`` or as ``"absorbed"``.
    """

    excited_decay: float
    one_photon_detuning: Real = 0.0
    rabi_ratio: Real = 1.0
    branching: float = 0.5
    optical_dephasing: float = 0.0
    ground_decoherence: float = 0.0
    trap_branching: float = 0.0
    trap_return: float = 0.0
    signal: Literal["scattered", "absorbed"] = "scattered"

    _batched = ("one_photon_detuning", "rabi_ratio")
    counts_photons = is_pumped = True
    is_damped = False

    def __post_init__(self) -> None:
        if self.signal not in ("scattered", "absorbed"):
            raise InputError(f"signal must be scattered or absorbed; got {self.signal!r}")
        for name in vars(self).keys() - {"signal"}:
            least = -math.inf if name == "one_photon_detuning" else 0.0
            read = checked if name in self._batched else number
            value = read(name, getattr(self, name), least=least, positive=name == "excited_decay")
            if name.endswith("branching") and value > 1:
                raise InputError(f"{name} must be at most 1; got {value:g}")
            object.__setattr__(self, name, value)

    @property
    def decoherence(self) -> float:
        return self.ground_decoherence

    def with_added_one_photon_detuning(self, amount: Real) -> LambdaAtom:
        return replace(self, one_photon_detuning=self.one_photon_detuning + amount)

    def with_rabi_ratio_times(self, factor: Real) -> tuple[LambdaAtom, Real, Real]:
        atom = replace(self, rabi_ratio=self.rabi_ratio * factor)
        return atom, ((1 + self.rabi_ratio**2) / (1 + atom.rabi_ratio**2)) ** 0.5, 1.0

    def counted_and_left(self) -> tuple[Atom, None]:
        return self, None

    @property
    def level_names(self) -> tuple[str, ...]:
        return ("a", "b", "e", "trap")[: 4 if self.trap_branching else 3]

    def operators(self) -> QutipAtom:
        """The atom as QuTiP objects, with levels in the order a, b, e, trap."""
        import qutip

        from gabrs_qutip.model.atoms.qutip_atom import QutipAtom

        require_single("operators()", self)
        levels = 4 if self.trap_branching else 3
        a, b, e, *traps = (qutip.basis(levels, level, dtype="dense") for level in range(levels))
        returning = self.excited_decay * (1 - self.trap_branching)
        channels = [
            (returning * self.branching, a * e.dag()),
            (returning * (1 - self.branching), b * e.dag()),
            (2 * self.optical_dephasing, e.proj()),
            (self.ground_decoherence / 2, a.proj() - b.proj()),
        ]
        for trap in traps:
            channels.append((self.excited_decay * self.trap_branching, trap * e.dag()))
            channels += [(self.trap_return / 2, ground * trap.dag()) for ground in (a, b)]
        return QutipAtom(
            detuning=b.proj(),
            static=-self.one_photon_detuning * e.proj(),
            drive=self.rabi_ratio * b * e.dag(),
            reference_drive=e * a.dag(),
            collapse=[math.sqrt(rate) * jump for rate, jump in channels if rate > 0],
            initial=(a.proj() + b.proj()) / 2,
            observable=self.excited_decay * e.proj(),
            integrated=True,
            # Each absorbed photon is either scattered or still held in e.
            stored=e.proj() if self.signal == "absorbed" else None,
        )
