"""A running lattice clock with illustrative timings: acquisition, steps, drifts and stability."""

import warnings
from dataclasses import replace
from math import pi, tau
from pathlib import Path
from typing import Any

import numpy as np

import gabrs_qutip as gq
from gabrs_qutip.plots import curve, draw_allan, journal_figure, points

PULSE = gq.Pulse.shaped(15e-3, area=pi / 2, light_shift=tau * 660, frequency_step=tau * 657)
CLOCK = gq.Clock(PULSE, PULSE, (100e-3, 10e-3), transition=tau * 429_228_066_418_007.01)
SERVO, ATOMS = gq.Servo(dead_time=50e-3), 1000
RIVALS = ("gabrs-phase", "ramsey", "hyper-ramsey")
VARIANTS = ("gabrs-phase", "gabrs-frequency-step", "gabrs-duration")
STEP, DRIFT, SLOW_DRIFT = 0.002, 1e-4, 5e-8  # Of the intensity; the drifts are per second.
AVERAGING = 500  # s
SHARES = np.linspace(0.02, 0.7, 18)  # T₂/T₁


def running(
    protocol: str, duration: float, atoms: int | None = None, **intensity: Any
) -> gq.RunningClock:
    noise = gq.Noise(atoms=atoms, intensity=gq.Fluctuation(**intensity))
    return gq.RunningClock(CLOCK, replace(SERVO, protocol=protocol), noise, duration=duration)


def main(out: Path) -> None:
    with warnings.catch_warnings(action="ignore", category=gq.UncertainMeanWarning):
        draw(out)  # No mean is drawn, so none needs an uncertainty.


def draw(out: Path) -> None:
    with journal_figure(out / "stability", 1, 3, height=2.6, digits=5) as (a, b, c):
        for style, name in enumerate(VARIANTS):
            start = replace(SERVO, protocol=name, initial_detuning=tau * 1.5)
            run = gq.simulate(gq.RunningClock(CLOCK, start, duration=25))
            curve(a, run.time, run.clock_shift_hz, name.removeprefix("gabrs-"), style)
        a.set(title="Acquisition", xlabel="Time (s)", ylabel="δ (Hz)")
        changes: dict[Any, dict[str, Any]] = {b: {"steps": ((10, STEP),)}, c: {"drift": DRIFT}}
        for ax, change in changes.items():
            for style, name in enumerate(RIVALS):
                run = gq.simulate(running(name, 40, None, **change))
                curve(ax, run.time, run.clock_shift_hz - run.lock_shift_hz, name, style)
            ax.set(xlabel="Time (s)", ylabel="Change of δ (Hz)")
        b.set(title="Step in light shift", ylim=(-0.02, 0.5))
        c.set_title("Drift in light shift")
        for ax in (a, b, c):
            ax.legend(loc="upper right" if ax is a else "upper left", fontsize=7)

    with journal_figure(out / "stability-allan", 1, 2, height=2.7, digits=5) as (a, b):
        for style, name in enumerate(RIVALS):
            draw_allan(a, gq.simulate(running(name, 1e5, ATOMS, drift=SLOW_DRIFT)), name, style)
        a.set_title("Under a drift of intensity")
        a.legend(loc="lower left")
        noises = {
            "projection noise": gq.Noise(atoms=ATOMS),
            "laser flicker noise": gq.Noise(laser=gq.Fluctuation(flicker=tau * 0.05)),
        }
        for style, (name, noise) in enumerate(noises.items()):
            clocks = [CLOCK.replace(dark_times=(0.1, 0.1 * share)) for share in SHARES]
            runs = [gq.RunningClock(clock, SERVO, noise, duration=2e5) for clock in clocks]
            curve(
                b,
                SHARES,
                [gq.predict(one).allan_deviation(AVERAGING) / tau for one in runs],
                name,
                style,
            )
            curves = [np.log(gq.simulate(one).allan_deviation_hz) for one in runs[::4]]
            found = [np.exp(np.interp(np.log(AVERAGING), np.log(c.tau), c)) for c in curves]
            points(b, SHARES[::4], found, "simulated", style)
        b.set(
            title="Predicted and simulated",
            xlabel="$T_2/T_1$",
            ylabel=f"Allan deviation at {AVERAGING} s (Hz)",
        )
        b.set_ylim(bottom=0)
        b.legend()


if __name__ == "__main__":
    gq.run_study(main)
