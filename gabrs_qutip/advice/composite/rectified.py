"""A search's estimate of the shift that noise adds, from the error signals' curvature.

Each error signal is taken as quadratic in δ, ξ and the intensity, and each of those as constant
over a shot. The verdict follows them through the shot and beyond second order, and has the last
word. Here the sources add by their sizes, so that no search can cancel one against another.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.running.cycle import build_cycle
from gabrs_qutip.running.dynamics import Dynamics
from gabrs_qutip.running.expansion import expanded
from gabrs_qutip.running.linear_clock import LinearClock
from gabrs_qutip.running.scatter import Scatter
from gabrs_qutip.running.settings import Noise, RunningClock

# Rows of steps in δ, ξ and the intensity. The first three points give the slopes alone, the first
# six the curvature in δ and ξ, and all nine that in the intensity too.
STENCIL = np.array(
    [
        [0, 1, 0, -1, 0, 1, 0, 0, 1],
        [0, 0, 1, 0, -1, 1, 0, 0, 0],
        [0, 0, 0, 0, 0, 0, 1, -1, 1],
    ],
    dtype=float,
)
_DELTA, _XI, _INTENSITY = range(3)
# For each axis, the stencil's columns one step ahead, one behind, and ahead in δ too.
_COLUMNS = ((1, 3, 1), (2, 4, 5), (6, 7, 8))
_FLICKER_PER_E = 1 / (2 * math.log(2))  # Its variance in a band from f to e·f, over its level².


@dataclass(frozen=True)
class Scatters:
    """What makes a clock's shots scatter, whatever its pulses.

    ``laser`` is the variance of its offset in a long shot, in (rad/s)². ``counting`` is that of
    each error signal, and ``gains`` are those of the loops. The intensity has the variance
    ``fast_intensity`` that neither loop follows, and ``slow_intensity`` that only δ follows.
    """

    laser: float
    counting: tuple[float, float]
    gains: tuple[float, float]
    fast_intensity: float
    slow_intensity: float

    @classmethod
    def of(cls, running: RunningClock) -> Scatters:
        """Take them from a clock with plain pulses, at its gains."""
        cycle, servo, noise = build_cycle(running), running.servo, running.noise
        expansion = expanded(cycle, noise, slices=2)
        counting = np.diag(LinearClock(cycle, expansion, servo.dead_time, noise).counting_noise)
        laser = Noise(laser=replace(noise.laser, drift=0.0))
        linear = LinearClock(cycle, expansion, servo.dead_time, laser, coarse=True)
        excursion = Scatter(linear, servo).moments(Dynamics(cycle.slopes, servo)).excursion

        probe, pulse_time = (
            noise.intensity,
            float((cycle.clock.first + cycle.clock.second).duration),
        )
        # Each loop follows what is slower than its own time constant.
        first, second = linear.period / np.array([servo.frequency_gain, servo.concomitant_gain])
        flicker = _FLICKER_PER_E * probe.flicker**2
        fast = probe.shot_to_shot**2 + probe.white**2 / pulse_time
        return cls(
            float(np.nan_to_num(excursion * cycle.clock.detuning_scale, posinf=0.0)) ** 2,
            (float(counting[0]), float(counting[1:].sum())),
            (servo.frequency_gain, servo.concomitant_gain),
            fast + flicker * max(math.log(first / pulse_time), 0.0),
            flicker * max(math.log(second / first), 0.0) + 1.5 * probe.random_walk**2 * second,
        )

    @property
    def points(self) -> int:
        """How many of the stencil's points the estimate needs."""
        return 9 if self.fast_intensity or self.slow_intensity else 6

    def shifts(self, errors: Array, steps: Array) -> Array:
        """Return the size of the shift in rad/s.

        Args:
            errors: Both error signals on the stencil, with shape (2, points, …).
            steps: The stencil's steps in δ, ξ and the intensity, with shape (3, …).
        """
        centre = errors[:, 0]
        slopes, bends, mixed = {}, {}, {}  # ∂S/∂x, ∂²S/∂x² and ∂²S/∂x∂δ, by the axis x.
        for axis, columns in enumerate(_COLUMNS[: self.points // 3]):
            ahead, behind, with_delta = (errors[:, column] for column in columns)
            slopes[axis] = (ahead - behind) / (2 * steps[axis])
            bends[axis] = (ahead + behind - 2 * centre) / steps[axis] ** 2
            if axis != _DELTA:
                twist = with_delta - errors[:, _COLUMNS[_DELTA][0]] - ahead + centre
                mixed[axis] = twist / (steps[_DELTA] * steps[axis])
        (first_by_delta, second_by_delta), (first_by_xi, second_by_xi) = slopes[_DELTA], slopes[_XI]
        determinant = first_by_delta * second_by_xi - first_by_xi * second_by_delta

        def shift(bend: Array, variance: Array | float) -> Array:
            """A scatter adds ⟨S⟩ = S″σ²/2 to each signal, and the loops move by −J⁻¹⟨S⟩."""
            mean_first, mean_second = bend * variance / 2
            pull = second_by_xi * mean_first - first_by_xi * mean_second
            return np.asarray(np.abs(pull / determinant))

        def followed(axis: int) -> Array:
            """The curvature along that axis, while the frequency loop keeps its signal at zero."""
            delta = -slopes[axis][0] / first_by_delta
            return np.asarray(bends[axis] + 2 * delta * mixed[axis] + delta**2 * bends[_DELTA])

        # A loop of gain g passes g/2 of the variance of its measurement.
        of_delta = self.laser + self.gains[0] / 2 * self.counting[0] / first_by_delta**2
        of_xi = (
            self.gains[1]
            / 2
            * self.counting[1]
            * np.abs(first_by_delta / (second_by_xi * determinant))
        )
        total = shift(bends[_DELTA], of_delta) + shift(followed(_XI), of_xi)
        if self.points == 9:
            total += shift(bends[_INTENSITY], self.fast_intensity) + shift(
                followed(_INTENSITY), self.slow_intensity
            )
        return np.asarray(total)
