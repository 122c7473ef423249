"""The joint cost of all scans, and the way down it from many starts at once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.fitting.model import ScanModel
from gabrs_qutip.fitting.noise import noise_of, shot_errors

_NUDGE = 1e-6
_NUMBERS_AT_ONCE = 2**23


class Likelihood:
    """``scales`` are changes of the unknowns that alter the signals by about their own size."""

    def __init__(self, models: Sequence[ScanModel], scales: Array) -> None:
        self.models, self.scales, self.unknowns = models, scales, models[0].unknowns
        self.low, self.high, known_to, guess = (
            np.array([getattr(u, name) for u in self.unknowns])
            for name in ("low", "high", "known_to", "guess")
        )
        self.known_weights, self.known_values = known_to**-2.0, np.nan_to_num(guess)
        self.size = sum(len(model.scan.x) for model in models)
        self.freedom = self.size + int(np.count_nonzero(self.known_weights)) - len(scales)
        self.noises = [noise_of(m.scan, 1 - self.freedom / self.size) for m in models]

    def with_shot_errors(self, point: Array) -> Likelihood:
        """A difference of counted shots is about Gaussian, with errors that the model gives."""
        models = list(self.models)
        for n, model in enumerate(models):
            if model.scan.is_difference and (shots := model.scan.shots) is not None:
                errors = shot_errors(*model.shots(point[None]), np.asarray(shots))[0]
                models[n] = model.on(replace(model.scan, errors=errors))
        return Likelihood(models, self.scales)

    def known_cost(self, points: Array) -> Array:
        return np.asarray((points - self.known_values) ** 2 @ self.known_weights)

    def cost(self, points: Array) -> Array:
        parts = zip(self.noises, self.models, strict=True)
        total = sum((n.cost(m.readings(points)) for n, m in parts), self.known_cost(points))
        return np.asarray(np.nan_to_num(total, nan=np.inf, posinf=np.inf))

    def slopes(self, model: ScanModel, points: Array, moving: Array) -> tuple[Array, Array]:
        """The readings (sets, rows), and their derivatives (sets, unknowns, rows)."""
        columns = [n for n in model.columns.values() if moving[n]]
        steps = (_NUDGE * self.scales * np.where(self.high - points < self.scales, -1, 1))[
            :, columns
        ]
        steps = np.where(points[:, columns] + steps < self.low[columns], -steps, steps)
        nudged = np.repeat(points[:, None], len(columns) + 1, axis=1)
        nudged[:, np.arange(1, len(columns) + 1), columns] += steps
        means = model.readings(nudged.reshape(-1, points.shape[1])).reshape(*nudged.shape[:2], -1)
        slopes = np.zeros((*points.shape, means.shape[-1]))
        slopes[:, columns] = np.nan_to_num(means[:, 1:] - means[:, :1]) / steps[..., None]
        return means[:, 0], slopes

    def _expansion(self, points: Array, moving: Array) -> tuple[Array, Array, Array]:
        """The cost, and the gradient and curvature of ln L."""
        most = max(_NUMBERS_AT_ONCE // (self.size * (points.shape[1] + 1)), 1)
        if len(points) > most:
            parts = [
                self._expansion(points[n : n + most], moving) for n in range(0, len(points), most)
            ]
            cost, pull, curvature = map(np.concatenate, zip(*parts, strict=True))
            return cost, pull, curvature
        cost, pull = self.known_cost(points), (self.known_values - points) * self.known_weights
        curvature = np.diag(self.known_weights)
        for model, noise in zip(self.models, self.noises, strict=True):
            means, slopes = self.slopes(model, points, moving)
            pulls, weights = noise.pulls(means)
            cost = cost + noise.cost(means)
            pull = pull + (slopes @ pulls[..., None])[..., 0]
            curvature = curvature + (slopes * weights[:, None]) @ slopes.swapaxes(1, 2)
        return np.where(np.isnan(cost), np.inf, cost), pull, curvature

    def descend(
        self, starts: Array, held: Array | bool = False, tolerance: float = 1e-6, steps: int = 100
    ) -> tuple[Array, Array]:
        """The nearest minimum to each start, and its cost, without moving what is ``held``.

        This is Levenberg and Marquardt's method. SciPy's takes one start at a time, and a call of
        the engine costs about the same for one set as for a hundred.
        """
        points, fixed = np.clip(starts, self.low, self.high), np.broadcast_to(held, starts.shape)
        moving, diagonal = np.asarray(~fixed.all(axis=0)), np.arange(starts.shape[1])
        cost, pull, curvature = self._expansion(points, moving)
        stiffness = np.fmax(curvature[:, diagonal, diagonal], self.scales**-2)
        damping, active = np.full(len(points), 1e-3), np.flatnonzero(np.isfinite(cost))
        for _ in range(steps):
            damped = curvature[active]
            damped[:, diagonal, diagonal] += damping[active, None] * stiffness[active]
            step = self._bounded_step(points[active], pull[active], damped, fixed[active])
            gain = np.abs(np.einsum("kd,kd->k", pull[active], step))
            going = (gain * np.clip(damping[active] * 1e4, 1, 1e3) > tolerance) & (
                damping[active] < 1e6
            )
            if not (active := active[going]).size:
                break
            trial = np.clip(points[active] + step[going], self.low, self.high)
            found = self._expansion(trial, moving)
            achieved = (cost[active] - found[0]) / gain[going]
            damping[active] *= np.select(
                [achieved > 0.5, achieved > 0.1, achieved > 0], [0.1, 1, 4], 20
            )
            damping[active] = np.maximum(damping[active], 1e-9)
            better = achieved > 0
            for whole, new in zip((points, cost, pull, curvature), (trial, *found), strict=True):
                whole[active[better]] = new[better]
            stiffness = np.fmax(stiffness, curvature[:, diagonal, diagonal])
        return points, cost

    def _bounded_step(self, points: Array, pull: Array, curvature: Array, held: Array) -> Array:
        """What would cross a bound stops there, and the rest is solved again."""
        held = held | ((points <= self.low) & (pull < 0)) | ((points >= self.high) & (pull > 0))
        step, identity = np.zeros_like(points), np.eye(points.shape[1])
        sizes = np.einsum("kii->ki", curvature) ** -0.5
        for _ in range(3):
            matrix = np.where(
                held[..., None], identity, curvature * sizes[..., None] * sizes[:, None]
            )
            side = np.where(held, step / sizes, pull * sizes)
            step = np.where(held, step, np.linalg.solve(matrix, side[..., None])[..., 0] * sizes)
            allowed = np.clip(step, self.low - points, self.high - points)
            if (allowed == step).all():
                break
            held, step = held | (allowed != step), allowed
        return step
