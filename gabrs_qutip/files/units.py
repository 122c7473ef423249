"""Quantities with units, to and from seconds, rad/s, 1/s, rad, tesla and W/m².

General unit libraries read 1 Hz as 1 rad/s, so this conversion is our own.
"""

from __future__ import annotations

import math
import re
import unicodedata
from fractions import Fraction
from typing import Literal, TypeAlias

from gabrs_qutip.errors import InputError

Kind: TypeAlias = Literal[
    "time", "frequency", "rate", "angle", "number", "fraction", "drift", "field", "intensity"
]

TIME_POWERS = {"s": 0, "ms": -3, "us": -6, "ns": -9, "ps": -12}
_CYCLE_POWERS = {"mHz": -3, "Hz": 0, "kHz": 3, "MHz": 6, "GHz": 9, "THz": 12}

# For each unit, a power of ten and a factor: apart, so that 15 ms is exactly the double 0.015.
_UNITS: dict[Kind, dict[str, tuple[int, float]]] = {
    "time": {unit: (power, 1.0) for unit, power in TIME_POWERS.items()}
    | {"min": (0, 60.0), "h": (0, 3600.0), "d": (0, 86400.0)},
    "drift": {f"{unit}/s": (power, math.tau) for unit, power in _CYCLE_POWERS.items()}
    | {"rad/s^2": (0, 1.0)},
    "frequency": {unit: (power, math.tau) for unit, power in _CYCLE_POWERS.items()}
    | {"rad/s": (0, 1.0)},
    "rate": {
        spelling.format(unit): (-power, 1.0)
        for unit, power in TIME_POWERS.items()
        for spelling in ("/{}", "1/{}", "{}^-1", "{}-1")
    },
    "angle": {"rad": (0, 1.0), "mrad": (-3, 1.0), "deg": (0, math.pi / 180), "pi": (0, math.pi)},
    "field": {
        unit: (power, 1.0)
        for unit, power in {
            "T": 0,
            "mT": -3,
            "uT": -6,
            "nT": -9,
            "pT": -12,
            "G": -4,
            "mG": -7,
            "uG": -10,
        }.items()
    },
    "intensity": {
        f"{watt}/{metre}{square}": (power - 2 * length, 1.0)
        for watt, power in {"W": 0, "mW": -3, "uW": -6}.items()
        for metre, length in {"m": 0, "cm": -2, "mm": -3}.items()
        for square in ("^2", "2")
    },
    "number": {"": (0, 1.0)},
    "fraction": {"": (0, 1.0), "%": (-2, 1.0), "ppm": (-6, 1.0)},
}
_EXAMPLES: dict[Kind, tuple[str, ...]] = {
    "time": ("s", "ms", "us", "ns"),
    "drift": ("mHz/s", "Hz/s", "rad/s^2"),
    "frequency": ("mHz", "Hz", "kHz", "MHz", "GHz", "THz", "rad/s"),
    "rate": ("/s", "/ms", "/us", "/ns"),
    "angle": ("rad", "mrad", "deg", "pi"),
    "field": ("T", "mT", "uT", "nT", "G", "mG"),
    "intensity": ("mW/cm^2", "uW/cm^2", "W/m^2"),
    "number": (),
    "fraction": ("%", "ppm"),
}
# The unit in which results show each kind, and its size.
_SHOWN: dict[Kind, tuple[str, float]] = {
    "time": ("s", 1.0),
    "drift": ("Hz/s", math.tau),
    "frequency": ("Hz", math.tau),
    "rate": ("1/s", 1.0),
    "angle": ("rad", 1.0),
    "field": ("uT", 1e-6),
    "intensity": ("mW/cm^2", 10.0),
    "number": ("1", 1.0),
    "fraction": ("1", 1.0),
}
_IN_API = {"frequency": "rad/s", "drift": "rad/s^2", "field": "T", "intensity": "W/m^2"}

_WHOLE = r"\d{1,3}(?: \d{3})+(?!\d)|\d+(?:_\d+)*"
_FRACTION = r"(?:\d{3} )+\d{1,3}(?![\d/])|\d*"
_QUANTITY = re.compile(
    rf"(?P<sign>[+-]?) ?(?P<digits>(?=\.?\d)(?:{_WHOLE})?(?:\.(?:{_FRACTION}))?)?"
    r"(?:(?<=[\d.])[eE](?P<power>[+-]?\d{1,5}))?(?P<unit>.*)",
    re.ASCII,
)
_SYMBOLS = str.maketrans(
    {"−": "-", "–": "-", "μ": "u", "π": "pi", "Π": "pi", "°": "deg", "º": "deg"}
)


def plain_text(text: str) -> str:
    """One spelling for µ, the minus sign, π, ° and every kind of space."""
    # Folding would turn a superscript into a digit, and 10³ into 103.
    text = (
        text.replace("⁻¹", "^-1")
        .replace("m²", "m^2")
        .translate(dict.fromkeys(map(ord, "⁰¹²³⁴⁵⁶⁷⁸⁹"), "^"))
    )
    folded = unicodedata.normalize("NFKC", text.translate(_SYMBOLS)).translate(_SYMBOLS)
    return " ".join(folded.split())


def parse_quantity(given: object, kind: Kind) -> float:
    """Read a number with its unit. The error's message is written to follow the key's name."""
    return _parsed(given, kind)[0]


def exact_quantity(given: object, kind: Kind) -> Fraction:
    """With every digit that was written: a double holds an optical frequency only to 0.06 Hz."""
    value, number, factor = _parsed(given, kind)
    return Fraction(number) * Fraction(factor) if value else Fraction(0)


def _parsed(given: object, kind: Kind) -> tuple[float, str, float]:
    """The value, and the decimal number and the factor whose product it is."""
    if isinstance(given, bool) or not isinstance(given, str | int | float):
        raise InputError(f"must be {_described(kind)}; got {given!r}")
    text = plain_text(str(given))
    got = f'got "{given}"' if isinstance(given, str) else f"got {given}"
    if re.match(r"[+-]?(nan|inf|∞)", text, re.IGNORECASE):
        raise InputError(f"must be finite; {got}")
    match = _QUANTITY.fullmatch(text)
    assert match is not None
    unit, divisor = re.sub(r"(?<![\d.]) | (?![\d.])", "", match["unit"]), 1.0
    if kind == "angle" and (turn := re.fullmatch(r"(?i)[*·×]?pi(?:/(\d+\.?\d*))?(?:rad)?", unit)):
        unit, divisor = "pi", float(turn[1] or 1)
    digits = re.sub("[ _]", "", match["digits"] or ("1" if unit == "pi" else ""))
    if re.match(r",\d", unit):
        raise InputError(f"must use a point for decimals and no comma between digits; {got}")
    if not digits or not divisor:
        raise InputError(f"must be {_described(kind)}; {got}")

    def number(power: int) -> str:
        return f"{match['sign']}{digits}e{int(match['power'] or 0) + power}"

    def value(power: int, factor: float) -> float:
        return float(number(power)) * factor / divisor

    if not unit and "" not in _UNITS[kind]:
        if value(0, 1.0) == 0:
            return 0.0, "0", 1.0
        spellings = " or ".join(f'"{text} {name}"' for name in _likely(kind))
        raise InputError(f"must have a unit, as in {spellings}; {got}")
    if kind == "rate" and (cycles := _lookup(unit, "frequency")) and cycles[1] != 1:
        raise InputError(
            f'must be a rate, and Hz is ambiguous: write "{value(cycles[0], 1.0):.12g} /s" for '
            f'an inverse lifetime, or "{value(*cycles):.12g} /s" for 2π times a linewidth; {got}'
        )
    conversion = _lookup(unit, kind)
    if conversion is None:
        case = " (case matters in m and M)" if unit.lower() in ("mhz", "ms") else ""
        if kind == "frequency" and _lookup(unit, "intensity"):
            case = " (for light on an alkali atom, use the key intensity)"
        raise InputError(f"must be {_described(kind)}{case}; {got}")
    if not math.isfinite(result := value(*conversion)):
        raise InputError(f"must be finite; {got}")
    return result, number(conversion[0]), conversion[1] / divisor


def _lookup(unit: str, kind: Kind) -> tuple[int, float] | None:
    known = _UNITS[kind]
    if unit in known:
        return known[unit]
    # Case is free except in m and M, and people type mhz and MHZ for either.
    for name, size in known.items():
        same_prefix = re.findall("[mM]", name) == re.findall("[mM]", unit)
        if name.lower() == unit.lower() and same_prefix and not unit.startswith(("mhz", "MHZ")):
            return size
    return None


def _likely(kind: Kind) -> tuple[str, ...]:
    return ("Hz", "rad/s") if kind == "frequency" else _EXAMPLES[kind]


def _described(kind: Kind) -> str:
    if kind in ("number", "fraction"):
        return "a plain number" + (', or a percentage such as "1 %"' if kind == "fraction" else "")
    return (
        f"{'an' if kind in ('angle', 'intensity') else 'a'} {kind} in {', '.join(_EXAMPLES[kind])}"
    )


def shown_unit(kind: Kind) -> tuple[str, float]:
    """The unit in which results give this kind, and its size in the API's units.

    A parameter of a user's function has no known kind, and is shown as it is.
    """
    return _SHOWN[kind or "number"]


def api_unit(kind: Kind) -> str:
    return _IN_API.get(kind, _SHOWN[kind][0])
