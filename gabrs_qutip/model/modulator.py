"""A modulator that warms with its own pulses, and so remembers all earlier shots."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache

import numpy as np

from gabrs_qutip.arrays import Real, checked
from gabrs_qutip.errors import InputError
from gabrs_qutip.model.batch import Batchable, batch_shape
from gabrs_qutip.model.envelopes import Envelope
from gabrs_qutip.model.pulses import Pulse, Segment
from gabrs_qutip.model.warming import Warming, WarmSegment
from gabrs_qutip.shown import Shown


@dataclass(frozen=True, eq=False)
class Modulator(Batchable, Shown):
    """A modulator whose warmth θ changes its light. Numbers may be arrays that broadcast.

    The warmth follows dθ/dt = (p − θ)/``thermal_time``. In a pulse, p is the intensity as written
    over that at the clock's brightest peak.

    Args:
        thermal_time: In seconds.
        thermal_intensity: The intensity is multiplied by 1 plus this times θ.
        thermal_phase: This times θ adds to the light's phase, in rad.
        idle_power: p in the dark and dead times: a drive that sends no light to the atoms.
        thermal_times: The least and the most that the thermal time may be, in seconds. A budget
            takes the worst one between them.

    Example:
        >>> pulse = gq.Pulse.shaped(0.01, area=math.pi / 2, light_shift=3000, frequency_step=3000)
        >>> warm = gq.Modulator(0.1, thermal_intensity=-0.002)
        >>> round(gq.lock(gq.Clock(pulse, pulse, (0.1, 0.01), modulator=warm)).shift_hz, 3)
        0.006
    """

    thermal_time: Real
    _: KW_ONLY
    thermal_intensity: Real = 0.0
    thermal_phase: Real = 0.0
    idle_power: Real = 0.0
    thermal_times: tuple[float, float] | None = None

    _batched = ("thermal_time", "thermal_intensity", "thermal_phase", "idle_power")

    def __post_init__(self) -> None:
        self._store(
            thermal_time=checked("thermal_time", self.thermal_time, positive=True),
            thermal_intensity=checked("thermal_intensity", self.thermal_intensity),
            thermal_phase=checked("thermal_phase", self.thermal_phase),
            idle_power=checked("idle_power", self.idle_power, least=0.0),
        )
        batch_shape(self)
        hottest = np.maximum(self.idle_power, 1.0)
        if not np.all(1 + self.thermal_intensity * hottest > 0):
            raise InputError(
                f"thermal_intensity must exceed {-1 / np.max(hottest):g}, or a warm modulator "
                f"would give no light; got {np.min(self.thermal_intensity):g}"
            )
        if self.thermal_times is not None:
            times = np.asarray(checked("thermal_times", self.thermal_times, positive=True))
            if times.shape != (2,) or times[0] > times[1]:
                raise InputError(
                    f"thermal_times must be the least and the most time; got {self.thermal_times}"
                )
            self._store(thermal_times=tuple(times.tolist()))

    @property
    def changes_light(self) -> bool:
        """Whether its warmth has any effect."""
        return bool(np.any(self.thermal_intensity) or np.any(self.thermal_phase))


def peak_rabi(pulses: Iterable[Pulse]) -> Real:
    """Return the highest Rabi frequency that any of the ``pulses`` reaches, in rad/s."""
    peak: Real = float(np.finfo(float).tiny)
    for segment in (segment for pulse in pulses for segment in pulse.segments):
        peak = np.maximum(peak, segment.rabi * _peak(segment.shape))
    return peak


@lru_cache(maxsize=64)
def _peak(shape: Envelope) -> float:
    return shape.pieces.peak()


def driven(modulator: Modulator, pulse: Pulse, peak: Real) -> Pulse:
    """Return the ``pulse`` as one that warms the modulator, fully at the Rabi rate ``peak``.

    Each segment starts cold, until `carried` gives it the warmth of all that came before.
    """

    def warm(segment: Segment) -> Segment:
        warming = Warming(
            start=0.0,
            power=(segment.rabi / peak) ** 2,
            rate=segment.duration / modulator.thermal_time,
            thermal_intensity=modulator.thermal_intensity,
            thermal_phase=modulator.thermal_phase,
        )
        return WarmSegment.of(segment, warming)

    return Pulse(map(warm, pulse.segments))


def idled(modulator: Modulator, warmth: Real, time: Real) -> Real:
    """Return what becomes of the ``warmth`` over so many seconds without a pulse."""
    return warmth - (modulator.idle_power - warmth) * np.expm1(-time / modulator.thermal_time)


def carried(modulator: Modulator, warmth: Real, pulse: Pulse) -> tuple[Pulse, Real]:
    """Return the ``pulse`` as it comes from a modulator of this ``warmth``, and the warmth after.

    A segment that is not `driven` is a dark time.
    """
    segments = []
    for segment in pulse.segments:
        if isinstance(segment, WarmSegment):
            segment = segment.starting_at(warmth)
            warmth = segment.warmth_at(1.0)
        else:
            warmth = idled(modulator, warmth, segment.duration)
        segments.append(segment)
    return Pulse(segments), warmth
