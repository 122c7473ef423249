"""From a clock, its flaws and the limits to the goal of a search, and to its known rivals."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np

from gabrs_qutip.advice.composite.assessment import Assessment, Conditions
from gabrs_qutip.advice.composite.goal import Goal, NoiseModel
from gabrs_qutip.advice.composite.limits import PulseLimits
from gabrs_qutip.advice.composite.merit import Merit
from gabrs_qutip.advice.composite.rectified import Scatters
from gabrs_qutip.advice.composite.scenarios import Scenarios
from gabrs_qutip.advice.composite.search import PulseSearch
from gabrs_qutip.advice.composite.space import PulseSpace
from gabrs_qutip.advice.design_space import lowest_concomitant_gain
from gabrs_qutip.advice.flaws import FLAWS
from gabrs_qutip.advice.orders import in_order, order_matters, orders_for
from gabrs_qutip.advice.response import Response
from gabrs_qutip.advice.verdict import quiet_verdict, running_like
from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import InputError, NoLockError, UnusedInputWarning
from gabrs_qutip.protocols.catalogue import PLAIN_RAMSEY
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.running.cycle import build_cycle
from gabrs_qutip.running.prediction import predicted
from gabrs_qutip.running.settings import RunningClock

_LEAST_GRIP = 0.1  # Of the contrast: the second loop's slope, over the scale of ξ as written.
_CALM_FREQUENCY_GAIN = 0.05  # A lower one leaves the laser's own noise, which no gain lowers.


@dataclass(frozen=True)
class Task:
    """The clock as ``written``, what it is judged under, and the ``limits`` of its new pulses."""

    written: Assessment
    conditions: Conditions
    limits: PulseLimits

    def search(self, clock: Clock, seed: int, effort: float) -> PulseSearch:
        """Return the search for that variant of the clock."""
        merit = self._merit(clock)
        return PulseSearch(
            self._goal(merit),
            self._scenarios(merit.space),
            _known(merit),
            seed,
            effort,
            lambda row: self.conditions.instability(started(merit, row)),
            lambda row: self._bound(started(merit, row)),
        )

    def _bound(self, clock: Clock) -> float:
        """Return the bound's parts that pulses set, under slow loops; infinite without a lock."""
        given = self.conditions
        try:
            calm = calmed(running_like(given.running, clock))
            verdict = quiet_verdict(clock, calm, given.uncertainties, given.transient_time)
        except NoLockError:
            return math.inf
        return verdict.worst_shift + verdict.noise_shift

    def in_other_orders(self, goal: Goal) -> list[Goal]:
        """Return the same goal for each other order of shots, if that matters."""
        clock = goal.merit.space.clock
        orders = orders_for(clock)[1:] if order_matters(clock) else []
        return [replace(goal, merit=self._merit(in_order(clock, order))) for order in orders]

    def _merit(self, clock: Clock) -> Merit:
        time = self.conditions.transient_time
        space = PulseSpace(clock, self.limits, time or 0.0, self._weighs_noise)
        merit = Merit(space, Response.at_start(clock, time))
        return merit.roughly() if may_search_roughly(clock, self.limits) else merit

    @property
    def _weighs_noise(self) -> bool:
        return self.conditions.has_noise and self.limits.aim != "instability"

    def _scenarios(self, space: PulseSpace) -> Scenarios:
        """The flaws are ranked on a composite sequence, since some apply to no other."""
        clock, conditions = (
            hyper_ramsey(space).replace(variant=space.clock.variant),
            self.conditions,
        )
        response = Response.at_start(clock, conditions.transient_time)
        if not (sizes := conditions.sizes(response.clock)):
            raise InputError(
                "uncertainty must give at least one flaw that applies, to work against"
            )
        for name in sorted(conditions.uncertainties.keys() - sizes.keys()):
            if why := FLAWS[name].why_not(response.clock):
                message = f"The uncertainty of {name} is not counted, because {why}."
                warnings.warn(message, UnusedInputWarning, stacklevel=6)
        return Scenarios(response, sizes)

    def _goal(self, merit: Merit) -> Goal:
        limits, written = self.limits, self.written
        scale, contrast = float(written.clock.detuning_scale), limits.least_contrast or 0.0
        shift = written.verdict.worst_shift
        if self._weighs_noise and math.isfinite(written.verdict.noise_shift):
            shift += written.verdict.noise_shift
        goal = Goal(
            merit,
            float(np.clip(shift, 1e-7 * scale, scale)),
            contrast,
            _LEAST_GRIP * max(contrast, written.least_contrast / 2),
            most_shift=limits.most_shift or math.inf,
            scatters=self._scatters(merit) if self._weighs_noise else None,
        )
        return self._with_instability(goal) if limits.needs_noise else goal

    def _scatters(self, merit: Merit) -> Scatters:
        """They are those of plain pulses, and of the phase variant, which locks if any does."""
        space = merit.space
        plain = space.clocks(space.allowed(_plain_row(space))).replace(variant="phase")
        try:
            return Scatters.of(calmed(running_like(self.conditions.running, plain)))
        except NoLockError:
            return Scatters.of(calmed(running_like(self.conditions.running, self.written.clock)))

    def _with_instability(self, goal: Goal) -> Goal:
        plain, limits = _known(goal.merit)[:1], self.limits
        running = running_like(self.conditions.running, started(goal.merit, plain[0]))
        found, probe = predicted(running, build_cycle(running)), running.noise.intensity
        if not found.instability:
            raise InputError(
                "an instability as the aim or a bound needs noise; give a number of atoms"
            )
        counting = float(goal.merit.noises(plain, running.servo.dead_time)[0, 0])
        intensity = math.hypot(
            probe.shot_to_shot, probe.white / math.sqrt(self.written.pulse_time), probe.flicker
        )
        noise = NoiseModel(
            found.dick_limit,
            (found.projection_limit / counting, intensity),
            running.servo.dead_time,
        )
        return replace(
            goal,
            aims_at_noise=limits.aim == "instability",
            noise=noise,
            instability=found.instability,
            most_instability=limits.most_instability or math.inf,
        )


def may_search_roughly(clock: Clock, limits: PulseLimits) -> bool:
    """Whether the rough engine is faster here, and no limit on the shift needs more digits."""
    is_slow = clock.modulator is not None or clock.atom.has_motion
    return is_slow and clock.atom.fastest_engine == "superoperator" and limits.most_shift is None


def calmed(running: RunningClock) -> RunningClock:
    """Return it with slow loops, at which pulses show the least bound that gains can give them."""
    servo = running.servo
    first = min(servo.frequency_gain, _CALM_FREQUENCY_GAIN)
    gains = {
        "frequency_gain": first,
        "drift_gain": servo.drift_gain * (first / servo.frequency_gain) ** 2,
        "concomitant_gain": min(servo.concomitant_gain, lowest_concomitant_gain(running)),
    }
    return replace(running, servo=replace(servo, **gains))  # type: ignore[arg-type]


def _plain_row(space: PulseSpace) -> Array:
    row = space.plain.copy()
    row[space.lengths[:, 0]] = 1
    return row


def _known(merit: Merit) -> Array:
    """The plain sequence, the duration variant's, and hyper-Ramsey's where it has room."""
    space = merit.space
    rows = np.tile(space.plain, (3, 1))
    rows[:, space.lengths[:, 0]] = [[1, 1], [1, 3], [1, 2]]
    if space.limits.segments > 1:
        rows[2, [space.lengths[1, 1], space.phases[1, 0]]] = 1, math.pi
    if space.clock.steering.alters_cycle:
        rows = rows[[1, 0, 2]]
    return space.allowed(rows)


def started(merit: Merit, row: Array) -> Clock:
    """With the start that picks the search's own branch, unless all branches are alike."""
    clock, xi = merit.space.clocks(row), float(merit.locks(row[None], {}).point[1, 0, 0])
    is_needed = clock.has_two_loops and not merit.space.steers_phase and math.isfinite(xi)
    return clock.replace(start=float(f"{xi:.9g}")) if is_needed else clock


def _unbounded(space: PulseSpace) -> PulseSpace:
    limits = PulseLimits(segments=2, longest_pulses=math.tau * space.units.sum())
    return PulseSpace(space.clock, limits)


def plain_ramsey(space: PulseSpace, written: Clock) -> Clock:
    """One loop on the pulses as written, or on two quarter turns if those are composite."""
    if len((written.first + written.second).segments) > 2:
        wide = _unbounded(space)
        row = wide.plain.copy()
        row[wide.lengths] = [[1, 0], [1, 0]]
        written = wide.clocks(row)
    return written.replace(protocol=PLAIN_RAMSEY)


def hyper_ramsey(space: PulseSpace) -> Clock:
    """With the phase variant, where the clock has two loops."""
    wide = _unbounded(space)
    row = wide.plain.copy()
    row[wide.lengths], row[wide.phases[1, 0]] = [[1, 0], [2, 1]], math.pi
    return wide.clocks(row).replace(variant="phase")
