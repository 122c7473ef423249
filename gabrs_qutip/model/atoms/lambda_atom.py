"""The three-level Λ atom of a clock based on coherent population trapping (CPT)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from gabrs_qutip.arrays import number
from gabrs_qutip.errors import InputError
from gabrs_qutip.model.atoms.base import Atom

if TYPE_CHECKING:
    from gabrs_qutip.model.atoms.qutip_atom import QutipAtom


@dataclass(frozen=True, kw_only=True)
class LambdaAtom(Atom):
    """Ground levels a and b, at first an equal mixture; an excited level e; perhaps a trap.

    A pulse's ``rabi`` is Ωa, and Ωb is ``rabi_ratio`` times that. Of the decays of e, the share
    ``trap_branching`` goes to the trap, and ``branching`` of the rest goes to a. The trap empties
    into a and b at ``trap_return``. The optical coherences decay by ``optical_dephasing`` more, and
    the ground coherence by ``ground_decoherence``. The signal is the number of photons per atom
    that are scattered or absorbed during the second pulse.
    """

    excited_decay: float
    one_photon_detuning: float = 0.0
    rabi_ratio: float = 1.0
    branching: float = 0.5
    optical_dephasing: float = 0.0
    ground_decoherence: float = 0.0
    trap_branching: float = 0.0
    trap_return: float = 0.0
    signal: Literal["scattered", "absorbed"] = "scattered"

    def __post_init__(self) -> None:
        if self.signal not in ("scattered", "absorbed"):
            raise InputError(f"signal must be scattered or absorbed; got {self.signal!r}")
        for name in vars(self).keys() - {"signal"}:
            least = -math.inf if name == "one_photon_detuning" else 0.0
            value = number(name, getattr(self, name), least=least, positive=name == "excited_decay")
            if name.endswith("branching") and value > 1:
                raise InputError(f"{name} must be at most 1; got {value:g}")
            object.__setattr__(self, name, value)

    @property
    def decoherence(self) -> float:
        return self.ground_decoherence

    def operators(self) -> QutipAtom:
        """The atom as QuTiP objects, with levels in the order a, b, e, trap."""
        import qutip

        from gabrs_qutip.model.atoms.qutip_atom import QutipAtom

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
