"""The compiled cycles of a clock whose intervals are tables."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines.kernel import compiled
from gabrs_qutip.running.servo import Control, detect, is_in_reach, outputs, steer
from gabrs_qutip.running.tables import MOST_NODES


class Atoms(NamedTuple):
    """The coordinates that each group's next shot starts from, and their trace if they are kept."""

    start: Array
    shares: Array
    trace: Array


@compiled
def run_cycles(
    program: Any,
    atoms: Atoms,
    control: Control,
    rng: Generator,
    steered: Array,
    laser: Array,
    fields: Array,
) -> int:
    """Return how many cycles ran before one left the tables, or the laser went out of reach."""
    starts, readouts, boxes, first_terms, degrees, shapes, matrices, reading = program
    state, gains, detector, weights = control
    groups, size = len(atoms.shares), reading.shape[3]
    where, chebyshev = np.empty((len(boxes), 3)), np.ones((3, MOST_NODES))
    matrix, states, moved = np.empty(size * size), np.zeros((groups, size)), np.empty(size)
    for cycle in range(len(steered)):
        correction, xi = outputs(state, gains)
        if not is_in_reach(correction + laser[cycle, 0], gains):
            return cycle
        for i in range(len(boxes)):
            for axis, value in enumerate((correction + laser[cycle, i], fields[cycle, i], xi)):
                low, high = boxes[i, axis, 0], boxes[i, axis, 1]
                if not low <= value <= high:
                    return cycle
                where[i, axis] = (2 * value - low - high) / (high - low) if high > low else 0.0
        steered[cycle, 0], steered[cycle, 1] = correction, xi
        first_error = second_error = 0.0
        entry = 0
        for shot in range(len(readouts)):
            counted = left = 0.0
            states[:, : atoms.start.shape[1]] = atoms.start
            for i in range(starts[shot], starts[shot + 1]):
                highest, (rows, columns) = 1, shapes[i]
                for term in range(first_terms[i], first_terms[i + 1]):
                    highest = max(highest, degrees[term, 0], degrees[term, 1], degrees[term, 2])
                for axis in range(3):
                    x = chebyshev[axis, 1] = where[i, axis]
                    for k in range(2, highest + 1):
                        chebyshev[axis, k] = 2 * x * chebyshev[axis, k - 1] - chebyshev[axis, k - 2]
                for group in range(groups):
                    if i == readouts[shot] or i == starts[shot + 1] - 1:
                        own = reading[shot, int(i != readouts[shot]), group]
                        for j in range(size):
                            counted += atoms.shares[group] * states[group, j] * own[j, 0]
                            left += atoms.shares[group] * states[group, j] * own[j, 1]
                    matrix[: rows * columns] = 0.0
                    for term in range(first_terms[i], first_terms[i + 1]):
                        weight = chebyshev[0, degrees[term, 0]] * chebyshev[1, degrees[term, 1]]
                        weight *= chebyshev[2, degrees[term, 2]]
                        stored = matrices[entry : entry + rows * columns]
                        for j in range(len(stored)):
                            matrix[j] += weight * stored[j]
                        entry += len(stored)
                    moved[:] = 0.0
                    for j in range(rows):
                        for k in range(columns):
                            moved[k] += states[group, j] * matrix[j * columns + k]
                    for j in range(size):
                        states[group, j] = moved[j]
            for group in range(groups * (len(atoms.trace) > 0)):
                # The tables' errors must not add up in the trace.
                kept = states[group, : len(atoms.trace)]
                atoms.start[group] = kept / np.sum(kept * atoms.trace)
            measured = detect(counted, left, detector, rng)
            first_error += weights[shot, 0] * measured
            second_error += weights[shot, 1] * measured
        steer(state, gains, first_error, second_error)
    return len(steered)
