"""A rectangular segment on a warm modulator or an ion, to a few digits and many times faster.

Searches use it to find where to look, and never to give a number. Each step is two rotations of
the Bloch vectors under steady light: the commutator-free Magnus scheme of fourth order, which
takes the warmth's mean and first moment over the step. Relaxation and heating act between the
two rotations, as in Strang's splitting.

The innermost loops run over the points of a batch, so that the compiler can do several at once.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines.kernel import DETUNING, IMAGINARY, RATES, REAL, SHIFT, compiled_freely

EE, U, V, GG = range(4)
_STEP_ANGLE = 2.0  # In rad. A step then errs by under a percent of what changes within it.
_STEP_DECAY = 0.3  # The most that relaxation and heating may change a state in one step.
_POINTS_AT_ONCE = 128  # Their states stay in the processor's nearest cache.
_BRIEF = 1e-3  # Over fewer thermal times, the series of the moments keeps more digits.


def rough_steps(values: Array, norms: Array, quanta: Array) -> int:
    """Return how many steps a segment needs. The arguments are those of `propagate_roughly`."""
    squared = values[REAL] ** 2 + values[IMAGINARY] ** 2 + (values[DETUNING] - values[SHIFT]) ** 2
    decay = values[RATES:].sum(axis=0) + norms @ quanta
    return int(max(math.sqrt(squared.max()) / _STEP_ANGLE, decay.max() / _STEP_DECAY)) + 1


@compiled_freely
def _rotate(states: Array, carrier: Array, p: Array, q: Array, d: Array) -> None:
    """Turn each node by the angles (p·c, q·c, d), with c its ``carrier`` factor."""
    for node in range(len(carrier)):
        ee, us, vs, gg = states[EE, node], states[U, node], states[V, node], states[GG, node]
        factor = carrier[node]
        for i in range(len(p)):
            x, y, z = factor * p[i], factor * q[i], d[i]
            # Rodrigues' formula, with sin(a)/a and (1 − cos a)/a² as series, for a up to 1.
            a2 = x * x + y * y + z * z
            sine = 1 - a2 * (1 / 6 - a2 * (1 / 120 - a2 * (1 / 5040 - a2 * (1 / 362880))))
            versine = 1 / 2 - a2 * (1 / 24 - a2 * (1 / 720 - a2 * (1 / 40320 - a2 * (1 / 3628800))))
            u, v, w = us[i], vs[i], 0.5 * (ee[i] - gg[i])
            du, dv, dw = y * w - z * v, z * u - x * w, x * v - y * u
            us[i] = u + sine * du + versine * (y * dw - z * dv)
            vs[i] = v + sine * dv + versine * (z * du - x * dw)
            gained = sine * dw + versine * (x * dv - y * du)
            ee[i] += gained
            gg[i] -= gained


@compiled_freely
def _decayed(
    out: Array, states: Array, start: Array, rates: Array, by_mode: Array, quanta: Array, h: float
) -> None:
    """Write ``start`` + h·D·``states`` to ``out``, where D is the relaxation and the heating."""
    excited, down, ground, up, decoherence = rates[0], rates[1], rates[2], rates[3], rates[4]
    nodes, size = states.shape[1], len(excited)
    for k in range(nodes):
        for part, rate in ((EE, excited), (U, decoherence), (V, decoherence), (GG, ground)):
            result, own, base = out[part, k], states[part, k], start[part, k]
            for i in range(size):
                result[i] = base[i] - h * rate[i] * own[i]
        for part, rate, source in ((EE, up, GG), (GG, down, EE)):
            result, other = out[part, k], states[source, k]
            for i in range(size):
                result[i] += h * rate[i] * other[i]
        for mode in range(len(quanta)):
            gain = quanta[mode]
            for j in range(nodes):
                coupling = h * by_mode[mode, k, j]
                for part in range(4):
                    result, other = out[part, k], states[part, j]
                    for i in range(size):
                        result[i] += coupling * gain[i] * other[i]


@compiled_freely
def _decay_moments(rate: float) -> tuple[float, float]:
    """Return the mean of exp(−rate·x) from 0 to 1, and the slope of its nearest straight line."""
    if rate < _BRIEF:
        return 1 - rate / 2 + rate**2 / 6, -rate + rate**2 / 2
    mean = -math.expm1(-rate) / rate
    return mean, 12 * ((mean - 1 + rate * mean) / rate - mean / 2)


@compiled_freely
def propagate_roughly(
    states: Array,
    values: Array,
    steps: int,
    backward: bool,
    warmings: Array,
    nodes: Any,
    quanta: Array,
) -> None:
    """Take ``states`` through a rectangular segment in place, as `propagate_ion` does."""
    carrier, by_mode, _ = nodes
    sense = -1.0 if backward else 1.0
    share = sense / (2 * steps)
    for first in range(0, len(states), _POINTS_AT_ONCE):
        size = min(_POINTS_AT_ONCE, len(states) - first)
        own = np.empty((4, len(carrier), size))
        midway, after = np.empty_like(own), np.empty_like(own)
        rates, gains = np.empty((5, size)), np.empty((len(quanta), size))
        p, q, d = np.empty(size), np.empty(size), np.empty(size)
        mean, slope = np.empty(size), np.empty(size)
        decays = False
        for i in range(size):
            for k in range(len(carrier)):
                for part in range(4):
                    own[part, k, i] = states[first + i, k, part]
            for row in range(5):
                # Going backward, the two transfers between the levels change places.
                source = 4 - row if backward and row % 2 else row
                rates[row, i] = values[RATES + source, first + i]
                decays = decays or rates[row, i] != 0
            for mode in range(len(quanta)):
                gains[mode, i] = quanta[mode, first + i]
                decays = decays or gains[mode, i] != 0
            if len(warmings):
                mean[i], slope[i] = _decay_moments(warmings[2, first + i] / steps)

        for done in range(steps):
            step = steps - 1 - done if backward else done
            for half in (-1.0, 1.0):
                for i in range(size):
                    n = first + i
                    x, y, intensity = values[REAL, n], values[IMAGINARY, n], 1.0
                    if len(warmings):
                        power, rate = warmings[1, n], warmings[2, n]
                        unsettled = warmings[0, n] - power
                        unsettled = unsettled * math.exp(-rate * step / steps)
                        warmth = power + unsettled * (mean[i] + sense * half * slope[i] / 3)
                        intensity = max(1 + warmings[3, n] * warmth, 0.0)
                        phase = warmings[4, n] * warmth
                        if phase != 0:
                            cos, sin = math.cos(phase), math.sin(phase)
                            x, y = x * cos + y * sin, y * cos - x * sin
                    field = share * math.sqrt(intensity)
                    p[i], q[i] = field * x, field * y
                    d[i] = share * (values[DETUNING, n] - values[SHIFT, n] * intensity)
                _rotate(own, carrier, p, q, d)
                if half < 0 and decays:  # By the midpoint rule.
                    _decayed(midway, own, own, rates, by_mode, gains, 0.5 / steps)
                    _decayed(after, midway, own, rates, by_mode, gains, 1.0 / steps)
                    own, after = after, own

        for i in range(size):
            for k in range(len(carrier)):
                for part in range(4):
                    states[first + i, k, part] = own[part, k, i]
