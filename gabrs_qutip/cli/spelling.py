"""Spell out the symbols that a legacy encoding lacks: ∂S₁/∂δ becomes dS1/d delta."""

from __future__ import annotations

import codecs
import io
import re
import sys
import unicodedata
from typing import TextIO

_HANDLER = "gabrs-spell"
_SYMBOLS = {
    **dict.fromkeys("−–—─", "-"),
    **dict.fromkeys("·×", "*"),
    **dict.fromkeys("µμ", "u"),
    **dict.fromkeys("‘’′", "'"),
    **dict.fromkeys("“”„", '"'),
    "∂": "d",
    "±": "+/-",
    "½": "1/2",
    "≤": "<=",
    "≥": ">=",
    "≪": "<<",
    "≫": ">>",
    "≈": "~",
    "→": "->",
    "⟨": "<",
    "⟩": ">",
}
_WORDS = {"√": "sqrt", "∫": "integral", "∞": "inf", "°": "deg", "λ": "lambda", "Λ": "Lambda"}


def spell_output() -> None:
    """From now on, nothing that is printed can fail to encode."""
    codecs.register_error(_HANDLER, _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def as_shown(text: str, stream: TextIO) -> str:
    """The text as the stream will show it, for a layout that must know its width."""
    encoding = stream.encoding or "utf-8"
    return text.encode(encoding, stream.errors or "strict").decode(encoding, "replace")


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text, at = error.object, error.start
    before, character, after = text[at - 1 : at], text[at], text[at + 1 : at + 2]
    if word := _word(character):
        # Neighbouring letters must not run into the word; a subscript may.
        left = " " if before.isalnum() or before == "∂" else ""
        right = " " if after.isascii() and after.isalpha() else ""
        return left + word + right, at + 1
    raised = _is_raised(character) and not _is_raised(before)
    return "^" * raised + _plain(character), at + 1


def _word(character: str) -> str:
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    if greek is None or character in _SYMBOLS or character in _WORDS:
        return _WORDS.get(character, "")
    return greek[2].lower() if greek[1] == "SMALL" else greek[2].title()


def _is_raised(character: str) -> bool:
    return bool(character) and unicodedata.decomposition(character).startswith("<super>")


def _plain(character: str) -> str:
    """Without its accent or position. Other scripts are escaped, which loses nothing."""
    parts = character if character in _SYMBOLS else unicodedata.normalize("NFKD", character)
    plain = "".join(_SYMBOLS.get(part, part) for part in parts if not unicodedata.combining(part))
    return plain if plain.isascii() else ascii(character)[1:-1]
