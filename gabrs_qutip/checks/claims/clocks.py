"""The clocks on which the claims are measured, in the paper's units of Ω₀ = 1."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from gabrs_qutip.arrays import Real
from gabrs_qutip.locking.single import lock, single_loop_shift
from gabrs_qutip.model.atoms.relaxation import Relaxation
from gabrs_qutip.model.atoms.two_level import TwoLevelAtom
from gabrs_qutip.model.pulses import Pulse
from gabrs_qutip.protocols.adapter import ErrorSignals
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.solver.two_loop import solve_two_loops

DARK_TIMES = (2 * math.pi, 0.6)
RELAXING = TwoLevelAtom(
    Relaxation(
        excited_decay=0.05,
        excited_to_ground=0.03,
        ground_decay=0.02,
        ground_to_excited=0.01,
        dephasing=0.04,
    )
)


def rectangular(
    light_shift: float, variant: str = "phase", r: float = 1.0, **settings: Any
) -> Clock:
    """The paper's clock, with pulse area rπ/2."""
    first = Pulse.shaped(r * math.pi / 2, rabi=1.0, light_shift=light_shift)
    second = first.scaled(duration=3.0) if variant == "duration" else first
    return Clock(first, second, DARK_TIMES, variant).replace(**settings)


def hann(
    light_shift: float, variant: str = "phase", exponent: float = 2.0, **settings: Any
) -> Clock:
    pulse = Pulse.shaped(
        math.pi, rabi=1.0, shape="hann", light_shift=light_shift, shift_exponent=exponent
    )
    return Clock(pulse, pulse, DARK_TIMES, variant, **settings)


def shift_of(clock: Clock) -> float:
    """|δ·T₁| at the two loops' lock."""
    return abs(lock(clock).detuning * float(clock.dark_times[0]))


def mean_signal_shift(clock: Clock, xi: float, swing: Real = 0.0) -> float:
    """|δT₁| near ξ where both signals vanish on average over ``swing`` and the clock's arrays."""
    signals = ErrorSignals(clock)

    def mean(loop: int, detuning: float, xi: float) -> float:
        return float(signals.of_loops([loop], detuning + swing, xi).mean())

    solution = solve_two_loops(partial(mean, 0), partial(mean, 1), (0.01, xi), scales=(0.1, 0.5))
    return abs(solution.x) * DARK_TIMES[0]


def ramsey_shift_of(clock: Clock) -> float:
    return abs(single_loop_shift(clock) * float(clock.dark_times[0]))


def asymmetry_of(clock: Clock) -> float:
    """The largest |S(δ) + S(−δ)| of the locked clock's long signal, for |δ| ≤ Ω₀/2."""
    detunings = np.outer([1, -1], np.linspace(0.02, 0.5, 25))
    values = ErrorSignals(clock).long(detunings, lock(clock).concomitant)
    return float(np.abs(np.sum(values, axis=0)).max())
