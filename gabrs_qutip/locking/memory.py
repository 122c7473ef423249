"""Atoms that stay, as in a vapour cell: each shot starts where the last one ended."""

from __future__ import annotations

from functools import lru_cache, reduce

import numpy as np

from gabrs_qutip.arrays import Array, number, of_type
from gabrs_qutip.engines.evolution import after_dark, after_pulse
from gabrs_qutip.engines.reachable import reachable_part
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
    """The lock of atoms that stay from shot to shot, once they repeat themselves in every cycle.

    Args:
        clock: With single numbers.
        order: A cycle's shots: L or S for the first or second loop, and the sign of the weight.
        dead_time: Seconds in the dark after each shot. The jump is undone meanwhile.

    Returns:
        δ in rad/s as ``x``, and ξ as ``y``.
    """
    require_no_preparation(of_type("clock", clock, Clock))
    wait, written = number("dead_time", dead_time, least=0.0), clock.interrogations()
    in_turn = shots_in_order(order, written)
    weights = cycle_weights(in_turn, written)
    detuning, xi = lock(clock, engine=clock.atom.fastest_engine).point

    @lru_cache(maxsize=8)
    def errors(detuning: float, xi: float) -> Array:
        shots = clock.interrogations(xi)
        groups = (clock.ensemble or Ensemble()).groups_in_fields(shot.sequence for shot in shots)
        counted, left = sum(
            share * _steady_signals(shots, in_turn, wait, detuning, rabi, shift, field)
            for rabi, shift, share, field in groups.tolist()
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
    field: float,
) -> Array:
    """For each shot of the cycle, the signal before any normalisation and what that divides by."""
    system = reachable_part(shots[0].atom.seen_by_group(field))
    basis = np.eye(system.size)
    if system.counts:
        basis[-1] = 0  # Each shot counts its photons from zero.
    maps = []
    for shot in shots:
        sequence, offset = shot.sequence, detuning + shot.detuning
        first, second = (
            p.scaled(rabi=rabi, light_shift=shift) for p in (sequence.first, sequence.second)
        )
        prepared = after_pulse(system, first, basis[:, None].copy(), offset)
        before = after_dark(system, sequence.dark_time, prepared, offset)
        after = after_pulse(system, second, before, offset, sequence.jump, counting=True)
        counts = system.counted(before, after, sequence.jump)[:, 0]
        maps.append((counts, after_dark(system, wait, after, detuning)[:, 0]))

    cycle = reduce(np.matmul, [maps[n][1] for n in order])
    state = system.initial @ np.linalg.matrix_power(cycle, _CYCLES) @ basis
    state /= state @ system.trace  # Rounding drifts it over so many cycles.
    values = []
    for counts, onward in (maps[n] for n in order):
        values.append([*(state @ counts), 1.0][:2])
        state = state @ onward
    return np.transpose(values)
