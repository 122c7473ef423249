"""The reference engine: the full master equation, through QuTiP's `MESolver`, piece by piece."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import qutip
from qutip import Qobj

from gabrs_qutip.arrays import Array, Real
from gabrs_qutip.engines import costs
from gabrs_qutip.engines.doubling import exponentials
from gabrs_qutip.engines.limits import LARGEST_PHASE, LONGEST_SHAPED, require_within
from gabrs_qutip.engines.liouvillian import liouvillian_of
from gabrs_qutip.engines.memo import remembered
from gabrs_qutip.engines.propagators import shaped
from gabrs_qutip.engines.reachable import Reachable, divided, reachable_part
from gabrs_qutip.engines.terms import (
    DETUNING,
    FREE,
    RAMP,
    STEADY,
    segment_weights,
    shape_polynomials,
    steady_weights,
)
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
_MOST_SECONDS_STEPPED = 3.0


def signals(atom: Atom, sequences: Sequence[RamseySequence], detuning: Real) -> Array:
    """The signal of each sequence, with shape (sequences, *batch)."""
    problem = (atom, tuple(sequences), detuning)
    shape = batch_shape(problem)
    result = np.empty((len(sequences), math.prod(shape)))
    for point in range(result.shape[1]):
        own_atom, own_sequences, own_detuning = flat_part(problem, shape, point)
        own_atom = own_atom._for_sequences(own_sequences)
        result[:, point] = _one_point(own_atom, own_sequences, float(own_detuning))
    return result.reshape(len(sequences), *shape)


def _one_point(atom: Atom, sequences: Sequence[RamseySequence], detuning: float) -> list[float]:
    system = reachable_part(atom)
    prepared: dict[Pulse, Array] = {}
    readouts: dict[tuple[Pulse, float], Propagator] = {}
    values = []
    for sequence in sequences:
        first, second, jump = sequence.first, sequence.second, float(sequence.jump)
        if first not in prepared:
            prepared[first] = Propagator(atom, first, detuning)(system.initial)
        if (second, jump) not in readouts:
            readouts[second, jump] = Propagator(atom, second, detuning, jump, counting=True)
        state = after_dark(system, prepared[first], float(sequence.dark_time), detuning)
        values.append(float(divided(system.counted(state, readouts[second, jump](state), jump))))
    return values


def after_dark(system: Reachable, state: Array, dark_time: float, detuning: float) -> Array:
    """The exact exponential, so that neither cost nor error grows with the dark time."""
    require_within("the dark time", detuning * dark_time, LARGEST_PHASE)
    require_within("the dark time", system.terms.norms[FREE] * dark_time, LARGEST_PHASE)
    turn = detuning * dark_time * system.detuning_only_turns
    weights = np.zeros(6)
    weights[[FREE, DETUNING]] = dark_time, detuning * dark_time - turn
    return system.uncounted(state, system.turned(state @ _dark_exponential(system, *weights), turn))


def _exponential(system: Reachable, *weights: float) -> Array:
    return exponentials(system.terms.dense(np.array(weights)))


_dark_exponential = remembered(_exponential)


class Propagator:
    """The solvers of one pulse, built once and run on any number of `Reachable` states."""

    @without_rounding()
    def __init__(
        self,
        atom: Atom,
        pulse: Pulse,
        detuning: float,
        jump: float = 0.0,
        *,
        counting: bool = False,
    ) -> None:
        self._system, self._counting = reachable_part(atom), counting
        self._steps = [_stepper(atom, s, detuning, jump) for s in pulse.segments]

    @without_rounding()
    def __call__(self, state: Array) -> Array:
        after = state
        for step in self._steps:
            after = step(after)
        return after if self._counting else self._system.uncounted(state, after)


def _stepper(
    atom: Atom, segment: Segment, detuning: float, jump: float
) -> Callable[[Array], Array]:
    whole, system, form = liouvillian_of(atom), reachable_part(atom), segment.waveform
    weights = segment_weights(segment, detuning, segment.phase + jump)[0]
    terms = weights.T @ whole.terms.values * segment.duration
    cursor, constant = _Cursor(form), terms[STEADY]
    varying: list[tuple[Array, Callable[[float], float]]] = [(terms[RAMP], cursor.from_middle)]
    if form.is_constant:
        constant = constant + form.table.coefficients[0, :, 0] @ terms[:STEADY]
    elif form.phase is None:
        varying += [(terms[IN_PHASE] + terms[FIELD], cursor.field), (terms[SHIFT], cursor.shift)]
    else:
        varying += [(term, cursor.channel(n)) for n, term in enumerate(terms[:STEADY])]
    varying = [(term, coefficient) for term, coefficient in varying if term.any()]

    size = sum(np.abs(term).max() for term in (constant, *(term for term, _ in varying)))
    require_within("a segment", size, LARGEST_PHASE)
    matrix: Array | None = None
    if varying:
        driven = np.abs(weights[1:].T @ whole.terms.values[1:]).max(axis=1).sum()
        require_within("a shaped segment on mesolve", driven * segment.duration, LONGEST_SHAPED)
        if _is_too_stiff(system, form, size):
            length = np.array([segment.duration])
            matrix = shaped(system.terms, None, weights[None], length, form)[0]
    elif size > _LONGEST_STEPPED or np.abs(constant.imag).max() > _LONGEST_OSCILLATION:
        matrix = _exponential(system, *steady_weights(segment, weights) * segment.duration)
    if matrix is not None:
        return matrix.T.dot

    parts = [
        [whole.qobj(term), qutip.coefficient(coefficient, function_style="pythonic")]
        for term, coefficient in varying
    ]
    generator = qutip.QobjEvo([whole.qobj(constant), *parts], copy=False, compress=False)
    # Errors add up over the steps, so a long segment needs each of them smaller.
    tolerance = max(1e-12 * min(1.0, 100 / max(size, 1.0)), 1e-14)
    # A normalised signal magnifies the error in what is left of the atoms.
    floor = tolerance * (1.0 if whole.atom.normalise_by is None else 1e-7)
    solver = qutip.MESolver(generator, options=OPTIONS | {"rtol": tolerance, "atol": floor})

    def run(state: Array) -> Array:
        rho = Qobj(system.to_whole(state).reshape(system.levels, -1, order="F"))
        for piece, (left, right) in enumerate(pairwise(cursor.knots if varying else (0.0, 1.0))):
            end = cursor.enter(piece, left, right)
            solver.start(rho, end - (right - left))
            rho = solver.step(end)
        return system.from_whole(rho.full().ravel("F"))

    return run


def _is_too_stiff(system: Reachable, form: Waveform, span: float) -> bool:
    """Whether stepping would take many seconds, and a time-ordered exponential fewer."""
    if (stepping := costs.stepping(len(system.terms.places), span)) < _MOST_SECONDS_STEPPED:
        return False
    pieces, _, terms = shape_polynomials(form)[1].shape
    return costs.doubling(system.size, span, 1, pieces, terms - 1) < stepping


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
