"""The pulses and dark times of an experiment file at one time, with their parameters by name."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from gabrs_qutip.errors import InputError
from gabrs_qutip.files.experiment.assembly import PULSES, Traces, assemble
from gabrs_qutip.files.experiment.fields import Quantity, key_name, unknown_name
from gabrs_qutip.files.experiment.parameters import (
    RUNNING_TABLES,
    Parameter,
    all_parameters,
    changed,
    require_effect,
)
from gabrs_qutip.files.experiment.schema import NO_LOCK, ExperimentTables
from gabrs_qutip.files.units import exact_quantity
from gabrs_qutip.fitting.scans import CENTRE, DETUNING, INTENSITY, SIGNALS, Scan
from gabrs_qutip.fitting.sources import Trait
from gabrs_qutip.model.atoms.alkali import AlkaliAtom
from gabrs_qutip.model.atoms.two_level import TwoLevelAtom
from gabrs_qutip.model.leak import Leak
from gabrs_qutip.model.pulses import Segment
from gabrs_qutip.protocols.clock import Clock

Place = tuple[str | int, ...]
OF_MEASUREMENT = {
    DETUNING: Quantity("frequency"),
    CENTRE: Quantity("frequency"),
    INTENSITY: Quantity("fraction", least=0),
    **dict.fromkeys(SIGNALS, Quantity("fraction")),
}
_DARK_TIMES = ("lock.dark_times.1", "lock.dark_times.2")
_UNWRITTEN = {"width": 1 / 6, "taper": 0.5}


class Settings:
    """The file's present settings, or earlier ones. ``written`` is their clock before any fit."""

    def __init__(self, tables: ExperimentTables, traces: Traces) -> None:
        changed_in_scans = (name for scan in tables.scan for name in (scan.x, *(scan.set or ())))
        if not tables.second_pulse and any("second" in key_name(n) for n in changed_in_scans):
            tables = tables.with_values(second_pulse=tables.first_pulse)
        self.tables = tables
        self.traces = traces
        self.written = assemble(tables, traces)
        self.parameters = {
            name: one
            for name, one in all_parameters(tables).items()
            if one.places[0][0] not in RUNNING_TABLES
            and name not in ("lock.start", "atom.transition")
        }

    def parameter(self, name: str) -> Parameter:
        if name not in self.parameters:
            raise unknown_name("parameter", name, [*self.parameters, *OF_MEASUREMENT])
        require_effect(self.tables, self.parameters[name])
        return self.parameters[name]

    def quantity(self, name: str) -> Quantity:
        read = OF_MEASUREMENT.get(name) or self.parameter(name).read
        if not isinstance(read, Quantity) or read.is_whole:
            raise InputError(f"must name a quantity that varies smoothly; got {name}")
        return read

    def value(self, name: str, written: object) -> Any:
        if name in (DETUNING, CENTRE):
            return exact_quantity(written, "frequency")
        return (OF_MEASUREMENT.get(name) or self.parameter(name).read)(written)

    def trait(self, name: str) -> Trait:
        read, known = self.quantity(name), self.parameter(name)
        value = self._current(known.places[0])
        low = 1e-9 * value if read.positive else read.least
        if name == "atom.decoherence":
            low = value - self._current(("atom", "dephasing"))
        return Trait(value, read.kind, low, read.most, known.takes_arrays)

    def segment(self, place: Place) -> Segment:
        """Return the segment, as written, at a ``place`` such as ``("first_pulse", 0)``."""
        pulse = (self.written.first, self.written.second)[PULSES.index(str(place[0]))]
        return pulse.segments[int(place[1])]

    def _current(self, place: tuple[Any, ...]) -> float:
        """As written, or else as it follows from the rest."""
        clock, (table, *_, key) = self.written, place
        written = written_at(self.tables, place)
        if isinstance(written, float):
            return written
        if table in ("probe", "short_sequence") and key != "step_offset":
            return self._current((PULSES[0], 0, key))
        if table in PULSES:
            segment = (clock.first, clock.second)[PULSES.index(table)].segments[place[1]]
            shared = getattr(self.tables.probe, key)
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

    def changed(self, tables: ExperimentTables, values: Mapping[str, Any]) -> ExperimentTables:
        return changed(tables, {self.parameter(name): v for name, v in values.items()})

    def clock(
        self,
        tables: ExperimentTables,
        layers: Sequence[Mapping[str, Any]],
        scan: Scan,
        shared: Collection[str],
    ) -> Clock:
        """Return a scan's clock from ``tables`` with the ``shared`` values, and each layer."""
        *fixed, scanned = layers
        given = {name for layer in (shared, *layers) for name in layer}
        wanted = _DARK_TIMES[scan.sequence == "error-short"]
        if self.tables.lock is NO_LOCK and scan.sequence != "rabi" and wanted not in given:
            raise InputError(f'needs a dark time: give [lock], or set "{wanted}"')
        for n, layer in enumerate(fixed):
            tables = self.changed(tables, not_overruled(layer, layers[n + 1 :]))
        if scan.parameter.endswith("duration") and scanned:
            tables = self._at_fixed_rabi(tables)
        tables = self.changed(tables, scanned)
        if self.written.protocol.is_balanced and np.all(
            np.isclose(*tables.lock.dark_times, atol=0)
        ):
            # A clock refuses equal dark times, and this scan has only one of them.
            (other,) = set(_DARK_TIMES) - {wanted}
            tables = self.changed(tables, {other: tables.lock.dark_times[0] + 1.0})
        return assemble(tables, self.traces)

    def _at_fixed_rabi(self, tables: ExperimentTables) -> ExperimentTables:
        """An area belongs to the pulse as written, and not to each length of a flop."""
        segments = (*tables.first_pulse, *tables.second_pulse)
        merged = [tables.probe.with_values(**segment.given()) for segment in segments]
        if all(segment.area is None for segment in merged):
            return tables
        clock = assemble(tables, self.traces)
        strengths = {
            f"{name}.{n}.rabi": segment.rabi
            for name, pulse in zip(PULSES, (clock.first, clock.second), strict=True)
            for n, segment in enumerate(pulse.segments[: len(getattr(tables, name))], 1)
        }
        return self.changed(tables, strengths)


def written_at(tables: ExperimentTables, place: Place) -> Any:
    value: Any = tables
    for step in place:
        value = value[step] if isinstance(step, int) else getattr(value, step)
    return value


def not_overruled(layer: Mapping[str, Any], later: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """What [probe] gets ``later`` must reach the segments, so they get no value of their own."""
    names = {name for after in later for name in after}
    return {name: value for name, value in layer.items() if f"probe.{name}" not in names}
