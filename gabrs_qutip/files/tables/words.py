"""Columns of words that bear on the numbers: a unit in each row, AM and PM, or true and false."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from gabrs_qutip.errors import InputError
from gabrs_qutip.files.tables.dialect import Dialect, sample_of
from gabrs_qutip.files.tables.labels import SIGNAL_UNIT, Label
from gabrs_qutip.files.tables.table import Column
from gabrs_qutip.files.units import plain_text

_TRUTHS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
_VERDICTS = {"valid": 1.0, "invalid": 0.0, "ok": 1.0, "good": 1.0, "bad": 0.0, "error": 0.0}
_HALVES = ("am", "pm")
_POWERS = {"p": -12, "n": -9, "u": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9, "T": 12}


def with_word_columns(
    numeric: dict[int, Column], labels: dict[int, Label], rows: list[str], dialect: Dialect
) -> list[Column]:
    """The ``numeric`` columns in their rows' units, and after them those of true and false."""
    columns, extra = dict(numeric), []
    sample = [dialect.cells(row) for row in sample_of(rows).values()]
    for n in sorted(set(range(max(map(len, sample)))) - set(numeric))[:100]:
        usual = Counter("".join(cells[n : n + 1]).strip() for cells in sample).most_common(1)[0][0]
        is_unit = n - 1 in numeric and SIGNAL_UNIT.fullmatch(plain_text(usual))
        clock = numeric[n - 1].stamps if n - 1 in numeric and usual.lower() in _HALVES else None
        if not is_unit and not clock and usual.lower() not in _TRUTHS | _VERDICTS:
            continue
        words = ["".join(dialect.cells(row)[n : n + 1]).strip() for row in rows]
        if clock:
            pairs = zip(clock, words, strict=True)
            stamps = [f"{t} {half}" if t and half.lower() in _HALVES else "" for t, half in pairs]
            columns[n - 1] = Column.of_stamps(numeric[n - 1].label, stamps)
            continue
        if is_unit:
            columns[n - 1] = _in_one_unit(numeric[n - 1], words, plain_text(usual))
            continue
        meanings = _TRUTHS | _VERDICTS
        label = replace(labels[n], role="flag") if usual.lower() in _VERDICTS else labels[n]
        extra.append(Column(label, np.array([meanings.get(w.lower(), np.nan) for w in words])))
    return [*columns.values(), *extra]


def mixed_channels(labels: dict[int, Label], rows: list[str], dialect: Dialect) -> list[str]:
    """A doubt, if a column says which of several channels each row belongs to."""
    for n, label in labels.items():
        if re.fullmatch(r"(?i)ch|chan|channel|sensor|_field", label.name):
            sample = map(dialect.cells, sample_of(rows).values())
            names = {"".join(cells[n : n + 1]).strip() for cells in sample}
            if 1 < len(names) <= 16 and all(re.fullmatch(r"\d\d?|[^\W\d].*", s) for s in names):
                return [
                    f'by "{label.name}" the rows belong to {len(names)} channels, but they are '
                    "read as one. Export each channel in a column or a file of its own"
                ]
    return []


def _in_one_unit(column: Column, words: list[str], unit: str) -> Column:
    """A meter that picks its own range writes mW in one row and µW in the next."""
    used = {
        word: plain_text(word)
        for word in set(words)
        if SIGNAL_UNIT.fullmatch(plain_text(word)) and plain_text(word) != unit
    }
    if column.stamps is not None or (unit == "A" and not used):  # A may be a channel's letter.
        return column
    label = replace(column.label, unit=unit, role="signal")
    if not used:
        return replace(column, label=label)
    parts = {word: re.fullmatch(r"(.?)(V|A|W|Hz)", text) for word, text in used.items()}
    target = re.fullmatch(r"(.?)(V|A|W|Hz)", unit)
    factors = {}
    for word, part in parts.items():
        if target is None or part is None or part[2] != target[2]:
            raise InputError(f"a column must keep to one kind of unit; got {unit} and {word}")
        factors[word] = 10.0 ** (_POWERS[part[1]] - _POWERS[target[1]])
    return Column(label, column.values * np.array([factors.get(word, 1.0) for word in words]))
