"""Tell a file's kind by its first bytes, and find its table."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from gabrs_qutip.errors import InputError, located
from gabrs_qutip.files.tables import array_files, limits
from gabrs_qutip.files.tables.array_table import array_table
from gabrs_qutip.files.tables.labview import is_labview, labview_table
from gabrs_qutip.files.tables.table import DataTable
from gabrs_qutip.files.tables.text_table import text_table
from gabrs_qutip.files.tables.workbook import workbook_table
from gabrs_qutip.files.text import decoded, read_bytes

_PACKED: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh.1AY&SY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_HDF5 = b"\x89HDF\r\n\x1a\n"


def read_table(
    path: Path,
    *,
    decimal: str | None = None,
    sheet: str | None = None,
    array: str | None = None,
    wanted: Sequence[str] = (),
    paired: bool = False,
) -> DataTable:
    """The file's columns, in the file's order of rows. No column is taken for anything yet.

    Among named arrays, the table is that of the ``wanted`` columns. One that is ``paired``
    needs two columns, which settles that 3,14 is two numbers.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ","; got {decimal!r}')
    data = read_bytes(path, limits.MOST_BYTES)
    with located(f"{path}: "):
        with _damage_named("compressed"):
            data = _unpacked(data)
            kind = _kind(data, path.suffix.lower())
        if sheet is not None and kind != "Excel":
            raise InputError(f"sheet needs an Excel workbook; got a {kind} file")
        if array is not None and kind in ("Excel", "text"):
            raise InputError(f"array needs a NumPy, HDF5 or MATLAB file; got {kind}")
        if kind != "text":
            with _damage_named(kind):
                if kind == "Excel":
                    return workbook_table(data, sheet, decimal)
                return array_table(_arrays(data, kind), kind, array, wanted)
        text, encoding = decoded(data)
        del data
        limits.require_rows(text.count("\n"), "lines")
        lines = text.replace("−", "-").split("\n")
        del text
        table = (
            labview_table(lines) if is_labview(lines) else text_table(lines, decimal, paired=paired)
        )
        return replace(table, layout=f"{encoding}; {table.layout}")


@contextmanager
def _damage_named(kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, Warning):
        raise
    except Exception as error:  # Each library has errors of its own for a damaged file.
        raise InputError(
            f"is a damaged {kind} file, or of a kind that is not read: {error}"
        ) from None


def _unpacked(data: bytes) -> bytes:
    opener = next((opener for mark, opener in _PACKED.items() if re.match(mark, data[:10])), None)
    if opener is None:
        return data
    unpacked = io.BytesIO()
    with opener(io.BytesIO(data)) as file:
        while part := file.read(2**22):
            unpacked.write(part)
            limits.require_bytes(unpacked.tell())
    return unpacked.getvalue()


def _kind(data: bytes, suffix: str) -> str:
    if data.startswith(b"PK\x03\x04"):
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
        limits.require_bytes(sum(member.file_size for member in members))
        if any(member.filename == "xl/workbook.xml" for member in members):
            return "Excel"
        if any(member.filename.endswith(".npy") for member in members):
            return "NumPy"
        raise InputError(
            "must be a table; got another kind of archive. Unpack it, or save as .xlsx"
        )
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return "Excel"
    if data.startswith(b"\x93NUMPY"):
        return "NumPy"
    if _HDF5 in (data[:8], data[512:520]):  # MATLAB 7.3 writes HDF5 after a header of its own.
        return "HDF5"
    # Version 4 has no mark, and begins with a small number.
    is_old_matlab = suffix == ".mat" and data[:20].count(0) > 10
    if (data.startswith(b"MATLAB") and data[126:128] in (b"IM", b"MI")) or is_old_matlab:
        return "MATLAB"
    if data[:1] == b"\x80" and data[-1:] == b".":
        raise InputError("must be a table; got a pickle, which is never loaded. Save it as .npz")
    return "text"


def _arrays(data: bytes, kind: str) -> dict[str, array_files.Stored]:
    if kind == "HDF5":
        return array_files.hdf5_arrays(data)
    if kind == "MATLAB":
        return array_files.matlab_arrays(data)
    if data.startswith(b"PK"):
        return array_files.npz_arrays(zipfile.ZipFile(io.BytesIO(data)))
    return array_files.npy_arrays(data)
