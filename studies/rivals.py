"""Every protocol's shift against the light shift, with one flaw at a time. Units are Ω₀ = 1."""

from itertools import cycle
from math import pi
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps

import gabrs_qutip as gq
from gabrs_qutip.plots import colour_map, journal_figure, points

DARK_TIMES = (20.0, 2.0)
SHIFTS = np.linspace(0.02, 0.6, 30)
FLOOR = 1e-10  # A smaller δT₁ counts as no shift, and is left white.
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


def main(out: Path) -> bool:
    rows = np.arange(len(gq.PROTOCOLS))
    shifts = {
        flaw: np.array([shift_of(name, SHIFTS, flaw) for name in gq.PROTOCOLS]) for flaw in FLAWS
    }
    colours = colormaps["viridis_r"].with_extremes(under="white")
    with journal_figure(out / "rivals", 2, 3, height=6.4, digits=4) as panels:
        for n, (ax, flaw) in enumerate(zip(panels, FLAWS, strict=True)):
            label, look = r"$\log_{10}|δT_1|$", {"cmap": colours, "vmin": -9.99, "vmax": 0.5}
            colour_map(ax, SHIFTS, rows, np.log10(shifts[flaw]), label, bar=n % 3 == 2, **look)
            for row in np.flatnonzero((shifts[flaw] <= FLOOR).all(axis=1)).tolist():
                ax.text(SHIFTS.mean(), row, "no shift", ha="center", va="center", fontsize=7)
            ax.hlines(rows + 0.5, *ax.get_xlim(), color="#BBBBBB", linewidth=0.4)
            ax.set_yticks(rows, gq.PROTOCOLS if n % 3 == 0 else [""] * len(rows))
            ax.set(title=flaw, xlabel=r"$Δ_\mathrm{sh}/Ω_0$", ylim=(len(rows) - 0.5, -0.5))
            ax.tick_params(axis="y", length=0)

    worst = {
        flaw: np.where(np.isnan(x), 0, x * (x > FLOOR)).max(axis=1) for flaw, x in shifts.items()
    }
    table = (
        {"protocol": name} | {flaw: x[row] for flaw, x in worst.items()}
        for row, name in enumerate(gq.PROTOCOLS)
    )
    gq.write_table(out / "rivals-table.csv", table, digits=3)

    noise = np.array([gq.lock_protocol(clock(0.1), name).noise for name in gq.PROTOCOLS])
    with journal_figure(out / "rivals-summary", width="single", height=3.2, digits=4) as (ax,):
        points(ax, noise / noise[gq.PROTOCOLS.index("ramsey")], rows, "noise")
        ax.set(xlabel="Noise / plain Ramsey's", xscale="log", xlim=(0.8, 25))
        ax.set_xticks([1, 2, 5, 10, 20], ["1", "2", "5", "10", "20"])
        ax.set_yticks(rows, gq.PROTOCOLS)
        ax.set_ylim(len(rows) - 0.5, -0.5)
        ax.grid(axis="y", color="#EEEEEE")

    gaps = [
        shifts[flaw][row, at] - shift_of(name, SHIFTS[at], flaw, "mesolve")
        for flaw in FLAWS
        for row, (name, at) in enumerate(zip(gq.PROTOCOLS, cycle(range(len(SHIFTS)))))
    ]
    print(f"Worst difference from mesolve at {len(gaps)} points: {np.nanmax(np.abs(gaps)):.1e} rad")
    return bool(np.nanmax(np.abs(gaps)) < 1e-8)


if __name__ == "__main__":
    gq.run_study(main)
