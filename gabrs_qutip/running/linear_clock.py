"""The slices of one cycle, with each error signal's linear answer to laser and intensity."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from gabrs_qutip.arrays import Array, Real
from gabrs_qutip.running.cycle import LockedCycle
from gabrs_qutip.running.dynamics import Dynamics
from gabrs_qutip.running.expansion import Expansion
from gabrs_qutip.running.fluctuations import coloured_spectrum, power_laws, steady_drift
from gabrs_qutip.running.settings import Noise

SOURCES = ("laser", "intensity")
_HARMONICS_PER_SHOT = {False: 100, True: 8}
_TAIL_POINTS = {False: 400, True: 40}


class LinearClock:
    """``areas[source][loop, slice]`` is the change of an error signal per unit mean over a slice.

    A ``coarse`` one is good to about a percent, and fast enough for a search.
    """

    def __init__(
        self,
        cycle: LockedCycle,
        expansion: Expansion,
        dead_time: float,
        noise: Noise,
        coarse: bool = False,
    ) -> None:
        self.cycle, self.expansion, self.noise, self.coarse = cycle, expansion, noise, coarse
        in_turn = [expansion.shots[kind].sensitivity for kind in cycle.order]
        spans = [float(shot.sequence.duration) + dead_time for shot in cycle.shots]
        starts = np.cumsum([0.0, *(spans[kind] for kind in cycle.order)])
        self.period = float(starts[-1])
        self.shots = np.repeat(np.arange(len(in_turn)), [len(shot.frequency) for shot in in_turn])
        self.lengths = np.concatenate([np.diff(shot.times) for shot in in_turn])
        ends = starts[self.shots] + np.concatenate([shot.times[1:] for shot in in_turn])
        self._middles = ends - self.lengths / 2
        self.weights = cycle.weights[:, : len(cycle.slopes)]
        variances = [expansion.shots[kind].variance for kind in cycle.order]
        # A shot that serves both loops correlates their noise.
        self.counting_noise = self.weights.T * variances @ self.weights
        self.areas = {
            name: self._answers(kind) * self.lengths / 2
            for name, kind in zip(SOURCES, ("frequency", "intensity"), strict=True)
        }
        self.to_shift = np.linalg.inv(cycle.slopes)[0]
        count = min(_HARMONICS_PER_SHOT[coarse] * len(in_turn), 2000)
        self.harmonics = np.arange(1, count + 1) / self.period
        self._highest = max(30 / self.lengths.min(), 2 * self.harmonics[-1])

    def _answers(self, kind: str) -> Array:
        """Return each loop's sensitivity function of that ``kind``, with shape (loops, slices)."""
        answers = []
        for weights, number in zip(self.weights, self.cycle.order, strict=True):
            shot = self.expansion.shots[number]
            answer = np.outer(weights, getattr(shot.sensitivity, kind))
            if shot.later:
                answer += [getattr(later, kind) for later in shot.later[: len(weights)]]
            answers.append(answer)
        return np.hstack(answers)

    def waves(self, frequencies: Array) -> Array:
        """The mean of exp(2πift) over each slice."""
        turning = np.exp(2j * math.pi * np.outer(self._middles, frequencies))
        return np.asarray(turning * np.sinc(np.outer(self.lengths, frequencies)))

    def white(self, name: str) -> float:
        """The floor of a source's spectrum, whose sums over all frequencies have closed forms."""
        model = getattr(self.noise, name)
        return power_laws(model)[0] + float(coloured_spectrum(model, np.array([self._highest]))[0])

    def coloured(self, name: str, frequencies: Array) -> Array:
        """The rest of the spectrum."""
        spectrum = coloured_spectrum(
            getattr(self.noise, name), np.append(frequencies, self._highest)
        )
        return np.asarray(spectrum[:-1] - spectrum[-1]).reshape(frequencies.shape)

    def is_coloured(self, name: str) -> bool:
        model = getattr(self.noise, name)
        return bool(model.flicker or model.random_walk or model.record is not None)

    @cached_property
    def _fast_waves(self) -> tuple[Array, Array, Array]:
        """At the harmonics; and at frequencies beyond them, with the edges of their bands."""
        lowest = self.harmonics[-1] + 0.5 / self.period
        edges = np.geomspace(lowest, self._highest, _TAIL_POINTS[self.coarse] + 1)
        return self.waves(self.harmonics), self.waves(np.sqrt(edges[1:] * edges[:-1])), edges

    def fast_covariance(self, name: str, rows: Array, harmonic: int) -> Array:
        """Of sums over the slices, from the coloured noise around that harmonic and all higher."""
        if not self.is_coloured(name):
            return np.zeros((len(rows), len(rows)))
        near, far, edges = self._fast_waves
        seen = rows @ near[:, harmonic - 1 :]
        total = (
            seen * self.coloured(name, self.harmonics[harmonic - 1 :]) @ seen.conj().T / self.period
        )
        power = self.coloured(name, np.sqrt(edges[1:] * edges[:-1])) * np.diff(edges)
        # So far out, what different shots have in common averages away.
        for shot in range(len(self.weights)):
            seen = rows[:, self.shots == shot] @ far[self.shots == shot]
            total += seen * power @ seen.conj().T
        return np.asarray(total.real)

    def _folded(self, name: str) -> float:
        """Noise at the cycle's harmonics, which the loops mistake for a steady error."""
        areas = self.to_shift @ self.areas[name]
        by_shot = np.bincount(self.shots, areas)
        # Parseval's theorem sums the white part over all harmonics.
        variance = self.white(name) / 2 * self.period * (areas**2 / self.lengths).sum()
        variance += self.period * self.fast_covariance(name, areas[None], 1)[0, 0]
        if name == "laser":
            # The laser's own mean is part of the output too.
            variance -= self.white(name) / 2 * areas.sum() ** 2
            spans = np.bincount(self.shots, self.lengths)
            by_shot = by_shot - (spans + (self.period - spans.sum()) / len(spans)) / self.period
        scatter = getattr(self.noise, name).shot_to_shot
        return math.sqrt(max(variance, 0.0) + scatter**2 * self.period * (by_shot @ by_shot))

    @cached_property
    def limits(self) -> tuple[float, float, float]:
        projection = math.sqrt(self.period * self.to_shift @ self.counting_noise @ self.to_shift)
        return projection, self._folded("laser"), self._folded("intensity")

    @cached_property
    def _ramps(self) -> Array:
        """For each source, what its drift adds to δ and ξ in a cycle."""
        pushes = [self._drift(name) * self.areas[name].sum(axis=1) for name in SOURCES]
        return np.linalg.solve(self.cycle.slopes, np.transpose(pushes) * self.period).T

    def _drift(self, name: str) -> float:
        return steady_drift(getattr(self.noise, name))

    def lag(self, dynamics: Dynamics) -> Array:
        """The steady errors of δ and ξ behind the drifts."""
        return dynamics.lag(self._ramps.sum(axis=0))

    def timing_biases(self, fading: Real = 1.0) -> Array:
        """The shots do not sample the middle of the cycle, so a drift biases even a perfect servo.

        A shot whose phase scatters more has a flatter fringe, by its ``fading``, and so less say.
        """
        fading = np.broadcast_to(fading, len(self.weights))
        early = fading[self.shots] * (self.period / 2 - self._middles) / self._mean(fading)[:, None]
        return np.array(
            [self._drift(n) * self.to_shift @ (self.areas[n] * early).sum(axis=1) for n in SOURCES]
        )

    def _mean(self, by_shot: Array) -> Array:
        """Over each loop's shots."""
        return np.asarray(by_shot @ np.abs(self.weights) / np.abs(self.weights).sum(axis=0))

    def drift_biases(self, dynamics: Dynamics, fading: Array) -> Array:
        """The steady shift that each source's drift leaves."""
        if not self._ramps.any():
            return np.zeros(len(SOURCES))
        flatter = replace(dynamics, fading=self._mean(fading))
        return np.asarray(self.timing_biases(fading) + [flatter.lag(r)[0] for r in self._ramps])

    def allan_deviation(self, dynamics: Dynamics, saturation: float, tau: float) -> float:
        if dynamics.growth >= 1:
            return math.inf
        edges = np.geomspace(1e-3 / tau, 0.5 / self.period, 3001)
        frequencies = np.sqrt(edges[1:] * edges[:-1])
        turns, waves, servo = frequencies * self.period, self.waves(frequencies), dynamics.servo
        answers = dynamics.response(turns)[:, 0]
        folded = sum(limit**2 for limit in self.limits[1:])
        folded += (saturation**2 - 1) * sum(limit**2 for limit in self.limits)
        density = (
            2 * self.period * (answers @ self.counting_noise * answers.conj()).real.sum(axis=1)
        )
        density += 2 * folded * np.abs(answers @ self.cycle.slopes[:, 0]) ** 2
        rounded = answers @ self.cycle.slopes + np.eye(len(self.cycle.slopes))[0]
        density += 2 * self.period * np.abs(rounded) ** 2 @ servo.rounding[: rounded.shape[1]]
        for name, areas in self.areas.items():
            passed = np.einsum("fl,lf->f", answers, areas @ waves)
            spectrum = self.coloured(name, frequencies)
            if name == "laser":
                passed += np.exp(1j * math.pi * turns) * np.sinc(turns)
                spectrum = spectrum + self.white(name)
            density += spectrum * np.abs(passed) ** 2
        # Where the window oscillates faster than the grid, its mean stands in.
        window = np.where(frequencies * tau < 16, np.sin(math.pi * frequencies * tau) ** 4, 3 / 8)
        window *= 2 * (self.period / tau / np.sin(math.pi * turns)) ** 2
        ramp = self._ramps[1, 0] / self.period
        return math.sqrt(max(density * window @ np.diff(edges), 0.0) + (ramp * tau) ** 2 / 2)
