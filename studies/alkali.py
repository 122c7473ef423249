"""Rubidium with all its sublevels: the shift that two loops leave, and the choices that null it."""

from math import tau
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import brentq

import gabrs_qutip as gq
from gabrs_qutip.plots import curve, journal_figure, legend_above

LIGHT = {"sigma+": 2, "lin-par-lin": 1, "lin-perp-lin": 2}  # With the F′ that each is tuned to.
RABI, SHIFT, PUMPING, READ_OUT, LONG, SHORT = tau * 300e3, tau * 20, 1e-3, 50e-6, 8e-3, 2e-3
CONSTANTS, MAGNETON = gq.AlkaliAtom(species="Rb87").constants, 13.9962449361e9  # Hz/T
# How fast the neighbours turn against the 0–0 line, in Hz/T: those with m = m′ = ±1, and the pair
# with m = −m′ = ±1, which only linear light drives.
FAST = MAGNETON * (CONSTANTS.ground_g - CONSTANTS.nuclear_g) / 2
SLOW = -2 * MAGNETON * CONSTANTS.nuclear_g
BOTH_IN_STEP = round(FAST / SLOW)  # Fast turns in T₁ − T₂, for one slow turn.
TURNS = np.unique(np.geomspace(8, 2000, 70).round())
NEARBY, SEARCHED = np.linspace(-2, 2, 65), np.arange(-20, 6)
FEWER_TURNS = np.arange(-250, 150, 4)


def clock(polarisation: str, field: Any, short: Any = SHORT) -> gq.Clock:
    atom = gq.AlkaliAtom(
        species="Rb87",
        polarisation=polarisation,
        excited_level=LIGHT[polarisation],
        magnetic_field=field,
        one_photon_detuning=tau * 0.5e6,
        rabi_ratio=1.2,
        ground_relaxation=10,
    )
    pump = gq.Pulse.shaped(PUMPING, rabi=RABI, light_shift=SHIFT)
    return gq.Clock(pump, pump.stretched(READ_OUT), (LONG, short), atom=atom)


def field_for(turns: Any) -> Any:
    """The field at which the fast neighbours turn so often in T₁ − T₂."""
    return turns / (FAST * (LONG - SHORT))


def shift(light: str, turns: Any, short: Any = SHORT, engine: str = "exponential") -> Any:
    return gq.lock_batch(clock(light, field_for(turns), short), engine=engine).detuning / tau


def null_of(light: str) -> float:
    """The turns at a zero of the shift near the field that has all neighbours in step."""
    turns = BOTH_IN_STEP + SEARCHED
    shifts = shift(light, turns)
    crossings = np.flatnonzero(shifts[1:] * shifts[:-1] < 0)
    at = crossings[np.abs(turns[crossings] - BOTH_IN_STEP).argmin()]
    return float(brentq(lambda n: float(shift(light, n)), turns[at], turns[at + 1], xtol=1e-7))


def summary(light: str, zero: float) -> dict[str, object]:
    beside = shift(light, zero + np.array([-1e-3, 1e-3]))
    return {
        "polarisation": light,
        "in_step_field_ut": 1e6 * field_for(BOTH_IN_STEP),
        "shift_in_step_hz": float(shift(light, BOTH_IN_STEP, engine="mesolve")),
        "shift_opposed_hz": float(shift(light, BOTH_IN_STEP + 0.5, engine="mesolve")),
        "null_field_ut": 1e6 * field_for(zero),
        "shift_at_null_hz": round(float(shift(light, zero, engine="mesolve")), 9) + 0,
        "slope_at_null_hz_per_nt": (beside[1] - beside[0]) / (1e9 * field_for(2e-3)),
    }


def main(out: Path) -> None:
    rows = []
    with journal_figure(out / "alkali", 3, len(LIGHT), height=6.0, digits=5) as panels:
        for n, light in enumerate(LIGHT):
            wide, near, timed = panels[n :: len(LIGHT)]
            for style, (name, part) in enumerate({"in step": 0, "opposed": 0.5}.items()):
                label, turns = f"fast neighbours {name}", TURNS + part
                curve(wide, 1e6 * field_for(turns), np.abs(shift(light, turns)), label, style)
                shorts = SHORT - (FEWER_TURNS + part) * (LONG - SHORT) / BOTH_IN_STEP
                curve(timed, 1e3 * shorts, np.abs(shift(light, BOTH_IN_STEP, shorts)), label, style)
            turns = (zero := null_of(light)) + NEARBY
            shifts, few = shift(light, turns), turns[4::14]
            exact = (1e6 * field_for(few), 1e3 * shift(light, few, engine="mesolve"))
            curve(near, 1e6 * field_for(turns), 1e3 * shifts, style=0, mesolve=exact)
            near.axhline(0, color="grey", linewidth=0.6)
            wide.axvline(1e6 * field_for(BOTH_IN_STEP), color="grey", linewidth=0.6)
            timed.axvline(1e3 * SHORT, color="grey", linewidth=0.6)
            wide.set(
                title=light, xscale="log", yscale="log", xlabel="Field (µT)", ylabel="|Shift| (Hz)"
            )
            near.set(xlabel="Field (µT)", ylabel="Shift (mHz)")
            timed.set(yscale="log", xlabel="$T_2$ (ms)", ylabel="|Shift| (Hz)")
            rows.append(summary(light, zero))
        legend_above(panels[0])
    gq.write_table(out / "alkali-table.csv", rows, digits=5)


if __name__ == "__main__":
    gq.run_study(main)
