"""What a design is scored by: aims, of which the largest counts, and slacks that must stay ≥ 0."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gabrs_qutip.advice.composite.merit import Locks, Merit
from gabrs_qutip.arrays import Array

MARGIN = 3e-4  # Kept from each bound, for what lies between the scenarios and for rounding.
_LOST = 30.0


@dataclass(frozen=True)
class NoiseModel:
    """The instability from `Merit.noises`: a ``floor``, and a factor on each, in quadrature."""

    floor: float
    factors: tuple[float, float]
    dead_time: float


@dataclass(frozen=True)
class Goal:
    """``shift`` and ``instability`` are the sizes that count as 1. ``most_…`` bound them."""

    merit: Merit
    shift: float
    contrast: float
    grip: float
    aims_at_noise: bool = False
    most_shift: float = math.inf
    noise: NoiseModel | None = None
    instability: float = 1.0
    most_instability: float = math.inf

    def instabilities(self, rows: Array) -> Array:
        assert self.noise is not None
        parts = self.merit.noises(rows, self.noise.dead_time).T * self.noise.factors
        return np.asarray(np.sqrt(self.noise.floor**2 + (parts**2).sum(axis=1)))

    def scored(self, rows: Array, locks: Locks, corrections: Array) -> tuple[Array, Array]:
        """A row of aims and one of slacks for each design. Its instability takes a correction."""
        space, shifts = self.merit.space, np.hstack([locks.point[0], -locks.point[0]])
        aims = shifts / self.shift
        slacks = [1 - space.total_length(rows)[:, None] / space.longest]
        if self.contrast:
            slacks.append(locks.contrast / self.contrast - 1 - MARGIN)
        if space.clock.has_two_loops and not space.steers_phase:
            slacks.append(locks.grip / self.grip - 1)
        if space.clock.steering.alters_cycle:
            slacks.append(space.stretched_slacks(rows, locks.point[1]) - MARGIN)
        if math.isfinite(self.most_shift):
            slacks.append((1 - 10 * MARGIN - shifts / self.most_shift) / 10)
        if self.noise is not None:
            noise = (self.instabilities(rows) * corrections)[:, None]
            aims = noise / self.instability + 0 * aims[:, :1] if self.aims_at_noise else aims
            if math.isfinite(self.most_instability):
                slacks.append(1 - 10 * MARGIN - noise / self.most_instability)
        return np.nan_to_num(aims, nan=_LOST), np.nan_to_num(np.hstack(slacks), nan=-1.0)


def scores(aims: Array, slacks: Array) -> Array:
    """Lower is better, and a bound that is missed soon outweighs any gain."""
    missed = np.maximum(-slacks.min(axis=-1) - MARGIN / 3, 0)
    missed = np.maximum(missed, (slacks[..., 0] < -1e-9) * (0.01 - slacks[..., 0]))
    near = np.minimum(missed, 0.03)  # A descent may yet mend so little.
    return np.asarray(aims.max(axis=-1) * (1 + 30 * near) + 10 * near + 300 * (missed - near))


def within_bounds(slacks: Array) -> Array:
    """With some of the margin left. The first slack, of the total length, has none."""
    return np.asarray((slacks.min(axis=-1) > -2 * MARGIN / 3) & (slacks[..., 0] > -1e-9))
