"""What composite pulses gain on one ion, under a modulator that warms and a trap that heats."""

import warnings
from dataclasses import replace
from math import pi, sqrt, tau
from pathlib import Path
from typing import Any

import numpy as np

import gabrs_qutip as gq
from gabrs_qutip.plots import curve, draw_allan, journal_figure, legend_above

PULSE = gq.Pulse.shaped(15e-3, area=pi / 2, light_shift=tau * 660, frequency_step=tau * 660)
MODE = gq.Mode(lamb_dicke=0.08, mean_quanta=10)
CLOCK = gq.Clock(
    PULSE,
    PULSE,
    (200e-3, 6e-3),
    atom=gq.IonAtom(modes=MODE),
    modulator=gq.Modulator(0.3, thermal_times=(0.03, 3.0)),
)
UNCERTAINTIES = {
    "intensity": 0.005,
    "pulse_area": 0.03,
    "thermal_intensity": 1e-3,
    "short_first_intensity": 5e-6,
    "short_second_intensity": 5e-6,
    "heating_rate": 50.0,
}
TRANSITION = tau * 642.121e12
NOISE = gq.Noise(
    atoms=1,
    laser=gq.Fluctuation(flicker=2e-16 * TRANSITION),
    intensity=gq.Fluctuation(flicker=2e-4),
)
# Each protocol's concomitant gain. The weak slope of the last one needs a slow loop.
PROTOCOLS = {
    "gabrs-phase": 0.02,
    "auto-balanced-hyper-ramsey": 0.02,
    "robust-composite": 0.02,
    "robust-reversals": 1.5e-4,
}
GAINS = (1.5e-4, 5e-4, 1.5e-3, 5e-3, 0.02)
THERMAL_TIMES = np.geomspace(1e-3, 10, 61)
# The run has one corner of the uncertainties, with the thermal time at which most do worst.
THERMAL_TIME, DURATION = 0.03, 5 * 86400.0
MHZ = tau / 1e3


def running(clock: gq.Clock, gain: float) -> gq.RunningClock:
    servo = gq.Servo(dead_time=0.05, frequency_gain=0.1, concomitant_gain=gain)
    return gq.RunningClock(clock, servo, NOISE, duration=DURATION)


def flawed(protocol: str, thermal_time: Any) -> gq.Clock:
    return CLOCK.map_pulses(lambda pulse: pulse.at_intensity(1.005).scaled(rabi=0.97)).replace(
        protocol=protocol,
        atom=gq.IonAtom(modes=replace(MODE, heating_rate=50.0)),
        modulator=gq.Modulator(thermal_time, thermal_intensity=-1e-3),
        cycle=gq.Cycle(dead_time=0.05),
    )


def main(out: Path) -> None:
    verdicts = {}
    with journal_figure(out / "robust-pulses", 1, 2, height=2.9, digits=4) as (a, b):
        for style, (name, own_gain) in enumerate(PROTOCOLS.items()):
            shifts = gq.lock_batch(flawed(name, THERMAL_TIMES)).detuning
            curve(a, THERMAL_TIMES, np.abs(shifts) / MHZ, name, style)
            clock = CLOCK.replace(protocol=name)
            by_gain = {gain: gq.judge(running(clock, gain), UNCERTAINTIES) for gain in GAINS}
            bounds = np.array([verdict.shift_bound for verdict in by_gain.values()])
            curve(b, GAINS, np.where(np.isinf(bounds), np.nan, bounds) / MHZ, name, style)
            verdicts[name] = by_gain[own_gain]
        a.axvspan(0.03, 3, color="#eeeeee", linewidth=0)
        a.set(xlabel="Thermal time (s)", ylabel="|δ| in one corner (mHz)")
        b.set(xlabel="Concomitant gain", ylabel="Shift bound (mHz)")
        for ax in (a, b):
            ax.axhline(1e-18 * TRANSITION / MHZ, color="black", linewidth=0.6, linestyle="dotted")
            ax.set(xscale="log", yscale="log", ylim=(0.03, 100))
        legend_above(a)

    rows = []
    with journal_figure(out / "robust-pulses-run", 1, 2, height=2.9, digits=4) as (a, b):
        for style, (name, gain) in enumerate(PROTOCOLS.items()):
            # A slow loop leaves too few stretches for a measured uncertainty, so it is predicted.
            with warnings.catch_warnings(action="ignore", category=gq.UncertainMeanWarning):
                run = gq.simulate(running(flawed(name, THERMAL_TIME), gain))
            means = run.clock_shift_hz.coarsen(time=run.sizes["time"] // 50, boundary="trim").mean()
            so_far = np.cumsum(means.values) / np.arange(1, means.size + 1)
            curve(a, means.time / 86400, 1e3 * so_far, name, style)
            draw_allan(b, run, name, style)
            verdict = verdicts[name]
            rows.append(
                {
                    "protocol": name,
                    "shift_bound_mhz": verdict.shift_bound / MHZ,
                    "worst_shift_mhz": verdict.worst_shift / MHZ,
                    "noise_shift_mhz": verdict.noise_shift / MHZ,
                    "intensity_margin": verdict.intensity_margin,
                    "held_lock": bool(run.held_lock),
                    "lock_shift_mhz": 1e3 * float(run.lock_shift_hz),
                    "mean_shift_mhz": 1e3 * float(run.mean_shift_hz),
                    "expected_scatter_mhz": verdict.instability / sqrt(DURATION) / MHZ,
                    "allan_at_1_s_mhz": verdict.instability / MHZ,
                }
            )
        a.set(xlabel="Time (days)", ylabel="Mean of δ so far (mHz)")
        legend_above(a)
    gq.write_table(out / "robust-pulses-table.csv", rows, digits=4)


if __name__ == "__main__":
    gq.run_study(main)
