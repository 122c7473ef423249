"""An experiment file as something to fit: its parameters by name, its wishes and its scans."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from gabrs_qutip.errors import InputError, located
from gabrs_qutip.files.experiment.assembly import PULSES, Traces, assemble, missing_for_clock
from gabrs_qutip.files.experiment.fields import Quantity, key_name, unknown_name
from gabrs_qutip.files.experiment.fit_keys import ScanTable, pair
from gabrs_qutip.files.experiment.parameters import (
    RUNNING_TABLES,
    Parameter,
    all_parameters,
    changed,
    require_effect,
)
from gabrs_qutip.files.experiment.scan_files import ScanReader
from gabrs_qutip.files.experiment.schema import NO_LOCK, ExperimentTables
from gabrs_qutip.files.units import exact_quantity
from gabrs_qutip.fitting.problem import FitProblem
from gabrs_qutip.fitting.scans import CENTRE, DETUNING, INTENSITY, SIGNALS, Scan
from gabrs_qutip.fitting.sources import Free, Trait, split_name
from gabrs_qutip.model.atoms.alkali import AlkaliAtom
from gabrs_qutip.model.atoms.two_level import TwoLevelAtom
from gabrs_qutip.model.leak import Leak
from gabrs_qutip.protocols.clock import Clock

_OF_MEASUREMENT = {
    DETUNING: Quantity("frequency"),
    CENTRE: Quantity("frequency"),
    INTENSITY: Quantity("fraction", least=0),
    **dict.fromkeys(SIGNALS, Quantity("fraction")),
}
_DARK_TIMES = ("lock.dark_times.1", "lock.dark_times.2")
_UNWRITTEN = {"width": 1 / 6, "taper": 0.5}


class ExperimentSource:
    def __init__(self, tables: ExperimentTables, traces: Traces) -> None:
        self._missing = missing_for_clock(tables)
        changed_in_scans = (name for scan in tables.scan for name in (scan.x, *(scan.set or ())))
        if not tables.second_pulse and any("second" in key_name(n) for n in changed_in_scans):
            tables = tables.with_values(second_pulse=tables.first_pulse)
        self._tables, self._traces, self._written = tables, traces, assemble(tables, traces)
        self._parameters = {
            name: one
            for name, one in all_parameters(tables).items()
            if one.places[0][0] not in RUNNING_TABLES
            and name not in ("lock.start", "atom.transition")
        }
        self.given = {}
        for key in (CENTRE, INTENSITY, *SIGNALS):
            if (written := getattr(tables.fit, key)) is not None:
                with located(f"fit.{key} "):
                    self.given[key] = self.value(key, written)

    def parameter(self, name: str) -> Parameter:
        if name not in self._parameters:
            raise unknown_name("parameter", name, [*self._parameters, *_OF_MEASUREMENT])
        require_effect(self._tables, self._parameters[name])
        return self._parameters[name]

    def quantity(self, name: str) -> Quantity:
        read = _OF_MEASUREMENT.get(name) or self.parameter(name).read
        if not isinstance(read, Quantity) or read.is_whole:
            raise InputError(f"must name a quantity that varies smoothly; got {name}")
        return read

    def value(self, name: str, written: object) -> Any:
        if name in (DETUNING, CENTRE):
            return exact_quantity(written, "frequency")
        return (_OF_MEASUREMENT.get(name) or self.parameter(name).read)(written)

    def trait(self, name: str, example: Mapping[str, float]) -> Trait:
        read, known = self.quantity(name), self.parameter(name)
        value = self._current(known.places[0])
        low = 1e-9 * value if read.positive else read.least
        if name == "atom.decoherence":
            low = value - self._current(("atom", "dephasing"))
        return Trait(value, read.kind, low, read.most, known.takes_arrays)

    def _current(self, place: tuple[Any, ...]) -> float:
        """As written, or else as it follows from the rest."""
        clock, (table, *_, key) = self._written, place
        written: Any = self._tables
        for step in place:
            written = written[step] if isinstance(step, int) else getattr(written, step)
        if isinstance(written, float):
            return written
        if table in ("probe", "short_sequence") and key != "step_offset":
            return self._current((PULSES[0], 0, key))
        if table in PULSES:
            segment = (clock.first, clock.second)[PULSES.index(table)].segments[place[1]]
            shared = getattr(self._tables.probe, key)
            if key == "intensity" and isinstance(clock.atom, AlkaliAtom):
                return float(segment.rabi / clock.atom.rabi_at(1.0)) ** 2
            return float(
                getattr(segment, key, _UNWRITTEN.get(key, 0.0)) if shared is None else shared
            )
        holder: object = {"cpt": clock.atom, "leak": Leak()}.get(table)
        if isinstance(clock.atom, TwoLevelAtom) and table == "atom":
            holder, (_, down, _, up, _) = clock.atom.relaxation, clock.atom.relaxation.rates
            if "_to_" in key:
                return float(down if key == "excited_to_ground" else up)
        return float(getattr(holder, key, 0.0))

    def _changed(self, tables: ExperimentTables, values: Mapping[str, Any]) -> ExperimentTables:
        return changed(tables, {self.parameter(name): v for name, v in values.items()})

    def clock(self, layers: Sequence[Mapping[str, Any]], scan: Scan) -> Clock:
        *fixed, scanned = layers
        given = {name for layer in layers for name in layer}
        wanted = _DARK_TIMES[scan.sequence == "error-short"]
        if self._tables.lock is NO_LOCK and scan.sequence != "rabi" and wanted not in given:
            raise InputError(f'needs a dark time: give [lock], or set "{wanted}"')
        tables = self._tables
        for n, layer in enumerate(fixed):
            # What [probe] gets later must reach the segments, so they get no value of their own.
            later = {name for after in layers[n + 1 :] for name in after}
            tables = self._changed(
                tables, {k: v for k, v in layer.items() if f"probe.{k}" not in later}
            )
        if scan.parameter.endswith("duration") and scanned:
            tables = self._at_fixed_rabi(tables)
        tables = self._changed(tables, scanned)
        if self._written.protocol.is_balanced and np.all(
            np.isclose(*tables.lock.dark_times, atol=0)
        ):
            # A clock refuses equal dark times, and this scan has only one of them.
            (other,) = set(_DARK_TIMES) - {wanted}
            tables = self._changed(tables, {other: tables.lock.dark_times[0] + 1.0})
        return assemble(tables, self._traces)

    def _at_fixed_rabi(self, tables: ExperimentTables) -> ExperimentTables:
        """An area belongs to the pulse as written, and not to each length of a flop."""
        segments = (*tables.first_pulse, *tables.second_pulse)
        merged = [tables.probe.with_values(**segment.given()) for segment in segments]
        if all(segment.area is None for segment in merged):
            return tables
        clock = assemble(tables, self._traces)
        strengths = {
            f"{name}.{n}.rabi": segment.rabi
            for name, pulse in zip(PULSES, (clock.first, clock.second), strict=True)
            for n, segment in enumerate(pulse.segments[: len(getattr(tables, name))], 1)
        }
        return self._changed(tables, strengths)

    def whole_clock(self, values: Mapping[str, Any]) -> Clock:
        if self._missing:
            raise InputError(self._missing)
        return assemble(self._changed(self._tables, values), self._traces)


def fit_problem(
    tables: ExperimentTables,
    traces: Traces,
    folder: Path,
    free: Mapping[str, Free] | None,
    scans: Sequence[Scan] | None,
    measured: bool,
) -> FitProblem:
    source, notes = ExperimentSource(tables, traces), list[str]()
    if free is None:
        free = _wishes(source, tables, with_scans=scans is None)
    for name in free:
        with located("fit.free "):
            source.quantity(split_name(name)[1])
    if scans is None:
        if not tables.scan:
            raise InputError("scan is required, as a table headed [[scan]]; got none")
        readers = [
            _reader(source, table, f"scan.{n}", notes) for n, table in enumerate(tables.scan, 1)
        ]
        scans = [reader.scan(folder, measured) for reader in readers]
        names = [scan.name for scan in scans]
        scans = [
            replace(scan, name=f"scan.{n} ({scan.name})") if names.count(scan.name) > 1 else scan
            for n, scan in enumerate(scans, 1)
        ]
    return FitProblem(source, free, scans, notes=notes)


def _reader(source: ExperimentSource, table: ScanTable, key: str, notes: list[str]) -> ScanReader:
    with located(f"{key}.x "):
        read = source.quantity(parameter := key_name(table.x))
    settings = {}
    for name, written in (table.set or {}).items():
        with located(f"{key}.set "):
            _ = name in _OF_MEASUREMENT or source.parameter(name)
        with located(f"{key}.set.{name} "):
            settings[name] = source.value(name, written)
    return ScanReader(table, key, parameter, read, settings, notes)


def _wishes(
    source: ExperimentSource, tables: ExperimentTables, with_scans: bool
) -> dict[str, Free]:
    fit, lists = tables.fit, {"fit.free": list(tables.fit.free)}
    for n, scan in enumerate(tables.scan * with_scans, 1):
        lists[f"scan.{n}.free"] = [f"scan.{n}.{name}" for name in scan.free]
    lists["fit.known"] = list(fit.known or {})
    free = {}
    for key, names in lists.items():
        for name in map(key_name, names):
            with located(f"{key} "):
                source.quantity(split_name(name)[1])
            free[name] = Free()

    def exact(name: str, written: object) -> Fraction | float:
        if isinstance(written, float) and math.isinf(written):
            return written
        return exact_quantity(written, source.quantity(split_name(name)[1]).kind)

    for name, written in (fit.known or {}).items():
        with located(f"fit.known.{name} "):
            value, uncertainty = (exact(name, part) for part in pair(written))
            free[name] = Free(value, uncertainty=float(uncertainty))
    for name, written in (fit.bounds or {}).items():
        if name not in free:
            raise InputError(f"fit.bounds must name free parameters; got {name}")
        with located(f"fit.bounds.{name} "):
            low, high = (exact(name, end) for end in pair(written))
            free[name] = replace(free[name], bounds=(low, high))
    return free
