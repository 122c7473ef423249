"""Figs. 6 and 7: the second pulse's duration as the concomitant. Units are Ω₀ = 1."""

from functools import partial
from math import pi
from pathlib import Path

import numpy as np

import gabrs_qutip as gq
from gabrs_qutip.plots import curve, draw_sequence, journal_figure

DARK_TIMES = (2 * pi, 0.2 * pi)
AREAS = (1.0, 0.8, 1.2)  # r, in Ω₀τ₁ = rπ/2
SHIFTS = np.linspace(0.01, 2, 33)  # The curves are even in the shift, and have no lock at 0.
DETUNINGS = np.linspace(-1.5, 1.5, 301)
DURATIONS = np.linspace(0.02, 7, 241)
SHIFTS_7A, SHIFTS_7B = (0, 0.5, 1), (0.1, 0.5, 1, 1.5)


def clock(light_shift: float, r: float = 1.0) -> gq.Clock:
    first = gq.Pulse.shaped(r * pi / 2, rabi=1.0, light_shift=light_shift)
    return gq.Clock(first, first.stretched(3 * pi / 2), DARK_TIMES, "duration")


def main(out: Path) -> None:
    with journal_figure(out / "fig6", 1, 2, digits=10, also_single=True) as (a, b):
        draw_sequence(a, clock(0.5).sequence(), notes=("", "jump $α_±$", "varied length"))
        a.set(xlabel="$Ω_0t$", ylabel="Frequency / $Ω_0$")
        for style, r in enumerate(AREAS):
            build, few = partial(clock, r=r), SHIFTS[::4]
            fast = gq.lock_curve(build, SHIFTS).concomitant
            exact = gq.lock_curve(build, few, engine="mesolve").concomitant
            curve(b, SHIFTS, fast, f"$Ω_0τ_1 = {r:g} × π/2$", style, mesolve=(few, exact))
        b.set(xlabel=r"$|Δ_\mathrm{sh}|/Ω_0$", ylabel=r"$Ω_0\bar{τ}_2$")
        b.legend()

    with journal_figure(out / "fig7", 1, 2, digits=10, also_single=True) as (a, b):
        for style, shift in enumerate(SHIFTS_7A):
            line, dots = (gq.ErrorSignals(clock(shift), e) for e in ("superoperator", "mesolve"))
            # At zero shift every length is a root, so take the limit of the branch.
            xi = gq.lock_curve(clock, [SHIFTS[0], shift or 1e-4]).concomitant[-1]
            values, few = line.long(DETUNINGS, xi), DETUNINGS[3 * style :: 10]
            curve(a, DETUNINGS, values, f"{shift:g}", style, mesolve=(few, dots.long(few, xi)))
        for style, shift in enumerate(SHIFTS_7B):
            line, dots = (gq.ErrorSignals(clock(shift), e) for e in ("superoperator", "mesolve"))
            values, few = line.short(0, DURATIONS), DURATIONS[::12]
            curve(b, DURATIONS, values, f"{shift:g}", style, mesolve=(few, dots.short(0, few)))
        a.set(xlabel="$δ/Ω_0$", ylabel=r"$S_{T_1}(δ, \bar{τ}_2)$")
        b.set(xlabel="$Ω_0τ_2$", ylabel="$S_{T_2}(0, τ_2)$")
        for panel in (a, b):
            panel.set_ylim(-1.1, 1.8)
            panel.legend(title=r"$Δ_\mathrm{sh}/Ω_0$", ncols=4, loc="upper center")


if __name__ == "__main__":
    gq.run_study(main)
