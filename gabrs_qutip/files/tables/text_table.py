"""The table in lines of text."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace
from decimal import Decimal
from functools import partial
from itertools import zip_longest

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.files.tables.block import Block, read_block
from gabrs_qutip.files.tables.dialect import COMMENT, STAMP, Dialect, find_dialect, sample_of
from gabrs_qutip.files.tables.header import column_labels, find_settings
from gabrs_qutip.files.tables.labels import Label
from gabrs_qutip.files.tables.limits import require_rows
from gabrs_qutip.files.tables.stamps import mask_stamps
from gabrs_qutip.files.tables.table import OVERLOAD, Column, DataTable, Places
from gabrs_qutip.files.tables.words import mixed_channels, with_word_columns

_MOST_ROWS_ON_THEIR_SIDE = 32


def text_table(
    lines: list[str], decimal: str | None, delimiters: str = "", *, paired: bool = False
) -> DataTable:
    masked = mask_stamps(lines)
    if masked is not None:
        dialect, columns = find_dialect(masked.lines, decimal, delimiters, paired=paired)
        if stamped := _stamped_columns(masked.lines, dialect, columns):
            stamps = {column: masked.stamps[k] for column, k in stamped.items()}
            return _table(lines, masked.lines, dialect, columns, stamps)
    dialect, columns = find_dialect(lines, decimal, delimiters, paired=paired)
    if rows := _rows_of_samples(lines, dialect, columns):
        return _table_on_its_side(lines, rows, dialect)
    return _table(lines, lines, dialect, columns, {})


def _table(
    written: list[str],
    lines: list[str],
    dialect: Dialect,
    columns: tuple[int, ...],
    stamps: dict[int, list[str]],
) -> DataTable:
    """``lines`` are those ``written``, with a number in place of each of the ``stamps``."""
    block = _without_numbered_heading(read_block(lines, dialect, columns), lines, dialect)
    first, last = int(block.lines[0]) - 1, int(block.lines[-1]) - 1
    numbered = bool((np.diff(block.values[0]) == 1).all())
    headed = written[:first] + lines[first : first + 1]
    labels = column_labels(headed, first, dialect, columns, numbered=numbered, stamped=stamps)

    def in_rows(texts: list[str]) -> list[str]:
        return (
            [texts[n - 1] for n in block.lines.tolist()]
            if block.skipped
            else texts[first : last + 1]
        )

    rows = in_rows(lines)
    numeric = {
        n: Column.of_stamps(labels[n], in_rows(stamps[n]))
        if n in stamps
        else Column(labels[n], values, less=partial(_less, rows, dialect, n))
        for n, values in zip(columns, block.values, strict=True)
    }
    if dialect.is_sparse and (columns[0] in stamps or labels[columns[0]].role == "time"):
        numeric = _in_turns(numeric, rows, dialect)
    layout = f"{dialect}; data in lines {first + 1} to {last + 1}"
    if block.skipped:
        layout += f", of which {len(block.skipped)} hold no sample"
    return DataTable(
        with_word_columns(numeric, labels, rows, dialect),
        Places(block.lines),
        layout,
        find_settings(written, first, dialect),
        block.skipped,
        block.doubts + mixed_channels(labels, rows, dialect),
        written,
    )


def _in_turns(columns: dict[int, Column], rows: list[str], dialect: Dialect) -> dict[int, Column]:
    """A channel that is often empty has only its own rows, whose times still show its gaps."""
    filled = {n: np.zeros(len(rows), dtype=bool) for n in columns}
    for row, cells in enumerate(map(dialect.cells, rows)):
        for n, cell in enumerate(cells):
            if n in filled and cell.strip():
                filled[n][row] = True
    return {
        n: replace(column, present=filled[n]) if filled[n].mean() < 2 / 3 else column
        for n, column in columns.items()
    }


def _less(rows: list[str], dialect: Dialect, column: int, origin: float) -> Array:
    exact = Decimal(origin)
    cells = ((dialect.cells(row)[column : column + 1] or [""])[0] for row in rows)
    return np.array([dialect.difference(cell, exact) for cell in cells])


def _stamped_columns(
    lines: list[str], dialect: Dialect, columns: tuple[int, ...]
) -> dict[int, int]:
    """For each column of stamps, which of a row's stamps it holds."""
    layouts = []
    for cells in map(dialect.cells, sample_of(lines).values()):
        if dialect.is_row(cells, columns):
            stamped = [n for n in columns if n < len(cells) and cells[n].strip(" '") == STAMP]
            layouts.append(tuple((n, "".join(cells[:n]).count(STAMP)) for n in stamped))
    return dict(Counter(layouts).most_common(1)[0][0])


def _without_numbered_heading(block: Block, lines: list[str], dialect: Dialect) -> Block:
    """pandas heads columns that have no names with 0, 1, 2 and so on, which look like a row."""
    width, rest = len(block.values), block.values[0, 1:]
    names = [cell.strip() for cell in dialect.cells(lines[0])]
    if block.lines[0] != 1 or len(rest) < 2 or names != list(map(str, range(width))):
        return block
    below = [dialect.cells(line)[0] for n, line in sample_of(lines).items() if n]
    # It writes every float with a point, so a bare 0 among those stands out.
    are_floats = not any(re.fullmatch(r"\s*[+-]?\d+\s*", cell) for cell in below)
    is_sure = any(cell.strip().endswith((".0", ",0")) for cell in below) and are_floats
    steps = np.abs(np.diff(rest[np.isfinite(rest)]))
    is_sure |= bool(steps.size and abs(rest[0]) > 10 * steps.max())
    if width > 1:
        is_sure |= bool(rest[0] == 0 and rest[1] > 0)  # A time would be repeated.
        if not is_sure:
            return block
    elif not is_sure and not are_floats:
        if (rest == 0).any():
            return block
        doubt = "the 0 in line 1 is read as a sample. If it is a heading, write a name there"
        return replace(block, doubts=[*block.doubts, doubt])
    doubt = "the 0 in line 1 is taken for a heading. If it is a sample, write it as 0.0"
    doubts = block.doubts if is_sure else [*block.doubts, doubt]
    return replace(block, values=block.values[:, 1:], lines=block.lines[1:], doubts=doubts)


def _rows_of_samples(lines: list[str], dialect: Dialect, columns: tuple[int, ...]) -> list[int]:
    """The lines that each hold a whole channel, if the table lies on its side."""
    rows: dict[int, list[float]] = {}
    headed = False
    for n, line in enumerate(lines):
        cells = dialect.cells(line[:10_000])[:200]
        numbers = [
            min(max(x, -OVERLOAD), OVERLOAD) for x in map(dialect.number, cells) if x is not None
        ]
        if len(numbers) >= max(3, min(len(columns), 200) // 2) and not COMMENT.match(line):
            rows[n] = numbers
        elif not rows:
            headed |= sum(bool(cell.strip()) for cell in cells) - len(numbers) >= len(columns) > 2
        if len(rows) > _MOST_ROWS_ON_THEIR_SIDE or n > 10_000 or headed or len(columns) < 3:
            return []
    rises = [bool((np.diff(numbers[:-1]) > 0).all()) for numbers in rows.values()]
    steps = np.diff([numbers[0] for numbers in rows.values()])
    has_time_row = any(rises) and len(columns) > len(rows) and not (steps > 0).all()
    has_time_row |= any(rises) and len(columns) >= max(6, 2 * len(rows))
    has_time_row |= any(Label.of(dialect.cells(lines[n][:200])[:1]).role == "time" for n in rows)
    is_wide = len(columns) >= max(50, 4 * len(rows))
    return list(rows) if len(rows) == 1 or has_time_row or is_wide else []


def _table_on_its_side(lines: list[str], rows: list[int], dialect: Dialect) -> DataTable:
    for n in rows:
        require_rows(lines[n].count(dialect.delimiter), "values in a row")
    cells = [dialect.cells(lines[n].rstrip(" \t,;|")) for n in rows]
    turned = ["\t".join(sample) or '""' for sample in zip_longest(*cells, fillvalue="")]
    upright = Dialect("\t", dialect.decimal)
    table = _table(turned, turned, upright, tuple(range(len(rows))), {})
    others = [
        n
        for n in range(rows[0], len(lines))
        if n not in rows and re.search(r"\d", lines[n][:1000]) and not COMMENT.match(lines[n])
    ]
    doubts = [f"line {n + 1} is not read as data, although it has numbers" for n in others[:1]]
    return replace(
        table,
        places=replace(table.places, word="value"),
        layout=f"{dialect}; a channel in each of the lines {rows[0] + 1} to {rows[-1] + 1}",
        settings=find_settings(lines[: rows[0]], rows[0], dialect),
        doubts=table.doubts + doubts,
    )
