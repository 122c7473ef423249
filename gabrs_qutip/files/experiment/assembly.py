"""From an experiment's checked tables to a `Clock`."""

from __future__ import annotations

import math
from dataclasses import fields
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from gabrs_qutip.errors import InputError, located
from gabrs_qutip.files.experiment.running_keys import assemble_cycle
from gabrs_qutip.files.experiment.schema import AtomTable, ExperimentTables, IonTable, SegmentTable
from gabrs_qutip.files.experiment.trace_keys import TraceTable
from gabrs_qutip.model.atoms.alkali import AlkaliAtom
from gabrs_qutip.model.atoms.base import Atom
from gabrs_qutip.model.atoms.ion import IonAtom, Mode
from gabrs_qutip.model.atoms.lambda_atom import LambdaAtom
from gabrs_qutip.model.atoms.relaxation import Relaxation
from gabrs_qutip.model.atoms.species import SPECIES
from gabrs_qutip.model.atoms.two_level import TwoLevelAtom
from gabrs_qutip.model.ensemble import Ensemble
from gabrs_qutip.model.envelopes import Envelope
from gabrs_qutip.model.leak import Leak
from gabrs_qutip.model.modulator import Modulator
from gabrs_qutip.model.pulses import Pulse, Segment
from gabrs_qutip.protocols.catalogue import as_protocol
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.protocol import Protocol

Traces: TypeAlias = dict[TraceTable, Segment]
PULSES = ("first_pulse", "second_pulse")
_SHAPE_SETTINGS = {"width": "gaussian", "taper": "tukey"}


def missing_for_clock(tables: ExperimentTables) -> str | None:
    """What a file lacks that a clock needs, and a fit does not."""
    if "lock" not in tables.model_fields_set:
        return "lock is required; got none"
    protocol = _protocol(tables)
    if tables.lock.variant is None and protocol.concomitant and protocol.variant is None:
        return "lock.variant is required; got none"
    if not tables.second_pulse and protocol.uses_second_pulse:
        return "second_pulse is required; got none"
    return None


def assemble(tables: ExperimentTables, traces: Traces) -> Clock:
    atom = _atom(tables)
    spreads = tables.ensemble.given()
    settings: dict[str, Any] = tables.lock.given() | {"protocol": _protocol(tables)}
    first, second = _pulses(tables, SegmentTable(), traces, atom)
    override, offset = tables.short_sequence, tables.short_sequence.step_offset
    override = override.with_values(step_offset=None)
    short = _pulses(tables, override, traces, atom) if override.given() else None
    _require_used_shape_settings(tables)
    if tables.ensemble.field_spread and not isinstance(atom, AlkaliAtom):
        raise InputError("ensemble.field_spread needs cpt.species: no other atom feels a field")
    modulator = _modulator(tables)
    if modulator is not None or tables.run.keep_atoms or tables.run.keep_phase:
        settings["cycle"] = assemble_cycle(tables)
        if tables.run.keep_atoms and not atom.counts_photons:
            raise InputError(
                "run.keep_atoms needs a clock that counts photons, such as a CPT clock. "
                "Counting atoms destroys their state"
            )
    with located("lock."):
        return Clock(
            first,
            second,
            atom=atom,
            short_pulses=short,
            short_step_offset=0.0 if offset is None else offset,
            leak=Leak(**tables.leak.given()) if tables.leak.given() else None,
            ensemble=Ensemble.gaussian(**spreads) if spreads else None,
            transition=tables.atom.transition,
            modulator=modulator,
            **settings,
        )


def _modulator(tables: ExperimentTables) -> Modulator | None:
    """A modulator that is known only within bounds has no warming of its own."""
    given, times = tables.modulator.given(), tables.budget.thermal_times
    if times is not None:
        if times[0] > times[1]:
            raise InputError(
                f"budget.thermal_times must rise; got {times[0]:g} s and then {times[1]:g} s"
            )
        given.setdefault("thermal_time", math.sqrt(times[0] * times[1]))
    if "thermal_time" not in given:
        if given:
            raise InputError(f"modulator.thermal_time is required with {min(given)}; got none")
        own, fitted = tables.uncertainty_parts()
        for name in (own | fitted).keys() & {"thermal_intensity", "thermal_phase"}:
            raise InputError(
                f"uncertainty.{name} needs modulator.thermal_time or budget.thermal_times; "
                "got neither"
            )
        return None
    with located("modulator."):
        return Modulator(**given, thermal_times=times)


def _protocol(tables: ExperimentTables) -> Protocol:
    lock, protocol = tables.lock, as_protocol(tables.lock.protocol)
    if tables.protocol is not None:
        if lock.protocol is not None:
            raise InputError(
                f"must give lock.protocol or [protocol], not both; got {lock.protocol}"
            )
        with located("protocol."):
            protocol = tables.protocol.protocol()
    return protocol


def _atom(tables: ExperimentTables) -> Atom:
    if tables.ion.given() and tables.cpt is not None:
        raise InputError("must give [ion] or [cpt], not both: only two levels move in a trap")
    with located("ion."):
        modes = _modes(tables.ion)
    with located("atom."):
        if tables.cpt is None:
            return _two_level_atom(tables.atom, modes)
        if unused := sorted(tables.atom.given().keys() - {"transition"}):
            raise InputError(
                f"{unused[0]} belongs to a two-level atom; with [cpt], give the rates there"
            )
    given = tables.cpt.given()
    kind = AlkaliAtom if "species" in given else LambdaAtom
    with located("cpt."):
        if unused := sorted(given.keys() - (known := {field.name for field in fields(kind)})):
            if kind is LambdaAtom:
                raise InputError(
                    f"{unused[0]} needs a species, one of {', '.join(SPECIES)}; got none"
                )
            raise InputError(
                f"{unused[0]} belongs to a Λ atom; with a species, the keys are "
                f"{', '.join(sorted(known))}"
            )
        if not given.keys() & {"species", "excited_decay"}:
            raise InputError("excited_decay is required, or else a species; got none")
        return kind(**given)


def _modes(table: IonTable) -> list[Mode]:
    given = table.given()
    if given and "lamb_dicke" not in given:
        raise InputError(f"lamb_dicke is required with {min(given)}; got none")
    lengths = {key: len(value) for key, value in given.items() if isinstance(value, tuple)}
    for one, other in pairwise(lengths):
        if lengths[one] != lengths[other]:
            raise InputError(
                f"{other} must list as many modes as {one}, {lengths[one]}; got {lengths[other]}"
            )
    count = max(lengths.values(), default=1) if given else 0
    return [
        Mode(**{key: value[n] if key in lengths else value for key, value in given.items()})
        for n in range(count)
    ]


def _two_level_atom(table: AtomTable, modes: list[Mode]) -> TwoLevelAtom:
    rates = table.given()
    rates.pop("transition", None)
    options = {
        key: rates.pop(key) for key in ("initial", "observable", "normalise") if key in rates
    }
    build = Relaxation.from_decoherence if "decoherence" in rates else Relaxation
    if modes:
        return IonAtom(build(**rates), modes=modes, **options)
    return TwoLevelAtom(build(**rates), **options)


def _segment_tables(tables: ExperimentTables) -> dict[str, SegmentTable]:
    return {
        f"{name}.{number}": table
        for name in PULSES
        for number, table in enumerate(getattr(tables, name), 1)
    }


def _shared_tables(tables: ExperimentTables) -> dict[str, SegmentTable]:
    return {"probe": tables.probe, "short_sequence": tables.short_sequence}


def load_traces(tables: ExperimentTables, folder: Path) -> Traces:
    """Read each trace once, however many segments use it."""
    traces: Traces = {}
    for place, table in (_shared_tables(tables) | _segment_tables(tables)).items():
        if table.trace is not None and table.trace not in traces:
            with located(f"{place}.trace: "):
                traces[table.trace] = table.trace.segment(folder)
    return traces


def _pulses(
    tables: ExperimentTables, override: SegmentTable, traces: Traces, atom: Atom
) -> tuple[Pulse, Pulse]:
    pulses = dict.fromkeys(PULSES, Pulse([]))
    for place, table in _segment_tables(tables).items():
        merged = tables.probe
        for layer in (table, override):
            # A trace displaces a duration that was meant for shaped segments.
            merged = merged.with_values(
                **({"duration": None} if layer.trace else {}) | layer.given()
            )
        with located(f"{place}{' in short_sequence' if override.given() else ''}: "):
            pulses[place.split(".")[0]] += _segment(merged.given(), traces, atom)
    return pulses["first_pulse"], pulses["second_pulse" if tables.second_pulse else "first_pulse"]


def _segment(settings: dict[str, Any], traces: Traces, atom: Atom) -> Pulse:
    if "intensity" in settings:
        if not isinstance(atom, AlkaliAtom):
            raise InputError(
                "intensity needs cpt.species, which sets the dipole; give rabi or area"
            )
        settings["rabi"] = atom.rabi_at(settings.pop("intensity"))
    if "trace" in settings:
        measured = traces[settings.pop("trace")]
        stated = settings.get("duration", measured.duration)
        if not np.allclose(stated, measured.duration, rtol=1e-6, atol=0):
            raise InputError(
                f"must not set a duration, since its trace lasts {measured.duration:g} s; got "
                f"{np.max(stated):g} s. To shorten a trace, give it a window"
            )
        settings.update(
            duration=measured.duration, shape=measured.shape, phase_profile=measured.phase_profile
        )
    if "rabi" not in settings and "area" not in settings:
        raise InputError("needs rabi or area, here or in [probe]; got neither")
    if "duration" not in settings:
        raise InputError("needs a duration, here or in [probe]; got none")
    width, taper = settings.pop("width", None), settings.pop("taper", None)
    if settings.get("shape") == "gaussian" and width is not None:
        settings["shape"] = Envelope.gaussian(width)
    if settings.get("shape") == "tukey" and taper is not None:
        settings["shape"] = Envelope.tukey(taper)
    offset = settings.pop("duration_offset", None)
    pulse = Pulse.shaped(**settings)
    if isinstance(atom, AlkaliAtom) and "light_shift" not in settings:
        pulse = pulse.replace(light_shift=atom.light_shift_at(pulse.segments[0].rabi))
    if offset is None:
        return pulse
    # A pulse that is shorter than its switch's delay never starts.
    return pulse.replace(duration=np.maximum(pulse.duration + offset, 1e-12 * pulse.duration))


def _require_used_shape_settings(tables: ExperimentTables) -> None:
    """A width or taper that no segment uses is a mistake, and ignoring it would hide that."""
    segments = _segment_tables(tables)
    for place, table in (_shared_tables(tables) | segments).items():
        users = [table] if place in segments else segments.values()
        shapes = {user.shape or tables.probe.shape for user in users} | {
            tables.short_sequence.shape
        }
        for key, shape in _SHAPE_SETTINGS.items():
            if getattr(table, key) is not None and shape not in shapes:
                raise InputError(f'{place}.{key} needs shape = "{shape}"; got no such segment')
