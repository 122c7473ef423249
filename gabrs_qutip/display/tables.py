"""The tables and sentences of any value, from the code that the commands print them with."""

from __future__ import annotations

import math
from dataclasses import fields
from functools import singledispatch
from typing import TypeAlias

import numpy as np

from gabrs_qutip.advice.budget import Budget
from gabrs_qutip.advice.composite.optimise import Optimised
from gabrs_qutip.advice.design import Design
from gabrs_qutip.advice.verdict import Verdict
from gabrs_qutip.display import budget, design, fit, lock, modulator, optimised, run, verdict
from gabrs_qutip.display.budget import TextTable
from gabrs_qutip.files.experiment.loading import Experiment
from gabrs_qutip.fitting.result import Fit
from gabrs_qutip.fitting.warming.result import ModulatorFit
from gabrs_qutip.locking.batch import Locks, ProtocolLock
from gabrs_qutip.locking.single import Lock
from gabrs_qutip.model.atoms.relaxation import Relaxation
from gabrs_qutip.model.atoms.two_level import TwoLevelAtom
from gabrs_qutip.model.pulses import Pulse, Segment
from gabrs_qutip.model.sequence import RamseySequence
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.lab_units import lab_unit
from gabrs_qutip.protocols.protocol import Protocol
from gabrs_qutip.running.result import Run
from gabrs_qutip.shown import Shown, brief, telling_fields
from gabrs_qutip.solver.newton import Status

Content: TypeAlias = tuple[list[TextTable], list[str]]
_MOST_SEGMENTS = 24
_SEGMENT_COLUMNS = {
    "duration": ("Length (s)", 1.0),
    "rabi": ("Rabi frequency (Hz)", math.tau),
    "area": ("Area (°)", math.pi / 180),
    "phase": ("Phase (°)", math.pi / 180),
    "light_shift": ("Light shift (Hz)", math.tau),
    "frequency_step": ("Step (Hz)", math.tau),
    "chirp": ("Chirp (Hz)", math.tau),
}


@singledispatch
def content(value: Shown) -> Content:
    """By default its fields, in the API's units."""
    rows = [[name, brief(part)] for name, part in telling_fields(value).items()]
    return [(f"{type(value).__name__}, in seconds, rad/s and rad", [], rows)] * bool(rows), []


def _shapes(segment: Segment) -> str:
    profiles = {"phase": segment.phase_profile, "light shift": segment.shift_profile}
    own = " and ".join(name for name, profile in profiles.items() if profile is not None)
    return segment.shape.name + f", with its own course of {own}" * bool(own)


def _segments(title: str, pulses: dict[str, Pulse]) -> TextTable:
    segments = [(name, segment) for name, pulse in pulses.items() for segment in pulse.segments]
    columns = {
        key: column
        for key, column in _SEGMENT_COLUMNS.items()
        if any(np.any(getattr(segment, key)) for _, segment in segments)
    }
    rows = [
        [
            name,
            _shapes(one),
            *(brief(getattr(one, key) / size) for key, (_, size) in columns.items()),
        ]
        for name, one in segments[:_MOST_SEGMENTS]
    ]
    if more := len(segments) - len(rows):
        rows.append([f"and {more} more"])
    return title, ["", "Shape", *(heading for heading, _ in columns.values())], rows


@content.register
def _two_levels(atom: TwoLevelAtom) -> Content:
    rates = [[rate.name, brief(getattr(atom.relaxation, rate.name))] for rate in fields(Relaxation)]
    return [("Rates, per second", [], rates)], [repr(atom)]


@content.register
def _pulse(pulse: Pulse) -> Content:
    numbered = {str(n): Pulse([segment]) for n, segment in enumerate(pulse.segments, 1)}
    return [_segments("Pulse", numbered)], []


@content.register
def _segment(segment: Segment) -> Content:
    return [_segments("Segment", {"": Pulse([segment])})], []


@content.register
def _sequence(sequence: RamseySequence) -> Content:
    pulses = {"First pulse": sequence.first, "Second pulse": sequence.second}
    between = f"The dark time is {brief(sequence.dark_time)} s"
    jump = brief(np.degrees(sequence.jump))
    return [_segments("Ramsey sequence", pulses)], [
        f"{between}, and the phase then jumps by {jump}°."
    ]


@content.register
def _protocol(protocol: Protocol) -> Content:
    loops = ["Weight in the frequency loop", "In the concomitant loop"][: len(protocol.loops)]
    rows = [
        [
            name,
            shot.sequence,
            *(brief(loop[name]) if name in loop else "" for loop in protocol.loops),
        ]
        for name, shot in protocol.shots.items()
    ]
    notes = [
        f"Shot {name} also has {', '.join(f'{key} = {brief(x)}' for key, x in others.items())}."
        for name, shot in protocol.shots.items()
        if (others := {k: x for k, x in telling_fields(shot).items() if k != "sequence"})
    ]
    return [(f"Protocol {protocol.name}", ["Shot", "Sequence", *loops], rows)], notes


@content.register
def _clock(clock: Clock) -> Content:
    pulses = {"First pulse": clock.first, "Second pulse": clock.second}
    pulses |= dict(zip(("First, at T₂", "Second, at T₂"), clock.short_pulses or (), strict=False))
    rows = [
        ["Dark times (s)", ", ".join(map(brief, clock.dark_times))],
        ["Phase jumps (°)", ", ".join(brief(np.degrees(jump)) for jump in clock.phase_jumps)],
        ["Second loop", clock.steering.name if clock.has_two_loops else "none"],
        ["Atom (in s, rad/s and rad)", repr(clock.atom)],
    ]
    if clock.leak is not None:
        rows.append(["Leak (in rad/s and rad)", repr(clock.leak)])
    if clock.ensemble is not None:
        rows.append(["Ensemble", repr(clock.ensemble)])
    for name, value, (unit, size) in (
        ("Start of ξ", clock.start, lab_unit(clock)),
        ("Short step's offset", clock.short_step_offset, ("Hz", math.tau)),
        ("Transition", clock.transition, ("Hz", math.tau)),
    ):
        if value is not None and np.any(value):
            rows.append([f"{name} ({unit})" if unit else name, brief(value / size)])
    return [
        (f"Clock: {clock.protocol_name}", [], rows),
        _segments("Pulses, as written", pulses),
    ], []


@content.register
def _experiment(experiment: Experiment) -> Content:
    if not experiment.has_clock:
        pulses = dict(zip(("First pulse", "Second pulse"), experiment.pulses, strict=True))
        return [_segments(experiment.title, pulses)], []
    (_, headings, rows), *others = content(experiment.clock)[0]
    return [(f"{experiment.title}: {experiment.clock.protocol_name}", headings, rows), *others], []


@content.register
def _lock(settled: Lock) -> Content:
    numbers = lock.lock_numbers(settled)
    return [
        (f"Lock: {lock.subject(numbers)}", [], [list(row) for row in lock.lock_rows(numbers)])
    ], []


@content.register(Locks)
@content.register(ProtocolLock)
def _locks(locks: Locks | ProtocolLock) -> Content:
    ((title, _, rows),), _ = content.dispatch(Shown)(locks)
    codes, counts = np.unique(locks.status, return_counts=True)
    outcomes = ", ".join(
        f"{n} {Status(code).reason}" for code, n in zip(codes, counts, strict=True)
    )
    return [(title, [], [[key, outcomes if key == "status" else text] for key, text in rows])], []


@content.register
def _budget(result: Budget) -> Content:
    numbers = budget.budget_numbers(result)
    lines = [*verdict.verdict_lines(numbers["verdict"]), budget.budget_notes(numbers)]
    return list(budget.budget_tables(numbers).values()), lines


@content.register
def _verdict(result: Verdict) -> Content:
    return [], verdict.verdict_lines(verdict.verdict_data(result))


@content.register
def _design(result: Design) -> Content:
    numbers = design.design_numbers(result)
    return [design.design_table(numbers)], design.design_verdict(numbers)


@content.register
def _fit(result: Fit) -> Content:
    numbers = fit.fit_data(None, result)
    own = [name for name, estimate in result.parameters.items() if not estimate.kind]
    units = [f"In your function's own units: {', '.join(own)}."] * bool(own)
    return fit.fit_tables(numbers), [*units, *numbers["warnings"], *fit.fit_sentences(numbers)]


@content.register
def _modulator_fit(result: ModulatorFit) -> Content:
    answer = [[line] for line in modulator.modulator_verdict(result)]
    tables = [("The modulator", [], answer), modulator.modulator_table(result)]
    return tables, [modulator.modulator_toml(result)]


@content.register
def _optimised(result: Optimised) -> Content:
    numbers = optimised.optimised_data(result)
    return optimised.optimised_tables(numbers), optimised.optimised_verdict(numbers)


@content.register
def _run(result: Run) -> Content:
    return [(f"Run: {result.attrs.get('protocol', '')}", [], run.run_rows(result))], []
