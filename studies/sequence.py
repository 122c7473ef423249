"""Fig. 1: two arbitrary pulses around a dark time, and the atom that they probe."""

from math import cos, pi, sin
from pathlib import Path

import gabrs_qutip as gq
from gabrs_qutip.plots import draw_levels, draw_sequence, journal_figure

DARK_TIME = 2 * pi
FIRST = gq.Pulse.from_functions(
    2.6, lambda t: sin(pi * t / 2.6) * (0.85 + 0.2 * cos(6 * t)), light_shift=0.45
)
SECOND = gq.Pulse.shaped(1.6, rabi=0.7, shape="tukey", light_shift=0.25) + gq.Pulse.shaped(
    1.8, rabi=1.0, shape="hann", phase=pi, light_shift=0.5
)
RATES = gq.Relaxation(
    excited_decay=0.05,
    excited_to_ground=0.03,
    ground_decay=0.02,
    ground_to_excited=0.01,
    dephasing=0.04,
)


def main(out: Path) -> None:
    with journal_figure(
        out / "fig1", 1, 2, ratios=(6, 5), height=2.3, digits=10, also_single=True
    ) as (left, right):
        sequence = gq.RamseySequence(FIRST, DARK_TIME, SECOND)
        draw_sequence(left, sequence, notes=("$φ(t)$", "phase jump $α_±$", "$φ(t) + α_±$"))
        left.set(xlabel="$Ω_0t$", ylabel="Frequency / $Ω_0$")
        draw_levels(right, gq.TwoLevelAtom(RATES))


if __name__ == "__main__":
    gq.run_study(main)
