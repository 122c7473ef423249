"""One scan: what was varied, what was read, and what is known of its noise."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np

from gabrs_qutip.arrays import Array, Real, number
from gabrs_qutip.errors import InputError
from gabrs_qutip.shown import Drawn

SEQUENCES = ("rabi", "ramsey", "error-long", "error-short")
DETUNING, CENTRE, INTENSITY = "detuning", "centre", "intensity"
SIGNALS = ("ground_signal", "excited_signal")
# These belong to the measurement, not to the clock.
DEFAULTS = {DETUNING: 0.0, CENTRE: 0.0, INTENSITY: 1.0, SIGNALS[0]: 0.0, SIGNALS[1]: 1.0}
_PER_ROW = ("x", "y", "shots", "errors", "rows", "used")


@dataclass(frozen=True, eq=False)
class Scan(Drawn):
    """Readings against one parameter, in seconds, rad/s and rad.

    With neither ``shots`` nor ``errors``, the noise is estimated from the scatter.

    Args:
        parameter: What was scanned, such as ``"detuning"`` or ``"duration"``.
        x: Its values.
        y: The readings. A row with a NaN is left out.
        sequence: ``"rabi"`` for the first pulse alone, ``"ramsey"``, ``"error-long"`` or
            ``"error-short"``.
        shots: The repeats of each point. Then y is a fraction with binomial noise.
        errors: The standard errors of y.
        settings: Parameters that differ in this scan.
        x_factor: δ = ``x_factor``·(``origin`` + detuning − centre).
        origin: As a ``Fraction`` it keeps the digits of an optical frequency.
        used: For each row, whether it counts.
        name: For messages and plots, like the next three.
        rows: Each row's number in its file.
        row_word: What those numbers count.
        x_unit: A unit's name and size.
        taken_with: The name of an experiment file's ``[earlier]`` settings, if it had those.
    """

    parameter: str
    x: Array
    y: Array | None = None
    _: KW_ONLY
    sequence: str = "ramsey"
    shots: Real | None = None
    errors: Real | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    x_factor: float = 1.0
    origin: Fraction | float = 0.0
    used: Any = True
    name: str = ""
    rows: Any = None
    row_word: str = "point"
    x_unit: tuple[str, Fraction] = ("", Fraction(1))
    taken_with: str = ""

    _brief = ("parameter", "x", "y", "sequence", "shots", "name")

    def __post_init__(self) -> None:
        if self.sequence not in SEQUENCES:
            raise InputError(
                f"sequence must be one of {', '.join(SEQUENCES)}; got {self.sequence!r}"
            )
        if self.parameter in (CENTRE, *SIGNALS) or self.parameter in self.settings:
            raise InputError(f"{self.parameter} cannot be scanned, or not while it is also set")
        if not number("x_factor", self.x_factor):
            raise InputError("x_factor must not be 0")
        if np.ndim(self.x) != 1 or not np.size(self.x):
            raise InputError(f"x must be a list of values; got shape {np.shape(self.x)}")
        if self.rows is None:
            self.__dict__["rows"] = np.arange(1, len(self.x) + 1)
        for name in _PER_ROW:
            if (given := getattr(self, name)) is not None:
                self.__dict__[name] = _column(name, given, len(self.x))
        if self.shots is not None and self.y is not None:
            least = -1 if self.is_difference else 0
            self._require(self.y, (self.y >= least) & (self.y <= 1), f"y must be from {least} to 1")
        if self.shots is not None:
            self._require(self.shots, np.greater_equal(self.shots, 1), "shots must be at least 1")
        elif self.errors is not None:
            rule = "an error must be positive (for counted atoms, give shots instead)"
            self._require(self.errors, np.greater(self.errors, 0), rule)

    def _require(self, values: Real, kept: Any, rule: str) -> None:
        if (broken := np.flatnonzero(~kept & self.counts)).size:
            got = np.asarray(values)[broken[0]]
            raise InputError(f"{self.row_word} {self.rows[broken[0]]}: {rule}; got {got:g}")

    @property
    def is_difference(self) -> bool:
        """Whether the readings are error signals."""
        return self.sequence.startswith("error")

    @property
    def is_binomial(self) -> bool:
        """Whether the noise is that of counting atoms in so many shots."""
        return self.shots is not None and not self.is_difference

    @property
    def counts(self) -> Array:
        """Which rows enter a fit."""
        noise = self.errors if self.shots is None else self.shots
        given = [np.isfinite(column) for column in (self.x, self.y, noise) if column is not None]
        return np.asarray(np.all(given, axis=0) & self.used)

    @property
    def readings(self) -> Array:
        """y, which a fit needs."""
        if self.y is None:
            raise InputError(f"{self.name} has no readings y")
        return self.y

    def named(self, default: str) -> Scan:
        """The scan, with the name ``default`` if it has none."""
        return self if self.name else replace(self, name=default)

    def part(self, rows: Array) -> Scan:
        """The scan of those ``rows``."""
        columns = {name: getattr(self, name) for name in _PER_ROW}
        return replace(self, **{k: v[rows] for k, v in columns.items() if v is not None})

    def at(self, x: Array, **changes: Any) -> Scan:
        """The same experiment at other values ``x``, with any other changes and no readings yet."""
        blank: dict[str, Any] = {"y": None, "shots": None, "errors": None, "rows": None}
        return replace(self, x=x, used=True, **blank | changes)

    def shown(self, x: float) -> str:
        """One value ``x`` as text, with the scan's own unit."""
        return f"{self.numbers_shown([x], 3)[0]} {self.x_unit[0]}".rstrip()

    def numbers_shown(self, x: Iterable[float], digits: int) -> list[str]:
        """Values ``x`` in the scan's own unit, to that many ``digits`` of the scan's span."""
        size, origin = self.x_unit[1], Fraction(self.origin if self.parameter == DETUNING else 0)
        span = float(np.nanmax(self.x) - np.nanmin(self.x) or np.nanmax(np.abs(self.x))) / size
        step = (span or 1.0) * 10.0 ** (1 - digits)
        return [decimal_text((origin + Fraction(value)) / size, step) for value in x]


def listed_runs(word: str, numbers: list[int]) -> str:
    """As in "lines 3, 7 to 9"."""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    shown = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:8]]
    return f"{word}{'s' * (len(numbers) > 1)} {', '.join(shown)}{' and more' * (len(runs) > 8)}"


def decimal_text(value: Fraction | float, resolution: float) -> str:
    """With the digits down to the leading one of ``resolution``, however many that makes."""
    places = max(-math.floor(math.log10(resolution)), 0)
    digits = str(abs(whole := round(Fraction(value) * 10**places))).zfill(places + 1)
    point = len(digits) - places
    return f"{'-' * (whole < 0)}{digits[:point]}.{digits[point:]}".rstrip(".")


def _column(name: str, given: Any, size: int) -> Array:
    try:
        values: Array = np.array(given, dtype={"rows": int, "used": bool}.get(name, float))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers; got {type(given).__name__}") from None
    if values.shape != (size,) and (values.ndim or name == "y"):
        raise InputError(f"{name} must be as long as x, {size}; got shape {values.shape}")
    return np.broadcast_to(values, size)
