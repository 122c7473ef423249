"""Normal numbers for the intervals of many cycles, a few cycles at a time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.running.normals import Normals

_NORMALS_AT_ONCE = 2**15  # They stay in the cache.


def with_kicks(means: Array, each: int, normals: Normals) -> Iterator[tuple[Array, Array]]:
    """Parts of ``means``, with ``each`` fresh normals for every entry."""
    intervals = means.shape[1]
    kicks = np.empty((1 + _NORMALS_AT_ONCE // (intervals * each), intervals, each))
    for start in range(0, len(means), len(kicks)):
        part = means[start : start + len(kicks)]
        normals.fill(kicks[: len(part)])
        yield part, kicks
