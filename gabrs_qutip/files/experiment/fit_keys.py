"""The ``[fit]`` and ``[[scan]]`` tables. A value's unit follows from the parameter it is for."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainValidator

from gabrs_qutip.errors import InputError
from gabrs_qutip.files.experiment.fields import Table, Text, key_name, listed, one_of, reads, whole
from gabrs_qutip.files.experiment.trace_keys import Channel
from gabrs_qutip.fitting.scans import SEQUENCES

PRESENT = "present"  # The name of the file's own settings, beside those in [earlier].
READINGS = ("fraction", "percent", "counts", "signal")


def _flattened(given: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in given.items():
        if isinstance(value, dict):  # TOML nests a name with points that has no quotes.
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield key_name(f"{prefix}{key}"), value


def _by_name(given: object) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise InputError(f"must be a table from parameters to values; got {given!r}")
    pairs = list(_flattened(given, ""))
    if len(dict(pairs)) < len(pairs):
        raise InputError("has a parameter twice, in different spellings")
    return dict(pairs)


def pair(given: object) -> tuple[Any, Any]:
    if not isinstance(given, list) or len(given) != 2:
        raise InputError(f"must be a list of two values; got {given!r}")
    return given[0], given[1]


def _pairs(given: object) -> tuple[tuple[Any, Any], ...]:
    if isinstance(given, list) and all(isinstance(part, list) for part in given):
        return tuple(map(pair, given))
    return (pair(given),)


ByName = Annotated[Any, PlainValidator(_by_name)]
Names = Annotated[tuple[Text, ...], BeforeValidator(listed)]
Spans = Annotated[Any, PlainValidator(_pairs)]


class FitTable(Table):
    free: Names = ()
    bounds: ByName = None
    known: ByName = None
    centre: Any = None
    ground_signal: Any = None
    excited_signal: Any = None
    intensity: Any = None


class ScanTable(Table):
    rivals = (("shots", "shots_column"), ("error", "error_column"))
    added_keys = ("taken_with",)

    file: Text | None = None
    sequence: Annotated[str, one_of(SEQUENCES)] = "ramsey"
    x: Text
    x_unit: Text | None = None
    x_factor: Annotated[float, reads("number")] = 1.0
    y: Annotated[str, one_of(READINGS)]
    x_column: Channel | None = None
    y_column: Channel | None = None
    error_column: Channel | None = None
    shots_column: Channel | None = None
    shots: Annotated[int, whole(1)] | None = None
    error: Annotated[float, reads("number", positive=True)] | None = None
    set: ByName = None
    free: Names = ()
    exclude: Spans = ()
    exclude_lines: Spans = ()
    points: Text | None = None
    decimal: Text | None = None
    sheet: Channel | None = None
    array: Text | None = None
    taken_with: Text | None = None

    @property
    def settings_name(self) -> str:
        return key_name(self.taken_with or PRESENT)
