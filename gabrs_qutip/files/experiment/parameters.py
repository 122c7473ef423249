"""The parameters of an experiment by name, such as ``first_pulse.2.phase``, for sweeping."""

from __future__ import annotations

import typing
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import PlainValidator

from gabrs_qutip.arrays import Array, checked, unwrapped
from gabrs_qutip.errors import InputError
from gabrs_qutip.files.experiment.assembly import PULSES
from gabrs_qutip.files.experiment.fields import Choice, Quantity, Table
from gabrs_qutip.files.experiment.running_keys import xi_reader
from gabrs_qutip.files.experiment.schema import ExperimentTables, rivals_of, steered_variant
from gabrs_qutip.files.units import api_unit
from gabrs_qutip.model.atoms.alkali import AlkaliAtom

RUNNING_TABLES = ("servo", "detection", "laser_noise", "intensity_noise", "run")
_CLOCK_TABLES = ("atom", "cpt", "ion", "modulator", "ensemble", "probe", "short_sequence", "leak")
_TABLES = (*_CLOCK_TABLES, "lock", *RUNNING_TABLES)
# These change a shape or the operators, which all the clocks of a batch must share.
_ONE_AT_A_TIME = ("shift_exponent", "width", "taper", "jump_at", "cpt", "ensemble")


@dataclass(frozen=True)
class Parameter:
    """``places`` are the paths in the tables that it sets; ``read`` takes a value as written."""

    name: str
    places: tuple[tuple[str | int, ...], ...]
    read: Quantity | Choice
    varies_in_atom: bool = False

    @property
    def unit(self) -> str:
        return api_unit(self.read.kind) if isinstance(self.read, Quantity) else ""

    @property
    def takes_arrays(self) -> bool:
        is_shared = set(self.places[0]) & set(_ONE_AT_A_TIME) and not self.varies_in_atom
        return isinstance(self.read, Quantity) and not is_shared

    def value_of(self, given: Any) -> Any:
        if isinstance(given, str) or isinstance(self.read, Choice):
            return self.read(given)
        values = np.asarray(checked("as a value", given))
        self.checked(values.ravel())
        if values.ndim and not self.takes_arrays:
            raise InputError(f"must be a single number; got an array of shape {values.shape}")
        return unwrapped(values)

    def checked(self, values: Array) -> Array:
        if isinstance(self.read, Choice):
            return np.array([self.read(value) for value in values.tolist()])
        if values.dtype.kind != "f":
            raise InputError(f"must be numbers in {self.unit}; got {values[0].item()!r}")
        for extreme in (
            values.min(),
            values.max(),
            values[np.argmax(values % 1) if self.read.is_whole else 0],
        ):
            self.read.check(extreme, f"{extreme:g} {self.unit}".removesuffix(" 1"))
        return values


def _readers(annotation: Any) -> Iterator[Callable[..., Any]]:
    if isinstance(annotation, PlainValidator):
        yield annotation.func
    for part in annotation if isinstance(annotation, list) else typing.get_args(annotation):
        yield from _readers(part)


def _keys(table: Table) -> Iterator[tuple[tuple[str | int, ...], Quantity | Choice]]:
    for key, field in type(table).model_fields.items():
        readers = [
            r
            for r in _readers([field.annotation, *field.metadata])
            if isinstance(r, Quantity | Choice)
        ]
        if len(readers) == 1:
            yield (key,), readers[0]
            if isinstance(modes := getattr(table, key), tuple):
                yield from (((key, n), readers[0]) for n in range(len(modes)))
        elif readers:
            yield from (((key, n), reader) for n, reader in enumerate(readers))


def all_parameters(tables: ExperimentTables) -> dict[str, Parameter]:
    start = xi_reader(steered_variant(tables.lock.protocol, tables.lock.variant), is_value=True)
    parameters = [Parameter("lock.start", (("lock", "start"),), start)]
    for name in _TABLES:
        if (table := getattr(tables, name)) is not None:
            for path, read in _keys(table):
                shown = ".".join(str(part + 1) if isinstance(part, int) else part for part in path)
                varies = bool(getattr(table, "species", None)) and shown in AlkaliAtom._batched
                parameters.append(Parameter(f"{name}.{shown}", ((name, *path),), read, varies))
    for (key,), read in _keys(tables.probe):
        places = {
            name: tuple((name, n, key) for n in range(len(getattr(tables, name))))
            for name in PULSES
        }
        parameters.append(Parameter(str(key), places["first_pulse"] + places["second_pulse"], read))
        for name, paths in places.items():
            parameters.append(Parameter(f"{name}.{key}", paths, read))
            parameters += [
                Parameter(f"{name}.{n}.{key}", (place,), read) for n, place in enumerate(paths, 1)
            ]
    return {one.name: one for one in parameters if one.places}


def changed(tables: ExperimentTables, values: Mapping[Parameter, Any]) -> ExperimentTables:
    """The tables as if the file gave these values, which are not checked and may be arrays."""
    written, taken = tables.lock, set[tuple[str | int, ...]]()
    for known, value in values.items():
        whole = isinstance(known.read, Quantity) and known.read.is_whole
        for place in known.places:
            rival = rivals_of(str(place[-1]))[0] if isinstance(place[-1], str) else place[-1]
            if (slot := (*place[:-1], rival)) in taken:
                raise InputError(
                    f"two axes or parameters must not set the same quantity; got {known.name} again"
                )
            taken.add(slot)
            tables = with_value(tables, place, int(value) if whole else value)
    if ("lock", "protocol") in taken:
        tables = tables.with_values(protocol=None)
    if (tables.lock.variant, tables.lock.protocol) != (written.variant, written.protocol):
        if ("lock", "start") in taken:
            raise InputError("lock.start is in the unit of the file's variant, and suits no other")
        tables = with_value(tables, ("lock", "start"), None)
    return tables


def require_effect(tables: ExperimentTables, known: Parameter) -> None:
    table, key = known.places[0][0], str(known.places[0][-1])
    group = rivals_of(key)
    segments = (*tables.first_pulse, *tables.second_pulse)
    if table == "probe" and all(segment.given().keys() & set(group) for segment in segments):
        raise InputError(
            f"{known.name} would change nothing, since every segment has its own. "
            f"Sweep {key} alone to set it in all of them"
        )


def with_value(holder: Any, place: tuple[str | int, ...], value: Any) -> Any:
    if not place:
        return value
    step, rest = place[0], place[1:]
    if isinstance(step, int):
        holder = holder or (1, 1)  # Only the ratio of shots may be absent.
        return (*holder[:step], with_value(holder[step], rest, value), *holder[step + 1 :])
    return holder.with_values(**{step: with_value(getattr(holder, step), rest, value)})
