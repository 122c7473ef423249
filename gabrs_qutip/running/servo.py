"""The detector and the two servos in compiled code, shared by every way of running the shots."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines.kernel import compiled

CORRECTION, XI, RATE = range(3)  # Entries of the servos' state.


class Gains(NamedTuple):
    """The servos' settings. Each gain is divided by its loop's slope."""

    frequency: float
    concomitant: float
    drift: float
    frequency_resolution: float
    concomitant_resolution: float
    least_xi: float
    locked_detuning: float
    locked_xi: float
    reach: float


class Detector(NamedTuple):
    """No ``atoms`` means no counting noise. An ``efficiency`` means that it counts photons."""

    atoms: int
    efficiency: float
    false_positive: float
    fidelity: float
    noise: float
    normalises: bool


@compiled
def detect(counted: float, left: float, detector: Detector, rng: Generator) -> float:
    """The measured signal, from the true one before normalisation and the share of atoms left."""
    atoms = detector.atoms
    if detector.normalises:
        counted = counted / left if left > 0 else 0.5
        if atoms:
            atoms = rng.binomial(atoms, min(max(left, 0.0), 1.0))
            counted = counted if atoms else 0.5
    if detector.efficiency:
        gain = atoms * detector.efficiency
        signal = rng.poisson(gain * max(counted, 0.0)) / gain if atoms else counted
    else:
        signal = min(max(detector.false_positive + detector.fidelity * counted, 0.0), 1.0)
        if atoms:
            signal = rng.binomial(atoms, signal) / atoms
    if detector.noise:
        signal += detector.noise * rng.standard_normal()
    return float(signal)


@compiled
def steer(state: Array, gains: Gains, first_error: float, second_error: float) -> None:
    state[RATE] -= gains.drift * first_error
    state[CORRECTION] += state[RATE] - gains.frequency * first_error
    state[XI] = max(state[XI] - gains.concomitant * second_error, gains.least_xi)


@compiled
def _rounded(value: float, resolution: float) -> float:
    return value if resolution == 0 else resolution * np.rint(value / resolution)


@compiled
def outputs(state: Array, gains: Gains) -> tuple[float, float]:
    xi = max(_rounded(state[XI], gains.concomitant_resolution), gains.least_xi)
    return _rounded(state[CORRECTION], gains.frequency_resolution), xi


@compiled
def is_in_reach(detuning: float, gains: Gains) -> bool:
    return abs(detuning - gains.locked_detuning) < gains.reach


class Control(NamedTuple):
    """All that acts on the measured shots. ``weights[shot, loop]`` make the error signals."""

    state: Array
    gains: Gains
    detector: Detector
    weights: Array
