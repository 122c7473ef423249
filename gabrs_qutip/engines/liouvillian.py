"""QuTiP's Liouvillian of an atom, split into the terms that a segment weighs."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import qutip
from qutip import Qobj
from qutip.core.dimensions import Dimensions

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines.memo import remembered
from gabrs_qutip.engines.terms import Terms
from gabrs_qutip.model.atoms.base import Atom
from gabrs_qutip.model.qutip_settings import without_rounding

# QuTiP drops small entries from sparse results. A power of two lifts them clear, and is exact.
_LIFT = 2.0**100

_MOST_DENSE_LEVELS = 3  # For so few, a sparse matrix takes longer to build than it saves.


class Liouvillian:
    """Sparse terms acting on the column-stacked state.

    For an integrated signal the state gains one level, whose population counts the signal.
    """

    @without_rounding()
    def __init__(self, atom: Atom) -> None:
        self.atom = operators = atom.operators()
        self.levels = levels = operators.levels + operators.integrated
        drive, reference = operators.drive.full(), operators.reference_drive.full()
        hamiltonians = (
            operators.static.full(),
            -operators.detuning.full(),
            -0.5 * (drive + drive.conj().T),
            -0.5j * (drive - drive.conj().T),
            operators.shift.full(),
            -0.5 * (reference + reference.conj().T),
        )
        self.initial = self.padded(operators.initial).ravel("F")
        terms = [[_entries(h.tobytes(), len(h), levels, False)] for h in hamiltonians]
        jumps = (jump.full() for jump in operators.collapse)
        terms[0] += [_entries(jump.tobytes(), len(jump), levels, True) for jump in jumps]
        if atom._exchange is not None:
            terms[0].append(_exchange_entries(atom._exchange, levels))
        if operators.integrated:
            last_row = np.arange(levels**4 - levels**2, levels**4)
            terms[0].append((last_row, self.padded(operators.observable).ravel()))
        self.terms = Terms.summed(levels**2, terms)

    def padded(self, operator: Qobj) -> Array:
        return _padded(operator.full(), self.levels)

    def qobj(self, values: Array) -> Qobj:
        """The superoperator with these values on the terms' pattern."""
        terms, size = self.terms, self.terms.size
        if self.levels <= _MOST_DENSE_LEVELS:
            matrix = np.zeros(size * size, dtype=complex)
            matrix[terms.places] = values
            data = qutip.data.Dense(matrix.reshape(size, size), copy=False)
        else:
            starts = terms.rows[used := values != 0].searchsorted(np.arange(size + 1))
            data = qutip.data.CSR((values[used], terms.columns[used], starts), shape=(size, size))
        return Qobj(data, dims=_superoperator_dimensions(self.levels), copy=False)


def _padded(operator: Array, levels: int) -> Array:
    whole = np.zeros((levels, levels), dtype=complex)
    whole[: len(operator), : len(operator)] = operator
    return whole


@remembered
def _entries(operator: bytes, size: int, levels: int, is_jump: bool) -> tuple[Array, Array]:
    """The places and values that one operator adds. Similar atoms have most of them in common."""
    matrix = _padded(np.frombuffer(operator, dtype=complex).reshape(size, size), levels)
    if is_jump:
        nothing = qutip.qzero(levels, dtype="csr")
        term = qutip.liouvillian(nothing, [Qobj(matrix * _LIFT).to("csr")])
    else:
        term = qutip.liouvillian(Qobj(matrix * _LIFT**2).to("csr"))
    sparse = term.to("csr").data_as("csr_matrix", copy=False)
    rows = np.repeat(np.arange(levels**2), np.diff(sparse.indptr))
    return rows * levels**2 + sparse.indices[: len(rows)], sparse.data[: len(rows)] / _LIFT**2


def _exchange_entries(rates: Array, levels: int) -> tuple[Array, Array]:
    """The places and values by which ρ(a, i; b, i) gains ``rates[i, j]`` times ρ(a, j; b, j)."""
    copies = len(rates)
    a, b, i, j = np.indices((levels // copies, levels // copies, copies, copies)).reshape(4, -1)
    gaining = (b * copies + i) * levels + a * copies + i
    giving = (b * copies + j) * levels + a * copies + j
    return gaining * levels**2 + giving, rates[i, j].astype(complex)


@lru_cache
def _superoperator_dimensions(levels: int) -> object:
    # Parsed once: parsing takes longer than the arithmetic on a small atom.
    return Dimensions([[[levels], [levels]]] * 2, rep="super")


@lru_cache(maxsize=2)
def liouvillian_of(atom: Atom) -> Liouvillian:
    return Liouvillian(atom)
