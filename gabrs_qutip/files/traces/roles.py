"""Which column is the time, the index, the flag and the signal."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import InputError
from gabrs_qutip.files.tables.labels import Role, words_of
from gabrs_qutip.files.tables.table import Column, DataTable
from gabrs_qutip.files.traces.calendar import are_packed_dates
from gabrs_qutip.files.traces.dates import find_dates
from gabrs_qutip.files.traces.epochs import epoch_of

NO_FLAG = "none"


def rises(values: Array) -> bool:
    return len(values) > 1 and bool((np.diff(values) > 0).all())


def _is_whole(values: Array) -> bool:
    return not (values % 1).any()


def _counts(values: Array) -> bool:
    return len(values) > 1 and _is_whole(values) and bool((np.diff(values) == 1).mean() > 0.5)


def _share(truths: Array) -> float:
    return float(truths.mean()) if truths.size else 0.0


def _is_ramp(values: Array) -> bool:
    steps = np.diff(values)
    return len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.01, atol=0)


def _is_even(values: Array) -> bool:
    steps = np.diff(values)
    usual = np.median(steps) if steps.size else 0.0
    return bool(usual > 0 and (np.abs(steps - usual) < 0.6 * usual).mean() > 0.8)


@dataclass
class Roles:
    """``channels`` are the columns that a user can choose, in the order of their numbers."""

    table: DataTable
    roles: list[Role]
    time: int | None
    channels: list[int]
    doubts: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls, table: DataTable, time_channel: str | int | None, has_unit: bool, has_interval: bool
    ) -> Roles:
        """``has_unit`` and ``has_interval`` say that the user gave the time's unit or step."""
        columns = table.columns
        roles = ["time" if column.stamps else column.label.role for column in columns]
        time = None
        if time_channel is not None:
            names = [c.label.name or f"column {n}" for n, c in enumerate(columns, 1)]
            time = _chosen(table, "time_channel", time_channel, list(range(len(columns))), names)
            roles[time] = "time"
        dates = find_dates(columns, time or 0)
        for n in dates.columns if dates else ():
            roles[n] = "time"
        _read_from_numbers(table, roles, has_unit, has_interval)
        if not {"signal", "unknown"} & set(roles):
            # A counter's phase or period is in seconds too.
            for n, column in enumerate(columns):
                is_free = n != time and not (dates and n in dates.columns) and not column.stamps
                has_time = "time" in roles[:n] or _share(np.diff(column.known) < 0) > 0.2
                if roles[n] == "time" and is_free and has_time and not _is_even(column.known):
                    roles[n] = "signal"
        channels = [n for n, role in enumerate(roles) if role not in ("time", "index")]
        if not channels:
            raise InputError(
                f"{table.places[0]}: must have a signal column; got only a time or an index"
            )
        return cls(table, roles, time, channels)

    def name(self, column: int) -> str:
        heading = self.table.columns[column].label.name
        return heading or f"channel {self.channels.index(column) + 1}"

    def channel(self, wanted: str | int, option: str = "channel") -> int:
        return _chosen(
            self.table, option, wanted, self.channels, list(map(self.name, self.channels))
        )

    def default_channel(self) -> int:
        """The first channel that is no flag, and does not look like a date, an index or a time."""
        columns = self.table.columns
        unflagged = [n for n in self.channels if self.roles[n] != "flag"] or self.channels
        likely = [n for n in unflagged if not self._is_axis(n)] or unflagged
        if len(likely) > 1 and not self.table.is_ordered:
            names = ", ".join(map(self.name, likely))
            raise InputError(f"channel must be one of {names}, as arrays have no order; got none")
        main = likely[0]
        if passed := [n for n in unflagged if n < main and self.table.is_ordered]:
            self.doubts.append(
                f"{self.name(passed[0])} looks like a date, an index or a time, so "
                f"{self.name(main)} is read. Set channel to confirm or change that"
            )
        varying = (n for n in likely if np.diff(columns[n].known).any())
        if (other := next(varying, main)) != main:
            self.doubts.append(
                f"{self.name(main)} is read, but never changes, while {self.name(other)} does. "
                "Set channel to confirm or change that"
            )
        if len(columns[main].known) > 6 and _is_ramp(columns[main].known):
            self.doubts.append(
                f"{self.name(main)} rises evenly, like an index or a time. Set channel"
            )
        return main

    def _is_axis(self, n: int) -> bool:
        values = self.table.columns[n].known
        if self.roles[n] != "unknown" or len(values) < 3:
            return False
        steps = np.diff(values)
        # Under a name of its own and beside a plain time, a ramp of fractions is a sweep.
        first = self.table.columns[0]
        is_timed = self.roles[0] == "time" and rises(first.known) and not epoch_of(first.known)
        is_sweep = is_timed and self.table.columns[n].label.name and not _is_whole(values)
        is_ramp = _is_ramp(values) and not is_sweep
        is_date = values.min() > 1e7 and (steps == 0).mean() > 0.9 and are_packed_dates(values)
        is_epoch = len(values) > 5 and (steps >= 0).all() and epoch_of(values) is not None
        return bool(is_ramp or is_date or is_epoch or (rises(values) and _counts(values)))

    def flags(self, wanted: str | int | None, used: list[int], is_julian: bool) -> list[int]:
        """The columns that say which rows are valid."""
        columns = self.table.columns
        if wanted is not None:
            return [] if str(wanted).lower() == NO_FLAG else [self.channel(wanted, "flag_channel")]
        free = [n for n in self.channels if n not in used and _is_whole(columns[n].known)]
        # A meter's "Flags" are bits that tell of faults, so its 0 is the good case.
        bits = [n for n in free if self.name(n).lower().endswith("flags")]
        bits = [n for n in bits if _share(columns[n].known == 0) > 0.5]
        flags = [n for n in free if self.roles[n] == "flag" and n not in bits]
        # Fibre links exchange the date, the value and a flag of 0, 1 or 2, also without headings.
        if is_julian and not flags and 2 in free and not columns[2].label.name:
            levels = set(np.unique(columns[2].known))
            flags = [2] if levels <= {0, 1, 2} and levels != {0} else []
        for n in free:
            if n in bits and columns[n].known.any():
                self.doubts.append(
                    f"{self.name(n)} is not 0 in {np.count_nonzero(columns[n].known)} rows, which "
                    f'are read all the same. Set flag_channel to "{NO_FLAG}" to accept that'
                )
            is_status = re.search(r"\b(status|quality|lock|error)$", words_of(self.name(n)))
            if is_status and not flags and len(np.unique(columns[n].known)) == 2:
                self.doubts.append(
                    f"{self.name(n)} may say which rows are valid, but is not used. Set "
                    f'flag_channel to it if 0 means invalid, or else to "{NO_FLAG}"'
                )
        return flags

    def times(self, main: int) -> list[int]:
        """The columns of plain numbers that may be the time of ``main``, the likeliest first."""
        columns = self.table.columns
        if self.time is not None:
            return [self.time]
        timed = [n for n, role in enumerate(self.roles) if role == "time" and not columns[n].stamps]
        # A gate time is constant, and a delay goes up and down.
        running = [n for n in timed if _share(np.diff(columns[n].known) > 0) > 0.8]
        running = running or [n for n in timed if np.diff(columns[n].known).any()] or timed
        if len(running) > 1 and not self.table.is_ordered:
            names = ", ".join(columns[n].label.name for n in running)
            raise InputError(f"time_channel must be one of {names}; got none")
        # Some instruments give each channel its own time column, on its left.
        left = max((n for n in running if n < main), default=None)
        if left is None or np.array_equal(columns[left].values, columns[running[0]].values):
            return running
        return [left, *running]


def invalid_rows(flag: Column) -> Array:
    means_invalid = re.search(r"\b(invalid|bad|unlocked|error)\b", words_of(flag.label.name))
    return np.asarray(flag.values != 0 if means_invalid else ~(flag.values > 0))


def _chosen(
    table: DataTable, option: str, wanted: str | int, among: list[int], names: list[str]
) -> int:
    named = table.named(wanted, among) or [
        n for n, name in zip(among, names, strict=True) if name == str(wanted).lower()
    ]
    if len(named) == 1 or (named and not table.is_ordered and len(among) == len(named)):
        return named[0]
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(among):
        return among[int(wanted) - 1]
    raise InputError(
        f"{option} must be one of {', '.join(names[:40])}, or a number from 1 to {len(among)}; "
        f"got {wanted!r}{', which fits several' if named else ''}"
    )


def _read_from_numbers(
    table: DataTable, roles: list[Role], has_unit: bool, has_interval: bool
) -> None:
    """Settle the roles on which the headings are silent."""
    columns = table.columns
    is_stated = has_interval or bool({"interval", "rate"} & table.settings.keys())
    for n, column in enumerate(columns):
        values, steps = column.known, np.diff(column.known)
        # A digitizer's I, or a lone N of atoms, is whole too, but does not count the rows.
        is_measured = column.label.name == "I" or not {"signal", "unknown"} & set(roles)
        if roles[n] == "index" and (
            not _is_whole(values) or (is_measured and _share(steps > 0) < 0.8)
        ):
            roles[n] = "unknown"
        stepping = (
            steps.size > 1 and _is_whole(values) and (steps == steps[0]).all() and steps[0] > 0
        )
        is_epoch = epoch_of(values) is not None
        if n == 0 and roles[0] != "time" and len(roles) > 1 and stepping and not is_epoch:
            if "time" in roles or (roles[0] == "signal" and _counts(values) and table.is_ordered):
                roles[0] = "index"
        elif any(
            roles[m] == "time"
            and not columns[m].stamps
            and np.array_equal(columns[m].values, column.values)
            for m in range(n)
        ):
            roles[n] = "time"
        is_leading = table.is_ordered and (n == 0 or (n == 1 and roles[0] == "index"))
        if roles[n] != "unknown" or not is_leading or len(roles) == n + 1 or "time" in roles[:n]:
            continue
        is_anonymous = re.fullmatch(r"(?i)x?|x\W.*|.*\.\d+", column.label.name)
        is_uneven = rises(values) and (has_unit or (is_anonymous and len(values) > 3))
        # The user's unit is this column's, unless another one may be the time.
        is_meant = has_unit and (
            len(roles) == 2 or not (is_stated or any(rises(c.known) for c in columns[n + 1 :]))
        )
        if _counts(values) and not is_epoch and not is_meant:
            roles[n] = "index"
        elif "time" not in roles and (is_epoch or _is_even(values) or is_uneven):
            roles[n] = "time"
    if "time" in roles or sum(role in ("signal", "unknown") for role in roles) < 2:
        return
    # The time need not come first. With a stated interval, only a date outweighs it.
    unknown = {n: columns[n].known for n, role in enumerate(roles) if role == "unknown"}
    dated = [n for n, v in unknown.items() if rises(v) and len(v) > 3 and epoch_of(v)]
    running = [n for n, v in unknown.items() if rises(v) and (has_unit or _is_even(v))]
    if candidates := dated or ([] if is_stated or len(running) > 1 else running):
        is_index = _counts(unknown[candidates[0]]) and not dated and not has_unit
        roles[candidates[0]] = "index" if is_index else "time"
