"""Take states through pulses and dark times, each segment by the method that costs least.

States have the shape (kinds, points, elements). A pulse's numbers are floats, or one for each
point. A jump may also differ between the kinds.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gabrs_qutip.arrays import Array, Real
from gabrs_qutip.engines import costs, propagators
from gabrs_qutip.engines.elimination import LIFETIMES, Split, split_of
from gabrs_qutip.engines.limits import LARGEST_PHASE, LONGEST_SHAPED, require_within
from gabrs_qutip.engines.memo import briefly_remembered, remembered
from gabrs_qutip.engines.propagators import Factors
from gabrs_qutip.engines.reachable import Reachable
from gabrs_qutip.engines.terms import (
    DETUNING,
    FREE,
    LIGHT_SHIFT,
    STEADY,
    segment_weights,
    shape_polynomials,
    steady_weights,
)
from gabrs_qutip.model.batch import distinct_rows
from gabrs_qutip.model.pulses import Pulse, Segment
from gabrs_qutip.model.waveform import Waveform

_ENTRIES_AT_ONCE = 100_000
_FEWEST_FOR_ELIMINATION = 24  # On fewer elements its iterations cost more than they save.
_MOST_COPIED = 6000  # Entries of a matrix, times its points. Beyond it a loop costs less.
_DARK_REUSES = 10  # A dark time's matrix serves every later detuning, and a series none.
_ONE_STEADY_PIECE = (np.ones(1), np.eye(6)[None, :, [STEADY]])


def after_pulse(
    system: Reachable,
    pulse: Pulse,
    states: Array,
    detuning: Real,
    jump: Real = 0.0,
    *,
    counting: bool = False,
) -> Array:
    if not system.phase_only_turns and np.ndim(jump) == 2:
        kinds = zip(states[:, None], np.asarray(jump), strict=True)
        return np.concatenate(
            [
                after_pulse(system, pulse, kind, detuning, own, counting=counting)
                for kind, own in kinds
            ]
        )
    # Where a phase only turns the state, all phases share one propagator.
    before = states
    angle: Real = 0.0
    for segment in pulse.segments:
        phase = segment.phase + jump
        if system.phase_only_turns:
            states, angle, phase = system.turned(states, phase - angle), phase, 0.0
        weights = segment_weights(segment, detuning, phase)
        if segment.is_steady:
            states = _steady(system, states, steady_weights(segment, weights), segment.duration)
        else:
            states = _shaped(system, states, weights, segment)
    states = system.turned(states, -angle)
    return states if counting else system.uncounted(before, states)


def after_dark(system: Reachable, dark_time: Real, states: Array, detuning: Real) -> Array:
    require_within("the dark time", detuning * dark_time, LARGEST_PHASE)
    if not np.any(dark_time):
        return states
    weights = np.zeros((max(np.size(dark_time), np.size(detuning)), 6))
    weights[:, FREE] = 1
    if system.detuning_only_turns:
        relaxed = _steady(system, states, weights[: np.size(dark_time)], dark_time, _DARK_REUSES)
        return system.uncounted(states, system.turned(relaxed, detuning * dark_time))
    weights[:, DETUNING] = detuning
    return system.uncounted(states, _steady(system, states, weights, dark_time))


def _steady(
    system: Reachable, states: Array, weights: Array, duration: Real, reuses: int = 1
) -> Array:
    if system.shift_only_detunes:
        weights[:, DETUNING] -= weights[:, LIGHT_SHIFT]
        weights[:, LIGHT_SHIFT] = 0
    rows = np.empty((len(weights), 7))
    rows[:, :6], rows[:, 6] = weights, duration
    span = float((np.abs(weights) @ system.terms.norms * duration).max())
    require_within("a segment", span, LARGEST_PHASE)
    first, which = distinct_rows(rows)
    method = _method(system, states, rows[first, 6], span, reuses=reuses)
    if method == "series":
        in_time = np.multiply.outer(weights * rows[:, 6:], np.eye(6)[STEADY])
        return _series(system, states, in_time, *_ONE_STEADY_PIECE)
    return _by_matrices(system, states, rows[first], which, None, method)


def _shaped(system: Reachable, states: Array, weights: Array, segment: Segment) -> Array:
    widths, shapes = shape_polynomials(segment.waveform)
    rows = np.empty((len(weights), 37))
    rows[:, :36], rows[:, 36] = weights.reshape(-1, 36), segment.duration
    in_time = weights * rows[:, 36:, None]
    spans = np.abs(in_time).sum(axis=2).max(axis=0) * system.terms.norms
    require_within("a shaped segment", spans[1:].sum(), LONGEST_SHAPED)
    require_within("a segment", spans[FREE], LARGEST_PHASE)
    first, which = distinct_rows(rows)
    lengths = rows[first, 36] * np.median(widths)
    method = _method(system, states, lengths, spans.sum(), len(widths), shapes.shape[2] - 1)
    if method == "series":
        return _series(system, states, in_time, widths, shapes)
    return _by_matrices(system, states, rows[first], which, segment.waveform, method)


def _series(system: Reachable, states: Array, *segment: Array) -> Array:
    # Compiled code takes a second to load, and a pumped atom never needs it.
    from gabrs_qutip.engines.series import series

    return series(states, system.terms, *segment)


def _method(
    system: Reachable,
    states: Array,
    lengths: Array,
    span: float,
    pieces: int = 1,
    degree: int = 0,
    reuses: int = 1,
) -> str:
    """``lengths`` are those of a piece in each distinct problem."""
    size, problems, shape = system.size, len(lengths), (pieces, degree)
    block = size if reuses == 1 or size < 200 else _dark_block(system)
    seconds = {
        "doubling": costs.doubling(block, span, problems * size // block, *shape) / reuses,
        "series": costs.series(size, len(system.terms.places), span, states[..., 0].size, *shape),
    }
    split = split_of(system) if size >= _FEWEST_FOR_ELIMINATION else None
    if split is not None and lengths.max() * split.rate >= LIFETIMES:
        slow = costs.doubling(split.slow, span / 1000, problems, *shape)
        seconds["elimination"] = (slow + costs.elimination(size, problems, *shape)) / reuses
    return min(seconds, key=seconds.__getitem__)


@remembered
def _dark_block(system: Reachable) -> int:
    """The most elements that are linked without light."""
    terms, linked = system.terms, system.terms.values[FREE] != 0
    graph = coo_array(
        (linked[linked], (terms.rows[linked], terms.columns[linked])), (terms.size,) * 2
    )
    return int(np.bincount(connected_components(graph, directed=False)[1]).max())


def _by_matrices(
    system: Reachable, states: Array, rows: Array, which: Array, form: Waveform | None, method: str
) -> Array:
    """``rows`` are the distinct problems' weights and duration, and ``which`` is each point's."""
    split = split_of(system) if method == "elimination" else None
    if len(rows) == 1:
        factors_of = _of_pulse if form or rows[0, 1:-1].any() else _of_dark_time
        return _through(states, factors_of(system, split, form, rows.tobytes()))
    entries = system.size * (split.slow if split and not form else system.size)
    at_once = max(_ENTRIES_AT_ONCE // (entries * (8 if form else 1)), 1)
    result, order = np.empty_like(states), np.argsort(which, kind="stable")
    ends = which[order].searchsorted(np.arange(len(rows) + 1))
    for start in range(0, len(rows), at_once):
        for some, factors in _factors(system, split, form, rows[start : start + at_once]):
            first, counts = ends[start + some], ends[start + some + 1] - ends[start + some]
            if counts.mean() * entries > _MOST_COPIED:
                for n, (begin, count) in enumerate(zip(first, counts, strict=True)):
                    points = order[begin : begin + count]
                    result[:, points] = _through(states[:, points], [f[n] for f in factors])
                continue
            own = np.repeat(np.arange(len(some)), counts)
            points = order[np.arange(len(own)) + (first - np.cumsum(counts) + counts)[own]]
            moved = reduce(np.matmul, (f[own] for f in factors), states[:, points].swapaxes(0, 1))
            result[:, points] = moved.swapaxes(0, 1)
    return result


def _through(states: Array, matrices: Sequence[Array]) -> Array:
    return reduce(np.matmul, matrices, states.reshape(-1, states.shape[2])).reshape(states.shape)


def _factors(
    system: Reachable, split: Split | None, form: Waveform | None, rows: Array
) -> list[Factors]:
    if form is None:
        return propagators.steady(system.terms, split, rows[:, :-1], rows[:, -1])
    whole = propagators.shaped(
        system.terms, split, rows[:, :-1].reshape(-1, 6, 6), rows[:, -1], form
    )
    return [(np.arange(len(rows)), (whole,))]


def _only_factors(
    system: Reachable, split: Split | None, form: Waveform | None, row: bytes
) -> list[Array]:
    return [factor[0] for factor in _factors(system, split, form, np.frombuffer(row)[None])[0][1]]


# A search for one lock comes back to a pulse, as when it moves a phase. All share their dark times.
_of_pulse, _of_dark_time = briefly_remembered(_only_factors), remembered(_only_factors)
