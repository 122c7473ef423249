"""Find a file that an experiment file names, whichever system it was written on."""

from __future__ import annotations

import os
from pathlib import Path

from gabrs_qutip.errors import InputError

# Text pasted from a document brings these.
TYPOGRAPHY = str.maketrans({"\xa0": " ", "\u202f": " ", "−": "-"})
# What TOML makes of a backslash and the next letter, between double quotes.
_ESCAPES = {"\b": "b", "\t": "t", "\n": "n", "\f": "f", "\r": "r", "\x1b": "e"}


def named_file(folder: Path, name: str) -> Path:
    """The file of exactly that name if there is one, and else the one that was meant."""
    typed = name.translate({ord(effect): f"\\{letter}" for effect, letter in _ESCAPES.items()})
    slashed = typed.replace("\\", "/")
    for spelling in (name, slashed, slashed.translate(TYPOGRAPHY)):
        if os.path.exists(folder / spelling):
            return folder / spelling
    if typed != name:
        letter = next(_ESCAPES[character] for character in name if character in _ESCAPES)
        raise InputError(
            f"file must exist; got {name!r}, in which the double quotes made \\{letter} one "
            "control character. Write the path with / or in single quotes. "
            f"There is no {folder / slashed} either"
        )
    return folder / name
