"""A sheet of an Excel workbook, as lines of text that are then read like any export."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from itertools import repeat

from gabrs_qutip.errors import InputError
from gabrs_qutip.files.tables.limits import require_bytes
from gabrs_qutip.files.tables.table import DataTable
from gabrs_qutip.files.tables.text_table import text_table

_BYTES_PER_CELL = 32  # What the library holds for every cell of a sheet's rectangle, even empty.


def workbook_table(data: bytes, sheet: str | None, decimal: str | None) -> DataTable:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    if zipfile.is_zipfile(io.BytesIO(data)):
        _require_small_rectangles(zipfile.ZipFile(io.BytesIO(data)))
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    names = [s.name for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
    wanted = names if sheet is None else [name for name in names if name == sheet]
    wanted = wanted or [name for name in names if name.lower() == str(sheet).lower()]
    if not wanted and str(sheet).isdecimal() and 1 <= int(str(sheet)) <= len(names):
        wanted = [names[int(str(sheet)) - 1]]
    filled = {}
    for name in wanted:
        lines = _lines(book.get_sheet_by_name(name).to_python(skip_empty_area=False))
        numbers = re.findall(r"(?m)(?:^|\t)-?\d", "\n".join(lines[:1000]))
        if len(wanted) == 1 or len(numbers) > 2:
            filled[name] = lines
    if len(filled) != 1:
        got = "none, and several hold numbers" if sheet is None and filled else repr(sheet)
        raise InputError(f"sheet must be one of {', '.join(names)}; got {got}")
    ((name, lines),) = filled.items()
    table = text_table(lines, decimal, delimiters="\t")
    rows = table.layout.partition("; ")[2].replace("lines", "rows")
    places = replace(table.places, word="row") if table.places.word == "line" else table.places
    return replace(table, layout=f'Excel, the sheet "{name}"; {rows}', places=places)


def _require_small_rectangles(archive: zipfile.ZipFile) -> None:
    """Two cells in far corners make a tiny file, and a sheet that fills the memory."""
    for member in archive.namelist():
        if member.endswith(".xml") and not re.match("xl/(theme|styles|drawings|charts)", member):
            text = archive.read(member)
            columns = set(re.findall(rb"""r=["']([A-Za-z]+)\d+["']""", text))
            rows = set(re.findall(rb"""r=["'][A-Za-z]*(\d{1,12})["']""", text))
            width = max(map(_column_number, columns), default=0)
            require_bytes(width * max(map(int, rows), default=0) * _BYTES_PER_CELL)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**n for n, letter in enumerate(reversed(letters[:8].upper())))


def _lines(rows: Sequence[Sequence[object]]) -> list[str]:
    # A stamp at midnight comes back as a bare date.
    columns = [
        map(_text, column, repeat(datetime in set(map(type, column))))
        for column in zip(*rows, strict=True)
    ]
    lines = list(map("\t".join, zip(*columns, strict=True)))
    return [line or '""' for line in lines] if rows and len(rows[0]) == 1 else lines


def _text(cell: object, is_timed: bool) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, timedelta):
        return f"{cell.days} days {(datetime.min + (cell - timedelta(cell.days))).time()}"
    if isinstance(cell, datetime | time):
        return cell.isoformat()
    if isinstance(cell, date):
        return f"{cell}T00:00:00" if is_timed else str(cell)
    return re.sub(r"\s", " ", str(cell)).replace('"', "'")
