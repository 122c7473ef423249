"""Search the dark times and the gains continuously, and the order of the shots step by step."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from functools import cache
from itertools import product

import numpy as np
from scipy.optimize import minimize

from gabrs_qutip.advice.design_space import (
    CONCOMITANT_GAIN,
    FREQUENCY_GAIN,
    LONG_TIME,
    DesignSpace,
    Trial,
)
from gabrs_qutip.advice.orders import order_matters
from gabrs_qutip.arrays import Array

RATIOS = ((1, 1), (2, 1), (3, 1), (4, 1), (3, 2), (2, 2), (2, 3), (1, 2), (1, 3), (1, 5))
_TOLERANCE = 2e-3
_GRID = 8
_FIRST_GAINS = ((0.05, 0.05), (0.15, 0.05), (0.4, 0.1))
_RATIOS_TRIED = 3
_ITERATIONS = 20
# What a missed demand costs, beside the logarithm of the instability.
_FIRM, _SOFT = 10.0, 0.5
_SPEED = 0.003  # The share of stability that a gain e times as high is worth.
_SPARE = 1.5  # Speed is not bought with hops, until they are about e¹⁰ times rarer than demanded.


def best_trial(space: DesignSpace) -> tuple[Trial, float]:
    """The best settings, and the least shift found. A target out of reach is traded for noise."""
    order = space.running.servo.order if _has_fixed_order(space) else "L+ S+ L- S-"
    best = _descended(space, _first_guess(space, order), np.array([_FIRM, 0.0]))
    if math.isinf(best.instability):
        return best, math.inf
    prices = np.array([_FIRM, _FIRM])
    # No order of shots lowers the lock's own part, so if that misses the target, none meets it.
    is_hopeless = best.lock_shift > (space.demands.target or math.inf)
    firm = _descended(space, best, prices) if is_hopeless else best
    if not firm.lock_shift > (space.demands.target or math.inf):
        firm = _best_order(space, firm, prices)
    best = firm
    if firm.slacks[1] < -10 * _TOLERANCE:
        best = _best_order(space, firm, np.array([_FIRM, _SOFT]))
    return _hastened(space, best), firm.shift


def _has_fixed_order(space: DesignSpace) -> bool:
    """Where a shot remembers the last one, the order sets the lock itself, and is chosen apart."""
    return space.running.clock.remembers or order_matters(space.running.clock)


def _cost(trial: Trial, prices: Array) -> float:
    instability = min(max(trial.instability, 1e-100), 1e100)
    return math.log(instability) + float(prices @ np.maximum(-trial.slacks, 0))


def _first_guess(space: DesignSpace, order: str) -> Trial:
    low, high = space.bounds[LONG_TIME].tolist()
    times = np.linspace(low, high, _GRID if space.is_free[LONG_TIME] else 1)
    points = [
        np.array([time, 0, *np.log([*gains, 0.1])]) for time, gains in product(times, _FIRST_GAINS)
    ]
    trials = (space.trial(point, order) for point in points)
    return min(trials, key=lambda trial: _cost(trial, np.array([1.0, 0.0])))


def _descended(space: DesignSpace, start: Trial, prices: Array) -> Trial:
    """Each demand's miss is a variable with a price, so that there is always a way downhill."""
    if math.isinf(start.instability):
        return start
    free, tried = space.is_free, [start]

    @cache
    def trial(values: tuple[float, ...]) -> Trial:
        point = start.point.copy()
        point[free] = values
        tried.append(space.trial(np.clip(point, *space.bounds.T), start.order))
        return tried[-1]

    def cost(x: Array) -> float:
        return min(_cost(trial(tuple(x[:-2])), np.zeros(2)), reference + 20) + float(
            prices @ x[-2:]
        )

    reference = _cost(start, np.zeros(2))
    _slsqp(
        cost,
        lambda x: trial(tuple(x[:-2])).slacks + x[-2:],
        np.append(start.point[free], np.maximum(-start.slacks, 0)),
        [*space.bounds[free], (0, None), (0, None)],
    )
    return min(tried, key=lambda trial: _cost(trial, prices))


def _slsqp(cost: object, slacks: object, start: Array, bounds: list[object]) -> None:
    options = {"eps": 1e-4, "ftol": 5e-4, "maxiter": _ITERATIONS}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        constraints = {"type": "ineq", "fun": slacks}
        minimize(
            cost, start, method="SLSQP", bounds=bounds, constraints=constraints, options=options
        )


def _best_order(space: DesignSpace, start: Trial, prices: Array) -> Trial:
    if not space.is_free[CONCOMITANT_GAIN] or _has_fixed_order(space):
        return _descended(space, start, prices)
    found, done = [start], set[str]()
    for count in (_RATIOS_TRIED, 1):
        best = min(found, key=lambda trial: _cost(trial, prices))
        orders = sorted(_arranged(space, best.point, ratio) for ratio in RATIOS)
        for _, order in orders[:count]:
            if order not in done:
                done.add(order)
                found.append(_descended(space, space.trial(best.point, order), prices))
    # A longer cycle must earn its place.
    return min(found, key=lambda trial: _cost(trial, prices) + 2e-4 * len(trial.order.split()))


def _arranged(space: DesignSpace, point: Array, ratio: tuple[int, int]) -> tuple[float, str]:
    """The best order of so many long and short pairs, by swapping neighbours and by rotating."""
    target = space.demands.target

    @cache
    def cost(words: tuple[str, ...]) -> float:
        linear = space.linear(space.dark_times(point), " ".join(words))
        assert linear is not None
        bias = np.abs(linear.timing_biases()).sum() / (target or math.inf)
        return math.log(math.hypot(*linear.limits, 1e-100)) + 0.1 * math.log(math.hypot(1, bias**2))

    shots = [
        ((n + offset) / (2 * pairs), f"{loop}{'+-'[n % 2]}")
        for loop, pairs, offset in zip("LS", ratio, (0.49, 0.51), strict=True)
        for n in range(2 * pairs)
    ]
    best = tuple(word for _, word in sorted(shots))
    while cost(better := min(_neighbours(best), key=cost)) < cost(best) - 1e-3:
        best = better
    return cost(best) + 2e-4 * len(best), " ".join(best)


def _neighbours(words: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    for n in range(1, len(words)):
        yield words[n:] + words[:n]
        yield (*words[: n - 1], words[n], words[n - 1], *words[n + 1 :])


def _hastened(space: DesignSpace, start: Trial) -> Trial:
    """The gains hardly touch the long-term stability, so take the fastest that cost nothing."""
    if math.isinf(start.instability):
        return start
    free = space.is_free & (np.arange(len(start.point)) >= FREQUENCY_GAIN)
    floors, tried = np.minimum(start.slacks, [_SPARE, 1.0]), [start]

    def trial(values: Array) -> Trial:
        point = start.point.copy()
        point[free] = values
        tried.append(space.trial(np.clip(point, *space.bounds.T), start.order))
        return tried[-1]

    def cost(trial: Trial) -> float:
        return min(_cost(trial, np.zeros(2)) - _cost(start, np.zeros(2)), 1) / _SPEED - float(
            trial.point[free].sum()
        )

    _slsqp(
        lambda x: cost(trial(x)),
        lambda x: trial(x).slacks - floors,
        start.point[free],
        [*space.bounds[free]],
    )
    return min((one for one in tried if (one.slacks >= floors - _TOLERANCE).all()), key=cost)
