"""The shifts that noise and a drifting intensity add, at their worst within the uncertainties.

A flaw bends the error signals, and the loops' wander over that bend shifts the clock. So pulses
that rectify nothing as written may rectify much a little beside that.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from gabrs_qutip.advice.response import Amounts, Response
from gabrs_qutip.advice.worst_case import WorstCase, as_batch, samples_within
from gabrs_qutip.arrays import Array
from gabrs_qutip.protocols.adapter import signal_pair
from gabrs_qutip.running.cycle import LockedCycle, cycle_at
from gabrs_qutip.running.prediction import Prediction, predicted
from gabrs_qutip.running.rectification import second_order_shifts
from gabrs_qutip.running.settings import RunningClock, Servo
from gabrs_qutip.solver.paths import Rests

_FEWEST_CYCLES_HELD = 1000
_NUDGE = 1e-5
# The most samples that are screened. Other atoms than two levels take a hundred times as long.
_MOST_SAMPLES = {"superoperator": 512, "exponential": 24}


def noise_shift(prediction: Prediction) -> float:
    """Return the size of the rectified shift in rad/s; infinite if the lock does not hold."""
    holds = prediction.hop_interval > _FEWEST_CYCLES_HELD * prediction.period
    return abs(prediction.rectified_bias) if holds else math.inf


def worst_noise(
    response: Response,
    running: RunningClock,
    nominal: Prediction,
    sizes: Mapping[str, float],
    worst: WorstCase,
) -> WorstCase:
    """Screen the uncertainties at second order, and predict the worst point in full.

    ``worst`` is the case of the largest noiseless shift, which is among those screened.
    """

    def screen(rough: Response, amounts: Amounts, locks: Rests) -> Array:
        clock, order = rough.flawed(amounts), running.servo.order
        return second_order_shifts(clock, order, locks, nominal._spreads, rough.engine)

    amounts = worst.amounts
    # The screening has fresh atoms, so with kept ones only that case is tried.
    if amounts and response.clock.steering.takes_arrays and not response.clock.cycle.keep_atoms:
        amounts = _screened(response, sizes, worst, screen)
    return _predicted_at(response, running, amounts, noise_shift)


def worst_drift(
    response: Response, running: RunningClock, sizes: Mapping[str, float], worst: WorstCase
) -> WorstCase:
    """The same for the drifts, where the first loop alone would follow the intensity furthest."""

    def screen(rough: Response, amounts: Amounts, locks: Rests) -> Array:
        everyone = np.arange(locks.point.shape[1])
        brighter = {**amounts, "intensity": amounts.get("intensity", 0 * everyone) + _NUDGE}
        pair = signal_pair(rough.flawed(brighter), rough.engine)
        errors = pair(locks.point[0], locks.point[1], everyone)
        return np.asarray(errors[0] / locks.pulls[0])

    amounts = worst.amounts and _screened(response, sizes, worst, screen)
    return _predicted_at(response, running, amounts, lambda found: found._drift_sizes)


def _predicted_at(
    response: Response,
    running: RunningClock,
    amounts: dict[str, complex],
    size: Callable[[Prediction], float],
) -> WorstCase:
    if not amounts:
        return WorstCase(0.0, {})
    if (flawed := flawed_cycle(response, running.servo.order, amounts)) is None:
        return WorstCase(math.inf, amounts)
    cycle, fading = flawed
    own = replace(running, clock=cycle.clock, servo=faded(running.servo, fading))
    shift = size(predicted(own, cycle))
    return WorstCase(math.inf if math.isnan(shift) else shift, amounts)  # Unstable loops give NaN.


def flawed_cycle(
    response: Response, order: str, amounts: Mapping[str, complex]
) -> tuple[LockedCycle, Array] | None:
    """Return the cycle with those flaws, and each loop's slope over that without them."""
    both = as_batch(amounts, dict.fromkeys(amounts, 0.0))
    locks = response.followed(both)
    if np.isnan(locks.point).any():
        return None
    clock = response.flawed({name: np.asarray(amount) for name, amount in amounts.items()})
    detuning, xi = locks.point[:, 0].tolist()
    fading = locks.pulls[:2, 0] / locks.pulls[:2, 1]
    return cycle_at(clock, (detuning, xi), locks.slopes[..., 0], order), fading


def faded(servo: Servo, fading: Array) -> Servo:
    """Return the gains that a servo has when its loops' slopes are not those it was set for."""
    first, second = np.abs(fading).tolist()
    return replace(
        servo,
        frequency_gain=first * servo.frequency_gain,
        drift_gain=first * servo.drift_gain,
        concomitant_gain=second * servo.concomitant_gain,
    )


def _screened(
    response: Response,
    sizes: Mapping[str, float],
    worst: WorstCase,
    screen: Callable[[Response, Amounts, Rests], Array],
) -> dict[str, complex]:
    """Return the amounts at which the ``screen``, a rough measure of a shift, is largest."""
    rough, samples = response.roughly(), samples_within(response.clock, sizes)
    count = len(next(iter(samples.values())))
    most = _MOST_SAMPLES[response.clock.atom.fastest_engine]
    chosen = np.random.default_rng(0).permutation(count)[:most]
    amounts = {
        name: np.append(values[chosen], [worst.amounts[name], 0.0])
        for name, values in samples.items()
    }
    locks = rough.followed(amounts)
    is_lost = np.isnan(locks.point[0])
    locks = replace(locks, point=np.where(is_lost, response.origin[:, None], locks.point))
    shifts = screen(rough, amounts, locks)
    # A loop wanders and lags further where its slope is less than at the last, flawless, point.
    fading = (locks.pulls[:2] / locks.pulls[:2, -1:]).min(axis=0)
    at = np.nan_to_num(np.abs(shifts / fading))[:-1].argmax()
    return {name: values[at].item() for name, values in amounts.items()}
