"""Sequences in, signals out, behind one small interface."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Literal, Protocol, runtime_checkable

import numpy as np

from gabrs_qutip.arrays import Array, Real, checked, unwrapped
from gabrs_qutip.errors import InputError
from gabrs_qutip.model.atoms.base import Atom
from gabrs_qutip.model.batch import batch_shape
from gabrs_qutip.model.origin import atom_for
from gabrs_qutip.model.sequence import RamseySequence
from gabrs_qutip.model.warming import by_warming, is_warm


@runtime_checkable
class Engine(Protocol):
    """What an engine of your own must offer. It serves wherever an engine's name does."""

    def signals(self, atom: Atom, sequences: Sequence[RamseySequence], detuning: Real) -> Array:
        """The signal of each of the ``sequences`` on the ``atom``, at the ``detuning`` in rad/s.

        The result has the shape (sequences, …). Sequences that hold the same `Pulse` object can
        share the work of propagating it.
        """
        ...


@dataclass(frozen=True)
class BuiltIn:
    """An engine that is imported on first use, since each takes a second to load, and its traits.

    ``cycles`` says how it runs a clock in compiled code, if it can. ``signals_at_once`` is about
    a second's work, and each piece of a shaped pulse costs ``piece_cost`` signals more. Unless it
    ``takes_warming``, a warm segment must reach it as a shaped one.
    """

    module: str
    options: tuple[tuple[str, bool], ...] = ()
    is_reference: bool = False
    guides_reference: bool = False
    is_threaded: bool = True
    cycles: Literal["bloch", "tabulated"] | None = None
    signals_at_once: int = 512
    piece_cost: float = 1 / 16
    takes_warming: bool = False

    def signals(self, atom: Atom, sequences: Sequence[RamseySequence], detuning: Real) -> Array:
        module = import_module(f"{__name__}.{self.module}")
        return np.asarray(module.signals(atom, sequences, detuning, **dict(self.options)))


ENGINES = {
    "mesolve": BuiltIn("mesolve", is_reference=True, is_threaded=False),
    "superoperator": BuiltIn(
        "superoperator", cycles="bloch", signals_at_once=2**19, piece_cost=1, takes_warming=True
    ),
    "exponential": BuiltIn(
        "exponential",
        guides_reference=True,
        is_threaded=False,
        cycles="tabulated",
        signals_at_once=2**13,
    ),
}
_FOR_SEARCHES = ENGINES | {
    "superoperator": BuiltIn("superoperator", (("reduced", True),), takes_warming=True)
}
_ROUGH = ENGINES | {
    "superoperator": BuiltIn(
        "superoperator", (("reduced", True), ("rough", True)), takes_warming=True
    )
}


def get_engine(engine: str | Engine) -> Engine:
    if isinstance(engine, str) and engine in ENGINES:
        return ENGINES[engine]
    if isinstance(engine, Engine):
        return engine
    raise InputError(f"engine must be one of {', '.join(ENGINES)}; got {engine!r}")


def traits(engine: str | Engine) -> BuiltIn:
    """A user's own engine has the default ones."""
    chosen = get_engine(engine)
    return chosen if isinstance(chosen, BuiltIn) else BuiltIn("")


def signals_on(
    engine: str | Engine, atom: Atom, sequences: Sequence[RamseySequence], detuning: Real
) -> Array:
    """Return the ``engine``'s signals, also for sequences that a warm modulator has changed."""
    chosen = get_engine(engine)
    if traits(chosen).takes_warming or not is_warm(sequences):
        return chosen.signals(atom, sequences, detuning)
    problem = (atom, tuple(sequences), detuning)
    shape = batch_shape(problem)
    signals = np.empty((len(sequences), math.prod(shape)))
    for points, plain in by_warming(problem, shape):
        signals[:, points] = chosen.signals(*plain).reshape(len(sequences), -1)
    return signals.reshape(len(sequences), *shape)


def search_engine(atom: Atom) -> Engine:
    """The fastest engine, with long traces reduced: for searches, maps and sensitivities."""
    return _FOR_SEARCHES[atom.fastest_engine]


def rough_engine(atom: Atom) -> Engine:
    """The same with warming and motion to a few digits: to find where to look, and no more."""
    return _ROUGH[atom.fastest_engine]


def signal(
    sequence: RamseySequence,
    detuning: Real = 0.0,
    *,
    atom: Atom | None = None,
    engine: str | Engine = "mesolve",
) -> Real:
    """The signal after one sequence.

    Args:
        sequence: Its numbers may be arrays.
        detuning: δ in rad/s, or an array of them.
        atom: By default two levels without relaxation, whose excited population is the signal.
        engine: ``"mesolve"``, ``"superoperator"`` for two levels, ``"exponential"`` or an `Engine`.

    Returns:
        A number, or an array of the shape that all arrays broadcast to.

    Example:
        >>> pulse = gq.Pulse.shaped(0.01, area=math.pi / 2)
        >>> round(gq.signal(gq.RamseySequence(pulse, 0.1, pulse, jump=math.pi / 2)), 9)
        0.5
    """
    chosen = atom_for(sequence, atom)
    return unwrapped(
        get_engine(engine).signals(chosen, [sequence], checked("detuning", detuning))[0]
    )
