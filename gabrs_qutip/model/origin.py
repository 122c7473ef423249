"""What a clock's shot has beyond its sequence, so that a result without it comes with a warning."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

from gabrs_qutip.arrays import of_type
from gabrs_qutip.equality import same_values
from gabrs_qutip.errors import UnusedInputWarning
from gabrs_qutip.model.atoms.base import Atom, as_atom
from gabrs_qutip.model.atoms.two_level import TwoLevelAtom
from gabrs_qutip.model.sequence import RamseySequence


@dataclass(frozen=True, eq=False)
class Origin:
    atom: Atom
    has_own_state: bool
    has_own_detuning: bool
    has_ensemble: bool
    has_kept_atoms: bool


def atom_for(sequence: RamseySequence, atom: Atom | None, *, is_averaged: bool = False) -> Atom:
    """The atom to run the sequence on: by default two levels without relaxation."""
    chosen = TwoLevelAtom() if atom is None else as_atom(atom)
    origin: Origin | None = vars(of_type("sequence", sequence, RamseySequence)).get("_origin")
    if origin is None:
        return chosen
    lacks = {
        "the clock's atom (pass atom=clock.atom)": atom is None
        and not same_values(chosen, origin.atom),
        "the shot's own initial state": origin.has_own_state
        and (atom is None or atom is origin.atom),
        "the detuning that the protocol adds to δ": origin.has_own_detuning,
        "the clock's ensemble": origin.has_ensemble and not is_averaged,
        "the state in which the last shot left the atoms": origin.has_kept_atoms,
    }
    if missing := [what for what, is_missing in lacks.items() if is_missing]:
        warnings.warn(
            f"A clock's sequence is its light alone, so this leaves out {' and '.join(missing)}. "
            "ErrorSignals(clock) gives the clock's own signals.",
            UnusedInputWarning,
            stacklevel=3,
        )
    return chosen
