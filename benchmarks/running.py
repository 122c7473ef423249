"""The running clock on one core, against a loop that calls mesolve for each shot."""

import os
from functools import partial
from math import pi
from pathlib import Path

import baselines
import numpy as np
from speed import clock
from timing import finish, print_machine, report, seconds

import gabrs_qutip as gq

SHOTS = 1_000_000
CPT = gq.load_experiment(Path(gq.__file__).parent / "files/experiment/presets/rb-cpt.toml").clock
CPT_NOISE = gq.Noise(
    atoms=10**6,
    efficiency=0.1,
    laser=gq.Fluctuation(white=0.1, flicker=0.1, random_walk=1e-3, drift=1e-6),
    intensity=gq.Fluctuation(flicker=1e-3, shot_to_shot=1e-3),
)
NOISES = {
    "projection noise": gq.Noise(atoms=1000),
    "every noise": gq.Noise(
        atoms=1000,
        false_positive=0.01,
        laser=gq.Fluctuation(white=1e-3, flicker=1e-3, random_walk=1e-5, drift=1e-9),
        intensity=gq.Fluctuation(flicker=1e-3, shot_to_shot=1e-3),
    ),
}


def mesolve_loop(cycles: int = 10) -> None:
    rng, state = np.random.default_rng(0), np.array([0.0, 2.0])
    for _ in range(cycles):
        errors = []
        for dark_time in baselines.DARK_TIMES:
            chances = [
                baselines.mesolve_population(state[0], state[1] + jump, dark_time=dark_time)
                for jump in (pi / 2, -pi / 2)
            ]
            errors.append(np.subtract(*rng.binomial(1000, chances)) / 1000)
        state += np.multiply([0.03, 0.3], errors)


def shots_per_second(subject: gq.Clock, noise: gq.Noise, **settings: bool) -> float:
    cycle = sum(shot.sequence.duration for shot in subject.interrogations())
    running = gq.RunningClock(subject, noise=noise, duration=SHOTS / 4 * cycle, **settings)
    return SHOTS / seconds(partial(gq.simulate, running), 3)


if __name__ == "__main__":
    os.environ["GABRS_THREADS"] = "1"
    print_machine()
    for name, noise in NOISES.items():
        loop = 40 / seconds(mesolve_loop)
        report(f"{name}: mesolve loop, shots per second", loop)
        rate = shots_per_second(clock(), noise)
        report(f"{name}: shots per second, with the statistics", rate, least=200_000)
        report(f"{name}: over the mesolve loop", rate / loop, least=2000)
    for name, keep_atoms in (("fresh", False), ("kept", True)):
        rate = shots_per_second(CPT, CPT_NOISE, keep_atoms=keep_atoms)
        report(f"Λ atom, every noise, {name} atoms: shots per second", rate, least=50_000)
    finish()
