"""The five relaxation rates of the paper's Eq. (3)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gabrs_qutip.arrays import Real, checked, unwrapped
from gabrs_qutip.errors import InputError
from gabrs_qutip.keywords import given, lists_keywords
from gabrs_qutip.model.batch import Batchable, batch_shape
from gabrs_qutip.shown import Shown

# Rates that differ only by rounding, as after a change of unit, count as equal.
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False, kw_only=True)
class Relaxation(Batchable, Shown):
    """The paper's five rates, each an inverse lifetime in 1/s. They may be arrays.

    Args:
        excited_decay: γe, at which atoms leave e.
        ground_decay: γg, at which they leave g.
        excited_to_ground: γe→g, the part of γe that arrives in g. None means all of it.
        ground_to_excited: γg→e, the part of γg that arrives in e. None means all of it.
        dephasing: Γ̃, which damps the coherence and moves no atom.
    """

    excited_decay: Real = 0.0
    ground_decay: Real = 0.0
    excited_to_ground: Real | None = None
    ground_to_excited: Real | None = None
    dephasing: Real = 0.0

    _batched = (
        "excited_decay",
        "ground_decay",
        "excited_to_ground",
        "ground_to_excited",
        "dephasing",
    )

    def __post_init__(self) -> None:
        for name in self._batched:
            if getattr(self, name) is not None or "_to_" not in name:
                self._store(**{name: checked(name, getattr(self, name), least=0.0)})
        batch_shape(self)
        for part, whole in (
            ("excited_to_ground", "excited_decay"),
            ("ground_to_excited", "ground_decay"),
        ):
            if getattr(self, part) is not None:
                rate = _at_most(getattr(self, part), getattr(self, whole), part, whole)
                self._store(**{part: rate})

    @classmethod
    @lists_keywords
    def from_decoherence(
        cls,
        decoherence: Real,
        *,
        excited_decay: Real = 0.0,
        ground_decay: Real = 0.0,
        excited_to_ground: Real | None = None,
        ground_to_excited: Real | None = None,
    ) -> Relaxation:
        """Take the total Γ = (γe + γg)/2 + Γ̃ in place of the dephasing.

        Args:
            decoherence: Γ, in 1/s like all the others.
            excited_decay: γe.
            ground_decay: γg.
            excited_to_ground: γe→g; None means γe.
            ground_to_excited: γg→e; None means γg.

        Returns:
            The rates, with the dephasing that makes up the total.
        """
        rates = given(locals(), "decoherence")
        total = checked("decoherence", decoherence, least=0.0)
        natural = cls(**rates).decoherence
        natural = _at_most(natural, total, "(excited_decay + ground_decay)/2", "decoherence")
        return cls(**rates, dephasing=total - natural)

    @property
    def decoherence(self) -> Real:
        """Γ, the rate at which the coherence decays."""
        return (self.excited_decay + self.ground_decay) / 2 + self.dephasing

    @property
    def rates(self) -> tuple[Real, Real, Real, Real, Real]:
        """The paper's (γe, γe→g, γg, γg→e, Γ)."""
        down = self.excited_decay if self.excited_to_ground is None else self.excited_to_ground
        up = self.ground_decay if self.ground_to_excited is None else self.ground_to_excited
        return self.excited_decay, down, self.ground_decay, up, self.decoherence

    @property
    def is_closed(self) -> bool:
        """Whether no population leaves the two levels."""
        excited, down, ground, up, _ = self.rates
        return bool(np.all(down == excited) and np.all(up == ground))


def _at_most(part: Real, whole: Real, part_name: str, whole_name: str) -> Real:
    parts, wholes = np.broadcast_arrays(part, whole)
    above = parts > wholes * (1 + _ROUNDING)
    if above.any():
        raise InputError(
            f"{part_name} must not exceed {whole_name}, or the rates have no Lindblad form; "
            f"got {parts[above][0]:g} /s against {wholes[above][0]:g} /s"
        )
    return unwrapped(np.where(parts > wholes * (1 - _ROUNDING), wholes, parts))
