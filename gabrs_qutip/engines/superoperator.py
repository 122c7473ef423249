"""The fast engine: the paper's algebra on arrays of parameters, written without QuTiP.

One state pushed forward through the first pulse and one observable pulled backward through the
second serve every dark time and phase jump, because those act on them in closed form.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np

from gabrs_qutip.arrays import Array, Real
from gabrs_qutip.engines import kernel
from gabrs_qutip.engines.lanes import propagate_lanes
from gabrs_qutip.engines.limits import LARGEST_PHASE, require_within
from gabrs_qutip.engines.threads import in_chunks
from gabrs_qutip.engines.warm_kernel import MOST_THERMAL_TIMES, propagate_warm
from gabrs_qutip.errors import InputError, NotApplicableError
from gabrs_qutip.model.atoms.base import Atom
from gabrs_qutip.model.atoms.relaxation import Relaxation
from gabrs_qutip.model.atoms.two_level import TwoLevelAtom
from gabrs_qutip.model.batch import batch_shape, flat_part
from gabrs_qutip.model.piecewise import Piecewise
from gabrs_qutip.model.pulses import Pulse, Segment
from gabrs_qutip.model.sequence import RamseySequence
from gabrs_qutip.model.warming import Warming, WarmSegment, is_warm, power_shape
from gabrs_qutip.model.waveform import SHIFT

_LONGEST_SHAPED = 1e7
_FEWEST_FOR_LANES = 12
_FEWEST_COSTLY_FOR_A_THREAD = 256  # A point of an ion, or of a warm modulator, takes microseconds.


def bloch_atom(atom: Atom) -> TwoLevelAtom:
    if not isinstance(atom, TwoLevelAtom):
        raise NotApplicableError(
            f"the superoperator engine needs a TwoLevelAtom; got a {type(atom).__name__}. "
            "Use the exponential engine"
        )
    return atom


def signals(
    atom: Atom,
    sequences: Sequence[RamseySequence],
    detuning: Real,
    *,
    reduced: bool = False,
    rough: bool = False,
) -> Array:
    """Return Eq. (6) for each sequence, with shape (sequences, *batch).

    A search may ask for ``reduced`` traces, and for a ``rough`` account of warming and motion.
    """
    atom = bloch_atom(atom)
    problem = (atom, tuple(sequences), detuning)
    shape = batch_shape(problem)
    result = np.empty((len(sequences), math.prod(shape)))
    expectations: Callable[..., None] = _expectations
    is_costly = atom.has_motion or is_warm(sequences)
    if atom.has_motion or (rough and is_costly):
        from gabrs_qutip.engines import ion

        expectations = partial(ion.expectations, rough=rough)

    def fill(part: slice) -> None:
        own_atom, own_sequences, own_detuning = flat_part(problem, shape, part)
        out = result[:, part]
        expectations(own_atom, atom.observable, own_sequences, own_detuning, out, reduced)
        if atom.normalise:
            survivors = np.empty_like(out)
            expectations(own_atom, np.eye(2), own_sequences, own_detuning, survivors, reduced)
            if not (survivors > 0).all():
                raise InputError("normalise needs surviving atoms; the loss rates leave none")
            out /= survivors

    if is_costly and rough:
        # Its steps suit a whole batch. Neighbours must share them, or their difference is no slope.
        fill(slice(None))
    elif is_costly:
        in_chunks(fill, result.shape[1], smallest=_FEWEST_COSTLY_FOR_A_THREAD)
    else:
        in_chunks(fill, result.shape[1])
    return result.reshape(len(sequences), *shape)


def _expectations(
    atom: TwoLevelAtom,
    observable: Array,
    sequences: Sequence[RamseySequence],
    detuning: Real,
    out: Array,
    reduced: bool,
) -> None:
    relaxation, size = atom.relaxation, out.shape[1]
    pushed = partial(through, relaxation=relaxation, detuning=detuning, size=size, reduced=reduced)
    states: dict[Pulse, Array] = {}
    readouts: dict[Pulse, Array] = {}
    fringes: dict[tuple[Pulse, Pulse, int], tuple[Array, Array, Array]] = {}
    for row, sequence in zip(out, sequences, strict=True):
        first, second, dark = sequence.first, sequence.second, sequence.dark_time
        if first not in states:
            states[first] = pushed(first, real_vector(atom.initial))
        if second not in readouts:
            readouts[second] = pushed(second, real_vector(observable), backward=True)
        key = (first, second, id(dark))
        if key not in fringes:
            products = partial(_product, readouts[second], states[first])
            fringes[key] = fringe(products, relaxation, detuning, dark)
        row[:] = at_jump(fringes[key], sequence.jump)


def _product(readout: Array, state: Array, i: int, j: int) -> Array:
    return np.asarray(readout[i] * state[j])


def at_jump(parts: tuple[Array, Array, Array], jump: Real) -> Array:
    """Return the signal with that phase ``jump``, from the ``parts`` that `fringe` gives."""
    background, in_phase, quadrature = parts
    return np.asarray(background + in_phase * np.cos(jump) - quadrature * np.sin(jump))


def fringe(
    product: Callable[[int, int], Array], relaxation: Relaxation, detuning: Real, dark_time: Real
) -> tuple[Array, Array, Array]:
    """Return the part of the signal that no jump changes, and the complex amplitude of the rest.

    ``product(i, j)`` is entry i of the readout after the dark time, times entry j of the state
    before it.
    """
    ee, u, v, gg = range(4)
    stay_e, rise, fall, stay_g = dark_populations(relaxation, dark_time)
    background = stay_e * product(ee, ee) + rise * product(ee, gg)
    background = background + fall * product(gg, ee) + stay_g * product(gg, gg)
    real = product(u, u) + product(v, v)
    imaginary = product(u, v) - product(v, u)
    angle = detuning * dark_time
    require_within("the dark time", angle, LARGEST_PHASE)
    contrast = 2 * np.exp(-relaxation.decoherence * dark_time)
    cos, sin = contrast * np.cos(angle), contrast * np.sin(angle)
    return background, real * cos - imaginary * sin, real * sin + imaginary * cos


def dark_populations(relaxation: Relaxation, dark_time: Real) -> tuple[Real, Real, Real, Real]:
    """G₁₁, G₁₄, G₄₁ and G₄₄ of Eq. (9), in a form that no size of rate upsets."""
    excited, down, ground, up, _ = relaxation.rates
    half_gap = (excited - ground) / 2
    split = np.sqrt(half_gap**2 + down * up)
    fast = (excited + ground) / 2 + split
    slow = (excited * ground - down * up) / np.where(fast > 0, fast, 1.0)
    lost = -np.expm1(-2 * split * dark_time)
    mixed = np.where(split > 0, lost / (2 * np.where(split > 0, split, 1.0)), dark_time)
    left, kept = np.exp(-slow * dark_time), 1 - lost / 2
    return (
        left * (kept - half_gap * mixed),
        left * up * mixed,
        left * down * mixed,
        left * (kept + half_gap * mixed),
    )


def real_vector(matrix: Array) -> Array:
    """(ee, Re eg, Im eg, gg) of a Hermitian 2×2 matrix."""
    return np.array([matrix[0, 0].real, matrix[0, 1].real, matrix[0, 1].imag, matrix[1, 1].real])


def through(
    pulse: Pulse,
    vector: Array,
    relaxation: Relaxation,
    detuning: Real,
    size: int,
    *,
    backward: bool = False,
    reduced: bool = False,
) -> Array:
    """Propagate one real vector for each of ``size`` flat points; the result is (4, size)."""
    vectors = np.repeat(vector[:, None], size, axis=1)
    for segment in pulse.segments[:: -1 if backward else 1]:
        values = kernel_values(segment, relaxation, detuning, size)
        form = segment.waveform
        table = segment_table(segment, reduced)
        if isinstance(segment, WarmSegment):
            warm = warm_values(segment, size)
            propagate_warm(vectors, values, *table, form.is_constant, backward, *warm)
        elif size >= _FEWEST_FOR_LANES and not form.is_constant and form.phase is None:
            propagate_lanes(vectors, values, *table, backward)
        else:
            kernel.propagate(vectors, values, *table, form.is_constant, backward)
    return vectors


def kernel_values(segment: Segment, relaxation: Relaxation, detuning: Real, size: int) -> Array:
    """The kernel's rows for a segment, as angles over its duration."""
    rows = (
        segment.rabi * np.cos(segment.phase),
        -segment.rabi * np.sin(segment.phase),
        detuning + segment.frequency_step,
        segment.light_shift,
        segment.chirp,
        *relaxation.rates,
    )
    values = np.empty((kernel.ROWS, size))
    largest = 0.0
    for row, value in zip(values, rows, strict=True):
        row[:] = angle = value * segment.duration
        largest += np.abs(angle).max() if isinstance(angle, np.ndarray) else abs(angle)
    if segment.is_steady:
        require_within("a segment", largest, LARGEST_PHASE)
    else:
        require_within("a shaped segment", largest, _LONGEST_SHAPED)
    return values


def warm_values(segment: Segment, size: int) -> tuple[Array, Array]:
    """Return the pieces of a segment's field squared, and its warming with shape (5, size).

    Both are empty for a cold segment.
    """
    if not isinstance(segment, WarmSegment):
        return np.empty((0, 0)), np.empty((0, size))
    require_steppable(segment)
    warmings = np.empty((len(Warming._batched), size))
    for row, name in zip(warmings, Warming._batched, strict=True):
        row[:] = getattr(segment.warming, name)
    return power_shape(segment.waveform).coefficients[:, 0].copy(), warmings


def require_steppable(segment: WarmSegment) -> None:
    """Refuse a shaped segment that lasts too many thermal times."""
    if not segment.waveform.is_constant and np.max(segment.warming.rate) > MOST_THERMAL_TIMES:
        raise InputError(
            f"thermal_time must be at least 1/{MOST_THERMAL_TIMES:,.0f} of a shaped segment's "
            f"length; got {np.min(segment.duration / segment.warming.rate):g} s"
        )


def segment_table(segment: Segment, reduced: bool) -> tuple[Array, Array]:
    """Return the knots and the coefficients of its shape. Warming takes a long trace reduced."""
    form = segment.waveform
    is_short = reduced or isinstance(segment, WarmSegment)
    return kernel_table(form.short_table if is_short else form.table)


@lru_cache(maxsize=8)
def kernel_table(pieces: Piecewise) -> tuple[Array, Array]:
    """Knots and coefficients, always with room for the linear term that a chirp adds."""
    table = pieces.coefficients[:, : SHIFT + 1]
    padded = np.pad(table, ((0, 0), (0, 0), (0, max(0, 2 - table.shape[2]))))
    return np.array(pieces.knots), np.ascontiguousarray(padded)
