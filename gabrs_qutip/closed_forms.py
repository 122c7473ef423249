"""Exact results for rectangular pulses without relaxation and with α± = ±π/2.

Ωg = √(Ω₀² + Δsh²) is the generalized Rabi frequency. All numbers may be arrays.
"""

from __future__ import annotations

import math

import numpy as np

from gabrs_qutip.arrays import Real, unwrapped

__all__ = ["locked_duration", "locked_phase", "phase_contraction", "unequal_jump_shift"]


def locked_phase(rabi: Real, duration: Real, light_shift: Real) -> Real:
    """φ̄c = 2 atan2(Δsh sin(Ωgτ/2), Ωg cos(Ωgτ/2)), continued through every turn of 2π.

    Args:
        rabi: Ω₀ in rad/s. Ωg is its sum in quadrature with the light shift.
        duration: τ of each pulse, in seconds.
        light_shift: Δsh in rad/s.

    Returns:
        The phase variant's ξ, in rad.
    """
    general = np.hypot(rabi, light_shift)
    half = general * duration / 2
    turns = np.round(half / math.tau) - np.round(rabi * duration / 2 / math.tau)
    angle = np.arctan2(light_shift * np.sin(half), general * np.cos(half))
    return unwrapped(2 * (angle + math.tau * turns * np.sign(light_shift)))


def locked_duration(rabi: Real, first_duration: Real, light_shift: Real) -> Real:
    """τ̄₂ = 2π/Ωg − τ₁. Further locks follow every 2π/Ωg.

    Args:
        rabi: Ω₀ in rad/s. Ωg is its sum in quadrature with the light shift.
        first_duration: τ₁ in seconds.
        light_shift: Δsh in rad/s.

    Returns:
        The duration variant's ξ, in seconds.
    """
    return unwrapped(math.tau / np.hypot(rabi, light_shift) - first_duration)


def phase_contraction(long: Real, short: Real, duration: Real) -> Real:
    """(T₂ + 4τ/π)/(T₁ + 4τ/π): the phase variant with π/2 pulses and a small shift.

    Args:
        long: T₁ in seconds.
        short: T₂ in seconds.
        duration: τ of each pulse, in seconds.

    Returns:
        The factor by which one cycle multiplies an error.
    """
    return (short + 4 * duration / math.pi) / (long + 4 * duration / math.pi)


def unequal_jump_shift(plus: Real, minus: Real, dark_time: Real, duration: Real) -> Real:
    """−(α₊ + α₋)/(2(T + 4τ/π)): plain Ramsey with π/2 pulses, to first order in α₊ + α₋.

    Args:
        plus: α₊ in rad.
        minus: α₋ in rad.
        dark_time: T in seconds.
        duration: τ of each pulse, in seconds.

    Returns:
        δ in rad/s.
    """
    return -(plus + minus) / (2 * (dark_time + 4 * duration / math.pi))
