"""Read a text file in whatever encoding and line ends it was saved with."""

from __future__ import annotations

import codecs
import os
import re
import stat
from pathlib import Path

from gabrs_qutip.errors import InputError, located

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, most_bytes: int) -> tuple[str, str]:
    """The file's text with plain line ends, and the name of its encoding."""
    data = read_bytes(path, most_bytes)
    with located(f"{path}: "):
        return decoded(data)


def read_bytes(path: Path, most_bytes: int) -> bytes:
    try:
        info = os.stat(path)
        if stat.S_ISDIR(info.st_mode):
            raise InputError(f"{path}: must be a file; got a folder")
        data = b""
        if info.st_size <= most_bytes:
            with open(path, "rb") as file:
                # A pipe reports no size.
                data = file.read(info.st_size + 1 if info.st_size else most_bytes + 1)
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None
    if (size := max(info.st_size, len(data))) > most_bytes:
        raise InputError(f"{path}: must be at most {most_bytes:,} bytes; got {size:,}")
    return data


def decoded(data: bytes) -> tuple[str, str]:
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8" or data.startswith(codecs.BOM_UTF8):
            raise InputError(f"is damaged {encoding} text at byte {error.start}") from None
        # Digits are ASCII in every code page, so the choice touches only symbols and names.
        text, encoding = (
            data.decode("cp1252", errors="replace"),
            "a legacy code page, read as cp1252",
        )
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError("must be text; got a binary file. Export it as text or CSV")
    return re.sub("\r+\n|\r", "\n", text) if "\r" in text else text, encoding


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    head = data[:400]
    for zeros, name in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros) and head.count(0) <= len(zeros):
            return name
    return "utf-8"
