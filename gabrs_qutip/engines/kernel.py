"""The paper's Eq. (3) in compiled code, on the real vector (ρee, Re ρeg, Im ρeg, ρgg).

Each step sums a Taylor series until a bound on the rest falls below the tolerance. Time is the
elapsed fraction of a segment, so every frequency and rate arrives multiplied by the duration.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines.source_stamp import source_stamp

Vector: TypeAlias = tuple[float, float, float, float]
Rates: TypeAlias = tuple[float, float, float, float, float]  # γe, γe→g, γg, γg→e, Γ
F = TypeVar("F", bound=Callable[..., Any])

# Rows of the parameter array; the five rates follow. Ω = REAL + i·IMAGINARY.
REAL, IMAGINARY, DETUNING, SHIFT, CHIRP, RATES = range(6)
ROWS = RATES + 5
TOLERANCE = 1e-13
STEP_ANGLE = 4.0
MOST_TERMS = 64
_INVERSE = 1.0 / np.arange(1, MOST_TERMS + 2)


def compiled(function: F, liberties: tuple[str, ...] = ("contract",)) -> F:
    """Compile on first call, and keep the result on disk where any cache folder is writable."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": set(liberties)}
    try:
        # Numba watches only the function's own file, yet compiles in functions and constants from
        # others. It files the result under this name, so any change to those builds it anew.
        function.__qualname__ += f"_{source_stamp(function.__module__)}"
        return cast(F, numba.njit(cache=True, **options)(function))
    except (RuntimeError, OSError):
        return cast(F, numba.njit(**options)(function))


def compiled_freely(function: F) -> F:
    """As `compiled`, with leave to reorder sums."""
    return compiled(function, ("contract", "reassoc", "nsz"))


@compiled
def _slope(y: Vector, p: float, q: float, d: float, rates: Rates) -> Vector:
    ee, u, v, gg = y
    excited, down, ground, up, decoherence = rates
    pumped = p * v - q * u
    half = 0.5 * (gg - ee)
    return (
        (up * gg - excited * ee) + pumped,
        -decoherence * u - d * v - q * half,
        -decoherence * v + d * u + p * half,
        (down * ee - ground * gg) - pumped,
    )


@compiled
def _change(
    y: Vector, p: float, q: float, d: float, rates: Rates, h: float, angle: float
) -> Vector:
    """(e^{Lh} − 1)y, where ``angle`` bounds the norm of Lh."""
    terms, rest = 1, angle
    while rest > TOLERANCE * min(angle, 1.0):
        rest *= angle * _INVERSE[terms]
        terms += 1
    z = y
    for k in range(terms - 1, 0, -1):
        a, b, c, e = _slope(z, p, q, d, rates)
        f = h * _INVERSE[k]
        z = (y[0] + f * a, y[1] + f * b, y[2] + f * c, y[3] + f * e)
    a, b, c, e = _slope(z, p, q, d, rates)
    return h * a, h * b, h * c, h * e


@compiled
def damping(rates: Rates) -> float:
    """Return a bound on what the rates add to the norm of L."""
    return max(rates[0] + rates[2], rates[4])


@compiled
def constant_step(y: Vector, p: float, q: float, d: float, rates: Rates) -> Vector:
    """e^L y for a constant L."""
    angle = math.sqrt(p * p + q * q + d * d) + damping(rates)
    if angle > 8 * STEP_ANGLE:
        return _by_squaring(y, p, q, d, rates, angle)
    steps = int(angle / STEP_ANGLE) + 1
    for _ in range(steps):
        a, b, c, e = _change(y, p, q, d, rates, 1 / steps, angle / steps)
        y = (y[0] + a, y[1] + b, y[2] + c, y[3] + e)
    return y


@compiled
def _times(columns: tuple[Vector, Vector, Vector, Vector], y: Vector, keep: float) -> Vector:
    a, b, c, d = columns
    return (
        keep * y[0] + (a[0] * y[0] + b[0] * y[1] + c[0] * y[2] + d[0] * y[3]),
        keep * y[1] + (a[1] * y[0] + b[1] * y[1] + c[1] * y[2] + d[1] * y[3]),
        keep * y[2] + (a[2] * y[0] + b[2] * y[1] + c[2] * y[2] + d[2] * y[3]),
        keep * y[3] + (a[3] * y[0] + b[3] * y[1] + c[3] * y[2] + d[3] * y[3]),
    )


@compiled
def _by_squaring(y: Vector, p: float, q: float, d: float, rates: Rates, angle: float) -> Vector:
    # Squaring e^{Lh} − 1 rather than e^{Lh} keeps slow rates that the 1 would round away.
    doublings = math.frexp(angle)[1] + 10
    h = 0.5**doublings
    m = (
        _change((1.0, 0.0, 0.0, 0.0), p, q, d, rates, h, angle * h),
        _change((0.0, 1.0, 0.0, 0.0), p, q, d, rates, h, angle * h),
        _change((0.0, 0.0, 1.0, 0.0), p, q, d, rates, h, angle * h),
        _change((0.0, 0.0, 0.0, 1.0), p, q, d, rates, h, angle * h),
    )
    for _ in range(doublings):
        m = (_times(m, m[0], 2.0), _times(m, m[1], 2.0), _times(m, m[2], 2.0), _times(m, m[3], 2.0))
    return _times(m, y, 1.0)


@compiled
def workspace() -> Array:
    """Rows 0-2: p, q and d over a step. Row 3: their tail sums. Rows 4-7: the series so far."""
    return np.zeros((8, MOST_TERMS + 1))


@compiled
def _series_step(y: Vector, degree: int, rates: Rates, tolerance: float, work: Array) -> Vector:
    """Advance over 0 ≤ s ≤ 1 with p, q and d polynomials in s. NaN if the series is too slow."""
    tail = 0.0
    for j in range(degree, -1, -1):
        tail += abs(work[0, j]) + abs(work[1, j]) + abs(work[2, j])
        work[3, j] = tail
    work[3, 0] += damping(rates)
    excited, down, ground, up, decoherence = rates
    ee, u, v, gg = y
    total_ee, total_u, total_v, total_gg = y
    for k in range(MOST_TERMS):
        size = abs(ee) + abs(u) + abs(v) + abs(gg)
        work[4, k], work[5, k], work[6, k], work[7, k] = u, v, 0.5 * (gg - ee), size
        reach = min(k, degree) + 1
        if size * work[3, 0] * _INVERSE[k] <= tolerance:
            # What the truncated series leaves of the equation bounds its error.
            rest = 0.0
            for j in range(reach):
                rest += work[3, j] * work[7, k - j]
            if rest * _INVERSE[k] <= tolerance:
                return total_ee, total_u, total_v, total_gg
        pumped, du, dv = 0.0, 0.0, 0.0
        for j in range(reach - 1, -1, -1):
            p, q, d = work[0, j], work[1, j], work[2, j]
            old_u, old_v, half = work[4, k - j], work[5, k - j], work[6, k - j]
            pumped += p * old_v - q * old_u
            du += d * old_v + q * half
            dv += d * old_u + p * half
        f = _INVERSE[k]
        ee, gg = f * ((up * gg - excited * ee) + pumped), f * ((down * ee - ground * gg) - pumped)
        u, v = -f * (decoherence * u + du), f * (dv - decoherence * v)
        total_ee, total_u, total_v, total_gg = (
            total_ee + ee,
            total_u + u,
            total_v + v,
            total_gg + gg,
        )
    return math.nan, 0.0, 0.0, 0.0


@compiled
def piece_angle(drive: Rates, knots: Array, table: Array, n: int) -> float:
    """Return a bound on how fast the drive turns the state within piece ``n`` of a table."""
    p, q, d, shift, chirp = drive
    width, middle = knots[n + 1] - knots[n], 0.5 * (knots[n + 1] + knots[n]) - 0.5
    angle = math.hypot(p, q) * (abs(table[n, 0, 0]) + abs(table[n, 1, 0]))
    angle += abs(d + chirp * middle - shift * table[n, 2, 0]) + abs(chirp * width)
    for j in range(1, table.shape[2]):
        angle += abs(shift * table[n, 2, j])
        angle += (abs(p) + abs(q)) * (abs(table[n, 0, j]) + abs(table[n, 1, j]))
    return float(angle)


@compiled
def load_step(
    work: Array,
    drive: Rates,
    knots: Array,
    table: Array,
    n: int,
    done: int,
    steps: int,
    backward: bool,
) -> None:
    """Write p, q and d to ``work``, for the next of the equal ``steps`` through piece ``n``."""
    p, q, d, shift, chirp = drive
    width, middle = knots[n + 1] - knots[n], 0.5 * (knots[n + 1] + knots[n]) - 0.5
    degree, direction = table.shape[2] - 1, -1.0 if backward else 1.0
    for j in range(degree + 1):
        work[0, j] = p * table[n, 0, j] - q * table[n, 1, j]
        work[1, j] = q * table[n, 0, j] + p * table[n, 1, j]
        work[2, j] = -shift * table[n, 2, j]
    work[2, 0] += d + chirp * middle
    work[2, 1] += 0.5 * chirp * width
    recentre(work, degree, direction * (2 * done / steps - 1), 2 * direction / steps, width / steps)


@compiled
def shaped_step(
    y: Vector,
    drive: Rates,
    rates: Rates,
    knots: Array,
    table: Array,
    backward: bool,
    work: Array,
) -> Vector:
    """Advance through a tabulated segment; ``drive`` holds the rows REAL to CHIRP."""
    pieces, degree = table.shape[0], table.shape[2] - 1
    for count in range(pieces):
        n = pieces - 1 - count if backward else count
        width = knots[n + 1] - knots[n]
        steps = int((piece_angle(drive, knots, table, n) + damping(rates)) * width / STEP_ANGLE) + 1
        done = 0
        while done < steps:
            h = width / steps
            load_step(work, drive, knots, table, n, done, steps, backward)
            scaled = (rates[0] * h, rates[1] * h, rates[2] * h, rates[3] * h, rates[4] * h)
            after = _series_step(y, degree, scaled, max(TOLERANCE * h, 1e-17), work)
            if not math.isnan(after[0]):
                y, done = after, done + 1
            elif steps > 2**40:
                return after
            else:
                steps, done = 2 * steps, 2 * done
    return y


@compiled
def recentre(work: Array, degree: int, origin: float, stretch: float, factor: float) -> None:
    """Rewrite the three polynomials in u as ``factor`` times ones in s, u = origin + stretch·s."""
    for low in range(degree):
        p, q, d = work[0, degree], work[1, degree], work[2, degree]
        for j in range(degree - 1, low - 1, -1):
            p, q, d = work[0, j] + origin * p, work[1, j] + origin * q, work[2, j] + origin * d
            work[0, j], work[1, j], work[2, j] = p, q, d
    for j in range(degree + 1):
        for row in range(3):
            work[row, j] *= factor
        factor *= stretch


@compiled
def segment_step(
    y: Vector,
    drive: Rates,
    rates: Rates,
    knots: Array,
    table: Array,
    constant: bool,
    backward: bool,
    work: Array,
) -> Vector:
    """Push a state forward through a segment, or an observable backward."""
    p, q, d, shift, chirp = drive
    if backward:
        # The adjoint equation is the same, with H negated and the two transfers swapped.
        p, q, d, shift, chirp = -p, -q, -d, -shift, -chirp
        rates = (rates[0], rates[3], rates[2], rates[1], rates[4])
    if constant and chirp == 0:
        real, imaginary = table[0, 0, 0], table[0, 1, 0]
        p, q = p * real - q * imaginary, q * real + p * imaginary
        return constant_step(y, p, q, d - shift * table[0, 2, 0], rates)
    return shaped_step(y, (p, q, d, shift, chirp), rates, knots, table, backward, work)


@compiled
def propagate(
    vectors: Array, values: Array, knots: Array, table: Array, constant: bool, backward: bool
) -> None:
    """`segment_step` in place on each column of ``vectors``, with that column of ``values``."""
    work = workspace()
    for i in range(vectors.shape[1]):
        y = (vectors[0, i], vectors[1, i], vectors[2, i], vectors[3, i])
        drive = (values[0, i], values[1, i], values[2, i], values[3, i], values[4, i])
        rates = (values[5, i], values[6, i], values[7, i], values[8, i], values[9, i])
        y = segment_step(y, drive, rates, knots, table, constant, backward, work)
        vectors[0, i], vectors[1, i], vectors[2, i], vectors[3, i] = y
