"""Judge the steps from row to row: repeats, falls, gaps and rounding."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import InputError
from gabrs_qutip.files.tables.table import Places


@dataclass(frozen=True)
class Steps:
    """``shown`` gives a row's time as the file has it. Warnings are appended to ``doubts``."""

    places: Places
    shown: Callable[[int], str]
    allow_gaps: bool
    doubts: list[str]

    def _refusal(self, row: int, cause: str, step: float = 0.0) -> InputError:
        got = f"got {self.shown(row + 1)} after {self.shown(row)}"
        is_an_hour = 3540 < abs(step) < 3660
        hint = ". If the clock changed for summer time, export in UTC" if is_an_hour else ""
        return InputError(f"{self.places[row + 1]}: {cause.format(got)}{hint}")

    def _gap(self, row: int, usual: str, step: float) -> InputError:
        return self._refusal(
            row,
            f"has a gap in the data; {{}}, where the usual step is {usual}. "
            "Set allow_gaps to bridge it with a straight line",
            step,
        )

    def require_sound(self, column: Array, what: str, seconds: Array | None = None) -> str:
        """Returns a remark for the description. ``column`` is in the unit of its last digit."""
        steps = np.diff(column)
        timed = steps if seconds is None else np.diff(seconds)
        if (steps <= 0).any():
            row = int(np.argmax(steps <= 0))
            if steps[row] < 0:
                cause = f"the {what} falls; {{}}. Export one sweep, in rising order"
                raise self._refusal(row, cause, timed[row])
            raise self._refusal(
                row, f"the {what} is repeated; {{}}. If it has too few digits, set sample_interval"
            )
        usual = float(np.quantile(steps, 0.5, method="lower"))
        long = steps > 1.6 * usual
        line = np.linspace(column[0], column[-1], len(column))
        # Rounding doubles a step only where the last digit is as large as the step.
        coarse = what == "time" and abs(usual / 10 ** round(np.log10(usual)) - 1) < 1e-3
        rounded = coarse and long.sum() >= 3 and np.abs(column - line).max() < 0.75 * usual
        if rounded and long.mean() < 0.05 and not self.allow_gaps:
            self.doubts.append(
                f"{long.sum()} steps, the first before {self.places[long.argmax() + 1]}, are "
                "twice as long as the rest, from rounding or lost rows. "
                "Set allow_gaps to accept that"
            )
        regular = (np.abs(steps - usual) < 0.4 * usual).mean() >= 0.8
        if long.any() and not rounded and not self.allow_gaps and (regular or what == "index"):
            row, size = int(np.argmax(long)), np.quantile(timed, 0.5, method="lower")
            raise self._gap(row, f"{size:.6g}{'' if seconds is None else ' s'}", timed[row])
        if regular or rounded:
            return ""
        if steps.max() > 3 * usual and not self.allow_gaps:
            self.doubts.append(
                f"the time steps are uneven, and the longest, before "
                f"{self.places[steps.argmax() + 1]}, may be a gap. Set allow_gaps if it is not"
            )
        return ", with uneven steps"

    def on_grid(self, elapsed: Array, slots: Array, interval: float, slack: float) -> Array | None:
        """Each row's number of intervals since the first, gaps included; None if they do not fit.

        ``slots`` count the rows, and ``slack`` is the share by which the two paces may differ.
        """
        steps, counted = np.diff(elapsed), np.diff(slots)
        if (steps < 0).any():
            return None
        # Times with too few digits stand still, and then move by their last digit.
        digit = np.median(steps[steps > 0]) if (steps == 0).any() and steps.any() else 0.0
        rounding = max(1.001 * digit, 0.9 * interval)
        if np.ptp(elapsed - interval * slots) <= rounding:
            return np.asarray(slots - slots[0])
        excess = steps - interval * counted
        jumps = np.abs(excess) > max(1.5 * digit, 0.6 * interval)
        moved = np.maximum(np.round(steps / interval), 1)
        indices = np.append(0, np.cumsum(np.where(jumps, moved, counted)))
        allowed = rounding * (1 + jumps.sum()) + slack * elapsed[-1]
        if jumps.mean() > 0.5 or np.abs(elapsed - interval * indices).max() > allowed:
            return None
        if (gaps := jumps & (excess > 0)).any() and not self.allow_gaps:
            raise self._gap(row := int(gaps.argmax()), f"{interval:g} s", steps[row])
        return indices
