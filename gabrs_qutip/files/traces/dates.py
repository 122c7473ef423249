"""The columns that spell a date and a time of day, and the seconds between their rows."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import InputError
from gabrs_qutip.files.tables.labels import SECONDS, time_unit, words_of
from gabrs_qutip.files.tables.stamps import stamp_fields, stamp_pattern
from gabrs_qutip.files.tables.table import Column
from gabrs_qutip.files.traces.calendar import are_packed_dates, day_numbers
from gabrs_qutip.files.traces.epochs import MJD_RANGE

DAY = 86400.0
_JULIAN = "as a modified Julian day"
# Year, month, day, hour, minute and second: their headings, and their least and greatest values.
_PARTS = (
    ("y(ear|r|y+)?", 1970, 2100),
    ("m(on(th)?|m)?", 1, 12),
    ("d(ay|d)?", 1, 31),
    ("h(ours?|r|h)?", 0, 24),
    ("m(in(utes?)?|m)?", 0, 59),
    ("s(ec(onds?)?|s)?", 0, 61),
)


@dataclass(frozen=True)
class Dates:
    """The columns of the ``day`` and of the ``clock``. One column of stamps may be both."""

    day: tuple[int, ...]
    clock: tuple[int, ...]

    @property
    def columns(self) -> list[int]:
        return sorted({*self.day, *self.clock})


def find_dates(columns: list[Column], near: int) -> Dates | None:
    """Where there are several, those that stand nearest on the left of the column ``near``."""
    order = sorted(range(len(columns)), key=lambda n: (n > near, abs(n - near)))
    stamps = {n: _example(columns[n]) for n in order if columns[n].stamps is not None}
    clocks = [n for n, stamp in stamps.items() if stamp["hours"]]
    # A stamp that never changes says when the record began or was fetched.
    clocks.sort(key=lambda n: len(set(columns[n].stamps or ())) == 1)
    days = [n for n in order if n not in clocks and (n in stamps or _are_days(columns[n]))]
    pairs = [Dates((n,), (n,)) for n in clocks if stamps[n]["date"]]
    pairs += [
        Dates((day,), (n,))
        for n in clocks
        for day in days
        if abs(day - n) == 1 or (len(clocks) == 1 and day in stamps)
    ]
    pairs += [Dates((), (n,)) for n in clocks]
    if pairs:
        nearest = next((pair for pair in pairs if near in pair.columns), pairs[0])
        after = nearest.columns[-1] + 1
        if _is_part(columns[after : after + 1], [("ms|msec|milli\\w*", 0, 999)], headed=True):
            return Dates(nearest.day, (*nearest.clock, after))
        return nearest
    for n in range(len(columns)):
        if _is_part(columns[n : n + 6], list(_PARTS), headed=len(columns) <= n + 6):
            return Dates((n, n + 1, n + 2), (n + 3, n + 4, n + 5))
        if _is_part(columns[n : n + 3], list(_PARTS[3:]), headed=True):
            return Dates((n - 1,) if n - 1 in days else (), (n, n + 1, n + 2))
        if n in days and n + 2 < len(columns) and _is_time_of_day(columns[n + 1], columns[n]):
            return Dates((n,), (n + 1,))
    return next((Dates((n,), ()) for n in stamps), None)


def _example(column: Column) -> re.Match[str]:
    assert column.stamps is not None
    match = stamp_pattern().fullmatch(column.stamps[int(np.argmax(column.values == 0))])
    assert match is not None
    return match


def _are_days(column: Column) -> bool:
    days = column.known
    if column.label.role not in ("time", "unknown") or days.size < 2 or (days % 1).any():
        return False
    is_mjd = MJD_RANGE[0] < days.min() and days.max() < MJD_RANGE[1]
    repeats = (np.diff(days) == 0).mean() >= 0.5 and not time_unit(column.label.unit)
    return bool(repeats and (np.diff(days) >= 0).all() and (is_mjd or are_packed_dates(days)))


def _is_time_of_day(column: Column, day: Column) -> bool:
    clock, same_day = column.values, np.diff(day.values) == 0
    if column.label.role not in ("time", "unknown") or not column.known.size:
        return False
    steps = np.diff(clock)[same_day]
    restarts = (np.diff(clock)[np.diff(day.values) > 0] < 0).any()
    # A time that has a unit and runs on through midnight needs no date.
    if time_unit(column.label.unit) and not restarts:
        return False
    most = 240000 / SECONDS[time_unit(column.label.unit) or "s"]
    return bool(
        column.known.min() >= 0
        and column.known.max() < most
        and (steps > 0).sum() > (steps < 0).sum() * 20
    )


def _is_part(columns: list[Column], parts: list[tuple[str, int, int]], headed: bool) -> bool:
    """Whether the columns are these parts in turn. Unless ``headed``, they need no headings."""
    if len(columns) != len(parts):
        return False
    for column, (name, least, most) in zip(columns, parts, strict=True):
        values, heading = column.known, words_of(column.label.name)
        if not re.fullmatch(name, heading) and (headed or column.label.role != "unknown"):
            return False
        if not values.size or values.min() < least or values.max() > most:
            return False
        if (values % 1).any() and not name.startswith("s"):
            return False
    return True


@dataclass
class DateReader:
    """Turns the ``rows`` of dates into seconds since the first, and notes what it assumed."""

    columns: list[Column]
    dates: Dates
    rows: Array
    order: str | None
    unit: str | None
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def shown(self, row: int) -> str:
        at = self.rows[row]
        columns = (self.columns[n] for n in self.dates.columns)
        return " ".join(c.stamps[at] if c.stamps else f"{c.values[at]:.15g}" for c in columns)

    def seconds(self) -> Array:
        days = self._days() if self.dates.day else np.zeros(len(self.rows))
        whole, fraction = self._clock(days) if self.dates.clock else (0 * days, 0 * days)
        return np.asarray((days - days[0]) * DAY + (whole - whole[0]) + (fraction - fraction[0]))

    @cached_property
    def _written(self) -> dict[int, dict[str, Array]]:
        stamps = {n: texts for n in self.dates.columns if (texts := self.columns[n].stamps)}
        return {
            n: stamp_fields([texts[row] for row in self.rows.tolist()])
            for n, texts in stamps.items()
        }

    def _values(self, column: int) -> Array:
        return np.asarray(self.columns[column].values[self.rows])

    def _days(self) -> Array:
        first = self.dates.day[0]
        if fields := self._written.get(first):
            texts = fields["date"].tolist()
            if "" in texts:
                raise InputError(
                    f'every stamp must have its date; got "{self.shown(texts.index(""))}"'
                )
            if fields["year"][0]:
                texts = (fields["date"] + " " + fields["year"]).tolist()
        elif self._values(first)[0] < MJD_RANGE[1] and len(self.dates.day) == 1:
            self.notes.append(_JULIAN)
            return self._values(first)
        else:
            parts = (self._values(n).astype(int).tolist() for n in self.dates.day)
            texts = ["-".join(map(str, date)) for date in zip(*parts, strict=True)]
        label = self.columns[first].label
        days, note = day_numbers(texts, f"{label.name} {label.unit}", self.order)
        self.notes += [note] * bool(note)
        return days

    def _clock(self, days: Array) -> tuple[Array, Array]:
        """Whole seconds and their fractions: apart, so that a long record keeps every digit."""
        first, *others = self.dates.clock
        if fields := self._written.get(first):
            whole, fraction = self._written_clock(fields, days)
            return whole, fraction + sum(self._values(n) / 1000 for n in others)
        values = self._values(first)
        if others:
            minutes, seconds = map(self._values, others)
            return self._unwrapped(3600 * values + 60 * minutes, DAY, "midnight"), seconds
        if unit := self.unit or time_unit(self.columns[first].label.unit):
            return values * SECONDS[unit], 0 * values
        hours, minutes, seconds = values // 10000, values // 100 % 100, values % 100
        packed = 3600 * hours + 60 * minutes + seconds
        # A date of the calendar goes with hhmmss, and a Julian day mostly with its seconds.
        is_smoother = np.ptp(np.diff(packed) % DAY) < np.ptp(np.diff(values) % DAY) - 1
        is_valid = max(minutes.max(), seconds.max()) < 60
        is_packed = is_valid and (is_smoother or _JULIAN not in self.notes)
        self.notes.append("then hhmmss" if is_packed else "then seconds of the day")
        return packed if is_packed else values, 0 * values

    def _written_clock(self, fields: dict[str, Array], days: Array) -> tuple[Array, Array]:
        hours, minutes, seconds, fraction = (
            np.nan_to_num(fields[name]) for name in ("hours", "minutes", "seconds", "fraction")
        )
        has_halves, has_fraction = any(fields["half"]), not np.isnan(fields["fraction"]).all()
        is_short = np.isnan(fields["seconds"]).all() and not has_halves
        if is_short and self._counts_minutes(has_fraction):
            return self._unwrapped(60 * hours + minutes, 3600.0, "the hour"), fraction
        if has_halves:
            after_noon = (fields["half"] == "p") | (fields["half"] == "P")
            hours = np.where(hours <= 12, hours % 12 + 12 * after_noon, hours)
        whole = 3600 * hours + 60 * minutes + seconds
        past_twelve = (hours[:-1] == 12) & (hours[1:] == 1)
        if not has_halves and past_twelve.any() and 1 <= hours.min() <= hours.max() <= 12:
            self.doubts.append(
                "the hours run from 12 to 1 without AM or PM, so they are read as a 12-hour clock "
                "that never pauses for half a day"
            )
            return self._turned(whole % (DAY / 2), DAY / 2, "12 o'clock") - days * DAY, fraction
        offsets = {zone: _zone_offset(zone) for zone in set(fields["zone"])}
        if len(set(offsets.values())) > 1:
            whole = whole - np.array([offsets[zone] for zone in fields["zone"]])
        return self._unwrapped(whole, DAY, "midnight"), fraction

    def _counts_minutes(self, has_fraction: bool) -> bool:
        """Whether stamps of two fields are minutes and seconds, and not hours and minutes."""
        label = self.columns[self.dates.clock[0]].label
        heading = f"{label.name} {label.unit}".lower()
        if self.unit in ("s", "min"):
            return self.unit == "s"
        if self.dates.day or re.search(r"\bhh?:m", heading):
            return False
        if has_fraction or re.search(r"\bm\w*:s", heading):
            self.notes.append("as minutes and seconds")
            return True
        raise InputError(
            f'"{self.shown(0)}" may be hours and minutes, or minutes and seconds. '
            "Set time_unit to that of the last field: min or s"
        )

    def _unwrapped(self, clock: Array, period: float, turn: str) -> Array:
        return clock if self.dates.day else self._turned(clock, period, turn)

    def _turned(self, clock: Array, period: float, turn: str) -> Array:
        turns = np.append(0, np.cumsum(np.diff(clock) < -period / 2))
        if turns[-1]:
            self.notes.append(f"taken to run on past {turn}")
        return np.asarray(clock + period * turns)


def _zone_offset(zone: str) -> int:
    if match := re.search(r"([+-])(\d\d):?(\d\d)?", zone):
        return int(f"{match[1]}60") * (60 * int(match[2]) + int(match[3] or 0))
    # Of a zone's name only summer time matters, since a log stays in one place.
    return 3600 * bool(re.fullmatch(r" ([CEW]ES|BS|.+D)T", zone))
