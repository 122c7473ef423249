"""The starts from which the servos reach a lock."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from gabrs_qutip.plots.maps import colour_map
from gabrs_qutip.plots.style import COLOURS
from gabrs_qutip.protocols.lab_units import lab_unit

if TYPE_CHECKING:
    from gabrs_qutip.locking.capture import Capture


def draw_capture(ax: Axes, capture: Capture) -> Axes:
    lock = capture.lock
    unit, size = lab_unit(lock.clock)
    x, y = capture.detunings / math.tau, capture.concomitants / size
    shades = ListedColormap(["white", "#CFE6F5"])
    colour_map(ax, x, y, capture.captured.T, "captured", bar=False, cmap=shades, vmin=0, vmax=1)
    for loop, dashes in enumerate(("solid", "dashed")[: len(lock.clock.protocol.loops)]):
        look: dict[str, Any] = {"colors": COLOURS[loop], "linewidths": 0.7, "linestyles": dashes}
        ax.contour(x, y, capture.signals[loop].T, [0], **look)
        ax.plot([], [], color=COLOURS[loop], linestyle=dashes, label=f"$S_{loop + 1} = 0$")
    ax.plot(lock.shift_hz, lock.point[1] / size, "k*", markersize=11, label="lock")
    false_x, false_y = (capture.false_locks / [math.tau, size]).T
    ax.plot(false_x, false_y, "X", color=COLOURS[2], markersize=7, label="false lock")
    ax.set(xlabel="Detuning δ (Hz)", ylabel=f"ξ ({unit})" if unit else "ξ")
    return ax
