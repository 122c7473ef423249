"""The table among a file's named arrays: those of one length that belong together."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import InputError
from gabrs_qutip.files.tables.array_files import Stored
from gabrs_qutip.files.tables.header import setting_name
from gabrs_qutip.files.tables.labels import Label, split_unit
from gabrs_qutip.files.tables.limits import require_bytes, require_rows
from gabrs_qutip.files.tables.stamps import stamp_pattern
from gabrs_qutip.files.tables.table import Column, DataTable, Places, Setting, without_overloads

_MOST_COLUMNS = 10_000


def array_table(
    arrays: dict[str, Stored], kind: str, array: str | None, wanted: Sequence[str]
) -> DataTable:
    """``array`` names one array or a group. The ``wanted`` columns say which length is meant."""
    pool = _candidates(arrays, array)
    asked = [name for column in wanted for name in _matching(pool, column)]
    lengths = {max(pool[name].shape) for name in asked[:1] or pool}
    if len(lengths) > 1 and not asked:
        got = repr(wanted[0]) if wanted else "none, and they differ in length"
        raise InputError(f"channel or array must be one of {_listed(pool)}; got {got}")
    (length,) = lengths
    require_rows(length)
    if unequal := [name for name in asked if length not in pool[name].shape]:
        raise InputError(
            f"the arrays must be equally long; got {_listed(pool, asked[:1] + unequal)}"
        )
    names = _beside(asked, [name for name in pool if length in pool[name].shape], pool)
    require_bytes(sum(pool[name].bytes for name in names))
    columns = [
        column
        for name in names
        for column in _columns(name, _calibrated(name, pool[name], arrays), length)
    ]
    if not columns:
        raise InputError(f"must hold numbers; got only text in {_listed(pool, names)}")
    return DataTable(
        columns,
        Places(np.arange(1, length + 1), "row"),
        f"{kind}; {_listed(pool, names)}",
        _settings(arrays, asked + names),
        is_ordered=len(names) == 1,
    )


def _candidates(arrays: dict[str, Stored], array: str | None) -> dict[str, Stored]:
    """The arrays with one or two axes, less any of length one."""
    squeezed = {
        name: replace(stored, shape=tuple(size for size in stored.shape if size != 1))
        for name, stored in arrays.items()
    }
    shaped = {n: s for n, s in squeezed.items() if len(s.shape) in (1, 2) and 0 not in s.shape}
    pool = {name: stored for name, stored in shaped.items() if not stored.dtype.hasobject}
    if not pool:
        pickled = any(stored.dtype.hasobject for stored in arrays.values())
        got = "Python objects, which are never unpickled" if pickled else "none"
        raise InputError(f"must hold an array of numbers with one or two axes; got {got}")
    if array is None:
        return pool
    group = [name for name in pool if f"/{array.strip('/')}/" in f"/{name}"]
    if not (chosen := _matching(pool, array) or group):
        raise InputError(f"array must be one of {_listed(pool)}, or a group; got {array!r}")
    return {name: pool[name] for name in chosen}


def _spellings(name: str) -> tuple[str, ...]:
    """The whole path, then ever shorter ends of it. MATLAB writes a point for the slash."""
    parts = name.split("/")
    ends = [parts[n:] for n in range(len(parts))]
    # An oscilloscope keeps a channel's samples in "Channel 1/Data" or the like.
    is_data = len(parts) > 1 and parts[-1].removeprefix(parts[-2]).lower() in ("data", "values")
    return (f"/{name}", *(mark.join(end) for end in ends for mark in "/."), *parts[-2:-1] * is_data)


def _matching(pool: dict[str, Stored], wanted: str) -> list[str]:
    """The one array that is ``wanted``, or that holds it as a column."""
    for asked in (wanted, re.sub(r"\.(\d+|real|imag)$", "", wanted)):
        for fold in (str, str.lower):
            matches = [
                name
                for name, stored in pool.items()
                if fold(asked) in map(fold, (*_spellings(name), *(stored.dtype.names or ())))
            ]
            if len(matches) > 1 and asked not in matches:
                raise InputError(
                    f"{wanted!r} may be any of {', '.join(matches)}. Give the whole name"
                )
            if matches:
                return [asked] if asked in matches else matches
    return []


def _beside(asked: list[str], names: list[str], pool: dict[str, Stored]) -> list[str]:
    """Arrays that were ``asked`` for bring along the plain lists of their own group."""
    if not asked:
        return names
    groups = {name.rpartition("/")[0] for name in asked}
    lists = [name for name in names if len(pool[name].shape) == 1 and not pool[name].dtype.names]
    near = [name for name in lists if name.rpartition("/")[0] in groups and name not in asked]
    # A time in a group further up is shared by the groups below it.
    above = [n for n in lists if any(g.startswith(n.rpartition("/")[0]) for g in groups)]
    is_table = len(pool[asked[0]].shape) == 2 or pool[asked[0]].dtype.names
    others = [n for n in near + above if _label(n, "").role in ("time", "flag")]
    return [name for name in names if name in asked + others + ([] if is_table else near)]


def _listed(pool: dict[str, Stored], names: Sequence[str] | None = None) -> str:
    shown = list(pool if names is None else names)
    text = ", ".join(f"{name} ({' × '.join(map(str, pool[name].shape))})" for name in shown[:40])
    return text + (f" and {len(shown) - 40} more" if len(shown) > 40 else "")


def _label(name: str, unit: str) -> Label:
    # ARTIQ's names are paths with points, as in scan.time.
    label = Label.of([name.rpartition("/")[2].rpartition(".")[2], unit])
    return replace(label, name=name, names=(*_spellings(name), *label.names))


def _note(value: object) -> str:
    item = np.ravel(np.asarray(value))[0]
    return item.decode(errors="replace") if isinstance(item, bytes) else str(item)


def _calibrated(name: str, stored: Stored, arrays: dict[str, Stored]) -> Stored:
    """A digitizer's whole numbers, on the scale that Keysight or NetCDF states with them."""
    if stored.dtype.kind not in "iu":
        return stored
    group = name[: name.rfind("/") + 1]

    def stated(*keys: str) -> float | None:
        beside = (arrays.get(f"{group}{mark}{key}") for key in keys for mark in ("@", ""))
        values = [stored.notes[key] for key in keys if key in stored.notes]
        values += [array.load() for array in beside if array and math.prod(array.shape) == 1]
        return next((float(_note(v)) for v in values if np.asarray(v).dtype.kind in "iuf"), None)

    if not (step := stated("YInc", "scale_factor")):
        return stored
    origin = (stated("YOrg", "add_offset") or 0.0) - step * (stated("YReference") or 0.0)
    return replace(stored, load=lambda: stored.load() * step + origin)


def _columns(name: str, stored: Stored, length: int) -> Iterator[Column]:
    values = np.asarray(stored.load()).reshape(stored.shape)
    units = (
        _note(value) for key, value in stored.notes.items() if key.lower() in ("unit", "units")
    )
    # NetCDF counts "seconds since" a date.
    label = _label(name, next(units, "").partition(" since ")[0])
    if values.dtype.names:
        for part in values.dtype.names:
            if values[part].ndim == 1:
                yield from _column(Label.of([part]), values[part])
    elif values.ndim == 1:
        yield from _column(label, values)
    else:
        if math.prod(values.shape) > _MOST_COLUMNS * length:
            raise InputError(f"{name} must have at most {_MOST_COLUMNS:,} columns")
        for n, column in enumerate(values.T if len(values) == length else values, 1):
            names = (*(f"{spelled}.{n}" for spelled in label.names), *label.names)
            yield from _column(Label(f"{name}.{n}", label.unit, "unknown", names), column)


def _column(label: Label, values: Array) -> Iterator[Column]:
    match values.dtype.kind:
        case "c":
            for part in ("real", "imag"):
                names = tuple(f"{name}.{part}" for name in label.names)
                part_label = Label(f"{label.name}.{part}", label.unit, "signal", names)
                yield from _column(part_label, getattr(values, part))
        case "m":
            yield Column(replace(label, unit="s", role="time"), values / np.timedelta64(1, "s"))
        case "M" | "U" | "S":
            texts = np.char.strip(values.astype(str)).tolist()
            stamps = [text if stamp_pattern().fullmatch(text) else "" for text in texts]
            if sum(map(bool, stamps)) > len(stamps) / 2:
                yield Column.of_stamps(label, stamps)
        case "i" | "u":
            yield Column(label, values.astype(float), less=partial(_whole_less, values))
        case "f" | "b":
            yield Column(label, without_overloads(values.astype(float)))


def _whole_less(values: Array, origin: float) -> Array:
    """Nanoseconds since 1970 have more digits than a double."""
    return np.array([float(value - int(origin)) for value in values.tolist()])


def _settings(arrays: dict[str, Stored], names: list[str]) -> dict[str, Setting]:
    """Single numbers such as dt or sample_rate: the table's own attributes, then its groups'."""
    given = [(key, value) for name in names for key, value in arrays[name].notes.items()]
    for name in sorted(arrays, key=lambda name: -name.count("/")):
        group, _, key = name.rpartition("/")
        stored = arrays[name]
        is_single = math.prod(stored.shape) == 1 and stored.dtype.kind in "iuf"
        if is_single and setting_name(key) and f"{names[0]}/".startswith(f"{group}/".lstrip("/")):
            given.append((key.lstrip("@"), stored.load()))
    settings: dict[str, Setting] = {}
    for key, value in given:
        if (meaning := setting_name(key)) and np.asarray(value).dtype.kind in "iuf":
            size, unit = float(np.ravel(value)[0]), split_unit(key)[1]
            settings.setdefault(meaning, Setting(size, unit, f"the number {key}", key))
    return settings
