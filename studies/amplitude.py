"""A concomitant of your own: the second pulse's amplitude. Units are Ω₀ = 1."""

from math import pi
from pathlib import Path

import numpy as np

import gabrs_qutip as gq
from gabrs_qutip.plots import curve, journal_figure

DARK_TIMES = (2 * pi, 0.2 * pi)
SHIFTS = np.linspace(0.05, 0.75, 29)

AMPLITUDE = gq.Variant(
    "amplitude",
    lambda first, second, xi: (first, second.scaled(rabi=xi)),
    start=1.0,
    scale=0.2,
    least=0.0,
    takes_arrays=True,
)


def clock(light_shift: float) -> gq.Clock:
    first = gq.Pulse.shaped(pi / 2, rabi=1.0, light_shift=light_shift)
    return gq.Clock(first, first.stretched(3 * pi / 2), DARK_TIMES, AMPLITUDE)


def main(out: Path) -> None:
    few = SHIFTS[::4]
    fast, exact = gq.lock_curve(clock, SHIFTS), gq.lock_curve(clock, few, engine="mesolve")
    ramsey = np.array([gq.single_loop_shift(clock(shift)) for shift in SHIFTS])
    with journal_figure(out / "amplitude", 1, 2, digits=7) as (a, b):
        curve(a, SHIFTS, fast.concomitant, mesolve=(few, exact.concomitant))
        a.set(xlabel=r"$Δ_\mathrm{sh}/Ω_0$", ylabel="Locked amplitude / $Ω_0$")
        curve(b, SHIFTS, fast.detuning, "two loops", mesolve=(few, exact.detuning))
        curve(b, SHIFTS, ramsey, "one loop, amplitude fixed", 1)
        b.set(xlabel=r"$Δ_\mathrm{sh}/Ω_0$", ylabel="Clock shift $δ/Ω_0$")
        b.legend()


if __name__ == "__main__":
    gq.run_study(main)
