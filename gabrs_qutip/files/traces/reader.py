"""From a file to a `Trace`."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gabrs_qutip.arrays import Array, number
from gabrs_qutip.errors import InputError, TraceWarning, located
from gabrs_qutip.files.tables.opening import read_table
from gabrs_qutip.files.tables.table import Column, DataTable
from gabrs_qutip.files.traces.calendar import DATE_ORDERS
from gabrs_qutip.files.traces.dates import DateReader, Dates, find_dates
from gabrs_qutip.files.traces.epochs import epoch_of, julian_name
from gabrs_qutip.files.traces.roles import NO_FLAG, Roles, invalid_rows, rises
from gabrs_qutip.files.traces.timebase import TIME_UNITS, Axis, TimeBase, unit_named
from gabrs_qutip.files.traces.trace import Trace
from gabrs_qutip.files.units import plain_text

_RADIANS = {"rad": 1.0, "radian": 1.0, "deg": math.pi / 180, "degree": math.pi / 180}


def read_trace(
    path: str | Path,
    *,
    channel: str | int | None = None,
    sample_interval: float | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    allow_gaps: bool = False,
    phase_channel: str | int | None = None,
    phase_unit: str | None = None,
    iq: tuple[str | int, str | int] | None = None,
    time_channel: str | int | None = None,
    flag_channel: str | int | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
    array: str | None = None,
) -> Trace:
    """Read one channel of a table, as it stands. A channel is a name, or a number from 1.

    Args:
        path: Text, LabVIEW, Excel, NumPy, HDF5 or MATLAB, which may be compressed.
        channel: By default the first that is no date, index, time or flag.
        sample_interval: In seconds. It replaces the file's time base, but keeps its gaps.
        time_unit: That of the file's times, such as ``"ms"`` or ``"mjd"``.
        decimal: The decimal mark, where the file leaves it open.
        allow_gaps: Bridge gaps with a straight line.
        phase_channel: A measured phase.
        phase_unit: ``"rad"`` or ``"deg"``.
        iq: Two channels with I + iQ = f·exp(iφ).
        time_channel: The column of times.
        flag_channel: Rows in which it is 0 are gaps.
        date_order: ``"dmy"``, ``"mdy"`` or ``"ymd"``.
        sheet: Of a workbook.
        array: The array or group that holds the table.

    Returns:
        The samples against seconds, and what was understood.

    Raises:
        InputError: It names any damage, and its line.
    """
    if sample_interval is not None:
        sample_interval = number("sample_interval", sample_interval, positive=True)
    unit = None if time_unit is None else unit_named(time_unit)
    if time_unit is not None and unit is None:
        raise InputError(f"time_unit must be one of {', '.join(TIME_UNITS)}; got {time_unit!r}")
    if date_order not in (None, *DATE_ORDERS):
        raise InputError(f"date_order must be one of {', '.join(DATE_ORDERS)}; got {date_order!r}")
    if iq is not None and (len(iq) != 2 or channel is not None or phase_channel is not None):
        raise InputError(f"iq must be two channels, without channel or phase_channel; got {iq!r}")

    first, second = iq or (channel, phase_channel)
    wanted = [str(name) for name in (first, second, time_channel, flag_channel) if name is not None]
    table = read_table(Path(path), decimal=decimal, sheet=sheet, array=array, wanted=wanted)
    with located(f"{path}: "):
        if len(table) < 2:
            raise InputError(f"{table.places[0]}: must have at least two samples; got one")
        has_interval = sample_interval is not None
        roles = Roles.of(table, time_channel, unit is not None and not has_interval, has_interval)
        main = roles.default_channel() if first is None else roles.channel(first)
        used = [main] if second is None else [main, roles.channel(second)]
        source = _TimeSource.of(roles, main, unit)
        flags = roles.flags(flag_channel, used, source.is_julian(table))
        timing = source.columns(table, has_interval)
        rows, slots, remark = _sound_rows(roles, used, timing, flags, allow_gaps)
        base = TimeBase(table, rows, slots, allow_gaps, sample_interval)
        axis = source.axis(base, unit, date_order)
        column, other = table.columns[main], table.columns[used[-1]]
        values = column.values[rows] + 1j * other.values[rows] if iq else column.values[rows]
        phase = None if phase_channel is None else _radians(other, rows, phase_unit)

    stated = table.settings.get("count")
    if stated and stated.value > (count := slots[-1] + 1):
        base.doubts.append(
            f"{stated.place} promises {stated.value:g} samples, but there are {count}"
        )
    for doubt in table.doubts + base.doubts + roles.doubts:
        warnings.warn(f"{path}: {doubt}.", TraceWarning, stacklevel=2)
    return Trace(
        str(path),
        axis.times,
        values,
        phase,
        channel=roles.name(main),
        unit=column.label.unit,
        channels=tuple(map(roles.name, roles.channels)),
        layout=table.layout + remark,
        time_base=base.description,
        time_unit=base.unit,
        _elapsed=axis.elapsed,
        _changes=None if iq else column.exact_changes(rows, 1e-6),
        _places=table.places.of(rows),
    )


@dataclass(frozen=True)
class _TimeSource:
    """A column of plain ``numbers``, or else ``dates``, or else an ``index`` or nothing."""

    numbers: int | None
    dates: Dates | None
    index: int | None

    @classmethod
    def of(cls, roles: Roles, main: int, unit: str | None) -> _TimeSource:
        columns = roles.table.columns
        dates = find_dates(columns, main if roles.time is None else roles.time)
        if dates and roles.time not in (None, *dates.columns):
            dates = None
        numbers = next((n for n in roles.times(main) if not dates or n not in dates.columns), None)
        if dates and dates.clock and numbers is not None:
            # Beside stamps, a count of seconds usually has more digits, if its unit is known.
            column = columns[numbers]
            is_clear = unit or unit_named(column.label.unit) or epoch_of(column.known)
            stamps = columns[dates.clock[0]].stamps or ()
            if not rises(column.known) or not (is_clear or len(set(stamps)) < len(stamps)):
                numbers = None
        index = roles.roles.index("index") if "index" in roles.roles else None
        return cls(numbers, dates, index)

    def is_julian(self, table: DataTable) -> bool:
        if self.numbers != 0:
            return False
        day = table.columns[0]
        epoch = epoch_of(day.known)
        is_in_days = unit_named(day.label.unit) == "d" or (epoch is not None and epoch.unit == "d")
        return is_in_days and julian_name(day.known) is not None

    def columns(self, table: DataTable, has_interval: bool) -> list[int]:
        """Those that a row needs in order to have a time."""
        if self.numbers is not None:
            is_needless = has_interval and np.isnan(table.columns[self.numbers].values).all()
            return [] if is_needless else [self.numbers]
        return self.dates.columns if self.dates else [] if self.index is None else [self.index]

    def axis(self, base: TimeBase, unit: str | None, order: str | None) -> Axis:
        columns = base.table.columns
        if self.numbers is None and self.dates:
            reader = DateReader(columns, self.dates, base.rows, order, unit)
            # A date that is the same in every row is a label.
            if self.dates.clock or reader.seconds().any():
                return base.from_dates(reader)
        if self.numbers is None:
            return base.from_interval(None if self.index is None else columns[self.index])
        axis = base.from_column(columns[self.numbers], unit)
        if self.dates and self.dates.clock:
            ends = base.rows[
                np.isfinite(sum(columns[n].values for n in self.dates.columns))[base.rows]
            ]
            base.doubts += _disagreement(DateReader(columns, self.dates, ends, order, None), axis)
        return axis


def _disagreement(stamps: DateReader, axis: Axis) -> list[str]:
    """A logger's own count of seconds may stand still while it is paused."""
    try:
        by_stamps, counted = stamps.seconds()[-1], axis.times[-1] - axis.times[0]
    except (InputError, KeyError):
        return []  # Stamps that are not used need not be clear.
    if not by_stamps or abs(by_stamps - counted) < 2 + 0.001 * counted:
        return []
    return [
        f"the data lasts {counted:g} s by the time column, which is used, but {by_stamps:g} s by "
        "its stamps. Set time_channel to choose"
    ]


def _sound_rows(
    roles: Roles, used: list[int], timing: list[int], flags: list[int], allow_gaps: bool
) -> tuple[Array, Array, str]:
    """The rows that are kept, their numbers among the channel's rows, and a word on the others."""
    table, present = roles.table, roles.table.columns[used[0]].present
    rows = np.arange(len(table)) if present is None else np.flatnonzero(present)
    missing = np.any([np.isnan(table.columns[n].values[rows]) for n in used + timing], axis=0)
    flagged = np.zeros(len(rows), dtype=bool)
    for n in flags:
        flagged |= invalid_rows(table.columns[n])[rows] & ~missing
    names = ", ".join(map(roles.name, flags))
    ignore = f'flag_channel to "{NO_FLAG}" if {names} is no such flag'
    kept = np.flatnonzero(~(missing | flagged))
    if len(kept) < 2 and (allow_gaps or not (missing | flagged).any() or flagged.all()):
        hint = f". The others are flagged invalid; set {ignore}" if flagged.any() else ""
        raise InputError(f"must have at least two valid samples; got {len(kept)}{hint}")
    if len(kept) < len(rows) and not allow_gaps:
        first = int((missing | flagged).argmax())
        cause, cure = (
            "a value is missing, overloaded or not a number",
            "Mend the line, or set allow_gaps",
        )
        if flagged[first]:
            cause, cure = "it is flagged invalid", f"Set allow_gaps to leave it out, or {ignore}"
        raise InputError(
            f"{table.places[rows[first]]}: has a gap in the data: {cause}; "
            f"got {table.quoted(rows[first])}. {cure}"
        )
    if flagged.mean() > 0.5:
        roles.doubts.append(f"{flagged.mean():.0%} of the rows are flagged invalid. Set {ignore}")
    remark = f"; {missing.sum()} left out for a missing value" if missing.any() else ""
    return (
        rows[kept],
        kept,
        remark + (f"; {flagged.sum()} flagged invalid by {names}" if flags else ""),
    )


def _radians(column: Column, rows: Array, unit: str | None) -> Array:
    name = plain_text(unit or column.label.unit).lower().removesuffix("s")
    if name not in _RADIANS:
        raise InputError(f"phase_unit must be rad or deg, unless the heading says so; got {name!r}")
    return np.unwrap(column.values[rows] * _RADIANS[name])
