"""Atoms that stay, as in a vapour cell: each shot starts where the last one ended."""

from __future__ import annotations

from functools import lru_cache, reduce

import numpy as np

from gabrs_qutip.arrays import Array, number, of_type
from gabrs_qutip.engines.exponential import reachable_part
from gabrs_qutip.errors import NotApplicableError
from gabrs_qutip.locking.single import lock
from gabrs_qutip.model.ensemble import Ensemble
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.interrogation import Interrogation
from gabrs_qutip.protocols.order import cycle_weights, shots_in_order
from gabrs_qutip.solver.two_loop import Solution, solve_two_loops

_CYCLES = 2**16


def lock_with_memory(
    clock: Clock, order: str = "L+ L- S+ S-", *, dead_time: float = 0.0
) -> Solution:
    """The lock, with δ as ``x`` and ξ as ``y``, once the atoms repeat themselves in every cycle.

    ``order`` lists a cycle's shots: L or S for the first or second loop, and the weight's sign.
    The atoms wait in the dark for ``dead_time`` after each, and the jump is undone meanwhile.
    """
    require_no_preparation(of_type("clock", clock, Clock))
    wait, written = number("dead_time", dead_time, least=0.0), clock.interrogations()
    in_turn = shots_in_order(order, written)
    weights = cycle_weights(in_turn, written)
    detuning, xi = lock(clock, engine=clock.atom.fastest_engine).point

    @lru_cache(maxsize=8)
    def errors(detuning: float, xi: float) -> Array:
        shots = clock.interrogations(xi)
        groups = (clock.ensemble or Ensemble()).groups(shot.sequence for shot in shots)
        counted, left = sum(
            share * _steady_signals(shots, in_turn, wait, detuning, rabi, shift)
            for rabi, shift, share in groups.tolist()
        )  # type: ignore[misc]
        first, second = counted / left @ weights
        return np.array([first, second if clock.has_two_loops else xi])

    scales = (float(clock.detuning_scale), float(clock.concomitant_scale))
    return solve_two_loops(
        lambda x, y: errors(x, y)[0],
        lambda x, y: errors(x, y)[1],
        (detuning + 0.05 * scales[0], xi),
        scales=scales,
        least_y=clock.steering.least,
    )


def require_no_preparation(clock: Clock) -> None:
    if any(shot.initial is not None for shot in clock.protocol.shots.values()):
        raise NotApplicableError("atoms that are kept cannot start a shot in a state of its own")


def _steady_signals(
    shots: list[Interrogation],
    order: tuple[int, ...],
    wait: float,
    detuning: float,
    rabi: float,
    shift: float,
) -> Array:
    """For each shot of the cycle, the signal before any normalisation and what that divides by."""
    counted, left = shots[0].atom.counted_and_left()
    system = reachable_part(counted)
    basis = np.eye(system.size, dtype=complex)
    if counted.counts_photons:
        basis[-1] = 0  # Each shot counts its photons from zero.
    maps = []
    for shot in shots:
        sequence, offset = shot.sequence, detuning + shot.detuning
        first, second = (
            p.scaled(rabi=rabi, light_shift=shift) for p in (sequence.first, sequence.second)
        )
        before = system.dark(sequence.dark_time, offset)(system.pulse(first, offset, 1)(basis))
        after = system.pulse(second, offset, 1, sequence.jump, counting=True)(before)
        maps.append((before, after, system.dark(wait, detuning)(after), sequence.jump))

    cycle = reduce(np.matmul, [maps[n][2] for n in order])
    state = system.initial @ np.linalg.matrix_power(cycle, _CYCLES) @ basis
    state /= state @ system.trace  # Rounding drifts it over so many cycles.
    values = []
    for n in order:
        before, after, onward, jump = maps[n]
        signal = system.read(state[None] @ before, state[None] @ after, jump)[0]
        values.append(
            [signal, 1.0 if left is None else (state @ after @ system.expectation(left)).real]
        )
        state = state @ onward
    return np.transpose(values)
