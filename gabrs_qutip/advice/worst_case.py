"""The largest shift with some flaws anywhere within their uncertainties, all together."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import minimize

from gabrs_qutip.advice.flaws import THERMAL_TIME, UNKNOWNS, with_thermal_time
from gabrs_qutip.advice.response import Response, sizes_of
from gabrs_qutip.arrays import Array
from gabrs_qutip.locking.batch import resolved
from gabrs_qutip.protocols.clock import Clock

_MOST_CORNERS = 128
_INNER_POINTS = 16  # For each flaw.
_STARTS = 3
_TIMES_IN_A_DECADE = 6  # Pulses that cancel the warming leave humps a third of a decade wide.
_LARGE = 0.02  # Of a flaw's natural size. A smaller one has no ripples.
_NUDGE = 1e-5
_ROUGH_ERROR = 0.03  # A rough search that errs by more may have climbed the wrong hill.


@dataclass(frozen=True)
class WorstCase:
    """The ``shift`` is infinite where those ``amounts`` lose the lock."""

    shift: float
    amounts: dict[str, complex]


class _LockLostError(Exception):
    pass


class _Box:
    """A coordinate from −1 or 0 to 1 for each flaw, and then the phase of each that has one."""

    def __init__(self, sizes: Mapping[str, float]) -> None:
        self.sizes = sizes
        self.phased = [name for name in sizes if UNKNOWNS[name].sign == "phase"]
        self.low = np.array([-1.0 if UNKNOWNS[name].sign == "either" else 0.0 for name in sizes])
        self.bounds = [(low, 1.0) for low in self.low] + [(-math.inf, math.inf)] * len(self.phased)

    def amounts(self, points: Array) -> dict[str, Array]:
        turns = dict(zip(self.phased, np.exp(1j * points[len(self.sizes) :]), strict=True))
        return {
            name: size * row * turns.get(name, 1)
            for (name, size), row in zip(self.sizes.items(), points, strict=False)
        }

    def samples(self, thermal_times: int) -> Array:
        """The corners, or as many as are affordable, and points spread evenly through the rest.

        Each corner comes with so many ``thermal_times``, since the worst one is seldom at an end.
        """
        rng, flaws = np.random.default_rng(0), len(self.sizes)
        count = min(_INNER_POINTS * flaws, _MOST_CORNERS)
        inner = rng.permuted(np.tile(np.linspace(0, 1, count + 1), (len(self.bounds), 1)), axis=1)
        choices = [(0.0,) if name == THERMAL_TIME else (0.0, 1.0) for name in self.sizes]
        choices += [tuple(np.arange(8) / 8)] * len(self.phased)
        if math.prod(map(len, choices)) <= _MOST_CORNERS:
            corners = np.transpose(list(product(*choices)))
        else:
            corners = np.array([rng.choice(values, _MOST_CORNERS) for values in choices])
        if THERMAL_TIME in self.sizes:
            times = np.tile(np.linspace(0, 1, thermal_times), corners.shape[1])
            corners = corners.repeat(thermal_times, axis=1)
            corners[list(self.sizes).index(THERMAL_TIME)] = times
        points = np.hstack([corners, inner])
        points[:flaws] = self.low[:, None] + (1 - self.low[:, None]) * points[:flaws]
        points[flaws:] *= math.tau
        return points

    def lines(self, points: list[Array], axes: Array, count: int) -> Array:
        """Across the box through each point, with the shape (coordinates, lines, ``count``)."""
        lines = np.tile(np.transpose(points)[..., None, None], (1, 1, len(axes), count))
        for n, axis in enumerate(axes):
            is_turn = axis >= len(self.sizes)
            low, high = (0, math.tau * (1 - 1 / count)) if is_turn else (self.low[axis], 1)
            lines[axis, :, n] = np.linspace(low, high, count)
        return lines.reshape(len(lines), -1, count)

    def scattered(self, large: Array, count: int) -> Array:
        """The small flaws at their ends, and the ``large`` ones there or anywhere."""
        rng, flaws = np.random.default_rng(1), len(self.sizes)
        points = rng.random((len(self.bounds), count))
        is_inner = np.isin(np.arange(flaws), large)[:, None] & (rng.random((flaws, count)) < 0.5)
        ends = np.where(self.low[:, None] < 0, points[:flaws].round(), points[:flaws] > 0.25)
        shares = np.where(is_inner, points[:flaws], ends)
        return np.vstack(
            [self.low[:, None] + (1 - self.low[:, None]) * shares, math.tau * points[flaws:]]
        )


def worst_shift(response: Response, sizes: Mapping[str, float]) -> WorstCase:
    """Return the largest |δ| within the uncertainties, and within any range of thermal times."""
    sizes = with_thermal_time(response.clock, sizes)
    if THERMAL_TIME in sizes or (response.clock.atom.has_motion and any(sizes.values())):
        rough = worst_case(response.roughly(), sizes)
        shift = abs(float(response.shifts(as_batch(rough.amounts))[0]))
        if abs(rough.shift - shift) < _ROUGH_ERROR * shift:
            return WorstCase(resolved(shift, response.resolution), rough.amounts)
    return worst_case(response, sizes)


def as_batch(*points: Mapping[str, complex]) -> dict[str, Array]:
    """Return the amounts of a flat batch that has a clock for each of the ``points``."""
    return {name: np.array([point[name] for point in points]) for name in points[0]}


def samples_within(clock: Clock, sizes: Mapping[str, float]) -> dict[str, Array]:
    """Return amounts at the corners of the uncertainties, and spread through them."""
    box = _Box({name: size for name, size in with_thermal_time(clock, sizes).items() if size})
    return box.amounts(box.samples(_thermal_times(clock))) if box.sizes else {}


def largest_change(response: Response, name: str, size: float) -> float:
    """Return the largest change of δ within ± that size of one flaw, in rad/s."""
    own = response.at_worst_thermal_time(name, size)
    return worst_case(own, {name: size}, about=own.detuning).shift


def worst_case(response: Response, sizes: Mapping[str, float], about: float = 0.0) -> WorstCase:
    """The largest |δ − ``about``|: from samples of the whole box, then uphill from the best."""
    box = _Box({name: size for name, size in sizes.items() if size})
    best = WorstCase(abs(response.detuning - about), dict.fromkeys(box.sizes, 0.0))

    def distances(points: Array) -> Array:
        nonlocal best
        amounts = box.amounts(points)
        values = sizes_of(response.shifts(amounts) - about)
        if values[at := values.argmax()] > best.shift:
            best = WorstCase(float(values[at]), {n: a[at].item() for n, a in amounts.items()})
        if math.isinf(best.shift):
            raise _LockLostError
        return np.asarray(values)

    def downhill(point: Array, size: float) -> tuple[float, Array]:
        inward = np.where(point > 0.5, -_NUDGE, _NUDGE)
        values = -distances(np.column_stack([point, point[:, None] + np.diag(inward)])) / size
        return values[0], (values[1:] - values[0]) / inward

    try:
        if box.sizes:
            samples = box.samples(_thermal_times(response.clock))
            values = distances(samples)
            if resolved(np.ptp(values) / 100, response.resolution):
                large = np.flatnonzero(
                    [
                        size > _LARGE * response.natural_sizes[n] or n == "intensity"
                        for n, size in box.sizes.items()
                    ]
                )
                if large.size and len(box.sizes) > 1:
                    samples, values = _over_ripples(box, distances, samples, values, large)
                for start in _distinct_best(samples, values, _STARTS):
                    options = {"ftol": 1e-7, "gtol": 1e-5, "maxfun": 30}
                    settings = {"jac": True, "method": "L-BFGS-B", "options": options}
                    minimize(downhill, start, (np.ptp(values),), bounds=box.bounds, **settings)
    except _LockLostError:
        pass
    return WorstCase(resolved(best.shift, response.resolution), best.amounts)


def _thermal_times(clock: Clock) -> int:
    """Return how many thermal times to sample across their range."""
    if clock.modulator is None or clock.modulator.thermal_times is None:
        return 1
    least, most = clock.modulator.thermal_times
    return max(math.ceil(_TIMES_IN_A_DECADE * math.log10(most / least)) + 1, 3)


def _over_ripples(
    box: _Box, distances: Callable[[Array], Array], samples: Array, values: Array, large: Array
) -> tuple[Array, Array]:
    """More samples, if the shift has ripples. Optimised pulses have many of about one height."""

    def add(points: Array) -> Array:
        nonlocal samples, values
        flat = points.reshape(len(points), -1)
        samples, values = np.hstack([samples, flat]), np.append(values, distances(flat))
        return values[-flat.shape[1] :].reshape(points.shape[1:])

    # The first samples have seen the humps in the thermal time already.
    rippling = np.array([n for n in large if list(box.sizes)[n] != THERMAL_TIME])
    if not rippling.size:
        return samples, values
    heights = add(box.lines(_distinct_best(samples, values, _STARTS), rippling, 13))
    rises = np.diff(heights) > 1e-3 * heights.max()
    has_hump = (rises[:, :-1] & ~rises[:, 1:]).any()
    varies = np.ptp(heights, axis=1).max() > 0.2 * heights.max()
    if not (has_hump and varies):
        return samples, values
    add(box.scattered(large, 128 * len(box.bounds)))
    small = np.setdiff1d(np.arange(len(box.bounds)), large)
    for _ in range(min(len(box.sizes) - 1, 3)):
        for axes, count in ((large, 41), (small, 8 if box.phased else 2)):
            if axes.size:
                add(box.lines(_distinct_best(samples, values, 4 * _STARTS), axes, count))
    return samples, values


def _distinct_best(samples: Array, values: Array, most: int) -> list[Array]:
    """The highest samples that may lie on different hills."""
    starts: list[Array] = []
    for n in np.argsort(-values):
        if values[n] < 0.7 * values.max() or len(starts) == most:
            break
        if all(np.abs(samples[:, n] - start).max() > 0.4 for start in starts):
            starts.append(samples[:, n])
    return starts
