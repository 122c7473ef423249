"""The ``trace`` key of a segment."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainValidator

from gabrs_qutip.errors import InputError
from gabrs_qutip.files.experiment.fields import (
    PAIR,
    Duration,
    Flag,
    Table,
    Text,
    Time,
    one_of,
    reads,
)
from gabrs_qutip.files.experiment.paths import named_file
from gabrs_qutip.files.traces.calendar import DATE_ORDERS
from gabrs_qutip.files.traces.reader import read_trace
from gabrs_qutip.files.traces.trace import Trace
from gabrs_qutip.files.units import parse_quantity
from gabrs_qutip.model.pulses import Segment

CLEANING = ("baseline", "polarity", "smoothing", "window")


def _channel(given: object) -> str:
    if isinstance(given, bool) or not isinstance(given, str | int):
        raise InputError(f"must be a channel's name or number; got {given!r}")
    return str(given)


def _baseline(given: object) -> float | tuple[float, float]:
    if isinstance(given, list) and len(given) == 2:
        return parse_quantity(given[0], "time"), parse_quantity(given[1], "time")
    try:
        return parse_quantity(given, "number")
    except InputError:
        raise InputError(
            f"must be a level in the file's units, or two times; got {given!r}"
        ) from None


Channel = Annotated[str, PlainValidator(_channel)]
Instant = Annotated[float, reads("time")]


class TraceOptions(Table):
    rivals = (("iq", "channel"), ("iq", "phase_channel"))

    channel: Channel | None = None
    sample_interval: Duration | None = None
    time_unit: Text | None = None
    decimal: Text | None = None
    allow_gaps: Flag | None = None
    time_channel: Channel | None = None
    flag_channel: Channel | None = None
    date_order: Annotated[str, one_of(DATE_ORDERS)] | None = None
    sheet: Channel | None = None
    array: Text | None = None
    phase_channel: Channel | None = None
    phase_unit: Text | None = None
    iq: Annotated[tuple[Channel, Channel], PAIR] | None = None
    baseline: Annotated[Any, PlainValidator(_baseline)] = None
    polarity: Annotated[str, one_of(["positive", "negative"])] | None = None
    smoothing: Time | None = None
    window: Annotated[tuple[Instant, Instant], PAIR] | None = None

    def read(self, path: Path) -> Trace:
        wanted = TraceOptions.model_fields.keys() - set(CLEANING)
        return read_trace(
            path, **{key: value for key, value in self.given().items() if key in wanted}
        )

    def clean(self, trace: Trace) -> Trace:
        return trace.cleaned(
            **{key: value for key, value in self.given().items() if key in CLEANING}
        )


class FileTable(TraceOptions):
    file: Text

    def series(self, folder: Path) -> Trace:
        return self.clean(self.read(named_file(folder, self.file)))


class TraceTable(FileTable):
    quantity: Annotated[Any, one_of(["field", "intensity"])]

    def segment(self, folder: Path) -> Segment:
        """The trace as a segment of unit strength."""
        return self.series(folder).pulse(self.quantity, rabi=1.0).segments[0]
