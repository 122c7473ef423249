"""How a lock moves when flaws are added, by following the lock itself."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gabrs_qutip.advice.flaws import THERMAL_TIME, UNKNOWNS, as_built
from gabrs_qutip.arrays import Array
from gabrs_qutip.engines import Engine, rough_engine, search_engine
from gabrs_qutip.errors import InputError
from gabrs_qutip.locking.single import Lock
from gabrs_qutip.protocols.adapter import signal_pair
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.solver.paths import End, Paths, Rests, corrected, follow

# For some of the flaws, the amount of each in every clock of a flat batch.
Amounts: TypeAlias = Mapping[str, Array]
_NUDGE = 1e-4
_FIRST_STRIDE = 0.25
# From end to end of the range: over two decades, they find a hump's top within a percent.
_THERMAL_TIMES = np.linspace(-1, 1, 41)


@dataclass(frozen=True)
class Response:
    """A clock as built, with its lock (δ, ξ) and that lock's resolution.

    One that ``is_rough`` has warming and motion to a few digits, to find where to look.
    """

    clock: Clock
    detuning: float
    concomitant: float
    resolution: float
    is_rough: bool = False

    @classmethod
    def of(cls, lock: Lock, transient_time: float | None = None) -> Response:
        clock = as_built(lock.clock, lock.point[1], transient_time)
        return cls(clock, *lock.point, lock.resolution)

    @classmethod
    def at_start(cls, clock: Clock, transient_time: float | None = None) -> Response:
        """For adding flaws to a clock that need not lock."""
        xi = float(clock.steering.start_for(*clock.pulses()))
        return cls(as_built(clock, xi, transient_time), 0.0, xi, 0.0)

    def roughly(self) -> Response:
        return replace(self, is_rough=True)

    @property
    def engine(self) -> Engine:
        return (rough_engine if self.is_rough else search_engine)(self.clock.atom)

    @property
    def origin(self) -> Array:
        return np.array([self.detuning, self.concomitant])

    @cached_property
    def scales(self) -> Array:
        return np.array([self.clock.detuning_scale, self.clock.concomitant_scale], dtype=float)

    @cached_property
    def natural_sizes(self) -> dict[str, float]:
        return {name: flaw.natural_size(self.clock) for name, flaw in UNKNOWNS.items()}

    def flawed(self, amounts: Amounts) -> Clock:
        clock = self.clock
        for name, flaw in UNKNOWNS.items():
            if name in amounts and (amounts[name].any() or flaw.family == "normalised"):
                amount = amounts[name] if flaw.sign == "phase" else np.real(amounts[name])
                clock = flaw.apply(clock, amount)
        return clock

    def rests(self, amounts: Amounts, guess: Array) -> Rests:
        """The locks beside good guesses."""
        try:
            pair = signal_pair(self.flawed(amounts), self.engine)
            return corrected(pair, guess, self.scales, self.clock.steering.least)
        except InputError:
            if (size := guess.shape[1]) == 1:
                return Rests(guess * np.nan, np.full((2, 2, 1), np.nan), np.zeros(1, dtype=bool))
        # An engine refuses a whole batch for one point beyond its limits.
        halves = [
            self.rests({name: amount[part] for name, amount in amounts.items()}, guess[:, part])
            for part in (slice(size // 2), slice(size // 2, None))
        ]
        fields = zip(*(vars(half).values() for half in halves), strict=True)
        return Rests(*(np.concatenate(both, axis=-1) for both in fields))

    def along(self, amounts: Amounts, target: float = np.inf, rivals: Array | None = None) -> Paths:
        """Follow the lock from no flaw to each clock's amounts, which lie at the distance 1."""
        turns = np.max(
            [np.abs(a) / self.natural_sizes[name] for name, a in amounts.items()], axis=0
        )

        def settle(distances: Array, paths: Array, guess: Array) -> Rests:
            return self.rests({name: a[paths] * distances for name, a in amounts.items()}, guess)

        strides = _FIRST_STRIDE / np.maximum(turns, _FIRST_STRIDE)
        lengths = np.ones(turns.size)
        return follow(
            settle, self.origin, self.scales, lengths, strides, target=target, rivals=rivals
        )

    def locks(self, amounts: Amounts) -> Array:
        """δ and ξ with the amounts; NaN where the lock is lost on the way."""
        paths = self.along(amounts)
        return np.where(paths.end == End.ARRIVED, paths.point, np.nan)

    def followed(self, amounts: Amounts) -> Rests:
        """The same locks, with their slopes."""
        # A guess below any ξ is not corrected, so a lock that was lost stays lost.
        return self.rests(amounts, np.nan_to_num(self.locks(amounts), nan=-np.inf))

    def shifts(self, amounts: Amounts) -> Array:
        return np.asarray(self.locks(amounts)[0])

    def at_worst_thermal_time(self, name: str, size: float = math.nan) -> Response:
        """Return this at the thermal time at which a flaw of that ``size`` changes δ most.

        Without a size, it is the time at which δ is steepest. Only a flaw of a modulator with a
        range of thermal times has such a time.
        """
        modulator = self.clock.modulator
        if UNKNOWNS[name].family != "thermal" or modulator is None or not modulator.thermal_times:
            return self
        size = size if 0 < size < math.inf else _NUDGE * self.natural_sizes[name]
        times, amounts = np.meshgrid(_THERMAL_TIMES, [0.0, -size, size])
        points = self.locks({THERMAL_TIME: times.ravel(), name: amounts.ravel()})
        points = points.reshape(2, *times.shape)
        changes = np.nan_to_num(np.abs(points[0, 1:] - points[0, 0]), nan=np.inf).max(axis=0)
        worst = np.where(np.isnan(points[0, 0]), 0.0, changes).argmax()
        clock = UNKNOWNS[THERMAL_TIME].apply(self.clock, float(_THERMAL_TIMES[worst]))
        detuning, xi = points[:, 0, worst].tolist()
        return replace(self, clock=clock, detuning=detuning, concomitant=xi)

    def sensitivities(self, names: Iterable[str]) -> dict[str, tuple[Array, float]]:
        """For each flaw, the derivatives of δ and ξ and the step that they were taken over."""
        found = {}
        for family in families(names):
            stencils = {name: _stencil(name, self.clock.atom.is_pumped) for name in family}
            steps = {name: _NUDGE * self.natural_sizes[name] for name in family}
            amounts = side_by_side({n: steps[n] * stencils[n][0].ravel() for n in family})
            size = len(amounts[family[0]])
            points = self.rests(amounts, np.outer(self.origin, np.ones(size))).point
            points -= self.origin[:, None]
            for name, (places, weights) in stencils.items():
                own, points = points[:, : places.size], points[:, places.size :]
                slopes = own.reshape(2, *places.shape) @ weights / steps[name]
                found[name] = _steepest(slopes, UNKNOWNS[name].is_intensity), steps[name]
        return found


def sizes_of(shifts: ArrayLike) -> Array:
    """Return the size of each shift; infinite where it is NaN, since its lock is lost."""
    return np.asarray(np.nan_to_num(np.abs(shifts), nan=np.inf, posinf=np.inf))


def families(names: Iterable[str]) -> list[list[str]]:
    def family(name: str) -> str:
        return UNKNOWNS[name].family

    return [list(members) for _, members in groupby(sorted(names, key=family), family)]


def side_by_side(amounts: Amounts) -> dict[str, Array]:
    """One batch, in which each flaw has its amounts in turn while the others are absent."""
    ends = np.cumsum([len(amount) for amount in amounts.values()])
    return {
        name: np.pad(amount, (end - len(amount), ends[-1] - end))
        for end, (name, amount) in zip(ends, amounts.items(), strict=True)
    }


def _stencil(name: str, is_pumped: bool) -> tuple[Array, Array]:
    """A row of places for each direction, and their weights. They are of high order."""
    flaw = UNKNOWNS[name]
    one_sided = np.arange(5.0), np.array([-25, 48, -36, 16, -3]) / 12
    if flaw.is_intensity and is_pumped:
        # The phase is that between two fields, and all their pumping is linear in the intensity.
        return np.outer([1, 1j, -1, -1j], one_sided[0]), one_sided[1]
    if flaw.is_intensity:
        # Opposite phases cancel what is odd in the field, which has no derivative by intensity.
        places, weights = np.array([1, -1, 2, -2]), np.array([1, 1, -0.25, -0.25])
        return np.outer(np.exp(0.25j * np.pi * np.arange(4)), places), weights
    if flaw.sign == "added":
        return one_sided[0][None], one_sided[1]
    directions = [1, 1j] if flaw.sign == "phase" else [1.0]
    return np.outer(directions, [-2, -1, 1, 2]), np.array([1, -8, 8, -1]) / 12


def _steepest(slopes: Array, is_intensity: bool) -> Array:
    """From the slopes in each direction, those at the worst phase."""
    if is_intensity:
        mean, swing = slopes.mean(axis=1), np.hypot(*(slopes[:, :2] - slopes[:, 2:]).T) / 2
        return np.asarray(mean + np.copysign(swing, mean))
    return np.asarray(slopes[:, 0] if slopes.shape[1] == 1 else np.hypot(*slopes.T))
