"""The shift that noise adds to a running clock, from a simulation paired with a twin.

A single ion needs years to show a shift of a tenth of a millihertz. So each clock runs beside a
twin that has the same noise and the same random numbers, but only the odd part of each shot's
answer to them. The twin has no shift, and the two differ by little else. What is left of the
detector's own noise is known, and is taken out.

The atom and the servo here share no code with the package. They take two levels with dephasing,
rectangular segments, and a few atoms in a shot.
"""

from itertools import pairwise
from math import tau

import numba
import numpy as np
from scipy.optimize import root
from timing import finish, print_machine, report

import gabrs_qutip as gq
from gabrs_qutip.running.cycle import build_cycle
from gabrs_qutip.running.fluctuations import Stream
from gabrs_qutip.running.timeline import Timeline

FIELDS = ("duration", "rabi", "light_shift", "frequency_step", "phase")
CLOCKS, CYCLES = 36, 500_000
CYCLES_AT_ONCE, SLICES, BATCHES = 5000, 2, 20
# The slowest flicker noise that the prediction counts has a period of so many cycles.
SLOWEST = 1e6


@numba.njit(fastmath=True)
def excited(segments, per_xi, dephasing, detuning, xi, laser, intensity, sign):
    """Return the excited population after one shot, with all disturbances times ``sign``."""
    u, v, w = 0.0, 0.0, -1.0
    for n in range(len(segments)):
        time = segments[n, 0] + sign * xi * per_xi[n, 0]
        power = 1 + sign * intensity[n]
        rabi = segments[n, 1] * np.sqrt(power)
        step = segments[n, 3] + sign * xi * per_xi[n, 3]
        phase = segments[n, 4] + sign * xi * per_xi[n, 4]
        z = sign * (detuning + laser[n]) + step - segments[n, 2] * power
        x, y = rabi * np.cos(phase), rabi * np.sin(phase)
        rate = np.sqrt(x * x + y * y + z * z) + 1e-300
        x, y, z = -x / rate, y / rate, z / rate
        cos, sin = np.cos(rate * time), np.sin(rate * time)
        fading = np.exp(-dephasing * time / 2)
        u, v = u * fading, v * fading
        along = (x * u + y * v + z * w) * (1 - cos)
        u, v, w = (
            (u * cos + (y * w - z * v) * sin + x * along) * fading,
            (v * cos + (z * u - x * w) * sin + y * along) * fading,
            w * cos + (x * v - y * u) * sin + z * along,
        )
    return (1 + w) / 2


@numba.njit
def run(clock, servo, states, laser, intensity, draws, sums):
    """Add to ``sums`` the pair's difference in δ, ξ and each loop's detection noise."""
    segments, per_xi, starts, weights, dephasing, at_lock = clock
    errors = np.zeros((2, 2))
    for cycle in range(len(laser)):
        errors[:] = 0
        for shot in range(len(weights)):
            own = slice(starts[shot], starts[shot + 1] - 1)
            pulses = (segments[own], per_xi[own], dephasing)
            noise = (laser[cycle, own], intensity[cycle, own])
            for twin in range(2):
                point = (states[twin, 0], states[twin, 1])
                chance = excited(*pulses, *point, *noise, 1.0)
                if twin:
                    chance = at_lock[shot] + (chance - excited(*pulses, *point, *noise, -1.0)) / 2
                counted = chance
                if draws.shape[2]:
                    counted = (draws[cycle, shot] < chance).mean()
                for loop in range(2):
                    errors[twin, loop] += weights[shot, loop] * counted
                    sums[2 + loop] += (1 - 2 * twin) * weights[shot, loop] * (counted - chance)
        for part in range(2):
            sums[part] += states[0, part] - states[1, part]
        for twin in range(2):
            states[twin, 2] -= servo[2] * errors[twin, 0]
            states[twin, 0] += states[twin, 2] - servo[0] * errors[twin, 0]
            states[twin, 1] -= servo[1] * errors[twin, 1]


def paired_shift(running: gq.RunningClock, cycles: int) -> tuple[float, float]:
    """Return the mean shift from the noiseless lock and its standard error, in Hz."""
    cycle, servo, noise = build_cycle(running), running.servo, running.noise
    timeline = Timeline(cycle, servo.dead_time, (SLICES, SLICES))
    nudge = float(cycle.clock.concomitant_scale)
    here, moved = (timeline.numbers(timeline.kinds(cycle.lock[1] + x)) for x in (0, nudge))
    segments, moved = (np.column_stack([t[name] for name in FIELDS]) for t in (here, moved))
    per_xi = (moved - segments) / nudge
    segments[:, FIELDS.index("frequency_step")] += cycle.lock[0]
    dephasing, starts = float(cycle.clock.atom.relaxation.rates[-1]), timeline.starts
    still = np.zeros(len(segments))
    shots = [slice(start, end - 1) for start, end in pairwise(starts)]

    def signals(detuning, xi):
        pulses = [(segments[s], per_xi[s], dephasing) for s in shots]
        return np.array([excited(*own, detuning, xi, still, still, 1.0) for own in pulses])

    # This atom's lock differs a little from the package's, and the twin must be centred on it.
    detuning, xi = root(lambda point: signals(*point) @ cycle.weights, [0.0, 0.0]).x
    segments += xi * per_xi
    segments[:, FIELDS.index("frequency_step")] += detuning
    clock = (segments, per_xi, starts, cycle.weights, dephasing, signals(0.0, 0.0))
    slopes = np.append(np.diag(cycle.slopes), np.inf)
    gains = np.array([servo.frequency_gain, servo.concomitant_gain, servo.drift_gain])
    gains /= slopes[[0, 1, 0]]

    rng = np.random.default_rng(running.seed)
    period, fastest = timeline.lengths.sum(), 30 / timeline.lengths.max()
    models, lengths = (noise.laser, noise.intensity), timeline.lengths
    states, sums = np.zeros((2, 3)), np.zeros((BATCHES, 4))
    settling = int(8 / min(servo.frequency_gain, servo.concomitant_gain))
    rounds = max(cycles // BATCHES // CYCLES_AT_ONCE, 1)
    for batch in sums:
        for _ in range(rounds):
            # Each round has its own slow noise, or one realisation of it would bias them all.
            streams = [
                Stream("noise", model, lengths, timeline.shots, SLOWEST * period / 30, fastest, rng)
                for model in models
            ]
            states[:] = 0
            for cycles, totals in ((settling, np.zeros(4)), (CYCLES_AT_ONCE, batch)):
                draws = rng.random((cycles, len(shots), noise.atoms or 0))
                run(clock, gains, states, *(s.take(cycles) for s in streams), draws, totals)
    means = sums / (rounds * CYCLES_AT_ONCE)
    # The detector's noise has the mean zero, so any multiple of it may be taken out.
    known = means[:, 2:][:, means[:, 2:].any(axis=0)]
    design = np.column_stack([np.ones(BATCHES), known])
    fitted, *_ = np.linalg.lstsq(design, means[:, 0])
    rest = means[:, 0] - design @ fitted
    variance = rest @ rest / (BATCHES - len(fitted)) * np.linalg.inv(design.T @ design)[0, 0]
    return fitted[0] / tau, np.sqrt(variance) / tau


def random_clock(seed: int) -> gq.RunningClock:
    """One ion or a few atoms, with plain, hyper-Ramsey or random composite pulses, and flaws."""
    rng = np.random.default_rng(seed)
    shift, quarter = tau * rng.uniform(100, 700), rng.uniform(8e-3, 20e-3)
    variant = ("phase", "frequency-step")[seed % 2]
    miss = rng.uniform(-0.4, 0.4) / quarter

    def pulse(*segments: tuple[float, float]) -> gq.Pulse:
        light = {"rabi": tau / 4 / quarter, "light_shift": shift, "frequency_step": shift + miss}
        return gq.Pulse([gq.Segment(n * quarter, phase=phase, **light) for n, phase in segments])

    def composite() -> gq.Pulse:
        return pulse((rng.uniform(1, 2), 0), (rng.uniform(0.3, 0.9), rng.uniform(2, 4.3)))

    plain, hyper = pulse((1, 0)), pulse((2, tau / 2), (1, 0))
    first, second = [(plain, plain), (plain, hyper), (composite(), composite())][
        seed // 2 % 3 if variant == "phase" else 2
    ]
    # A second pulse that is brighter at T₂ bends the error signals, for the loops to wander over.
    short = (first, second.at_intensity(1 + rng.uniform(-2e-3, 2e-3)))
    clock = gq.Clock(first, second, (rng.uniform(0.08, 0.2), 6e-3), variant, short_pulses=short)
    gains = rng.uniform([0.03, 0.005], [0.2, 0.05])
    servo = gq.Servo(dead_time=0.05, frequency_gain=gains[0], concomitant_gain=gains[1])
    noise = gq.Noise(
        atoms=int(rng.choice([1, 1, 3])),
        laser=gq.Fluctuation(flicker=tau * rng.uniform(0.03, 0.2)),
        intensity=gq.Fluctuation(shot_to_shot=rng.uniform(0, 1e-3)),
    )
    return gq.RunningClock(clock, servo, noise, seed=seed)


if __name__ == "__main__":
    print_machine()
    for seed in range(CLOCKS):
        try:
            prediction = gq.predict(running := random_clock(seed))
        except gq.NoLockError:
            continue
        if prediction.hop_interval < 100 * CYCLES * prediction.period:
            continue
        shift, error = paired_shift(running, CYCLES)
        miss = abs(prediction.rectified_bias / tau - shift)
        name = f"clock {seed}: miss over the run's {1e3 * shift:.3f} ± {1e3 * error:.3f} mHz"
        report(name, miss / abs(shift), most=0.2 + 3 * error / abs(shift))
    finish()
