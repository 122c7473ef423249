"""What two loops do not cancel, for a Yb⁺ clock with illustrative timings and shifts."""

from math import pi, tau
from pathlib import Path
from typing import Any

import numpy as np

import gabrs_qutip as gq
from gabrs_qutip.plots import curve, journal_figure, legend_above

TRANSITION, TARGET = tau * 642_121_496_772_645.12, 1e-18
PULSE = gq.Pulse.shaped(15e-3, area=pi / 2, light_shift=tau * 660, frequency_step=tau * 655)
DARK_TIMES, JUMPS = (60e-3, 6e-3), (np.radians(92), np.radians(-90))
LEAST = 1e-24  # Smaller fractional shifts are mostly rounding, and are stored as 0.
VARIANTS = ("phase", "frequency-step", "duration")
FLAWS = {  # Axis label, its unit in the API's units, and the range.
    "short_light_shift": ("More light shift at $T_2$ (Hz)", tau, (1e-5, 1)),
    "short_pulse_area": ("More pulse area at $T_2$", 1, (1e-5, 0.1)),
    "short_phase": ("More phase at $T_2$ (rad)", 1, (1e-6, 0.1)),
    "leak_light_shift": ("Light shift in the dark (Hz)", tau, (1e-6, 0.1)),
    "leak_rabi": ("Rabi frequency in the dark (Hz)", tau, (1e-5, 0.3)),
    "normalised_loss": ("Loss from e, normalised (1/s)", 1, (1e-2, 5)),
}


def clock(variant: str) -> gq.Clock:
    second = PULSE.scaled(duration=3) if variant == "duration" else PULSE
    return gq.Clock(PULSE, second, DARK_TIMES, variant, phase_jumps=JUMPS)


def fractional(shifts: Any) -> Any:
    return np.where(abs(shifts) > LEAST * TRANSITION, abs(shifts) / TRANSITION, 0.0)


def main(out: Path) -> None:
    with journal_figure(out / "limits", 2, 3, height=4.4, digits=3) as panels:
        for ax, (flaw, (label, unit, span)) in zip(panels, FLAWS.items(), strict=True):
            sizes = np.geomspace(*span, 41)
            for style, variant in enumerate(VARIANTS):
                few = sizes[3 * style :: 9]
                line = gq.flawed_shift(clock(variant), flaw, sizes * unit)
                dots = gq.flawed_shift(clock(variant), flaw, few * unit, engine="mesolve")
                exact = (few, fractional(dots))
                curve(ax, sizes, fractional(line), variant, style, mesolve=exact)
            ax.axhline(TARGET, color="grey", linewidth=0.8, label="target")
            ax.set(xscale="log", yscale="log", xlabel=label, ylim=(LEAST, 1e-15))
            ax.set_ylabel("Fractional shift")
        legend_above(panels[0])

    budgets = {name: gq.error_budget(clock(name), target=TARGET * TRANSITION) for name in VARIANTS}
    rows = [
        {"flaw": flaw}
        | {name: budget.rows[flaw].allowed / unit for name, budget in budgets.items()}
        for flaw, (_, unit, _) in FLAWS.items()
    ]
    gq.write_table(out / "limits-table.csv", rows, digits=5)


if __name__ == "__main__":
    gq.run_study(main)
