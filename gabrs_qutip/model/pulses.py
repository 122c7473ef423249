"""Segments, and the pulses that they make."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gabrs_qutip.arrays import Real, checked, number
from gabrs_qutip.errors import InputError
from gabrs_qutip.model.batch import Batchable, batch_shape
from gabrs_qutip.model.envelopes import Envelope, Formula, Shape, as_envelope
from gabrs_qutip.model.phases import continuous_phase
from gabrs_qutip.model.waveform import Waveform, waveform


@dataclass(frozen=True, eq=False, init=False)
class Segment(Batchable):
    """A stretch of probe light, in seconds, rad/s and rad. Numbers may be arrays that broadcast.

    With x = t/duration, the Rabi frequency is ``rabi·shape(x)`` and the phase is
    ``phase + phase_profile(x)``. The light shift is ``light_shift·|shape(x)|^shift_exponent``, or
    ``light_shift·shift_profile(x)``. The laser is offset by ``frequency_step + chirp·(x − ½)``
    with a continuous phase.
    """

    duration: Real
    rabi: Real
    shape: Envelope
    phase: Real
    light_shift: Real
    shift_exponent: float
    frequency_step: Real
    chirp: Real
    phase_profile: Envelope | None
    shift_profile: Envelope | None
    waveform: Waveform = field(init=False, repr=False)

    _batched = ("duration", "rabi", "phase", "light_shift", "frequency_step", "chirp")

    def __init__(
        self,
        duration: Real,
        rabi: Real,
        *,
        shape: Shape = "rectangular",
        phase: Real = 0.0,
        light_shift: Real = 0.0,
        shift_exponent: float = 2.0,
        frequency_step: Real = 0.0,
        chirp: Real = 0.0,
        phase_profile: Envelope | Formula | None = None,
        shift_profile: Shape | None = None,
    ) -> None:
        self._store(
            duration=checked("duration", duration, positive=True),
            rabi=checked("rabi", rabi, least=0.0),
            shape=as_envelope(shape, "shape"),
            phase=checked("phase", phase),
            light_shift=checked("light_shift", light_shift),
            shift_exponent=number("shift_exponent", shift_exponent, least=0.0),
            frequency_step=checked("frequency_step", frequency_step),
            chirp=checked("chirp", chirp),
        )
        for name, profile in (("phase_profile", phase_profile), ("shift_profile", shift_profile)):
            self._store(**{name: None if profile is None else as_envelope(profile, name)})
        batch_shape(self)
        shapes = (self.shape, self.phase_profile, self.shift_profile, self.shift_exponent)
        self._store(waveform=waveform(*shapes))

    @property
    def area(self) -> Real:
        """Ω₀∫f dt."""
        return self.rabi * self.duration * self.shape.mean

    @property
    def is_steady(self) -> bool:
        """Whether nothing changes while it lasts."""
        return self.waveform.is_constant and not np.any(self.chirp)

    def offset_at(self, x: Real) -> Real:
        """The laser's offset after the fraction x. It is largest at one of the ends."""
        return self.frequency_step + self.chirp * (x - 0.5)

    def part(self, start: Real, end: Real, **shapes: Any) -> Segment:
        """The part between two fractions of its length, given its ``shapes``."""
        step, width = self.offset_at((start + end) / 2), end - start
        length, chirp = self.duration * width, self.chirp * width
        return replace(self, duration=length, frequency_step=step, chirp=chirp, **shapes)


@dataclass(frozen=True, eq=False, init=False)
class Pulse(Batchable):
    """Segments in time order. ``a + b`` is the composite pulse of ``a`` followed by ``b``."""

    segments: tuple[Segment, ...]

    _batched = ("segments",)

    def __init__(self, segments: Iterable[Segment]) -> None:
        self._store(segments=(segments,) if isinstance(segments, Segment) else tuple(segments))
        for segment in self.segments:
            if not isinstance(segment, Segment):
                raise InputError(f"segments must all be of type Segment; got {segment!r}")

    @classmethod
    def shaped(
        cls,
        duration: Real,
        *,
        area: Real | None = None,
        rabi: Real | None = None,
        shape: Shape = "rectangular",
        **settings: Any,
    ) -> Pulse:
        """One segment of the given ``area`` or peak ``rabi``; ``settings`` go to `Segment`."""
        if (area is None) == (rabi is None):
            raise InputError("give exactly one of area and rabi")
        envelope = as_envelope(shape, "shape")
        if rabi is None:
            if envelope.mean < 1e-12:
                raise InputError(
                    f"area needs a shape with a positive mean; got {envelope.mean:g}. Give rabi"
                )
            length = checked("duration", duration, positive=True)
            rabi = checked("area", area, least=0.0) / (length * envelope.mean)
        return cls([Segment(duration, rabi, shape=envelope, **settings)])

    @classmethod
    def from_functions(
        cls,
        duration: float,
        rabi: float | Formula,
        *,
        phase: float | Formula = 0.0,
        light_shift: float | Formula = 0.0,
        breakpoints: Iterable[float] = (),
        **settings: Any,
    ) -> Pulse:
        """Ω(t), φ(t) and Δsh(t) as functions of the seconds since the pulse began.

        A number for ``light_shift`` is its value at the field's peak. See `Envelope.from_function`
        for ``breakpoints``, which are in seconds here.
        """
        length = number("duration", duration, positive=True)
        inner = [point / length for point in breakpoints]

        def recorded(name: str, given: Any) -> Envelope | None:
            if not callable(given):
                return None
            return Envelope.from_function(lambda x: given(x * length), breakpoints=inner, name=name)

        return cls._from_curves(length, recorded, rabi, phase, light_shift, settings)

    @classmethod
    def from_samples(
        cls,
        times: ArrayLike,
        rabi: ArrayLike,
        *,
        phase: ArrayLike = 0.0,
        light_shift: ArrayLike = 0.0,
        unwrap: bool | None = None,
        **settings: Any,
    ) -> Pulse:
        """Ω, φ and Δsh at the given times, joined by straight lines.

        A single number for ``light_shift`` is its value at the field's peak. A phase that wraps
        around, as from `numpy.angle`, is unwrapped, and a doubtful step stays with a warning.
        ``unwrap`` settles that: True takes every step the short way round, and False none.
        """
        clock = np.asarray(checked("times", times))
        Envelope.from_samples(clock, clock, name="values")  # Checks the times, whatever follows.
        if np.ndim(phase) == 1 and np.shape(phase) == clock.shape and unwrap is not False:
            phase = continuous_phase(np.asarray(checked("phase", phase)), is_wrapped=bool(unwrap))

        def joined(name: str, given: Any) -> Envelope | None:
            return Envelope.from_samples(clock, given, name=name) if np.ndim(given) else None

        length = float(clock[-1] - clock[0])
        return cls._from_curves(length, joined, rabi, phase, light_shift, settings)

    @classmethod
    def _from_curves(
        cls,
        duration: float,
        curve: Callable[[str, Any], Envelope | None],
        rabi: Any,
        phase: Any,
        light_shift: Any,
        settings: dict[str, Any],
    ) -> Pulse:
        if taken := sorted(settings.keys() & {"shape", "phase_profile", "shift_profile"}):
            raise InputError(
                f"{taken[0]} cannot be set here: it follows from rabi, phase and light_shift"
            )
        if (field := curve("rabi", rabi)) is not None:
            settings["shape"], rabi = field.normalised()
        if (shift := curve("light_shift", light_shift)) is not None:
            settings["shift_profile"], light_shift = shift.normalised()
        if (turning := curve("phase", phase)) is not None:
            settings["phase_profile"], phase = turning, 0.0
        return cls([Segment(duration, rabi, phase=phase, light_shift=light_shift, **settings)])

    def __add__(self, later: Pulse) -> Pulse:
        if not isinstance(later, Pulse):
            return NotImplemented
        return Pulse(self.segments + later.segments)

    @property
    def duration(self) -> Real:
        return sum((segment.duration for segment in self.segments), 0.0)

    @property
    def area(self) -> Real:
        """The sum of the segments' areas, whatever their phases."""
        return sum((segment.area for segment in self.segments), 0.0)

    def replace(self, **settings: Any) -> Pulse:
        """Set fields of `Segment` in every segment."""
        return Pulse(replace(segment, **settings) for segment in self.segments)

    def scaled(self, **factors: Real) -> Pulse:
        """Multiply numbers in every segment, as in ``scaled(rabi=1.1)``."""
        return self._combined(np.multiply, factors)

    def offset(self, **amounts: Real) -> Pulse:
        """Add to numbers in every segment, as in ``offset(phase=0.1)``."""
        return self._combined(np.add, amounts)

    def toward_ideal(self, share: Real) -> Pulse:
        """With that share of all that detunes the atoms: 1 as written, and 0 for an ideal pulse."""
        return self.scaled(light_shift=share, frequency_step=share, chirp=share)

    def at_intensity(self, factor: Real) -> Pulse:
        """With the light shift times ``factor``, and the Rabi frequency times its root."""
        return self.scaled(rabi=np.sqrt(factor), light_shift=factor)

    def stretched(self, duration: Real) -> Pulse:
        """The same pulse at fixed Ω₀, with all segments stretched to a new whole length."""
        return self.scaled(duration=checked("duration", duration, positive=True) / self.duration)

    def _combined(self, combine: np.ufunc, operands: dict[str, Real]) -> Pulse:
        unknown = sorted(set(operands) - set(Segment._batched))
        if unknown:
            raise InputError(f"the keys must be among {', '.join(Segment._batched)}; got {unknown}")
        given = {name: checked(name, value) for name, value in operands.items()}
        return Pulse(
            replace(old, **{name: combine(getattr(old, name), by) for name, by in given.items()})
            for old in self.segments
        )


def as_pulse(name: str, value: object) -> Pulse:
    if isinstance(value, Segment):
        return Pulse([value])
    if not isinstance(value, Pulse):
        raise InputError(f"{name} must be a Pulse; got {value!r}")
    return value
