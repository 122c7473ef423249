"""An ion's coupled Bloch vectors in compiled code.

Node k has the real vector yₖ = (ρee, Re ρeg, Im ρeg, ρgg), which follows

    dyₖ/dt = L(cₖ·Ω)·yₖ + Σⱼ Hₖⱼ·yⱼ,

where L is the paper's Eq. (3), cₖ the node's carrier factor and H the heating. As in the kernel
for one vector, time is the elapsed fraction of a segment, and each step sums a Taylor series.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines.kernel import (
    MOST_TERMS,
    STEP_ANGLE,
    Rates,
    compiled,
    compiled_freely,
    damping,
    load_step,
    piece_angle,
    segment_step,
    workspace,
)
from gabrs_qutip.engines.simd import mixed_vectors
from gabrs_qutip.engines.warm_kernel import warm_table, warm_workspace, warmth_at

EE, U, V, GG = range(4)
TOLERANCE = 1e-12  # Of a step. The nodes themselves are good to 1e-9.
_MOST_STEPS = 2**40


class Motion(NamedTuple):
    """The ``carrier`` factor of each node, and the matrix of the ``heating`` in 1/s.

    ``norm`` bounds that matrix. ``series`` is scratch space, of shape (terms, nodes, 4).
    """

    carrier: Array
    heating: Array
    norm: float
    series: Array


@compiled
def series_workspace(nodes: int) -> Array:
    """Return the scratch array of a `Motion`."""
    return np.zeros((MOST_TERMS + 1, nodes, 4))


@compiled
def ion_step(
    states: Array,
    drive: Rates,
    rates: Rates,
    knots: Array,
    table: Array,
    constant: bool,
    backward: bool,
    motion: Motion,
    duration: float,
    work: Array,
) -> None:
    """Take ``states``, of shape (nodes, 4), through a segment in place, as `segment_step` would.

    Going backward, the heating must be the transposed matrix.
    """
    p, q, d, shift, chirp = drive
    if motion.norm == 0 and constant:
        # Without heating, each node is a two-level atom, for which no constant segment is long.
        for k in range(len(states)):
            own = (motion.carrier[k] * p, motion.carrier[k] * q, d, shift, chirp)
            y = (states[k, 0], states[k, 1], states[k, 2], states[k, 3])
            y = segment_step(y, own, rates, knots, table, constant, backward, work)
            states[k, 0], states[k, 1], states[k, 2], states[k, 3] = y
        return
    if backward:
        drive = (-p, -q, -d, -shift, -chirp)
        rates = (rates[0], rates[3], rates[2], rates[1], rates[4])
    pieces = len(table)
    degree = 0 if constant and chirp == 0 else table.shape[2] - 1
    for count in range(pieces):
        n = pieces - 1 - count if backward else count
        width = knots[n + 1] - knots[n]
        angle = piece_angle(drive, knots, table, n) + damping(rates) + motion.norm * duration
        steps = int(angle * width / STEP_ANGLE) + 1
        done = 0
        while done < steps <= _MOST_STEPS:
            h = width / steps
            load_step(work, drive, knots, table, n, done, steps, backward)
            scaled = (rates[0] * h, rates[1] * h, rates[2] * h, rates[3] * h, rates[4] * h)
            if _series_step(states, degree, scaled, motion, duration * h, work):
                done += 1
            else:
                steps, done = 2 * steps, 2 * done


@compiled_freely
def _series_step(
    states: Array, degree: int, rates: Rates, motion: Motion, seconds: float, work: Array
) -> bool:
    """Advance by one step, with p, q and d the polynomials in ``work``. False if it is too long."""
    carrier, heating, norm, series = motion
    excited, down, ground, up, decoherence = rates
    nodes = len(states)
    coupled = nodes if norm else 0
    # Row 3 bounds the generator's terms from each degree on, and row 7 the series' terms.
    tail = 0.0
    for j in range(degree, -1, -1):
        tail += abs(work[0, j]) + abs(work[1, j]) + abs(work[2, j])
        work[3, j] = tail
    work[3, 0] += damping(rates) + norm * seconds
    size = 0.0
    for node in range(nodes):
        for part in range(4):
            series[0, node, part] = states[node, part]
            size += abs(states[node, part])

    for k in range(MOST_TERMS):
        work[7, k] = size
        reach = min(k, degree) + 1
        rest = 0.0
        for j in range(reach):
            rest += work[3, j] * work[7, k - j]
        if rest <= TOLERANCE * (k + 1):
            for term in range(1, k + 1):
                for node in range(nodes):
                    for part in range(4):
                        states[node, part] += series[term, node, part]
            return True

        size, factor = 0.0, 1 / (k + 1)
        for node in range(nodes):
            heated = mixed_vectors(heating, node * nodes, series, k * nodes, 1, coupled)
            # Term k of the products of p, q and d with this node's series.
            latest = k * nodes + node
            by_p = mixed_vectors(work, 0, series, latest, -nodes, reach)
            by_q = mixed_vectors(work, work.shape[1], series, latest, -nodes, reach)
            by_d = mixed_vectors(work, 2 * work.shape[1], series, latest, -nodes, reach)
            pumped = carrier[node] * (by_p[V] - by_q[U])
            du = -by_d[V] - 0.5 * carrier[node] * (by_q[GG] - by_q[EE])
            dv = by_d[U] + 0.5 * carrier[node] * (by_p[GG] - by_p[EE])
            ee, gg = series[k, node, EE], series[k, node, GG]
            next_ee = factor * (seconds * heated[EE] + up * gg - excited * ee + pumped)
            next_u = factor * (seconds * heated[U] - decoherence * series[k, node, U] + du)
            next_v = factor * (seconds * heated[V] - decoherence * series[k, node, V] + dv)
            next_gg = factor * (seconds * heated[GG] + down * ee - ground * gg - pumped)
            series[k + 1, node, EE], series[k + 1, node, U] = next_ee, next_u
            series[k + 1, node, V], series[k + 1, node, GG] = next_v, next_gg
            size += abs(next_ee) + abs(next_u) + abs(next_v) + abs(next_gg)
    return False


@compiled
def propagate_ion(
    states: Array,
    values: Array,
    knots: Array,
    table: Array,
    constant: bool,
    backward: bool,
    load: Array,
    warmings: Array,
    nodes: Any,
    quanta: Array,
) -> None:
    """Take ``states``, of shape (points, nodes, 4), through a segment in place.

    The arguments are those of `propagate_warm`; a cold segment has no rows of ``warmings``.
    ``nodes`` holds the carrier factors, each mode's heating matrix, and the norms of those.
    ``quanta[mode, point]`` is what the mode gains in the segment.
    """
    carrier, by_mode, norms = nodes
    work, scratch, series = workspace(), warm_workspace(), series_workspace(len(carrier))
    heating = np.empty(by_mode.shape[1:])
    for i in range(len(states)):
        drive = (values[0, i], values[1, i], values[2, i], values[3, i], values[4, i])
        rates = (values[5, i], values[6, i], values[7, i], values[8, i], values[9, i])
        heating[:] = 0.0
        norm = 0.0
        for mode in range(len(norms)):
            norm += quanta[mode, i] * norms[mode]
            for row in range(len(carrier)):
                for column in range(len(carrier)):
                    heating[row, column] += quanta[mode, i] * by_mode[mode, row, column]
        own_knots, own_table, is_constant = knots, table, constant
        if len(warmings):
            warmth = warmth_at(warmings, i)
            own_knots, own_table, _ = warm_table(knots, table, load, constant, warmth, scratch)
            is_constant = False
        motion = Motion(carrier, heating, norm, series)
        ion_step(
            states[i], drive, rates, own_knots, own_table, is_constant, backward, motion, 1.0, work
        )
