"""The reference engine: the full master equation, through QuTiP's `MESolver`, piece by piece."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import qutip
from qutip import Qobj

from gabrs_qutip.arrays import Array, Real
from gabrs_qutip.engines.limits import LARGEST_PHASE, require_within
from gabrs_qutip.engines.liouvillian import Liouvillian, liouvillian_of
from gabrs_qutip.model.atoms.base import Atom
from gabrs_qutip.model.batch import batch_shape, flat_part
from gabrs_qutip.model.envelopes import Formula
from gabrs_qutip.model.pulses import Pulse, Segment
from gabrs_qutip.model.qutip_settings import without_rounding
from gabrs_qutip.model.sequence import RamseySequence
from gabrs_qutip.model.waveform import FIELD, IN_PHASE, SHIFT, Waveform

# Time is the elapsed fraction of a segment, so these mean the same in any units.
OPTIONS = {
    "method": "vern9",
    "rtol": 1e-12,
    "atol": 1e-12,
    "nsteps": 10**8,
    "first_step": 0.1,
    "max_step": 0.25,
    "min_step": 0.0,
    "interpolate": False,  # Never look beyond the end of a piece.
    "normalize_output": False,  # It would hide loss.
    "store_states": False,
    "store_final_state": False,
    "progress_bar": "",
}
# Stepping through more than this loses digits, and a constant generator has an exact exponential.
_LONGEST_STEPPED = 3e4
_LONGEST_OSCILLATION = 3e3
_LONGEST_SHAPED = 1e6


def signals(atom: Atom, sequences: Sequence[RamseySequence], detuning: Real) -> Array:
    """The signal of each sequence, with shape (sequences, *batch)."""
    problem = (atom, tuple(sequences), detuning)
    shape = batch_shape(problem)
    result = np.empty((len(sequences), math.prod(shape)))
    for point in range(result.shape[1]):
        own_atom, own_sequences, own_detuning = flat_part(problem, shape, point)
        result[:, point] = _one_point(liouvillian_of(own_atom), own_sequences, float(own_detuning))
    return result.reshape(len(sequences), *shape)


def _one_point(
    system: Liouvillian, sequences: Sequence[RamseySequence], detuning: float
) -> list[float]:
    prepared: dict[Pulse, Array] = {}
    readouts: dict[tuple[Pulse, float], Propagator] = {}
    values = []
    for sequence in sequences:
        first, second, jump = sequence.first, sequence.second, float(sequence.jump)
        if first not in prepared:
            prepared[first] = Propagator(system, first, detuning)(system.initial)
        if (second, jump) not in readouts:
            readouts[second, jump] = Propagator(system, second, detuning, jump, counting=True)
        state = system.after_dark(prepared[first], float(sequence.dark_time), detuning)
        values.append(float(system.read(state, readouts[second, jump](state), jump)))
    return values


class Propagator:
    """The solvers of one pulse, built once and run on any number of column-stacked states."""

    @without_rounding()
    def __init__(
        self,
        system: Liouvillian,
        pulse: Pulse,
        detuning: float,
        jump: float = 0.0,
        *,
        counting: bool = False,
    ) -> None:
        self._steps = [_stepper(system, s, detuning, jump, counting) for s in pulse.segments]

    @without_rounding()
    def __call__(self, state: Array) -> Array:
        for step in self._steps:
            state = step(state)
        return state


def _stepper(
    system: Liouvillian, segment: Segment, detuning: float, jump: float, counting: bool
) -> Callable[[Array], Array]:
    constant = system.constant_term(segment, detuning, counting=counting)
    terms = system.channel_terms(segment, jump)
    chirp = segment.chirp * segment.duration * system.detuning
    form = segment.waveform
    cursor = _Cursor(form)
    varying: list[tuple[Array, Callable[[float], float]]] = [(chirp, cursor.from_middle)]
    if form.is_constant:
        levels = form.table.coefficients[0, :, 0]
        constant += sum(level * term for level, term in zip(levels, terms, strict=True))
    elif form.phase is None:
        varying += [(terms[IN_PHASE] + terms[FIELD], cursor.field), (terms[SHIFT], cursor.shift)]
    else:
        varying += [(term, cursor.channel(n)) for n, term in enumerate(terms)]
    varying = [(term, coefficient) for term, coefficient in varying if term.any()]

    size = np.abs(constant).max() + sum(np.abs(term).max() for term, _ in varying)
    if varying:
        require_within("a shaped segment on mesolve", size, _LONGEST_SHAPED)
    elif size > _LONGEST_STEPPED or np.abs(constant.imag).max() > _LONGEST_OSCILLATION:
        require_within("a segment", size, LARGEST_PHASE)
        return system.exponential(constant).dot

    def sparse(term: Array) -> Qobj:
        return system.qobj(term).to("csr")

    parts = [
        [sparse(term), qutip.coefficient(coefficient, function_style="pythonic")]
        for term, coefficient in varying
    ]
    generator = qutip.QobjEvo([sparse(constant), *parts], copy=False, compress=False)
    # Errors add up over the steps, so a long segment needs each of them smaller.
    tolerance = max(1e-12 * min(1.0, 100 / max(size, 1.0)), 1e-14)
    # A normalised signal magnifies the error in what is left of the atoms.
    floor = tolerance * (1.0 if system.survivors is None else 1e-7)
    solver = qutip.MESolver(generator, options=OPTIONS | {"rtol": tolerance, "atol": floor})

    def run(state: Array) -> Array:
        rho = Qobj(state.reshape(system.levels, -1, order="F"))
        for piece, (left, right) in enumerate(pairwise(cursor.knots if varying else (0.0, 1.0))):
            end = cursor.enter(piece, left, right)
            solver.start(rho, end - (right - left))
            rho = solver.step(end)
        return np.asarray(rho.full().ravel("F"))

    return run


class _Cursor:
    """The waveform's channels as functions of the solver's time in the current piece."""

    def __init__(self, form: Waveform) -> None:
        self._table = None if form.has_formula else form.short_table
        if self._table is None:
            self.knots = [0.0, *form.field.kinks, 1.0]
            self.field, self.shift = self._from_formula(form)
        else:
            self.knots = self._table.knots.tolist()
            self.field, self.shift = self.channel(FIELD), self.channel(SHIFT)
        self.enter(0, 0.0, 1.0)

    def enter(self, piece: int, left: float, right: float) -> float:
        """Return the solver's time at the end of this piece.

        It is the next power of two above the width: the sum of the steps hits that exactly, and
        even a sliver is resolved to full precision.
        """
        self._end = 2.0 ** math.ceil(math.log2(right - left))
        self._offset, self._stretch = right - self._end, 2 / (right - left)
        if self._table is not None:
            self._rows: list[list[float]] = self._table.coefficients[piece, :, ::-1].tolist()
        return self._end

    def _from_formula(self, form: Waveform) -> tuple[Formula, Formula]:
        formula, exponent = form.field.formula, form.exponent
        assert formula is not None

        def field(t: float) -> float:
            return formula(t + self._offset)

        def shift(t: float) -> float:
            return math.pow(abs(formula(t + self._offset)), exponent)

        return field, shift

    def from_middle(self, t: float) -> float:
        return t + self._offset - 0.5

    def channel(self, index: int) -> Callable[[float], float]:
        def value(t: float) -> float:
            u, total = 1 + (t - self._end) * self._stretch, 0.0
            for coefficient in self._rows[index]:
                total = total * u + coefficient
            return total

        return value
