"""Any atom, given by its QuTiP operators."""

from __future__ import annotations

import cmath
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import qutip
from qutip import Qobj, QobjEvo

from gabrs_qutip.arrays import number
from gabrs_qutip.errors import DriveConventionWarning, InputError, NotApplicableError
from gabrs_qutip.model.atoms.base import Atom
from gabrs_qutip.model.atoms.states import density_matrix, hermitian, matrix
from gabrs_qutip.model.batch import require_single
from gabrs_qutip.model.pulses import Pulse, as_pulse

# The engines hold the Liouvillian densely, which takes the fourth power of this.
MOST_LEVELS = 48


@dataclass(frozen=True, eq=False, kw_only=True)
class QutipAtom(Atom):
    """Any atom of up to 48 levels, given by QuTiP operators. Its Hamiltonian, in rad/s, is

    ``static − (δ + Δstep)·detuning + Δsh(t)·shift − ½Ω₀f(t)·(e^{−iφ}·drive + reference_drive +
    h.c.)``

    Args:
        detuning: The number of laser photons in each level: the projector on e for two levels.
        drive: The raising part of the coupling alone.
        initial: A ket or a density matrix.
        observable: The signal is its expectation after the second pulse. Scale it so that the
            signal is of order 1.
        collapse: The collapse operators, with the roots of their rates in 1/s.
        shift: What the light shift multiplies; by default ``detuning``.
        static: The part that is always there; by default none.
        reference_drive: A second field that takes no phase, as in CPT; by default none.
        integrated: Take the observable's integral over the second pulse, in seconds.
        stored: Add the change of this operator's expectation over the second pulse.
        normalise_by: Divide by this operator's final expectation.
    """

    detuning: Qobj
    drive: Qobj
    initial: Qobj
    observable: Qobj
    collapse: Sequence[Qobj] = ()
    shift: Qobj = None
    static: Qobj = None
    reference_drive: Qobj = None
    integrated: bool = False
    stored: Qobj | None = None
    normalise_by: Qobj | None = None

    _brief = ("levels", "integrated")

    def __post_init__(self) -> None:
        if not isinstance(self.detuning, Qobj) or not self.detuning.isoper:
            raise InputError(f"detuning must be a Qobj operator; got {self.detuning!r}")
        if self.levels > MOST_LEVELS:
            raise InputError(f"an atom must have at most {MOST_LEVELS} levels; got {self.levels}")
        nothing = qutip.qzero_like(self.detuning)
        defaults = {"shift": self.detuning, "static": nothing, "reference_drive": nothing}
        self._store(**{key: value for key, value in defaults.items() if getattr(self, key) is None})
        rules = {
            "detuning": hermitian,
            "shift": hermitian,
            "static": hermitian,
            "observable": hermitian,
            "drive": matrix,
            "reference_drive": matrix,
            "initial": density_matrix,
        }
        rules |= {
            key: hermitian for key in ("stored", "normalise_by") if getattr(self, key) is not None
        }
        self._store(
            **{key: self._checked(key, getattr(self, key), rule) for key, rule in rules.items()}
        )
        given = [self.collapse] if isinstance(self.collapse, Qobj) else self.collapse or ()
        jumps = (self._checked(f"collapse[{n}]", jump, matrix) for n, jump in enumerate(given))
        self._store(collapse=tuple(jumps))
        photons, drive = self.detuning.full(), self.drive.full()
        if np.abs(photons @ drive - drive @ photons - drive).max() > 1e-9 * np.abs(drive).max():
            warnings.warn(
                "drive should be the raising part alone, with [detuning, drive] = drive, as for "
                "|e⟩⟨e| and |e⟩⟨g|. Otherwise phases and detunings may come out wrong.",
                DriveConventionWarning,
                stacklevel=3,
            )

    def _checked(
        self, name: str, value: object, rule: Callable[[str, object, int], object]
    ) -> Qobj:
        """A checked, dense copy: QuTiP drops small entries from sparse operators."""
        space = self.detuning.dims[0]
        if not isinstance(value, Qobj):
            raise InputError(f"{name} must be a constant Qobj; got {type(value).__name__}")
        if not (value.isoper or (value.isket and name == "initial")):
            raise InputError(f"{name} must be an operator; got a {value.type}")
        if value.dims[0] != space or (value.isoper and value.dims[1] != space):
            raise InputError(
                f"{name} must have the dimensions of detuning, {space}; got {value.dims}"
            )
        # The list in dims cannot describe an excitation-number-restricted space.
        return Qobj(np.array(rule(name, value, self.levels)), dims=self.detuning._dims)

    @property
    def levels(self) -> int:
        """How many it has."""
        return int(self.detuning.shape[0])

    def operators(self) -> QutipAtom:
        return self

    def started_in(self, state: Any) -> QutipAtom:
        """With another initial ``state``. The ground and the excited one are the driven pair."""
        if isinstance(state, str):
            if state not in ("ground", "excited"):
                raise InputError(f"initial must be 'ground', 'excited' or a Qobj; got {state!r}")
            raised, strengths, lowered = np.linalg.svd(self.drive.full())
            if self.is_pumped or strengths[1] > 1e-9 * strengths[0]:
                raise NotApplicableError(
                    f"a shot starts in the {state} level, and this atom has no single such level"
                )
            ket = raised[:, 0] if state == "excited" else lowered[0].conj()
            state = Qobj(np.outer(ket, ket.conj()), dims=self.detuning._dims)
        return self._copy_with(initial=self._checked("initial", state, density_matrix))

    @property
    def decoherence(self) -> float:
        coherence = self.drive.full()
        change = 1j * (self.static.full() @ coherence - coherence @ self.static.full())
        for jump in (jump.full() for jump in self.collapse):
            loss = jump.conj().T @ jump / 2
            change += jump.conj().T @ coherence @ jump - loss @ coherence - coherence @ loss
        rate = np.vdot(coherence, change) / np.vdot(coherence, coherence)
        if self.is_pumped or not np.allclose(
            change, rate * coherence, rtol=0, atol=1e-9 * abs(rate)
        ):
            raise NotApplicableError("this atom's coherence does not decay at one known rate")
        return float(-rate.real)

    def counted_and_left(self) -> tuple[Atom, Atom | None]:
        return (self, None) if self.normalise_by is None else _counted_and_left(self)

    def hamiltonian(self, detuning: float = 0.0, pulse: Pulse | None = None) -> Qobj | QobjEvo:
        """The Hamiltonian in the dark, or through one pulse. `master_equation` gives a sequence's.

        Args:
            detuning: δ in rad/s.
            pulse: It begins at t = 0, and outside it H is the dark one. Your own solver must not
                step over a short pulse: set its ``max_step``.

        Returns:
            A ``Qobj`` without a pulse, and else a ``QobjEvo``, in rad/s.
        """
        dark = self.static - number("detuning", detuning) * self.detuning
        if pulse is None:
            return dark
        pulse = as_pulse("pulse", pulse)
        require_single("hamiltonian()", pulse)
        operators = [
            -0.5 * (self.drive + self.drive.dag()),
            -0.5j * (self.drive - self.drive.dag()),
            self.shift,
            -0.5 * (self.reference_drive + self.reference_drive.dag()),
            -self.detuning,
        ]
        strengths = _Strengths(pulse)
        terms = [
            [operator, qutip.coefficient(_Term(strengths, n).at, function_style="pythonic")]
            for n, operator in enumerate(operators)
            if operator.full().any()
        ]
        return QobjEvo([dark, *terms], compress=False)


@lru_cache(maxsize=4)
def _counted_and_left(atom: QutipAtom) -> tuple[QutipAtom, QutipAtom]:
    counted = atom._copy_with(normalise_by=None)
    return counted, counted._copy_with(observable=atom.normalise_by, integrated=False, stored=None)


@dataclass(frozen=True)
class _Term:
    """A coefficient as a bound method: QuTiP rejects a `partial`; pickle rejects a closure."""

    strengths: _Strengths
    index: int

    def at(self, t: float) -> float:
        return self.strengths.term(self.index, t)


class _Strengths:
    """Re Ω, Im Ω, the light shift, the field and the laser's offset against time, in rad/s."""

    def __init__(self, pulse: Pulse) -> None:
        self._pulse = pulse
        self._latest: tuple[float, tuple[float, ...]] = (math.nan, ())

    def term(self, index: int, t: float) -> float:
        # A solver asks for every term at the same time.
        latest = self._latest
        if latest[0] != t:
            latest = self._latest = (t, self._at(t))
        return latest[1][index]

    def _at(self, t: float) -> tuple[float, ...]:
        for segment in self._pulse.segments:
            x = t / float(segment.duration)
            if 0 <= x <= 1 + 1e-12:
                field, phase, shift = segment.waveform.at(min(x, 1.0))
                rabi = cmath.rect(segment.rabi * field, -segment.phase - phase)
                offset = float(segment.offset_at(x))
                sizes = (segment.light_shift * shift, segment.rabi * field)
                return rabi.real, rabi.imag, *map(float, sizes), offset
            t -= float(segment.duration)
        return (0.0,) * 5
