"""The paper's two-level atom."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gabrs_qutip.arrays import Real, of_type
from gabrs_qutip.errors import InputError
from gabrs_qutip.model.atoms.base import Atom, require_population
from gabrs_qutip.model.atoms.relaxation import Relaxation
from gabrs_qutip.model.atoms.states import density_matrix, hermitian
from gabrs_qutip.model.batch import require_single
from gabrs_qutip.shown import Drawn, telling_fields

if TYPE_CHECKING:
    from gabrs_qutip.model.atoms.qutip_atom import QutipAtom

_NAMED = {"excited": [1, 0], "ground": [0, 1]}


@dataclass(frozen=True, eq=False)
class TwoLevelAtom(Atom, Drawn):
    """The paper's atom: the levels e and g, in that order, with five rates.

    Args:
        relaxation: The rates; by default none.
        initial: ``"ground"``, ``"excited"``, a ket or a 2×2 density matrix.
        observable: What the signal is the expectation of, in the same forms.
        normalise: Divide the signal by the population that is left in e and g.

    Example:
        >>> gq.TwoLevelAtom(gq.Relaxation(dephasing=0.5))
        TwoLevelAtom(Relaxation(dephasing=0.5))
    """

    relaxation: Relaxation = field(default_factory=Relaxation)
    initial: Any = field(default="ground", kw_only=True)
    observable: Any = field(default="excited", kw_only=True)
    normalise: bool = field(default=False, kw_only=True)

    _batched = ("relaxation",)
    fastest_engine = "superoperator"
    counts_photons = is_pumped = False

    def __post_init__(self) -> None:
        of_type("relaxation", self.relaxation, Relaxation)
        of_type("normalise", self.normalise, bool)
        for name, check in (("initial", density_matrix), ("observable", hermitian)):
            value = getattr(self, name)
            if isinstance(value, str) and value not in _NAMED:
                raise InputError(f"{name} must be 'ground', 'excited' or a matrix; got {value!r}")
            self._store(
                **{name: check(name, _NAMED[value] if isinstance(value, str) else value, 2)}
            )

    def __repr__(self) -> str:
        parts = [repr(self.relaxation)] * bool(telling_fields(self.relaxation))
        for name, usual in (("initial", "ground"), ("observable", "excited")):
            state = getattr(self, name)
            known = next((n for n, ket in _NAMED.items() if (state == np.diag(ket)).all()), None)
            parts += [f"{name}={known!r}" if known else f"{name}=<matrix>"] * (known != usual)
        return f"TwoLevelAtom({', '.join(parts + ['normalise=True'] * self.normalise)})"

    # These answers need no QuTiP, and hold for arrays of rates.
    @property
    def decoherence(self) -> Real:
        return self.relaxation.decoherence

    @property
    def is_damped(self) -> bool:
        return bool(np.any(self.decoherence))

    def with_damping(self, share: Real) -> TwoLevelAtom:
        given = {key: rate for key, rate in vars(self.relaxation).items() if rate is not None}
        return self._copy_with(relaxation=Relaxation(**{k: share * v for k, v in given.items()}))

    def with_added_rates(self, names: Iterable[str], amount: Real, *, normalise: bool) -> Atom:
        _, down, _, up, _ = self.relaxation.rates
        rates = vars(self.relaxation) | {"excited_to_ground": down, "ground_to_excited": up}
        relaxation = Relaxation(**rates | {name: rates[name] + amount for name in names})
        return replace(self, relaxation=relaxation, normalise=self.normalise or normalise)

    @property
    def level_names(self) -> tuple[str, ...]:
        return ("e", "g", "x")[: 2 if self.relaxation.is_closed else 3]

    def fastest_beat(self, time: float) -> float:
        return 0.0

    def started_in(self, state: Any) -> TwoLevelAtom:
        return replace(self, initial=state)

    def counted_and_left(self) -> tuple[Atom, Atom | None]:
        if not self.normalise:
            return self, None
        counted = self._copy_with(normalise=False)
        return counted, counted._copy_with(observable=np.eye(2))

    def require_countable(self) -> None:
        require_population(self.observable, np.diag([1, 0]), 1.0)

    def operators(self) -> QutipAtom:
        """The atom as QuTiP objects. An open system gains a third, dark level x."""
        # Imported here so that the superoperator engine runs without QuTiP.
        import qutip

        from gabrs_qutip.model.atoms.qutip_atom import QutipAtom

        require_single("operators()", self)
        levels = 2 if self.relaxation.is_closed else 3

        def embedded(block: Any) -> qutip.Qobj:
            return qutip.Qobj(np.pad(np.asarray(block, dtype=complex), (0, levels - 2)))

        e, g, *dark = (qutip.basis(levels, level, dtype="dense") for level in range(levels))
        excited, down, ground, up, _ = self.relaxation.rates
        channels = [
            (down, g * e.dag()),
            (up, e * g.dag()),
            (self.relaxation.dephasing / 2, e.proj() - g.proj()),
        ]
        for x in dark:
            channels += [(excited - down, x * e.dag()), (ground - up, x * g.dag())]
        return QutipAtom(
            detuning=e.proj(),
            drive=e * g.dag(),
            collapse=[math.sqrt(rate) * jump for rate, jump in channels if rate > 0],
            initial=embedded(self.initial),
            observable=embedded(self.observable),
            normalise_by=embedded(np.eye(2)) if self.normalise else None,
        )
