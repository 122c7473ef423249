"""How far the reduction of long traces can move a signal."""

from __future__ import annotations

from typing import Any

import numpy as np

from gabrs_qutip.model.atoms.base import Atom
from gabrs_qutip.model.sequence import RamseySequence
from gabrs_qutip.model.warming import as_plain


def reduction_bound(atom: Atom, sequence: RamseySequence, detuning: float) -> float:
    """Bound the change of one shot's signal, before any normalisation; 0 if nothing is reduced."""
    segments = as_plain(sequence.first + sequence.second).segments
    reduced = [s for s in segments if s.waveform.reduction is not None]
    if not reduced:
        return 0.0
    drive, shift, reference, turning, free, readout = _norms(atom._for_sequences([sequence]))
    total = 0.0
    for segment in reduced:
        assert segment.waveform.reduction is not None
        rabi, light = float(segment.rabi), abs(float(segment.light_shift))
        strengths = np.array([rabi * drive, rabi * drive, light * shift, rabi * reference])
        offset = max(abs(detuning + float(segment.offset_at(x))) for x in (0.0, 1.0))
        constant = float((offset * turning + free) * segment.duration)
        total += segment.waveform.reduction.error_bound(strengths * segment.duration, constant)
    return total * readout * (float(sequence.second.duration) if atom.counts_photons else 1.0)


def _norms(atom: Atom) -> tuple[float, ...]:
    """Trace-norm bounds on the Liouvillian's terms per rad/s, and the observable's norm."""
    operators = atom.operators()

    def norm(operator: Any) -> float:
        return float(np.linalg.norm(operator.full(), 2))

    def spread(operator: Any) -> float:
        return float(np.ptp(operator.eigenenergies()))

    decay = sum(2 * norm(jump) ** 2 for jump in operators.collapse)
    drive = operators.drive
    quadratures = (drive + drive.dag(), 1j * (drive - drive.dag()))
    return (
        sum(map(spread, quadratures)) / 2,
        spread(operators.shift),
        spread(operators.reference_drive + operators.reference_drive.dag()) / 2,
        spread(operators.detuning),
        spread(operators.static) + decay,
        norm(operators.observable),
    )
