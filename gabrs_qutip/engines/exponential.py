"""The fast engine for any atom: batched exponentials of QuTiP's Liouvillian.

It keeps only the elements of ρ that the initial state can reach. A constant segment is one matrix
exponential for each point, however stiff; a shaped one is a Taylor series on all points at once.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from gabrs_qutip.arrays import Array, Real
from gabrs_qutip.engines import mesolve
from gabrs_qutip.engines.limits import LARGEST_PHASE, require_within
from gabrs_qutip.engines.liouvillian import Liouvillian, liouvillian_of
from gabrs_qutip.engines.series import shaped_series
from gabrs_qutip.model.atoms.base import Atom
from gabrs_qutip.model.batch import batch_shape, flat_part
from gabrs_qutip.model.pulses import Pulse, Segment
from gabrs_qutip.model.sequence import RamseySequence

Step = Callable[[Array], Array]
_ENTRIES_AT_ONCE = 1_000_000
_FEWEST_FOR_SERIES = 16


def signals(atom: Atom, sequences: Sequence[RamseySequence], detuning: Real) -> Array:
    """The signal of each sequence, with shape (sequences, *batch)."""
    problem = (atom, tuple(sequences), detuning)
    shape = batch_shape(problem)
    result = np.empty((len(sequences), math.prod(shape)))
    if batch_shape(atom):
        # Rates that vary change the operators, so each point is a problem of its own.
        for point in range(result.shape[1]):
            result[:, point] = signals(*flat_part(problem, shape, point))
        return result.reshape(len(sequences), *shape)
    system = reachable_part(atom)
    length = max(1, _ENTRIES_AT_ONCE // system.size**2)
    for start in range(0, result.shape[1], length):
        part = slice(start, start + length)
        _, own_sequences, own_detuning = flat_part(problem, shape, part)
        _fill(system, own_sequences, own_detuning, result[:, part])
    return result.reshape(len(sequences), *shape)


def _fill(
    system: Reachable, sequences: Sequence[RamseySequence], detuning: Real, out: Array
) -> None:
    size = out.shape[1]
    prepared: dict[Pulse, Array] = {}
    readouts: dict[tuple[Pulse, int], Step] = {}
    for row, sequence in zip(out, sequences, strict=True):
        first, key = sequence.first, (sequence.second, id(sequence.jump))
        if first not in prepared:
            prepared[first] = system.pulse(first, detuning, size)(
                np.tile(system.initial, (size, 1))
            )
        if key not in readouts:
            readouts[key] = system.pulse(
                sequence.second, detuning, size, sequence.jump, counting=True
            )
        before = system.dark(sequence.dark_time, detuning)(prepared[first])
        row[:] = system.read(before, readouts[key](before), sequence.jump)


class Reachable:
    """A Liouvillian on its reachable elements. States are rows, one for each point."""

    def __init__(self, whole: Liouvillian, occupied: Array | None = None) -> None:
        self.whole = whole
        counter = np.zeros_like(whole.free)
        if whole.atom.integrated:
            counter[-1] = whole.observable
        terms = (
            whole.free,
            counter,
            whole.detuning,
            whole.real,
            whole.imaginary,
            whole.shift,
            whole.reference,
        )
        linked, reached = (
            np.any(terms, axis=0),
            whole.initial != 0 if occupied is None else occupied,
        )
        while (more := reached | linked[:, reached].any(axis=1)).sum() > reached.sum():
            reached = more
        self.kept = np.flatnonzero(reached)
        self.size = self.kept.size
        self.terms = np.array([term[np.ix_(self.kept, self.kept)] for term in terms])
        self.initial = whole.initial[self.kept]
        # Re ρ + Im ρ fixes a Hermitian ρ. These rows are the states in which one entry of it is 1.
        transposed = self.kept % whole.levels * whole.levels + self.kept // whole.levels
        mirror = np.eye(self.size)[np.searchsorted(self.kept, transposed)]
        self.basis = ((1 + 1j) * np.eye(self.size) + (1 - 1j) * mirror) / 2
        self._real_terms = (self.basis.conj() @ self.terms @ self.basis).real
        self._windings = _windings(self.terms)
        self.trace = np.diag(np.arange(whole.levels) < whole.atom.levels).ravel()[self.kept] * 1.0

    def expectation(self, atom: Atom) -> Array:
        """The row that gives the observable of a variation of this atom, in any state."""
        return np.asarray(self.whole.padded(atom.operators().observable).ravel()[self.kept])

    def read(self, before: Array, after: Array, jump: Real) -> Array:
        return self.whole.read(self._expanded(before), self._expanded(after), jump)

    def _expanded(self, states: Array) -> Array:
        full = np.zeros((len(states), self.whole.initial.size), dtype=complex)
        full[:, self.kept] = states
        return full

    def dark(self, dark_time: Real, detuning: Real) -> Step:
        free, turning = self._real_terms[[0, 2]]
        require_within("the dark time", detuning * dark_time, LARGEST_PHASE)
        if not self.whole.detuning_only_turns:
            return self._exponential(
                np.multiply.outer(dark_time, free)
                + np.multiply.outer(detuning * dark_time, turning)
            )
        relaxing = self._exponential(np.multiply.outer(dark_time, free))
        phases = np.exp(np.multiply.outer(detuning * dark_time, np.diag(self.terms[2])))
        return lambda states: relaxing(states) * phases

    def pulse(
        self, pulse: Pulse, detuning: Real, size: int, jump: Real = 0.0, *, counting: bool = False
    ) -> Step:
        steps = [
            self._segment(segment, detuning, size, jump, counting) for segment in pulse.segments
        ]

        def run(states: Array) -> Array:
            for step in steps:
                states = step(states)
            return states

        return run

    def _segment(
        self, segment: Segment, detuning: Real, size: int, jump: Real, counting: bool
    ) -> Step:
        phase = segment.phase + jump
        if self._windings is not None and segment.is_steady and np.any(phase):
            # A phase only turns the state, so that all phases share one exponential.
            unturned = self._segment(segment._copy_with(phase=0.0), detuning, size, 0.0, counting)
            turns = np.exp(np.multiply.outer(phase, self._windings))
            return lambda states: unturned(states * turns) / turns
        drive = segment.rabi * np.exp(-1j * phase)
        offset = detuning + segment.frequency_step
        if segment.is_steady:
            in_phase, quadrature, shift, field = segment.waveform.table.coefficients[0, :, 0]
            drive = drive * complex(in_phase, quadrature)
            weights = (
                1.0,
                counting,
                offset,
                np.real(drive),
                np.imag(drive),
                segment.light_shift * shift,
                segment.rabi * field,
            )
            rows = np.stack(
                np.broadcast_arrays(*(weight * segment.duration for weight in weights)), axis=-1
            )
            # In a batch of nudges, most points leave any one segment as it is.
            rows = np.ascontiguousarray(rows.reshape(-1, len(weights)))
            as_bytes = rows.view(f"V{rows.itemsize * len(weights)}").ravel()
            _, distinct, which = np.unique(as_bytes, return_index=True, return_inverse=True)
            return self._exponential(np.tensordot(rows[distinct], self._real_terms, 1), which)
        if size >= _FEWEST_FOR_SERIES:
            return lambda states: shaped_series(
                states, self.terms, segment, drive, offset, counting
            )

        def one_by_one(states: Array) -> Array:
            rows = []
            for n, state in enumerate(self._expanded(states)):
                single, delta, alpha = flat_part((segment, detuning, jump), (size,), n % size)
                solver = mesolve.Propagator(
                    self.whole, Pulse([single]), float(delta), float(alpha), counting=counting
                )
                rows.append(solver(state)[self.kept])
            return np.array(rows)

        return one_by_one

    def _exponential(self, generators: Array, which: Array | slice = slice(None)) -> Step:
        """``generators`` are in the real basis, where a product takes a quarter of the work."""
        require_within("a segment", generators, LARGEST_PHASE)
        matrices = _exponentials(generators)[which]

        def step(states: Array) -> Array:
            parts = (states @ self.basis.conj()).view(float).reshape(*states.shape, 2)
            return np.asarray((matrices @ parts).view(complex)[..., 0] @ self.basis)

        return step


def _windings(terms: Array) -> Array | None:
    """How fast each element turns with the drive's phase; None if the phase does more than that."""
    free, counter, detuning, real, imaginary, shift, reference = terms
    windings = np.diag(detuning)
    gaps = windings - windings[:, None]
    rules = [
        (detuning, np.diag(windings)),
        (real * gaps, -imaginary),
        (imaginary * gaps, real),
        *((term * gaps, 0 * term) for term in (free, counter, shift, reference)),
    ]
    return windings if all(np.allclose(*rule, rtol=1e-14, atol=0) for rule in rules) else None


def _exponentials(generators: Array) -> Array:
    """Of all matrices at once. SciPy takes them one by one, which is slow for small ones."""
    doublings = max(math.frexp(np.abs(generators).sum(axis=-1).max())[1] + 4, 0)
    change = small = generators * 0.5**doublings
    for order in range(8, 1, -1):
        change = small + small @ change / order
    # Squaring e^L − 1 rather than e^L keeps slow rates that the 1 would round away.
    for _ in range(doublings):
        change = change @ change + 2 * change
    return np.asarray(change + np.eye(generators.shape[-1]))


@lru_cache(maxsize=4)
def reachable_part(atom: Atom) -> Reachable:
    return Reachable(liouvillian_of(atom))
