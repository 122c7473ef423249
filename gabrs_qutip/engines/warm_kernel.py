"""The shape of a warm segment in compiled code, as the table that the kernel steps through.

On each short piece, with u from −1 to 1 and κ half the piece's length over the thermal time,

    dθ/du = κ·(p(u) − θ),    I = 1 + thermal_intensity·θ,

the field is multiplied by √I·exp(−i·thermal_phase·θ), and the light shift by I. All of these are
Taylor series in u, which follow term by term.
"""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines.kernel import compiled, recentre, segment_step, workspace

# θ at the start, the power, the rate, thermal_intensity and thermal_phase, as in `Warming`.
Warmth: TypeAlias = tuple[float, float, float, float, float]

# A shaped segment needs a piece for each thermal time that it lasts.
MOST_THERMAL_TIMES = 2e4
_MOST_TERMS = 32
_TOLERANCE = 1e-15  # Of a term, beside a field and a light shift of size 1.
_MOST_HALVINGS = 8
# After so many thermal times, a steady load has brought θ to its end within rounding.
_SETTLING = 37.0
# Rows of the scratch array. The first three hold the written shape, as in the kernel's table.
_LOAD, _WARMTH, _DECAY, _ROOT, _COSINE, _SINE, _IN_PHASE, _QUADRATURE = range(3, 11)


@compiled
def warm_workspace() -> Array:
    """Return the scratch array that `warm_table` needs."""
    return np.zeros((_QUADRATURE + 1, _MOST_TERMS))


@compiled
def warm_table(
    knots: Array, table: Array, load: Array, constant: bool, warmth: Warmth, scratch: Array
) -> tuple[Array, Array, float]:
    """Return the knots and the table of the warm segment, and θ at its end.

    ``knots`` and ``table`` are the written shape, and ``load[piece]`` is its field squared.
    """
    start, power, rate, _, _ = warmth
    # Only the start of a long, constant segment changes. Its last piece is steady.
    unsettled = min(_SETTLING / rate, 1.0) if constant and rate > 0 else 1.0
    for halvings in range(_MOST_HALVINGS + 1):
        density = rate * unsettled * 2**halvings
        most = len(table) * 2**halvings + int(density) + 1
        warm_knots = np.ones(most + 1)
        pieces = np.empty((most, 3, _MOST_TERMS))
        lengths = np.empty(most, dtype=np.intp)
        theta, made, converged = start, 0, True
        for n in range(len(table)):
            width = (knots[n + 1] - knots[n]) * unsettled
            parts = int(density * (knots[n + 1] - knots[n])) + 2**halvings
            for part in range(parts):
                _load_part(table[n], load[n], power, (2 * part + 1) / parts - 1, 1 / parts, scratch)
                kappa = 0.5 * rate * width / parts
                theta = _solve_warmth(theta, kappa, load.shape[1], scratch)
                lengths[made] = _apply_warmth(warmth, table.shape[2], scratch, pieces[made])
                converged = converged and lengths[made] < _MOST_TERMS
                warm_knots[made] = knots[n] + width * part / parts
                made += 1
        if unsettled < 1:
            theta = _solve_warmth(power * load[0, 0], 0.0, load.shape[1], scratch)
            lengths[made] = _apply_warmth(warmth, table.shape[2], scratch, pieces[made])
            warm_knots[made] = unsettled
            made += 1
        if converged:
            break
    trimmed = np.zeros((made, 3, lengths[:made].max()))
    for n in range(made):
        for channel in range(3):
            for j in range(lengths[n]):
                trimmed[n, channel, j] = pieces[n, channel, j]
    return warm_knots[: made + 1], trimmed, theta


@compiled
def _load_part(
    piece: Array, load: Array, power: float, middle: float, half_width: float, scratch: Array
) -> None:
    """Write a part of a piece to the scratch rows, as polynomials in the part's own variable."""
    for j in range(len(load)):
        scratch[_LOAD, j] = power * load[j]
    for channel in range(3):
        for j in range(piece.shape[1]):
            scratch[channel, j] = piece[channel, j]
    if half_width < 1:
        recentre(scratch, piece.shape[1] - 1, middle, half_width, 1.0)
        # It rewrites three rows. The two after the load are filled anew in the next step.
        recentre(scratch[_LOAD:], len(load) - 1, middle, half_width, 1.0)


@compiled
def _solve_warmth(left: float, kappa: float, load_terms: int, scratch: Array) -> float:
    """Write the series of θ, which is ``left`` at u = −1, and return its value at u = 1."""
    # θ is the solution that vanishes at u = 0, plus a multiple of exp(−κu).
    driven, decay = 0.0, 1.0
    driven_at_left, sign, terms = 0.0, 1.0, 0
    while terms < _MOST_TERMS and (terms <= load_terms or abs(driven) + abs(decay) > _TOLERANCE):
        scratch[_WARMTH, terms] = driven
        scratch[_DECAY, terms] = decay
        driven_at_left += sign * driven
        load = scratch[_LOAD, terms] if terms < load_terms else 0.0
        sign = -sign
        terms += 1
        driven = kappa / terms * (load - driven)
        decay = -kappa / terms * decay
    multiple = (left - driven_at_left) * math.exp(-kappa)
    right = 0.0
    for j in range(terms):
        scratch[_WARMTH, j] += multiple * scratch[_DECAY, j]
        right += scratch[_WARMTH, j]
    for j in range(terms, _MOST_TERMS):
        scratch[_WARMTH, j] = 0.0
    return right


@compiled
def _apply_warmth(warmth: Warmth, shape_terms: int, scratch: Array, piece: Array) -> int:
    """Write the warm shape to ``piece``, and return how many of its terms matter."""
    _, _, _, thermal_intensity, thermal_phase = warmth
    theta = scratch[_WARMTH, 0]
    scratch[_ROOT, 0] = math.sqrt(1 + thermal_intensity * theta)
    scratch[_COSINE, 0] = math.cos(thermal_phase * theta)
    scratch[_SINE, 0] = math.sin(thermal_phase * theta)
    half_inverse_root = 0.5 / scratch[_ROOT, 0]
    was_small = False
    for j in range(_MOST_TERMS):
        if j:
            # The root squares to I. The cosine and the sine turn at thermal_phase·θ′.
            root, cosine, sine = thermal_intensity * scratch[_WARMTH, j], 0.0, 0.0
            for i in range(1, j):
                root -= scratch[_ROOT, i] * scratch[_ROOT, j - i]
            for i in range(1, j + 1):
                cosine -= i * scratch[_WARMTH, i] * scratch[_SINE, j - i]
                sine += i * scratch[_WARMTH, i] * scratch[_COSINE, j - i]
            scratch[_ROOT, j] = root * half_inverse_root
            scratch[_COSINE, j] = thermal_phase / j * cosine
            scratch[_SINE, j] = thermal_phase / j * sine
        in_phase, quadrature = 0.0, 0.0
        for i in range(j + 1):
            in_phase += scratch[_ROOT, i] * scratch[_COSINE, j - i]
            quadrature -= scratch[_ROOT, i] * scratch[_SINE, j - i]
        scratch[_IN_PHASE, j] = in_phase
        scratch[_QUADRATURE, j] = quadrature

        real, imaginary = 0.0, 0.0
        shift = scratch[2, j] if j < shape_terms else 0.0
        for i in range(min(j + 1, shape_terms)):
            in_phase, quadrature = scratch[_IN_PHASE, j - i], scratch[_QUADRATURE, j - i]
            real += scratch[0, i] * in_phase - scratch[1, i] * quadrature
            imaginary += scratch[0, i] * quadrature + scratch[1, i] * in_phase
            shift += scratch[2, i] * thermal_intensity * scratch[_WARMTH, j - i]
        piece[0, j], piece[1, j], piece[2, j] = real, imaginary, shift

        # A symmetric shape has only every other term, so two in a row must be small.
        is_small = abs(real) + abs(imaginary) + abs(shift) < _TOLERANCE
        if is_small and was_small and j > shape_terms:
            return j - 1
        was_small = is_small
    return _MOST_TERMS


@compiled
def warmth_at(warmings: Array, point: int) -> Warmth:
    """Return one column of an array of shape (5, points)."""
    column = warmings[:, point]
    return column[0], column[1], column[2], column[3], column[4]


@compiled
def propagate_warm(
    vectors: Array,
    values: Array,
    knots: Array,
    table: Array,
    constant: bool,
    backward: bool,
    load: Array,
    warmings: Array,
) -> None:
    """As the kernel's `propagate`, with a column of ``warmings`` for each point."""
    work, scratch = workspace(), warm_workspace()
    for i in range(vectors.shape[1]):
        y = (vectors[0, i], vectors[1, i], vectors[2, i], vectors[3, i])
        drive = (values[0, i], values[1, i], values[2, i], values[3, i], values[4, i])
        rates = (values[5, i], values[6, i], values[7, i], values[8, i], values[9, i])
        own_knots, own_table, _ = warm_table(
            knots, table, load, constant, warmth_at(warmings, i), scratch
        )
        y = segment_step(y, drive, rates, own_knots, own_table, False, backward, work)
        vectors[0, i], vectors[1, i], vectors[2, i], vectors[3, i] = y
