"""The three likelihoods. A *cost* is −2 ln L, so that it rises by 1 at one standard error."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import betainc, ndtri, xlogy

from gabrs_qutip.arrays import Array
from gabrs_qutip.fitting.scans import Scan

_NEVER = 1e-9  # The least probability, so that a count where the model has none costs finitely.
_SEED = 0x6A62F1C5D9  # None that a user would draw synthetic scans with.


@dataclass(frozen=True)
class Noise:
    """Gaussian, with given errors. ``means`` are the model's readings, a row for each set."""

    y: Array
    size: Array
    name: ClassVar[str] = "given errors"
    is_known: ClassVar[bool] = True

    def variance(self, means: Array) -> Array:
        return np.broadcast_to(self.size**2, means.shape)

    def cost(self, means: Array) -> Array:
        return np.asarray(((self.y - means) ** 2 / self.size**2).sum(axis=-1))

    def pulls(self, means: Array) -> tuple[Array, Array]:
        """The derivative of ln L by each mean, and the curvature to expect."""
        weights = 1 / self.variance(means)
        return (self.y - means) * weights, weights

    def plain_residuals(self, means: Array) -> Array:
        return np.asarray((self.y - means) / np.sqrt(self.variance(means)))

    def residuals(self, means: Array) -> Array:
        """Standard normal, if the model is right."""
        return self.plain_residuals(means)

    def chi2(self, means: Array) -> float:
        return float((self.plain_residuals(means) ** 2).sum())


class Scatter(Noise):
    """Gaussian, with the variance that the residuals show. ``size`` is their freedom."""

    name = "scatter"
    is_known = False

    def variance(self, means: Array) -> Array:
        least = (1e-9 * (np.ptp(self.y) or 1.0)) ** 2
        found = ((self.y - means) ** 2).sum(axis=-1, keepdims=True) / self.size + least
        return np.broadcast_to(found, means.shape)

    def cost(self, means: Array) -> Array:
        return np.asarray(self.size * np.log(self.variance(means)[..., 0]))


class Binomial(Noise):
    """``size`` is the number of shots."""

    name = "binomial"

    def variance(self, means: Array) -> Array:
        """A tenth of a count at least, where the model expects none."""
        return np.asarray(
            np.maximum(means * (1 - means), 0.1 / np.maximum(self.size, 10)) / self.size
        )

    def _deviances(self, means: Array) -> Array:
        p, y = np.clip(means, _NEVER, 1 - _NEVER), self.y
        return np.asarray(2 * self.size * (xlogy(y, y / p) + xlogy(1 - y, (1 - y) / (1 - p))))

    def cost(self, means: Array) -> Array:
        return np.asarray(self._deviances(means).sum(axis=-1))

    def chi2(self, means: Array) -> float:
        """The deviance, except with so few shots that its mean is far from 1 a point."""
        return float(self.cost(means)) if np.median(self.size) >= 10 else super().chi2(means)

    def pulls(self, means: Array) -> tuple[Array, Array]:
        p, y = np.clip(means, _NEVER, 1 - _NEVER), self.y
        # A count where almost none is expected bends the cost much more than an average one.
        steepest = self.size * (y / p**2 + (1 - y) / (1 - p) ** 2)
        return self.size * (y - p) / (p * (1 - p)), np.maximum(1 / self.variance(p), steepest / 8)

    def residuals(self, means: Array) -> Array:
        """The quantile of each count, spread at random over that count's share (Dunn and Smyth)."""
        p, shots = np.clip(means, _NEVER, 1 - _NEVER), self.size
        count = self.y * shots
        with np.errstate(invalid="ignore"):
            below = np.where(count > 1e-6, betainc(shots - count + 1, count, 1 - p), 0.0)
            up_to = np.where(count < shots - 1e-6, betainc(shots - count, count + 1, 1 - p), 1.0)
        spread = ndtri(below + (up_to - below) * np.random.default_rng(_SEED).random(len(count)))
        signed = np.copysign(np.sqrt(np.maximum(self._deviances(means), 0)), self.y - p)
        return np.asarray(np.where(np.abs(signed) > 6, signed, spread))


def noise_of(scan: Scan, fitted_share: float) -> Noise:
    """``fitted_share`` is the number of free parameters for each point of all scans."""
    if scan.is_binomial:
        return Binomial(scan.readings, np.asarray(scan.shots))
    if scan.errors is not None:
        return Noise(scan.readings, np.asarray(scan.errors))
    return Scatter(scan.readings, np.asarray(len(scan.x) * (1 - fitted_share)))


def shot_errors(weights: Array, means: Array, shots: Array) -> Array:
    """Of a weighted sum of fractions, each from that many shots."""
    variances = np.maximum(means * (1 - means), 0.25 / shots) / shots
    return np.asarray(np.sqrt((weights**2 * variances).sum(axis=0)))
