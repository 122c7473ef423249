"""The central claim, on random clocks through the full master equation."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gabrs_qutip.checks.claims.verdicts import HOLDS, Claim
from gabrs_qutip.checks.draws import random_clock
from gabrs_qutip.equality import ComparedByValue
from gabrs_qutip.errors import NoLockError
from gabrs_qutip.locking.single import quiet_lock, single_loop_shift
from gabrs_qutip.progress import tracked
from gabrs_qutip.protocols.variants import VARIANTS


@dataclass(frozen=True, eq=False)
class Draw(ComparedByValue):
    """One random clock.

    Attributes:
        number: From 0.
        variant: What its second loop steers.
        closed: Whether its atoms stay within the two levels.
        shift: δ·T₁ of two loops, in rad; NaN without a lock.
        ramsey_shift: The same for plain Ramsey.
        outcome: ``"locked"``, or the reason against it.
    """

    number: int
    variant: str
    closed: bool
    shift: float
    ramsey_shift: float
    outcome: str


def survey(draws: int, seed: int, progress: bool) -> list[Draw]:
    return [_one(seed, number) for number in tracked(range(draws), "Random clocks", shown=progress)]


def _one(seed: int, number: int) -> Draw:
    variant, closed = list(VARIANTS)[number % 3], number % 2 == 1
    clock = random_clock(np.random.default_rng([seed, number]), variant, closed=closed)
    long = float(clock.dark_times[0])
    try:
        ramsey = single_loop_shift(clock) * long
    except NoLockError:
        ramsey = math.nan
    try:
        return Draw(
            number, variant, closed, quiet_lock(clock, "mesolve").detuning * long, ramsey, "locked"
        )
    except NoLockError as error:
        return Draw(number, variant, closed, math.nan, ramsey, error.reason)


def claims(draws: Callable[[], list[Draw]]) -> list[Claim]:
    def among(wanted: Callable[[Draw], bool]) -> Callable[[], tuple[float, float]]:
        def measure() -> tuple[float, float]:
            chosen = [draw for draw in draws() if wanted(draw)]
            locked = [draw for draw in chosen if draw.outcome == "locked"]
            # A solver that refused the hard draws would otherwise pass.
            if not locked or len(locked) < 0.85 * len(chosen):
                return math.nan, math.nan
            ramsey = np.nanmedian([abs(draw.ramsey_shift) for draw in locked])
            return max(abs(draw.shift) for draw in locked), float(ramsey)

        return measure

    def of_variant(name: str) -> Callable[[Draw], bool]:
        return lambda draw: draw.variant == name

    rows = [
        (
            name,
            f"The {name} variant has no shift, for any relaxation, pulses and jumps",
            of_variant(name),
        )
        for name in VARIANTS
    ]
    rows.append(("open", "Open systems have no shift either", lambda draw: not draw.closed))
    return [
        Claim(
            f"zero-shift-{key}",
            text,
            HOLDS,
            "worst |δT₁|",
            "plain Ramsey, median",
            among(wanted),
            place="Sec. II, Eq. (21)" + ("; Sec. IV" if key == "open" else ""),
        )
        for key, text, wanted in rows
    ]
