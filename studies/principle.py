"""Why two dark times find the unshifted line. Units are Hz and ms, for an illustrative clock."""

from math import pi, tau
from pathlib import Path

import numpy as np

import gabrs_qutip as gq
from gabrs_qutip.plots import curve, journal_figure, points

PULSE = gq.Pulse.shaped(10e-3, area=pi / 2, light_shift=tau * 10)
CLOCK = gq.Clock(PULSE, PULSE, (100e-3, 20e-3))
DETUNINGS, PHASES = np.linspace(-3, 5, 161), np.linspace(-0.1, 1.1, 25)
NAMES = ("long, $T_1$", "short, $T_2$")


def main(out: Path) -> None:
    signals, lock = gq.ErrorSignals(CLOCK, "superoperator"), gq.lock(CLOCK)
    with journal_figure(out / "principle", 1, 3, height=2.5, digits=6) as (before, zeros, after):
        for ax, xi in ((before, 0.0), (after, lock.concomitant)):
            for style, signal in enumerate((signals.long, signals.short)):
                curve(ax, DETUNINGS, signal(tau * DETUNINGS, xi), NAMES[style], style)
            ax.axhline(0, color="grey", linewidth=0.6)
            ax.axvline(0, color="grey", linewidth=0.6)
            ax.set(title=f"ξ = {xi:.2g} rad", xlabel="Detuning δ (Hz)", ylabel="Error signal")
        for style, dark_time in enumerate(CLOCK.dark_times):
            alone = CLOCK.replace(second=PULSE.offset(phase=PHASES), dark_times=(dark_time, 0.0))
            single = gq.Protocol(
                {"up": "P1 T1 P2(a+)", "down": "P1 T1 P2(a-)"}, {"up": 1, "down": -1}
            )
            curve(
                zeros, gq.lock_protocol(alone, single).detuning / tau, PHASES, NAMES[style], style
            )
        points(zeros, [lock.shift_hz], [lock.concomitant], "lock", 2)
        zeros.axvline(0, color="grey", linewidth=0.6)
        zeros.set(
            title="Where each is zero", xlabel="Detuning δ (Hz)", ylabel="Added phase ξ (rad)"
        )
        zeros.legend(loc="upper right")


if __name__ == "__main__":
    gq.run_study(main)
