"""From a ``[[scan]]`` table and its file to a `Scan`."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import InputError, located
from gabrs_qutip.files.experiment.fields import Quantity
from gabrs_qutip.files.experiment.fit_keys import ScanTable
from gabrs_qutip.files.experiment.paths import named_file
from gabrs_qutip.files.tables.labels import time_unit
from gabrs_qutip.files.tables.limits import require_rows
from gabrs_qutip.files.tables.opening import read_table
from gabrs_qutip.files.tables.table import Column, DataTable
from gabrs_qutip.files.units import exact_quantity, parse_quantity
from gabrs_qutip.fitting.scans import DETUNING, Scan, listed_runs

Unit = tuple[str, Fraction]


@dataclass(frozen=True)
class ScanReader:
    """``read`` takes a value of the scanned ``parameter``. Doubts are added to the ``notes``."""

    table: ScanTable
    key: str
    parameter: str
    read: Quantity
    settings: dict[str, Any]
    notes: list[str]

    def scan(self, folder: Path, measured: bool) -> Scan:
        """One that is not ``measured`` yet may have ``points`` in place of a file."""
        table, has_shots = self.table, self.table.shots or self.table.shots_column
        with located(f"{self.key}."):
            if table.y == "counts" and not has_shots:
                raise InputError('shots is required for counts. For photons, use y = "signal"')
            if table.y == "signal" and has_shots:
                raise InputError('shots needs y = "fraction", "percent" or "counts"; got "signal"')
            if not measured and table.points is not None:
                return self._planned(table.points)
            if table.file is None:
                raise InputError(f"file{'' if measured else ' or points'} is required; got none")
        with located(f"{self.key}: "):
            path = named_file(folder, table.file)
            asked = (table.x_column, table.y_column, table.error_column, table.shots_column)
            wanted = [name for name in asked if name and not name.isdecimal()]
            data = read_table(
                path,
                decimal=table.decimal,
                sheet=table.sheet,
                array=table.array,
                wanted=wanted,
                paired=True,
            )
            with located(f"{path}: "):
                return self._measured(data)

    def _note(self, text: str) -> None:
        self.notes.append(f"In {self.table.file}, {text}.")

    def _blank(self, x: Array, origin: Fraction, unit: Unit) -> Scan:
        table = self.table
        return Scan(
            self.parameter,
            x,
            sequence=table.sequence,
            settings=self.settings,
            x_factor=table.x_factor,
            origin=origin,
            name=table.file or self.key,
            x_unit=unit,
            taken_with=table.taken_with or "",
        )

    def _planned(self, text: str) -> Scan:
        with located("points "):
            if len(parts := text.split(":")) != 3:
                raise InputError(f"must be FROM:TO:POINTS; got {text!r}")
            first, last = (exact_quantity(part, self.read.kind) for part in parts[:2])
            count = int(Quantity("number", least=2, is_whole=True)(parts[2]))
            require_rows(count, "points")
        origin = first if self.parameter == DETUNING else Fraction(0)
        x = np.linspace(float(first - origin), float(last - origin), count)
        return self._with_noise(
            self._blank(x, origin, self._unit("")), self.table.shots, self.table.error
        )

    def _with_noise(self, scan: Scan, shots: Any, errors: Any) -> Scan:
        if errors is None or shots is None:
            full = 100 if self.table.y == "percent" else 1
            return replace(scan, shots=shots, errors=None if errors is None else errors / full)
        self._note("the noise follows from the shots, so the errors are not used")
        return replace(scan, shots=shots)

    def _measured(self, data: DataTable) -> Scan:
        table = self.table
        for doubt in data.doubts:
            self._note(doubt.rstrip("."))
        if data.skipped:
            self._note(f"no point stands in {listed_runs(data.places.word, data.skipped)}")
        along = _column(data, "x_column", table.x_column, 1)
        readings = _column(data, "y_column", table.y_column, 2)
        if along is readings:
            raise InputError("x_column and y_column must differ")
        has_headings = any(column.label.name for column in data.columns)
        if (
            table.x_column is None
            and has_headings
            and len(data.columns) > 2
            and _counts_rows(along)
        ):
            raise InputError("x_column is required, as column 1 seems to count the rows; got none")
        if table.x_column is None and not self._has_unit_of_x(along):
            for other in filter(self._has_unit_of_x, data.columns):
                self._note(f"x is column 1, though {other.label.name} has its unit. Check x_column")
        shots, errors = (
            _column(data, f"{name}_column", wanted).values if wanted else getattr(table, name)
            for name, wanted in (("shots", table.shots_column), ("error", table.error_column))
        )
        scan = replace(self._along(along), rows=data.places.numbers, row_word=data.places.word)
        scan = replace(
            scan, y=np.where(np.isnan(readings.values), np.nan, 0.0), used=self._kept(scan)
        )
        scan = self._with_noise(scan, shots, errors)
        with np.errstate(all="ignore"):
            y = readings.values / {"percent": 100.0, "counts": shots}.get(table.y, 1.0)
        self._require_physical(scan, y, readings.values)
        if scan.shots is not None and scan.counts.any():
            counts, rounding = (
                v[scan.counts] for v in (y * scan.shots, 0.006 * np.asarray(scan.shots))
            )
            if np.mean(np.abs(counts - np.round(counts)) > np.maximum(rounding, 0.1)) > 0.3:
                self._note("the fractions are no whole numbers of shots. Check that number")
        return replace(scan, y=y)

    def _has_unit_of_x(self, column: Column) -> bool:
        unit = time_unit(column.label.unit) or column.label.unit
        if unit and self.read.kind not in ("number", "fraction"):
            with suppress(InputError):
                return bool(exact_quantity(f"1 {unit}", self.read.kind))
        return False

    def _along(self, column: Column) -> Scan:
        unit, size = self._unit(time_unit(column.label.unit) or column.label.unit)
        x, first = column.values, 0.0
        if self.parameter == DETUNING:
            first = float(column.known[0])
            first = float(round(first)) if abs(first) > 1e9 else first
            x = np.where(np.isfinite(x), column.less(first) if column.less else x - first, np.nan)
            steps, rounding = np.diff(np.unique(column.known)), np.spacing(abs(first))
            if not column.less and steps.size and rounding > 1e-2 * np.median(steps):
                self._note(f"x is stored in steps of {rounding:.2g} {unit}, which limits the fit")
        return self._blank(x * float(size), Fraction(first) * size, (unit, size))

    def _unit(self, headed: str) -> Unit:
        def size(unit: str) -> Fraction:
            return exact_quantity(f"1 {unit}", self.read.kind)

        unit, stated = self.table.x_unit, None
        with suppress(InputError):
            stated = size(headed)
        if unit is None:
            if stated is None and self.read.kind not in ("number", "fraction"):
                raise InputError("x_unit is required, unless the heading has one; got none")
            return (headed, stated) if stated else ("", Fraction(1))
        try:
            given = size(unit)
        except InputError as error:
            raise InputError("x_unit " + str(error).replace('"1 ', '"')) from None
        if headed and stated and given != stated:
            raise InputError(f"x_unit must agree with the heading's {headed}; got {unit}")
        return unit, given

    def _kept(self, scan: Scan) -> Array:
        kept, slack = np.ones(len(scan.x), dtype=bool), 1e-9 * np.ptp(scan.x[np.isfinite(scan.x)])
        ways = {
            "exclude": (
                scan.x,
                slack,
                lambda end: exact_quantity(end, self.read.kind) - scan.origin,
            ),
            "exclude_lines": (scan.rows, 0, lambda end: parse_quantity(end, "number")),
        }
        for key, (values, margin, read) in ways.items():
            for span in getattr(self.table, key):
                with located(f"{key} "):
                    low, high = sorted(float(read(end)) for end in span)  # type: ignore[no-untyped-call]
                within = (values >= low - margin) & (values <= high + margin)
                if not within.any():
                    self._note(f"{key} from {span[0]} to {span[1]} holds no row")
                kept &= ~within
        return kept

    def _require_physical(self, scan: Scan, y: Array, written: Array) -> None:
        limits = replace(self.read, positive=False, least=0) if self.read.positive else self.read
        for row in np.flatnonzero(scan.counts & ((scan.x < limits.least) | (scan.x > limits.most))):
            with located(f"{scan.row_word} {scan.rows[row]}: {self.parameter} "):
                limits.check(scan.x[row], scan.shown(scan.x[row]))
        least = -1 if scan.is_difference else 0
        rules = {
            "fraction": f"a fraction must be from {least} to 1",
            "percent": f"a percentage must be from {100 * least} to 100",
            "counts": f"a count must be from {'minus the shots' if least else 0} to the shots",
        }
        beyond = np.flatnonzero(scan.counts & ((y < least) | (y > 1)))
        if beyond.size and self.table.y in rules:
            raise InputError(
                f"{scan.row_word} {scan.rows[beyond[0]]}: {rules[self.table.y]}; "
                f'got {written[beyond[0]]:g}. For another scale, use y = "signal"'
            )


def _column(data: DataTable, key: str, wanted: str | None, default: int = 0) -> Column:
    columns = data.columns
    names = ", ".join(c.label.name or str(n) for n, c in enumerate(columns[:40], 1))
    if wanted is None and not data.is_ordered:
        raise InputError(f"{key} must be one of {names}, as arrays have no order; got none")
    wanted = wanted or str(default)
    named = [int(wanted) - 1] if wanted.isdecimal() else data.named(wanted, range(len(columns)))
    if len(named) != 1 or not 0 <= named[0] < len(columns):
        raise InputError(
            f"{key} must be one of {names}, or a number from 1 to {len(columns)}; "
            f"got {wanted!r}{', which fits several' * (len(named) > 1)}"
        )
    if (column := columns[named[0]]).stamps or not column.known.size:
        got = "dates or times" if column.stamps else "none"
        raise InputError(f"{key} must hold numbers; got {got} in column {named[0] + 1}")
    return column


def _counts_rows(column: Column) -> bool:
    """As the index that pandas writes under an empty heading."""
    is_steady = column.known[0] in (0, 1) and bool((np.diff(column.known) == 1).all())
    return is_steady and (column.label.role == "index" or not column.label.name)
