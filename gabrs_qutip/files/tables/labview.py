"""LabVIEW's measurement files: segments with a header each, and no, one or many X columns."""

from __future__ import annotations

import math
import re
from array import array
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from itertools import pairwise

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import InputError
from gabrs_qutip.files.tables.labels import Label
from gabrs_qutip.files.tables.limits import require_bytes
from gabrs_qutip.files.tables.table import (
    OVERLOAD,
    Column,
    DataTable,
    Places,
    Setting,
    without_overloads,
)

_X = "X_Value"
_HEADING = re.compile(rf"{_X}([\t,;])")
_KEY = re.compile(r"[*A-Za-z]")
_NOT_A_KEY = re.compile(r"(?i)(nan|inf)\b")


@dataclass
class _Segment:
    header: dict[str, list[str]]
    names: list[str]
    numbers: array[float] = field(default_factory=lambda: array("d"))
    lines: list[int] = field(default_factory=list)

    def text(self, key: str, column: int) -> str:
        """A channel's setting, which stands above its values."""
        return "".join(self.header.get(key, [])[column : column + 1]).strip()

    def number(self, key: str, column: int) -> float:
        return _number(self.text(key, column))

    def is_short(self, column: int) -> bool:
        """Whether the channel has fewer samples than another, so that empty cells pad it."""
        return 0 < self.number("Samples", column) < self._most_samples

    @cached_property
    def _most_samples(self) -> float:
        return max(map(_number, self.header.get("Samples", [])[1:]), default=0.0)

    def began(self, column: int, since: _Segment) -> float:
        """Seconds from the start of another segment to the start of this one."""
        (day, second), (first_day, first_second) = (s._moment(column) for s in (self, since))
        return (day - first_day) * 86400 + (second - first_second)

    def _moment(self, column: int) -> tuple[float, float]:
        try:
            hours, minutes, seconds = map(_number, self.text("Time", column).split(":"))
            day = date(*map(int, self.text("Date", column).split("/"))).toordinal()
        except (ValueError, TypeError):
            return math.nan, math.nan
        return day, 3600 * hours + 60 * minutes + seconds


def _number(cell: str) -> float:
    """An empty cell is −inf here, to tell padding from a value that is not a number."""
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        return math.nan if cell.strip() else -math.inf
    return value if abs(value) < OVERLOAD else math.nan


def is_labview(lines: list[str]) -> bool:
    return any(map(_HEADING.match, lines[:5000]))


def labview_table(lines: list[str]) -> DataTable:
    segments = _segments(lines)
    names = segments[0].names
    for segment in segments:
        if segment.names != names:
            raise InputError(
                f"line {segment.lines[0]}: every segment must hold the same channels; got "
                f"{', '.join(segment.names)} after {', '.join(names)}"
            )
    blocks = [np.frombuffer(s.numbers).reshape(-1, len(names)).T for s in segments]
    channels = [n for n, name in enumerate(names) if name != _X]
    channels = [n for n in channels if any(np.isfinite(block[n]).any() for block in blocks)]
    if not channels:
        raise InputError(f"line {segments[0].lines[0]}: must have values; got none")
    columns: list[Column] = []
    axis = None
    for n in channels:
        channel_axis = _axis(segments, blocks, n, channels[0])
        if axis is None or not np.array_equal(channel_axis.values, axis.values, equal_nan=True):
            columns.append(axis := channel_axis)
        values = np.concatenate([block[n] for block in blocks])
        present = np.concatenate([_up_to_last_value(block[n]) for block in blocks])
        if segments[0].is_short(n):  # Under one header, the padding recurs with every write.
            present = values != -np.inf
        values = without_overloads(values)
        columns.append(Column(_label(segments[0], n), values, present=present))
    settings, doubts = _interval(segments, blocks, channels[0], columns[0].values)
    places = Places(np.concatenate([segment.lines for segment in segments]))
    count = f"{len(segments)} segments" if len(segments) > 1 else "one segment"
    layout = f"LabVIEW, {count}; data in lines {places.numbers[0]} to {places.numbers[-1]}"
    known = [c for c in columns if c.present is not None or np.isfinite(c.values).any()]
    return DataTable(known, places, layout, settings, doubts=doubts, lines=lines)


def _segments(lines: list[str]) -> list[_Segment]:
    delimiter = next(match[1] for match in map(_HEADING.match, lines) if match)
    segments: list[_Segment] = []
    header: dict[str, list[str]] = {}
    is_special, size = False, 0
    for n, line in enumerate(lines, 1):
        cells = line.split(delimiter)
        if is_special or cells[0] == "***Start_Special***":
            is_special = cells[0] != "***End_Special***"
        elif cells[0] == _X:
            names = [cell.strip() for cell in cells]
            while names[-1] in ("", "Comment"):
                names.pop()
            segments.append(_Segment(header or (segments[-1].header if segments else {}), names))
            header = {}
        elif not segments or header or (_KEY.match(line) and not _NOT_A_KEY.match(line)):
            header[cells[0]] = cells
            if segments and re.match(r"[-+.]?\d", line.lstrip(delimiter)):
                raise InputError(
                    f"line {n}: must be part of a segment's header, as it follows text; "
                    f"got {line[:80]!r}"
                )
        elif "".join(row := cells[: len(segments[-1].names)]).strip():
            segment = segments[-1]
            require_bytes(size := size + len(segment.names))
            segment.numbers.extend(map(_number, row))
            segment.numbers.extend([-math.inf] * (len(segment.names) - len(row)))
            segment.lines.append(n)
    if not (filled := [segment for segment in segments if segment.lines]):
        raise InputError("must have rows of values below its header; got none")
    return filled


def _up_to_last_value(values: Array) -> Array:
    """Channels may differ in length. The shorter ones end in empty cells."""
    return np.asarray(np.maximum.accumulate((values != -np.inf)[::-1])[::-1])


def _label(segment: _Segment, channel: int) -> Label:
    label = Label.of([segment.names[channel]])
    unit = segment.text("Y_Unit_Label", channel) or label.unit
    return replace(label, unit=unit, role="signal" if label.role == "unknown" else label.role)


def _axis(segments: list[_Segment], blocks: list[Array], channel: int, first: int) -> Column:
    """The channel's X values: as written, or else from X0 and Delta_X."""
    x = channel - 1 if segments[0].names[channel - 1] == _X else 0
    parts = []
    for segment, block in zip(segments, blocks, strict=True):
        start, step = segment.number("X0", channel), segment.number("Delta_X", channel)
        # A shared X column is the first channel's. Single readings have no step of their own.
        has_own_step = step != segment.number("Delta_X", first) and math.isfinite(step)
        is_shared = x != channel - 1 and has_own_step and segment.number("Samples", channel) > 1
        if np.isfinite(block[x]).any() and not is_shared:
            parts.append(without_overloads(block[x].copy()))
        else:
            counted = np.arange(float(block.shape[1]))
            if segment.is_short(channel) and segment.number("Samples", channel) == 1:
                step = segment.number("Delta_X", first)
            elif segment.is_short(channel):
                is_own = block[channel] != -np.inf
                counted = np.where(is_own, is_own.cumsum() - 1, math.nan)
            counted *= step if step > 0 else math.nan
            parts.append((start if math.isfinite(start) else 0.0) + counted)
    if any(later[0] <= earlier[0] for earlier, later in pairwise(parts)):
        # X starts anew in each segment, so only the headers' clock tells when that was.
        began = [segment.began(channel, segments[0]) for segment in segments]
        if all(map(math.isfinite, began)):
            parts = [part + offset for part, offset in zip(parts, began, strict=True)]
    dimension = segments[0].text("X_Dimension", channel) or "Time"
    unit = segments[0].text("X_Unit_Label", channel) or ("s" if dimension == "Time" else dimension)
    return Column(Label(_X, unit, "time", (_X,)), np.concatenate(parts))


def _interval(
    segments: list[_Segment], blocks: list[Array], channel: int, times: Array
) -> tuple[dict[str, Setting], list[str]]:
    """Delta_X, where it means something: for single readings LabVIEW writes 1 whatever the pace."""
    segment, step = segments[0], segments[0].number("Delta_X", channel)
    place = f"the header above line {segment.lines[0]}"
    are_single = segment.number("Samples", channel) == 1 and len(segment.lines) > 1
    if are_single and not np.isfinite(blocks[0][0]).any():
        return {}, [
            f"single readings have no X values, so Delta_X = {step:g} s in {place} may not be "
            "their pace. Set sample_interval if it is not"
        ]
    paces = {cell for cell in segment.header.get("Delta_X", [])[1:] if cell.strip()}
    if are_single or not step > 0 or len(paces) > 1 or len(times) == len(segments):
        return {}, []
    return {"interval": Setting(step, "s", place, "Delta_X")}, []
