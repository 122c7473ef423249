"""A sweep's numbers as a labelled Dataset, with their check against mesolve."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines import traits
from gabrs_qutip.errors import (
    EngineMismatchWarning,
    IdleAxisWarning,
    InputError,
    InvalidPointsWarning,
)
from gabrs_qutip.files.experiment.loading import Experiment
from gabrs_qutip.protocols.lab_units import lab_unit
from gabrs_qutip.provenance import describe, provenance
from gabrs_qutip.solver.newton import Status
from gabrs_qutip.sweeps.job import Job


def labelled(job: Job, values: Array, status: Array) -> xr.Dataset:
    _report_invalid_points(job, status)
    valid = int(np.argmax(status != Status.INVALID))
    clock = job.clock_at(valid)
    coordinates: dict[str, Any] = {axis.shown_name: axis.coordinate() for axis in job.axes}
    dimensions, xi_unit = tuple(coordinates), lab_unit(clock)[0] or "1"
    for number, axis in enumerate(job.axes):
        if len(set(units := _units_along(job, number, valid)) - {""}) > 1:
            coordinates["concomitant_unit"], xi_unit = (axis.shown_name, units), "concomitant_unit"
    _report_idle_axes(job, values, status)
    variables: dict[str, Any] = {
        name: (dimensions, row.reshape(job.shape), {"units": unit.replace("ξ", xi_unit)})
        for (name, unit), row in zip(job.measure.variables.items(), values, strict=True)
    }
    meanings = {
        "flag_values": np.array(list(Status), dtype=np.int8),
        "flag_meanings": " ".join("ok" if not code else code.reason for code in Status),
    }
    variables["status"] = (dimensions, status.reshape(job.shape), meanings)
    origin = job.source.origin
    attributes = provenance("sweep", _described(job, valid), job.engine)
    attributes["measure"] = job.measure.name
    measured = origin.measured_data() if isinstance(origin, Experiment) else {}
    return xr.Dataset(variables | measured, coordinates, attributes)


def _described(job: Job, point: int) -> str:
    origin = job.source.origin
    if isinstance(origin, Experiment):
        return origin.text
    where = ", ".join(f"{name}={value!r}" for name, value in job.values_at(point).items())
    return f"At one point: {describe(job.subject_at(point))}\nThat point: {where}"


def _units_along(job: Job, axis: int, point: int) -> list[str]:
    """ξ's unit at each value of an axis that might choose the variant."""
    if job.axes[axis].takes_arrays or job.shape[axis] > 64:
        return []
    place, units = list(np.unravel_index(point, job.shape)), []
    for n in range(job.shape[axis]):
        place[axis] = np.intp(n)
        try:
            units.append(
                lab_unit(job.clock_at(int(np.ravel_multi_index(place, job.shape))))[0] or "1"
            )
        except InputError:
            units.append("")
    return units


def _report_idle_axes(job: Job, values: Array, status: Array) -> None:
    if status.all():
        return
    for number, axis in enumerate(job.axes):
        grids = (np.moveaxis(row.reshape(job.shape), number, 0) for row in values)
        if len(axis.values) > 1 and all(
            np.array_equal(row, grid[0], equal_nan=True) for grid in grids for row in grid[1:]
        ):
            warnings.warn(
                f"{axis.name} changes no result of the measure {job.measure.name}. It may be "
                "unused there, or overridden by another axis.",
                IdleAxisWarning,
                stacklevel=4,
            )


def _report_invalid_points(job: Job, status: Array) -> None:
    invalid = np.flatnonzero(status == Status.INVALID)
    if not invalid.size:
        return
    try:
        job.compute(invalid[:1])
    except InputError as error:
        if invalid.size == status.size:
            raise
        warnings.warn(
            f"{invalid.size:,} of {status.size:,} points are invalid and hold NaN. "
            f"The first: {error}.",
            InvalidPointsWarning,
            stacklevel=4,
        )


def spot_check(job: Job, values: Array, status: Array, points: int, seed: int) -> tuple[int, float]:
    """Recompute seeded points with mesolve; return how many, and the worst scaled difference."""
    if traits(job.engine).is_reference or not points:
        return 0, math.nan
    chosen = np.random.default_rng(seed).choice(job.size, min(job.size, 50 * points), replace=False)
    # Points with numbers come first, since only they can be compared.
    chosen = chosen[np.argsort(status[chosen] != 0, kind="stable")][:points]
    chosen = chosen[status[chosen] != Status.INVALID]
    reference, rows, worst = replace(job, engine="mesolve"), list(job.measure.variables), 0.0
    for point in chosen.tolist():
        if job.measure.short_check is not None:
            worst = max(
                worst,
                job.measure.short_check(job.subject_at(point), job.values_at(point), job.engine),
            )
            continue
        exact = reference.run(np.array([point]))[:, 0]
        if (exact[-1] == 0) != (status[point] == 0):
            worst = math.inf
        elif exact[-1] == 0:
            for name, scale in job.measure.scales(job.clock_at(point)).items():
                row = rows.index(name)
                if np.isnan(exact[row]) and np.isnan(values[row, point]):
                    continue  # A single loop has no ξ.
                gap = float(abs(exact[row] - values[row, point]) / scale)
                worst = math.inf if math.isnan(gap) else max(worst, gap)
    return chosen.size, worst


def warn_of_mismatch(result: xr.Dataset, tolerance: float) -> None:
    worst = result.attrs["mesolve_difference"]
    if worst > tolerance:
        how = "in whether there is a result" if math.isinf(worst) else f"by {worst:.2g}"
        warnings.warn(
            f"A sampled point differs from mesolve {how}, and the tolerance is {tolerance:g}. "
            "Repeat the sweep on the mesolve engine before you trust it.",
            EngineMismatchWarning,
            stacklevel=3,
        )
