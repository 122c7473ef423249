"""What a design is scored by: aims, of which the largest counts, and slacks that must stay ≥ 0."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gabrs_qutip.advice.composite.merit import Locks, Merit
from gabrs_qutip.advice.composite.rectified import Scatters
from gabrs_qutip.arrays import Array

MARGIN = 3e-4  # Kept from each bound, for what lies between the scenarios and for rounding.
_LOST = 30.0
PROBED = 3  # The slopes and the shift from noise are only taken in so many of the first scenarios.
_SOFTNESS = 8  # The largest shift from noise is a norm of this power, which has no corners.


@dataclass(frozen=True)
class NoiseModel:
    """The instability from `Merit.noises`: a ``floor``, and a factor on each, in quadrature."""

    floor: float
    factors: tuple[float, float]
    dead_time: float


@dataclass(frozen=True)
class Goal:
    """``shift`` and ``instability`` are the sizes that count as 1. ``most_…`` bound them.

    With ``scatters``, the aim is the sum of the lock's shift and of what noise adds.
    """

    merit: Merit
    shift: float
    contrast: float
    grip: float
    aims_at_noise: bool = False
    most_shift: float = math.inf
    noise: NoiseModel | None = None
    instability: float = 1.0
    most_instability: float = math.inf
    scatters: Scatters | None = None

    @property
    def needs_grip(self) -> bool:
        """A second loop that steers the phase always has the fringe's full slope."""
        return self.merit.space.clock.has_two_loops and not self.merit.space.steers_phase

    @property
    def probes(self) -> bool:
        return self.needs_grip or self.scatters is not None

    def probed(
        self, rows: Array, amounts: Mapping[str, Array], locks: Locks, count: int = PROBED
    ) -> tuple[Array, Array]:
        """Return the grip and the shift from noise, in the first ``count`` scenarios."""
        point = locks.point[..., :count]
        if not self.probes:
            return np.ones(point.shape[1:]), np.zeros(point.shape[1:])
        first = {name: values[:, :count] for name, values in amounts.items()}
        return self.merit.probed(rows, first, point, self.scatters)

    def worst_cases(
        self, rows: Array, pool: Mapping[str, Array], count: int, with_probes: bool = True
    ) -> Array:
        """For each design, the scenarios of the ``pool`` with the most shift and least contrast.

        If it probes any, ``with_probes`` puts those of the most noise and the least grip in front.
        """
        amounts = {name: np.tile(values, (len(rows), 1)) for name, values in pool.items()}
        locks, cases = self.merit.locks(rows, amounts), []
        shares = np.array([np.abs(v) / np.abs(v).max() * np.sign(v.real) for v in pool.values()])
        for shifts, contrast in zip(
            np.nan_to_num(np.abs(locks.point[0]), nan=np.inf), locks.contrast, strict=True
        ):
            chosen = np.argsort(contrast)[:2].tolist()
            while len(chosen) < count:
                chosen.append(at := int(shifts.argmax()))
                shifts = np.where(np.abs(shares - shares[:, [at]]).max(axis=0) < 0.35, -1, shifts)
            cases.append(chosen)
        if not (self.probes and with_probes):
            return np.array(cases)
        grip, noise = self.probed(rows, amounts, locks, locks.contrast.shape[1])
        return np.column_stack([noise.argmax(axis=1), grip.argmin(axis=1), cases])

    def instabilities(self, rows: Array) -> Array:
        assert self.noise is not None
        parts = self.merit.noises(rows, self.noise.dead_time).T * self.noise.factors
        return np.asarray(np.sqrt(self.noise.floor**2 + (parts**2).sum(axis=1)))

    def scored(
        self, rows: Array, amounts: Mapping[str, Array], locks: Locks, corrections: Array
    ) -> tuple[Array, Array]:
        """A row of aims and one of slacks for each design. Its instability takes a correction."""
        space, (grip, from_noise) = self.merit.space, self.probed(rows, amounts, locks)
        with np.errstate(over="ignore"):
            from_noise = np.linalg.norm(from_noise, _SOFTNESS, axis=1, keepdims=True)
        shifts = np.hstack([locks.point[0], -locks.point[0]])
        aims = (shifts + from_noise) / self.shift
        slacks = [1 - space.total_length(rows)[:, None] / space.longest]
        if self.contrast:
            slacks.append(locks.contrast / self.contrast - 1 - MARGIN)
        if self.needs_grip:
            slacks.append(grip / self.grip - 1)
        if space.clock.steering.alters_cycle:
            slacks.append(space.stretched_slacks(rows, locks.point[1]) - MARGIN)
        if math.isfinite(self.most_shift):
            slacks.append((1 - 10 * MARGIN - shifts / self.most_shift) / 10)
        if self.noise is not None:
            noise = (self.instabilities(rows) * corrections)[:, None]
            aims = noise / self.instability + 0 * aims[:, :1] if self.aims_at_noise else aims
            if math.isfinite(self.most_instability):
                slacks.append(1 - 10 * MARGIN - noise / self.most_instability)
        return np.nan_to_num(aims, nan=_LOST, posinf=_LOST), np.nan_to_num(
            np.hstack(slacks), nan=-1.0
        )


def scores(aims: Array, slacks: Array) -> Array:
    """Lower is better, and a bound that is missed soon outweighs any gain."""
    missed = np.maximum(-slacks.min(axis=-1) - MARGIN / 3, 0)
    missed = np.maximum(missed, (slacks[..., 0] < -1e-9) * (0.01 - slacks[..., 0]))
    near = np.minimum(missed, 0.03)  # A descent may yet mend so little.
    return np.asarray(aims.max(axis=-1) * (1 + 30 * near) + 10 * near + 300 * (missed - near))


def within_bounds(slacks: Array) -> Array:
    """With some of the margin left. The first slack, of the total length, has none."""
    return np.asarray((slacks.min(axis=-1) > -2 * MARGIN / 3) & (slacks[..., 0] > -1e-9))
