"""The superoperators of the paper's section II, acting on (ρee, ρeg, ρge, ρgg).

All numbers may be arrays that broadcast; each function returns shape (…, 4, 4).
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gabrs_qutip.arrays import Array, Real, checked
from gabrs_qutip.engines.superoperator import dark_populations, through
from gabrs_qutip.model.atoms.relaxation import Relaxation
from gabrs_qutip.model.batch import batch_shape, flat_part
from gabrs_qutip.model.pulses import Pulse, as_pulse

__all__ = [
    "dark_evolution",
    "generator",
    "jump_difference",
    "phase_jump",
    "pulse_evolution",
    "theta",
    "upsilon",
]

_NONE = Relaxation()
_FROM_REAL = np.array([[1, 0, 0, 0], [0, 1, 1j, 0], [0, 1, -1j, 0], [0, 0, 0, 1]])
_TO_REAL = np.linalg.inv(_FROM_REAL)


def _matrix(entries: Mapping[tuple[int, int], Any]) -> Array:
    result = np.zeros((*batch_shape(*map(np.asarray, entries.values())), 4, 4), dtype=complex)
    for (row, column), value in entries.items():
        result[..., row, column] = value
    return result


def _on_coherences(factor: Any) -> dict[tuple[int, int], Any]:
    return {(1, 1): factor, (2, 2): np.conj(factor)}


def generator(rabi: complex | Array, detuning: Real, relaxation: Relaxation = _NONE) -> Array:
    """L of Eq. (4).

    Args:
        rabi: The complex Ω = Ω₀f·exp(−iφ), in rad/s.
        detuning: The shifted one, δ + Δstep − Δsh, in rad/s.
        relaxation: By default none.

    Returns:
        An array of shape (…, 4, 4), in 1/s.
    """
    excited, down, ground, up, decoherence = relaxation.rates
    drive = 0.5j * (checked("rabi", np.real(rabi)) + 1j * checked("rabi", np.imag(rabi)))
    back = np.conj(drive)
    return _matrix(
        {
            (0, 0): -excited,
            (0, 1): back,
            (0, 2): drive,
            (0, 3): up,
            (1, 0): -drive,
            (1, 3): drive,
            (2, 0): -back,
            (2, 3): back,
            (3, 0): down,
            (3, 1): -back,
            (3, 2): -drive,
            (3, 3): -ground,
            **_on_coherences(1j * checked("detuning", detuning) - decoherence),
        }
    )


def pulse_evolution(pulse: Pulse, detuning: Real, relaxation: Relaxation = _NONE) -> Array:
    """W of Eq. (6): the time-ordered exponential of L.

    Args:
        pulse: Any pulse.
        detuning: δ in rad/s.
        relaxation: By default none.

    Returns:
        An array of shape (…, 4, 4).
    """
    problem = (as_pulse("pulse", pulse), relaxation, checked("detuning", detuning))
    shape = batch_shape(problem)
    flat_pulse, flat_relaxation, flat_detuning = flat_part(problem, shape)
    columns = [
        through(flat_pulse, basis, flat_relaxation, flat_detuning, math.prod(shape))
        for basis in np.eye(4)
    ]
    return np.asarray(_FROM_REAL @ np.transpose(columns).reshape(*shape, 4, 4) @ _TO_REAL)


def dark_evolution(dark_time: Real, detuning: Real, relaxation: Relaxation = _NONE) -> Array:
    """G of Eq. (9), in closed form.

    Args:
        dark_time: T in seconds.
        detuning: δ in rad/s.
        relaxation: By default none.

    Returns:
        An array of shape (…, 4, 4).
    """
    time = checked("dark_time", dark_time, least=0.0)
    corners = zip([(0, 0), (0, 3), (3, 0), (3, 3)], dark_populations(relaxation, time), strict=True)
    coherence = np.exp((1j * checked("detuning", detuning) - relaxation.decoherence) * time)
    return _matrix(dict(corners) | _on_coherences(coherence))


def phase_jump(alpha: Real) -> Array:
    """Φ of Eq. (11).

    Args:
        alpha: The jump, in rad.

    Returns:
        An array of shape (…, 4, 4).
    """
    return _matrix({(0, 0): 1, (3, 3): 1} | _on_coherences(np.exp(1j * checked("alpha", alpha))))


def jump_difference(alpha_plus: Real, alpha_minus: Real) -> Array:
    """The difference Φ₊ − Φ₋ of Eq. (12).

    Args:
        alpha_plus: α₊ in rad.
        alpha_minus: α₋ in rad.

    Returns:
        An array of shape (…, 4, 4).
    """
    return np.asarray(phase_jump(alpha_plus) - phase_jump(alpha_minus))


def upsilon(dark_phase: Real, alpha_plus: Real, alpha_minus: Real) -> Array:
    """Υ of Eq. (14).

    Args:
        dark_phase: δT in rad.
        alpha_plus: α₊ in rad.
        alpha_minus: α₋ in rad.

    Returns:
        An array of shape (…, 4, 4).
    """
    plus, minus = checked("alpha_plus", alpha_plus), checked("alpha_minus", alpha_minus)
    turn = np.exp(1j * checked("dark_phase", dark_phase))
    return _matrix(_on_coherences(turn * (np.exp(1j * plus) - np.exp(1j * minus))))


def theta(dark_phase: Real) -> Array:
    """Θ of Eq. (18).

    Args:
        dark_phase: δT in rad.

    Returns:
        An array of shape (…, 4, 4).
    """
    return _matrix(_on_coherences(1j * np.exp(1j * checked("dark_phase", dark_phase))))
