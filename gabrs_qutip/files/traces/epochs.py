"""Numbers that count from a fixed date: Julian dates and Unix times."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gabrs_qutip.arrays import Array

MJD_RANGE = (40_000, 80_000)  # From 1968 to 2077. A spreadsheet's serial dates lie within it too.
_DAY_COUNTS = {
    "modified Julian dates": MJD_RANGE,
    "Julian dates": (2_440_000, 2_480_000),
    "MATLAB's date numbers": (719_000, 759_000),
}
_UNIX_RANGE = (6e8, 4.2e9)  # Up to today in seconds since 1900, which covers LabVIEW's 1904.


@dataclass(frozen=True)
class Epoch:
    name: str
    unit: str


def epoch_of(values: Array) -> Epoch | None:
    """What rising numbers of this size and pace most likely are."""
    steps = np.diff(values)
    if not steps.size or (steps >= 0).mean() < 0.8:
        return None
    # Nanoseconds may rise by less than a double can show.
    if not (steps > 0).any() and values[0] < 2**53:
        return None
    middle, step = np.median(values), float(np.median(steps[steps > 0]) if steps.max() else 1)
    for unit, size in (("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        if _UNIX_RANGE[0] < middle / size < _UNIX_RANGE[1] and step / size < 1e5:
            return Epoch("Unix times", unit)
    # Seconds since midnight are as large as a modified Julian date, but their steps are round.
    leading = step / 10 ** np.floor(np.log10(step) + 0.01)
    is_round = step > 9e-5 and np.abs(leading / np.array([1, 2, 2.5, 5]) - 1).min() < 0.02
    if step < 0.05 and not is_round and (name := julian_name(values)):
        return Epoch(name, "d")
    return None


def julian_name(values: Array) -> str | None:
    for name, (least, most) in _DAY_COUNTS.items():
        if least < np.median(values) < most:
            return name
    return None


def evened(days: Array) -> tuple[Array, float] | None:
    """Seconds on a round interval, and that interval, if only rounding kept ``days`` off it.

    Six decimals of a day put one-second stamps up to 43 ms off. ``days`` count from the first.
    """
    digit = next(
        (10.0**-n for n in range(3, 10) if np.abs(np.round(days, n) - days).max() < 2e-11), 0.0
    )
    seconds, rounding = days * 86400, digit * 86400
    steps = np.diff(seconds)
    usual = np.quantile(steps, 0.5, method="lower")
    if (
        not digit
        or steps.min() <= 0
        or np.abs(steps / usual - np.round(steps / usual)).max() < 1e-4 < usual / rounding - 1.5
    ):
        return None
    mean = steps[steps < 1.05 * usual + rounding].mean()
    for figures in (1, 2, 3):
        interval = float(f"{mean:.{figures}g}")
        turns = seconds / interval
        slots = np.round(turns - np.angle(np.exp(2j * np.pi * turns).mean()) / (2 * np.pi))
        fits = np.ptp(seconds - interval * slots) <= 1.001 * rounding < 0.9 * interval
        if fits and (np.diff(slots) > 0).all() and np.median(np.diff(slots)) == 1:
            return (slots - slots[0]) * interval, interval
    return None
