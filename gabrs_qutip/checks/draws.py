"""Seeded random atoms, pulses and clocks, in units where the Rabi frequency is about 1."""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from gabrs_qutip.model.atoms.relaxation import Relaxation
from gabrs_qutip.model.atoms.two_level import TwoLevelAtom
from gabrs_qutip.model.envelopes import SHAPES
from gabrs_qutip.model.pulses import Pulse
from gabrs_qutip.protocols.clock import Clock


def random_relaxation(rng: Generator, *, closed: bool = False) -> Relaxation:
    excited, ground, dephasing = 10 ** rng.uniform(-2.7, -1.2, 3)
    down, up = (1.0, 1.0) if closed else rng.uniform(0.1, 0.9, 2)
    return Relaxation(
        excited_decay=excited,
        ground_decay=ground,
        excited_to_ground=down * excited,
        ground_to_excited=up * ground,
        dephasing=dephasing,
    )


def random_pulse(rng: Generator, area: float, light_shift: float) -> Pulse:
    """One to three segments, each with its own shape and phase, and some with a chirp."""
    pulse = Pulse([])
    for share in rng.dirichlet(np.full(rng.integers(1, 4), 6.0)):
        pulse += Pulse.shaped(
            share * area * rng.uniform(1.0, 2.0),
            area=share * area,
            shape=SHAPES[rng.integers(len(SHAPES))],
            phase=rng.normal(0, 0.3),
            light_shift=light_shift * rng.uniform(0.8, 1.2),
            shift_exponent=rng.choice([0.0, 1.0, 2.0, 2.0]),
            chirp=rng.normal(0, 0.5) if rng.random() < 0.5 else 0.0,
        )
    return pulse


def random_jumps(rng: Generator) -> tuple[float, float]:
    return math.pi / 2 + rng.uniform(-0.3, 0.3), -math.pi / 2 + rng.uniform(-0.3, 0.3)


def random_clock(rng: Generator, variant: str, *, closed: bool = False) -> Clock:
    light_shift = rng.choice([-1.0, 1.0]) * rng.uniform(0.1, 2.0)
    areas = rng.uniform(0.7, 1.3, 2) * [
        math.pi / 2,
        (3 if variant == "duration" else 1) * math.pi / 2,
    ]
    long = rng.uniform(6, 25)
    return Clock(
        random_pulse(rng, areas[0], light_shift),
        random_pulse(rng, areas[1], light_shift),
        (long, long * rng.uniform(0, 0.4)),
        variant,
        atom=TwoLevelAtom(random_relaxation(rng, closed=closed)),
        phase_jumps=random_jumps(rng),
    )
