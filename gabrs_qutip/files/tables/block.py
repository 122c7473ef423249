"""Find the block of data rows, and account for every line inside it."""

from __future__ import annotations

import math
import re
from array import array
from dataclasses import dataclass

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import InputError
from gabrs_qutip.files.tables.dialect import COMMENT, NO_DATA, STAMP, Dialect
from gabrs_qutip.files.tables.labels import Label
from gabrs_qutip.files.tables.stamps import DATE_ALONE
from gabrs_qutip.files.tables.table import without_overloads

_BROKEN_NUMBER = re.compile(
    r"(?i)(|[+-]?(nan|inf\w*|∞)|n/?a|over\w*|ovld|error|"
    r"#.*[!?]|#n/a|#+|[-*?]+|[+-]?[.,]?\d\S*)"
)
# A stamp and a sentence, as when a counter tells that it has synchronized.
_EVENT = re.compile(
    rf"(?:{re.escape(STAMP)}|\d{{6}} \d{{6}}\.\d+)\W{{1,9}}[^\W\d]+ [^\d\s]+ [^\d\s]\D*"
)
_DIGIT = re.compile(r"\d")
_MOST_STRAY_ROWS = 5


@dataclass(frozen=True)
class Block:
    """``values[column, row]``, NaN where a cell is no number, and each row's line from 1."""

    values: Array
    lines: Array
    skipped: list[int]
    doubts: list[str]


def read_block(lines: list[str], dialect: Dialect, columns: tuple[int, ...]) -> Block:
    rows = _Rows(lines, dialect, columns)
    first = rows.first()
    last = rows.last()
    doubts = rows.doubts_outside(first, last)
    if (plain := _plain_rows(lines[first : last + 1], dialect, columns)) is not None:
        return Block(without_overloads(plain.T.copy()), np.arange(first, last + 1) + 1, [], doubts)
    numbers, places, skipped = array("d"), array("q"), []
    width = len(dialect.cells(lines[last])) if rows.is_whole(last) else -1
    with_comma, after = dialect.decimal == ",", columns[-1] + 1
    for n in range(first, last + 1):
        cells = dialect.cells(lines[n])
        try:
            if (
                len(cells) != width
                or width < after
                or (width > after and _DIGIT.search(cells[after]))
            ):
                raise ValueError
            if with_comma:
                # A point among decimal commas is a thousands mark, so let it fail.
                row = [float(cells[c].replace(".", "x").replace(",", ".")) for c in columns]
            else:
                row = [float(cells[c]) for c in columns]
        except ValueError:
            if rows.is_empty(n):
                skipped.append(n + 1)
                continue
            row = rows.careful(n, width)
        numbers.extend(row)
        places.append(n + 1)
    values = without_overloads(np.frombuffer(numbers).reshape(-1, len(columns)).T.copy())
    return Block(values, np.frombuffer(places, dtype=np.int64), skipped, doubts)


def _plain_rows(lines: list[str], dialect: Dialect, columns: tuple[int, ...]) -> Array | None:
    """The quick way, where every line is numbers and nothing else."""
    if dialect.decimal != "." or columns[-1] != len(columns) - 1 or not lines[0].strip():
        return None
    delimiter = None if dialect.delimiter == " " else dialect.delimiter
    try:
        values = np.loadtxt(lines, comments=None, delimiter=delimiter, ndmin=2)
    except ValueError:
        return None
    return values if values.shape == (len(lines), len(columns)) else None


@dataclass(frozen=True)
class _Rows:
    lines: list[str]
    dialect: Dialect
    columns: tuple[int, ...]

    def _cells(self, n: int) -> list[str]:
        cells = self.dialect.cells(self.lines[n])
        return [cells[column] if column < len(cells) else "" for column in self.columns]

    def is_empty(self, n: int) -> bool:
        line = self.lines[n]
        # In a lone column, "" is how a missing value is written.
        is_blank = not line.strip(' \t,;|"') and line != '""'
        return is_blank or bool(COMMENT.match(line) or _EVENT.fullmatch(line))

    def is_whole(self, n: int) -> bool:
        if self.is_empty(n) or not self.dialect.is_row(
            self.dialect.cells(self.lines[n]), self.columns
        ):
            return False
        # A setting such as "Points,61" has its number where a lone second column would be.
        return self.columns != (1,) or not re.match(r'\s*"?[^\W\d]', self.lines[n])

    def is_damaged(self, n: int) -> bool:
        """Whether a line at the block's edge is a broken row, rather than a heading or a footer."""
        cells = self._cells(n)
        if self.is_empty(n) or not "".join(cells).strip() or DATE_ALONE.fullmatch(self.lines[n]):
            return False
        return bool(_BROKEN_NUMBER.fullmatch(cells[0].strip())) and not self.is_whole(n)

    def _is_damaged_first_row(self, n: int) -> bool:
        cells = [cell.strip() for cell in self._cells(n)]
        numbers = [cell for cell in cells[1:] if self.dialect.number(cell) is not None]
        under_heading = n > 0 and Label.of([self._cells(n - 1)[0]]).role in ("time", "index")
        if numbers and not self.is_empty(n) and (under_heading or re.search(r"\d$", cells[0])):
            return Label.of(cells[:1]).role != "time"
        # Channels may be headed by their numbers, and an index by nothing.
        unnamed = not cells[0] and all(len(cell) <= len(str(len(cells))) for cell in numbers)
        no_units = len(cells) > 1 and set(cells) == {"-"}
        return self.is_damaged(n) and not unnamed and not no_units

    def first(self) -> int:
        start = next((n for n in range(len(self.lines)) if self.is_whole(n)), None)
        if start is None:
            raise InputError(NO_DATA)
        # A few numbers may stand in the settings, above the heading that names the time.
        stray = 0
        for n in range(start, min(start + 200, len(self.lines) - 1)):
            stray += self.is_whole(n)
            if stray > _MOST_STRAY_ROWS:
                break
            if not self.is_whole(n) and Label.of([self._cells(n)[0]]).role == "time":
                later = next((m for m in range(n, len(self.lines)) if self.is_whole(m)), None)
                start = start if later is None else later
                break
        while start > 0 and self._is_damaged_first_row(start - 1):
            start -= 1
        return start

    def last(self) -> int:
        lines = reversed(range(len(self.lines)))
        return next(n for n in lines if self.is_whole(n) or self.is_damaged(n))

    def doubts_outside(self, first: int, last: int) -> list[str]:
        """Lines beyond the block that may be samples: digits below it, or bare numbers above."""
        after = [n for n in range(last + 1, len(self.lines)) if _DIGIT.search(self.lines[n][:1000])]
        after = [n for n in after if not _EVENT.fullmatch(self.lines[n])]
        bare = r"[\s#%/!,;|\"]*[-+.]*\d[-+.\deE\s,;|\"]*"
        before = [n for n in range(first) if re.fullmatch(bare, self.lines[n][:1000])]
        # Channels may be headed by their numbers alone.
        before = [n for n in before if not re.fullmatch(r"(\s*[,;\t]\s*\d)+\W*", self.lines[n])]
        return [
            f"line {outside[0] + 1} is not read as data, although it has numbers "
            f"({len(outside)} such lines {side} the data): {self.lines[outside[0]][:60]!r}"
            for side, outside in (("before", before), ("after", after))
            if outside
        ]

    def careful(self, n: int, width: int) -> list[float]:
        """``width`` is the number of cells in a whole row."""
        cells = self.dialect.cells(self.lines[n])
        after = self.columns[-1] + 1
        # Tabs keep a spreadsheet's cells in place, so a sum beside the table does no harm.
        is_in_place = self.dialect.delimiter == "\t" and len(cells) == width
        if len(cells) > after and not is_in_place and self.dialect.number(cells[after]) is not None:
            raise InputError(
                f"line {n + 1}: must have {len(self.columns)} numbers like the other rows; "
                f"got {self.lines[n][:80]!r}"
            )
        # With a cell missing, there is no telling which one.
        numbers = map(self.dialect.number, self._cells(n))
        is_cut = len(cells) < after and not self.dialect.is_sparse
        return [math.nan if x is None or is_cut else x for x in numbers]
