"""Figs. 2 and 3: the second pulse's phase as the concomitant. Units are Ω₀ = 1."""

from functools import partial
from math import pi
from pathlib import Path

import numpy as np

import gabrs_qutip as gq
from gabrs_qutip.plots import curve, draw_sequence, journal_figure

DARK_TIMES = (2 * pi, 0.2 * pi)
AREAS = (1.0, 0.8, 1.2)  # r, in Ω₀τ = rπ/2
SHIFTS = np.linspace(-3, 3, 49)
DETUNINGS = np.linspace(-1.5, 1.5, 301)
PHASES = np.linspace(-pi, pi, 121)
SHIFTS_3A, SHIFTS_3B = (0.0, 1.0, 2.0, 3.0), (0.0, 0.5, 1.0)


def clock(light_shift: float, r: float = 1.0) -> gq.Clock:
    pulse = gq.Pulse.shaped(r * pi / 2, rabi=1.0, light_shift=light_shift)
    return gq.Clock(pulse, pulse, DARK_TIMES, "phase")


def main(out: Path) -> None:
    with journal_figure(out / "fig2", 1, 2, digits=10, also_single=True) as (a, b):
        draw_sequence(a, clock(0.5).sequence(), notes=("$φ = 0$", "jump $α_±$", "$φ^c + α_±$"))
        a.set(xlabel="$Ω_0t$", ylabel="Frequency / $Ω_0$")
        for style, r in enumerate(AREAS):
            build, few = partial(clock, r=r), SHIFTS[::4]
            fast = gq.lock_curve(build, SHIFTS).concomitant
            exact = gq.lock_curve(build, few, engine="mesolve").concomitant
            curve(b, SHIFTS, fast, f"$Ω_0τ = {r:g} × π/2$", style, mesolve=(few, exact))
        b.set(xlabel=r"$Δ_\mathrm{sh}/Ω_0$", ylabel=r"$\bar{φ}^c$ (rad)")
        b.legend()

    with journal_figure(out / "fig3", 1, 2, digits=10, also_single=True) as (a, b):
        for style, shift in enumerate(SHIFTS_3A):
            line, dots = (gq.ErrorSignals(clock(shift), e) for e in ("superoperator", "mesolve"))
            xi, few = gq.lock(clock(shift)).concomitant, DETUNINGS[2 * style :: 10]
            values = line.long(DETUNINGS, xi)
            curve(a, DETUNINGS, values, f"{shift:g}", style, mesolve=(few, dots.long(few, xi)))
        for style, shift in enumerate(SHIFTS_3B):
            line, dots = (gq.ErrorSignals(clock(shift), e) for e in ("superoperator", "mesolve"))
            values, few = line.short(0, PHASES), PHASES[::8]
            curve(b, PHASES, values, f"{shift:g}", style, mesolve=(few, dots.short(0, few)))
        a.set(xlabel="$δ/Ω_0$", ylabel=r"$S_{T_1}(δ, \bar{φ}^c)$")
        b.set(xlabel="$φ^c$ (rad)", ylabel="$S_{T_2}(0, φ^c)$")
        for panel in (a, b):
            panel.set_ylim(-1.1, 1.8)
            panel.legend(title=r"$Δ_\mathrm{sh}/Ω_0$", ncols=4, loc="upper center")


if __name__ == "__main__":
    gq.run_study(main)
