"""What is fitted: the free parameters, and whatever builds a clock from their values."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from fractions import Fraction
from typing import Any, Protocol

import numpy as np

from gabrs_qutip.arrays import of_type
from gabrs_qutip.errors import InputError
from gabrs_qutip.fitting.scans import CENTRE, DEFAULTS, DETUNING, INTENSITY, SIGNALS, Scan
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.shown import Shown


@dataclass(frozen=True)
class Free(Shown):
    """A parameter to fit, in seconds, rad/s and rad.

    Args:
        guess: Where the search is centred.
        bounds: The lowest and the highest value.
        uncertainty: With one, the guess is a known value, and counts as one more measurement.
    """

    guess: Fraction | float | None = None
    _: KW_ONLY
    bounds: tuple[Fraction | float, Fraction | float] = (-math.inf, math.inf)
    uncertainty: float | None = None

    def __post_init__(self) -> None:
        if not self.bounds[0] < self.bounds[1]:
            raise InputError("bounds must be the lower one and then a higher one")
        if self.uncertainty is not None and (self.guess is None or not self.uncertainty > 0):
            raise InputError("a known value needs that value, and a positive uncertainty")


@dataclass(frozen=True)
class Trait:
    """What a source knows of a parameter. ``kind`` is that of its unit, or empty if unknown."""

    value: Fraction | float | None
    kind: str = ""
    low: float = -math.inf
    high: float = math.inf
    takes_arrays: bool = True


class Source(Protocol):
    """``given`` are values for the measurement's own parameters, such as the centre."""

    @property
    def given(self) -> Mapping[str, Fraction | float]: ...

    def trait(self, name: str, example: Mapping[str, float], scan: Scan | None = None) -> Trait:
        """Describe a shared parameter, or one of that ``scan`` alone.

        ``example`` has a value for each parameter that the source itself may lack.
        """

    def clock(self, layers: Sequence[Mapping[str, Any]], scan: Scan) -> Clock:
        """With each layer's values in turn. The first is shared, and the last is the scan's x."""

    def whole_clock(self, values: Mapping[str, Any]) -> Clock:
        """The clock that is to run. An `InputError` says why there is none."""


@dataclass(frozen=True)
class FunctionSource:
    build: Callable[..., Clock]
    given: Mapping[str, Fraction | float] = field(default_factory=dict)

    def trait(self, name: str, example: Mapping[str, float], scan: Scan | None = None) -> Trait:
        if name not in example:
            return Trait(None)
        self.whole_clock(example)
        try:
            self.build(**{**example, name: np.full((2, 1), example[name])})
        except Exception:  # Whatever the user's code does not do with arrays.
            return Trait(None, takes_arrays=False)
        return Trait(None)

    def clock(self, layers: Sequence[Mapping[str, Any]], scan: Scan) -> Clock:
        return self.whole_clock({name: v for layer in layers for name, v in layer.items()})

    def whole_clock(self, values: Mapping[str, Any]) -> Clock:
        try:
            return of_type("what a fit's function returns", self.build(**values), Clock)
        except TypeError as error:
            if "argument" not in str(error):
                raise
            raise InputError(f"the function does not take these parameters: {error}") from None


@dataclass(frozen=True)
class Unknown:
    """A free parameter as the fit sees it. Its numbers are counted from ``origin``.

    ``key`` is its name within the ``scans`` that it applies to. ``guess`` is NaN if none was given.
    """

    name: str
    key: str
    scans: tuple[int, ...]
    kind: str
    guess: float
    low: float
    high: float
    known_to: float
    origin: Fraction
    takes_arrays: bool

    @property
    def is_shared(self) -> bool:
        return self.name == self.key

    @property
    def is_of_clock(self) -> bool:
        return self.key not in DEFAULTS


_OWN_TRAITS = {
    CENTRE: Trait(None, "frequency"),
    INTENSITY: Trait(1.0, "number", low=0.0),
    **dict.fromkeys(SIGNALS, Trait(None, "number")),
}


def split_name(name: str) -> tuple[int | None, str]:
    """The scan, counted from 0, and the parameter in a name such as ``scan.2.centre``."""
    match = re.fullmatch(r"scan\.(\d+)\.(.+)", name)
    return (int(match[1]) - 1, match[2]) if match else (None, name)


def example_values(free: Mapping[str, Free], scan: Scan) -> dict[str, float]:
    guesses = {split_name(name)[1]: one.guess for name, one in free.items()}
    given = {**guesses, **scan.settings, scan.parameter: scan.x.max()}
    return {k: float(v) for k, v in given.items() if k not in DEFAULTS and v is not None}


def unknowns_of(source: Source, free: Mapping[str, Free], scans: Sequence[Scan]) -> list[Unknown]:
    return [_unknown(source, name, free, scans) for name in free]


def _unknown(source: Source, name: str, free: Mapping[str, Free], scans: Sequence[Scan]) -> Unknown:
    (owner, key), wish = split_name(name), free[name]
    if key == DETUNING:
        raise InputError(f"{name} cannot be free; free the {CENTRE}, which it is counted from")
    if owner is not None and not 0 <= owner < len(scans):
        raise InputError(f"{name} must name a scan from 1 to {len(scans)}")
    users = tuple(
        n
        for n, scan in enumerate(scans)
        if scan.parameter != key
        and (n == owner or (owner is None and key not in scan.settings))
        and (n == owner or f"scan.{n + 1}.{key}" not in free)
    )
    if not users:
        raise InputError(f"{name} is free, but every scan sets or scans it, or has its own")
    first = scans[users[0]]
    alone = None if owner is None else first
    trait = _OWN_TRAITS.get(key) or source.trait(key, example_values(free, first), alone)
    if key in SIGNALS and any(scans[n].shots is not None for n in users):
        trait = replace(trait, low=0.0, high=1.0)
    guesses = (wish.guess, first.settings.get(key), source.given.get(key), trait.value)
    guess = next((value for value in guesses if value is not None), math.nan)
    if key not in DEFAULTS and math.isnan(guess):
        raise InputError(f"{name} needs a guess; got none")
    origin = axis_origin(first) if key == CENTRE else Fraction(0)
    guess, low, high = (
        float(Fraction(value) - origin) if math.isfinite(value) else float(value)
        for value in (guess, max(wish.bounds[0], trait.low), min(wish.bounds[1], trait.high))
    )
    if not low < high:
        raise InputError(f"the bounds of {name} must leave it a physical value")
    if wish.uncertainty is not None and not low <= guess <= high:
        raise InputError(f"the known value of {name} must be within its bounds")
    guess, known_to = float(np.clip(guess, low, high)), wish.uncertainty or math.inf
    return Unknown(
        name, key, users, trait.kind, guess, low, high, known_to, origin, trait.takes_arrays
    )


def axis_origin(scan: Scan) -> Fraction:
    """A frequency within the scan, on its own axis."""
    within = scan.x[0] if scan.parameter == DETUNING else scan.settings.get(DETUNING, 0.0)
    return Fraction(scan.origin) + Fraction(within)
