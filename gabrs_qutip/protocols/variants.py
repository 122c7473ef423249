"""The concomitant parameter ξ: what it does to the two pulses."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from gabrs_qutip.arrays import Real, checked
from gabrs_qutip.errors import InputError
from gabrs_qutip.model.pulses import Pulse
from gabrs_qutip.model.waveform import FIELD, SHIFT
from gabrs_qutip.shown import Shown

OfPulses: TypeAlias = float | Callable[[Pulse, Pulse], Real]
Span: TypeAlias = Callable[[Pulse, Pulse], tuple[Real, Real]]
# The root nearest the start; one followed from an ideal clock, with a shortcut if the signal is a
# sine of ξ; or, where ξ only moves the detuning, each loop's own zero nearest resonance.
Search: TypeAlias = Literal["nearest", "followed", "sine", "separate"]


@dataclass(frozen=True)
class Variant(Shown):
    """A concomitant parameter ξ of your own, for the second loop to steer.

    Args:
        name: For tables and results.
        apply: ``apply(first, second, xi)`` returns the two pulses at that ξ.
        start: Where to look for the lock: a number, or a function of the two pulses as written.
        scale: A change of ξ that alters the signal by about its own size, in the same forms.
        unit: That of ξ, for display.
        least: ξ stays above it.
        takes_arrays: Set it if ``apply`` accepts an array of ξ, which is much faster.
    """

    name: str
    apply: Callable[[Pulse, Pulse, Real], tuple[Pulse, Pulse]]
    _: KW_ONLY
    start: OfPulses = 0.0
    scale: OfPulses = 1.0
    unit: str = ""
    least: float = -math.inf
    takes_arrays: bool = False
    # How the branch is found, where any can lie, whether another one changes the cycle, and advice
    # for a weak slope.
    search: Search = field(default="nearest", init=False, repr=False)
    span: Span | None = field(default=None, init=False, repr=False)
    alters_cycle: bool = field(default=False, init=False, repr=False)
    advice: str = field(default="", init=False, repr=False)

    def __post_init__(self) -> None:
        if not callable(self.apply):
            raise InputError(f"apply must be a function of (first, second, xi); got {self.apply!r}")

    def applied(self, first: Pulse, second: Pulse, xi: Real) -> tuple[Pulse, Pulse]:
        """The pulses ``first`` and ``second`` at ``xi``."""
        try:
            return self.apply(first, second, xi)
        except InputError as error:
            raise InputError(
                f"the {self.name} variant rejects a ξ: {error}. A Variant's least keeps "
                "the search for a lock above a bound"
            ) from None

    def _knowing(self, **traits: object) -> Variant:
        self.__dict__.update(traits)
        return self

    def start_for(self, first: Pulse, second: Pulse) -> Real:
        """Where the search begins, for the pulses ``first`` and ``second``."""
        return checked("start", self.start(first, second) if callable(self.start) else self.start)

    def scale_for(self, first: Pulse, second: Pulse) -> Real:
        """The scale of ξ, for the pulses ``first`` and ``second``."""
        scale = self.scale(first, second) if callable(self.scale) else self.scale
        return checked("scale", scale, positive=True)

    def span_for(self, first: Pulse, second: Pulse) -> tuple[Real, Real]:
        """The range in which any branch can lie, for the pulses ``first`` and ``second``."""
        if self.span is not None:
            return self.span(first, second)
        start, reach = self.start_for(first, second), 4 * self.scale_for(first, second)
        return start - reach, start + reach


def _add_phase(first: Pulse, second: Pulse, xi: Real) -> tuple[Pulse, Pulse]:
    return first, second.offset(phase=xi)


def _set_step(first: Pulse, second: Pulse, xi: Real) -> tuple[Pulse, Pulse]:
    return first.replace(frequency_step=xi), second.replace(frequency_step=xi)


def _stretch(first: Pulse, second: Pulse, xi: Real) -> tuple[Pulse, Pulse]:
    return first, second.stretched(xi)


def _unchanged(first: Pulse, second: Pulse, xi: Real) -> tuple[Pulse, Pulse]:
    return first, second


def _mean_light_shift(first: Pulse, second: Pulse) -> Real:
    both = first + second
    phase: Real = 0.0
    for segment in both.segments:
        widths, channels = segment.waveform.outline
        phase = phase + segment.light_shift * segment.duration * float(widths @ channels[SHIFT])
    return phase / both.duration


def _step_scale(first: Pulse, second: Pulse) -> Real:
    return 2 / (first.duration + second.duration)


def _step_span(first: Pulse, second: Pulse) -> tuple[Real, Real]:
    """Every light shift that the pulses pass through, and the sidelobes of their own line."""
    segments = (first + second).segments
    margin = 8 * _step_scale(first, second)
    shifts = [
        np.multiply.outer(s.light_shift, s.waveform.outline[1][SHIFT]).ravel() for s in segments
    ]
    return min(map(np.min, shifts)) - margin, max(map(np.max, shifts)) + margin


def _length_span(first: Pulse, second: Pulse) -> tuple[Real, Real]:
    """Up to a whole Rabi period beyond the longer pulse, if that is about a quarter of one."""
    return 0.0, np.maximum(first.duration, second.duration) + 4 * first.duration


def _written_length(first: Pulse, second: Pulse) -> Real:
    return second.duration


def _time_per_radian(first: Pulse, second: Pulse) -> Real:
    """1/Ωg, averaged over the second pulse."""
    angle: Real = 0.0
    for segment in second.segments:
        widths, channels = segment.waveform.outline
        field, shift = widths @ np.abs(channels[FIELD]), widths @ channels[SHIFT]
        detuning = segment.frequency_step - segment.light_shift * shift
        angle = angle + segment.duration * np.hypot(segment.rabi * field, detuning)
    return np.asarray(second.duration / np.maximum(angle, 1e-3))


PHASE = Variant("phase", _add_phase, unit="rad", takes_arrays=True)._knowing(search="sine")
FREQUENCY_STEP = Variant(
    "frequency-step",
    _set_step,
    start=_mean_light_shift,
    scale=_step_scale,
    unit="rad/s",
    takes_arrays=True,
)._knowing(search="followed", span=_step_span)
DURATION = Variant(
    "duration",
    _stretch,
    start=_written_length,
    scale=_time_per_radian,
    unit="s",
    least=0.0,
    takes_arrays=True,
)._knowing(
    span=_length_span,
    alters_cycle=True,
    advice="The duration steers the signal only through a light shift that the step does not "
    "cancel; without one, every length is a root, so use another variant. ",
)
# With these, ξ acts through the detunings of a protocol's shots.
DISPLACEMENT, EXTRAPOLATION = (
    Variant(name, _unchanged, unit="rad", takes_arrays=True)._knowing(search=search)
    for name, search in (("displacement", "followed"), ("extrapolation", "separate"))
)
NO_VARIANT = Variant("none", _unchanged, takes_arrays=True)._knowing(search="separate")
VARIANTS = {variant.name: variant for variant in (PHASE, FREQUENCY_STEP, DURATION)}


def as_variant(variant: str | Variant) -> Variant:
    if isinstance(variant, Variant):
        return variant
    if not isinstance(variant, str) or variant not in VARIANTS:
        raise InputError(
            f"variant must be a Variant or one of {', '.join(VARIANTS)}; got {variant!r}"
        )
    return VARIANTS[variant]
