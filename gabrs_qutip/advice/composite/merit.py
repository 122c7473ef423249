"""The shift, the contrast and the noise of many designs in many scenarios, with their slopes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gabrs_qutip.advice.composite.rectified import STENCIL, Scatters
from gabrs_qutip.advice.composite.space import PulseSpace
from gabrs_qutip.advice.response import Response
from gabrs_qutip.arrays import Array
from gabrs_qutip.engines import search_engine
from gabrs_qutip.model.batch import take
from gabrs_qutip.protocols.adapter import ErrorSignals
from gabrs_qutip.protocols.clock import LONG, Clock
from gabrs_qutip.protocols.signals import measured

_NUDGE = 1e-5
_ITERATIONS = 12
_PROBE = 0.02  # The stencil's step in natural units: small for a curvature, large for rounding.
# Newton's next step is about the square of the last. The rough engine needs fewer digits.
_SETTLED = {False: 1e-4, True: 3e-3}


@dataclass(frozen=True)
class Locks:
    """Arrays that end in the shape (designs, scenarios). ``point`` is NaN where none was found.

    ``slopes`` are those of both error signals and then of the ``contrast``, by δ and ξ.
    """

    point: Array
    slopes: Array
    contrast: Array

    def part(self, rows: Any) -> Locks:
        return Locks(*(value[..., rows, :] for value in vars(self).values()))


class Merit:
    """It locks without the solver's checks, which only the winner needs."""

    def __init__(self, space: PulseSpace, response: Response) -> None:
        self.space, self._response = space, response
        self._engine, self.is_rough = response.engine, response.is_rough

    def roughly(self) -> Merit:
        return Merit(self.space, self._response.roughly())

    def exactly(self) -> Merit:
        return Merit(self.space, replace(self._response, is_rough=False))

    def flawed(self, rows: Array, amounts: Mapping[str, Array]) -> Clock:
        """``amounts`` have the shape (designs, scenarios)."""
        built = self.space.clocks(rows, self._response.clock)
        return replace(self._response, clock=built).flawed(amounts)

    def _shots(self, clock: Clock, point: Any, quadrature: bool = False) -> tuple[Array, Array]:
        """The signals (shots, …), then perhaps those a quarter of a fringe on, and the weights."""
        shots = clock.interrogations(point[1])
        both = [*shots, *(shot.a_quarter_on() for shot in shots * quadrature)]
        weights = np.array([shot.weights for shot in shots], dtype=float).T
        return np.array(measured(both, clock.ensemble, point[0], self._engine)), weights

    def _fringes(self, clock: Clock, point: Any) -> Array:
        """S + iS′ of each loop, on the scale at which ideal pulses give the size 1."""
        signals, weights = self._shots(clock, point, quadrature=True)
        fringes = signals[: len(signals) // 2] + 1j * signals[len(signals) // 2 :]
        return np.tensordot(2 * weights / np.abs(weights).sum(axis=1, keepdims=True), fringes, 1)

    def _starts(self, clock: Clock, shape: tuple[int, ...]) -> Array:
        point = np.zeros((2, *shape))
        if not self.space.steers_phase:
            point[1] = clock.steering.start_for(*clock.pulses())
            return point
        # S + iS′ turns with ξ, so one look gives the ξ at which it is imaginary.
        point[1] = np.angle(-1j * self._fringes(clock, point)[-1])
        return point

    def nulled(self, rows: Array) -> Array:
        """With the second pulse's phase that puts the lock at the variant's start."""
        clock = self.flawed(rows, {})
        fringe = self._fringes(clock, self._starts(clock, (len(rows), 1)))[-1]
        rows = rows.copy()
        rows[:, self.space.phases[1]] += np.angle(-(fringe**2)) / 2
        return self.space.allowed(rows)

    def locks(self, rows: Array, amounts: Mapping[str, Array], near: Locks | None = None) -> Locks:
        """``near`` are those of designs that are very close."""
        clock = self.flawed(rows, amounts)
        if not (self.space.steers_phase and clock.protocol.is_balanced) or clock.remembers:
            return self._by_newton(rows, amounts) if near is None else self._beside(clock, near)
        # The paper's phase variant needs one look: δ is the two fringes' gap in phase over T₁ − T₂.
        long, short = self._fringes(clock, (0.0, None))
        detuning = np.angle(long * short.conj()) / (clock.dark_times[0] - clock.dark_times[1])
        contrast = np.minimum(np.abs(long), np.abs(short))
        point = np.array([detuning, np.angle(-1j * short)])
        return Locks(point, np.zeros((3, 2, *detuning.shape)), contrast)

    def _errors_and_contrast(self, clock: Clock, point: Array) -> Array:
        """A missing second loop is ξ itself."""
        fringes = self._fringes(clock, point)
        second = fringes[1].real if clock.has_two_loops else point[1] + 0 * fringes[0].real
        return np.array([fringes[0].real, second, np.abs(fringes).min(axis=0)])

    def _beside(self, clock: Clock, near: Locks) -> Locks:
        """One step of Newton's method with the neighbours' slopes is right to first order."""
        values = self._errors_and_contrast(clock, _or_start(clock, near.point))
        step = _solved(near.slopes[:2], -values[:2])
        contrast = values[2] + np.nan_to_num(near.slopes[2] * step).sum(axis=0)
        return Locks(near.point + step, near.slopes, contrast)

    def _scales(self, clock: Clock, shape: tuple[int, ...]) -> Array:
        both = (clock.detuning_scale, clock.concomitant_scale)
        return np.array([np.broadcast_to(scale, shape) for scale in both])

    def _by_newton(self, rows: Array, amounts: Mapping[str, Array]) -> Locks:
        clock = self.flawed(rows, amounts)
        shape = np.broadcast_shapes((len(rows), 1), *(a.shape for a in amounts.values()))
        point, scales = self._starts(clock, shape), self._scales(clock, shape)
        slopes, contrast = np.zeros((3, 2, *shape)), np.zeros(shape)
        active, settled = np.arange(len(rows)), np.zeros(shape, dtype=bool)
        for _ in range(_ITERATIONS):
            nudges = _NUDGE * scales[:, None, active] * np.eye(3)[1:, :, None, None]
            values = self._errors_and_contrast(take(clock, active), point[:, None, active] + nudges)
            slopes[:, :, active] = (values[:, 1:] - values[:, :1]) / (_NUDGE * scales[:, active])
            step = _solved(slopes[:2, :, active], -values[:2, 0])
            step = np.nan_to_num(step, nan=1e9, posinf=1e9, neginf=1e9)
            size = np.abs(step / scales[:, active]).max(axis=0)
            point[:, active] += step / np.maximum(size / 0.6, 1)
            point[1] = np.maximum(point[1], clock.steering.least + 1e-3 * scales[1])
            settled[active] = size < _SETTLED[self.is_rough]
            moved = (slopes[2][:, active] * step).sum(axis=0) * settled[active]
            contrast[active] = values[2, 0] + moved
            active = active[~settled[active].all(axis=1) & (size < 30).all(axis=1)]
            if not active.size:
                break
        return Locks(np.where(settled, point, np.nan), slopes, contrast)

    def probed(
        self, rows: Array, amounts: Mapping[str, Array], point: Array, scatters: Scatters | None
    ) -> tuple[Array, Array]:
        """Return the second loop's grip and the shift from noise, at the locks in ``point``.

        The grip is that loop's slope times the scale of ξ as written, signed by the first one.
        """
        stencil = STENCIL[:, : 3 if scatters is None else scatters.points, None, None]
        clock = self.flawed(rows, amounts)
        whole = clock.first + clock.second
        light_turn = sum(np.abs(s.light_shift) * s.duration for s in whole.segments)
        by_intensity = np.broadcast_to(1 / np.maximum(light_turn, 1.0), point.shape[1:])
        steps = _PROBE * np.array([*self._scales(clock, point.shape[1:]), by_intensity])
        moves = steps[:, None] * stencil
        around = _or_start(clock, point)[:, None] + moves[:2]
        if stencil[2].any():
            clock = self.flawed(
                rows, {**amounts, "intensity": amounts.get("intensity", 0) + moves[2]}
            )
        around[1] = np.maximum(around[1], clock.steering.least + 1e-3 * steps[1])
        signals, weights = self._shots(clock, around)
        errors = np.tensordot(weights, signals, 1)
        if not clock.has_two_loops:
            errors = np.array([errors[0], around[1]])
        slope = (errors[1, 2] - errors[1, 0]) / steps[1] * 2 / np.abs(weights[-1]).sum()
        grip = slope * np.sign(slope[:, :1]) * self._response.scales[1]
        with np.errstate(all="ignore"):
            noise = 0 * grip if scatters is None else scatters.shifts(errors, steps)
        return grip + 0 * point[0], noise + 0 * point[0]

    def noises(self, rows: Array, dead_time: float) -> Array:
        """Allan deviations at one second for unit noise in each shot's signal, and intensity."""
        locks = self._by_newton(rows, {})
        clock = self.flawed(rows, {"intensity": np.array([[-_NUDGE, _NUDGE]])})
        point = _or_start(self.flawed(rows, {}), locks.point)
        signals, weights = self._shots(clock, point)
        by_loop = _solved(locks.slopes[:2], np.eye(2)[:, :, None, None])[0, : len(weights), :, 0]
        by_loop = np.where(np.isfinite(by_loop), by_loop, np.nan)  # A loop may have no slope.
        shares = (2 * weights / np.abs(weights).sum(axis=1, keepdims=True)).T @ by_loop
        period = sum(
            np.ravel(s.unlit.duration) + dead_time for s in self.flawed(rows, {}).interrogations()
        )
        felt = np.array([shares, shares * np.diff(signals)[..., 0] / (2 * _NUDGE)])
        return np.asarray(np.sqrt(period * (felt**2).sum(axis=1)) + 0 * locks.point[0, :, 0])


def _or_start(clock: Clock, point: Array) -> Array:
    """Where there is no lock, a point far from resonance would slow down the whole batch."""
    start = clock.steering.start_for(*clock.pulses())
    return np.array([np.nan_to_num(point[0]), np.where(np.isnan(point[1]), start, point[1])])


def _solved(matrix: Array, side: Array) -> Array:
    (fx, fy), (gx, gy) = matrix
    with np.errstate(all="ignore"):
        return np.asarray(
            np.array([gy * side[0] - fy * side[1], fx * side[1] - gx * side[0]])
            / (fx * gy - fy * gx)
        )


def least_contrast(clock: Clock, point: Array) -> Array:
    """Of the loops' error signals, where ideal π/2 pulses give 1."""
    signals = ErrorSignals(clock, search_engine(clock.atom))
    loops = range(LONG, len(clock.protocol.loops))
    sizes = [np.abs(signals.fringe(n, point[0], point[1])) / clock.signal_scales[n] for n in loops]
    return np.asarray(np.min(sizes, axis=0))
