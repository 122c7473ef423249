"""The fast engine for any atom: QuTiP's Liouvillian, exponentiated for many points at once."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from gabrs_qutip.arrays import Array, Real
from gabrs_qutip.engines import chebyshev
from gabrs_qutip.engines.evolution import after_dark, after_pulse
from gabrs_qutip.engines.limits import LARGEST_PHASE, require_within
from gabrs_qutip.engines.reachable import Reachable, divided, reachable_part
from gabrs_qutip.engines.terms import DETUNING
from gabrs_qutip.model.atoms.base import Atom
from gabrs_qutip.model.batch import batch_shape, flat_part, kinds_of_points, members
from gabrs_qutip.model.pulses import Pulse
from gabrs_qutip.model.sequence import RamseySequence

_ENTRIES_AT_ONCE = 100_000
_FEWEST_FOR_A_SCAN = 40
_WIDEST_TURN = 16.0  # In rad over the pulses, on each side of a panel's middle.
_TOLERANCE = 1e-15


def signals(atom: Atom, sequences: Sequence[RamseySequence], detuning: Real) -> Array:
    """The signal of each sequence, with shape (sequences, *batch)."""
    problem = (atom, tuple(sequences), detuning)
    shape = batch_shape(problem)
    result = np.empty((len(sequences), size := math.prod(shape)))
    if not batch_shape(atom):
        _fill(
            reachable_part(atom._for_sequences(sequences)), *flat_part(problem[1:], shape), result
        )
    elif size:
        for points in members(kinds_of_points(atom, shape)):
            own = flat_part(problem[1:], shape, points if len(points) > 1 else int(points[0]))
            system = reachable_part(flat_part(atom, shape, int(points[0]))._for_sequences(own[0]))
            result[:, points] = _fill(system, *own, result[:, points])
    return result.reshape(len(sequences), *shape)


def _fill(
    system: Reachable, sequences: Sequence[RamseySequence], detuning: Real, out: Array
) -> Array:
    """Points that differ only in δ make a scan. The others are computed one by one."""
    size, left = out.shape[1], np.ones(out.shape[1], dtype=bool)
    if np.ndim(detuning) and size >= _FEWEST_FOR_A_SCAN:
        kinds = kinds_of_points(sequences, (size,))
        for kind in np.flatnonzero(np.bincount(kinds) >= _FEWEST_FOR_A_SCAN):
            points = np.flatnonzero(kinds == kind)
            own = flat_part(sequences, (size,), int(points[0]))
            if (values := _scan(system, own, np.asarray(detuning)[points])) is not None:
                out[:, points], left[points] = values, False
    rest, length = np.flatnonzero(left), max(1, _ENTRIES_AT_ONCE // system.size)
    for start in range(0, len(rest), length):
        points = rest[start : start + length]
        own, delta = (
            (sequences, detuning)
            if len(points) == size
            else flat_part((sequences, detuning), (size,), points)
        )

        def dark(states: Array, time: Real, delta: Real = delta) -> Array:
            return after_dark(system, time, states, delta)

        out[:, points] = divided(_counts(system, own, delta, len(points), dark))[:, 0]
    return out


def _counts(
    system: Reachable,
    sequences: Sequence[RamseySequence],
    detuning: Real,
    size: int,
    dark: Callable[[Array, Real], Array],
) -> Array:
    """`Reachable.counted` by sequence, by the kinds of state that ``dark`` gives, and by point."""
    prepared: dict[Pulse, Array] = {}
    waited: dict[tuple[Pulse, int], Array] = {}
    readouts: dict[Pulse, list[int]] = {}
    for n, sequence in enumerate(sequences):
        if (first := sequence.first) not in prepared:
            start = np.tile(system.initial, (1, size, 1))
            prepared[first] = after_pulse(system, first, start, detuning)
        if (key := (first, id(sequence.dark_time))) not in waited:
            waited[key] = dark(prepared[first], sequence.dark_time)
        readouts.setdefault(sequence.second, []).append(n)
    counts: dict[int, Array] = {}
    for second, numbers in readouts.items():
        own = [sequences[n] for n in numbers]
        before = np.concatenate([waited[s.first, id(s.dark_time)] for s in own])
        jumps = np.array(np.broadcast_arrays(*(s.jump for s in own))).reshape(len(own), -1)
        jumps = jumps.repeat(len(before) // len(own), axis=0)
        after = after_pulse(system, second, before, detuning, jumps, counting=True)
        values = system.counted(before, after, jumps)
        counts.update(zip(numbers, values.reshape(len(own), -1, *values.shape[1:]), strict=True))
    return np.array([counts[n] for n in range(len(sequences))])


def _scan(system: Reachable, sequences: Sequence[RamseySequence], detunings: Array) -> Array | None:
    """The pulses' response is interpolated, and the fringes of the dark time are exact.

    None if the points are too few for their range.
    """
    has_fringes = system.detuning_only_turns
    times = np.array([float(s.dark_time) for s in sequences])
    require_within("the dark time", np.abs(detunings).max() * times, LARGEST_PHASE)
    longest = max(float(s.duration - s.dark_time * has_fringes) for s in sequences)
    low, width = detunings.min(), np.ptp(detunings)
    turn = width / 2 * longest * system.terms.norms[DETUNING]
    if not turn:
        return None
    panels = math.ceil(turn / _WIDEST_TURN)
    places = (detunings - low) * (panels / width)
    panel = np.minimum(np.floor(places), panels - 1)
    groups, count = members(panel), _nodes_for(turn / panels)
    if 2 * len(groups) * count > len(np.unique(detunings)):
        return None
    rates, which = system.harmonics if has_fringes else (np.zeros(1), 0)
    masks = (np.arange(len(rates))[:, None] == which)[:, None]

    values = np.empty((len(sequences), len(detunings)))
    at_once = max(1, _ENTRIES_AT_ONCE // (count * system.size * len(rates)))
    for start in range(0, len(groups), at_once):
        some = groups[start : start + at_once]
        starts = np.array([panel[points[0]] for points in some])
        nodes = low + (starts + (chebyshev.nodes(count)[:, None] + 1) / 2).ravel() * (
            width / panels
        )

        def dark(states: Array, time: Real, nodes: Array = nodes) -> Array:
            """The parts that go with the cosine and with the sine of each harmonic."""
            if not has_fringes:
                return np.concatenate([after_dark(system, time, states, nodes), 0 * states])
            parts = after_dark(system, time, states, 0.0) * masks
            return np.concatenate([parts, system.quarter_turned(parts)])

        counts = _counts(system, sequences, nodes, nodes.size, dark)
        counts = counts.reshape(len(sequences), 2, len(rates), count, len(some), -1)
        series = np.einsum("kn,sqrnpc->psqrck", chebyshev.to_series(count), counts)
        for own, points in zip(series, some, strict=True):
            for part in np.array_split(points, -(-len(points) * count // _ENTRIES_AT_ONCE)):
                sizes = own @ chebvander(2 * (places[part] - panel[part]) - 1, count - 1).T
                values[:, part] = divided(_with_fringes(sizes, times, rates, detunings[part]))
    return values


def _with_fringes(sizes: Array, times: Array, rates: Array, detunings: Array) -> Array:
    """From ``sizes[sequence, cosine or sine, harmonic, count, point]``."""
    distinct, which = np.unique(times, return_inverse=True)
    phases = np.multiply.outer(np.outer(distinct, rates), detunings)
    fringes = np.stack([np.cos(phases), np.sin(phases)], axis=1)[which]
    return np.asarray(np.einsum("sqrcp,sqrp->spc", sizes, fringes))


def _nodes_for(turn: float) -> int:
    """A response that turns at most so far has a Chebyshev term below (turn/2)ⁿ/n!."""
    count = 2
    while count * math.log(turn / 2) - math.lgamma(count + 1) > math.log(_TOLERANCE):
        count += 1
    return count
