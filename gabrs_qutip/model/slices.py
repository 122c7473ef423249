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
    return Pulse(_part(segment, n, parts) for segment in pulse.segments for n in range(parts))


def _part(segment: Segment, index: int, parts: int) -> Segment:
    shapes = {
        name: _cropped(shape, index, parts)
        for name in ("shape", "phase_profile", "shift_profile")
        if (shape := getattr(segment, name)) is not None
    }
    return segment.part(index, parts, **shapes)


@lru_cache(maxsize=512)
def _cropped(shape: Envelope, index: int, parts: int) -> Envelope:
    whole = shape.pieces
    if whole.coefficients.shape == (1, 1, 1):
        return shape
    inner = whole.knots * parts - index
    knots = np.concatenate([[0.0], inner[(inner > 1e-12) & (inner < 1 - 1e-12)], [1.0]])
    return Envelope(
        shape.name,
        fit(lambda x: whole((index + x) / parts), knots, name=shape.name, size=whole.peak()),
    )
