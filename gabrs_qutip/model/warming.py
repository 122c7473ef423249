"""A segment whose light changes as its modulator warms.

With x the elapsed fraction of the segment and f(x) its shape, the warmth θ follows

    dθ/dx = rate·(power·f(x)² − θ),

where ``rate`` is the segment's length over the thermal time. The intensity is multiplied by
1 + thermal_intensity·θ, and thermal_phase·θ adds to the phase. The shape is held as polynomial
pieces, so θ has a closed form in incomplete gamma functions.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from scipy.special import gammainc

from gabrs_qutip.arrays import Array, Real, unwrapped
from gabrs_qutip.model.batch import Batchable, flat_part, kinds_of_points, members
from gabrs_qutip.model.envelopes import Envelope
from gabrs_qutip.model.piecewise import Piecewise, fit
from gabrs_qutip.model.pulses import Segment
from gabrs_qutip.model.waveform import FIELD, SHIFT, Waveform

T = TypeVar("T")
# Over fewer thermal times than this, a piece adds less warmth than rounding can hold, and the
# powers of that number would underflow.
_BRIEFEST = 1e-12


@dataclass(frozen=True, eq=False)
class Warming(Batchable):
    """The numbers of the equation above, which have no units. ``start`` is θ at x = 0."""

    start: Real
    power: Real
    rate: Real
    thermal_intensity: Real
    thermal_phase: Real

    _batched = ("start", "power", "rate", "thermal_intensity", "thermal_phase")


@dataclass(frozen=True, eq=False, init=False)
class WarmSegment(Segment):
    """A segment as written, and the ``warming`` that changes its light.

    The ``superoperator`` engine takes it as it is. For all others, `by_warming` turns it into a
    plain shaped segment.
    """

    warming: Warming

    _batched = (*Segment._batched, "warming")  # type: ignore[assignment]

    def __init__(self, *, warming: Warming, **written: Any) -> None:
        self._store(warming=warming)
        super().__init__(**written)

    @classmethod
    def of(cls, written: Segment, warming: Warming) -> WarmSegment:
        """The ``written`` segment, whose numbers have passed their checks, with a ``warming``."""
        segment = object.__new__(cls)
        segment._store(**vars(written) | {"warming": warming})
        return segment

    @property
    def _turn_bound(self) -> Real:
        brightest: Real = 1 + np.maximum(self.warming.thermal_intensity, 0)
        return super()._turn_bound * brightest**0.5

    @property
    def is_steady(self) -> bool:
        return False

    def starting_at(self, warmth: Real) -> WarmSegment:
        """The same segment, from a modulator that has this ``warmth`` when it begins."""
        return self._copy_with(warming=self.warming._copy_with(start=warmth))

    def warmth_at(self, x: float) -> Real:
        """θ after the fraction ``x`` of the segment."""
        return _warmth(self.waveform, self.warming, x)

    def part(self, start: Real, end: Real, **shapes: Any) -> Segment:
        warming = self.warming._copy_with(
            start=self.warmth_at(float(start)), rate=self.warming.rate * (end - start)
        )
        return super().part(start, end, warming=warming, **shapes)

    def as_plain(self) -> Segment:
        """The same light as a shaped segment. The warming must have single numbers."""
        numbers = (float(getattr(self.warming, name)) for name in Warming._batched)
        shape, phase_profile, shift_profile = _warm_shapes(self.waveform, *numbers)
        return Segment(
            **{name: getattr(self, name) for name in Segment._batched},
            shape=shape,
            phase_profile=phase_profile,
            shift_profile=shift_profile,
        )


@lru_cache(maxsize=64)
def power_shape(form: Waveform) -> Piecewise:
    """Return f(x)², on the pieces that the engines integrate."""
    field = form.short_table.coefficients[:, FIELD]
    terms = field.shape[1]
    squared = np.zeros((len(field), 2 * terms - 1))
    for degree in range(terms):
        squared[:, degree : degree + terms] += field[:, [degree]] * field
    return Piecewise(form.short_table.knots, squared[:, None])


def _warmth(form: Waveform, warming: Warming, x: Real) -> Real:
    """Return θ at ``x``. Either that or the numbers of the ``warming`` may be arrays."""
    if form.is_constant:
        load = warming.power * float(power_shape(form).coefficients[0, 0, 0])
        return warming.start - (load - warming.start) * np.expm1(-warming.rate * x)
    rates, which = np.unique(warming.rate, return_inverse=True)
    gained = _gained(power_shape(form), rates, np.atleast_1d(x))
    gained = gained[which.ravel()].reshape(np.shape(warming.rate) + np.shape(x))
    return unwrapped(np.asarray(warming.start * np.exp(-warming.rate * x) + warming.power * gained))


def _gained(shape: Piecewise, rates: Array, x: Array) -> Array:
    """Return the warmth that the ``shape`` gives a cold modulator, with shape (rates, x)."""
    knots = shape.knots
    widths = np.diff(knots)
    rates = rates[:, None]
    in_whole_pieces = _gained_within(shape, rates, np.arange(len(shape)), widths)
    fading = np.exp(-rates * widths)
    at_knots = np.zeros((len(rates), len(knots)))
    for n in range(len(shape)):
        at_knots[:, n + 1] = at_knots[:, n] * fading[:, n] + in_whole_pieces[:, n]
    pieces = np.clip(knots.searchsorted(x, side="right") - 1, 0, len(shape) - 1)
    elapsed = x - knots[pieces]
    carried = at_knots[:, pieces] * np.exp(-rates * elapsed)
    return np.asarray(carried + _gained_within(shape, rates, pieces, elapsed))


def _gained_within(shape: Piecewise, rates: Array, pieces: Array, elapsed: Array) -> Array:
    """Return ∫ k·exp(−k·s)·p(x − s) ds over the part of each piece that has ``elapsed``.

    With z = k·elapsed, the Taylor series of p about x gives Σⱼ (−elapsed/z)ʲ·p⁽ʲ⁾(x)·P(j + 1, z),
    where P is the regularised incomplete gamma function.
    """
    # A piece's own variable runs from −1 to 1.
    span = 2 * elapsed / np.diff(shape.knots)[pieces]
    z = np.maximum(rates * elapsed, _BRIEFEST)
    derivative = shape.coefficients[pieces, 0].T
    total = np.zeros(z.shape)
    for order in range(len(derivative)):
        value = polyval(span - 1, derivative, tensor=False)
        total += value * (-span) ** order * gammainc(order + 1, z) / z**order
        derivative = polyder(derivative)
    return np.asarray(total * (rates * elapsed / z))


@lru_cache(maxsize=256)
def _warm_shapes(form: Waveform, *numbers: float) -> tuple[Envelope, Envelope, Envelope]:
    """Return the shapes of the field, of the phase and of the light shift, with the warming."""
    warming = Warming(*numbers)

    def warmed(x: Array) -> Array:
        warmth = _warmth(form, warming, x)
        brightness = 1 + warming.thermal_intensity * warmth
        written = form.table(x)
        phase = 0.0 if form.phase is None else form.phase.pieces(x)[0]
        return np.stack(
            [
                written[FIELD] * np.sqrt(brightness),
                phase + warming.thermal_phase * warmth,
                written[SHIFT] * brightness,
            ]
        )

    name = f"warm {form.field.name}"
    table = fit(warmed, np.union1d(form.table.knots, form.short_table.knots), name=name)
    field, phase, shift = (
        Envelope(name, Piecewise(table.knots, table.coefficients[:, [n]])) for n in range(3)
    )
    return field, phase, shift


def _warm_segments(value: object) -> Iterator[WarmSegment]:
    if isinstance(value, WarmSegment):
        yield value
    elif isinstance(value, tuple | list):
        for part in value:
            yield from _warm_segments(part)
    elif isinstance(value, Batchable) and not isinstance(value, Segment):
        for name in value._batched:
            yield from _warm_segments(getattr(value, name))


def is_warm(value: object) -> bool:
    """Whether a pulse, a sequence or a list of such holds any `WarmSegment`."""
    return any(_warm_segments(value))


def as_plain(value: T) -> T:
    """Return pulses or sequences with plain segments alone. Shared parts stay shared."""
    made: dict[int, Any] = {}

    def plain(part: Any) -> Any:
        if isinstance(part, WarmSegment):
            return part.as_plain()
        if not is_warm(part):
            return part
        if id(part) not in made:
            if isinstance(part, tuple | list):
                made[id(part)] = tuple(map(plain, part))
            else:
                fields = {name: plain(getattr(part, name)) for name in part._batched}
                made[id(part)] = part._copy_with(**fields)
        return made[id(part)]

    result: T = plain(value)
    return result


def by_warming(value: T, shape: tuple[int, ...]) -> Iterator[tuple[Array, T]]:
    """Split a batch where its warming differs, for an engine that needs one shape for all points.

    Yield some points of the flattened batch, and the ``value`` there with plain segments.
    """
    warmings = [segment.warming for segment in _warm_segments(value)]
    for points in members(kinds_of_points(warmings, shape)):
        part = flat_part(value, shape, points if len(points) > 1 else int(points[0]))
        for segment in _warm_segments(part):
            if any(map(np.ndim, vars(segment.warming).values())):
                # The segment is a copy that flat_part has just made.
                segment._store(warming=flat_part(segment.warming, (len(points),), 0))
        yield points, as_plain(part)
