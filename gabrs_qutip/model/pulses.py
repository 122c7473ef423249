"""Segments, and the pulses that they make."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gabrs_qutip.arrays import Real, checked, number
from gabrs_qutip.errors import InputError
from gabrs_qutip.keywords import UNCHANGED, given, lists_keywords
from gabrs_qutip.model.batch import Batchable, batch_shape
from gabrs_qutip.model.envelopes import Envelope, Formula, Shape, as_envelope
from gabrs_qutip.model.phases import continuous_phase
from gabrs_qutip.model.waveform import FIELD, Waveform, waveform
from gabrs_qutip.shown import Drawn, brief


@dataclass(frozen=True, eq=False, init=False)
class Segment(Batchable, Drawn):
    """A stretch of probe light with one shape. Numbers may be arrays that broadcast.

    With x = t/duration, the Rabi frequency is ``rabi·shape(x)``.

    Args:
        duration: In seconds.
        rabi: Ω₀ at the shape's peak, in rad/s.
        shape: A name that `Envelope.named` knows, an `Envelope`, or a function of x.
        phase: φ in rad.
        light_shift: Δsh at the peak, in rad/s. A positive one raises the transition.
        shift_exponent: The light shift follows the size of the shape to this power.
        frequency_step: Δstep in rad/s. It offsets the laser, with a continuous phase.
        chirp: The laser's whole linear sweep across the segment, in rad/s, centred on the step.
        phase_profile: A shape in rad that adds to ``phase``.
        shift_profile: A shape for the light shift, in place of the power of ``shape``.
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
    def _turn_bound(self) -> Real:
        """Ω₀∫|f| dt in rad: the most that it can turn an atom."""
        widths, channels = self.waveform.outline
        return self.rabi * self.duration * float(widths @ np.abs(channels[FIELD]))

    @property
    def is_steady(self) -> bool:
        """Whether nothing changes while it lasts."""
        return self.waveform.is_constant and not np.any(self.chirp)

    def offset_at(self, x: Real) -> Real:
        """The laser's offset in rad/s after the fraction ``x``. It is largest at an end."""
        return self.frequency_step + self.chirp * (x - 0.5)

    def part(self, start: Real, end: Real, **shapes: Any) -> Segment:
        """The part from the fraction ``start`` of its length to ``end``, given its shapes."""
        step, width = self.offset_at((start + end) / 2), end - start
        length, chirp = self.duration * width, self.chirp * width
        return replace(self, duration=length, frequency_step=step, chirp=chirp, **shapes)


@dataclass(frozen=True, eq=False, init=False)
class Pulse(Batchable, Drawn):
    """Segments in time order. ``a + b`` is the composite pulse of ``a`` followed by ``b``.

    Build one with `shaped`, `from_functions`, `from_samples` or `Trace.pulse`.

    Args:
        segments: Any number of `Segment` values.

    Example:
        >>> quarter = gq.Pulse.shaped(0.01, area=math.pi / 2)
        >>> quarter.scaled(duration=2).offset(phase=math.pi) + quarter
        Pulse(duration=0.03, area=4.71239, 2 segments)
    """

    segments: tuple[Segment, ...]

    _batched = ("segments",)

    def __init__(self, segments: Iterable[Segment]) -> None:
        self._store(segments=(segments,) if isinstance(segments, Segment) else tuple(segments))
        for segment in self.segments:
            if not isinstance(segment, Segment):
                raise InputError(f"segments must all be of type Segment; got {segment!r}")

    def __repr__(self) -> str:
        if len(self.segments) == 1:
            return repr(self.segments[0]).replace("Segment", "Pulse", 1)
        sizes = f"duration={brief(self.duration)}, area={brief(self.area)}"
        return f"Pulse({sizes}, {len(self.segments)} segments)"

    @classmethod
    def shaped(
        cls,
        duration: Real,
        *,
        area: Real | None = None,
        rabi: Real | None = None,
        shape: Shape = "rectangular",
        phase: Real = 0.0,
        light_shift: Real = 0.0,
        shift_exponent: float = 2.0,
        frequency_step: Real = 0.0,
        chirp: Real = 0.0,
        phase_profile: Envelope | Formula | None = None,
        shift_profile: Shape | None = None,
    ) -> Pulse:
        """A pulse of one segment. Give exactly one of ``area`` and ``rabi``.

        Args:
            duration: In seconds.
            area: Ω₀∫f dt in rad, which is π/2 for a Ramsey pulse.
            rabi: Ω₀ at the peak, in rad/s.
            shape: A name that `Envelope.named` knows, an `Envelope`, or a function of x =
                t/duration.
            phase: φ in rad.
            light_shift: Δsh at the peak, in rad/s.
            shift_exponent: The light shift follows the size of the shape to this power.
            frequency_step: Δstep in rad/s.
            chirp: The laser's whole linear sweep across the pulse, in rad/s.
            phase_profile: A shape in rad that adds to ``phase``.
            shift_profile: A shape for the light shift, in place of the power of ``shape``.

        Returns:
            The pulse. If numbers are arrays, it stands for a batch of pulses.

        Example:
            >>> gq.Pulse.shaped(0.01, area=1.0, shape="hann")
            Pulse(duration=0.01, rabi=200, shape=Envelope.named('hann'))
        """
        settings = given(locals(), "duration", "area", "rabi", "shape")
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
    @lists_keywords
    def from_functions(
        cls,
        duration: float,
        rabi: float | Formula,
        *,
        phase: float | Formula = 0.0,
        light_shift: float | Formula = 0.0,
        breakpoints: Iterable[float] = (),
        shift_exponent: float = 2.0,
        frequency_step: Real = 0.0,
        chirp: Real = 0.0,
    ) -> Pulse:
        """A pulse from functions of the seconds since it began. They are recorded now, and not
        called again.

        Args:
            duration: In seconds.
            rabi: Ω(t) in rad/s, or a number.
            phase: φ(t) in rad, or a number.
            light_shift: Δsh(t) in rad/s, or its value at the field's peak.
            breakpoints: In seconds: the edges of any feature narrower than 1/16384 of the pulse.
            shift_exponent: For a number as ``light_shift``: the power of the field that it follows.
            frequency_step: Δstep in rad/s.
            chirp: The laser's whole linear sweep across the pulse, in rad/s.

        Returns:
            A pulse of one segment.
        """
        length = number("duration", duration, positive=True)
        inner = [point / length for point in breakpoints]

        def recorded(name: str, value: Any) -> Envelope | None:
            if not callable(value):
                return None
            return Envelope.from_function(lambda x: value(x * length), breakpoints=inner, name=name)

        others = {
            "shift_exponent": shift_exponent,
            "frequency_step": frequency_step,
            "chirp": chirp,
        }
        return cls._from_curves(length, recorded, rabi, phase, light_shift, others)

    @classmethod
    @lists_keywords
    def from_samples(
        cls,
        times: ArrayLike,
        rabi: ArrayLike,
        *,
        phase: ArrayLike = 0.0,
        light_shift: ArrayLike = 0.0,
        unwrap: bool | None = None,
        shift_exponent: float = 2.0,
        frequency_step: Real = 0.0,
        chirp: Real = 0.0,
    ) -> Pulse:
        """A pulse from samples, joined by straight lines.

        Args:
            times: Rising, in seconds.
            rabi: Ω at those times, in rad/s.
            phase: φ in rad, as samples or one number. If it wraps around, as from ``numpy.angle``,
                it is unwrapped. A doubtful step stays, with a warning.
            light_shift: Δsh in rad/s, as samples or as its value at the field's peak.
            unwrap: True takes every step of the phase the short way round, and False none.
            shift_exponent: For a number as ``light_shift``: the power of the field that it follows.
            frequency_step: Δstep in rad/s.
            chirp: The laser's whole linear sweep across the pulse, in rad/s.

        Returns:
            A pulse of one segment.
        """
        clock = np.asarray(checked("times", times))
        Envelope.from_samples(clock, clock, name="values")  # Checks the times, whatever follows.
        if np.ndim(phase) == 1 and np.shape(phase) == clock.shape and unwrap is not False:
            phase = continuous_phase(np.asarray(checked("phase", phase)), is_wrapped=bool(unwrap))

        def joined(name: str, values: Any) -> Envelope | None:
            return Envelope.from_samples(clock, values, name=name) if np.ndim(values) else None

        length = float(clock[-1] - clock[0])
        others = {
            "shift_exponent": shift_exponent,
            "frequency_step": frequency_step,
            "chirp": chirp,
        }
        return cls._from_curves(length, joined, rabi, phase, light_shift, others)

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
        """The whole length, in seconds."""
        return sum((segment.duration for segment in self.segments), 0.0)

    @property
    def area(self) -> Real:
        """The sum of the segments' areas in rad, whatever their phases."""
        return sum((segment.area for segment in self.segments), 0.0)

    @lists_keywords
    def replace(
        self,
        *,
        duration: Real = UNCHANGED,
        rabi: Real = UNCHANGED,
        phase: Real = UNCHANGED,
        light_shift: Real = UNCHANGED,
        frequency_step: Real = UNCHANGED,
        chirp: Real = UNCHANGED,
        shape: Shape = UNCHANGED,
        shift_exponent: float = UNCHANGED,
        phase_profile: Envelope | Formula | None = UNCHANGED,
        shift_profile: Shape | None = UNCHANGED,
    ) -> Pulse:
        """A copy with fields of `Segment` set in every segment.

        Args:
            duration: In seconds.
            rabi: In rad/s.
            phase: In rad.
            light_shift: In rad/s.
            frequency_step: In rad/s.
            chirp: In rad/s.
            shape: As for `shaped`. The peak stays, so the area changes.
            shift_exponent: The power of the shape that the light shift follows.
            phase_profile: A shape in rad, or None.
            shift_profile: A shape, or None.

        Returns:
            The new pulse.
        """
        settings = given(locals())
        return Pulse(replace(segment, **settings) for segment in self.segments)

    @lists_keywords
    def scaled(
        self,
        *,
        duration: Real = UNCHANGED,
        rabi: Real = UNCHANGED,
        phase: Real = UNCHANGED,
        light_shift: Real = UNCHANGED,
        frequency_step: Real = UNCHANGED,
        chirp: Real = UNCHANGED,
    ) -> Pulse:
        """A copy with numbers multiplied in every segment, as in ``scaled(rabi=1.1)``.

        Args:
            duration: A factor on the length, at a fixed Rabi frequency.
            rabi: One on the Rabi frequency, at a fixed light shift.
            phase: One on the phase.
            light_shift: One on the light shift.
            frequency_step: One on the step.
            chirp: One on the chirp.

        Returns:
            The new pulse.
        """
        return self._combined(np.multiply, given(locals()))

    @lists_keywords
    def offset(
        self,
        *,
        duration: Real = UNCHANGED,
        rabi: Real = UNCHANGED,
        phase: Real = UNCHANGED,
        light_shift: Real = UNCHANGED,
        frequency_step: Real = UNCHANGED,
        chirp: Real = UNCHANGED,
    ) -> Pulse:
        """A copy with amounts added in every segment, as in ``offset(phase=0.1)``.

        Args:
            duration: In seconds.
            rabi: In rad/s.
            phase: In rad.
            light_shift: In rad/s.
            frequency_step: In rad/s.
            chirp: In rad/s.

        Returns:
            The new pulse.
        """
        return self._combined(np.add, given(locals()))

    def toward_ideal(self, share: Real) -> Pulse:
        """A copy with that ``share`` of all that detunes the atoms: 0 gives an ideal pulse."""
        return self.scaled(light_shift=share, frequency_step=share, chirp=share)

    def at_intensity(self, factor: Real) -> Pulse:
        """With the light shift times ``factor``, and the Rabi frequency times its root."""
        return self.scaled(rabi=np.sqrt(factor), light_shift=factor)

    def stretched(self, duration: Real) -> Pulse:
        """A copy at fixed Ω₀, with all segments stretched to a whole ``duration`` in seconds."""
        return self.scaled(duration=checked("duration", duration, positive=True) / self.duration)

    def _combined(self, combine: np.ufunc, operands: dict[str, Real]) -> Pulse:
        numbers = {name: checked(name, value) for name, value in operands.items()}
        return Pulse(
            replace(old, **{name: combine(getattr(old, name), by) for name, by in numbers.items()})
            for old in self.segments
        )


def as_pulse(name: str, value: object) -> Pulse:
    if isinstance(value, Segment):
        return Pulse([value])
    if not isinstance(value, Pulse):
        raise InputError(f"{name} must be a Pulse; got {value!r}")
    return value
