"""How dates and times of day are written, and where they stand in a text."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import InputError
from gabrs_qutip.files.tables.dialect import COMMENT, STAMP, sample_of

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?i:(?:{'|'.join(MONTHS)})[a-z]{{0,6}}\.?)"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(?:\d\d)?|\d+ days?"
    rf"|\d\d?\.?[- /]{_MONTH}[- /]\d\d(?:\d\d)?|\d{{4}}[- /]{_MONTH}[- /]\d\d?"
    rf"|{_MONTH} {{1,2}}\d\d?(?:,? \d{{4}}|(?P<yearless>))"
)
_MONTH_AND_DAY = r"(?:0[1-9]|1[0-2])[0-3]\d"
# After a space, -1000 is more likely a value than a zone.
_ZONE = (
    r"Z| ?(?:UTC|GMT)?[+-]\d\d:\d\d|(?:[+-]| \+| -(?=0))\d\d(?:00|30|45)|[+-]\d\d"
    r"| (?:UTC|[A-Z]{2,3}T)"
)
_NUMBERS, _TEXTS = ("hours", "minutes", "seconds", "fraction"), ("date", "year", "half", "zone")
_ZEROS = bytes.maketrans(b"123456789", b"000000000")
_PLAIN_ROW = re.compile(r"[-+.\deE\s,;|\"]*\d[-+.\deE\s,;|\"]*")
# As a title above the data, or a footer. Digits alone might be a sample that was cut off.
DATE_ALONE = re.compile(rf"\s*(?:(?:{_DATE})(?:[ T][\d:.]+)?|\d\d?:\d\d:[\d.]+)\s*")


@cache
def stamp_pattern(commas: bool = True, spaced: bool = True) -> re.Pattern[str]:
    """A date, a time of day, or both. A stamp may hold ``commas`` unless they part the cells.

    A counter puts a * or a space between its YYMMDD and hhmmss. ``spaced`` allows the space.
    """
    comma = "," if commas else ""
    packed = (
        rf"(?:19|20)\d\d{_MONTH_AND_DAY}(?:[T_*-]?(?=\d{{6}})|T(?=\d\d:))"
        rf"|\d\d{_MONTH_AND_DAY}[T_*{' ' if spaced else ''}](?=\d{{6}})"
    )
    # Only after a date are 120000, 12-00-00 and 12.00.00 times of day.
    mark = r"(?(date)[-:._]?|:)"
    clock = (
        rf"(?P<hours>(?(date)(?:\d\d(?=\d{{4}}|[-._]\d\d[-._])|\d\d?(?=:))|\d{{1,4}})){mark}"
        rf"(?P<minutes>[0-5]?\d)(?:{mark}(?P<seconds>[0-6]?\d))?"
        rf"(?P<fraction>[.:{comma}]\d+)?"
        r"(?:[ \xa0\u202f]?(?P<half>[AaPp])\.?[Mm]\.?)?"
        rf"(?P<zone>{_ZONE})?(?(yearless)(?: (?P<year>(?:19|20)\d\d)(?![.,]\d))?)"
    )
    joint = rf"[T_-]|{',?' if commas else ''} {{1,2}}|(?<=[T_* -])|(?<=\d{{8}})"
    return re.compile(
        r"(?<![\w.:/+-])(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]{0,6},? )?"
        rf"(?P<date>{packed}|{_DATE})?"
        rf"(?:(?(date)(?:{joint})){clock})?"
        r"(?(date)|(?(hours)|(?!)))(?![\w.:/])",
        re.ASCII,
    )


@dataclass(frozen=True)
class Masked:
    """Lines with `STAMP` in place of each stamp, and ``stamps[k][line]``, the k-th of each."""

    lines: list[str]
    stamps: list[list[str]]


def mask_stamps(lines: list[str]) -> Masked | None:
    """None unless stamps are part of the rows of data."""
    sample = [line[:1000] for line in sample_of(lines).values() if not COMMENT.match(line)]
    if not any(map(stamp_pattern().search, sample)):
        return None
    starred = any(line[6:7] == "*" for line in lines)
    pattern = stamp_pattern(_holds_commas(sample), starred)
    counts, plain = [], 0
    for line in sample:
        rest, count = pattern.subn("", line)
        if count and re.search(r"\d", rest):
            counts.append(count)
        plain += not count and bool(_PLAIN_ROW.fullmatch(line))
    if len(counts) <= plain:
        return None
    each = max(set(counts), key=counts.count)
    # Only a line's head decides where its stamps are, unless they come late in it.
    ends = [m.end() for line in sample for m in islice(pattern.finditer(line), each)]
    reach, shape_cutters = max(ends) + 16, dict[str, _Cutter]()
    cutters = []
    for line, shape in zip(lines, _shapes([line[:reach] for line in lines]), strict=True):
        if (cutter := shape_cutters.get(shape)) is None:
            matches = list(islice(pattern.finditer(line), each))
            is_alone = DATE_ALONE.fullmatch(line) or pattern.fullmatch(line.strip())
            cutter = _cutter(line, [] if is_alone else matches, each)
            if len(matches) == each and not is_alone and matches[-1].end() < reach - 8:
                shape_cutters[shape] = cutter
        cutters.append(cutter)
    pairs = list(zip(cutters, lines, strict=True))
    masked = [STAMP.join(cutter.around(line)) for cutter, line in pairs]
    return Masked(masked, [[line[cut.stamps[k]] for cut, line in pairs] for k in range(each)])


class _Cutter(NamedTuple):
    around: Callable[[str], Sequence[str]]
    stamps: list[slice]


def _cutter(line: str, matches: list[re.Match[str]], each: int) -> _Cutter:
    """Takes the stamps, with any brackets around them, out of every line of this one's shape."""
    edges: list[int | None] = [0]
    for start, end in (match.span() for match in matches):
        brackets = line[start - 1 : start] == "[" and line[end : end + 1] == "]"
        edges += [start - brackets, end + brackets]
    around = [slice(*pair) for pair in zip(edges[::2], [*edges[1::2], None], strict=True)]
    stamps = [slice(*match.span()) for match in matches] + [slice(0)] * each
    return _Cutter(itemgetter(*around) if matches else lambda whole: [whole], stamps)


def _shapes(texts: Sequence[str]) -> list[str]:
    """The texts with 0 for each digit. Few differ, so the slow pattern need see only those."""
    return "\n".join(texts).encode().translate(_ZEROS).decode().split("\n")


def stamp_fields(stamps: Sequence[str]) -> dict[str, Array]:
    """Each group of `stamp_pattern` in each stamp: numbers for the clock, and text for the rest.

    A number is NaN where the stamp has none.
    """
    kinds: dict[str, int] = {}
    shape_of = np.array([kinds.setdefault(shape, len(kinds)) for shape in _shapes(stamps)])
    codes = np.array(stamps).view(np.uint32).reshape(len(stamps), -1)
    fields: dict[str, Array] = {name: np.full(len(stamps), np.nan) for name in _NUMBERS}
    fields |= {name: np.full(len(stamps), "", dtype=object) for name in _TEXTS}
    in_turn = np.argsort(shape_of, kind="stable")
    for rows in np.split(in_turn, np.flatnonzero(np.diff(shape_of[in_turn])) + 1):
        matches = (stamp_pattern().fullmatch(stamps[row]) for row in rows.tolist())
        match = next(filter(None, matches), None)
        if match is None:
            raise InputError(f'has a stamp that is no time; got "{stamps[rows[0]]}"')
        for name in (name for name in fields if match[name]):
            start, end = match.span(name)
            characters = np.ascontiguousarray(codes[rows, start:end])
            if name in _TEXTS:
                fields[name][rows] = characters.view(f"U{end - start}").ravel()
            elif name != "fraction":
                fields[name][rows] = (characters - 48) @ 10.0 ** np.arange(end - start)[::-1]
            else:
                digits = characters[:, 1:16] - 48
                # After a colon come whole milliseconds.
                places = max(digits.shape[1], 3 * match[name].startswith(":"))
                fields[name][rows] = (
                    digits @ 10.0 ** np.arange(digits.shape[1])[::-1] / 10.0**places
                )
    if (wrong := (fields["minutes"] > 59) | (fields["seconds"] > 60)).any():
        raise InputError(f'has a stamp that is no time; got "{stamps[int(wrong.argmax())]}"')
    return fields


def _holds_commas(sample: list[str]) -> bool:
    """Whether a comma next to a stamp is part of it, as in 10:00:00,5 or "1/2/2025, 10:00"."""
    rows = [line for line in sample if stamp_pattern().search(line)][-50:]
    rests = [stamp_pattern().sub("0", line) for line in rows]
    if sum(bool(re.search(r'[\t;|]|"0"|0 +[-+.\d]', rest)) for rest in rests) > len(rests) / 2:
        return not any(re.search(r"\d, +[-+.\d]", rest) for rest in rests[-2:])
    # Python's logging writes 10:00:00,007, also in front of more commas.
    digits = [re.search(r":\d\d,(\d{3}),", line) for line in rows]
    return all(digits) and any(match[1][0] == "0" for match in digits if match)
