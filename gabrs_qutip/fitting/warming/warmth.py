"""The warmth θ of a modulator that is driven by a staircase of powers.

Within a stretch of constant power p that begins at t₀, dθ/dt = (p − θ)/τ has the solution

    θ(t) = p + (θ(t₀) − p) exp(−(t − t₀)/τ).

The equation is linear, so θ = driven + θ₀·initial: the warmth of a modulator that starts cold, and
what is left of the warmth θ₀ that it had at the trace's start.
"""

from __future__ import annotations

import numpy as np
from scipy.special import exprel

from gabrs_qutip.arrays import Array
from gabrs_qutip.fitting.warming.tops import Tops


def warmth_parts(edges: Array, powers: Array, tops: Tops, taus: Array) -> tuple[Array, Array]:
    """Return the means of ``driven`` and ``initial`` over each bin, both of shape (bins, taus).

    Args:
        edges: When each stretch begins, and when the last one ends, in seconds.
        powers: The power p of each stretch.
        tops: The bins.
        taus: The time constants τ to try, in seconds.
    """
    gained = -np.expm1(-np.diff(edges)[:, None] / taus)
    at_edges = np.zeros((len(edges), len(taus)))
    for n, power in enumerate(powers):
        at_edges[n + 1] = at_edges[n] + (power - at_edges[n]) * gained[n]

    # The mean of exp(−t/τ) over a bin is its first value times this factor.
    averaging = exprel(-(tops.ends - tops.starts)[:, None] / taus)
    since_edge = (tops.starts - edges[tops.stretches])[:, None]
    power = powers[tops.stretches, None]
    driven = power + (at_edges[tops.stretches] - power) * np.exp(-since_edge / taus) * averaging
    initial = np.exp(-(tops.starts - edges[0])[:, None] / taus) * averaging
    return driven, initial
