"""The loops for small errors, as a linear map from one cycle to the next."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gabrs_qutip.arrays import Array, Real
from gabrs_qutip.running.settings import Servo


@dataclass(frozen=True)
class Dynamics:
    """The state is the error of δ, then of ξ if there are two loops, then any drift integrator.

    Each loop's error signal is flatter than its gain was set for, by its ``fading``.
    """

    slopes: Array
    servo: Servo
    fading: Real = 1.0

    @cached_property
    def feedback(self) -> Array:
        """How much each error signal takes off each part of the state."""
        servo, loops = self.servo, len(self.slopes)
        gains = np.diag([servo.frequency_gain + servo.drift_gain, servo.concomitant_gain][:loops])
        if servo.drift_gain:
            gains = np.vstack([gains, [servo.drift_gain, 0.0][:loops]])
        return np.asarray(gains * self.fading / np.diag(self.slopes))

    @cached_property
    def matrix(self) -> Array:
        feedback = self.feedback
        matrix = np.eye(len(feedback))
        matrix[:, : len(self.slopes)] -= feedback @ self.slopes
        if self.servo.drift_gain:
            matrix[0, -1] = 1
        return matrix

    @cached_property
    def growth(self) -> float:
        """The largest factor by which a cycle multiplies an error; below 1 if stable."""
        return float(np.abs(np.linalg.eigvals(self.matrix)).max())

    @property
    def time_constants(self) -> list[float]:
        """In cycles, slowest first; infinite for a mode that does not decay."""
        factors = sorted(np.abs(np.linalg.eigvals(self.matrix)).tolist(), reverse=True)
        return [math.inf if x >= 1 else -1 / math.log(max(x, 1e-300)) for x in factors]

    def stable_range(self, gain: str) -> tuple[float, float]:
        """The stable values of one gain, with the others as they are; NaN if there are none."""

        def is_stable(value: float) -> bool:
            return replace(self, servo=replace(self.servo, **{gain: value})).growth < 1  # type: ignore[arg-type]

        def edge(inside: float, outside: float) -> float:
            for _ in range(40):
                middle = (inside + outside) / 2
                inside, outside = (middle, outside) if is_stable(middle) else (inside, middle)
            return inside

        trials = np.geomspace(1e-6, 8, 80).tolist()
        stable = [n for n, value in enumerate(trials[:-1]) if is_stable(value)]
        if not stable:
            return math.nan, math.nan
        low = edge(trials[stable[0]], trials[stable[0] - 1]) if stable[0] else 0.0
        return low, edge(trials[stable[-1]], trials[stable[-1] + 1])

    def response(self, turns: Array) -> Array:
        """The state's answer to each error signal, at frequencies in turns per cycle."""
        matrix = self.matrix
        resolvent = np.exp(2j * math.pi * turns)[:, None, None] * np.eye(len(matrix)) - matrix
        return np.asarray(-np.linalg.solve(resolvent, self.feedback.astype(complex)))

    def lag(self, ramps: Array) -> Array:
        """The steady errors of δ and ξ, where each cycle adds ``ramps`` to them."""
        matrix = self.matrix
        push = np.pad(ramps, (0, len(matrix) - len(ramps)))
        return np.asarray(np.linalg.solve(np.eye(len(matrix)) - matrix, push)[: len(ramps)])
