"""A clock's numbers as a laboratory quotes them."""

from __future__ import annotations

import math

from gabrs_qutip.protocols.clock import Clock


def lab_unit(clock: Clock) -> tuple[str, float]:
    """The unit in which results give ξ, and its size in the API's units."""
    return ("Hz", math.tau) if clock.steering.unit == "rad/s" else (clock.steering.unit, 1.0)


def fractional(clock: Clock, detuning: float) -> float | None:
    return None if clock.transition is None or math.isnan(detuning) else detuning / clock.transition


def shift_in_both_units(clock: Clock, name: str, detuning: float) -> dict[str, float | None]:
    """The keys ``name_hz`` and ``name_fractional`` of a result."""
    return {f"{name}_hz": detuning / math.tau, f"{name}_fractional": fractional(clock, detuning)}
