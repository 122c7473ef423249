"""Figs. 4 and 5: the frequency step in both pulses as the concomitant. Units are Ω₀ = 1."""

from functools import partial
from math import pi
from pathlib import Path

import numpy as np

import gabrs_qutip as gq
from gabrs_qutip.plots import curve, draw_sequence, journal_figure

DARK_TIMES = (2 * pi, 0.2 * pi)
AREAS = ((1.0, 1.0), (0.8, 1.2), (1.2, 0.5))  # Ω₀τ₁ and Ω₀τ₂, in units of π/2
SHIFTS = np.linspace(-3, 3, 21)
DETUNINGS = np.linspace(-1.5, 1.5, 301)
MISMATCHES = np.linspace(-4, 4, 321)  # Δstep − Δsh
SHIFTS_5 = (0, 1, 30)


def clock(light_shift: float, areas: tuple[float, float] = (1.0, 1.0)) -> gq.Clock:
    first, second = (gq.Pulse.shaped(r * pi / 2, rabi=1.0, light_shift=light_shift) for r in areas)
    return gq.Clock(first, second, DARK_TIMES, "frequency-step")


def main(out: Path) -> None:
    with journal_figure(out / "fig4", 1, 2, digits=10, also_single=True) as (a, b):
        draw_sequence(a, clock(0.5).sequence(xi=0.7), notes=("", "jump $α_±$", ""))
        a.set(xlabel="$Ω_0t$", ylabel="Frequency / $Ω_0$")
        for style, areas in enumerate(AREAS):
            build, few = partial(clock, areas=areas), SHIFTS[style::3]
            fast = gq.lock_curve(build, SHIFTS).concomitant
            exact = gq.lock_curve(build, few, engine="mesolve").concomitant
            curve(b, SHIFTS, fast, f"{areas[0]:g}, {areas[1]:g}", style, mesolve=(few, exact))
        b.set(xlabel=r"$Δ_\mathrm{sh}/Ω_0$", ylabel=r"$\bar{Δ}_\mathrm{step}/Ω_0$")
        b.legend(title="$Ω_0τ_1$, $Ω_0τ_2$ in $π/2$")

    with journal_figure(out / "fig5", 1, 2, digits=10, also_single=True) as (a, b):
        for style, shift in enumerate(SHIFTS_5):
            line, dots = (gq.ErrorSignals(clock(shift), e) for e in ("superoperator", "mesolve"))
            xi, few = gq.lock(clock(shift)).concomitant, DETUNINGS[5 * style :: 15]
            values = line.long(DETUNINGS, xi)
            curve(a, DETUNINGS, values, f"{shift:g}", style, mesolve=(few, dots.long(few, xi)))
            values, few = line.short(0, shift + MISMATCHES), MISMATCHES[8 * style :: 24]
            checked = dots.short(0, shift + few)
            curve(b, MISMATCHES, values, f"{shift:g}", style, mesolve=(few, checked))
        a.set(xlabel="$δ/Ω_0$", ylabel=r"$S_{T_1}(δ, \bar{Δ}_\mathrm{step})$")
        b.set(xlabel=r"$(Δ_\mathrm{step} − Δ_\mathrm{sh})/Ω_0$")
        b.set(ylabel=r"$S_{T_2}(0, Δ_\mathrm{step})$")
        for panel in (a, b):
            panel.set_ylim(-1.1, 1.8)
            panel.legend(title=r"$Δ_\mathrm{sh}/Ω_0$", ncols=4, loc="upper center")


if __name__ == "__main__":
    gq.run_study(main)
