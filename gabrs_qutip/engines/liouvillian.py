"""QuTiP's Liouvillian of an atom, split into the terms that a segment weighs."""

from __future__ import annotations

import cmath
from functools import lru_cache

import numpy as np
import qutip
from qutip import Qobj
from qutip.core.dimensions import Dimensions
from scipy.linalg import expm

from gabrs_qutip.arrays import Array, Real
from gabrs_qutip.engines.limits import LARGEST_PHASE, require_within
from gabrs_qutip.errors import InputError
from gabrs_qutip.model.atoms.base import Atom
from gabrs_qutip.model.pulses import Segment
from gabrs_qutip.model.qutip_settings import without_rounding


class Liouvillian:
    """Dense terms acting on the column-stacked state; each is per rad/s of its parameter.

    For an integrated signal the state gains one level, whose population counts the signal.
    """

    @without_rounding()
    def __init__(self, atom: Atom) -> None:
        self.atom = operators = atom.operators()
        self.levels = operators.levels + operators.integrated

        def term(hamiltonian: Qobj, collapse: tuple[Qobj, ...] = ()) -> Array:
            jumps = [Qobj(self.padded(jump)) for jump in collapse]
            return np.asarray(qutip.liouvillian(Qobj(self.padded(hamiltonian)), jumps).full())

        self.free = term(operators.static, tuple(operators.collapse))
        self.detuning = term(-operators.detuning)
        self.shift = term(operators.shift)
        self.real = term(-0.5 * (operators.drive + operators.drive.dag()))
        self.imaginary = term(-0.5j * (operators.drive - operators.drive.dag()))
        self.reference = term(-0.5 * (operators.reference_drive + operators.reference_drive.dag()))
        self.initial = self.padded(operators.initial).ravel("F")
        self.observable = self.padded(operators.observable).ravel()
        self.survivors = (
            None if operators.normalise_by is None else self.padded(operators.normalise_by).ravel()
        )

        # Usually the detuning only turns each element of ρ, and commutes with the rest.
        turning = np.diag(self.detuning)
        self._turning = None if (self.detuning - np.diag(turning)).any() else turning
        self._commutes = not (self.free * (turning[:, None] - turning)).any()
        self._dark: dict[float, Array] = {}

    def padded(self, operator: Qobj) -> Array:
        return np.pad(operator.full(), (0, self.levels - self.atom.levels))

    def qobj(self, term: Array) -> Qobj:
        return Qobj(term, dims=_superoperator_dimensions(self.levels), superrep="super", copy=False)

    @without_rounding()
    def exponential(self, term: Array) -> Array:
        return np.asarray(self.qobj(term).expm().full())

    def constant_term(self, segment: Segment, detuning: float, *, counting: bool) -> Array:
        """What stays the same through a segment, times its duration."""
        term = self.free + (detuning + segment.frequency_step) * self.detuning
        if counting and self.atom.integrated:
            term[-1] += self.observable
        return np.asarray(term * segment.duration)

    def channel_terms(self, segment: Segment, jump: float) -> list[Array]:
        """The terms that the waveform's four channels multiply, times the duration."""
        drive = float(segment.rabi * segment.duration) * cmath.exp(-1j * (segment.phase + jump))
        return [
            drive.real * self.real + drive.imag * self.imaginary,
            drive.real * self.imaginary - drive.imag * self.real,
            segment.light_shift * segment.duration * self.shift,
            abs(drive) * self.reference,
        ]

    def after_dark(self, state: Array, dark_time: float, detuning: float) -> Array:
        """The exact exponential, so that neither cost nor error grows with the dark time."""
        require_within("the dark time", detuning * dark_time, LARGEST_PHASE)
        if not self.detuning_only_turns:
            return np.asarray(
                self.exponential((self.free + detuning * self.detuning) * dark_time) @ state
            )
        relaxing = self._dark.get(dark_time)
        if relaxing is None:
            require_within("the dark time", self.free * dark_time, LARGEST_PHASE)
            if len(self._dark) > 8:
                self._dark.clear()
            relaxing = self._dark[dark_time] = self.exponential(self.free * dark_time)
        return self._turned(relaxing @ state, detuning * dark_time)

    @property
    def detuning_only_turns(self) -> bool:
        return self._turning is not None and self._commutes

    def _turned(self, states: Array, angle: Real) -> Array:
        if self._turning is None:
            turns = expm(np.multiply.outer(angle, self.detuning))
            return np.asarray((turns @ states[..., None])[..., 0])
        return np.asarray(np.exp(np.multiply.outer(angle, self._turning)) * states)

    def read(self, before: Array, after: Array, jump: Real) -> Array:
        """The signal, from the states on both sides of the second pulse, along the last axis.

        Coherences are measured against the jumped laser.
        """
        value = (
            after[..., -1] if self.atom.integrated else self._turned(after, jump) @ self.observable
        )
        if self.atom.stored is not None:
            value = value + (after - before) @ self.padded(self.atom.stored).ravel()
        if self.survivors is not None:
            left = (after @ self.survivors).real
            if not np.min(left) > 1e-7:
                raise InputError(
                    f"normalise needs surviving atoms; the losses leave {np.min(left):.1g}"
                )
            value = value / left
        return np.asarray(value.real)


@lru_cache
def _superoperator_dimensions(levels: int) -> object:
    # Parsed once: parsing takes longer than the arithmetic on a small atom.
    return Dimensions([[[levels], [levels]]] * 2, rep="super")


@lru_cache(maxsize=4)
def liouvillian_of(atom: Atom) -> Liouvillian:
    return Liouvillian(atom)
