"""Follow one root of a family of equations as a parameter goes from 0 to 1."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from gabrs_qutip.arrays import Array

# Takes the parameter, a guess and the problems' numbers; returns the root nearest the guess.
Locator: TypeAlias = Callable[[Array, Array, Array], Array]

_SURPRISE = 0.3
_FINEST = 2.0**-7


def follow_root(
    locate: Locator,
    root: Array,
    slope: Array,
    scale: Array,
    stride: Array,
    *,
    grow: bool = False,
    leap: bool = True,
    period: float = 0.0,
) -> Array:
    """Carry ``root`` from 0 to 1; NaN where it is lost.

    ``slope`` is a first estimate of its derivative. A stride that lands further than a fraction
    of ``scale`` from the prediction is halved. With ``grow``, strides may exceed the first one.
    Where the branch ends, ``leap`` goes on from the nearest other root. If roots repeat
    with a ``period``, a leap by whole periods is taken back at the end.
    """
    root, slope, size = root.copy(), slope.copy(), stride.copy()
    reached, leaps = np.zeros((2, *root.shape))
    active = np.flatnonzero(np.isfinite(root))
    while active.size:
        target = np.minimum(reached[active] + size[active], 1.0)
        length = target - reached[active]
        guess = root[active] + slope[active] * length
        located = locate(target, guess, active)
        surprise = np.abs(located - guess) / scale[active]
        smooth = surprise < _SURPRISE
        accepted = smooth | (length <= _FINEST * stride[active])

        located = np.where(smooth | leap, located, np.nan)

        if period:
            leapt = accepted & ~smooth
            leaps[active[leapt]] += period * np.round((located - guess)[leapt] / period)

        # Across a fold the old slope is a better guide than the jump.
        slope[active[smooth]] = ((located - root[active]) / length)[smooth]
        root[active[accepted]], reached[active[accepted]] = located[accepted], target[accepted]
        longer = np.where(surprise < _SURPRISE / 6, 2.0, 1.0) * size[active]
        longer = longer if grow else np.minimum(longer, stride[active])
        size[active] = np.where(accepted, longer, length / 2)
        active = active[(reached[active] < 1) & np.isfinite(root[active])]
    return np.asarray(root - leaps)
