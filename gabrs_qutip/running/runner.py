"""Run cycles of a clock on any engine, with the same noise and the same servo."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines import Engine, traits
from gabrs_qutip.running.bloch_loop import bloch_cycles
from gabrs_qutip.running.cycle import LockedCycle
from gabrs_qutip.running.fluctuations import Stream
from gabrs_qutip.running.servo import CORRECTION, RATE, XI, Control, Detector, Gains
from gabrs_qutip.running.settings import RunningClock
from gabrs_qutip.running.stepwise_loop import StepwiseCycles
from gabrs_qutip.running.timeline import Timeline

_FRINGES_OUT_OF_REACH = 1000
_SLICES = 3


class Runner:
    def __init__(
        self, running: RunningClock, cycle: LockedCycle, duration: float, engine: str | Engine
    ) -> None:
        clock, noise = cycle.clock, running.noise
        # Noise within a pulse matters only if the pulse is a fair share of the sequence.
        restless = noise.laser.changes_within_a_pulse or noise.intensity.changes_within_a_pulse
        first, second = clock.pulses() if clock.has_two_loops else (clock.first, clock.second)
        long_pulses = (first + second).duration > 0.05 * clock.dark_times[0]
        parts = _SLICES if restless and long_pulses else 1
        # The same goes for a CPT read-out alone, whose every slice would need a table.
        is_brief = clock.atom.counts_photons and second.duration < 0.01 * clock.dark_times[0]
        cuts = (parts, 1 if is_brief else parts)
        self.timeline = timeline = Timeline(cycle, running.servo.dead_time, cuts)
        self._rng, *streams = np.random.default_rng(running.seed).spawn(3)
        # The atoms feel the laser mostly over the longest interval, and the probe over each pulse.
        segments = [segment for kind in timeline.at_lock for segment in kind]
        fastest = {
            "laser": 30 / max(float(s.duration) for s in segments),
            "intensity": 4 / min(float(s.duration) for s in segments if s.rabi or s.light_shift),
        }
        self._laser, self._intensity = (
            Stream(
                name,
                getattr(noise, name),
                timeline.lengths,
                timeline.shots,
                duration,
                fastest[name],
                rng,
            )
            for name, rng in zip(("laser", "intensity"), streams, strict=True)
        )
        self._control = _control(running, cycle)
        compiled = _compiled_cycles(timeline, engine)
        self.is_compiled = compiled is not None
        self._cycles = compiled or StepwiseCycles(timeline, engine)

    @property
    def table_error(self) -> float:
        """The bound on an entry of any tabulated propagator so far; 0 without tables."""
        return getattr(self._cycles, "error", 0.0)

    def move(self, detuning: float, xi: float) -> None:
        """Shift the servos' outputs by hand, and clear the drift integrator."""
        self._control.state[[CORRECTION, XI]] += detuning, xi
        self._control.state[RATE] = 0.0

    def take(self, cycles: int) -> Array:
        """Rows δ, ξ and the intensity's deviation, as means over each cycle.

        There are fewer than ``cycles`` columns if the laser ran out of all reach.
        """
        laser, intensity = self._laser.take(cycles), self._intensity.take(cycles)
        steered = np.empty((cycles, 2))
        done = self._cycles(self._control, self._rng, steered, laser, intensity)
        shares = self.timeline.lengths / self.timeline.lengths.sum()
        return np.array([steered[:, 0] + laser @ shares, steered[:, 1], intensity @ shares])[
            :, :done
        ]


def _compiled_cycles(timeline: Timeline, engine: str | Engine) -> Callable[..., int] | None:
    # Tables hold neither an ion's nodes, nor a warmth that follows ξ.
    is_fixed = not (timeline.cycle.clock.atom.has_motion or timeline.warmth_follows_xi)
    if traits(engine).cycles == "tabulated" and is_fixed:
        from gabrs_qutip.running.tabulated_loop import TabulatedCycles

        tabulated = TabulatedCycles(timeline)
        return tabulated if tabulated.is_possible else None
    return bloch_cycles(timeline) if traits(engine).cycles == "bloch" else None


def _control(running: RunningClock, cycle: LockedCycle) -> Control:
    clock, servo, noise, (detuning, xi) = cycle.clock, running.servo, running.noise, cycle.lock
    slopes = np.append(np.diag(cycle.slopes), math.inf) * noise.fidelity
    gains = Gains(
        frequency=servo.frequency_gain / slopes[0],
        concomitant=servo.concomitant_gain / slopes[1],
        drift=servo.drift_gain / slopes[0],
        frequency_resolution=servo.frequency_resolution,
        concomitant_resolution=servo.concomitant_resolution,
        least_xi=clock.steering.least + 1e-6 * float(clock.concomitant_scale),
        locked_detuning=detuning,
        locked_xi=xi,
        reach=_FRINGES_OUT_OF_REACH * clock.lock_spacing,
    )
    detector = Detector(
        atoms=int(noise.atoms or 0),
        efficiency=noise.efficiency * clock.atom.counts_photons,
        false_positive=noise.false_positive,
        fidelity=noise.fidelity,
        noise=noise.detection_noise,
        normalises=clock.atom.counted_and_left()[1] is not None,
    )
    state = np.array([detuning + servo.initial_detuning, xi + servo.initial_concomitant, 0.0])
    return Control(state, gains, detector, cycle.weights)
