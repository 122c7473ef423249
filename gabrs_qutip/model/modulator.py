"""What a modulator gets wrong in each run of pulses between two dark times."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gabrs_qutip.arrays import Real
from gabrs_qutip.model.batch import Batchable
from gabrs_qutip.model.pulses import Pulse
from gabrs_qutip.model.slices import cropped


@dataclass(frozen=True, eq=False)
class Modulator(Batchable):
    """After switch-on it has the ``phases``, in the long and the short sequence, for ``time``.

    ``shares`` give that time as parts of the first segment of each of the clock's two pulses,
    because a shaped segment whose length is an array can be cut only at a fixed part of it.
    Every second lit segment of a run has the ``segment_phase`` too, and is longer by the fraction
    ``segment_length``, by which the others are shorter.
    """

    time: float
    shares: tuple[Real, Real]
    phases: tuple[Real, Real] | None = None
    segment_phase: Real = 0.0
    segment_length: Real = 0.0

    _batched = ("shares", "phases", "segment_phase", "segment_length")

    def applied(self, run: Pulse, source: int, stretch: float, is_short: bool) -> Pulse:
        """The run begins with the clock's pulse number ``source``, ``stretch`` times as long."""
        if np.any(self.segment_phase) or np.any(self.segment_length):
            run = self._with_segment_errors(run)
        if self.phases is None:
            return run
        first, *rest = run.segments
        share = self.shares[source] / stretch
        if isinstance(share, np.ndarray):  # Only a constant segment has an array of them.
            first, rest = first.part(0.0, share), [first.part(share, 1.0), *rest]
        elif share < 1:
            first, rest = cropped(first, 0.0, share), [cropped(first, share, 1.0), *rest]
        return Pulse([first]).offset(phase=self.phases[is_short]) + Pulse(rest)

    def _with_segment_errors(self, run: Pulse) -> Pulse:
        segments = list(run.segments)
        lit = [n for n, segment in enumerate(segments) if np.any(segment.rabi)]
        for count, n in enumerate(lit if len(lit) > 1 else []):
            factor = np.maximum(1 - (-1) ** count * self.segment_length, 1e-12)
            pulse = Pulse([segments[n]]).scaled(duration=factor)
            segments[n] = pulse.offset(phase=count % 2 * self.segment_phase).segments[0]
        return Pulse(segments)
