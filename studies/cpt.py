"""A CPT clock: which variants cancel its shift, and what the atoms' memory leaves."""

from dataclasses import replace
from math import tau
from pathlib import Path
from typing import Any

import numpy as np

import gabrs_qutip as gq
from gabrs_qutip.plots import curve, journal_figure

ATOM = gq.LambdaAtom(
    excited_decay=tau * 5.75e6, one_photon_detuning=tau * 1e6, rabi_ratio=1.3, ground_decoherence=10
)
RABI, PUMPING, READ_OUT, DARK_TIMES = tau * 100e3, 300e-6, 50e-6, (16e-3, 4e-3)
SHIFTS = np.linspace(-40, 40, 17)  # Hz
ONE_PHOTON = np.linspace(-3, 3, 31)  # MHz
READ_OUTS = np.geomspace(5e-6, 1e-3, 61)
PUMPINGS = np.linspace(150e-6, 900e-6, 26)
ORDERS = ("L+ L- S+ S-", "L+ L- L- L+ S+ S- S- S+", "L+ L- S+ S- S- S+ L- L+")


def clock(variant: str = "phase", shift_hz: Any = 20.0, pumping: float = PUMPING) -> gq.Clock:
    pump = gq.Pulse.shaped(pumping, rabi=RABI, light_shift=tau * shift_hz)
    return gq.Clock(pump, pump.stretched(READ_OUT), DARK_TIMES, variant, atom=ATOM)


def resonant_shift(megahertz: float, engine: str) -> float:
    atom = replace(ATOM, one_photon_detuning=tau * 1e6 * megahertz)
    return gq.lock(clock("frequency-step", 0.0).replace(atom=atom), engine=engine).concomitant / tau


def main(out: Path) -> None:
    with journal_figure(out / "cpt", 2, 2, height=4.8, digits=5) as (a, b, c, d):
        for style, variant in enumerate(("phase", "frequency-step")):
            few = SHIFTS[2 + 4 * style :: 8]
            line = gq.lock_batch(clock(variant, SHIFTS))
            dots = gq.lock_batch(clock(variant, few), engine="mesolve")
            curve(
                a, SHIFTS, line.detuning / tau, variant, style, mesolve=(few, dots.detuning / tau)
            )
        ramsey = [gq.single_loop_shift(clock(shift_hz=s), engine="exponential") for s in SHIFTS]
        curve(a, SHIFTS, np.array(ramsey) / tau, "one loop", 2)
        a.set(xlabel="Off-resonant light shift (Hz)", ylabel="Clock shift (Hz)")
        a.legend()

        few = ONE_PHOTON[::5]
        exact_steps = (few, [resonant_shift(megahertz, "mesolve") for megahertz in few])
        curve(
            b,
            ONE_PHOTON,
            [resonant_shift(m, "exponential") for m in ONE_PHOTON],
            style=1,
            mesolve=exact_steps,
        )
        b.set(xlabel="One-photon detuning (MHz)", ylabel="Resonant shift, as a step (Hz)")

        fast, exact = (gq.ErrorSignals(clock("duration"), e) for e in ("exponential", "mesolve"))
        few = READ_OUTS[:45:8]
        curve(c, READ_OUTS, fast.short(0, READ_OUTS), mesolve=(few, exact.short(0, few)))
        c.axhline(0, color="grey", linewidth=0.6)
        c.set(xscale="log", xlabel="Read-out's duration (s)", ylabel="$S_{T_2}(0, τ_2)$ (photons)")

        for style, order in enumerate(ORDERS):
            shifts = [gq.lock_with_memory(clock(pumping=time), order).x for time in PUMPINGS]
            curve(d, PUMPINGS * 1e6, np.abs(shifts) / tau, order.replace("-", "−"), style)
        d.set(yscale="log", xlabel="Pumping time (µs)", ylabel="|Shift from memory| (Hz)")
        d.set_ylim(top=1e4)
        d.legend(fontsize=7, loc="upper right")


if __name__ == "__main__":
    gq.run_study(main)
