"""Equality for results that hold arrays, or NaN for a missing number."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np


class ComparedByValue:
    """For a frozen dataclass with ``eq=False``: equal if all that it holds is, NaN included."""

    def __eq__(self, other: object) -> bool:
        return same_values(self, other) if type(other) is type(self) else NotImplemented

    def __hash__(self) -> int:
        plain = (part for part in _parts(self) if isinstance(part, str | int | float))
        return hash(tuple(part for part in plain if part == part))


def _parts(value: Any) -> list[Any]:
    return [getattr(value, field.name) for field in fields(value) if field.compare and field.init]


def same_values(one: Any, other: Any) -> bool:
    if one is other:
        return True
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return type(one) is type(other) and np.array_equal(one, other, equal_nan=True)
    if is_dataclass(one):
        return type(one) is type(other) and same_values(_parts(one), _parts(other))
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(same_values(one[key], other[key]) for key in one)
    if isinstance(one, tuple | list) and isinstance(other, tuple | list):
        return len(one) == len(other) and all(map(same_values, one, other))
    return bool(one == other or (one != one and other != other))
