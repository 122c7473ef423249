"""The workload, and the ways in which users compute it without this toolkit.

The error signal against detuning, with all five rates in an open system: τ = π, area π/2,
Δsh = 0.5 and T = 2π.
"""

import cmath
import math
from collections.abc import Callable
from math import pi

import numpy as np
import qutip
from scipy.linalg import expm

from gabrs_qutip.arrays import Array

DURATION, AREA, SHIFT, DARK_TIMES = pi, pi / 2, 0.5, (2 * pi, 0.6)
RATES = {
    "excited_decay": 0.05,
    "excited_to_ground": 0.03,
    "ground_decay": 0.02,
    "ground_to_excited": 0.01,
    "dephasing": 0.04,
}
E, G, X = (qutip.basis(3, level) for level in range(3))
UP, EXCITED = E * G.dag(), E.proj()
COLLAPSE = [
    math.sqrt(0.03) * G * E.dag(),
    math.sqrt(0.02) * X * E.dag(),
    math.sqrt(0.01) * E * G.dag(),
    math.sqrt(0.01) * X * G.dag(),
    math.sqrt(0.02) * (EXCITED - G.proj()),
]
OPTIONS = {"rtol": 1e-10, "atol": 1e-12, "nsteps": 100_000, "normalize_output": False}


def mesolve_population(
    detuning: float,
    phase: float,
    hann: bool = False,
    dark_time: float = DARK_TIMES[0],
    shift: float = SHIFT,
    area: float = AREA,
) -> float:
    """One shot, as a call of mesolve for the dark time and for each pulse."""
    dark = -detuning * EXCITED

    def lit(angle: float) -> object:
        drive = -0.5 * area / DURATION * cmath.exp(-1j * angle) * UP
        drive += drive.dag()
        if not hann:
            return dark + drive + shift * EXCITED
        return [
            dark,
            [2 * drive, lambda t: math.sin(t) ** 2],
            [shift * EXCITED, lambda t: math.sin(t) ** 4],
        ]

    state = G.proj()
    first, second = ((lit(angle), DURATION) for angle in (0, phase))
    for hamiltonian, length in (first, (dark, dark_time), second):
        state = qutip.mesolve(
            hamiltonian, state, [0, length], COLLAPSE, options=OPTIONS
        ).final_state
    return float(state[0, 0].real)


def mesolve_error(detuning: float, xi: float = 0.0, hann: bool = False, **settings: float) -> float:
    plus, minus = (
        mesolve_population(detuning, xi + a, hann, **settings) for a in (pi / 2, -pi / 2)
    )
    return plus - minus


def batched_expm(detunings: Array, hann: bool, steps: int = 160) -> Array:
    """The careful user's version: 4×4 blocks, shared pieces, and fourth-order steps for Hann."""
    block = np.ix_([0, 3, 1, 4], [0, 3, 1, 4])
    free, turning, drive = (
        qutip.liouvillian(*terms).full()[block]
        for terms in ((0 * EXCITED, COLLAPSE), (-EXCITED,), (-0.5 * (UP + UP.dag()),))
    )
    dark = free + detunings[:, None, None] * turning
    if hann:
        h, pulse = DURATION / steps, np.eye(4)
        for step in range(steps):
            f = np.sin(h * (step + 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6)) ** 2
            a, b = (dark + value * drive - SHIFT * value**2 * turning for value in f)
            pulse = expm(h / 2 * (a + b) + math.sqrt(3) / 12 * h**2 * (b @ a - a @ b)) @ pulse
    else:
        pulse = expm(DURATION * (dark + 0.5 * drive - SHIFT * turning))
    return (pulse @ np.diag([0, 2j, -2j, 0]) @ expm(DARK_TIMES[0] * dark) @ pulse)[:, 0, 3].real


def compiled_dynamiqs(hann: bool) -> Callable[[Array], Array]:
    """Batched over detunings and jumps, in double precision, with the first pulse shared."""
    import dynamiqs as dq
    import jax
    import jax.numpy as jnp

    dq.set_precision("double")
    dq.set_progress_meter(False)
    up, excited, ground = (jnp.asarray(operator.full()) for operator in (UP, EXCITED, G.proj()))
    jumps = [jnp.asarray(operator.full()) for operator in COLLAPSE]
    method = dq.method.Dopri8(rtol=5e-9, atol=5e-10)

    def evolved(hamiltonian: object, state: object, length: float) -> object:
        return dq.mesolve(
            hamiltonian, jumps, state, jnp.array([0, length]), method=method
        ).final_state

    def one(detuning: float) -> object:
        def lit(angle: float) -> object:
            drive = -0.25 * jnp.exp(-1j * angle) * up
            drive += drive.conj().T
            if not hann:
                return drive + (SHIFT - detuning) * excited
            field = dq.modulated(lambda t: jnp.sin(t) ** 2, 2 * drive)
            return (
                field
                + dq.modulated(lambda t: jnp.sin(t) ** 4, SHIFT * excited)
                + (-detuning * excited)
            )

        state = evolved(-detuning * excited, evolved(lit(0.0), ground, DURATION), DARK_TIMES[0])
        plus, minus = (evolved(lit(a), state, DURATION).to_jax()[0, 0] for a in (pi / 2, -pi / 2))
        return (plus - minus).real

    batched = jax.jit(jax.vmap(one))
    return lambda detunings: np.asarray(batched(detunings))
