"""One run at a time in a folder. The system lifts the lock however its process ends."""

from __future__ import annotations

import errno
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from gabrs_qutip.errors import GabrsWarning, InputError

if sys.platform == "win32":
    import msvcrt

    def _lock(file: BinaryIO) -> None:
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _lock(file: BinaryIO) -> None:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder and hold it. Afterwards remove it, if it is empty."""
    path = folder / "lock"
    file = _claim(path) or _claim(path)
    if file is None:
        raise _in_use(folder)
    try:
        yield
    finally:
        if sys.platform == "win32":  # It removes no file that anyone has open.
            file.close()
        with file, suppress(OSError):
            path.unlink()
            folder.rmdir()


def _in_use(folder: Path) -> InputError:
    return InputError(
        f"{folder}: another sweep is running with this output. Wait for it, or choose another"
    )


def _claim(path: Path) -> BinaryIO | None:
    """None if the last holder has just removed the file, which leaves a lock on it void."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = open(path, "ab")  # noqa: SIM115
    except OSError as error:
        if isinstance(error, FileNotFoundError) and error.filename == str(path):
            return None
        in_the_way = isinstance(error, FileExistsError | NotADirectoryError)
        reason = "a file stands where its folder should be" if in_the_way else error.strerror
        raise OSError(error.errno, f"cannot be written: {reason}", str(path.parent)) from error
    try:
        _lock(file)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            file.close()
            raise _in_use(path.parent) from None
        warnings.warn(
            f"{path.parent}: this file system has no locks ({error.strerror}). "
            "Start no second sweep with this output.",
            GabrsWarning,
            stacklevel=2,
        )
    with suppress(FileNotFoundError):
        if os.path.samestat(os.fstat(file.fileno()), path.stat()):
            return file
    file.close()
    return None
