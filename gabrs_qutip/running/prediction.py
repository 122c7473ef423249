"""A running clock's stability and dynamics, from linear response and without simulating."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from gabrs_qutip.arrays import Array, number, of_type
from gabrs_qutip.equality import ComparedByValue
from gabrs_qutip.errors import UnusedInputWarning
from gabrs_qutip.protocols.interrogation import mean_signals
from gabrs_qutip.running.cycle import Cycle, build_cycle
from gabrs_qutip.running.dynamics import Dynamics
from gabrs_qutip.running.fluctuations import coloured_spectrum, power_laws, steady_drift
from gabrs_qutip.running.sensitivity import Sensitivity, sensitivity_function
from gabrs_qutip.running.settings import Fluctuation, Noise, RunningClock, Servo

_SLICES = 8
_HARMONICS_PER_SHOT = 100


@dataclass(frozen=True, eq=False)
class Prediction(ComparedByValue):
    """Limits are Allan deviations of δ in rad/s at one second, and fall as 1/√τ beyond the loops.

    ``projection_limit`` includes detection noise. ``intensity_limit`` is the probe's noise folded
    down by the cycle. ``time_constants`` are in seconds, slowest first. ``gain_ranges`` gives each
    gain's stable interval. ``excursion`` is the rms phase error in a long shot, in rad, and
    ``concomitant_excursion`` the same for ξ. ``drift_bias``
    is the steady shift in rad/s that the drifts leave.
    """

    period: float
    projection_limit: float
    dick_limit: float
    intensity_limit: float
    time_constants: list[float]
    gain_ranges: dict[str, tuple[float, float]]
    excursion: float
    concomitant_excursion: float
    drift_bias: float
    _allan: Callable[[float], float] = field(repr=False, compare=False)

    @property
    def instability(self) -> float:
        """The three limits in quadrature."""
        return math.hypot(self.projection_limit, self.dick_limit, self.intensity_limit)

    def allan_deviation(self, tau: float) -> float:
        """At ``tau`` seconds beyond the time constants, in rad/s.

        It adds to the limits what the servos have not yet removed of the laser's and the probe's
        wander, which matters for flicker noise up to hundreds of time constants.
        """
        return self._allan(number("tau", tau, least=self.period))


def predict(running: RunningClock) -> Prediction:
    cycle, servo = build_cycle(of_type("running", running, RunningClock)), running.servo
    warn_of_kept_atoms(running)
    responses = shot_responses(cycle, running.noise)
    return LinearClock(cycle, responses, servo.dead_time, running.noise).predict(servo)


def warn_of_kept_atoms(running: RunningClock) -> None:
    if running.keep_atoms:
        warnings.warn(
            "A prediction takes fresh atoms in every shot. Only a simulation keeps them.",
            UnusedInputWarning,
            stacklevel=3,
        )


def shot_responses(cycle: Cycle, noise: Noise) -> list[tuple[Sensitivity, float]]:
    """Each kind of shot's sensitivity, and its variance in units of the true signal."""
    responses, ensemble = [], cycle.clock.ensemble
    for shot in cycle.shots:
        atom, detuning = shot.atom, cycle.lock[0] + float(shot.detuning)
        sensitivity = sensitivity_function(
            shot.sequence, detuning, atom=atom, ensemble=ensemble, slices=_SLICES
        )
        atoms = float(noise.atoms or math.inf)
        if (left := atom.counted_and_left()[1]) is not None:
            atoms *= mean_signals(left, ensemble, [shot.sequence], detuning, atom.fastest_engine)[0]
        mean = noise.false_positive + noise.fidelity * sensitivity.signal
        per_atom = mean / noise.efficiency if atom.counts_photons else mean * (1 - mean)
        variance = (per_atom / atoms + noise.detection_noise**2) / noise.fidelity**2
        responses.append((sensitivity, variance))
    return responses


class LinearClock:
    """The slices of one cycle, with each error signal's answer to laser and intensity."""

    def __init__(
        self,
        cycle: Cycle,
        responses: list[tuple[Sensitivity, float]],
        dead_time: float,
        noise: Noise,
    ) -> None:
        self.cycle, self.noise = cycle, noise
        in_turn = [responses[kind][0] for kind in cycle.order]
        starts = np.cumsum([0.0, *(shot.times[-1] + dead_time for shot in in_turn)])
        self.period = float(starts[-1])
        self._shots = np.repeat(np.arange(len(in_turn)), [len(shot.frequency) for shot in in_turn])
        self._lengths = np.concatenate([np.diff(shot.times) for shot in in_turn])
        self._middles = (
            starts[self._shots] + np.concatenate([s.times[1:] for s in in_turn]) - self._lengths / 2
        )
        weights = cycle.weights[:, : len(cycle.slopes)]
        # A shot that serves both loops correlates their noise.
        self._noise = weights.T * [responses[kind][1] for kind in cycle.order] @ weights
        # areas[source][loop, slice]: the change of an error signal per unit mean over that slice.
        self._areas = {
            name: weights[self._shots].T
            * np.concatenate([getattr(s, kind) for s in in_turn])
            * self._lengths
            / 2
            for name, kind in (("laser", "frequency"), ("intensity", "intensity"))
        }
        self._to_shift = np.linalg.inv(cycle.slopes)[0]

    def _transform(self, areas: Array, frequencies: Array) -> Array:
        waves = np.exp(2j * math.pi * np.outer(self._middles, frequencies))
        return np.asarray(areas @ (waves * np.sinc(np.outer(self._lengths, frequencies))))

    def _folded(self, name: str) -> float:
        """Noise at the cycle's harmonics, which the loops mistake for a steady error."""
        model: Fluctuation = getattr(self.noise, name)
        areas = self._to_shift @ self._areas[name]
        # Parseval's theorem sums the white part over all harmonics.
        variance = (
            power_laws(model)[0]
            / 2
            * (self.period * (areas**2 / self._lengths).sum() - areas.sum() ** 2)
        )
        if model.flicker or model.random_walk or model.record is not None:
            duty = self._lengths.sum() / self.period
            harmonics = np.arange(1, min(_HARMONICS_PER_SHOT * 4 / duty, 20_000)) / self.period
            variance += np.abs(self._transform(areas, harmonics)) ** 2 @ coloured_spectrum(
                model, harmonics
            )
        by_shot = np.bincount(self._shots, areas)
        if name == "laser":
            # The laser's own mean over each shot is part of the output too.
            by_shot = by_shot - self._shot_shares
        else:
            variance += power_laws(model)[0] / 2 * areas.sum() ** 2
        return math.sqrt(
            max(variance, 0.0) + model.shot_to_shot**2 * self.period * (by_shot @ by_shot)
        )

    @cached_property
    def _shot_shares(self) -> Array:
        spans = np.bincount(self._shots, self._lengths)
        return np.asarray((spans + (self.period - spans.sum()) / len(spans)) / self.period)

    @cached_property
    def limits(self) -> tuple[float, float, float]:
        projection = math.sqrt(self.period * self._to_shift @ self._noise @ self._to_shift)
        return projection, self._folded("laser"), self._folded("intensity")

    @cached_property
    def _disturbances(self) -> tuple[Array, dict[str, tuple[Array, Array, Array]]]:
        """Frequencies, and each source's power there with the answers of loops and last shot."""
        edges = np.geomspace(1e-5, 300 * len(self.cycle.order), 601) / self.period
        frequencies, parts = np.sqrt(edges[1:] * edges[:-1]), {}
        for name, areas in self._areas.items():
            model = getattr(self.noise, name)
            power = (power_laws(model)[0] + coloured_spectrum(model, frequencies)) * np.diff(edges)
            if power.any():
                parts[name] = (
                    power,
                    self._transform(areas, frequencies),
                    self._transform(self._felt(name), frequencies),
                )
        return frequencies, parts

    def _felt(self, name: str) -> Array:
        """The detuning that the last shot of the first loop feels, per unit mean in each slice."""
        last = self._shots == np.flatnonzero(self.cycle.weights[:, 0])[-1]
        return np.asarray(self._areas[name][0] * last / (self._areas["laser"][0] @ last))

    def excursions(self, servo: Servo) -> tuple[float, float]:
        """The rms phase error in a long shot, and the rms of ξ in units of its scale."""
        dynamics, slopes, clock = (
            Dynamics(self.cycle.slopes, servo),
            self.cycle.slopes,
            self.cycle.clock,
        )
        if dynamics.growth >= 1:
            return math.inf, math.inf
        loops, felt = len(slopes), slopes[0] / slopes[0, 0]
        frequencies, parts = self._disturbances
        answers = dynamics.response(frequencies * self.period)[:, :loops]
        phase, wander = (felt @ self._lag(dynamics)) ** 2, 0.0
        for name, (power, errors, direct) in parts.items():
            moved = np.einsum("fsl,lf->sf", answers, errors)
            phase += power @ np.abs(direct + felt @ moved) ** 2
            # ξ is meant to follow the intensity, so only the laser's share is an error.
            wander += power @ np.abs(moved[-1]) ** 2 if name == "laser" else 0.0
        noise = self._noise
        for name, areas in self._areas.items():
            scatter = getattr(self.noise, name).shot_to_shot ** 2
            by_shot = np.array([np.bincount(self._shots, row) for row in areas])
            noise = noise + scatter * by_shot @ by_shot.T
            phase += scatter * self._felt(name).sum() ** 2
        settled = dynamics.covariance(noise)[:loops, :loops]
        xi = math.sqrt(wander + settled[-1, -1]) / float(clock.concomitant_scale)
        return math.sqrt(phase + felt @ settled @ felt) / float(clock.detuning_scale), xi * (
            loops == 2
        )

    def _lag(self, dynamics: Dynamics) -> Array:
        pushes = sum(
            steady_drift(getattr(self.noise, name)) * areas.sum(axis=1)
            for name, areas in self._areas.items()
        )
        return dynamics.lag(np.linalg.solve(self.cycle.slopes, pushes * self.period))

    def _drift_bias(self, dynamics: Dynamics) -> float:
        if dynamics.growth >= 1:
            return math.nan
        # The shots do not sample the middle of the cycle, so a drift biases even a perfect servo.
        early = self.period / 2 - self._middles
        timing = sum(
            steady_drift(getattr(self.noise, name)) * self._to_shift @ areas @ early
            for name, areas in self._areas.items()
        )
        return float(self._lag(dynamics)[0] + timing)

    def _allan_deviation(self, dynamics: Dynamics, tau: float) -> float:
        if dynamics.growth >= 1:
            return math.inf
        edges = np.geomspace(1e-3 / tau, 0.5 / self.period, 3001)
        frequencies = np.sqrt(edges[1:] * edges[:-1])
        turns = frequencies * self.period
        answers = dynamics.response(turns)[:, 0]
        folded = sum(limit**2 for limit in self.limits[1:])
        density = 2 * self.period * (answers @ self._noise * answers.conj()).real.sum(axis=1)
        density += 2 * folded * np.abs(answers @ self.cycle.slopes[:, 0]) ** 2
        for name, areas in self._areas.items():
            model = getattr(self.noise, name)
            passed = np.einsum("fl,lf->f", answers, self._transform(areas, frequencies))
            spectrum = coloured_spectrum(model, frequencies)
            if name == "laser":
                passed += np.exp(1j * math.pi * turns) * np.sinc(turns)
                spectrum = spectrum + power_laws(model)[0]
            density += spectrum * np.abs(passed) ** 2
        # Where the window oscillates faster than the grid, its mean stands in.
        window = np.where(frequencies * tau < 16, np.sin(math.pi * frequencies * tau) ** 4, 3 / 8)
        window *= 2 * (self.period / tau / np.sin(math.pi * turns)) ** 2
        ramp = (
            steady_drift(self.noise.intensity)
            * self._to_shift
            @ self._areas["intensity"].sum(axis=1)
        )
        return math.sqrt(density * window @ np.diff(edges) + (ramp * tau) ** 2 / 2)

    def predict(self, servo: Servo) -> Prediction:
        dynamics = Dynamics(self.cycle.slopes, servo)
        gains = ["frequency_gain", "drift_gain", "concomitant_gain"][: 1 + len(self.cycle.slopes)]
        return Prediction(
            self.period,
            *self.limits,
            [cycles * self.period for cycles in dynamics.time_constants],
            {gain: dynamics.stable_range(gain) for gain in gains},
            *self.excursions(servo),
            self._drift_bias(dynamics),
            partial(self._allan_deviation, dynamics),
        )
