"""The zero of one loop's error signal that lies nearest a given detuning."""

from __future__ import annotations

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines import Engine, search_engine
from gabrs_qutip.model.batch import take
from gabrs_qutip.protocols.adapter import ErrorSignals
from gabrs_qutip.protocols.clock import LONG, Clock
from gabrs_qutip.solver.roots import nearest_root

_STEP = 0.2


def nearest_zero(
    clock: Clock,
    scale: Array,
    loop: int = LONG,
    xi: Array | None = None,
    *,
    centre: float = 0.0,
    steps: int = 80,
    engine: str | Engine | None = None,
) -> Array:
    """δ for a flat batch of clocks with these scales; NaN where there is none within reach."""

    def error(detuning: Array, points: Array) -> Array:
        signals = ErrorSignals(take(clock, points), engine or search_engine(clock.atom))
        return np.asarray(signals.of_loops([loop], detuning, None if xi is None else xi[points])[0])

    # Off centre, so that a zero shift is found by bracketing like any other.
    step = _STEP * scale
    return nearest_root(error, centre + 1e-3 * step, step, steps=steps, tolerance=1e-14)
