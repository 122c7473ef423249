"""A result as CSV: one row for each point, under comment lines that hold everything else."""

from __future__ import annotations

import csv
import io
import json
import math
import re
import warnings
from datetime import date
from itertools import chain
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import xarray as xr

from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import InputError
from gabrs_qutip.files.output import FORMULA_STARTS
from gabrs_qutip.files.text import read_text

_ROWS_AT_ONCE = 100_000
_MOST_BYTES = 4_000_000_000
_PARTS = ("coordinate", "variable")


def as_json(value: object) -> str:
    """JSON that keeps NaN. Paths, dates and complex numbers become text."""

    def plain(item: object) -> object:
        if isinstance(item, np.ndarray | np.generic):
            return _cells(np.asarray(item))
        if isinstance(item, PurePath | date | complex):
            return str(item)
        raise TypeError(f"it holds a {type(item).__name__}, where text or numbers should be")

    return json.dumps(value, default=plain)


def _cells(values: Array) -> Any:
    stored = {"M": str, "m": np.int64}.get(values.dtype.kind)
    return (values.astype(stored) if stored else values).tolist()


def _comment(key: str, value: object) -> str:
    def inert(string: re.Match[str]) -> str:
        return string[0].replace(",", "\\u002c").replace(";", "\\u003b")

    # A separator inside a user's text would start a new cell, which could be a formula.
    return re.sub(r'"[^"\\]*(?:\\.[^"\\]*)*"', inert, f"# {key}: {as_json(value)}\n")


def _type_of(name: object, data: xr.Variable) -> str:
    kind = data.dtype.kind
    if kind in "biufcMm":
        return str(data.dtype.name)
    if kind == "U" or all(isinstance(item, str) for item in data.values.flat):
        return "U" if kind == "U" else "O"
    raise TypeError(f"{name} must hold numbers or text alone")


def write_csv(result: xr.Dataset, path: Path) -> None:
    if not result.data_vars:
        raise ValueError("it has no variables")
    dimensions = next(iter(result.data_vars.values())).dims
    shape = [result.sizes[name] for name in dimensions]
    tabulated = [name for name, data in result.data_vars.items() if data.dims == dimensions]
    with open(path, "w", encoding="utf-8", newline="") as file:
        # The format comes first, since that line tells a result from a measurement.
        for key in sorted(result.attrs, key=lambda key: key != "format"):
            is_word = re.fullmatch(r"\w+", str(key)) and key not in _PARTS
            file.write(_comment(key if is_word else json.dumps(str(key)), result.attrs[key]))
        for name, data in result.variables.items():
            entry = {"name": name, "dims": data.dims, "shape": data.shape, "attrs": data.attrs}
            in_table = name in tabulated or name in dimensions
            entry |= {"type": _type_of(name, data)}
            entry |= {} if in_table and all(shape) else {"data": data.values}
            file.write(_comment("coordinate" if name in result.coords else "variable", entry))
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(_inert([str(name) for name in (*dimensions, *tabulated)], "#"))
        for start in range(0, math.prod(shape), _ROWS_AT_ONCE):
            points = np.arange(start, min(start + _ROWS_AT_ONCE, math.prod(shape)))
            places = np.unravel_index(points, shape) if shape else ()
            columns = [result[name].values[n] for name, n in zip(dimensions, places, strict=True)]
            columns += [np.atleast_1d(result[name].values[places]) for name in tabulated]
            cells = [_inert(c.tolist()) if c.dtype.kind in "UO" else _cells(c) for c in columns]
            writer.writerows(zip(*cells, strict=True))


def _inert(texts: list[str], *others: str) -> list[str]:
    starts = (*FORMULA_STARTS, "'", *others)
    return [f"'{text}" if text.lstrip().startswith(starts) else text for text in texts]


def _column_type(stored: str) -> Any:
    if stored in "UO" or stored == "bool" or stored.startswith("datetime"):
        return object
    return np.int64 if stored.startswith("timedelta") else stored


def _from_cells(cells: Array, stored: str) -> Array:
    if stored in "UO":
        return np.array([text.removeprefix("'") for text in cells], dtype=str)
    if stored == "bool":
        return np.array([{"True": True, "False": False}[text] for text in cells], dtype=bool)
    return np.array(cells, dtype=stored)


def read_csv(path: Path) -> xr.Dataset:
    file = io.StringIO(read_text(path, _MOST_BYTES)[0])
    attributes, entries = {}, []
    while (line := file.readline()).startswith("# "):
        key, _, value = line[2:].partition(": ")
        if key.startswith('"'):
            key, end = json.JSONDecoder().raw_decode(line, 2)
            attributes[key] = json.loads(line[end + 1 :])
        elif key in _PARTS:
            entries.append((key, json.loads(value)))
        else:
            attributes[key] = json.loads(value)
    if not entries:
        raise InputError(
            f"{path}: must begin with the comment lines that gabrs wrote; a spreadsheet may have "
            "changed them. Use the original file"
        )
    names = [name.removeprefix("'") for name in next(csv.reader(chain([line], file)))]
    types = {entry["name"]: _column_type(entry["type"]) for _, entry in entries}
    fields = [(name, types.get(name, float)) for name in names]
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # No rows: refused below.
        table = np.loadtxt(file, fields, delimiter=",", quotechar='"', comments=None, ndmin=1)
    grid = next(entry for key, entry in entries if key == "variable")
    # A status has one digit, so it alone cannot have been cut short.
    if names[-1] != "status" and not file.getvalue().endswith("\n"):
        raise InputError(f"{path}: must end with a line end; its last number may be cut short")
    if len(table) != math.prod(grid["shape"]):
        raise InputError(f"{path}: must have {math.prod(grid['shape']):,} rows; got {len(table):,}")

    parts: dict[str, dict[str, Any]] = {"coordinate": {}, "variable": {}}
    for key, entry in entries:
        name, kind = entry["name"], str if entry["type"] in "UO" else entry["type"]
        if "data" in entry:
            data = np.array(entry["data"], dtype=kind).reshape(entry["shape"])
        else:
            data = _from_cells(table[name], entry["type"]).reshape(grid["shape"])
        if name in grid["dims"] and "data" not in entry:
            along = np.moveaxis(data, grid["dims"].index(name), 0).reshape(entry["shape"][0], -1)
            if (along != along[:, :1]).any():
                raise InputError(
                    f"{path}: must keep its rows in the order written; {name} does not"
                )
            data = along[:, 0]
        parts[key][name] = (entry["dims"], data, entry["attrs"])
    return xr.Dataset(parts["variable"], parts["coordinate"], attributes)
