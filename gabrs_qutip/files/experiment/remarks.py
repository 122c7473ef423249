"""Read what a command noted beside a value, as in ``[gabrs: optimised; was "80 ms"]``."""

from __future__ import annotations

import re
import tomllib
from typing import Any

from tomlkit.items import Item

_REMARK = re.compile(r"\[gabrs: ([^;\]]*)(?:; was (.*))?\]")


def remark_on(item: object) -> tuple[str, Any]:
    """Return the remark, which may be empty, and the value that stood there before, or None."""
    found = _REMARK.search(item.trivia.comment) if isinstance(item, Item) else None
    if found is None:
        return "", None
    try:
        return found[1], tomllib.loads(f"was = {found[2]}")["was"]
    except tomllib.TOMLDecodeError:
        return found[1], None
