"""The largest table that is read, from any kind of file."""

from __future__ import annotations

from gabrs_qutip.errors import InputError
from gabrs_qutip.model.envelopes import MOST_SAMPLES

MOST_BYTES = 500_000_000
MOST_ROWS = MOST_SAMPLES


def require_bytes(size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(f"must be at most {MOST_BYTES:,} bytes when unpacked; got more")


def require_rows(count: int, what: str = "rows") -> None:
    if count > MOST_ROWS:
        raise InputError(f"must have at most {MOST_ROWS:,} {what}; got {count:,}")
