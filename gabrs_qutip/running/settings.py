"""What a running clock needs beyond its `Clock`."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np

from gabrs_qutip.arrays import Array, checked, count, number, of_type
from gabrs_qutip.equality import same_values
from gabrs_qutip.errors import InputError, NotApplicableError
from gabrs_qutip.keywords import DefaultNumber, DefaultText, is_default
from gabrs_qutip.model.batch import require_single
from gabrs_qutip.protocols.catalogue import as_protocol
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.cycle import USUAL_ORDER, Cycle, parse_order
from gabrs_qutip.protocols.protocol import Protocol
from gabrs_qutip.shown import Shown

# A servo that names neither leaves them to its clock.
_USUAL_ORDER, _NO_DEAD_TIME = DefaultText(USUAL_ORDER), DefaultNumber(0.0)


def _require_sizes(settings: object, *names: str) -> None:
    for name in names:
        object.__setattr__(settings, name, number(name, getattr(settings, name), least=0.0))


@dataclass(frozen=True, eq=False, kw_only=True)
class Fluctuation(Shown):
    """Noise of the laser's frequency in rad/s, or of the probe's intensity as a fraction.

    All parts add.

    Args:
        white: The Allan deviation at one second of white noise.
        flicker: That of flicker noise.
        random_walk: That of a random walk.
        shot_to_shot: A standard deviation, drawn anew for each shot.
        drift: The change in each second.
        steps: Pairs (seconds, size).
        record: (seconds, values), joined by straight lines. Its first time is the run's start.
    """

    white: float = 0.0
    flicker: float = 0.0
    random_walk: float = 0.0
    shot_to_shot: float = 0.0
    drift: float = 0.0
    steps: tuple[tuple[float, float], ...] = ()
    record: tuple[Array, Array] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        _require_sizes(self, "white", "flicker", "random_walk", "shot_to_shot")
        number("drift", self.drift)
        if len(self.steps) and np.shape(checked("steps", self.steps))[1:] != (2,):
            raise InputError(f"steps must be pairs of a time and a size; got {self.steps!r}")
        if self.record is not None:
            rows = np.asarray(checked("record", self.record))
            if (
                rows.ndim != 2
                or len(rows) != 2
                or rows.shape[1] < 2
                or (np.diff(rows[0]) <= 0).any()
            ):
                raise InputError("record must be rising times and as many values, at least two")
            object.__setattr__(self, "record", (rows[0] - rows[0, 0], rows[1]))

    @property
    def changes_within_a_pulse(self) -> bool:
        """Whether it has a part that is not constant over a shot."""
        return bool(self.white or self.flicker or self.record is not None)


@dataclass(frozen=True, eq=False, kw_only=True)
class Noise(Shown):
    """All that disturbs a running clock.

    Args:
        atoms: In each shot. They give projection noise, or photon shot noise; None gives none.
        false_positive: The chance of counting an atom that should be dark.
        false_negative: The chance of missing one that should be counted.
        detection_noise: A standard deviation added to the measured signal.
        laser: Of its frequency, in rad/s.
        intensity: Of the probe, as a fraction of its nominal value.
        efficiency: The share of the photons that is detected, where those are counted.
    """

    atoms: int | None = None
    false_positive: float = 0.0
    false_negative: float = 0.0
    detection_noise: float = 0.0
    laser: Fluctuation = field(default_factory=Fluctuation)
    intensity: Fluctuation = field(default_factory=Fluctuation)
    efficiency: float = 1.0

    def __post_init__(self) -> None:
        if self.atoms is not None:
            count("atoms", self.atoms, most=10**12)
        _require_sizes(self, "false_positive", "false_negative", "detection_noise", "efficiency")
        if not 0 < self.efficiency <= 1:
            raise InputError(f"efficiency must be above 0 and at most 1; got {self.efficiency:g}")
        if self.fidelity <= 0:
            raise InputError(
                "false_positive and false_negative must add up to less than 1; "
                f"got {1 - self.fidelity:g}"
            )
        for name in ("laser", "intensity"):
            of_type(name, getattr(self, name), Fluctuation)

    @property
    def fidelity(self) -> float:
        """The factor by which detection errors shrink every slope."""
        return 1 - self.false_positive - self.false_negative


@dataclass(frozen=True, kw_only=True)
class Servo(Shown):
    """Two integrating servos, both updated at the end of each cycle of shots.

    A gain is the share of a loop's own measured error that one update removes.

    Args:
        protocol: One to run in place of the clock's.
        order: A cycle's shots: L or S for the first or second loop, and the sign of the weight.
            In a `RunningClock` it is by default that of the clock's `Cycle`, like the next.
        dead_time: Seconds after each shot.
        frequency_gain: Of the loop that steers δ.
        concomitant_gain: Of the loop that steers ξ.
        drift_gain: Of the frequency error into a second integrator.
        frequency_resolution: The actuator's step, in rad/s.
        concomitant_resolution: The same in the unit of ξ.
        initial_detuning: How far from the lock δ starts, in rad/s.
        initial_concomitant: The same for ξ.
    """

    protocol: str | Protocol | None = None
    order: str = _USUAL_ORDER
    dead_time: float = _NO_DEAD_TIME
    frequency_gain: float = 0.2
    concomitant_gain: float = 0.2
    drift_gain: float = 0.0
    frequency_resolution: float = 0.0
    concomitant_resolution: float = 0.0
    initial_detuning: float = 0.0
    initial_concomitant: float = 0.0

    def __post_init__(self) -> None:
        as_protocol(self.protocol)
        parse_order(self.order)
        if not is_default(self.dead_time):
            _require_sizes(self, "dead_time")
        _require_sizes(self, "drift_gain", "frequency_resolution", "concomitant_resolution")
        for name in ("frequency_gain", "concomitant_gain"):
            number(name, getattr(self, name), positive=True)
        for name in ("initial_detuning", "initial_concomitant"):
            number(name, getattr(self, name))

    @property
    def rounding(self) -> Array:
        """The variances that the actuators' steps add to δ and ξ."""
        return np.square([self.frequency_resolution, self.concomitant_resolution]) / 12


@dataclass(frozen=True, eq=False)
class RunningClock(Shown):
    """A clock with its servo and its noise, for `simulate`, `predict` and `design`.

    It has one cycle. What the ``servo`` or ``keep_atoms`` say of it goes into its ``clock``, and
    the clock's own `Cycle` supplies the rest.

    Args:
        clock: With single numbers.
        servo: The gains, the order of shots and the dead time.
        noise: By default none.
        duration: Of a run, in seconds; by default 10,000 cycles.
        seed: The same seed repeats its run.
        keep_atoms: Start each shot in the state that the last one left, as in a vapour cell.
    """

    clock: Clock
    servo: Servo = field(default_factory=Servo)
    noise: Noise = field(default_factory=Noise)
    _: KW_ONLY
    duration: float | None = None
    seed: int = 0
    keep_atoms: bool | None = None

    def __post_init__(self) -> None:
        require_single("a running clock", of_type("clock", self.clock, Clock))
        of_type("servo", self.servo, Servo)
        of_type("noise", self.noise, Noise)
        count("seed", self.seed, least=0)
        if self.duration is not None:
            number("duration", self.duration, positive=True)
        self._share_one_cycle()
        self.clock.atom.require_countable()
        if self.clock.atom.counts_photons:
            if self.noise.fidelity < 1:
                raise NotApplicableError(
                    "false_positive and false_negative miscount atoms, and this clock counts "
                    "photons. Set efficiency or detection_noise"
                )
        elif self.noise.efficiency < 1 or self.keep_atoms:
            raise NotApplicableError(
                "efficiency and keep_atoms need a clock that counts photons, such as a CPT clock. "
                "Counting atoms destroys their state, and its errors are false_negative and so on"
            )

    def _share_one_cycle(self) -> None:
        clock, servo, written = self.clock, self.servo, self.clock.cycle
        order = written.order if is_default(servo.order) else servo.order
        dead_time = float(written.dead_time if is_default(servo.dead_time) else servo.dead_time)
        keep_atoms = written.keep_atoms if self.keep_atoms is None else self.keep_atoms
        keep_phase = written.keep_phase and keep_atoms
        cycle = Cycle(order, dead_time=dead_time, keep_atoms=keep_atoms, keep_phase=keep_phase)
        # A clock that has nothing to remember, and names no cycle, stays the one that was given.
        if keep_atoms or clock.modulator is not None or not same_values(written, Cycle()):
            clock = clock.replace(cycle=cycle)
        servo = replace(servo, order=order, dead_time=dead_time)
        self.__dict__.update(clock=clock, servo=servo, keep_atoms=keep_atoms)

    def _recorded(self, fields: dict[str, object]) -> dict[str, object]:
        if self.keep_atoms and not (self.clock.warms or self.clock.cycle.keep_phase):
            # The servo and keep_atoms say all of this cycle.
            return fields | {"clock": self.clock.replace(cycle=Cycle())}
        return fields

    @property
    def steered_clock(self) -> Clock:
        """The clock with the protocol that the servo runs."""
        protocol = self.servo.protocol
        return self.clock if protocol is None else self.clock.replace(protocol=protocol)
