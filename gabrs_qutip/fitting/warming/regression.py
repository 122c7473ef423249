"""Fit the warming to the binned tops, by generalised least squares.

Bin i, in a pulse of the written height g, has the mean

    m_i = g (1 + a θ_i) (1 + drift·t_i) + noise.

With an estimate of g, the relative light m_i/g − 1 is linear in a, in the drift and in the error of
each level's g. The time constant τ is scanned. The heights g and the noise depend on the fit, so
the three are found in turn, a few times over.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import orth
from scipy.stats import chi2

from gabrs_qutip.arrays import Array
from gabrs_qutip.fitting.warming.noise import TopNoise
from gabrs_qutip.fitting.warming.profile import Profile
from gabrs_qutip.fitting.warming.tops import Tops
from gabrs_qutip.fitting.warming.train import Train
from gabrs_qutip.fitting.warming.warmth import warmth_parts

_ZOOM_CONTOUR = 10.0  # The rise in χ² whose range of τ is sampled finely. It holds 3σ.
_ZOOM_POINTS = 41
_MOST_ZOOMS = 6  # Each narrows the range up to twentyfold.
_TAU_STEP = 1.01  # The factor on τ with which the model's derivative is taken.
_MISFIT_CHANCE = 1e-5  # How often noise alone may pass for a shape of the tops.
_MISFIT_SHARE = 0.03  # Of the warming's rms. Less may come from the timing of the edges.


@dataclass(frozen=True)
class Regression:
    """The tops, with the present estimates of all that the fit of the warming rests on.

    Attributes:
        train: The stretches.
        tops: The bins.
        idle_power: The power p in the dark.
        written: The height g of each bin's pulse without warming, shape (bins,).
        noise: The covariance of the bins.
        widening: A factor on all errors, for what that covariance misses.
    """

    train: Train
    tops: Tops
    idle_power: float
    written: Array
    noise: TopNoise
    widening: float = 1.0

    @classmethod
    def begin(cls, train: Train, tops: Tops, idle_power: float) -> Regression:
        """Return the first estimates, which take the modulator to be cold."""
        written = tops.level_means(tops.means)
        return cls(train, tops, idle_power, written, TopNoise.first_guess(tops))

    @property
    def data(self) -> Array:
        """The relative light m/g − 1, shape (bins,)."""
        return np.asarray(self.tops.means / self.written - 1)

    @property
    def warmest(self) -> float:
        """The largest warmth θ₀ with which the trace may start."""
        return max(1.0, self.idle_power)

    @cached_property
    def nuisances(self) -> Array:
        """A column for each level, and one for a steady drift, shape (bins, levels + 1)."""
        levels = self.tops.levels[:, None] == np.arange(self.tops.levels.max() + 1)
        return np.column_stack([levels, self.tops.middles / self.tops.ends[-1]])

    def parts(self, taus: Array) -> tuple[Array, Array]:
        """Return the driven and the initial part of θ, each of shape (bins, taus)."""
        heights = self.train.heights.copy()
        heights[self.tops.stretches] = self.written
        powers = np.where(heights > 0, heights / self.written.max(), self.idle_power)
        return warmth_parts(self.train.time_before(self.train.cuts), powers, self.tops, taus)

    def warmth(self, tau: float, start: float) -> Array:
        """Return θ in each bin, for a time constant in seconds and a starting warmth."""
        driven, initial = self.parts(np.array([tau]))
        return np.asarray(driven + start * initial)[:, 0]

    def profile(self, taus: Array) -> Profile:
        """Return the fit at each of these time constants, in seconds."""
        columns = self._beyond(self.nuisances, np.column_stack([self.data, *self.parts(taus)]))
        driven, initial = np.hsplit(columns[:, 1:], 2)
        return Profile.of(taus, columns[:, 0], driven, initial, self.warmest)

    def zoomed(self, taus: Array) -> Profile:
        """Return the profile on a grid that is fine enough to show the minimum's width."""
        profile = self.profile(taus)
        for _ in range(_MOST_ZOOMS):
            rise = profile.chi_squared - profile.chi_squared.min()
            near = np.flatnonzero(rise < _ZOOM_CONTOUR)
            if len(near) > _ZOOM_POINTS // 2:
                break
            shortest = profile.taus[max(near[0] - 1, 0)]
            longest = profile.taus[min(near[-1] + 1, len(rise) - 1)]
            profile = self.profile(np.geomspace(shortest, longest, _ZOOM_POINTS))
        return profile

    def with_heights(self, warming: Array) -> Regression:
        """Return it with the written heights that follow from the ``warming`` aθ of each bin."""
        return replace(self, written=self.tops.level_means(self.tops.means / (1 + warming)))

    def with_noise(self, tau: float, start: float) -> Regression:
        """Return it with the noise that a fit with this time constant and this θ₀ leaves."""
        driven, initial = self.parts(np.array([tau]))
        is_start_free = 0 < start < self.warmest
        warming = [driven, initial] if is_start_free else [driven + start * initial]
        columns = np.column_stack([self.nuisances, *warming])
        return replace(self, noise=self.noise.refitted(self.data, columns))

    def widened(self, tau: float, rounding: float) -> Regression:
        """Return it with errors no smaller than the pulses' scatter and the digitiser imply.

        Each top pulls on a by the product of its residuals with the model. If those pulls scatter
        more than the covariance predicts, as under mains hum, they win: a sandwich estimate.
        The ``rounding`` is the digitiser's relative rms error, which no averaging removes.
        """
        driven, initial = self.parts(np.array([tau]))
        others = np.column_stack([self.nuisances, initial])
        model = self._beyond(others, driven)[:, 0]
        residuals = self._beyond(np.column_stack([others, driven]), self.data[:, None])[:, 0]
        pulls = np.bincount(self.tops.stretches, model * residuals)
        scatter = max(1.0, pulls @ pulls / (model @ model)) if model.any() else 1.0

        # Rounding may repeat in every pulse, and at worst it has the warming's own form.
        plain = driven[:, 0] - others @ np.linalg.lstsq(others, driven[:, 0])[0]
        repeated = rounding**2 * (model @ model) / max(np.mean(plain**2), 1e-300)
        return replace(self, widening=self.widening * math.sqrt(scatter + repeated))

    def background(self, warming: Array) -> Array:
        """Return the fitted levels and drift beside the ``warming`` aθ, shape (bins,)."""
        whitened = self.noise.whitened(np.column_stack([self.nuisances, self.data - warming]))
        return np.asarray(self.nuisances @ np.linalg.lstsq(whitened[:, :-1], whitened[:, -1])[0])

    def has_misfit(self, tau: float) -> bool:
        """Return whether the tops share a ramp, or any other shape, that the warming lacks."""
        # A second, nearby time constant stands for the freedom to change τ.
        parts = self.parts(tau * np.array([1, _TAU_STEP]))
        fitted = np.column_stack([self.nuisances, *parts])
        any_shape = self.tops.places[:, None] == np.unique(self.tops.places)[1:]
        if self._is_needed(any_shape.astype(float), fitted):
            return True

        # A written ramp starts anew in each pulse. The noise takes that for a scatter of the
        # pulses' heights, and would hide it, so the noise is measured again beside the ramp.
        edges = self.train.time_before(self.train.cuts)
        ramp = (self.tops.middles - edges[self.tops.stretches])[:, None]
        noise = self.noise.refitted(self.data, np.column_stack([fitted, ramp]))
        return replace(self, noise=noise)._is_needed(ramp, fitted)

    def _is_needed(self, shapes: Array, fitted: Array) -> bool:
        """Return whether the ``shapes`` lower χ² by more than chance, beside the ``fitted``."""
        basis = orth(self._beyond(fitted, shapes))
        fall = np.sum((basis.T @ self._beyond(fitted, self.data[:, None])) ** 2)
        signal = np.sum(self._beyond(self.nuisances, self.data[:, None]) ** 2)
        by_chance = chi2.isf(_MISFIT_CHANCE, shapes.shape[1])
        return bool(fall > max(by_chance, _MISFIT_SHARE**2 * signal))

    def _beyond(self, fitted: Array, columns: Array) -> Array:
        """Whiten the ``columns``, and remove what the ``fitted`` ones can explain of them."""
        basis = orth(self.noise.whitened(fitted), rcond=1e-11)
        whitened = self.noise.whitened(columns) / self.widening
        return np.asarray(whitened - basis @ (basis.T @ whitened))
