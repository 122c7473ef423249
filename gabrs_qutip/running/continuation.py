"""The power laws that continue a record's spectrum beyond half its sample rate.

They are extrapolated over decades, so each candidate pays for its freedom: a second law, or a slope
other than white, flicker or random walk, must raise Whittle's likelihood by more than chance does.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.optimize import nnls
from scipy.special import zeta

from gabrs_qutip.arrays import Array
from gabrs_qutip.running.record_noise import NoiseFloor

_NAMES = {0.0: "white", -1.0: "flicker", -2.0: "random-walk"}
_OTHER_EXPONENTS = [n / 20 for n in range(-160, 61) if n / 20 not in _NAMES]
_LOWEST_TURNS = (1 / 64, 1 / 16, 1 / 4)  # The band narrows until a candidate fits.
# In units of deviance, where 9 is three standard deviations.
_COST_OF_A_LAW = 9.0
_COST_OF_A_SLOPE = 13.0
_COST_OF_STEEPNESS = 1.0  # Where a short record cannot tell, the flatter law is the safer one.

Sampling = Callable[[Array, float], Array]


def _gate_means(turns: Array, exponent: float) -> Array:
    """The samples' spectrum, where each is a mean over its step: sinc² and all the aliases."""
    aliases = zeta(2 - exponent, turns) + zeta(2 - exponent, 1 - turns)
    return np.asarray((np.sin(math.pi * turns) / math.pi) ** 2 * aliases)


def _filtered(turns: Array, exponent: float) -> Array:
    return np.asarray(turns**exponent)


def _instants(turns: Array, exponent: float) -> Array:
    return np.asarray((np.sin(math.pi * turns) / math.pi) ** exponent)


# A random walk read at instants has the spectrum of gate means with white noise added.
_COST_OF_SAMPLING: dict[Sampling, float] = {_gate_means: 0.0, _filtered: 2.0, _instants: 3.0}


@dataclass(frozen=True)
class Continuation:
    """The sum of level·(f·step)^exponent over ``laws``, which are pairs (exponent, level).

    ``unbounded`` is the exponent that the record itself shows, if that lies outside −2 to 0.
    """

    step: float
    laws: tuple[tuple[float, float], ...]
    sampling: Sampling
    unbounded: float | None = None

    @property
    def bandwidth(self) -> float:
        return 0.5 / self.step

    def density(self, frequencies: Array) -> Array:
        turns = frequencies * self.step
        return np.asarray(sum(level * turns**exponent for exponent, level in self.laws))

    def sampled(self, frequencies: Array) -> Array:
        """The spectrum that samples of this noise have, which repeats at the sample rate."""
        turns = np.maximum(np.abs((frequencies * self.step + 0.5) % 1 - 0.5), 1e-9)
        return np.asarray(sum(level * self.sampling(turns, power) for power, level in self.laws))

    def __str__(self) -> str:
        names = (
            f"{_NAMES[power]} noise (f^{power:g})" if power in _NAMES else f"f^{power:g} noise"
            for power, _ in self.laws
        )
        return " plus ".join(names)


def fit_continuation(floor: NoiseFloor) -> Continuation:
    for lowest in _LOWEST_TURNS:
        band = floor.above(lowest)
        fits = [(_fitted(band, powers, sampling), cost) for powers, sampling, cost in _candidates()]
        (best, deviance), _ = min(fits, key=lambda fit: fit[0][1] + fit[1])
        # Each pair of values adds about one to the deviance of a true law.
        if deviance < 0.6 * len(band.turns) + 4 * math.sqrt(len(band.turns)):
            break
    exponent = best.laws[0][0]
    if -2 <= exponent <= 0:
        return best
    # A law that does not fit should at least meet the record at the top of its band.
    edge, _ = _fitted(floor.above(0.375), (0.0 if exponent > 0 else -2.0,), _filtered)
    return Continuation(edge.step, edge.laws, edge.sampling, exponent)


def _candidates() -> Iterator[tuple[tuple[float, ...], Sampling, float]]:
    for sampling, cost in _COST_OF_SAMPLING.items():
        for more in range(len(_NAMES)):
            for powers in combinations(_NAMES, 1 + more):
                steepness = -_COST_OF_STEEPNESS * min(powers)
                yield powers, sampling, cost + more * _COST_OF_A_LAW + steepness
    for power in _OTHER_EXPONENTS:
        for sampling in (_filtered, _gate_means if -2 < power < 0 else _instants):
            yield (power,), sampling, _COST_OF_A_SLOPE + _COST_OF_SAMPLING[sampling]


def _fitted(
    band: NoiseFloor, powers: tuple[float, ...], sampling: Sampling
) -> tuple[Continuation, float]:
    """The likeliest levels, by reweighted least squares, and their deviance."""
    shapes = np.transpose([sampling(band.turns, power) for power in powers])
    levels = (band.density[:, None] / shapes).mean(axis=0)
    for _ in range(6 if len(powers) > 1 else 0):
        expected = shapes @ levels
        scales = (shapes / expected[:, None]).max(axis=0)
        levels = nnls(shapes / expected[:, None] / scales, band.density / expected)[0] / scales
    ratios = np.maximum(band.density / (shapes @ levels), 1e-300)
    laws = tuple(law for law in zip(powers, levels.tolist(), strict=True) if law[1])
    deviance = band.averages * float(np.sum(ratios - np.log(ratios) - 1))
    return Continuation(band.step, laws, sampling), deviance
