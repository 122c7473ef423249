"""What a record of δ says of its stability: the Allan deviation and the kind of noise."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from gabrs_qutip.arrays import Array


def noise_exponent(phase: Array) -> int:
    """The power of f in the spectrum of frequency, from −2 to 2, by the lag-1 autocorrelation.

    AllanTools has the same method, in a Python loop that takes longer than the simulation.
    """
    times = np.linspace(-1, 1, len(phase))
    rest = phase - np.polynomial.Polynomial.fit(times, phase, 2)(times)
    for differences in range(3):
        rest = rest - rest.mean()
        correlation = rest[1:] @ rest[:-1] / (rest @ rest)
        if (order := correlation / (1 + correlation)) < 0.25 or differences == 2:
            break
        rest = np.diff(rest)
    return int(np.clip(2 - 2 * differences - round(2 * order), -2, 2))


def allan_deviation(values: Array, step: float) -> Array:
    """Rows of τ, the overlapping Allan deviation, and the ends of its 68 % interval."""
    import allantools

    factors = 2 ** np.arange(int(math.log2(len(values) / 2)) if len(values) >= 8 else 0)
    centred = values - values.mean()
    if not len(factors) or not centred.any():
        return np.array([np.multiply(factors, step), *np.zeros((3, len(factors)))])
    # In samples, since AllanTools rounds τ down to a whole number of them.
    _, deviations, *_ = allantools.oadev(centred, data_type="freq", taus=factors.astype(float))
    phase, exponent, intervals = np.cumsum(centred), 0, []
    for factor, deviation in zip(factors.tolist(), deviations, strict=True):
        # Where too few points are left to tell the kind of noise, it is taken to continue.
        if len(phase) // factor >= 64:
            with np.errstate(all="ignore"), suppress(ValueError):
                exponent = noise_exponent(phase[::factor])
        freedom = allantools.edf_greenhall(exponent, 2, factor, len(phase) + 1, overlapping=True)
        intervals.append(allantools.confidence_interval(deviation, freedom))
    return np.array([factors * step, deviations, *np.transpose(intervals)])
