"""One sequence, judged by the budget's own methods and not by the search's."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gabrs_qutip.advice.composite.merit import least_contrast
from gabrs_qutip.advice.composite.scenarios import Scenarios
from gabrs_qutip.advice.composite.space import brightest, quarter_turn
from gabrs_qutip.advice.flaws import FLAWS, with_thermal_time
from gabrs_qutip.advice.response import Response, sizes_of
from gabrs_qutip.advice.verdict import Verdict, running_like, verdict_at
from gabrs_qutip.arrays import Array
from gabrs_qutip.engines import search_engine
from gabrs_qutip.errors import InputError, NoLockError
from gabrs_qutip.locking.batch import resolved, shot_noise
from gabrs_qutip.locking.capture import capture_range
from gabrs_qutip.locking.single import Lock, quiet_lock
from gabrs_qutip.model.pulses import Pulse
from gabrs_qutip.protocols.adapter import signal_pair
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.running.cycle import build_cycle
from gabrs_qutip.running.prediction import predicted
from gabrs_qutip.running.settings import Fluctuation, Noise, RunningClock
from gabrs_qutip.shown import Shown
from gabrs_qutip.solver.paths import corrected

SHOT_TO_SHOT = DAILY_DRIFT = 1e-3
_ON_MESOLVE = 3


@dataclass(frozen=True)
class Conditions:
    """``fineness`` is the share of the finest grid that the engine affords."""

    running: RunningClock
    has_noise: bool
    uncertainties: Mapping[str, float]
    transient_time: float | None
    fineness: float = 1.0

    def sizes(self, clock: Clock) -> dict[str, float]:
        given = {n: x for n, x in self.uncertainties.items() if x and not FLAWS[n].why_not(clock)}
        return with_thermal_time(clock, given)

    def instability(self, clock: Clock, noise: Noise | None = None) -> float:
        """NaN if the servos cannot run this clock."""
        with suppress(NoLockError, InputError):
            running = replace(running_like(self.running, clock), noise=noise or self.running.noise)
            found = predicted(running, build_cycle(running))
            return found.instability if noise is None else found.intensity_limit
        return math.nan


@dataclass(frozen=True, eq=False)
class Assessment(Shown):
    """A sequence and its price. Each number is computed when it is first read.

    Attributes:
        lock: The lock of its clock, without any flaw.
        conditions: The uncertainties and the noise that it is judged under.
    """

    lock: Lock = field(repr=False)
    conditions: Conditions = field(repr=False)

    _brief = ("notation",)

    @classmethod
    def of(cls, clock: Clock, conditions: Conditions) -> Assessment:
        """Lock the ``clock``, to be judged under the ``conditions``."""
        return cls(quiet_lock(clock, search_engine(clock.atom)), conditions)

    @property
    def clock(self) -> Clock:
        """The clock that runs this sequence."""
        return self.lock.clock

    @property
    def transient_time(self) -> float | None:
        """How long a phase transient is taken to last, in seconds."""
        return self.conditions.transient_time

    @cached_property
    def verdict(self) -> Verdict:
        """The `Verdict` on its clock, with the servo and the noise of the conditions."""
        given = self.conditions
        running = given.running if given.has_noise else None
        return verdict_at(self.lock, running, given.uncertainties, given.transient_time)

    def _judged_as(self, verdict: Verdict) -> Assessment:
        """Return the same sequence under the servo of another verdict on it."""
        assert verdict.running is not None
        other = replace(self, conditions=replace(self.conditions, running=verdict.running))
        other.__dict__["verdict"] = verdict
        return other

    @property
    def response(self) -> Response:
        """How the lock moves with flaws."""
        return self.verdict._response

    @cached_property
    def _grid(self) -> tuple[dict[str, Array], Array]:
        """The fine grid with the budget's worst point, and the lock at each."""
        if not (sizes := self.conditions.sizes(self.response.clock)):
            return {}, self.response.origin[:, None]
        grid = Scenarios(self.response, sizes).finest(self.conditions.fineness)
        worst = self.verdict._worst.amounts
        amounts = {name: np.append(values, worst[name]) for name, values in grid.items()}
        points = self.response.roughly().locks(amounts)
        rows = np.argsort(-np.nan_to_num(np.abs(points[0]), nan=np.inf))[:_ON_MESOLVE]
        points[:, rows] = self.response.locks({n: values[rows] for n, values in amounts.items()})
        return amounts, points

    @property
    def grid_points(self) -> int:
        """How many points within the uncertainties were locked."""
        return int(self._grid[1].shape[1])

    @property
    def worst_shift(self) -> float:
        """The largest size of δ at those points, in rad/s."""
        worst = float(sizes_of(self._grid[1][0]).max())
        return resolved(worst, self.response.resolution)

    @cached_property
    def on_mesolve(self) -> float:
        """The same at the worst of them, on the full master equation."""
        if math.isinf(self.worst_shift):
            return math.inf
        amounts, points = self._grid
        rows = np.argsort(-np.abs(points[0]))[:_ON_MESOLVE]
        shifts = self._locked_again(amounts, points, rows, "mesolve")
        return resolved(float(np.abs(shifts).max()), self.response.resolution)

    def _locked_again(
        self, amounts: dict[str, Array], points: Array, rows: Array, engine: str
    ) -> Array:
        """δ on another engine, for those rows of the amounts and of their locks."""
        clock = self.response.flawed({name: values[rows] for name, values in amounts.items()})
        pair, scales = signal_pair(clock, engine), self.response.scales
        return np.asarray(corrected(pair, points[:, rows], scales, clock.steering.least).point[0])

    @cached_property
    def least_contrast(self) -> float:
        """The least amplitude of the error signals at those points."""
        amounts, points = self._grid
        points = np.where(np.isnan(points), self.response.origin[:, None], points)
        return float(least_contrast(self.response.flawed(amounts), points).min())

    @property
    def pulses(self) -> tuple[Pulse, Pulse]:
        """With the lengths at the lock, where a loop sets them."""
        return self.clock.pulses(
            xi=self.lock.point[1] if self.clock.steering.alters_cycle else None
        )

    @property
    def pulse_time(self) -> float:
        """The length of both pulses, in seconds."""
        first, second = self.clock.pulses(xi=self.lock.point[1])
        return float((first + second).duration)

    @property
    def noise(self) -> float:
        """The scatter of δ for unit noise in each shot, times the root of a cycle's seconds."""
        return float(shot_noise(self.clock, self.lock.point[1], self.lock.slopes))

    @cached_property
    def instability(self) -> float:
        """The Allan deviation at one second under the clock's own noise, in rad/s."""
        return self.verdict.instability

    @cached_property
    def drift_price(self) -> float:
        """The shift in rad/s from an intensity that drifts by 0.1 % a day; NaN without a servo."""
        if (running := self.verdict.running) is None:
            return math.nan
        drifting = replace(running, noise=Noise(intensity=Fluctuation(drift=DAILY_DRIFT / 86400)))
        return abs(predicted(drifting, build_cycle(drifting)).drift_bias)

    @cached_property
    def intensity_noise(self) -> float:
        """The same under 0.1 % of noise from shot to shot, at the nominal or the worst point."""
        noise = Noise(intensity=Fluctuation(shot_to_shot=SHOT_TO_SHOT))
        amounts, points = self._grid
        at = np.nan_to_num(np.abs(points[0])).argmax()
        worst = self.response.flawed({name: values[at] for name, values in amounts.items()})
        # Hyper-Ramsey feels no intensity at its nominal point, and at no other is that so.
        nominal, flawed = (self.conditions.instability(c, noise) for c in (self.clock, worst))
        return float(np.fmax(nominal, flawed))

    @cached_property
    def capture(self) -> tuple[float, float]:
        """The range of δ from which the loops reach the lock, in rad/s."""
        return capture_range(self.lock).detuning_range

    def against_light_shift(self, errors: Array, engine: str | None = None) -> Array:
        """The largest size of δ at each of the ``errors`` of the light shift, all in rad/s.

        The other uncertainties range freely. The ``engine`` is by default the fastest.
        """
        response, sizes = self.response, self.conditions.sizes(self.response.clock)
        sizes.pop("light_shift", None)
        others = Scenarios(response, sizes).coarse() if sizes else {}
        count = len(next(iter(others.values()), [0]))
        amounts = {name: np.tile(values, len(errors)) for name, values in others.items()}
        amounts["light_shift"] = np.repeat(errors, count)
        rough = np.abs(response.roughly().shifts(amounts))
        rows = rough.reshape(-1, count).argmax(axis=1) + count * np.arange(len(errors))
        worst = {name: values[rows] for name, values in amounts.items()}
        points = response.locks(worst)
        everyone = np.arange(len(errors))
        shifts = self._locked_again(worst, points, everyone, engine) if engine else points[0]
        return np.asarray(np.abs(shifts))

    @property
    def notation(self) -> str:
        """As in the papers. A factor after a word is that segment's share of the peak intensity."""
        first, second = self.pulses
        peak = max(float(segment.rabi) for segment in (first + second).segments)
        return " T ".join(filter(None, (self._words(pulse, peak) for pulse in (first, second))))

    def _words(self, pulse: Pulse, peak: float) -> str:
        words = []
        for segment in (s for s in pulse.segments if s.rabi):
            unit = quarter_turn(self.clock, segment)
            if self.clock.atom.is_pumped:
                unit = float(pulse.segments[brightest(pulse)].duration)
            angle, phase = 90 * segment.duration / unit, round(math.degrees(segment.phase), 2) % 360
            share = round(float(segment.rabi / peak) ** 2, 3)
            words.append(f"{round(float(angle), 2):g}({phase:g})" + f"×{share:g}" * (share != 1))
        return " ".join(words)
