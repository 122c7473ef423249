"""Cycles of two levels or of an ion in compiled code, with every pulse integrated as it comes."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines.doubling import exponentials
from gabrs_qutip.engines.ion_kernel import Motion, ion_step, series_workspace
from gabrs_qutip.engines.kernel import compiled, constant_step, segment_step, workspace
from gabrs_qutip.engines.superoperator import bloch_atom, kernel_table, real_vector
from gabrs_qutip.engines.warm_kernel import warm_table, warm_workspace
from gabrs_qutip.model.atoms.ion import IonAtom
from gabrs_qutip.model.pulses import Segment
from gabrs_qutip.model.warming import WarmSegment, power_shape
from gabrs_qutip.model.waveform import Waveform
from gabrs_qutip.protocols.signals import as_seen
from gabrs_qutip.running.servo import Control, detect, is_in_reach, outputs, steer
from gabrs_qutip.running.timeline import Timeline

_XI_REACH = 2  # An ion's nodes serve a length that strays so many of its scales from the lock.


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


class _Modulator(NamedTuple):
    """``warmth[0]`` is θ between two shots. The intervals that are not ``is_driven`` idle.

    ``power`` is that of each interval, and ``loads`` are the shapes' fields squared, row by row.
    """

    warmth: Array
    is_driven: Array
    power: Array
    loads: Array
    thermal_time: float
    thermal_intensity: float
    thermal_phase: float
    idle_power: float


class _Ion(NamedTuple):
    """An ion's nodes. An interval that ``is_dark`` at any ξ heats them by its ``dark_heating``."""

    motion: Motion
    start: Array
    trace: Array
    is_dark: Array
    dark_heating: Array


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
    modulator = ion = None
    if cycle.clock.warms:
        if program.per_xi["rabi"].any():  # The load on the modulator would not be linear in ξ.
            return None
        modulator = _modulator(timeline, list(tables))
    if isinstance(atom, IonAtom):
        ion = _ion(timeline, atom, program)
    return partial(_run_cycles, program, modulator, ion)


def _modulator(timeline: Timeline, forms: list[Waveform]) -> _Modulator:
    """``forms`` are the distinct shapes, in the order of the program's rows."""
    modulator = timeline.cycle.clock.modulator
    assert modulator is not None
    intervals = [s for kind in timeline.cycle.order for s in (*timeline.at_lock[kind], None)]
    warmings = [s.warming if isinstance(s, WarmSegment) else None for s in intervals]
    loads = [power_shape(form).coefficients[:, 0] for form in forms]
    width = max(load.shape[1] for load in loads)
    return _Modulator(
        np.array([timeline.warmth_at_start]),
        np.array([warming is not None for warming in warmings]),
        np.array([0.0 if warming is None else warming.power for warming in warmings]),
        np.concatenate([np.pad(load, ((0, 1), (0, width - load.shape[1]))) for load in loads]),
        float(modulator.thermal_time),
        float(modulator.thermal_intensity),
        float(modulator.thermal_phase),
        float(modulator.idle_power),
    )


def _ion(timeline: Timeline, atom: IonAtom, program: _Program) -> _Ion:
    clock, (_, xi) = timeline.cycle.clock, timeline.cycle.lock
    farthest = clock.interrogations(xi + _XI_REACH * float(clock.concomitant_scale))
    sequences = [shot.sequence for shot in (*timeline.cycle.shots, *farthest)]
    brightest = timeline.cycle.groups[:, 0].max()
    nodes = atom._nodes(as_seen(sequences, brightest, 1.0))
    rates = np.array(atom.heating_rates)
    heating = np.tensordot(rates, nodes.heating, 1)
    norm = float(rates @ nodes.heating_norms)
    at_lock, per_xi = program.at_lock, program.per_xi
    return _Ion(
        Motion(nodes.carrier, heating, norm, series_workspace(len(heating))),
        nodes.start,
        nodes.trace,
        (at_lock["rabi"] == 0) & (per_xi["rabi"] == 0) & (per_xi["duration"] == 0),
        exponentials(np.multiply.outer(at_lock["duration"], heating)),
    )


def _shapes(kinds: list[tuple[Segment, ...]]) -> list[list[object]]:
    return [
        [(s.shape, s.phase_profile, s.shift_profile, s.shift_exponent) for s in k] for k in kinds
    ]


@compiled
def _idled(modulator: _Modulator, warmth: float, time: float) -> float:
    return warmth - (modulator.idle_power - warmth) * math.expm1(-time / modulator.thermal_time)


@compiled
def _heat_in_the_dark(states: Array, heating: Array, before: Array) -> None:
    """Multiply the nodes' ``states`` by the matrix of the ``heating``. ``before`` is scratch."""
    before[:] = states
    for node in range(len(states)):
        for part in range(4):
            total = 0.0
            for other in range(len(states)):
                total += heating[node, other] * before[other, part]
            states[node, part] = total


@compiled
def _run_cycles(
    program: Any,
    modulator: Any,
    ion: Any,
    control: Control,
    rng: Generator,
    steered: Array,
    laser: Array,
    intensity: Array,
) -> int:
    """Return how many cycles ran. Numba drops the code for a ``modulator`` or ``ion`` of None."""
    starts, at_lock, per_xi, first_row, pieces, is_constant, knots, coefficients = program[:8]
    initial, (excited_decay, down, ground_decay, up, decoherence), observed, groups = program[8:]
    state, gains, detector, weights = control
    work, turned, cos, sin, warmth = workspace(), 0.0, 1.0, 0.0, 0.0
    if modulator is not None:
        scratch = warm_workspace()
    if ion is not None:
        nodes, unheated = np.empty((len(ion.start), 4)), np.empty((len(ion.start), 4))
        still = Motion(ion.motion.carrier, ion.motion.heating, 0.0, ion.motion.series)
    for cycle in range(steered.shape[0]):
        correction, xi = outputs(state, gains)
        if not is_in_reach(correction + laser[cycle, 0], gains):
            return cycle
        steered[cycle, 0], steered[cycle, 1] = correction, xi
        moved, first_error, second_error = xi - gains.locked_xi, 0.0, 0.0
        for shot in range(len(starts) - 1):
            excited = ground = 0.0
            dead_time = starts[shot + 1] - 1
            for group in range(groups.shape[0]):
                rabi_factor, shift_factor = groups[group, 0], groups[group, 1]
                share, offset = groups[group, 2], groups[group, 4]
                y = (initial[shot, 0], initial[shot, 1], initial[shot, 2], initial[shot, 3])
                if modulator is not None:
                    warmth = modulator.warmth[0]
                if ion is not None:
                    for node in range(len(nodes)):
                        for part in range(4):
                            nodes[node, part] = ion.start[node] * y[part]
                for i in range(starts[shot], dead_time):
                    base, slope, power = at_lock[i], per_xi[i], max(1 + intensity[cycle, i], 0.0)
                    t = base.duration + moved * slope.duration
                    area = t * (base.rabi + moved * slope.rabi) * math.sqrt(power) * rabi_factor
                    phase = base.phase + moved * slope.phase
                    if phase != turned:  # The slices of a pulse share their phase.
                        turned, cos, sin = phase, math.cos(phase), math.sin(phase)
                    step = base.frequency_step + moved * slope.frequency_step
                    detuning = t * (correction + laser[cycle, i] + step + offset)
                    shift = (
                        t * (base.light_shift + moved * slope.light_shift) * power * shift_factor
                    )
                    chirp, row = t * (base.chirp + moved * slope.chirp), first_row[i]
                    rates = (t * excited_decay, t * down, t * ground_decay, t * up, t * decoherence)
                    if modulator is None and ion is None and is_constant[i] and chirp == 0:
                        # The usual case, kept free of array slices, which cost more than the step.
                        real, imaginary = coefficients[row, 0, 0], coefficients[row, 1, 0]
                        p, q = (
                            area * (cos * real + sin * imaginary),
                            area * (cos * imaginary - sin * real),
                        )
                        y = constant_step(
                            y, p, q, detuning - shift * coefficients[row, 2, 0], rates
                        )
                        continue

                    drive = (area * cos, -area * sin, detuning, shift, chirp)
                    edges, table = knots[row:], coefficients[row : row + pieces[i]]
                    constant = is_constant[i]
                    if modulator is not None:
                        if modulator.is_driven[i]:
                            warming = (
                                warmth,
                                modulator.power[i],
                                t / modulator.thermal_time,
                                modulator.thermal_intensity,
                                modulator.thermal_phase,
                            )
                            edges, table, warmth = warm_table(
                                edges, table, modulator.loads[row:], constant, warming, scratch
                            )
                            constant = False
                        else:
                            warmth = _idled(modulator, warmth, t)
                    if ion is not None:
                        motion = still if ion.is_dark[i] else ion.motion
                        ion_step(
                            nodes, drive, rates, edges, table, constant, False, motion, t, work
                        )
                        if ion.is_dark[i]:
                            _heat_in_the_dark(nodes, ion.dark_heating[i], unheated)
                    else:
                        y = segment_step(y, drive, rates, edges, table, constant, False, work)
                if ion is not None:
                    for node in range(len(nodes)):
                        excited += share * ion.trace[node] * nodes[node, 0]
                        ground += share * ion.trace[node] * nodes[node, 3]
                else:
                    excited, ground = excited + share * y[0], ground + share * y[3]
            if modulator is not None:
                modulator.warmth[0] = _idled(modulator, warmth, at_lock[dead_time].duration)
            counted = observed[0] * excited + observed[1] * ground
            measured = detect(counted, excited + ground, detector, rng)
            first_error += weights[shot, 0] * measured
            second_error += weights[shot, 1] * measured
        steer(state, gains, first_error, second_error)
    return int(steered.shape[0])
