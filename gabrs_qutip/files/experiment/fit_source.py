"""An experiment file as something to fit: its parameters by name, its wishes and its scans."""

from __future__ import annotations

import math
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from gabrs_qutip.errors import FitWarning, InputError, located
from gabrs_qutip.files.experiment.assembly import Traces, assemble, load_traces, missing_for_clock
from gabrs_qutip.files.experiment.carrying import CARRIED, carried, common_places
from gabrs_qutip.files.experiment.commented_pulses import ADVICE, with_scans_tied
from gabrs_qutip.files.experiment.fields import key_name, unknown_name
from gabrs_qutip.files.experiment.fit_keys import PRESENT, ScanTable, pair
from gabrs_qutip.files.experiment.loading import plain_toml, read_tables
from gabrs_qutip.files.experiment.parameters import changed, with_value
from gabrs_qutip.files.experiment.scan_files import ScanReader
from gabrs_qutip.files.experiment.schema import ExperimentTables
from gabrs_qutip.files.experiment.settings import OF_MEASUREMENT, Place, Settings, not_overruled
from gabrs_qutip.files.units import exact_quantity
from gabrs_qutip.fitting.problem import FitProblem
from gabrs_qutip.fitting.scans import CENTRE, INTENSITY, SIGNALS, Scan
from gabrs_qutip.fitting.sources import Free, Trait, split_name
from gabrs_qutip.protocols.clock import Clock


class ExperimentSource:
    """A file's present and earlier ``settings``, with the names that its scans were ``taken_with``.

    A shared parameter is that of the oldest settings that a scan uses, so that it keeps its meaning
    and its bounds when a command changes the pulses. It is carried from there to the others.
    """

    def __init__(
        self, tables: ExperimentTables, traces: Traces, folder: Path, taken_with: Sequence[str]
    ) -> None:
        self._missing = missing_for_clock(tables)
        self.settings: dict[str, Settings] = {}
        for name in tables.earlier or ():
            with located(f"earlier.{name}: "):
                then = tables.taken_with(name)
                self.settings[name] = Settings(then, load_traces(then, folder))
        self.settings[PRESENT] = Settings(tables, traces)
        for n, name in enumerate(taken_with, 1):
            if name not in self.settings:
                with located(f"scan.{n}.taken_with "):
                    raise unknown_name("name", name, self.settings)
        self._of_scans = [self.settings[name] for name in taken_with]
        self._used = [one for one in self.settings.values() if one in self._of_scans]
        self._used = self._used or [self.settings[PRESENT]]
        self.given = {}
        for key in (CENTRE, INTENSITY, *SIGNALS):
            if (written := getattr(tables.fit, key)) is not None:
                with located(f"fit.{key} "):
                    self.given[key] = self.settings[PRESENT].value(key, written)

    def owner(self, name: str) -> Settings:
        """Return the settings whose parameter is meant by a free ``name``."""
        number, key = split_name(name)
        if number is not None and 0 <= number < len(self._of_scans):
            return self._of_scans[number]
        return next((one for one in self._used if key in one.parameters), self._used[0])

    def _of(self, scan: Scan) -> Settings:
        return self.settings[_settings_name(scan)]

    def trait(self, name: str, example: Mapping[str, float], scan: Scan | None = None) -> Trait:
        return (self.owner(name) if scan is None else self._of(scan)).trait(name)

    def places(self, name: str, settings: Settings) -> tuple[Place, ...]:
        """Return where those ``settings`` take a shared parameter's very value."""
        owner = self.owner(name)
        return common_places(owner.parameter(name), owner, settings)

    def carried(self, values: Mapping[str, Any], settings: Settings) -> dict[Place, Any]:
        """Return what else follows from shared ``values`` in those ``settings``."""
        oldest = self._used[0]
        own = {name: value for name, value in values.items() if self.owner(name) is oldest}
        return carried(own, oldest, settings)

    def _shared(self, values: Mapping[str, Any], settings: Settings) -> ExperimentTables:
        tables = settings.tables
        for place, value in self.carried(values, settings).items():
            tables = with_value(tables, place, value)
        common = {
            replace(self.owner(name).parameter(name), places=self.places(name, settings)): value
            for name, value in values.items()
        }
        return changed(tables, common)

    def clock(self, layers: Sequence[Mapping[str, Any]], scan: Scan) -> Clock:
        shared, *own = layers
        settings = self._of(scan)
        tables = self._shared(not_overruled(shared, own), settings)
        return settings.clock(tables, own, scan, shared)

    def whole_clock(self, values: Mapping[str, Any]) -> Clock:
        if self._missing:
            raise InputError(self._missing)
        present = self.settings[PRESENT]
        return assemble(self._shared(values, present), present.traces)

    def notes(self, free: Collection[str]) -> Iterator[str]:
        """Say what the shared parameters mean, if some scans have earlier settings."""
        present = self.settings[PRESENT]
        oldest = next(name for name, one in self.settings.items() if one is self._used[0])
        if oldest == PRESENT:
            return
        yield (
            f"The fitted values are those of the earlier pulses and dark times, {oldest}. "
            "The present pulses follow them, each segment by its intensity."
        )
        for name in free:
            if name in OF_MEASUREMENT or split_name(name)[0] is not None:
                continue
            is_carried = name.split(".")[-1] in CARRIED
            if not is_carried and not self.places(name, present):
                yield f"{name} has since been set anew, so the clock keeps its own."


def source_of(text: str, folder: Path, scans: Iterable[Scan]) -> ExperimentSource:
    """Return the source by which the ``scans`` are fitted, from an experiment file's ``text``."""
    tables = read_tables(with_scans_tied(plain_toml(text)))
    taken_with = [_settings_name(scan) for scan in scans]
    return ExperimentSource(tables, load_traces(tables, folder), folder, taken_with)


def _settings_name(scan: Scan) -> str:
    return key_name(scan.taken_with or PRESENT)


def _with_commented_pulses(tables: ExperimentTables, text: str) -> ExperimentTables:
    """Tie the scans in a file that has its old pulses only as a comment, and say so."""
    if tables.earlier is not None:
        return tables
    tied = read_tables(with_scans_tied(plain_toml(text)))
    if tied.earlier is None:
        return tables
    warnings.warn(ADVICE, FitWarning, stacklevel=2)
    return tables.with_values(earlier=tied.earlier, scan=tied.scan)


def fit_problem(
    tables: ExperimentTables,
    text: str,
    traces: Traces,
    folder: Path,
    free: Mapping[str, Free] | None,
    scans: Sequence[Scan] | None,
    measured: bool,
) -> FitProblem:
    if scans is None:
        tables = _with_commented_pulses(tables, text)
        taken_with = [table.settings_name for table in tables.scan]
    else:
        taken_with = [_settings_name(scan) for scan in scans]
    source = ExperimentSource(tables, traces, folder, taken_with)
    if free is None:
        free = _wishes(source, tables, with_scans=scans is None)
    for name in free:
        with located("fit.free "):
            source.owner(name).quantity(split_name(name)[1])
    notes = list(source.notes(free))
    if scans is None:
        if not tables.scan:
            raise InputError("scan is required, as a table headed [[scan]]; got none")
        readers = [
            _reader(source.settings[table.settings_name], table, f"scan.{n}", notes)
            for n, table in enumerate(tables.scan, 1)
        ]
        scans = [reader.scan(folder, measured) for reader in readers]
        names = [scan.name for scan in scans]
        scans = [
            replace(scan, name=f"scan.{n} ({scan.name})") if names.count(scan.name) > 1 else scan
            for n, scan in enumerate(scans, 1)
        ]
    return FitProblem(source, free, scans, notes=notes)


def _reader(source: Settings, table: ScanTable, key: str, notes: list[str]) -> ScanReader:
    with located(f"{key}.x "):
        read = source.quantity(parameter := key_name(table.x))
    settings = {}
    for name, written in (table.set or {}).items():
        with located(f"{key}.set "):
            _ = name in OF_MEASUREMENT or source.parameter(name)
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
                source.owner(name).quantity(split_name(name)[1])
            free[name] = Free()

    def exact(name: str, written: object) -> Fraction | float:
        if isinstance(written, float) and math.isinf(written):
            return written
        return exact_quantity(written, source.owner(name).quantity(split_name(name)[1]).kind)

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
