"""What a warming modulator and a heating ion leave in each variant of an illustrative Yb⁺ clock."""

from collections.abc import Callable
from functools import partial
from math import pi, tau
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import gabrs_qutip as gq
from gabrs_qutip.plots import curve, journal_figure, legend_above

PULSE = gq.Pulse.shaped(15e-3, area=pi / 2, light_shift=tau * 660, frequency_step=tau * 655)
DARK_TIMES, CYCLE = (200e-3, 6e-3), gq.Cycle("L+ L- S+ S-", dead_time=50e-3)
VARIANTS = ("phase", "frequency-step", "duration")
THERMAL_INTENSITY = -1e-3
THERMAL_TIMES = np.geomspace(1e-3, 10, 81)
IDLE_POWERS = (0.0, 0.5, 0.9, 1.0)
HEATING_RATES = np.linspace(0, 300, 31)
MILLIHERTZ = tau / 1e3


def clock(variant: str, **parts: Any) -> gq.Clock:
    second = PULSE.scaled(duration=3) if variant == "duration" else PULSE
    return gq.Clock(PULSE, second, DARK_TIMES, variant, cycle=CYCLE, **parts)


def warm_clock(variant: str, idle_power: float, thermal_time: Any) -> gq.Clock:
    modulator = gq.Modulator(
        thermal_time, thermal_intensity=THERMAL_INTENSITY, idle_power=idle_power
    )
    return clock(variant, modulator=modulator)


def hot_clock(variant: str, heating_rate: Any) -> gq.Clock:
    mode = gq.Mode(lamb_dicke=0.08, mean_quanta=10, heating_rate=heating_rate)
    return clock(variant, atom=gq.IonAtom(modes=mode))


def draw(ax: Axes, build: Callable[[Any], gq.Clock], values: Any, label: str, style: int) -> None:
    """Draw the shift against the ``values``, with three locks on mesolve."""
    few = values[2 + 2 * style :: len(values) // 3]
    line = gq.lock_batch(build(values)).detuning / MILLIHERTZ
    dots = gq.lock_batch(build(few), engine="mesolve").detuning / MILLIHERTZ
    curve(ax, values, line, label, style, mesolve=(few, dots))


def main(out: Path) -> None:
    with journal_figure(out / "warming", 2, width="single", height=4.8, digits=4) as (a, b):
        for style, variant in enumerate(VARIANTS):
            draw(a, partial(warm_clock, variant, 0.0), THERMAL_TIMES, variant, style)
        for style, power in enumerate(IDLE_POWERS):
            label = f"idle power {power:g}"
            draw(b, partial(warm_clock, "phase", power), THERMAL_TIMES, label, style)
        for ax, title in ((a, "No idle drive"), (b, "Phase variant")):
            ax.set(xscale="log", xlabel="Thermal time (s)", ylabel="Clock shift (mHz)")
            ax.legend(title=title)

    with journal_figure(out / "heating", width="single", height=2.7, digits=4) as (ax,):
        for style, variant in enumerate(VARIANTS):
            draw(ax, partial(hot_clock, variant), HEATING_RATES, variant, style)
        ax.set(xlabel="Heating rate (quanta/s)", ylabel="Clock shift (mHz)")
        legend_above(ax, 3)


if __name__ == "__main__":
    gq.run_study(main)
