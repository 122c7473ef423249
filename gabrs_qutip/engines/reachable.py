"""A Liouvillian on the elements of ρ that its atom can reach, in real numbers."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from qutip import Qobj

from gabrs_qutip.arrays import Array, Real
from gabrs_qutip.engines.doubling import exponentials
from gabrs_qutip.engines.liouvillian import liouvillian_of
from gabrs_qutip.engines.memo import remembered
from gabrs_qutip.engines.terms import DETUNING, FREE, IMAGINARY, LIGHT_SHIFT, REAL, REFERENCE, Terms
from gabrs_qutip.errors import InputError
from gabrs_qutip.model.atoms.base import Atom


class Reachable:
    """A state is a row of Re ρ + Im ρ, which fixes a Hermitian ρ. It changes by state @ term.

    The elements are those that the atom can reach from its own start, or from that of one of the
    ``others``. If it ``counts``, the last is the integrated signal.
    """

    def __init__(self, atom: Atom, others: Sequence[Atom] = ()) -> None:
        starts = [liouvillian_of(other).initial for other in others]
        whole = liouvillian_of(atom)
        operators, self.levels, terms = whole.atom, whole.levels, whole.terms
        self.counts = operators.integrated
        reached = np.any([whole.initial, *starts], axis=0)
        reached[-1] |= self.counts
        while not reached[more := terms.rows[reached[terms.columns]]].all():
            reached[more] = True
        reached |= reached.reshape(self.levels, -1).T.ravel()
        self.kept = np.flatnonzero(reached)
        self.size = size = self.kept.size
        transposed = self.kept % self.levels * self.levels + self.kept // self.levels
        self._mirror = self.kept.searchsorted(transposed)

        inside, number = reached[terms.columns], np.cumsum(reached) - 1
        to, source = number[terms.rows[inside]], number[terms.columns[inside]]
        values = terms.values[:, inside]
        direct, mirrored = source * size + to, self._mirror[source] * size + to
        parts = [[(direct, term.real), (mirrored, term.imag)] for term in values]
        self.terms = Terms.summed(size, parts)
        self.initial = self.from_whole(whole.initial)
        self.trace = self.expectation(Qobj(np.eye(operators.levels)))
        self._observable = self.expectation(operators.observable)
        self._stored, self._survivors = (
            None if operator is None else self.expectation(operator)
            for operator in (operators.stored, operators.normalise_by)
        )

        # Usually the detuning only turns each element of ρ, at a rate that is its winding.
        windings, is_diagonal = terms.diagonal(DETUNING).imag[self.kept], to == source
        self.windings = None if values[DETUNING, ~is_diagonal].any() else windings
        self._senses = np.sign(windings)
        gaps = 1j * (windings[source] - windings[to]) * values
        self.detuning_only_turns = self.windings is not None and not gaps[FREE].any()
        self.phase_only_turns = (
            self.detuning_only_turns
            and not gaps[[LIGHT_SHIFT, REFERENCE]].any()
            and np.allclose(gaps[REAL], -values[IMAGINARY], rtol=1e-14, atol=0)
            and np.allclose(gaps[IMAGINARY], values[REAL], rtol=1e-14, atol=0)
        )
        self.shift_only_detunes = np.array_equal(values[LIGHT_SHIFT], -values[DETUNING])

    @property
    def nbytes(self) -> int:
        return self.terms.nbytes

    def from_whole(self, state: Array) -> Array:
        """From a column-stacked ρ."""
        return np.asarray((state.real + state.imag)[self.kept])

    def to_whole(self, state: Array) -> Array:
        whole = np.zeros(self.levels**2, dtype=complex)
        whole[self.kept] = ((1 + 1j) * state + (1 - 1j) * state[self._mirror]) / 2
        return whole

    def expectation(self, operator: Qobj) -> Array:
        """The row that gives an observable in any state."""
        padded = np.zeros((self.levels, self.levels), dtype=complex)
        padded[: operator.shape[0], : operator.shape[0]] = operator.full()
        return self.from_whole(padded.ravel("F"))

    @cached_property
    def harmonics(self) -> tuple[Array, Array]:
        """The distinct sizes of the windings, and which of them each element has."""
        assert self.windings is not None
        sizes, which = np.unique(np.abs(self.windings), return_inverse=True)
        return sizes, which

    def quarter_turned(self, states: Array) -> Array:
        """With each element that winds a quarter of a turn further."""
        return np.asarray(states.take(self._mirror, axis=-1) * self._senses)

    def turned(self, states: Array, angle: Real) -> Array:
        """As by a detuning alone. ``angle`` broadcasts against all but the last axis."""
        if not np.count_nonzero(angle):
            return states
        if self.windings is None:
            turns = exponentials(self.terms.dense(np.multiply.outer(angle, np.eye(6)[DETUNING])))
            return np.asarray((states[..., None, :] @ turns)[..., 0, :])
        sizes, which = self.harmonics
        phases = np.multiply.outer(angle, sizes)
        cosines, sines = np.cos(phases).take(which, axis=-1), np.sin(phases).take(which, axis=-1)
        return np.asarray(states * cosines + self.quarter_turned(states) * sines)

    def uncounted(self, before: Array, after: Array) -> Array:
        """``after``, with the count set back in place: only the second pulse adds to it."""
        if self.counts:
            after[..., -1] = before[..., -1]
        return after

    def counted(self, before: Array, after: Array, jump: Real) -> Array:
        """From the states on both sides of the second pulse: the signal, and its divisor if any.

        They lie along a new last axis, and are linear in the states. Coherences are measured
        against the jumped laser.
        """
        value = after[..., -1] if self.counts else self.turned(after, jump) @ self._observable
        if self._stored is not None:
            value = value + (after - before) @ self._stored
        if self._survivors is None:
            return np.asarray(value[..., None])
        return np.stack([value, after @ self._survivors], axis=-1)


def divided(counts: Array) -> Array:
    """The signal, from what `Reachable.counted` gives."""
    if counts.shape[-1] == 1:
        return counts[..., 0]
    if not (left := counts[..., 1].min()) > 1e-7:
        raise InputError(f"normalise needs surviving atoms; the losses leave {left:.1g}")
    return np.asarray(counts[..., 0] / counts[..., 1])


@remembered
def reachable_part(atom: Atom) -> Reachable:
    return Reachable(atom)
