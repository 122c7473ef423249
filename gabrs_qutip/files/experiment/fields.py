"""The kinds of value that an experiment file holds, and the base of its tables."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import combinations
from typing import Annotated, Any, ClassVar, Self, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    ValidationError,
    model_validator,
)

from gabrs_qutip.errors import InputError
from gabrs_qutip.files.units import Kind, parse_quantity, plain_text


@dataclass(frozen=True)
class Quantity:
    """Reads one kind of quantity, and keeps it in range."""

    kind: Kind
    least: float = -math.inf
    most: float = math.inf
    positive: bool = False
    is_whole: bool = False

    def __call__(self, given: object) -> float:
        value = parse_quantity(given, self.kind)
        self.check(value, f'"{given}"' if isinstance(given, str) else str(given))
        return int(value) if self.is_whole else value

    def check(self, value: float, shown: str) -> None:
        if self.is_whole and value % 1:
            raise InputError(f"must be a whole number; got {shown}")
        if self.positive and value <= 0:
            raise InputError(f"must be positive; got {shown}")
        if value < self.least:
            rule = "not be negative" if self.least == 0 else f"be at least {self.least:g}"
            raise InputError(f"must {rule}; got {shown}")
        if value > self.most:
            raise InputError(f"must be at most {self.most:g}; got {shown}")


def reads(kind: Kind, **limits: Any) -> PlainValidator:
    return PlainValidator(Quantity(kind, **limits))


@dataclass(frozen=True)
class Choice:
    """Reads one of some names, in any letter case."""

    known: tuple[str, ...]

    def __call__(self, given: object) -> str:
        name = re.sub("[ _]+", "-", plain_text(given).lower()) if isinstance(given, str) else None
        for known in self.known:
            if known.lower() == name:
                return known
        raise InputError(f"must be one of {', '.join(self.known)}; got {given!r}")


def one_of(names: Iterable[str]) -> PlainValidator:
    return PlainValidator(Choice(tuple(names)))


def whole(least: float, most: float = math.inf) -> PlainValidator:
    return PlainValidator(Quantity("number", least, most, is_whole=True))


def listed(given: object) -> object:
    """A single value where a list is expected counts as a list of one."""
    return given if isinstance(given, list) else [given]


def _two(given: object) -> object:
    if not isinstance(given, list) or len(given) != 2:
        raise InputError(f"must be a list of two values; got {given!r}")
    return given


def _text(given: object) -> str:
    if not isinstance(given, str):
        raise InputError(f"must be text in quotes; got {given!r}")
    return given


def _flag(given: object) -> bool:
    if not isinstance(given, bool):
        raise InputError(f"must be true or false; got {given!r}")
    return given


PAIR = BeforeValidator(_two)
Text = Annotated[str, PlainValidator(_text)]
Flag = Annotated[bool, PlainValidator(_flag)]
Duration = Annotated[float, reads("time", positive=True)]
Time = Annotated[float, reads("time", least=0)]
Frequency = Annotated[float, reads("frequency")]
Strength = Annotated[float, reads("frequency", least=0)]
Rate = Annotated[float, reads("rate", least=0)]
Angle = Annotated[float, reads("angle")]
Area = Annotated[float, reads("angle", least=0)]
Field = Annotated[float, reads("field")]
Size = Annotated[float, reads("number", least=0)]
Fraction = Annotated[float, reads("fraction", least=0, most=1)]


def key_name(key: str) -> str:
    return re.sub("[ -]+", "_", plain_text(key).lower())


def unknown_name(what: str, name: str, known: Iterable[str]) -> InputError:
    names = list(known)
    nearest = difflib.get_close_matches(name.lower(), names, n=1, cutoff=0)[0]
    return InputError(f'has the unknown {what} "{name}"; the nearest known one is "{nearest}"')


class Table(BaseModel):
    """A table whose keys may come in any letter case. ``rivals`` exclude each other.

    A stored sweep knows its tables by their pickled state. So that it still does, the
    ``added_keys`` that a release brought are left out of that state unless they are given.
    """

    model_config = ConfigDict(frozen=True, defer_build=True)
    rivals: ClassVar[tuple[tuple[str, ...], ...]] = ()
    added_keys: ClassVar[tuple[str, ...]] = ()

    def __getstate__(self) -> dict[Any, Any]:
        unused = [key for key in self.added_keys if getattr(self, key) is None]
        values = {key: value for key, value in vars(self).items() if key not in unused}
        return super().__getstate__() | {"__dict__": values}

    def __setstate__(self, state: dict[Any, Any]) -> None:
        values = {key: state["__dict__"].get(key) for key in type(self).model_fields}
        super().__setstate__(state | {"__dict__": values})

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: object) -> dict[str, object]:
        if not isinstance(given, dict):
            raise InputError(f"must be a table of keys; got {given!r}")
        table: dict[str, object] = {}
        for key, value in given.items():
            name = key_name(key)
            if name not in cls.model_fields:
                raise unknown_name("key", key, cls.model_fields)
            if name in table:
                raise InputError(f'has the key "{name}" twice, in different spellings')
            table[name] = value
        for one, other in (pair for group in cls.rivals for pair in combinations(group, 2)):
            if one in table and other in table:
                raise InputError(
                    f"must give {one} or {other}, not both; got {table[one]!r} and {table[other]!r}"
                )
        return table

    def given(self) -> dict[str, Any]:
        """The keys that have a value."""
        return {name: value for name, value in self if value is not None}

    def with_values(self, **values: object) -> Self:
        """A copy with unchecked values, which may be arrays. Each one displaces its rival."""
        displaced = {key: None for pair in self.rivals if set(pair) & set(values) for key in pair}
        return self.model_copy(update=displaced | values)


T = TypeVar("T", bound=Table)


def validated(table: type[T], given: object, place: Callable[[str], str] = str) -> T:
    """Check ``given``, or raise an `InputError` about its first fault. Lists count from 1."""
    try:
        return table.model_validate(given)
    except ValidationError as failure:
        error = failure.errors()[0]
    key = ".".join(str(part + 1 if isinstance(part, int) else part) for part in error["loc"])
    rule = error.get("ctx", {}).get("error") or f"is invalid: {error['msg']}"
    if error["type"] == "missing":
        rule = "is required; got none"
    raise InputError(f"{place(key) if key else 'the input'} {rule}")
