"""Find the pulses in a photodiode's trace.

The trace is taken for a staircase: stretches of constant light as written, parted by edges that
take a while to settle. An edge is a peak of the step filter

    D(t) = mean of the trace over (t, t + w) − mean over (t − w, t),

which lies where the trace is half way from one stretch to the next. Pulses without a flat top are
refused, because a shape that is not known cannot be told from warming.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks
from scipy.stats import f as f_distribution, median_abs_deviation

from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import InputError

_SPIKES = 1e-3  # This share of the samples, at either extreme, may be glitches.
_CONTRAST = 12.0  # Noise widths between dark and light. Noise alone gives 2.3, and a sine 3.8.
_FEWEST_SAMPLES = 8  # In a typical pulse. Fewer leave no top between its edges.
_AVERAGING = 4  # A trace that is too noisy is averaged over this many samples, again and again.
_NEAR_ZERO = 0.1  # Of the swing. A level so close to zero is the dark one.
_SMALLEST_STEP = 0.04  # Of the swing. A smaller one might be the warming itself.
_CLEAR_STEP = 7.0  # Noise widths of the step filter, which millions of samples do not reach.
_FILTER_SHARE = 1 / 20  # The step filter's w, as a part of a typical pulse.
_FIRST_PART = 1 / 5  # The part of a pulse whose median is the height of its first edge.
_RISE_TIMES = 6  # After six rise times (10 to 90 %), a single pole has settled to 1e-6.
_LONGEST_SETTLING = 0.4  # Of a typical pulse. With slower edges it counts as shaped.
_RINGING_CHANCE = 1e-3  # How often noise alone may pass for ringing.
_FAINTEST_RINGING = 1e-5  # Of the height. In a trace without noise, less is rounding.


@dataclass(frozen=True)
class Train:
    """A trace, cut into stretches of constant light.

    Attributes:
        times: Of the samples, in seconds from the first, shape (samples,).
        light: The samples above the dark level, with pulses positive, in the trace's unit.
        cuts: The first sample of each stretch, and then their number, shape (stretches + 1,).
        heights: The median light of each stretch, and exactly 0 for a dark one.
        dark_level: What was subtracted, in the trace's unit.
        sign: +1 if the light raises the trace, and −1 if it lowers it.
        averaged: How many of the trace's own samples make one of these.
        rise: The samples that an edge takes from 10 to 90 %.
        settling: The samples to leave out after each edge.
    """

    times: Array
    light: Array
    cuts: Array
    heights: Array
    dark_level: float
    sign: int
    averaged: int
    rise: int
    settling: int

    @property
    def interval(self) -> float:
        """The mean time between samples, in seconds."""
        return float(self.times[-1] - self.times[0]) / (len(self.times) - 1)

    @property
    def lead(self) -> int:
        """The samples to leave out before each edge, where nothing rings yet."""
        return min(2 * self.rise + 1, self.settling)

    def settled(self, stretch: int | np.integer, scale: int = 1) -> slice:
        """Return the samples of a stretch without its edges, on a grid ``scale`` times finer."""
        first = self.cuts[stretch] + self.settling
        end = max(self.cuts[stretch + 1] - self.lead, first)
        return slice(first * scale, end * scale)

    def time_before(self, samples: Array) -> Array:
        """Return the times half way between these samples and those before them, in seconds."""
        last = len(self.times) - 1
        before = self.times[np.maximum(samples - 1, 0)]
        return np.asarray((before + self.times[np.minimum(samples, last)]) / 2)


def find_train(times: Array, values: Array, polarity: str | None, settle: float | None) -> Train:
    """Cut a trace at its edges. The ``times`` and the time to ``settle`` are in seconds."""
    times, values, averaged = _averaged_until_clear(times, values)
    sign = _sign(values, polarity)
    values = sign * values
    low, high = np.quantile(values, [_SPIKES, 1 - _SPIKES])

    starts, lengths = _bright_runs(values)
    typical = int(np.quantile(lengths, 0.5, method="lower"))
    rise, settling = _edge_lengths(values, starts[lengths >= typical], typical)
    if settle is not None:
        settling = math.ceil(settle / np.median(np.diff(times)))
    elif settling > _LONGEST_SETTLING * typical:
        raise InputError(
            "the pulses have no flat top: they are shaped, or their edges take over "
            f"{_LONGEST_SETTLING:.0%} of them to settle. Record rectangular pulses, or set settle "
            "to the time after which they are flat"
        )

    width = max(2 * rise + 2, int(_FILTER_SHARE * typical))
    cuts, smallest = _cuts(values, width, _SMALLEST_STEP * (high - low))
    medians = _medians(values, cuts)
    sizes = np.diff(cuts)
    # Ringing may undershoot the dark level, but only in short stretches.
    is_long = sizes >= min(settling + width, sizes.max())
    is_dark = medians < medians[is_long].min() + smallest
    dark_level = float(np.median(values[np.repeat(is_dark, sizes)]))
    return Train(
        times=times,
        light=values - dark_level,
        cuts=cuts,
        heights=np.where(is_dark, 0.0, medians - dark_level),
        dark_level=sign * dark_level,
        sign=sign,
        averaged=averaged,
        rise=rise,
        settling=settling,
    )


def _is_high(values: Array) -> Array:
    """Return whether each sample is in the upper state of a trigger with hysteresis."""
    low, high = np.quantile(values, [_SPIKES, 1 - _SPIKES])
    is_above = values > low + 0.6 * (high - low)
    is_below = values < low + 0.4 * (high - low)
    decided = np.where(is_above | is_below, np.arange(len(values)), 0)
    return np.asarray(is_above[np.maximum.accumulate(decided)])


def _bright_runs(values: Array) -> tuple[Array, Array]:
    """Return the first sample and the length of each run of high samples."""
    changes = np.flatnonzero(np.diff(_is_high(values), prepend=False, append=False))
    return changes[::2], changes[1::2] - changes[::2]


def _averaged_until_clear(times: Array, values: Array) -> tuple[Array, Array, int]:
    """Average neighbouring samples until two levels stand clear of the noise."""
    averaged = 1
    while len(values) >= 2 * _FEWEST_SAMPLES:
        is_high = _is_high(values)
        if is_high.any() and not is_high.all():
            states = (values[is_high], values[~is_high])
            swing = np.median(states[0]) - np.median(states[1])
            # The other state may hold several heights, or a shape.
            noise = min(median_abs_deviation(state, scale="normal") for state in states)
            length = np.median(_bright_runs(values)[1])
            if swing > _CONTRAST * noise and length >= _FEWEST_SAMPLES:
                return times, values, averaged
        whole = len(values) - len(values) % _AVERAGING
        times = times[:whole].reshape(-1, _AVERAGING).mean(axis=1)
        values = values[:whole].reshape(-1, _AVERAGING).mean(axis=1)
        averaged *= _AVERAGING
    raise InputError(
        f"found no pulses: the trace must switch between dark and light, with {_FEWEST_SAMPLES} "
        "samples or more in a pulse. Check channel and window, and use DC coupling"
    )


def _sign(values: Array, polarity: str | None) -> int:
    """Return +1 if the lower level is the dark one. Without a ``polarity``, judge or refuse."""
    if polarity is not None:
        return 1 if polarity == "positive" else -1
    is_high = _is_high(values)
    low = np.median(values[~is_high])
    high = np.median(values[is_high])
    is_low_nearer_zero = abs(low) < abs(high)
    is_low_longer = is_high.mean() < 0.5
    is_at_zero = min(abs(low), abs(high)) < _NEAR_ZERO * (high - low)
    if is_at_zero or is_low_nearer_zero == is_low_longer:
        return 1 if is_low_nearer_zero else -1
    raise InputError(
        f"cannot tell whether {low:.3g} or {high:.3g} is the dark level. Set polarity to "
        "positive if the light raises the trace, or else to negative"
    )


def _edge_lengths(values: Array, starts: Array, length: int) -> tuple[int, int]:
    """Return the rise time and the settling time of the mean rising edge, both in samples."""
    reach = max(2, int(_FIRST_PART * length))
    starts = starts[starts >= reach]
    if not len(starts):
        raise InputError("found no pulse that begins within the trace. Record a longer one")
    pulse = values[starts[:, None] + np.arange(-reach, length)].mean(axis=0)
    before = np.median(pulse[:reach])
    after = np.median(pulse[reach : 2 * reach])
    pulse = (pulse - before) / (after - before)
    rise = int(np.argmax(pulse[reach:] > 0.9) + np.argmax(pulse[:reach][::-1] < 0.1))

    # Warming is smooth, and ringing is not: wait until the top is no rougher than later on.
    top = pulse[reach : reach + length - 2 * rise - 1]
    settling = _RISE_TIMES * rise + 1
    while settling <= _LONGEST_SETTLING * length:
        span = max(settling, _FEWEST_SAMPLES)
        later = range(settling + span, len(top) - span + 1, span)
        if not later:
            break
        noise = np.median([_roughness(top[first : first + span]) for first in later[-5:]])
        allowed = f_distribution.isf(_RINGING_CHANCE, span - 4, span - 4) * noise
        if _roughness(top[settling : settling + span]) <= allowed + _FAINTEST_RINGING**2:
            break
        settling += span // 2
    return rise, settling


def _roughness(values: Array) -> float:
    """Return the mean square of what a cubic leaves of these samples."""
    x = np.linspace(-1, 1, len(values))
    return float(np.mean((values - np.polyval(np.polyfit(x, values, 3), x)) ** 2))


def _cuts(values: Array, width: int, smallest: float) -> tuple[Array, float]:
    """Return the samples at which stretches begin, and the smallest step that was looked for."""
    padded = np.pad(values, width, mode="edge")
    ahead = uniform_filter1d(padded, width, origin=-(width // 2))
    steps = ahead[width:-width] - ahead[: -2 * width]
    smallest = max(smallest, _CLEAR_STEP * median_abs_deviation(steps, scale="normal"))
    edges = find_peaks(np.abs(steps), height=smallest, distance=width)[0]
    cuts = np.concatenate([[0], edges, [len(values)]])
    # Ringing and glitches also give peaks, but leave the level as it was.
    is_step = np.abs(np.diff(_medians(values, cuts))) > smallest
    return np.concatenate([[0], edges[is_step], [len(values)]]), smallest


def _medians(values: Array, cuts: Array) -> Array:
    return np.array([np.median(values[first:end]) for first, end in pairwise(cuts)])
