"""Every protocol's shift against the light shift, with one flaw at a time. Units are Ω₀ = 1."""

from math import pi
from pathlib import Path
from typing import Any

import numpy as np

import gabrs_qutip as gq
from gabrs_qutip.plots import colour_map, curve, journal_figure, legend_above, points

DARK_TIMES = (20.0, 2.0)
SHIFTS = np.linspace(0.02, 0.6, 30)
FLOOR = 1e-10  # Smaller shifts are drawn here, as none.
FLAWS: dict[str, dict[str, Any]] = {
    "ideal": {},
    "decay 0.01": {"atom": gq.TwoLevelAtom(gq.Relaxation(excited_decay=0.01))},
    "dephasing 0.01": {"atom": gq.TwoLevelAtom(gq.Relaxation(dephasing=0.01))},
    "area +10 %": {"area": 1.1 * pi / 2},
    "Hann pulses": {"shape": "hann"},
    "jumps 92°, −90°": {"phase_jumps": (np.radians(92), np.radians(-90))},
}


def clock(shift: Any, area: float = pi / 2, shape: str = "rectangular", **flaws: Any) -> gq.Clock:
    duration = pi / 2 / gq.Envelope.named(shape).mean
    pulse = gq.Pulse.shaped(duration, area=area, shape=shape, light_shift=shift)
    return gq.Clock(pulse, pulse, DARK_TIMES, **flaws)


def shift_of(name: str, shifts: Any, flaw: str, engine: str = "superoperator") -> Any:
    found = gq.lock_protocol(clock(shifts, **FLAWS[flaw]), name, engine=engine, skew_all=True)
    return np.maximum(abs(found.detuning) * DARK_TIMES[0], FLOOR)


def main(out: Path) -> None:
    worst = np.empty((len(gq.PROTOCOLS), len(FLAWS)))
    with journal_figure(out / "rivals", 2, 3, height=5.6) as panels:
        for column, (ax, flaw) in enumerate(zip(panels, FLAWS, strict=True)):
            for row, name in enumerate(gq.PROTOCOLS):
                line, few = (
                    shift_of(name, SHIFTS, flaw),
                    SHIFTS[[row * len(SHIFTS) // len(gq.PROTOCOLS)]],
                )
                curve(
                    ax, SHIFTS, line, name, row, mesolve=(few, shift_of(name, few, flaw, "mesolve"))
                )
                worst[row, column] = np.nanmax(line)
            ax.set(title=flaw, yscale="log", xlabel=r"$Δ_\mathrm{sh}/Ω_0$", ylabel="$|δT_1|$ (rad)")
            ax.set_yticks([FLOOR, 1e-6, 1e-3, 1], ["none", "$10^{-6}$", "$10^{-3}$", "1"])
            ax.set_ylim(FLOOR / 5, 30)
        legend_above(panels[0], 4)

    rows = np.arange(len(gq.PROTOCOLS))
    noise = np.array([gq.lock_protocol(clock(0.1), name).noise for name in gq.PROTOCOLS])
    with journal_figure(out / "rivals-summary", 1, 2, height=4.3, ratios=(3, 1.3)) as (a, b):
        colour_map(a, np.arange(len(FLAWS)), rows, np.log10(worst), r"Worst $\log_{10}|δT_1|$")
        for row, column in np.argwhere(worst <= FLOOR):
            a.text(column, row, "none", color="white", ha="center", va="center", fontsize=7)
        a.set_xticks(range(len(FLAWS)), list(FLAWS), rotation=30, ha="right")
        a.set_yticks(rows, gq.PROTOCOLS)
        points(b, noise / noise[gq.PROTOCOLS.index("ramsey")], rows)
        b.set(xlabel="Noise / plain Ramsey's", xscale="log", yticks=rows, yticklabels=[])
        b.set(xlim=(0.8, 25))
        b.set_xticks([1, 2, 5, 10, 20], ["1", "2", "5", "10", "20"])
        b.grid(axis="y", color="#EEEEEE")
        for panel in (a, b):
            panel.set_ylim(len(rows) - 0.5, -0.5)


if __name__ == "__main__":
    gq.run_study(main)
