"""A trapped ion: the paper's two levels, and up to three modes of thermal motion that heat."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import lru_cache, reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from gabrs_qutip.arrays import Array, Real, checked, count, of_type
from gabrs_qutip.errors import InputError, NotApplicableError
from gabrs_qutip.model.atoms.base import Atom
from gabrs_qutip.model.atoms.two_level import TwoLevelAtom
from gabrs_qutip.model.batch import Batchable, batch_shape, require_single
from gabrs_qutip.model.motion import (
    TOLERANCE,
    Nodes,
    carrier_factors,
    levels_for,
    nodes_for,
    thermal_populations,
)
from gabrs_qutip.model.sequence import RamseySequence
from gabrs_qutip.shown import Shown

if TYPE_CHECKING:
    from gabrs_qutip.model.atoms.qutip_atom import QutipAtom

MOST_MODES = 3


@dataclass(frozen=True, eq=False)
class Mode(Batchable, Shown):
    """One mode of an ion's motion. Numbers may be arrays that broadcast.

    Args:
        lamb_dicke: η, the probe's wave number along the mode times the size of its ground state.
        mean_quanta: The mean of the thermal state in which each shot starts.
        heating_rate: The quanta that it gains in a second, in the pulses too.
    """

    lamb_dicke: Real
    mean_quanta: Real = 0.0
    heating_rate: Real = 0.0

    _batched = ("lamb_dicke", "mean_quanta", "heating_rate")

    def __post_init__(self) -> None:
        for name in self._batched:
            self._store(**{name: checked(name, getattr(self, name), least=0.0)})
        batch_shape(self)


@dataclass(frozen=True, eq=False)
class IonAtom(TwoLevelAtom):
    """The paper's atom in a trap. The probe drives only the carrier of each of its ``modes``.

    In level n of a mode the Rabi frequency is Ω₀·exp(−η²/2)·Lₙ(η²), and the light shift is that of
    every level. Heating is the pair of collapse operators a and a†. This holds in the
    resolved-sideband limit alone: the sidebands, and so the trap's frequencies, are not modelled.

    Args:
        relaxation: As for `TwoLevelAtom`, like the next three.
        initial: Of the two levels.
        observable: Of the two levels, whatever the motion.
        normalise: Divide the signal by the population that is left in e and g.
        modes: One `Mode`, or up to three.
        levels: Cut each mode off after so many levels. By default all that matter are counted.
            `operators` holds 48 levels in all, so it needs this unless the ion is very cold.

    Example:
        >>> ion = gq.IonAtom(modes=gq.Mode(lamb_dicke=0.08, mean_quanta=10, heating_rate=100))
        >>> flop = gq.RamseySequence(gq.Pulse.shaped(0.03, area=math.pi), 0.0, gq.Pulse([]))
        >>> round(gq.signal(flop, atom=ion), 3)
        0.976
    """

    modes: Any = field(kw_only=True)
    levels: int | None = field(default=None, kw_only=True)

    _batched = ("relaxation", "modes")  # type: ignore[assignment]
    has_motion = True

    def __post_init__(self) -> None:
        super().__post_init__()
        modes = tuple(self.modes) if isinstance(self.modes, list | tuple) else (self.modes,)
        if not 1 <= len(modes) <= MOST_MODES:
            raise InputError(f"modes must hold from 1 to {MOST_MODES} modes; got {len(modes)}")
        self._store(modes=tuple(of_type("each of the modes", mode, Mode) for mode in modes))
        if self.levels is not None:
            count("levels", self.levels, least=2)
        batch_shape(self)

    def __repr__(self) -> str:
        parts = [repr(self.at_rest).removeprefix("TwoLevelAtom(").removesuffix(")")]
        parts.append(f"modes={list(self.modes)}")
        if self.levels is not None:
            parts.append(f"levels={self.levels}")
        return f"IonAtom({', '.join(filter(None, parts))})"

    @property
    def at_rest(self) -> TwoLevelAtom:
        """The two levels without their motion."""
        atom = object.__new__(TwoLevelAtom)
        atom._store(**{own.name: getattr(self, own.name) for own in fields(TwoLevelAtom)})
        return atom

    @property
    def heating_rates(self) -> tuple[Real, ...]:
        """That of each mode, in quanta per second."""
        return tuple(mode.heating_rate for mode in self.modes)

    def with_added_heating(self, amount: Real) -> IonAtom:
        modes = (replace(mode, heating_rate=mode.heating_rate + amount) for mode in self.modes)
        return self._copy_with(modes=tuple(modes))

    def _nodes(self, sequences: Sequence[RamseySequence], tolerance: float = TOLERANCE) -> Nodes:
        """Return nodes for all of a batch. Of the modes' numbers, only the rates may differ."""
        duration = reduce(np.maximum, (sequence.duration for sequence in sequences))
        modes = [
            (
                float(np.max(mode.lamb_dicke)),
                float(np.max(mode.mean_quanta)),
                float(np.max(mode.heating_rate * duration)),
            )
            for mode in self.modes
        ]
        pulses = {(sequence.first, sequence.second) for sequence in sequences}
        areas = (sum(s._turn_bound for s in (one + other).segments) for one, other in pulses)
        return nodes_for(modes, max(float(np.max(area)) for area in areas), self.levels, tolerance)

    def _for_sequences(self, sequences: Sequence[RamseySequence]) -> Atom:
        return self if self.levels is not None else _on_nodes(self, self._nodes(sequences))

    @property
    def level_names(self) -> tuple[str, ...]:
        numbers = [", ".join(map(str, levels)) for levels in np.ndindex(*self._ladders())]
        return tuple(f"{name}, n={n}" for name in self.at_rest.level_names for n in numbers)

    @property
    def clock_levels(self) -> tuple[int, int]:
        return 0, math.prod(self._ladders())

    def _ladders(self) -> list[int]:
        """Return the number of levels of each mode in `operators`."""
        from gabrs_qutip.model.atoms.qutip_atom import MOST_LEVELS

        require_single("operators()", self)
        if self.levels is None and any(self.heating_rates):
            raise NotApplicableError("the operators of an ion that heats need levels; got none")
        sizes = [self.levels or levels_for(mode.mean_quanta) for mode in self.modes]
        if (total := len(self.at_rest.level_names) * math.prod(sizes)) > MOST_LEVELS:
            raise NotApplicableError(
                f"an atom's operators hold {MOST_LEVELS} levels, and this ion has {total}. Give "
                "it fewer levels, or none and ask for its signals, which count them all"
            )
        return sizes

    def operators(self) -> QutipAtom:
        """The ion as QuTiP objects, on the product of the two levels and each mode's ladder."""
        import qutip

        from gabrs_qutip.model.atoms.qutip_atom import QutipAtom

        sizes = self._ladders()
        ladders = list(zip(self.modes, sizes, strict=True))
        carrier = qutip.tensor(
            [qutip.qdiags(carrier_factors(mode.lamb_dicke, size), 0) for mode, size in ladders]
        )
        thermal = qutip.tensor(
            [qutip.qdiags(thermal_populations(mode.mean_quanta, n), 0) for mode, n in ladders]
        )
        internal = self.at_rest.operators()
        parts = _with_motion(internal, carrier, thermal, qutip.qeye(sizes))
        for place, (mode, size) in enumerate(ladders):
            if mode.heating_rate:
                lowering = qutip.expand_operator(qutip.destroy(size), sizes, place)
                jump = math.sqrt(mode.heating_rate) * (qutip.qeye(internal.levels) & lowering)
                parts["collapse"] += (jump, jump.dag())
        return QutipAtom(**parts)


def _with_motion(internal: QutipAtom, carrier: Any, start: Any, trace: Any) -> dict[str, Any]:
    """Return the fields of a `QutipAtom` on the product of the ``internal`` levels and a motion."""
    import qutip

    unchanged = qutip.qeye_like(carrier)
    parts = {
        name: getattr(internal, name) & unchanged
        for name in ("detuning", "shift", "static", "reference_drive")
    }
    divisor = internal.normalise_by
    return parts | {
        "drive": internal.drive & carrier,
        "collapse": tuple(jump & unchanged for jump in internal.collapse),
        "initial": internal.initial & start,
        "observable": internal.observable & trace,
        "normalise_by": None if divisor is None else divisor & trace,
    }


@dataclass(frozen=True, eq=False)
class _OnNodes(Atom):
    """An ion for the engines that work on QuTiP's Liouvillian, with nodes in place of levels.

    Heating moves the state between nodes at rates of either sign, which no collapse operators do.
    """

    ion: IonAtom
    nodes: Nodes

    def operators(self) -> QutipAtom:
        import qutip

        diagonals = (self.nodes.carrier, self.nodes.start, self.nodes.trace)
        internal = self.ion.at_rest.operators()
        parts = _with_motion(internal, *(qutip.Qobj(np.diag(values)) for values in diagonals))
        return internal._copy_with(**parts)

    @property
    def _exchange(self) -> Array:
        return np.tensordot(np.array(self.ion.heating_rates), self.nodes.heating, 1)


# An engine knows an atom by its identity, and builds a Liouvillian for each new one.
_on_nodes = lru_cache(maxsize=8)(_OnNodes)
