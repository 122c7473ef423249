"""Photodiode traces of a modulator that warms, integrated sample by sample without our code."""

import numpy as np
from scipy.signal import lfilter

# Each stretch as (seconds, power as written): a Ramsey cycle with a long and a short dark time.
CYCLE = [(0.05, 0), (0.015, 1), (0.2, 0), (0.015, 1), (0.05, 0), (0.015, 1), (0.006, 0), (0.015, 1)]
STEP = 1e-4


def drive(cycle=CYCLE, cycles=8, step=STEP):
    one = np.concatenate([np.full(round(length / step), float(power)) for length, power in cycle])
    return np.concatenate([np.tile(one, cycles), np.zeros(round(0.02 / step))])


def light(written, intensity, tau, *, start=0.0, idle=0.0, step=STEP):
    """The midpoint rule for dθ/dt = (p − θ)/τ, with each sample in the middle of its step."""
    warmth, middles = start, []
    for power in np.where(written > 0, written, idle).tolist():
        middle = warmth + (power - warmth) * step / (2 * tau)
        warmth += (power - middle) * step / tau
        middles.append(middle)
    return written * (1 + intensity * np.array(middles))


def sampled(values, step=STEP):
    return step * np.arange(len(values)), values


def white(rng, size, rms):
    return rng.normal(0, rms, size)


def filtered(rng, size, rms, samples=20):
    kept = np.exp(-1 / samples)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(0, rms, size))


def flicker(rng, size, rms):
    spectrum = np.fft.rfft(rng.normal(size=2 * size))
    series = np.fft.irfft(spectrum / np.sqrt(np.maximum(np.arange(len(spectrum)), 1)))[:size]
    return rms * series / series.std()


def wander(rng, size, rms):
    return np.cumsum(rng.normal(0, rms / np.sqrt(size), size))


def ringing(values, period, decay):
    """Through a resonant detector. Its period and its decay time are in samples."""
    pole = np.exp(-1 / decay + 2j * np.pi / period)
    denominator = np.poly([pole, pole.conjugate()]).real
    return lfilter([denominator.sum()], denominator, values)
