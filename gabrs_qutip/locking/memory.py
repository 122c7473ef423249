"""The lock of atoms that stay, for a clock that does not say so itself."""

from __future__ import annotations

from dataclasses import replace

from gabrs_qutip.arrays import number, of_type
from gabrs_qutip.locking.single import lock
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.cycle import USUAL_ORDER
from gabrs_qutip.solver.two_loop import Solution


def lock_with_memory(clock: Clock, order: str = USUAL_ORDER, *, dead_time: float = 0.0) -> Solution:
    """`lock` a clock with its atoms kept from shot to shot, in a `Cycle` given here.

    Args:
        clock: With single numbers.
        order: A cycle's shots: L or S for the first or second loop, and the sign of the weight.
        dead_time: Seconds in the dark after each shot.

    Returns:
        δ in rad/s as ``x``, and ξ as ``y``.
    """
    wait = number("dead_time", dead_time, least=0.0)
    cycle = replace(of_type("clock", clock, Clock).cycle, order=order, dead_time=wait)
    kept = clock.replace(cycle=replace(cycle, keep_atoms=True))
    found = lock(kept, engine=clock.atom.fastest_engine)
    contraction = found.contraction if clock.has_two_loops else 0.0
    return Solution(*found.point, found.residuals, found.slopes, contraction, found.history)
