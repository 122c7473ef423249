"""What a fit's covariance means for the clock's locks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines import search_engine
from gabrs_qutip.fitting.sources import Source, Unknown
from gabrs_qutip.locking.batch import resolved
from gabrs_qutip.locking.single import quiet_lock
from gabrs_qutip.protocols.adapter import signal_pair
from gabrs_qutip.protocols.catalogue import PLAIN_RAMSEY
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.solver.paths import End, Rests, corrected, follow

_DRAWS = {True: 128, False: 16}  # By whether the engine takes them all at once.


@dataclass(frozen=True)
class Propagated:
    """A quantity of the fitted clock, in rad/s or in the unit of ξ.

    Attributes:
        value: At the best fit.
        uncertainty: The rms change over the fit's errors; infinite if the lock is lost within them.
    """

    value: float
    uncertainty: float


class Propagation:
    """Draws with exactly the fit's covariance, so that a linear response comes out exact.

    A response of second order, as hyper-Ramsey's is, still shows.
    """

    def __init__(
        self, source: Source, unknowns: Sequence[Unknown], point: Array, covariance: Array
    ) -> None:
        columns = [n for n, u in enumerate(unknowns) if u.is_shared and u.is_of_clock]
        self._source, self._unknowns = source, [unknowns[n] for n in columns]
        self._point, self._is_batched = point[columns], all(u.takes_arrays for u in self._unknowns)
        self.values = dict(zip((u.name for u in self._unknowns), self._point.tolist(), strict=True))
        self.clock = source.whole_clock(self.values)
        pairs = max(
            _DRAWS[self._is_batched and self.clock.atom.fastest_engine == "superoperator"] // 2,
            len(columns),
        )
        normal = np.linalg.qr(np.random.default_rng(0).normal(size=(pairs, len(columns))))[0]
        errors = np.sqrt(np.diag(covariance)[columns])
        sizes, axes = np.linalg.eigh(
            covariance[np.ix_(columns, columns)] / np.outer(errors, errors)
        )
        moves = normal * np.sqrt(pairs * np.maximum(sizes, 0)) @ axes.T * errors
        low, high = ([getattr(u, end) for u in self._unknowns] for end in ("low", "high"))
        self._moves = np.clip(self._point + np.vstack([moves, -moves]), low, high) - self._point

    def locks(self, *, plain_ramsey: bool) -> tuple[Propagated, Propagated]:
        """δ and ξ, or the `NoLockError` of the clock at the best fit."""

        def chosen(clock: Clock) -> Clock:
            return clock.replace(protocol=PLAIN_RAMSEY) if plain_ramsey else clock

        clock, engine = chosen(self.clock), search_engine(self.clock.atom)
        lock = quiet_lock(clock, engine)
        origin = np.array(lock.point)
        scales = np.array([clock.detuning_scale, clock.concomitant_scale], dtype=float)

        def rests(values: Array, guess: Array) -> Rests:
            moved = self._source.whole_clock(dict(zip(self.values, values, strict=True)))
            return corrected(
                signal_pair(chosen(moved), engine), guess, scales, clock.steering.least
            )

        def settle(distances: Array, paths: Array, guess: Array) -> Rests:
            values = self._point + distances[:, None] * self._moves[paths]
            if self._is_batched:
                return rests(values.T, guess)
            each = [
                vars(rests(row.tolist(), guess[:, [n]])).values() for n, row in enumerate(values)
            ]
            return Rests(*(np.concatenate(parts, axis=-1) for parts in zip(*each, strict=True)))

        lengths = np.ones(len(self._moves))
        paths = follow(settle, origin, scales, lengths, lengths)
        held = paths.end == End.ARRIVED
        # A few draws far in the tails say nothing of a standard error.
        spread = np.full(2, math.inf)
        if held.mean() > 0.9:
            spread = np.sqrt(np.mean((paths.point[:, held] - origin[:, None]) ** 2, axis=1))
        shift, error = (resolved(float(v), 10 * lock.resolution) for v in (origin[0], spread[0]))
        floor = 10 * lock.resolution * scales[1] / scales[0]
        xi = [
            resolved(float(v), floor) if clock.has_two_loops else math.nan
            for v in (origin[1], spread[1])
        ]
        return Propagated(shift, error), Propagated(*xi)
