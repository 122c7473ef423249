"""A sweep's axes as people write them: NAME=FROM:TO:POINTS, or NAME=A,B,C."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import InputError, located
from gabrs_qutip.files.experiment.fields import Quantity, key_name
from gabrs_qutip.files.experiment.loading import Experiment
from gabrs_qutip.files.units import parse_quantity

SETTING_READERS = {
    "detuning": Quantity("frequency"),
    "seed": Quantity("number", least=0, is_whole=True),
}


@dataclass(frozen=True)
class Range:
    """Evenly spaced values, made only when asked for, so that an absurd grid costs nothing."""

    first: float
    last: float
    points: int
    logarithmic: bool

    def __len__(self) -> int:
        return self.points

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return (np.geomspace if self.logarithmic else np.linspace)(
            self.first, self.last, self.points
        )


def read_axes(experiment: Experiment, texts: Iterable[str]) -> dict[str, Range | list[Any]]:
    axes: dict[str, Range | list[Any]] = {}
    for text in texts:
        name, equals, values = (part.strip() for part in text.partition("="))
        if not equals:
            raise InputError(f"an axis must be NAME=FROM:TO:POINTS or NAME=A,B,C; got {text!r}")
        name = key_name(name)
        if name in axes:
            raise InputError(f"each axis needs a name of its own; got {name} twice")
        read = SETTING_READERS.get(name) or experiment.parameter(name).read
        with located(f"{name} "):
            axes[name] = read_values(values, read)
    return axes


def read_values(text: str, read: Callable[[object], Any]) -> Range | list[Any]:
    if ":" not in text:
        if re.search(r"(?<![m^])\d,\d+ ?[^\d\s,.eE]", text):
            raise InputError(
                f"must use a point for decimals, and a space after a comma in a list; got {text!r}"
            )
        return [read(part) for part in text.split(",")]
    parts = [part.strip() for part in text.split(":")]
    logarithmic = parts[-1].lower() == "log"
    if len(parts) != 3 + logarithmic or not isinstance(read, Quantity):
        raise InputError(f"must be FROM:TO:POINTS, with :log for a geometric range; got {text!r}")
    first, last = read(parts[0]), read(parts[1])
    points = parse_quantity(parts[2], "number")
    if not points.is_integer() or not (1 if first == last else 2) <= points < 1e18:
        raise InputError(
            f"must have a whole number of points, from 2 to 100,000,000; got {parts[2]}"
        )
    if logarithmic and not np.sign(first) == np.sign(last) != 0:
        raise InputError(f"must not reach or cross 0 in a geometric range; got {text!r}")
    return Range(first, last, int(points), logarithmic)
