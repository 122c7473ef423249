"""Standard errors from the curvature, and intervals from the profile of the cost."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.fitting.likelihood import Likelihood

_ROUNDS = 14
_CLOSE = 0.02
_BY_CHANCE = 6.0  # Even noise scores higher in one scan of twenty.


@dataclass(frozen=True)
class Curvature:
    """At the best fit: for each scan its ``means``, and its ``slopes`` over the noise.

    ``spreads`` are each point's noise over what the likelihood took it for. ``inverse`` is that of
    the ``information``, which includes the ``prior``. It is the ``covariance`` where those are 1.
    """

    means: list[Array]
    slopes: list[Array]
    spreads: list[Array]
    prior: Array
    information: Array
    inverse: Array
    covariance: Array


def curvature_at(likelihood: Likelihood, point: Array, widths: Array) -> Curvature:
    """A direction that the data leave open gets an error of ten ``widths``."""
    means, slopes, spreads = [], [], []
    for model, noise in zip(likelihood.models, likelihood.noises, strict=True):
        (mean,), (slope,) = likelihood.slopes(model, point[None], np.ones(len(point), dtype=bool))
        means.append(mean)
        slopes.append(slope / np.sqrt(noise.variance(mean)))
        spreads.append(
            np.ones(len(mean)) if noise.is_known else _spread(noise.residuals(mean), mean)
        )
    prior = np.diag(likelihood.known_weights + (10 * widths) ** -2.0)
    information = sum((slope @ slope.T for slope in slopes), prior)
    inverse = inverted(information)
    felt = sum(((j * s**2) @ j.T for j, s in zip(slopes, spreads, strict=True)), prior)
    is_even = all(noise.is_known for noise in likelihood.noises)
    covariance = inverse if is_even else inverse + inverse @ (felt - information) @ inverse
    return Curvature(means, slopes, spreads, prior, information, inverse, covariance)


def inverted(information: Array) -> Array:
    root = inverse_root(information)
    return np.asarray(root @ root.T)


def inverse_root(information: Array) -> Array:
    """R, where R·Rᵀ is the inverse."""
    sizes = np.diag(information) ** -0.5
    values, vectors = np.linalg.eigh(information * np.outer(sizes, sizes))
    return np.asarray(sizes[:, None] * vectors / np.sqrt(np.maximum(values, 1e-14)))


def _spread(residuals: Array, means: Array) -> Array:
    """Projection noise is largest halfway up a fringe, which is also where its position shows.

    The trend counts only as far as it stands out from chance, by the score of Breusch and Pagan.
    """
    if len(means) < 20 or not np.ptp(means) or np.mean(residuals**2) < 1e-3:
        return np.ones(len(means))
    shapes = np.vander((means - means.min()) / np.ptp(means), 3)
    trend = shapes @ np.linalg.lstsq(shapes, residuals**2 / np.mean(residuals**2) - 1)[0]
    score = max(trend @ trend / 2, _BY_CHANCE)
    smooth = np.maximum(1 + trend * (1 - (_BY_CHANCE / score) ** 2), 0.1)
    return np.asarray(np.sqrt(smooth / smooth.mean()))


@dataclass(frozen=True)
class Profile:
    """Each unknown's ``distances`` down and up to the level; infinite if it is not reached.

    Some of them end ``at_bound``. ``lowest`` is a better point than the one given, if one was met.
    """

    distances: Array
    at_bound: Array
    lowest: Array | None


def profile(
    likelihood: Likelihood, point: Array, cost: float, inverse: Array, levels: Array, widths: Array
) -> Profile:
    """Hold each unknown ever further off, up to its width, and fit the others again."""
    size = len(point)
    own, sides = np.tile(np.arange(size), 2), np.repeat([-1.0, 1.0], size)
    room = np.concatenate([point - likelihood.low, likelihood.high - point])
    level, furthest = levels[own], np.minimum(room, widths[own])
    errors = np.sqrt(np.diag(inverse) * levels)
    trial = np.minimum(np.minimum(errors, likelihood.scales)[own], furthest)
    tangent = (inverse / np.diag(inverse)).T[own] * sides[:, None]
    inside, outside, found = np.zeros(2 * size), np.full(2 * size, np.inf), np.zeros(2 * size)
    last = np.tile(point, (2 * size, 1))
    active, lowest, least = np.flatnonzero(trial > 0), None, cost - 0.05 * levels.min()
    for _ in range(_ROUNDS):
        if not active.size:
            break
        distance, step = trial[active], (trial - inside)[active]
        held = own[active, None] == np.arange(size)
        starts = last[active] + tangent[active] * step[:, None]
        points, costs = likelihood.descend(starts, held, 2e-3 * levels.min(), steps=30)
        if costs.min() < least:
            lowest, least = points[costs.argmin()], costs.min()
        rise = np.sqrt(np.maximum(costs - cost, 1e-9) / level[active])
        within = active[rise < 1]
        tangent[within] = ((points - last[active]) / step[:, None])[rise < 1]
        last[within], inside[within] = points[rise < 1], distance[rise < 1]
        outside[active[rise >= 1]] = distance[rise >= 1]
        is_met = np.abs(rise - 1) < _CLOSE
        is_open = (rise < 1) & (distance >= furthest[active])
        guess = np.minimum(distance / np.maximum(rise, 0.25), furthest[active])
        low, high = inside[active], outside[active]
        margin = np.where(np.isfinite(high) & (low > 0), 0.15 * (high - low), 0.0)
        is_between = (guess > low + margin) & (guess < high - margin)
        found[active] = trial[active] = np.where(
            is_between | np.isinf(high), guess, (low + high) / 2
        )
        found[active[is_met]] = guess[is_met]
        found[active[is_open]] = np.where(room <= widths[own], room, np.inf)[active[is_open]]
        active = active[~is_met & ~is_open & ~(high - low < _CLOSE * low)]
    found[active[np.isinf(outside[active])]] = np.inf
    return Profile(
        found.reshape(2, size),
        (found >= room).reshape(2, size) & np.isfinite(found).reshape(2, size),
        lowest,
    )
