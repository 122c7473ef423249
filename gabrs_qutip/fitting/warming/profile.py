"""The χ² of the warming at each time constant τ, and the intensities that it allows.

With whitened data y and columns d (driven) and e (initial), from which the levels and the drift
have been projected out,

    χ²(τ, a, θ₀) = |y − a (d + θ₀ e)|²,    0 ≤ θ₀ ≤ the warmest start.

That is a quadratic form in a and b = aθ₀. So its minimum, and the extremes of a on any contour,
lie either where they would without the bounds, or on a bound of θ₀. All are found in closed form.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gabrs_qutip.arrays import Array

_RIDGE = 1e-12  # Keeps a column that vanishes, or repeats the other, from dividing by zero.


@dataclass(frozen=True)
class Profile:
    """The scalar products of y, d and e. All but ``yy`` have the shape of ``taus``, in seconds."""

    taus: Array
    yy: float
    yd: Array
    ye: Array
    dd: Array
    de: Array
    ee: Array
    warmest: float

    @classmethod
    def of(cls, taus: Array, y: Array, d: Array, e: Array, warmest: float) -> Profile:
        """Return the profile of y, shape (bins,), with columns of shape (bins, taus)."""
        dd = (d * d).sum(axis=0) * (1 + _RIDGE) + _RIDGE
        ee = (e * e).sum(axis=0) * (1 + _RIDGE) + _RIDGE
        return cls(taus, float(y @ y), y @ d, y @ e, dd, (d * e).sum(axis=0), ee, warmest)

    @property
    def switching(self) -> Array:
        """The fall in χ² from the response to the pulses alone, whatever the slow settling is."""
        return np.asarray(self._free_intensity**2 * self._free_weight)

    @cached_property
    def start(self) -> Array:
        """The best θ₀ at each τ."""
        starts = self._starts(self._free_intensity[None])
        best = self._at(starts)[0].argmin(axis=0)
        return np.asarray(starts[best, np.arange(len(self.taus))])

    @property
    def chi_squared(self) -> Array:
        """The least χ² at each τ."""
        return self._at(self.start)[0]

    @property
    def intensity(self) -> Array:
        """The best a at each τ."""
        return self._at(self.start)[1]

    def allowed(self, contour: float | Array) -> tuple[Array, Array]:
        """Return the least and the largest a at each τ with χ² ≤ ``contour``, or else NaN."""
        free_minimum = self.yy - self.ye**2 / self.ee - self.switching
        reach = np.sqrt(np.maximum(contour - free_minimum, 0) / self._free_weight)
        starts = self._starts(self._free_intensity + np.outer([-1, 0, 1], reach))
        chi_squared, intensity, weight = self._at(starts)
        room = np.where(chi_squared <= contour, contour - chi_squared, np.nan)
        reach = np.sqrt(room / weight)
        return np.fmin.reduce(intensity - reach), np.fmax.reduce(intensity + reach)

    @property
    def _free_weight(self) -> Array:
        """One over the variance of a, if b has no bounds."""
        return np.asarray(self.dd - self.de**2 / self.ee)

    @property
    def _free_intensity(self) -> Array:
        return np.asarray((self.yd - self.ye * self.de / self.ee) / self._free_weight)

    def _starts(self, intensities: Array) -> Array:
        """Return the best θ₀ for each row of intensities, and two more rows for its bounds."""
        b = (self.ye - intensities * self.de) / self.ee
        free = np.divide(b, intensities, out=np.zeros_like(b), where=intensities != 0)
        bounds = np.outer([0, self.warmest], np.ones_like(self.taus))
        return np.vstack([np.clip(free, 0, self.warmest), bounds])

    def _at(self, start: Array) -> tuple[Array, Array, Array]:
        """Return the least χ², the best a and one over its variance, for a known θ₀."""
        weight = self.dd + 2 * start * self.de + start**2 * self.ee
        intensity = (self.yd + start * self.ye) / weight
        return self.yy - intensity**2 * weight, intensity, weight
