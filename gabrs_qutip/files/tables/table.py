"""The table that every kind of file is read into."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.files.tables.labels import Label, spelling

OVERLOAD = 9e37  # Instruments write 9.9e37 for a sample that they could not take.


def without_overloads(values: Array) -> Array:
    values[~(np.abs(values) < OVERLOAD)] = np.nan
    return values


@dataclass(frozen=True)
class Setting:
    """A setting's number (NaN for a bare unit), the unit written with it, and where it stands."""

    value: float
    unit: str
    place: str
    key: str


@dataclass(frozen=True, eq=False)
class Column:
    """``values`` are NaN where a cell is no number.

    A column of dates or times of day has their text in ``stamps``, and zeros for values.
    ``present`` is False in rows that belong to other channels. ``less`` subtracts a number from the
    cells as they are written, before any rounding.
    """

    label: Label
    values: Array
    stamps: Sequence[str] | None = None
    present: Array | None = None
    less: Callable[[float], Array] | None = None

    @classmethod
    def of_stamps(cls, label: Label, stamps: Sequence[str]) -> Column:
        return cls(label, np.array([0.0 if stamp else np.nan for stamp in stamps]), stamps)

    @property
    def known(self) -> Array:
        return np.asarray(self.values[np.isfinite(self.values)])

    def exact_changes(self, rows: Array, tolerance: float) -> Array | None:
        """The change since the first of ``rows``, if doubles miss that share of a usual step."""
        values = self.values[rows]
        rounding = np.spacing(abs(values[0]))
        if self.less is None or not rounding > tolerance * np.median(np.abs(np.diff(values))):
            return None
        changes = self.less(float(values[0]))[rows]
        return np.asarray(changes - changes[0])


@dataclass(frozen=True, eq=False)
class Places:
    """Where each row stands in its file, as in "line 7"."""

    numbers: Array
    word: str = "line"

    def __getitem__(self, row: int | np.integer) -> str:
        return f"{self.word} {self.numbers[row]}"

    def of(self, rows: Array | slice) -> Places:
        return Places(self.numbers[rows], self.word)


@dataclass(frozen=True, eq=False)
class DataTable:
    """Columns of one length, with what the file says around them.

    ``skipped`` numbers the empty lines among the rows. ``is_ordered`` is False where the order of
    the columns means nothing, as for named arrays.
    """

    columns: list[Column]
    places: Places
    layout: str
    settings: dict[str, Setting] = field(default_factory=dict)
    skipped: list[int] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    lines: Sequence[str] = ()
    is_ordered: bool = True

    def __len__(self) -> int:
        return len(self.places.numbers)

    def quoted(self, row: int | np.integer) -> str:
        """The row as the file has it."""
        if self.lines:
            return repr(self.lines[self.places.numbers[row] - 1][:80])
        return ", ".join(f"{column.values[row]:g}" for column in self.columns[:6])

    def named(self, wanted: str | int, among: Sequence[int]) -> list[int]:
        """The columns with this name. A closer spelling wins over a looser one."""
        name = spelling(str(wanted))
        for fold in (str, str.lower):
            for rank in range(max((len(self.columns[n].label.names) for n in among), default=0)):
                matches = [
                    n
                    for n in among
                    if fold(name) in map(fold, self.columns[n].label.names[: rank + 1])
                ]
                if matches and name:
                    return matches
        return []
