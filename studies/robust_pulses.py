"""What composite pulses gain against an intensity that differs between the two sequences."""

import warnings
from math import nan, pi, sqrt, tau
from pathlib import Path

import numpy as np

import gabrs_qutip as gq
from gabrs_qutip.plots import curve, draw_allan, journal_figure, legend_above, points

PULSE = gq.Pulse.shaped(15e-3, area=pi / 2, light_shift=tau * 660, frequency_step=tau * 660)
CLOCK = gq.Clock(PULSE, PULSE, (200e-3, 6e-3))
UNCERTAINTIES = {"light_shift": tau * 5, "pulse_area": 0.05, "short_intensity": 1e-4}
ATOMS = {"ideal": gq.TwoLevelAtom(), "Γ = 0.5 /s": gq.TwoLevelAtom(gq.Relaxation(dephasing=0.5))}
LENGTHS, CONTRASTS = (0.045, 0.06, 0.08, 0.12), (0.98, 0.86, 0.8, 0.7)  # The tightest first.
EFFORT = 0.08
# The run has a step that misses the light shift, and this intensity noise from shot to shot.
MISS, SHOT_TO_SHOT, DURATION = tau * 4, 1e-3, 1e5
PROTOCOLS = ("ramsey", "gabrs-phase", "auto-balanced-hyper-ramsey", "robust-composite")
MHZ = tau / 1e3


def least_shift(clock: gq.Clock, length: float, contrast: float) -> float:
    with warnings.catch_warnings(action="ignore", category=gq.UnweighedFlawWarning):
        found = gq.optimise(
            clock, UNCERTAINTIES, effort=EFFORT, longest_pulses=length, least_contrast=contrast
        )
    return nan if found.missed else found.worst_shift / MHZ


def run_of(protocol: str) -> gq.RunningClock:
    pulse = PULSE.offset(light_shift=MISS)
    short = pulse.at_intensity(1 + UNCERTAINTIES["short_intensity"])
    clock = gq.Clock(pulse, pulse, CLOCK.dark_times, short_pulses=(short, short), protocol=protocol)
    noise = gq.Noise(intensity=gq.Fluctuation(shot_to_shot=SHOT_TO_SHOT))
    return gq.RunningClock(clock, gq.Servo(dead_time=0.05), noise, duration=DURATION)


def main(out: Path) -> None:
    budgets = {p: gq.error_budget(CLOCK.replace(protocol=p), UNCERTAINTIES) for p in PROTOCOLS[1:]}
    worst = {name: budget.worst_shift / MHZ for name, budget in budgets.items()}
    with journal_figure(out / "robust-pulses", 1, 2, height=2.7, digits=4) as (a, b):
        for style, (name, atom) in enumerate(ATOMS.items()):
            bounds = {(length, 0.8) for length in LENGTHS} | {(0.12, c) for c in CONTRASTS}
            found = {pair: least_shift(CLOCK.replace(atom=atom), *pair) for pair in sorted(bounds)}
            for ax, x, y in (
                (a, np.multiply(LENGTHS, 1e3), [found[length, 0.8] for length in LENGTHS]),
                (b, CONTRASTS, [found[0.12, contrast] for contrast in CONTRASTS]),
            ):
                best = np.fmin.accumulate(y)  # What meets a tighter bound meets a looser one.
                curve(ax, x, best, name, style, mesolve=(x, best))
        for style, (name, length) in enumerate(zip(worst, (30, 60, 118.8), strict=True), 2):
            points(a, [length], [worst[name]], name, style)
        a.set(xlabel="Length of both pulses, at most (ms)", title="Contrast at least 0.8")
        b.set(xlabel="Contrast, at least", title="At most 120 ms")
        for ax in (a, b):
            ax.set(yscale="log", ylabel="Worst shift (mHz)", ylim=(0.01, 12))
        legend_above(a)

    rows = []
    with journal_figure(out / "robust-pulses-run", 1, 2, height=2.7, digits=4) as (a, b):
        for style, name in enumerate(PROTOCOLS):
            run = gq.simulate(run_of(name))
            means = run.clock_shift_hz.coarsen(time=run.sizes["time"] // 50, boundary="trim").mean()
            curve(a, means.time / 3600, 1e3 * means, name, style)
            draw_allan(b, run, name, style)
            late = run.sel(tau=DURATION / 500, method="nearest")
            rows.append(
                {
                    "protocol": name,
                    "worst_shift_mhz": worst.get(name, nan),
                    "mean_shift_mhz": 1e3 * float(run.mean_shift_hz),
                    "its_uncertainty_mhz": 1e3 * float(run.mean_shift_uncertainty_hz),
                    "allan_at_1_s_mhz": 1e3 * float(late.allan_deviation_hz) * sqrt(late.tau),
                }
            )
        a.set(xlabel="Time (h)", ylabel="δ (mHz)", ylim=(-11, 2), title="ramsey is off the scale")
        legend_above(a)
    gq.write_table(out / "robust-pulses-table.csv", rows, digits=5)


if __name__ == "__main__":
    gq.run_study(main)
