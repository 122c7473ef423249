"""Slope and contraction of the three variants, over light shift and pulse area. Ω₀ = 1."""

from math import pi
from pathlib import Path

import numpy as np

import gabrs_qutip as gq
from gabrs_qutip.plots import colour_map, journal_figure

DARK_TIMES = (2 * pi, 0.2 * pi)
SHIFTS = np.linspace(0, 4, 61)  # The maps are even in the shift.
AREAS = np.linspace(0.3, 1.7, 43)  # r, in Ω₀τ₁ = rπ/2
VARIANTS = ("phase", "frequency-step", "duration")
ATOM = gq.TwoLevelAtom(gq.Relaxation(excited_decay=0.01, dephasing=0.01))


def clock(variant: str, r: float, shift: float) -> gq.Clock:
    first = gq.Pulse.shaped(r * pi / 2, rabi=1.0, light_shift=shift)
    second = first.stretched(3 * pi / 2) if variant == "duration" else first
    return gq.Clock(first, second, DARK_TIMES, variant, atom=ATOM)


def main(out: Path) -> bool:
    axes = {"variant": VARIANTS, "r": AREAS, "shift": SHIFTS}
    result = gq.sweep(clock, axes, takes_arrays=True, check_points=24, progress=True)
    print(f"Worst difference from mesolve at 24 points: {result.mesolve_difference:.1e}")
    slopes = abs(result.slope_long_per_hz.values) / (2 * pi)
    quantities = (
        (slopes, "$Ω_0 |∂S_1/∂δ|$", 0.0, 9.0),
        (result.contraction.values, "Contraction per cycle", 0.0, 0.8),
    )
    with journal_figure(out / "maps", 2, 3, height=4.2, digits=6) as panels:
        for row, (values, label, low, high) in enumerate(quantities):
            for column, variant in enumerate(VARIANTS):
                ax = panels[3 * row + column]
                colour_map(
                    ax, SHIFTS, AREAS, values[column], label, bar=column == 2, vmin=low, vmax=high
                )
                ax.set(title=variant, xlabel=r"$Δ_\mathrm{sh}/Ω_0$", ylabel="$Ω_0τ_1$ in $π/2$")
    return bool(result.mesolve_difference < 1e-8)


if __name__ == "__main__":
    gq.run_study(main)
