"""A measured trace, and the steps that turn it into a pulse."""

from __future__ import annotations

import warnings
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Literal

import numpy as np

from gabrs_qutip.arrays import Array, Real, checked, number
from gabrs_qutip.errors import InputError, TraceWarning, located
from gabrs_qutip.files.tables.table import Places
from gabrs_qutip.keywords import given
from gabrs_qutip.model.envelopes import Envelope, Formula, Shape
from gabrs_qutip.model.pulses import Pulse
from gabrs_qutip.shown import Drawn

_NOTICEABLE_AREA = 0.005
_NOTICEABLE_PEAK = 0.02


@dataclass(frozen=True, eq=False)
class Trace(Drawn):
    """One channel of a measured table, and what the reader understood. `read_trace` makes one.

    Attributes:
        name: The file's.
        times: In seconds on the file's own axis. Dates count from the first.
        values: In the file's own unit; complex for an I/Q pair.
        phase: In rad, or None.
        channel: Its heading.
        unit: As in that heading.
        channels: All that the file has.
        layout: The kind of table, in words.
        time_base: Where the times come from, in words.
        time_unit: The unit that they had.
    """

    name: str
    times: Array = field(repr=False)
    values: Array = field(repr=False)
    phase: Array | None = field(default=None, repr=False)
    _: KW_ONLY
    channel: str = ""
    unit: str = ""
    channels: tuple[str, ...] = ()
    layout: str = ""
    time_base: str = ""
    time_unit: str = "s"
    _elapsed: Array | None = field(default=None, repr=False)
    _changes: Array | None = field(default=None, repr=False)
    _places: Places | None = field(default=None, repr=False)

    _brief = ("name", "channel", "duration", "values")

    @property
    def elapsed(self) -> Array:
        """Seconds since the first sample, with the digits that a Unix time loses in ``times``."""
        return _since_first(self.times, self._elapsed)

    @property
    def changes(self) -> Array:
        """The heights less the first, with the digits that an optical frequency loses in them."""
        return _since_first(self.heights, self._changes)

    @property
    def duration(self) -> float:
        """From the first sample to the last, in seconds."""
        return float(self.elapsed[-1])

    def place(self, sample: int | np.integer) -> str:
        """Where a ``sample`` stands in the file, as in "line 7"."""
        return f"sample {sample + 1}" if self._places is None else self._places[sample]

    @property
    def heights(self) -> Array:
        """The values, or their magnitudes for an I/Q pair."""
        return np.abs(self.values) if np.iscomplexobj(self.values) else self.values

    def cleaned(
        self,
        *,
        baseline: float | tuple[float, float] = 0.0,
        polarity: Literal["positive", "negative"] = "positive",
        smoothing: float = 0.0,
        window: tuple[float, float] | None = None,
    ) -> Trace:
        """Apply these steps, in this order. Times are in seconds, on the file's own axis.

        Args:
            baseline: A level to subtract, or two times between which the mean is that level.
            polarity: ``"negative"`` flips the trace.
            smoothing: The length of a centred moving average.
            window: The two times between which to keep samples.

        Returns:
            A new trace.
        """
        with located(f"{self.name}: "):
            if polarity not in ("positive", "negative"):
                raise InputError(f"polarity must be positive or negative; got {polarity!r}")
            if np.ndim(baseline):
                level = self.values[self._between("baseline", baseline, 1)].mean()
            else:
                level = number("baseline", baseline) * (
                    1 + 1j if np.iscomplexobj(self.values) else 1
                )
            sign, length = (
                1 if polarity == "positive" else -1,
                number("smoothing", smoothing, least=0.0),
            )
            if length >= self.duration:
                raise InputError(f"smoothing must be below {self.duration:g} s; got {length:g} s")
            kept = slice(None) if window is None else self._between("window", window, 2)

        def finished(series: Array) -> Array:
            return _moving_average(self._axis, series, length) if length else series

        return replace(
            self,
            values=finished((self.values - level) * sign),
            phase=None if self.phase is None else finished(self.phase),
            _changes=None if self._changes is None else finished(self._changes * sign),
        ).only(kept)

    def only(self, kept: Array | slice) -> Trace:
        """The trace of the samples that are ``kept``."""
        return replace(
            self,
            times=self.times[kept],
            values=self.values[kept],
            phase=None if self.phase is None else self.phase[kept],
            _elapsed=None if self._elapsed is None else self._elapsed[kept],
            _changes=None if self._changes is None else self._changes[kept],
            _places=None if self._places is None else self._places.of(kept),
        )

    @property
    def _axis(self) -> Array:
        return self.times if self._elapsed is None else self.elapsed

    def _between(self, name: str, span: Any, fewest: int) -> slice:
        ends = np.asarray(checked(name, span))
        if ends.shape != (2,):
            raise InputError(f"{name} must be two times; got {span!r}")
        slack = 1e-9 * self.duration
        first = int(np.searchsorted(self.times, ends[0] - slack))
        last = int(np.searchsorted(self.times, ends[1] + slack, "right"))
        if last - first < fewest:
            raise InputError(
                f"{name} must hold samples of the trace, which runs from {self.times[0]:.13g} s to "
                f"{self.times[-1]:.13g} s; got {ends[0]:.13g} s to {ends[1]:.13g} s"
            )
        return slice(first, last)

    def pulse(
        self,
        quantity: Literal["field", "intensity"],
        *,
        area: Real | None = None,
        rabi: Real | None = None,
        phase: Real = 0.0,
        light_shift: Real = 0.0,
        shift_exponent: float = 2.0,
        frequency_step: Real = 0.0,
        chirp: Real = 0.0,
        phase_profile: Envelope | Formula | None = None,
        shift_profile: Shape | None = None,
    ) -> Pulse:
        """A pulse with this shape and duration. Give exactly one of ``area`` and ``rabi``.

        Args:
            quantity: What was measured: the ``"field"``, or the ``"intensity"``, whose root is
                that.
            area: Ω₀∫f dt, in rad.
            rabi: Ω₀ at the peak, in rad/s.
            phase: φ in rad.
            light_shift: Δsh at the peak, in rad/s.
            shift_exponent: The light shift follows the field to this power.
            frequency_step: Δstep in rad/s.
            chirp: The laser's whole linear sweep across the pulse, in rad/s.
            phase_profile: A shape in rad, unless the trace has a phase of its own.
            shift_profile: A shape for the light shift, in place of the power of the field.

        Returns:
            A pulse of one segment.
        """
        settings = given(locals(), "quantity")
        with located(f"{self.name}: "):
            shape = self._field(quantity)
            self._warn_of_noise(shape, quantity)
            angles = (
                np.unwrap(np.angle(self.values)) if np.iscomplexobj(self.values) else self.phase
            )
            if angles is not None:
                settings["phase_profile"] = Envelope.from_samples(self._axis, angles, name="phase")
            envelope = Envelope.from_samples(self._axis, shape, name="trace")
        return Pulse.shaped(self.duration, shape=envelope, **settings)

    def _field(self, quantity: str) -> Array:
        if quantity not in ("field", "intensity"):
            raise InputError(f"quantity must be field or intensity; got {quantity!r}")
        if quantity == "intensity" and np.iscomplexobj(self.values):
            raise InputError("quantity must be field for an I/Q pair; got intensity")
        heights = self.heights
        # A field may change sign within a pulse, so only one that barely rises is upside down.
        if heights.max() <= -heights.min() * (1.0 if quantity == "intensity" else 0.2):
            raise InputError(
                f"must rise above its baseline; got values from {heights.min():g} to "
                f"{heights.max():g}. Set channel, baseline or polarity"
            )
        shape = np.sqrt(np.maximum(heights, 0)) if quantity == "intensity" else heights
        return np.asarray(shape / np.abs(shape).max())

    def _warn_of_noise(self, shape: Array, quantity: str) -> None:
        heights, size = self.heights, len(shape)
        if size < 20:
            return
        noise = 1.4826 * np.median(np.abs(np.diff(heights, 2))) / np.sqrt(6)
        smooth = _moving_average(np.arange(size, dtype=float), heights, size / 200)
        top, edge = np.abs(smooth).max(), max(3, size // 100)
        weights, dark = np.gradient(self._axis), np.zeros(size, dtype=bool)
        for order in (slice(None), slice(None, None, -1)):
            level = np.median(heights[order][:edge])
            bright = np.abs(smooth[order] - level) > 3 * noise + 1e-4 * top
            if abs(level) < 0.2 * top and bright[edge:].any():
                length = edge + int(bright[edge:].argmax())
                dark[order][:length] = length > 2 * edge
        share = abs(weights[dark] @ shape[dark]) / (weights @ np.abs(shape))
        doubts = []
        if share > _NOTICEABLE_AREA:
            doubts.append(
                f"noise or an offset in the dark tails makes up {share:.1%} of the pulse area. "
                "Set window to cut them off, or baseline"
            )
        excess = np.abs(heights).max() / top - 1
        if 3 * noise > _NOTICEABLE_PEAK * top and excess > _NOTICEABLE_PEAK:
            doubts.append(
                f"noise raises the peak {quantity} by {excess:.0%}, and light_shift and rabi refer "
                "to that peak. Set smoothing"
            )
        for doubt in doubts:
            warnings.warn(f"{self.name}: {doubt}.", TraceWarning, stacklevel=3)


def _since_first(values: Array, exact: Array | None) -> Array:
    # A copy with other samples, made by dataclasses.replace, leaves the exact ones behind.
    rounded = values - values[0]
    if exact is None or exact.shape != values.shape:
        return np.asarray(rounded)
    fits = np.allclose(exact - exact[0], rounded, rtol=0, atol=1e-9 * np.abs(values).max())
    return np.asarray(exact - exact[0] if fits else rounded)


def _moving_average(times: Array, values: Array, length: float) -> Array:
    reach = length / 2 * (1 + 1e-9)
    first, last = (
        np.searchsorted(times, times - reach),
        np.searchsorted(times, times + reach, "right"),
    )
    sums = np.concatenate([[0], np.cumsum(values)])
    return np.asarray((sums[last] - sums[first]) / (last - first))
