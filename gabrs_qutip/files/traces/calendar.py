"""Written dates as numbers of days. Where day and month may be swapped and it matters, ask."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import InputError
from gabrs_qutip.files.tables.stamps import MONTHS

DATE_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def day_numbers(texts: Sequence[str], heading: str, order: str | None) -> tuple[Array, str]:
    """The day of each date, and the order in which they were read if that needed a choice."""
    distinct = list(dict.fromkeys(texts))
    orders, source = _orders(distinct[0], heading, order)
    readings = {name: [_day(text, name) for text in distinct] for name in orders}
    valid = {name: np.array(days) for name, days in readings.items() if None not in days}
    if not valid:
        best = min(readings.values(), key=lambda days: days.count(None))
        how = f", read {DATE_ORDERS[orders[0]]} {source}" if source else ""
        raise InputError(f'has a date that does not exist{how}; got "{distinct[best.index(None)]}"')
    # A log runs forwards, and does not pause for a year at a time.
    valid = {name: days for name, days in valid.items() if (np.diff(days) > 0).all()} or valid
    valid = {name: days for name, days in valid.items() if (np.diff(days) < 360).all()} or valid
    spans = {name: tuple(days - days[0]) for name, days in valid.items()}
    if len(set(spans.values())) > 1:
        choices = " or ".join(f"{name} ({span[-1]} days apart)" for name, span in spans.items())
        raise InputError(
            f'day and month are ambiguous in "{distinct[0]}" and "{distinct[-1]}". '
            f"Set date_order to {choices}"
        )
    name, days = next(iter(valid.items()))
    if len(valid) > 1:
        note = "in any order of day and month"
    else:
        note = f"{DATE_ORDERS[name]} {source}".strip() if source or len(orders) > 1 else ""
    lookup = dict(zip(distinct, days.tolist(), strict=True))
    return np.array([lookup[text] for text in texts], dtype=float), note


def _orders(example: str, heading: str, order: str | None) -> tuple[list[str], str]:
    if not re.fullmatch(r"\d\d?[-/.]\d\d?[-/.]\d+", example):
        return ["ymd"], ""
    if order is not None:
        return [order], "as asked"
    hint = re.search(r"(?i)\b([dmy])\1*[-/.]([dm])\2*[-/.]([dy])\3*\b", heading)
    if hint and (stated := "".join(hint.groups()).lower()) in DATE_ORDERS:
        return [stated], "as its heading says"
    short_year = ["ymd"] if re.search(r"\D\d\d$", example) else []
    if "." in example:  # No country writes the month first between points.
        return ["dmy", *short_year], "" if short_year else "as is usual with points"
    return ["dmy", "mdy", *short_year], ""


def _day(text: str, order: str) -> int | None:
    numbers, word = re.findall(r"\d+", text), re.search(r"[A-Za-z]{3}", text)
    if word and word[0] == "day":
        return int(numbers[0])
    if word:
        # A date without a year gets one in which every date exists.
        day, year = sorted([*numbers, "2000"][:2], key=lambda number: len(number) == 4)
        parts = {"y": year, "m": str(MONTHS.index(word[0].lower()) + 1), "d": day}
    elif len(numbers) == 1:
        parts = {"y": numbers[0][:-4], "m": numbers[0][-4:-2], "d": numbers[0][-2:]}
    else:
        parts = dict(zip(order, numbers, strict=True))
    century = 0 if len(parts["y"]) == 4 else 1900 if int(parts["y"]) >= 70 else 2000
    try:
        return date(century + int(parts["y"]), int(parts["m"]), int(parts["d"])).toordinal()
    except ValueError:
        return None


def are_packed_dates(values: Array) -> bool:
    """Whether whole numbers read as YYYYMMDD or YYMMDD."""
    distinct = np.unique(values)
    in_range = ((distinct >= 19700101) & (distinct < 21e6)) | ((distinct > 1e5) & (distinct < 1e6))
    is_whole = len(distinct) < 5000 and in_range.all() and not (distinct % 1).any()
    return bool(is_whole) and all(_day(str(int(value)), "ymd") for value in distinct)
