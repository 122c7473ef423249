"""What each sequence leaves as the light shift moves away from its nominal value."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from gabrs_qutip.plots.lines import curve

if TYPE_CHECKING:
    from gabrs_qutip.advice.composite.assessment import Assessment


def draw_robustness(
    ax: Axes, sequences: Mapping[str, Assessment], uncertainty: float = 0.0
) -> Axes:
    """Draw each sequence's worst shift in Hz against the error of the light shift.

    Args:
        ax: Where to draw.
        sequences: By name, as in the ``rivals`` of an `Optimised`.
        uncertainty: That of the light shift, in rad/s. It is shaded.

    Returns:
        The axes.
    """
    first = next(iter(sequences.values()))
    reach = 1.6 * uncertainty or 1 / first.pulse_time
    errors, highest = np.linspace(-reach, reach, 97), []
    for style, (name, one) in enumerate(sequences.items()):
        few = errors[12 + 5 * style :: 32]
        line, dots = one.against_light_shift(errors), one.against_light_shift(few, "mesolve")
        curve(
            ax,
            errors / math.tau,
            line / math.tau,
            name,
            style,
            mesolve=(few / math.tau, dots / math.tau),
        )
        highest.append(np.nan_to_num(line[np.abs(errors) <= reach / 1.6]).max() / math.tau)
    if uncertainty:
        ax.axvspan(-uncertainty / math.tau, uncertainty / math.tau, color="#eeeeee", linewidth=0)
    ax.set(xlabel="Error of the light shift (Hz)", ylabel="Worst |δ| (Hz)")
    if shown := [size for size in highest if size > 1e-12]:
        ax.set(yscale="log", ylim=(min(shown) / 30, max(shown) * 4))
    return ax
