"""The fast engine's work on an ion: the paper's algebra for each node, and heating between them.

As for two levels, one state goes forward through the first pulse, and one observable backward
through the second. Heating commutes with all else that happens in the dark, so there it is one
matrix on the nodes.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from gabrs_qutip.arrays import Array, Real
from gabrs_qutip.engines import superoperator
from gabrs_qutip.engines.doubling import exponentials
from gabrs_qutip.engines.ion_kernel import propagate_ion
from gabrs_qutip.engines.limits import LONGEST_SHAPED, require_within
from gabrs_qutip.engines.rough_kernel import propagate_roughly, rough_steps
from gabrs_qutip.model.atoms.ion import IonAtom
from gabrs_qutip.model.atoms.two_level import TwoLevelAtom
from gabrs_qutip.model.batch import batch_shape, distinct_rows, flat_part, kinds_of_points, members
from gabrs_qutip.model.motion import AT_REST, ROUGH_TOLERANCE, TOLERANCE, Nodes
from gabrs_qutip.model.pulses import Pulse
from gabrs_qutip.model.sequence import RamseySequence

_ENTRIES_AT_ONCE = 2**21  # Of the heating matrices, where each point has its own.
_MOST_ROUGH_STEPS = 256  # A longer segment is left to the kernel that knows its limits.


def expectations(
    ion: TwoLevelAtom,
    observable: Array,
    sequences: Sequence[RamseySequence],
    detuning: Real,
    out: Array,
    reduced: bool,
    rough: bool,
) -> None:
    """Fill ``out``, of shape (sequences, points), for a flat batch. An atom at rest is one node."""
    shape = (out.shape[1],)
    modes = ion.modes if isinstance(ion, IonAtom) else ()
    ladders = [(mode.lamb_dicke, mode.mean_quanta) for mode in modes]
    on_shared_nodes = partial(_on_shared_nodes, reduced=reduced, rough=rough)
    if not batch_shape(ladders):
        out[:] = on_shared_nodes(ion, observable, sequences, detuning, shape[0])
        return
    for points in members(kinds_of_points(ladders, shape)):
        own_ion, own, delta = flat_part((ion, tuple(sequences), detuning), shape, points)
        out[:, points] = on_shared_nodes(own_ion, observable, own, delta, len(points))


def _on_shared_nodes(
    ion: TwoLevelAtom,
    observable: Array,
    sequences: Sequence[RamseySequence],
    detuning: Real,
    size: int,
    reduced: bool,
    rough: bool,
) -> Array:
    nodes = AT_REST
    if isinstance(ion, IonAtom):
        nodes = ion._nodes(sequences, ROUGH_TOLERANCE if rough else TOLERANCE)
    start = np.outer(nodes.start, superoperator.real_vector(ion.initial))
    end = np.outer(nodes.trace, superoperator.real_vector(observable))

    @cache
    def through(pulse: Pulse, backward: bool) -> Array:
        states = np.tile(end if backward else start, (size, 1, 1))
        _through(states, pulse, ion, nodes, detuning, backward, reduced, rough)
        return states

    fringes: dict[tuple[Pulse, Pulse, int], tuple[Array, Array, Array]] = {}
    signals = np.empty((len(sequences), size))
    for signal, sequence in zip(signals, sequences, strict=True):
        dark = sequence.dark_time
        key = (sequence.first, sequence.second, id(dark))
        if key not in fringes:
            states = _heated(through(sequence.first, False), nodes, _quanta(ion, dark, size))
            # Summed over the nodes, a readout and a state make one 4×4 matrix of products.
            products = through(sequence.second, True).swapaxes(1, 2) @ states
            fringes[key] = superoperator.fringe(
                lambda i, j, products=products: products[:, i, j],  # type: ignore[misc]
                ion.relaxation,
                detuning,
                dark,
            )
        signal[:] = superoperator.at_jump(fringes[key], sequence.jump)
    return signals


def _quanta(ion: TwoLevelAtom, time: Real, size: int) -> Array:
    """Return what each mode gains in that ``time``, with shape (modes, points)."""
    rates = ion.heating_rates if isinstance(ion, IonAtom) else (0.0,)
    return np.array([np.broadcast_to(rate * time, size) for rate in rates])


def _heated(states: Array, nodes: Nodes, quanta: Array) -> Array:
    """Return the ``states``, of shape (points, nodes, 4), after heating alone."""
    if not quanta.any():
        return states
    heated = np.empty_like(states)
    at_once = max(_ENTRIES_AT_ONCE // len(nodes.carrier) ** 2, 1)
    for start in range(0, len(states), at_once):
        part = slice(start, start + at_once)
        rows = quanta[:, part].T
        first, which = distinct_rows(rows)
        matrices = exponentials(np.tensordot(rows[first], nodes.heating, 1))
        heated[part] = (matrices if len(first) == 1 else matrices[which]) @ states[part]
    return heated


def _through(
    states: Array,
    pulse: Pulse,
    ion: TwoLevelAtom,
    nodes: Nodes,
    detuning: Real,
    backward: bool,
    reduced: bool,
    rough: bool,
) -> None:
    """Take the ``states``, of shape (points, nodes, 4), through a pulse in place."""
    size = len(states)
    heating = np.ascontiguousarray(nodes.heating.swapaxes(1, 2) if backward else nodes.heating)
    motion = (nodes.carrier, heating, nodes.heating_norms)
    for segment in pulse.segments[:: -1 if backward else 1]:
        values = superoperator.kernel_values(segment, ion.relaxation, detuning, size)
        quanta = _quanta(ion, segment.duration, size)
        if quanta.any():
            # Coupled nodes are stepped, even through a constant segment.
            require_within("a segment on a heating ion", np.abs(values).sum(axis=0), LONGEST_SHAPED)
        load, warmings = superoperator.warm_values(segment, size)
        is_constant = segment.waveform.is_constant
        if rough and is_constant and not np.any(segment.chirp):
            steps = rough_steps(values, nodes.heating_norms, quanta)
            if steps <= _MOST_ROUGH_STEPS:
                propagate_roughly(states, values, steps, backward, warmings, motion, quanta)
                continue
        table = superoperator.segment_table(segment, reduced)
        propagate_ion(states, values, *table, is_constant, backward, load, warmings, motion, quanta)
