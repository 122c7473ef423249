"""The one verdict on a clock: its shift bound, its noise, and how firmly it holds its lock."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from gabrs_qutip.advice.flaws import FLAWS, checked_uncertainties
from gabrs_qutip.advice.margin import intensity_margin
from gabrs_qutip.advice.orders import order_matters
from gabrs_qutip.advice.response import Response
from gabrs_qutip.advice.worst_case import WorstCase, worst_shift
from gabrs_qutip.advice.worst_noise import noise_shift, worst_drift, worst_noise
from gabrs_qutip.arrays import number, of_type
from gabrs_qutip.engines import search_engine
from gabrs_qutip.locking.batch import resolved
from gabrs_qutip.locking.single import Lock, lock, quiet_lock
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.running.cycle import cycle_at
from gabrs_qutip.running.fluctuations import steady_drift
from gabrs_qutip.running.prediction import Prediction, predicted
from gabrs_qutip.running.settings import RunningClock
from gabrs_qutip.shown import Shown

# The parts of the bound, and what each is called in a sentence.
PARTS = {
    "worst_shift": "the worst shift within the uncertainties",
    "drift_shift": "the shift from drifts",
    "noise_shift": "the shift from noise",
    "rounding_shift": "the shift from the actuator's steps",
}


@dataclass(frozen=True, eq=False)
class Verdict(Shown):
    """What a whole clock is worth. Shifts are sizes in rad/s, each computed when it is first read.

    Attributes:
        lock: The lock of the clock, without any flaw.
        running: The same clock with its servo and noise; None if it was judged without them.
        uncertainties: Those of the given ones that apply to this clock.
        transient_time: How long a phase transient lasts, in seconds; None for the default.
        left_out: What was given with the clock, and is not in the bound, in words.
    """

    lock: Lock = field(repr=False)
    running: RunningClock | None = field(repr=False)
    uncertainties: dict[str, float]
    transient_time: float | None = None
    left_out: tuple[str, ...] = ()

    _brief = ("shift_bound", "instability", "hop_interval", "intensity_margin")

    @property
    def clock(self) -> Clock:
        """The clock that is judged."""
        return self.lock.clock

    @property
    def shift_bound(self) -> float:
        """The sum of its four `parts`. It is infinite if the clock can lose its lock."""
        return sum(self.parts.values())

    @property
    def parts(self) -> dict[str, float]:
        """The worst shift and the shifts from drifts, noise and the actuator's steps, by name."""
        return {name: getattr(self, name) for name in PARTS}

    @property
    def own_shift(self) -> float:
        """The size of δ with no flaw added and no noise. The worst shift includes it."""
        return abs(resolved(self.lock.detuning, self.lock.resolution))

    @property
    def worst_shift(self) -> float:
        """The largest size of δ in the repeating cycle, within all uncertainties together."""
        return self._worst.shift

    @property
    def drift_shift(self) -> float:
        """What the laser's drift leaves, plus what the intensity's does at its worst."""
        return self._most_drift.shift

    @property
    def noise_shift(self) -> float:
        """What noise adds, at its worst within the uncertainties.

        That is by a lopsided error signal, and by the loops' own wander through the flaws. It is
        infinite if the servos do not hold the lock.
        """
        return self._noisiest.shift

    @property
    def rounding_shift(self) -> float:
        """The most that the frequency actuator's steps add."""
        return 0.0 if self.prediction is None else self.prediction.rounding_bound

    @property
    def instability(self) -> float:
        """The Allan deviation at one second, without any flaw; NaN without noise."""
        return math.nan if self.prediction is None else self.prediction.instability

    @property
    def hop_interval(self) -> float:
        """The mean seconds between fringe hops, without any flaw; NaN without noise."""
        return math.nan if self.prediction is None else self.prediction.hop_interval

    @cached_property
    def intensity_margin(self) -> float:
        """The fraction by which the intensity may jump, either way, before the lock is lost.

        The search ends at 0.5, so that value means at least so much.
        """
        return intensity_margin(self._response)

    @cached_property
    def prediction(self) -> Prediction | None:
        """The running clock without any flaw; None without noise."""
        if self.running is None:
            return None
        cycle = cycle_at(self.clock, self.lock.point, self.lock.slopes, self.running.servo.order)
        return predicted(self.running, cycle)

    def meets(self, target: float) -> bool:
        """Whether the shift bound is within the ``target``, in rad/s."""
        return self.shift_bound <= target

    @cached_property
    def _response(self) -> Response:
        return Response.of(self.lock, self.transient_time)

    @cached_property
    def _worst(self) -> WorstCase:
        return worst_shift(self._response, self.uncertainties)

    @cached_property
    def _noisiest(self) -> WorstCase:
        if self.running is None or self.prediction is None:
            return WorstCase(0.0, {})
        found = WorstCase(noise_shift(self.prediction), {})
        if math.isfinite(found.shift + self.worst_shift):
            flawed = worst_noise(
                self._response, self.running, self.prediction, self.uncertainties, self._worst
            )
            found = max(found, flawed, key=lambda case: case.shift)
        return replace(found, shift=resolved(found.shift, self.lock.resolution))

    @cached_property
    def _most_drift(self) -> WorstCase:
        # Unstable loops have no steady lag, and the shift from noise then says that all is lost.
        if (
            self.running is None
            or self.prediction is None
            or math.isnan(self.prediction._drift_sizes)
        ):
            return WorstCase(0.0, {})
        found = WorstCase(self.prediction._drift_sizes, {})
        # A flaw hardly changes the answer to the laser, but may undo a flat one to the intensity.
        if steady_drift(self.running.noise.intensity) and math.isfinite(self.worst_shift):
            flawed = worst_drift(self._response, self.running, self.uncertainties, self._worst)
            found = max(found, flawed, key=lambda case: case.shift)
        return found

    def _with_servo(self, running: RunningClock) -> Verdict:
        """Return the verdict on the same lock under other gains, without repeating its work."""
        other = replace(self, running=running)
        other.__dict__.update(_response=self._response, _worst=self._worst)
        return other


def judge(
    clock: Clock | RunningClock,
    uncertainties: Mapping[str, float] | None = None,
    *,
    transient_time: float | None = None,
) -> Verdict:
    """Judge a whole clock. The budget, the report, `design` and `optimise` all give this answer.

    Args:
        clock: A `RunningClock` adds what its drifts, its noise and its actuator leave.
        uncertainties: As for `error_budget`. Those that do not apply to this clock are left out.
        transient_time: As for `error_budget`.

    Returns:
        The shift bound with its parts, the instability, and the margins against losing the lock.

    Example:
        >>> pulse = gq.Pulse.shaped(0.01, area=math.pi / 2)
        >>> verdict = gq.judge(gq.Clock(pulse, pulse, (0.1, 0.01)), {"short_phase": 0.009})
        >>> round(verdict.shift_bound, 3)
        0.1
    """
    if transient_time is not None:
        number("transient_time", transient_time, positive=True)
    running = clock if isinstance(clock, RunningClock) else None
    steered = of_type("clock", clock, Clock) if running is None else running.steered_clock
    settled = lock(steered, engine=search_engine(steered.atom))
    return verdict_at(settled, running, checked_uncertainties(uncertainties), transient_time)


def quiet_verdict(
    clock: Clock,
    like: RunningClock | None,
    uncertainties: Mapping[str, float],
    transient_time: float | None,
) -> Verdict:
    """As `judge`, without its warnings, for a clock with the servo and the noise of another."""
    settled = quiet_lock(clock, search_engine(clock.atom))
    return verdict_at(settled, like, uncertainties, transient_time)


def verdict_at(
    settled: Lock,
    like: RunningClock | None,
    uncertainties: Mapping[str, float],
    transient_time: float | None,
) -> Verdict:
    """Return the verdict on a lock that has the servo and the noise of ``like``."""
    response = Response.of(settled, transient_time)
    sizes = {n: size for n, size in uncertainties.items() if not FLAWS[n].why_not(response.clock)}
    verdict = Verdict(settled, None, sizes, transient_time)
    if like is not None:
        running = running_like(like, settled.clock)
        verdict = replace(verdict, running=running, left_out=tuple(_left_out(like, running)))
    verdict.__dict__["_response"] = response
    return verdict


def _left_out(given: RunningClock, judged: RunningClock) -> Iterator[str]:
    run = given.steered_clock.protocol
    if given.servo.protocol is not None and run != judged.clock.protocol:
        yield f"the servo's own protocol, {run.name}, which only simulate and design run"
    if given.servo.concomitant_resolution != judged.servo.concomitant_resolution:
        yield "the concomitant resolution, which is in the unit of another variant"
    if len(given.noise.intensity.steps):
        yield "the steps of the intensity: hold them against the margin, and give an uncertainty"


def running_like(like: RunningClock, clock: Clock) -> RunningClock:
    """Return the ``clock`` with the servo and the noise of ``like``."""
    servo = replace(like.servo, protocol=None)
    if order_matters(clock):
        servo = replace(servo, order=clock.cycle.order)
    if clock.steering.unit != like.steered_clock.steering.unit:  # These are in the unit of ξ.
        servo = replace(servo, concomitant_resolution=0.0, initial_concomitant=0.0)
    return replace(like, clock=clock, servo=servo)
