"""Tell a sampled phase that wraps around from one that jumps on purpose."""

from __future__ import annotations

import math
import warnings

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import TraceWarning

_ROUNDING = 1e-6
_NEIGHBOURS = 3
_FLICKER = 0.5  # Noise about ±π makes steps this close to a whole turn, out of a flat phase.


def continuous_phase(phase: Array, *, is_wrapped: bool) -> Array:
    """``phase`` without the steps of a whole turn that only wrapping made. A reversal stays."""
    steps = np.diff(phase)
    turns = np.where(np.abs(steps) > math.pi + _ROUNDING, np.round(steps / math.tau), 0)
    if turns.any() and not is_wrapped:
        if np.ptp(phase) > math.tau + _ROUNDING:
            return phase  # What spans more than a turn was never wrapped.
        short = np.abs(steps - math.tau * turns)
        others = np.pad(np.where(turns == 0, short, 0), _NEIGHBOURS)
        nearby = sliding_window_view(others, 2 * _NEIGHBOURS + 1).max(axis=1)
        is_flicker = (short < _FLICKER) & (np.abs(phase).max() <= math.pi + _ROUNDING)
        # A wrap, taken the short way round, continues the steps beside it.
        wraps = ((short <= 3 * nearby + _ROUNDING) | is_flicker) & (len(phase) > 3)
        is_reversal = np.abs(steps) <= math.pi + 1.5 * nearby
        if (doubtful := np.flatnonzero((turns != 0) & ~wraps & ~is_reversal)).size:
            warnings.warn(
                f"phase steps by {steps[doubtful[0]]:.4g} rad at index {doubtful[0] + 1}, which is "
                "kept as a real swing. Set unwrap to True if it wraps around, or else to False.",
                TraceWarning,
                stacklevel=4,
            )
        turns = turns * wraps
    return np.asarray(phase - math.tau * np.append(0, np.cumsum(turns))) if turns.any() else phase
