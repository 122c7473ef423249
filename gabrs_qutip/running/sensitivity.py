"""How a shot's signal answers a disturbance at each moment of its sequence."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gabrs_qutip.arrays import Array, count, number
from gabrs_qutip.equality import ComparedByValue
from gabrs_qutip.model.atoms.base import Atom
from gabrs_qutip.model.batch import require_single
from gabrs_qutip.model.ensemble import Ensemble
from gabrs_qutip.model.leak import Leak
from gabrs_qutip.model.origin import atom_for
from gabrs_qutip.model.pulses import Pulse, Segment
from gabrs_qutip.model.sequence import RamseySequence
from gabrs_qutip.model.slices import sliced
from gabrs_qutip.protocols.signals import mean_signals
from gabrs_qutip.shown import Drawn

_NUDGE = 1e-5


@dataclass(frozen=True, eq=False)
class Sensitivity(ComparedByValue, Drawn):
    """How a shot's signal answers a disturbance: by ½∫(frequency·δω + intensity·δI/I) dt.

    Attributes:
        times: The edges of the slices, in seconds.
        frequency: The mean of the usual g(t) in each. It is ±1 in the dark on an ideal fringe's
            side.
        intensity: The same for the probe's intensity, in 1/s.
        signal: The undisturbed signal.
    """

    times: Array
    frequency: Array
    intensity: Array
    signal: float


def disturbed(segment: Segment, jitter: Array, power: Array) -> Segment:
    """With the laser off by ``jitter``, and ``power`` times the intensity."""
    return segment._copy_with(
        frequency_step=segment.frequency_step + jitter,
        rabi=segment.rabi * np.sqrt(power),
        light_shift=segment.light_shift * power,
    )


def sensitivity_function(
    sequence: RamseySequence,
    detuning: float = 0.0,
    *,
    atom: Atom | None = None,
    ensemble: Ensemble | None = None,
    slices: int = 16,
) -> Sensitivity:
    """The sensitivity function g(t) of any sequence on any atom.

    Args:
        sequence: With single numbers.
        detuning: δ in rad/s.
        atom: By default two levels without relaxation.
        ensemble: Groups of atoms to average over.
        slices: How many each segment is cut into.

    Returns:
        Its mean in each slice, and the same for the probe's intensity.
    """
    probed = atom_for(sequence, atom, is_averaged=ensemble is not None)
    require_single("sensitivity_function()", sequence, probed)
    delta = number("detuning", detuning)

    def measure(batch: RamseySequence) -> Array:
        return mean_signals(probed, ensemble, [batch], delta, probed.fastest_engine)

    return sensitivities(sequence, count("slices", slices, most=1000), measure)[0]


def sensitivities(
    sequence: RamseySequence, parts: int, measure: Callable[[RamseySequence], Array]
) -> list[Sensitivity]:
    """Return that of each row of what ``measure`` makes of a batch of disturbed sequences."""
    dark = Leak().as_pulse(sequence.dark_time)
    first, second = sliced(sequence.first, parts) + dark, sliced(sequence.second, parts)
    segments = (first + second).segments
    lengths = np.array([segment.duration for segment in segments])
    # Small against the light shift's phase too, which an intensity change scales.
    powers = _NUDGE / np.maximum(1, np.abs([float(s.light_shift) for s in segments]) * lengths)

    # One batch: for each slice, its frequency up and down, then its intensity up and down.
    nudged = []
    for n, segment in enumerate(segments):
        nudges = np.zeros((2, 2, 2, len(segments)))
        nudges[0, 0, :, n] = nudges[1, 1, :, n] = (1, -1)
        jitter, power = nudges[0] * _NUDGE / lengths[n], 1 + nudges[1] * powers[n]
        nudged.append(disturbed(segment, jitter, power))
    split = len(first.segments)
    batch = RamseySequence(Pulse(nudged[:split]), 0.0, Pulse(nudged[split:]), sequence.jump)
    times = np.append(0.0, np.cumsum(lengths))
    found = []
    for values in measure(batch):
        frequency, intensity = values[:, 0] - values[:, 1]
        signal = float(values.mean())
        found.append(Sensitivity(times, frequency / _NUDGE, intensity / (powers * lengths), signal))
    return found
