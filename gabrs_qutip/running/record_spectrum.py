"""A record's trend and spectrum: that of its straight lines, and the noise that they leave out."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.running.continuation import Continuation, fit_continuation
from gabrs_qutip.running.record_noise import noise_floor
from gabrs_qutip.running.settings import Fluctuation

_MOST_POINTS_PER_SAMPLE = 8  # Bounds the memory where gaps fill most of a record.


class RecordSpectrum:
    """``slope`` is per second. The ``continuation`` is None for a record that shows no noise."""

    def __init__(self, times: Array, values: Array) -> None:
        grid = np.linspace(0, times[-1], len(times))
        line = np.polynomial.Polynomial.fit(grid, np.interp(grid, times, values), 1)
        self.slope = float(line.deriv()(0))
        floor = noise_floor(times, values)
        self.continuation = None if floor is None else fit_continuation(floor)
        rest = values - line(times)
        if floor is not None:
            # Points between the samples would smooth their noise, so the samples move to a grid.
            places = np.append(0, np.cumsum(np.maximum(np.round(np.diff(times) / floor.step), 1)))
            stride = math.ceil(places[-1] / (_MOST_POINTS_PER_SAMPLE * len(times)))
            times, grid = places * floor.step, np.arange(0, places[-1] + 1, stride) * floor.step
        bands = self._in_band = _bands(np.interp(grid, times, rest), grid[1])
        if (law := self.continuation) is not None:
            top = np.geomspace(law.bandwidth / 30, law.bandwidth, 100)
            points = np.append(bands[0][bands[0] < top[0]], top)
            drawn = np.interp(points, *bands) * _passed(law, points)
            self._in_band = points, drawn + self.missing(points)

    def density(self, frequencies: Array) -> Array:
        """The one-sided spectrum at any frequency, without the trend."""
        in_band = np.interp(frequencies, *self._in_band, right=0.0)
        if (law := self.continuation) is None:
            return np.asarray(in_band)
        return np.where(frequencies > law.bandwidth, law.density(frequencies), in_band)

    def missing(self, frequencies: Array) -> Array:
        """The part of `density` that straight lines through the samples lack.

        They have images above the band, and round off the noise just within it.
        """
        law = self.continuation
        assert law is not None
        lacking = law.density(frequencies) - law.sampled(frequencies) * _passed(law, frequencies)
        # A rising spectrum lies below its white continuation, and so loses less.
        rising = np.minimum(frequencies / law.bandwidth, 1) ** max(law.unbounded or 0, 0)
        return np.asarray(np.maximum(lacking, 0) * rising)


@lru_cache(maxsize=4)
def record_spectrum(model: Fluctuation) -> RecordSpectrum | None:
    return None if model.record is None else RecordSpectrum(*model.record)


def _passed(law: Continuation, frequencies: Array) -> Array:
    """The share of the samples' spectrum that straight lines between them keep."""
    return np.asarray(np.sinc(frequencies * law.step) ** 4)


def _bands(even: Array, step: float) -> tuple[Array, Array]:
    """Frequencies and the spectrum, in bands a fifth of their frequency wide."""
    from scipy.signal import periodogram  # It takes most of a second to load.

    frequencies, density = periodogram(even, 1 / step, "hann")
    starts = np.unique(
        np.geomspace(1, len(density), int(5 * math.log(len(density))) + 2)[:-1].astype(int)
    )
    widths = np.diff(starts, append=len(density))
    middles, means = (np.add.reduceat(column, starts) / widths for column in (frequencies, density))
    return np.append(middles, frequencies[-1]), np.append(means, means[-1])
