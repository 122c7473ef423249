"""The gains, and the order of shots against a drift, that give fixed pulses the least bound."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import product

import numpy as np

from gabrs_qutip.advice.design_lock import WorstCases
from gabrs_qutip.advice.design_space import (
    CONCOMITANT_GAIN,
    DRIFT_GAIN,
    FREQUENCY_GAIN,
    Demands,
    DesignSpace,
    Trial,
)
from gabrs_qutip.advice.orders import order_matters
from gabrs_qutip.advice.verdict import Verdict
from gabrs_qutip.arrays import Array
from gabrs_qutip.running.fluctuations import steady_drift

RARE_HOPS = 100 * 86400.0  # The least mean seconds between hops.
_FAST_ENOUGH = 1.03  # A slower loop must lower the bound by this factor.
_MORE_NOISE = 1.03  # No gain is taken that is noisier than the quietest by this factor.
_GAINS_IN_A_DECADE = 5
_MIDDLING_GAINS = (0.1, 0.01, 0.1)  # The two loops', and the drift gain's share.
_DRIFT_ORDERS = ("L+ S+ S- L-", "L+ S+ L- S-", "S+ L+ L- S-")


def with_best_gains(
    verdict: Verdict, calm: Verdict, most_instability: float | None = None
) -> Verdict:
    """Return the verdict under the fastest gains whose bound is about the least.

    The clock's own gains stay if they do as well. ``calm`` is the verdict under slow loops, which
    hold the lock if any do, and so show at which flaws the noise is worst.
    """
    assert verdict.running is not None
    cases, found = WorstCases().and_those_of(calm, always=True), verdict
    # Other gains may have their worst noise at other flaws, so the search is made twice.
    for _ in range(2):
        demands = Demands(0.0, (1.0, 1.0), RARE_HOPS, math.inf, cases, keeps_dark_times=True)
        space = DesignSpace(verdict.running, demands)
        best = _fastest_of_the_best(_trials(space), most_instability or math.inf)
        if best is None:
            break
        found = verdict._with_servo(space.settings(best.point, best.order))
        if (more := cases.and_those_of(found)).noise == cases.noise:
            break
        cases = replace(more, noise=more.noise[-3:])
    is_as_good = verdict.shift_bound <= _FAST_ENOUGH * found.shift_bound
    return (
        verdict
        if is_as_good and verdict.hop_interval >= min(RARE_HOPS, found.hop_interval)
        else found
    )


def _trials(space: DesignSpace) -> list[Trial]:
    def values(setting: int) -> Array:
        low, high = space.bounds[setting]
        count = math.ceil(_GAINS_IN_A_DECADE * (high - low) / math.log(10)) + 1
        return np.linspace(high, low, count if space.is_free[setting] else 1)

    running = space.running
    drifts = any(steady_drift(noise) for noise in (running.noise.laser, running.noise.intensity))
    orders = [running.servo.order]
    if drifts and running.clock.has_two_loops and not order_matters(running.clock):
        orders = list(dict.fromkeys([*orders, *_DRIFT_ORDERS]))
    gains = product(values(FREQUENCY_GAIN), values(CONCOMITANT_GAIN), values(DRIFT_GAIN)[::2])
    points = [np.array([0, 0, *own]) for own in gains]
    # What the order does to a drift hardly depends on the gains.
    middling = np.array([0, 0, *np.log(_MIDDLING_GAINS)])
    order = min(orders, key=lambda order: space.trial(middling, order).shift)
    return [space.trial(point, order) for point in points]


def _fastest_of_the_best(trials: list[Trial], most_instability: float) -> Trial | None:
    trials = [trial for trial in trials if math.isfinite(trial.instability + trial.shift)]
    if not trials:
        return None
    rarest = min(max(trial.slacks[0] for trial in trials), 0.0)
    trials = [trial for trial in trials if trial.slacks[0] >= rarest]
    quietest = min(trial.instability for trial in trials)
    most = max(min(_MORE_NOISE * quietest, most_instability), quietest)
    trials = [trial for trial in trials if trial.instability <= most]
    least = min(trial.shift for trial in trials)
    good = (trial for trial in trials if trial.shift <= _FAST_ENOUGH * least)
    # The slower loop sets how soon the clock is right.
    return max(good, key=lambda trial: sorted(trial.point[FREQUENCY_GAIN:DRIFT_GAIN]))
