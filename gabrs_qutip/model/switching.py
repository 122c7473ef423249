"""What a modulator gets wrong as it switches, in each run of pulses between two dark times."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gabrs_qutip.arrays import Real
from gabrs_qutip.model.batch import Batchable
from gabrs_qutip.model.pulses import Pulse
from gabrs_qutip.model.slices import cropped


@dataclass(frozen=True, eq=False)
class Switching(Batchable):
    """After switch-on it has the ``phases``, in the long and the short sequence, for ``time``.

    ``shares`` give that time as parts of the first segment of each of the clock's two pulses,
    because a shaped segment whose length is an array can be cut only at a fixed part of it.
    In a run of several lit segments, each one's phase and relative length err by a·cos φ + b·sin φ
    of its own phase φ. ``segment_phase`` and ``segment_length`` are those (a, b). An error that
    went by a segment's place could be dodged by inserting an idle one.
    """

    time: float
    shares: tuple[Real, Real]
    phases: tuple[Real, Real] | None = None
    segment_phase: tuple[Real, Real] = (0.0, 0.0)
    segment_length: tuple[Real, Real] = (0.0, 0.0)

    _batched = ("shares", "phases", "segment_phase", "segment_length")

    def applied(self, run: Pulse, source: int, stretch: float, is_short: bool) -> Pulse:
        """The run begins with the clock's pulse number ``source``, ``stretch`` times as long."""
        if any(map(np.any, (*self.segment_phase, *self.segment_length))):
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
        for n in lit if len(lit) > 1 else []:
            cos, sin = np.cos(segments[n].phase), np.sin(segments[n].phase)
            phase, length = (
                a * cos + b * sin for a, b in (self.segment_phase, self.segment_length)
            )
            pulse = Pulse([segments[n]]).scaled(duration=np.maximum(1 + length, 1e-12))
            segments[n] = pulse.offset(phase=phase).segments[0]
        return Pulse(segments)
