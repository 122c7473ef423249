"""Write files whole or not at all."""

from __future__ import annotations

import csv
import json
import math
import os
import stat
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from gabrs_qutip.errors import InputError

FORMULA_STARTS = ("=", "+", "-", "@")  # A spreadsheet evaluates a cell that begins so.
_ACCESS_LIST = "system.posix_acl_access"


@contextmanager
def written_whole(path: str | Path) -> Iterator[Path]:
    """Yield a scratch path that replaces ``path`` only if the block succeeds.

    A file that is replaced hands on its permissions.
    """
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".{uuid.uuid4().hex[:12]}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            if target.exists():  # It may be private, and then its successor is so from the start.
                scratch.touch(0o600, exist_ok=False)
            yield scratch
            with open(scratch, "rb+") as file:
                os.fsync(file.fileno())
            _inherit_permissions(target, scratch)
            os.replace(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        if isinstance(error, FileExistsError | NotADirectoryError):
            reason = "a file stands where its folder should be"
        raise OSError(error.errno, f"cannot be written: {reason}", str(path)) from error


def _inherit_permissions(earlier: Path, new: Path) -> None:
    """As far as we are allowed to, and as far as the file system has any."""
    with suppress(OSError):
        info = earlier.stat()
        if hasattr(os, "chown"):
            for owner in ((-1, info.st_gid), (info.st_uid, -1)):
                with suppress(OSError):
                    os.chown(new, *owner)
        if hasattr(os, "getxattr"):
            with suppress(OSError):
                os.setxattr(new, _ACCESS_LIST, os.getxattr(earlier, _ACCESS_LIST))
        mode = stat.S_IMODE(info.st_mode)
        if new.stat().st_gid != info.st_gid:  # Another group gets no more than everyone had.
            mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
        new.chmod(mode)


def write_new(path: Path, text: str) -> None:
    """Write a file that must not exist yet."""
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        path.open("x").close()  # Claims the name, so that two writers cannot both succeed.
    except FileExistsError:
        raise InputError(
            f"{path}: exists already, and is left alone. Choose another name"
        ) from None
    try:
        write_text(path, text)
    except BaseException:
        path.unlink()
        raise


def result_path(path: str | Path) -> Path:
    if Path(path).suffix.lower() not in (".nc", ".csv") or Path(path).is_dir():
        raise InputError(f"a result must be a file ending in .nc or .csv; got {path}")
    return Path(path)


def replaceable(path: Path) -> Path:
    """``path``, unless a CSV file stands there that is no result: it may be a measurement."""
    if path.suffix.lower() == ".csv" and path.is_file():
        with open(path, "rb") as file:
            if file.read(9) not in (b"", b"# format:"):
                raise InputError(
                    f"{path}: exists and is not a result, so it is left alone. Choose another name"
                )
    return path


def write_text(path: str | Path, text: str) -> None:
    with written_whole(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def write_table(path: str | Path, rows: Iterable[Mapping[str, object]], digits: int = 12) -> None:
    """Write a CSV file, whole or not at all. Text stays text in a spreadsheet.

    Args:
        path: The file's.
        rows: Mappings with the same keys, which become the headings.
        digits: How many significant ones each number keeps.
    """
    listed = list(rows)
    with written_whole(path) as scratch, open(scratch, "w", encoding="utf-8", newline="") as file:
        write_rows(file, [list(row) for row in listed[:1]])
        write_rows(file, ([row[key] for key in listed[0]] for row in listed), digits)


def write_rows(file: TextIO, rows: Iterable[Sequence[object]], digits: int = 12) -> None:
    csv.writer(file, lineterminator="\n").writerows([_cell(x, digits) for x in row] for row in rows)


def _cell(value: object, digits: int) -> object:
    if isinstance(value, str) and value.lstrip().startswith(FORMULA_STARTS):
        return f"'{value}"
    return f"{value:.{digits}g}" if isinstance(value, float) else value


def to_json(data: object) -> str:
    """Strict JSON, with null for a number that is not finite."""
    return json.dumps(_plain(data), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
