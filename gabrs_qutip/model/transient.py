"""A modulator's phase error just after it is switched on."""

from __future__ import annotations

from dataclasses import dataclass

from gabrs_qutip.arrays import Real
from gabrs_qutip.model.batch import Batchable
from gabrs_qutip.model.pulses import Pulse
from gabrs_qutip.model.slices import cropped


@dataclass(frozen=True, eq=False)
class Transient(Batchable):
    """The ``phases`` in the long and the short sequence, which last for ``time`` seconds.

    ``shares`` give that time as parts of the first segment of each of the clock's two pulses,
    because a shaped segment whose length is an array can be cut only at a fixed part of it.
    """

    time: float
    shares: tuple[float, float]
    phases: tuple[Real, Real] | None = None

    _batched = ("phases",)

    def applied(self, pulse: Pulse, source: int, stretch: float, is_short: bool) -> Pulse:
        """``pulse`` is the clock's pulse number ``source``, made ``stretch`` times as long."""
        if self.phases is None:
            return pulse
        first, *rest = pulse.segments
        share = self.shares[source] / stretch
        if share < 1:
            first, rest = cropped(first, 0.0, share), [cropped(first, share, 1.0), *rest]
        return Pulse([first]).offset(phase=self.phases[is_short]) + Pulse(rest)
