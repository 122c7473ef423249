"""Cut pulses into shorter segments that do the same, so that each can be disturbed on its own."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from gabrs_qutip.model.envelopes import Envelope
from gabrs_qutip.model.piecewise import fit
from gabrs_qutip.model.pulses import Pulse, Segment


def sliced(pulse: Pulse, parts: int) -> Pulse:
    """Each segment as ``parts`` equal ones."""
    if parts == 1:
        return pulse
    return Pulse(
        cropped(segment, n / parts, (n + 1) / parts)
        for segment in pulse.segments
        for n in range(parts)
    )


def cropped(segment: Segment, start: float, end: float) -> Segment:
    """The part between two fractions of its length."""
    shapes = {
        name: _cropped(shape, start, end)
        for name in ("shape", "phase_profile", "shift_profile")
        if (shape := getattr(segment, name)) is not None
    }
    return segment.part(start, end, **shapes)


@lru_cache(maxsize=512)
def _cropped(shape: Envelope, start: float, end: float) -> Envelope:
    whole, width = shape.pieces, end - start
    if whole.coefficients.shape == (1, 1, 1):
        return shape
    inner = (whole.knots - start) / width
    knots = np.concatenate([[0.0], inner[(inner > 1e-12) & (inner < 1 - 1e-12)], [1.0]])
    return Envelope(
        shape.name,
        fit(lambda x: whole(start + width * x), knots, name=shape.name, size=whole.peak()),
    )
