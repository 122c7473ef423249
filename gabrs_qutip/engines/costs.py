"""About how many seconds each method takes, by counting its work and never by a timer."""

from __future__ import annotations

import math

STEP_ANGLE = 6.0  # What one step of a Taylor series spans.
_CALL = 2e-6  # Of NumPy, on a small array.
_ENTRY = 1e-9  # A pass over one number.
_PRODUCT = 7e-11  # A multiplication and an addition in a dense product.


def _product(size: int) -> float:
    return 100 * _ENTRY + 3 * size**2 * _ENTRY + size**3 * _PRODUCT


def doubling(size: int, span: float, problems: int, pieces: int, degree: int) -> float:
    """``degree`` is 0 for a steady segment."""
    doublings = math.log2(1 + span / pieces)
    if not degree:
        return (doublings + 12) * (3 * _CALL + problems * _product(size))
    return (doublings + 14) * (15 * _CALL + problems * pieces * 2 * (degree + 4) * _product(size))


def elimination(size: int, problems: int, pieces: int, degree: int) -> float:
    nodes = problems * pieces * (4 + 1.5 * degree) if degree else min(problems, 4)
    return 200 * _CALL * bool(degree) + 6 * nodes * _product(size)


def series(size: int, entries: int, span: float, states: int, pieces: int, degree: int) -> float:
    terms = 20 * span / STEP_ANGLE + (12 + degree) * pieces
    return 30 * _CALL + terms * states * (100 + entries + size * (5 + degree)) * _ENTRY


def stepping(entries: int, span: float) -> float:
    """QuTiP's solver, where the fastest rate or frequency sets its steps."""
    return span * (7 * _CALL + 10 * entries * _ENTRY)
