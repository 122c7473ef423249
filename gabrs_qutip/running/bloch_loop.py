"""Cycles of a two-level clock in compiled code, with every pulse integrated as it comes."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines.kernel import compiled, constant_step, shaped_step, workspace
from gabrs_qutip.engines.superoperator import bloch_atom, kernel_table, real_vector
from gabrs_qutip.model.pulses import Segment
from gabrs_qutip.running.servo import Control, detect, is_in_reach, outputs, steer
from gabrs_qutip.running.timeline import Timeline


class _Program(NamedTuple):
    """A segment's numbers are ``at_lock + (ξ − ξ at the lock)·per_xi``.

    Its shape has ``pieces`` rows from ``first_row`` on, in ``knots`` and ``coefficients``; a
    constant one has none to step through.
    """

    starts: Array
    at_lock: Array
    per_xi: Array
    first_row: Array
    pieces: Array
    is_constant: Array
    knots: Array
    coefficients: Array
    initial: Array
    rates: tuple[float, ...]
    observed: Array
    groups: Array


def bloch_cycles(timeline: Timeline) -> Callable[..., int] | None:
    """None where the variant is not linear in the numbers of a segment."""
    cycle = timeline.cycle
    scale = float(cycle.clock.concomitant_scale)
    here, near, far = (timeline.kinds(cycle.lock[1] + n * scale) for n in (0, 1, 2.7))
    if not _shapes(here) == _shapes(near) == _shapes(far):
        return None
    at_lock = timeline.numbers(here)
    start, once, further = (timeline.numbers(kinds).view(float) for kinds in (here, near, far))
    per_xi = (once - start) / scale
    if not np.allclose(further, start + 2.7 * (once - start), rtol=1e-11, atol=0):
        return None

    tables = {s.waveform: kernel_table(s.waveform.short_table) for kind in here for s in kind}
    width = max(table.shape[2] for _, table in tables.values())
    # One spare row after each table keeps it aligned with its knots.
    padded = [np.pad(t, ((0, 1), (0, 0), (0, width - t.shape[2]))) for _, t in tables.values()]
    first_rows = dict(zip(tables, np.cumsum([0, *map(len, padded)]), strict=False))
    # The dead time borrows a shape that it never uses.
    forms = [s.waveform for kind in cycle.order for s in (*here[kind], here[kind][0])]
    atom = bloch_atom(cycle.clock.atom)
    program = _Program(
        timeline.starts,
        at_lock,
        per_xi.view(at_lock.dtype),
        np.array([first_rows[form] for form in forms]),
        np.array([len(tables[form][1]) for form in forms]),
        np.array([form.is_constant for form in forms]),
        np.concatenate([knots for knots, _ in tables.values()]),
        np.concatenate(padded),
        np.array([real_vector(bloch_atom(cycle.shots[n].atom).initial) for n in cycle.order]),
        tuple(map(float, atom.relaxation.rates)),
        np.diag(atom.observable).real.copy(),
        cycle.groups,
    )
    return partial(_run_cycles, program)


def _shapes(kinds: list[tuple[Segment, ...]]) -> list[list[object]]:
    return [
        [(s.shape, s.phase_profile, s.shift_profile, s.shift_exponent) for s in k] for k in kinds
    ]


@compiled
def _run_cycles(
    program: Any, control: Control, rng: Generator, steered: Array, laser: Array, intensity: Array
) -> int:
    starts, at_lock, per_xi, first_row, pieces, is_constant, knots, coefficients = program[:8]
    initial, (excited_decay, down, ground_decay, up, decoherence), observed, groups = program[8:]
    state, gains, detector, weights = control
    work, turned, cos, sin = workspace(), 0.0, 1.0, 0.0
    for cycle in range(steered.shape[0]):
        correction, xi = outputs(state, gains)
        if not is_in_reach(correction + laser[cycle, 0], gains):
            return cycle
        steered[cycle, 0], steered[cycle, 1] = correction, xi
        moved, first_error, second_error = xi - gains.locked_xi, 0.0, 0.0
        for shot in range(len(starts) - 1):
            excited = ground = 0.0
            for group in range(groups.shape[0]):
                rabi_factor, shift_factor, share = (
                    groups[group, 0],
                    groups[group, 1],
                    groups[group, 2],
                )
                y = (initial[shot, 0], initial[shot, 1], initial[shot, 2], initial[shot, 3])
                for i in range(starts[shot], starts[shot + 1] - 1):
                    base, slope, power = at_lock[i], per_xi[i], max(1 + intensity[cycle, i], 0.0)
                    t = base.duration + moved * slope.duration
                    area = t * (base.rabi + moved * slope.rabi) * math.sqrt(power) * rabi_factor
                    phase = base.phase + moved * slope.phase
                    if phase != turned:  # The slices of a pulse share their phase.
                        turned, cos, sin = phase, math.cos(phase), math.sin(phase)
                    step = base.frequency_step + moved * slope.frequency_step
                    detuning = t * (correction + laser[cycle, i] + step)
                    shift = (
                        t * (base.light_shift + moved * slope.light_shift) * power * shift_factor
                    )
                    chirp, row = t * (base.chirp + moved * slope.chirp), first_row[i]
                    rates = (t * excited_decay, t * down, t * ground_decay, t * up, t * decoherence)
                    if is_constant[i] and chirp == 0:
                        # The usual case, kept free of array slices, which cost more than the step.
                        real, imaginary = coefficients[row, 0, 0], coefficients[row, 1, 0]
                        p, q = (
                            area * (cos * real + sin * imaginary),
                            area * (cos * imaginary - sin * real),
                        )
                        y = constant_step(
                            y, p, q, detuning - shift * coefficients[row, 2, 0], rates
                        )
                    else:
                        drive = (area * cos, -area * sin, detuning, shift, chirp)
                        table = coefficients[row : row + pieces[i]]
                        y = shaped_step(y, drive, rates, knots[row:], table, False, work)
                excited, ground = excited + share * y[0], ground + share * y[3]
            counted = observed[0] * excited + observed[1] * ground
            measured = detect(counted, excited + ground, detector, rng)
            first_error += weights[shot, 0] * measured
            second_error += weights[shot, 1] * measured
        steer(state, gains, first_error, second_error)
    return int(steered.shape[0])
