"""Labelled results on disk, as netCDF or CSV."""

from __future__ import annotations

import io
import json
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, BinaryIO

import h5netcdf
import numpy as np
import xarray as xr

from gabrs_qutip.arrays import of_type
from gabrs_qutip.errors import InputError
from gabrs_qutip.files.output import result_path, written_whole
from gabrs_qutip.files.results.as_csv import as_json, read_csv, write_csv
from gabrs_qutip.provenance import RESULT_FORMAT
from gabrs_qutip.running.result import Run

# The names of the attributes that netCDF has no type for, such as True or None. They hold JSON.
_AS_JSON = "json_attributes"


def save_result(result: xr.Dataset, path: str | Path) -> None:
    """Write a result, whole or not at all.

    Args:
        result: From `sweep` or `simulate`, or a selection from one.
        path: It ends in .nc for netCDF, or in .csv.
    """
    target = result_path(path)
    of_type("result", result, xr.Dataset)
    require_storable_names([*result.variables, *result.dims], target)
    write = write_csv if target.suffix.lower() == ".csv" else _write_netcdf
    try:
        with written_whole(target) as scratch:
            write(result, scratch)
    except (
        TypeError,
        ValueError,
        AttributeError,
        NotImplementedError,
        h5netcdf.CompatibilityError,
    ) as error:
        raise InputError(f"{path}: cannot hold this result: {error}") from error


def require_storable_names(names: Iterable[object], path: Path) -> None:
    is_netcdf = path.suffix.lower() == ".nc"
    for name in names:
        if not isinstance(name, str) or not name or re.search("[\0\ud800-\udfff]", name):
            raise InputError(f"{path}: axes and variables need names in text; got {name!r}")
        if is_netcdf and ("/" in name or name == "."):
            raise InputError(
                f"{path}: a name in netCDF must not hold a / or be a lone dot; got {name!r}. "
                "Rename it, or save as .csv"
            )


def _write_netcdf(result: xr.Dataset, path: Path) -> None:
    result = result.copy()
    for holder in _attribute_holders(result):
        odd = {key: as_json(v) for key, v in holder.attrs.items() if not _suits_netcdf(v)}
        if odd:
            holder.attrs = holder.attrs | odd | {_AS_JSON: json.dumps(list(odd))}
    # Through a Python file, so that a full disk is an ordinary OSError.
    with open(path, "w+b") as file:
        guarded = _FirstErrorKept(file)
        # Through the store, since to_netcdf would try to share the file with a Dask client.
        with h5netcdf.File(guarded, "w") as target_file:
            result.dump_to_store(xr.backends.H5NetCDFStore(target_file, mode="w"))
        guarded.check()


def _attribute_holders(result: xr.Dataset) -> list[xr.Dataset | xr.Variable]:
    return [result, *result.variables.values()]


def _suits_netcdf(value: object) -> bool:
    if isinstance(value, str):
        return "\0" not in value
    if isinstance(value, list | tuple):
        if not value or any(isinstance(item, list | tuple | np.ndarray) for item in value):
            return False
        if any(isinstance(item, str) for item in value):
            return all(isinstance(item, str) for item in value)
    return np.asarray(value).dtype.kind in "iufcS" and np.ndim(value) <= 1  # type: ignore[arg-type]


def _read_netcdf(path: Path) -> xr.Dataset:
    result = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)
    for holder in _attribute_holders(result):
        for key in json.loads(holder.attrs.pop(_AS_JSON, "[]")):
            holder.attrs[key] = json.loads(holder.attrs[key])
    return result


class _FirstErrorKept(io.RawIOBase):
    """Hides write errors from HDF5, which may crash on them, until it has closed the file."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._error: BaseException | None = None

    def check(self) -> None:
        if self._error is not None:
            raise self._error

    def _attempt(self, action: Callable[..., int], *arguments: Any) -> int:
        try:
            return 0 if self._error else action(*arguments)
        except (OSError, KeyboardInterrupt) as error:
            self._error = error
            return 0

    def write(self, data: Any) -> int:
        self._attempt(self._file.write, data)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        return self._attempt(self._file.truncate, size)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._attempt(self._file.seek, offset, whence)

    def readinto(self, buffer: Any) -> int:
        return self._attempt(self._file.readinto, buffer)  # type: ignore[attr-defined]


def load_result(path: str | Path) -> xr.Dataset:
    """Read a result of this or any earlier release.

    Args:
        path: A file ending in .nc or .csv.

    Returns:
        A sweep's Dataset or a `Run`, with frequencies in Hz.
    """
    source = result_path(path)
    if not source.is_file():
        raise InputError(f"{path}: cannot be read: No such file")
    try:
        result = (read_csv if source.suffix.lower() == ".csv" else _read_netcdf)(source)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path}: must be a result written by gabrs; it is damaged, edited or not one ({error})"
        ) from None
    version = result.attrs.get("format")
    if result.attrs.get("kind") not in ("sweep", "simulation") or str(version) != str(
        RESULT_FORMAT
    ):
        raise InputError(
            f"{path}: must be a gabrs result of format {RESULT_FORMAT}, the newest that this "
            f"release reads; got format {version}"
        )
    if result.attrs["kind"] == "simulation":
        return Run._of(result)
    return result
