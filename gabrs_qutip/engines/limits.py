"""How much an engine may be asked to integrate before it refuses."""

from __future__ import annotations

import numpy as np

from gabrs_qutip.arrays import Real
from gabrs_qutip.errors import InputError

# Beyond this a double no longer knows a phase to 1e-4 rad.
LARGEST_PHASE = 1e12
# Of what a shaped segment adds to the atom's own rates. The work grows in step with it.
LONGEST_SHAPED = 1e6


def require_within(what: str, angle: Real, most: float) -> None:
    """Refuse a piece whose frequencies and rates, times its length, add up to too much."""
    largest = abs(angle) if isinstance(angle, float) else np.max(np.abs(angle), initial=0.0)
    if not largest <= most:
        raise InputError(
            f"{what} spans {largest:.3g} rad of detuning, drive and decay, and the limit is "
            f"{most:g}. Check the units of its duration, light shift, rates and detuning"
        )
