"""Column headings and instrument settings, from the text above and beside the data."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import zip_longest

from gabrs_qutip.files.tables.dialect import COMMENT, Dialect
from gabrs_qutip.files.tables.labels import Label, split_unit, time_unit
from gabrs_qutip.files.tables.table import Setting
from gabrs_qutip.files.units import plain_text

_KEYS = {
    "interval": r"(sampl(e|ing)|time|x|horizontal|h)"
    r"(interval|period|step|incr?(ement)?|resolution|delta)"
    r"|sampl(e|ing)time|increment|interval|dt|dx|delta[tx]|tinc|tinterval|tau0|abtastintervall",
    "rate": r"(sampl(e|ing)|acquisition)(rate|freq(uency)?)|srate|fs|abtastrate",
    "start": r"start|x(origin|org|zero|start|0)|t0|tstart|firstsampletime",
    "unit": r"(time|x|h|horizontal|horiz)units?",
    "count": r"recordlength|(numberof|num|data)?(points|samples)|segmentsize",
}
_VALUE = re.compile(r"(?:[^:]*: ?)?([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?) ?(\S*)")
_SETTINGS_LINES = 300


def _cells(line: str, dialect: Dialect) -> list[str]:
    comment = COMMENT.match(line)
    text = (
        line[comment.end() :]
        if comment and line[comment.end() :].lstrip(" ")[:1].isalpha()
        else line
    )
    return [cell.strip() for cell in dialect.cells(text[:10_000])]


def column_labels(
    lines: list[str],
    first: int,
    dialect: Dialect,
    columns: tuple[int, ...],
    *,
    numbered: bool,
    stamped: Collection[int],
) -> dict[int, Label]:
    """A label for each cell of the one or two headings right above line index ``first``.

    ``numbered`` says that the first column counts the rows. The ``stamped`` columns hold dates.
    """
    above = [line for line in lines[max(0, first - 6) : first] if line.strip(' \t,;|"-=_#%')][-2:]
    width = max(columns[-1] + 1, len(dialect.cells(lines[first])) * (dialect.delimiter == " "))
    headings: list[list[str]] = []
    for line in reversed(above):
        cells = _heading_cells(line, dialect, columns[-1] + 1, width, stamped)
        if numbered and len(cells) == len(columns) - 1 > 1 and Label.of(cells[:1]).role != "index":
            cells.insert(0, "index")  # R leaves its row numbers without a heading.
        chosen = [cells[column] if column < len(cells) else "" for column in columns]
        role = Label.of(chosen[:1]).role
        is_setting = setting_name(chosen[0]) is not None and time_unit(chosen[0]) is None
        if (is_setting and role != "index") or (len(chosen) == 1 and _is_remark(chosen[0], line)):
            break
        # Only an index or a time may go without a name.
        if not all(chosen[1:]) or (len(cells) < len(columns)):
            if not headings and len(chosen) > 1 and role == "time":
                headings.append(cells)
            break
        headings.insert(0, cells)
        if not all(_is_unit(cell) for cell in chosen):
            break
    by_column = [list(cells) for cells in zip_longest(*headings, fillvalue="")]
    # "Second,Volt" is names and units at once, and the line above it may be a setting.
    top = by_column[columns[0]][0] if len(headings) == 2 and columns[0] < len(by_column) else ""
    if top and Label.of([top]).role == "unknown" and not re.match(r"(?i)x\b", top):
        by_column = [cells[1:] for cells in by_column]
    return defaultdict(lambda: Label.of([]), enumerate(map(Label.of, by_column)))


def _is_remark(cell: str, line: str) -> bool:
    """Whether the text above a lone column is a setting or a comment, and not its heading."""
    if re.search(r"[:=,;] ?[+-]?\d", cell):
        return True
    is_axis = Label.of([cell]).role in ("time", "index", "flag")
    return is_axis and (bool(COMMENT.match(line)) or len(split_unit(cell)[0].split()) > 2)


def _is_unit(cell: str) -> bool:
    known = (
        r"(?i)|[(\[].*[)\]]|[mµμuk]?(v|a|w)|volts?|deg\w*|°|rad|sequence|samples?|counts?"
        r"|a\.?u\.?|-|%|\S{1,2}s"
    )
    return bool(time_unit(cell) or re.fullmatch(known, cell))


def _heading_cells(
    line: str, dialect: Dialect, least: int, most: int, stamped: Collection[int]
) -> list[str]:
    """The cells of a heading above rows that have from ``least`` to ``most`` of them."""
    cells = _cells(line, dialect)
    if dialect.delimiter != " ":
        return cells
    options = [cells]
    if '"' not in line:
        # Between spaces, a name may itself have spaces.
        text = COMMENT.sub("", line, count=1).strip() if COMMENT.match(line) else line.strip()
        splits = (r"\s*[\t,;]\s*|\s{2,}", r"\s+(?![(\[/\s]|in )(?<!/ )(?<! in )", r"(?<=[)\]])\s+")
        options = [re.split(pattern, text[:10_000]) for pattern in splits]
    for option in options:
        for n in sorted(stamped):
            # "Date Time" is two words above one stamp.
            pair = option[n : n + 2]
            if len(option) > least and [Label.of([cell]).role for cell in pair] == ["time"] * 2:
                option[n : n + 2] = [" ".join(pair)]
    fitting = (option for option in options if least <= len(option) <= most)
    return next(fitting, cells if '"' in line else options[1][: least - 1])


def setting_name(key: str) -> str | None:
    word = re.sub(r"[\W_]", "", split_unit(key[:200])[0].lower())
    return next((name for name, pattern in _KEYS.items() if re.fullmatch(pattern, word)), None)


def find_settings(lines: list[str], first: int, dialect: Dialect) -> dict[str, Setting]:
    """Settings written as "key, value", as "key: value", or as a key with its value below."""
    settings: dict[str, Setting] = {}
    chosen = [*range(min(first, 10 * _SETTINGS_LINES)), *range(first, first + _SETTINGS_LINES)]
    for n in (n for n in chosen if n < len(lines)):
        below = lines[n + 1] if n + 1 < first else ""
        for key, value, after in _pairs(lines[n], below, dialect):
            name, text = setting_name(key), plain_text(value[:200]).strip('"')
            if name == "unit" and text:
                settings.setdefault(name, Setting(float("nan"), text, f"line {n + 1}", key))
            elif name and (match := _VALUE.fullmatch(text)):
                # Any short word here may be a unit, and an unknown one must not be passed over.
                is_word = 0 < len(after) <= 12 and not re.search(r"\d", after)
                beside = after if is_word and setting_name(after) is None else ""
                unit = match[2] or split_unit(key)[1] or beside
                # 1,000 might be a thousand, which only a file with decimal commas rules out.
                if dialect.decimal == "," or not re.fullmatch(r"[1-9]\d{0,2},\d{3}", match[1]):
                    size = float(match[1].replace(",", "."))
                    settings.setdefault(name, Setting(size, unit, f"line {n + 1}", key))
    if "unit" not in settings:
        settings |= _unit_in_passing(lines[:first][-_SETTINGS_LINES:])
    return settings


def _unit_in_passing(lines: list[str]) -> dict[str, Setting]:
    """A remark such as "time in ms" or "Units: ms"."""
    remark = r"(?i)\b(?:time\w*(?: \w+){0,2} in|units?)[\s:=,;(\[]+([^\W\d]+)"
    for n, line in enumerate(lines):
        if (match := re.search(remark, plain_text(line[:200]))) and time_unit(match[1]):
            return {"unit": Setting(float("nan"), match[1], f"line {n + 1}", "time unit")}
    return {}


def _pairs(line: str, below: str, dialect: Dialect) -> Iterator[tuple[str, str, str]]:
    bare = COMMENT.sub("", line[:10_000], count=1) if COMMENT.match(line) else line[:10_000]
    if match := re.fullmatch(r"\s*+([^:=,;\t]+)[:=][\s,]*+([^;\t]*+)[\s,;]*", bare):
        yield match[1], match[2].rstrip(" ,"), ""
    if match := re.fullmatch(r"\s*+([^\d,;\t]+?) ([+-]?\d[^,;\t]*+)", bare):
        yield match[1], match[2], ""
    # The settings need not share the data's delimiter, and a lone column does not reveal one.
    for delimiter in dict.fromkeys(dialect.delimiter + "\t;,"):
        line_dialect = Dialect(delimiter, dialect.decimal)
        cells, under = [*_cells(bare, line_dialect), "", ""], _cells(below, line_dialect)
        for column, cell in enumerate(cells[:-2]):
            if not re.match(r"[^\W\d]", cell):
                continue
            if len(pair := re.split(r"[:=]", cell, maxsplit=1)) == 2 and pair[1].strip():
                yield pair[0], pair[1], cells[column + 1]
            yield cell, cells[column + 1], next(filter(None, cells[column + 2 : column + 4]), "")
            if 0 < column < len(under) and setting_name(under[column]) is None:
                yield cell, under[column], ""
