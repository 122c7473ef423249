"""The time of each row. An index or a voltage is never taken for it."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import InputError
from gabrs_qutip.files.tables.labels import SECONDS, Label, time_unit
from gabrs_qutip.files.tables.table import Column, DataTable
from gabrs_qutip.files.traces.dates import DateReader
from gabrs_qutip.files.traces.epochs import epoch_of, evened, julian_name
from gabrs_qutip.files.traces.steps import Steps

TIME_UNITS = (*SECONDS, "mjd", "unix")
_RATE_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}


def unit_named(text: str) -> str | None:
    """As `time_unit`, with the names of dates that count days or seconds."""
    return {"mjd": "d", "jd": "d", "unix": "s"}.get(text.strip().lower()) or time_unit(text)


@dataclass(frozen=True)
class Axis:
    """Seconds on the file's own axis, and since the first row where that has more digits."""

    times: Array
    elapsed: Array | None = None


@dataclass
class TimeBase:
    """Turns the ``rows`` of a time column, of dates or of an index into seconds, and records how.

    ``slots`` number those rows among all samples, the dropped ones too. ``interval`` is the user's.
    """

    table: DataTable
    rows: Array
    slots: Array
    allow_gaps: bool
    interval: float | None
    description: str = ""
    unit: str = "s"
    doubts: list[str] = field(default_factory=list)

    def from_column(self, column: Column, unit: str | None) -> Axis:
        values, label = column.values[self.rows], column.label
        name = f'the column "{label.name}"' if label.name else "a column without a heading"
        changes = column.exact_changes(self.rows, 1e-9)
        since = values - values[0] if changes is None else changes
        try:
            self.unit, source = (unit, "as asked") if unit else self._unit_of(values, label)
        except InputError:
            if self.interval is None:
                raise
            # Whatever its unit, the column still shows where rows are missing.
            usual = np.median(np.diff(since))
            return self._imposed(since * (self.interval / usual if usual > 0 else 0), name, values)
        size, self.description = SECONDS[self.unit], f"{name}, in {self.unit} ({source})"
        is_dated = self.unit == "d" and julian_name(values) is not None
        axis = Axis(values * size, None if changes is None else changes * size)
        if is_dated:
            axis = Axis(since * size)
            self.description += f", counted from {values[0]:.15g}"
            if self.interval is None and (even := evened(since)):
                axis, since = Axis(even[0]), even[0]
                self.description += f" and rounded to its steps of {even[1]:g} s"
        return self._checked(axis, since, name, lambda row: f"{values[row]:.15g}")

    def from_dates(self, reader: DateReader) -> Axis:
        seconds = reader.seconds()
        headings = [f'"{n}"' for c in reader.dates.columns if (n := reader.columns[c].label.name)]
        name = "the stamps" + (f" in {', '.join(headings)}" if headings else "")
        notes = ", ".join(dict.fromkeys(reader.notes))
        self.description = f"{name}{f' ({notes})' if notes else ''}, counted from {reader.shown(0)}"
        self.doubts += reader.doubts
        return self._checked(Axis(seconds), seconds, name, reader.shown)

    def _steps(self, shown: Callable[[int], str]) -> Steps:
        return Steps(self.table.places.of(self.rows), shown, self.allow_gaps, self.doubts)

    def _checked(self, axis: Axis, written: Array, name: str, shown: Callable[[int], str]) -> Axis:
        elapsed = axis.times - axis.times[0] if axis.elapsed is None else axis.elapsed
        if self.interval is not None:
            self.doubts.clear()  # They concern a time base that is not used.
            return self._imposed(elapsed, name, shown)
        steps, stated = self._steps(shown), self._stated_interval(strict=False)
        is_coarse = (np.diff(elapsed) == 0).mean() > 0.05
        slots = steps.on_grid(elapsed, self.slots, stated, 0.0) if stated and is_coarse else None
        if stated and slots is not None:
            self.description += ", which has too few digits, so the stated interval is used"
            return Axis(axis.times[0] + stated * slots, stated * slots)
        self.description += steps.require_sound(written, "time", elapsed)
        mean = elapsed[-1] / (len(elapsed) - 1)
        if stated is not None and abs(mean / stated - 1) >= 0.01 and not self.allow_gaps:
            self.doubts.append(
                f"the settings state a sample interval of {stated:g} s, but the time column, "
                f"which is used, steps by {mean:g} s. Set time_unit if that is wrong"
            )
        return axis

    def _imposed(self, elapsed: Array, name: str, shown: Callable[[int], str] | Array) -> Axis:
        """The user's interval, with the gaps that the file's own times show."""
        assert self.interval is not None
        steps = self._steps(shown if callable(shown) else lambda row: f"{shown[row]:.15g}")
        slots = steps.on_grid(elapsed, self.slots, self.interval, slack=0.02)
        if slots is None:
            slots = self.slots - self.slots[0]
            if np.ptp(elapsed) > 0:
                self.doubts.append(
                    f"sample_interval makes the data last {slots[-1] * self.interval:g} s and is "
                    f"used, but by {name} it lasts {elapsed[-1]:g} s. Leave it out to use that"
                )
        return self._even(slots, self.interval, "as asked")

    def from_interval(self, index: Column | None) -> Axis:
        interval, source = self.interval, "as asked"
        if interval is None:
            interval, source = self._stated_interval(strict=True), "from the settings"
        if interval is None:
            present = "only a row index" if index is not None else "no time column"
            raise InputError(
                f"{self.table.places[0]}: has no time base: the data has {present}, and no sample "
                "interval is stated. Set sample_interval, or time_channel and time_unit for a "
                "column of times"
            )
        slots, blank = self.slots, self.table.skipped
        if index is not None:
            slots = index.values[self.rows]
            self._steps(lambda row: f"{slots[row]:.15g}").require_sound(slots, "index")
        elif blank and len(blank) != len(self.table) - 1 and not self.allow_gaps:
            raise InputError(
                f"{self.table.places.word} {blank[0]}: has a gap in the data: with no time column, "
                "an empty line may be a lost sample. Remove it, or set allow_gaps to skip it"
            )
        return self._even(slots - slots[0] + self.slots[0], interval, source)

    def _even(self, slots: Array, interval: float, source: str) -> Axis:
        self.description, self.unit = f"a sample interval of {interval:g} s ({source})", "s"
        start = self.table.settings.get("start")
        origin = 0.0 if start is None else start.value * SECONDS[time_unit(start.unit) or "s"]
        is_far = abs(origin) > 1e7 * interval
        return Axis(origin + interval * slots, interval * (slots - slots[0]) if is_far else None)

    def _unit_of(self, column: Array, label: Label) -> tuple[str, str]:
        if unit := unit_named(label.unit):
            return unit, "from its heading"
        settings = self.table.settings
        where, stated, epoch = self.table.places[0], settings.get("unit"), epoch_of(column)
        choices = f"Set time_unit to one of {', '.join(TIME_UNITS)}"
        if label.unit and not (epoch and re.search("(?i)utc|tai|gps|epoch|posix", label.unit)):
            raise InputError(
                f'{where}: the time column has the unknown unit "{label.unit}". {choices}'
            )
        step, interval = float(np.median(np.diff(column))), settings.get("interval")
        unit = time_unit(stated.unit) if stated else None
        if (seconds := self._stated_interval(strict=False)) is not None:
            fitting = [
                name for name, size in SECONDS.items() if abs(step * size / seconds - 1) < 0.1
            ]
            own_unit = interval is None or interval.unit
            if fitting and (own_unit or unit in (None, fitting[0])):
                return fitting[0], "to match the stated sample interval"
        # A unit in the settings of a dated record is that of its values, or of a gate time.
        if epoch and (unit is None or epoch.unit == "d" or epoch.unit == unit):
            if epoch.unit == "d" or label.role != "time":
                self.doubts.append(
                    f"no time unit is stated, so the column that starts at {column[0]:.15g} is "
                    f"taken for {epoch.name}, in {epoch.unit}. "
                    "Set time_unit to confirm or change that"
                )
            return epoch.unit, f"assumed to be {epoch.name}"
        if stated:
            # Some instruments state the unit of their screen here, and write seconds below.
            on_screen = unit != "s" and stated.key.lower().startswith("h")
            if unit is None or on_screen:
                raise InputError(
                    f'{stated.place}: the time unit is ambiguous: "{stated.unit}" may or may '
                    f"not apply to the time column, which names none. {choices}"
                )
            return unit, "from the settings"
        if (column % 1 == 0).all():
            raise InputError(
                f"{where}: has no time base: a column of whole numbers without a unit may be an "
                f"index. {choices}, or set sample_interval"
            )
        julian = julian_name(column)
        if label.role != "time" or np.ptp(column) > 10 or julian:
            self.doubts.append(
                f"no time unit is stated, so the column that runs from {column[0]:.12g} to "
                f"{column[-1]:.12g} is taken for seconds{f', not {julian}' if julian else ''}. "
                "Set time_unit to confirm or change that"
            )
        return "s", "assumed"

    def _stated_interval(self, *, strict: bool) -> float | None:
        """In seconds. With ``strict`` it is the only time base, so any doubt is an error."""
        interval, rate, axis = map(self.table.settings.get, ("interval", "rate", "unit"))
        setting = interval or rate
        if setting is None:
            return None
        size = None
        if interval is not None:
            clear = axis is None or time_unit(axis.unit) == "s" or not strict
            unit = time_unit(interval.unit) if interval.unit else "s" if clear else None
            size = unit and interval.value * SECONDS[unit]
        elif setting.value and (
            match := re.fullmatch(r"([kKMG]?)(?i:hz|sa?/s|sps|samples/s|)", setting.unit)
        ):
            size = 1 / (setting.value * _RATE_PREFIXES[match[1]])
        if size and 0 < size < np.inf:
            return float(size)
        if strict:
            raise InputError(
                f'{setting.place}: "{setting.key}" must be positive and have a clear unit; got '
                f"{setting.value:g} {setting.unit or (axis.unit + '?' if axis else '')}. "
                "Set sample_interval"
            )
        return None
