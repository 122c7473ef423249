"""How a file separates its cells and writes its numbers, and which columns hold the data."""

from __future__ import annotations

import csv
import math
import re
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise

from gabrs_qutip.errors import InputError

_DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(\d+{re.escape(mark)}?\d*|{re.escape(mark)}\d+)([eEdD][+-]?\d+)?", re.ASCII
    )
    for mark in ".,"
}
_NEARLY_A_NUMBER = re.compile(r"(?i)[+-]?[.,]?\d[\d.,' \xa0\u202f]*(e[+-]?\d+)?\s*[a-zµμ%]{0,3}")
COMMENT = re.compile(r"\s*(#(?![A-Z]+[!?/])|%|//|!)+")
NO_DATA = "must hold rows of plain numbers; found none. Export the trace as CSV"
_LETTER = re.compile(r"[^\W\deE]")
_SAMPLED_LINES = 400
# Stands in for a date or a time of day. It is a number under every dialect, and joins no other.
STAMP = "+0e00000"


@dataclass(frozen=True)
class Dialect:
    """``is_sparse`` says that rows leave the cells of some channels empty as a matter of course."""

    delimiter: str
    decimal: str
    is_sparse: bool = False

    def __str__(self) -> str:
        return (
            f"{_DELIMITERS[self.delimiter]}, decimal {'point' if self.decimal == '.' else 'comma'}"
        )

    def cells(self, line: str) -> list[str]:
        if '"' not in line:
            return line.split(None if self.delimiter == " " else self.delimiter)
        if self.delimiter == " ":
            line = line.replace("\t", " ").strip()
        try:
            return next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        except csv.Error:
            return [line]

    def number(self, cell: str) -> float | None:
        text = cell.strip().strip("'")
        if len(text) > 64 or not _NUMBER[self.decimal].fullmatch(text):
            return None
        return float(_plain_number(text))

    def is_row(self, cells: list[str], columns: tuple[int, ...]) -> bool:
        chosen = [cells[n] if n < len(cells) else "" for n in columns]
        if self.is_sparse:
            chosen = chosen[:1] + ([cell for cell in chosen[1:] if cell.strip()] or [""])
        return all(self.number(cell) is not None for cell in chosen)

    def difference(self, cell: str, origin: Decimal) -> float:
        """The cell's number less ``origin``, from all of its digits."""
        try:
            return float(Decimal(cell) - origin)
        except ArithmeticError:
            is_number = self.number(cell) is not None
            return float(Decimal(_plain_number(cell)) - origin) if is_number else math.nan


def _plain_number(cell: str) -> str:
    return cell.strip().strip("'").lower().replace(",", ".").replace("d", "e")


def sample_of(lines: list[str]) -> dict[int, str]:
    """A few hundred lines from all over the file, by their index."""
    # An odd stride does not fall in step with the empty lines of a double-spaced file.
    spread = range(0, len(lines), len(lines) // _SAMPLED_LINES | 1)
    return {n: lines[n][:10_000] for n in spread if lines[n].strip()}


def find_dialect(
    lines: list[str], decimal: str | None, delimiters: str = "", *, paired: bool = False
) -> tuple[Dialect, tuple[int, ...]]:
    """The dialect under which most lines are plain rows of numbers, and those rows' columns.

    A table that is ``paired`` is known to have two columns or more.
    """
    sample = sample_of(lines)
    if sample.get(0) == ",0":  # The heading that pandas gives a series, and no decimal comma.
        del sample[0]
    candidates = []
    present = set("".join(sample.values())) | set("\t ")  # These also part a lone column.
    for delimiter in delimiters or [mark for mark in _DELIMITERS if mark in present]:
        for mark in decimal or ".,":
            dialect = Dialect(delimiter, mark)
            score, columns = _commonest_row(dialect, list(sample.values()))
            candidates.append((score, len(columns), dialect, columns))
    if decimal == ",":
        candidates = [
            c for c in candidates if c[2].delimiter != "," or '"' in "".join(sample.values())
        ]
    score, _, dialect, columns = max(candidates, key=lambda candidate: candidate[:2])
    if not score:
        raise InputError(NO_DATA)
    sparse = Dialect(dialect.delimiter.replace(" ", "\t"), dialect.decimal, is_sparse=True)
    if len(wider := _sparse_columns(sparse, list(sample.values()), lines)) > len(columns) > 1:
        dialect, columns = sparse, wider
    rows = {n: dialect.cells(line) for n, line in sample.items()}
    rows = {n: row for n, row in rows.items() if dialect.is_row(row, columns)}
    _require_one_number_format(dialect, columns, rows)
    if decimal is not None or dialect.is_sparse:
        return dialect, columns
    if dialect.delimiter == "," and len(columns) > 2:
        _require_unsplit_numbers(rows, lines)
    return _settle_commas(dialect, columns, rows, lines[0], paired)


def _sparse_columns(dialect: Dialect, sample: list[str], lines: list[str]) -> tuple[int, ...]:
    """All columns in use, where channels take turns or some are read more slowly than others."""
    shapes: Counter[tuple[tuple[int, ...], int]] = Counter()
    for cells in map(dialect.cells, sample):
        if 1 < len(filled := _numeric(dialect, cells)) == sum(bool(c.strip()) for c in cells):
            shapes[filled, len(cells)] += 1
    if not shapes:
        return ()
    (((usual, width), most),) = shapes.most_common(1)
    common = [s for s, n in shapes.items() if s[0][0] == usual[0] and n >= max(2, most / 20)]
    columns = tuple(sorted({n for filled, _ in common for n in filled}))
    if len(columns) <= len(usual):
        return ()
    # Tabs that only align the numbers make rows of unequal length, under fewer headings.
    tops = (dialect.cells(line[:10_000]) for line in lines[:_SAMPLED_LINES])
    named = ({n for n, cell in enumerate(top) if _LETTER.search(cell)} for top in tops)
    is_even = all(length == width for _, length in common)
    return columns if is_even or any(names >= set(columns) for names in named) else ()


def _require_unsplit_numbers(rows: dict[int, list[str]], lines: list[str]) -> None:
    """Some programs part the cells with commas even where the decimal mark is a comma."""
    first, texts = min(rows), [",".join(row) for row in rows.values()]
    if any("." in text for text in texts):
        return
    heading = next(filter(_LETTER.search, reversed(lines[:first])), "")
    is_too_wide = 0 < heading.rstrip(", ").count(",") < texts[0].rstrip(", ").count(",")
    # No whole number has an exponent after several digits, and few begin with a zero.
    decimals = r"\d,\d{3,}[eE]|\d,0\d" if is_too_wide else r"\d,\d{3,}[eE]"
    if any(re.search(decimals, text) for text in texts):
        raise InputError(
            f"line {first + 1}: commas seem both to part the cells and to mark decimals. "
            'Export with semicolons or tabs, or set decimal to "." if the numbers are whole'
        )


def _numeric(dialect: Dialect, cells: list[str]) -> tuple[int, ...]:
    return tuple(n for n, cell in enumerate(cells) if dialect.number(cell) is not None)


def _commonest_row(dialect: Dialect, lines: list[str]) -> tuple[float, tuple[int, ...]]:
    scores: Counter[tuple[int, ...]] = Counter()
    for line in lines:
        cells = dialect.cells(line)
        if columns := _numeric(dialect, cells):
            plain = len(columns) == sum(bool(cell.strip()) for cell in cells)
            # Text beside one number is a setting; beside several it may be a note on a row.
            scores[columns] += 100 if plain else 1 if len(columns) == 1 else 40
    return max(((score, columns) for columns, score in scores.items()), default=(0, ()))


def _require_one_number_format(
    dialect: Dialect, columns: tuple[int, ...], rows: dict[int, list[str]]
) -> None:
    """A column in another format must not be passed over as if it were text."""
    used = set(columns)
    odd = [
        (n, cell)
        for n, row in rows.items()
        for column, cell in enumerate(map(str.strip, row))
        if column not in used
        and len(cell) <= 64
        and _NEARLY_A_NUMBER.fullmatch(cell)
        and dialect.number(cell) is None
    ]
    if len(odd) > len(rows) / 2:
        line, cell = odd[0]
        raise InputError(
            f"line {line + 1}: numbers must share one format ({dialect}), without digit grouping "
            f'or units; got "{cell}"'
        )


def _settle_commas(
    dialect: Dialect, columns: tuple[int, ...], rows: dict[int, list[str]], top: str, paired: bool
) -> tuple[Dialect, tuple[int, ...]]:
    """1,234 may be one number with decimals, one with thousands, or two numbers."""
    line = min(rows)
    if dialect.decimal == ",":
        cells = [row[column].strip() for row in rows.values() for column in columns]
        cells = [cell for cell in cells if cell != STAMP]
        marked = [cell for cell in cells if "," in cell]
        if 0 < len(marked) < len(cells) and all(
            re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", c) for c in marked
        ):
            raise InputError(
                f'the comma in "{marked[0]}" may mark decimals or thousands. Set decimal to ",", '
                "or export without digit grouping"
            )
    pairs = list(rows.values())
    if dialect == Dialect(",", ".") and all(
        re.fullmatch(r"\s*[+-]?\d+,\d+([eE][+-]?\d+)?\s*", ",".join(p)) for p in pairs
    ):
        wholes = [int(pair[0]) for pair in pairs]
        if all(later > earlier for earlier, later in pairwise(wholes)):
            return dialect, columns
        if any(re.match(r"0\d", pair[1]) for pair in pairs):
            return Dialect(";", ","), (0,)
        if paired or re.fullmatch(r"[^\W\d][^,]*,[^\W\d][^,]*", top):  # Or two headings.
            return dialect, columns
        raise InputError(
            f'line {line + 1}: "{",".join(pairs[0])}" may be one number or two. '
            'Set decimal to "," or "."'
        )
    return dialect, columns
