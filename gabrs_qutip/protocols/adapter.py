"""The thin adapter: a clock's error signals as plain functions of (δ, ξ)."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from gabrs_qutip.arrays import Array, Real, checked, of_type, unwrapped
from gabrs_qutip.engines import Engine, traits
from gabrs_qutip.errors import NotApplicableError
from gabrs_qutip.model.batch import batch_shape, flat_part, take
from gabrs_qutip.model.sequence import RamseySequence
from gabrs_qutip.protocols.clock import LONG, SHORT, Clock
from gabrs_qutip.protocols.interrogation import Interrogation
from gabrs_qutip.protocols.signals import measured
from gabrs_qutip.shown import Shown
from gabrs_qutip.solver.newton import BatchedPair

_POINTS_AT_ONCE = 2**18
# How many times the work of a plain signal each of these takes.
_COST_OF_MOTION, _COST_OF_WARMING, _COST_OF_KEPT_ATOMS = 5, 6, 8


@dataclass(frozen=True)
class ErrorSignals(Shown):
    """A clock's error signals as functions of δ and ξ. For GABRS each is P(α₊) − P(α₋).

    Where a shot depends on those before it, they are the signals of the clock's cycle once it
    repeats itself.

    Args:
        clock: Its numbers may be arrays, which broadcast with δ and ξ.
        engine: ``"mesolve"``, ``"superoperator"`` for two levels, ``"exponential"`` or an `Engine`.

    Example:
        >>> pulse = gq.Pulse.shaped(0.01, area=math.pi / 2)
        >>> signals = gq.ErrorSignals(gq.Clock(pulse, pulse, (0.1, 0.01)))
        >>> print(signals.long([-1.0, 1.0]).round(4))
        [ 0.1125 -0.1125]
    """

    clock: Clock
    engine: str | Engine = "mesolve"

    def __post_init__(self) -> None:
        of_type("clock", self.clock, Clock)

    def long(self, detuning: Real, xi: Real | None = None) -> Real:
        """S₁, the frequency loop's signal, which GABRS takes at T₁.

        Args:
            detuning: δ in rad/s.
            xi: ξ in the variant's unit; by default the pulses are as written.

        Returns:
            A number, or an array of the shape that all arrays broadcast to.
        """
        return unwrapped(self.of_loops([LONG], detuning, xi)[0])

    def short(self, detuning: Real, xi: Real | None = None) -> Real:
        """S₂, the second loop's signal, with ``detuning`` and ``xi`` as for `long`."""
        return unwrapped(self.of_loops([SHORT], detuning, xi)[0])

    def population(self, detuning: Real, xi: Real | None = None) -> Real:
        """The Ramsey fringe, with ``detuning`` and ``xi`` as for `long`: one shot with no jump."""
        return unwrapped(self.shots([(LONG, 0.0)], detuning, xi)[0])

    def of_loops(self, loops: Sequence[int], detuning: Real, xi: Real | None = None) -> Array:
        """The signals of several ``loops`` at ``detuning`` and ``xi``, with shape (loops, …)."""
        self._require(loops)
        return self._rows(ErrorSignals._sums, tuple(loops), len(loops), detuning, xi)

    def fringe(self, loop: int, detuning: Real, xi: Real | None) -> Array:
        """S + iS′ of a ``loop`` at ``detuning`` and ``xi``. Its size is the contrast.

        S′ has every shot a quarter of a fringe on.
        """
        self._require([loop])
        in_phase, quadrature = self._rows(ErrorSignals._quadratures, loop, 2, detuning, xi)
        return np.asarray(in_phase + 1j * quadrature)

    def shots(self, shots: Sequence[tuple[int, Real]], detuning: Real, xi: Real | None) -> Array:
        """The signal of each of the ``shots``, pairs (loop, jump), at ``detuning`` and ``xi``."""
        return self._rows(ErrorSignals._jumped, tuple(shots), len(shots), detuning, xi)

    def _require(self, loops: Sequence[int]) -> None:
        if SHORT in loops and not self.clock.has_two_loops:
            raise NotApplicableError(f"the protocol {self.clock.protocol.name} has no second loop")

    def _sums(self, loops: Sequence[int], detuning: Real, xi: Real | None) -> list[Real]:
        shots = self.clock.interrogations(xi, loops)
        signals = measured(shots, self.clock.ensemble, detuning, self.engine)
        return [_weighted(shots, signals, loop) for loop in loops]

    def _as_written(self, _: None, detuning: Real, xi: None) -> list[Real]:
        shots, loops = self.clock.interrogations(), range(len(self.clock.protocol.loops))
        fringe = self.clock.leading(jump=0.0)
        *signals, population = measured(
            [*shots, fringe], self.clock.ensemble, detuning, self.engine
        )
        return [population, *(_weighted(shots, signals, loop) for loop in loops), math.nan][:3]

    def _quadratures(self, loop: int, detuning: Real, xi: Real | None) -> list[Real]:
        shots = self.clock.interrogations(xi, [loop])
        both = [*shots, *(shot.a_quarter_on() for shot in shots)]
        signals = measured(both, self.clock.ensemble, detuning, self.engine)
        return [_weighted(shots, signals[start:], loop) for start in (0, len(shots))]

    def _jumped(
        self, shots: Sequence[tuple[int, Real]], detuning: Real, xi: Real | None
    ) -> list[Array]:
        if self.clock.remembers:
            jumped = [self.clock.leading(loop, xi, jump) for loop, jump in shots]
        else:
            leading = {loop: self.clock.leading(loop, xi) for loop in {loop for loop, _ in shots}}
            jumped = [leading[loop].with_jump(jump) for loop, jump in shots]
        return measured(jumped, self.clock.ensemble, detuning, self.engine)

    def _rows(
        self,
        compute: Callable[..., Sequence[Real]],
        what: object,
        count: int,
        detuning: Real,
        xi: Real | None,
    ) -> Array:
        """In slices, so that a huge scan needs little memory beyond its result."""
        problem = (
            self.clock,
            what,
            checked("detuning", detuning),
            None if xi is None else checked("xi", xi),
        )
        shape = batch_shape(problem)
        rows = np.empty((count, size := math.prod(shape)))
        parts: Iterable[int | slice]
        if xi is not None and not self.clock.steering.takes_arrays:
            parts = range(size)
        elif 0 < size <= _POINTS_AT_ONCE:
            # Flattening the clock would cost a small search a tenth of its time.
            return np.stack([np.broadcast_to(row, shape) for row in compute(self, *problem[1:])])
        else:
            parts = (slice(n, n + _POINTS_AT_ONCE) for n in range(0, size, _POINTS_AT_ONCE))
        for part in parts:
            clock, *point = flat_part(problem, shape, part)
            for row, values in zip(
                rows, compute(ErrorSignals(clock, self.engine), *point), strict=True
            ):
                row[part] = values
        return rows.reshape(count, *shape)


def _weighted(shots: Sequence[Interrogation], signals: Sequence[Array], loop: int) -> Real:
    terms = [
        s.weights[loop] * signal
        for s, signal in zip(shots, signals, strict=False)
        if np.any(s.weights[loop])
    ]
    return sum(terms, 0.0)


def signal_values(clock: Clock, detuning: Real, engine: str | Engine) -> dict[str, Array]:
    """The population and both error signals for the pulses as written; NaN for a missing loop."""
    rows = ErrorSignals(clock, engine)._rows(ErrorSignals._as_written, None, 3, detuning, None)
    return dict(zip(("population", "error_long", "error_short"), rows, strict=True))


def signal_cost(clock: Clock, sequences: Sequence[RamseySequence]) -> float:
    """Return about how many signals of a plain clock on the same engine one of this costs."""
    groups = 1 if clock.ensemble is None else len(clock.ensemble._all_groups(sequences))
    causes = {
        _COST_OF_MOTION: clock.atom.has_motion,
        _COST_OF_WARMING: clock.warms,
        _COST_OF_KEPT_ATOMS: clock.cycle.keep_atoms,
    }
    return groups * math.prod(cost for cost, is_there in causes.items() if is_there)


def sequence_work(clock: Clock, sequences: Sequence[RamseySequence]) -> float:
    """About the seconds that a point takes, by the engine's traits and never by a timer."""
    engine = traits(clock.atom.fastest_engine)
    segments = (sequences[0].first + sequences[0].second).segments
    is_shaped = (not s.waveform.is_constant or np.any(s.chirp) for s in segments)
    pieces = sum(len(s.waveform.short_table) for s in compress(segments, is_shaped))
    plain = (len(segments) + engine.piece_cost * pieces) / engine.signals_at_once
    return plain * signal_cost(clock, sequences)


def signal_pair(clock: Clock, engine: str | Engine) -> BatchedPair:
    """Both signals of a flat batch of clocks, in the form that the solver takes.

    A missing second loop is ξ itself, which locks at 0 and disturbs nothing.
    """

    def pair(detuning: Array, xi: Array, points: Array) -> Array:
        signals = ErrorSignals(take(clock, points), engine)
        if clock.has_two_loops:
            return signals.of_loops([LONG, SHORT], detuning, xi)
        return np.array(np.broadcast_arrays(signals.long(detuning), xi))

    return pair
