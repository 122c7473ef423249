"""What the paper says of the other protocols."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from gabrs_qutip.checks.claims.clocks import DARK_TIMES, RELAXING, hann, rectangular
from gabrs_qutip.checks.claims.verdicts import FAILS, HOLDS, NO, Claim
from gabrs_qutip.locking.batch import lock_protocol
from gabrs_qutip.model.atoms.relaxation import Relaxation
from gabrs_qutip.model.atoms.two_level import TwoLevelAtom
from gabrs_qutip.model.pulses import Pulse
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.signals import measured

_DECAYING = rectangular(0.2, atom=TwoLevelAtom(Relaxation(excited_decay=0.01, dephasing=0.01)))
_SKEWED = rectangular(0.2, phase_jumps=(1.6, -1.55))
_HYPER = ("hyper-ramsey", "modified-hyper-ramsey", "ghr-pi/4", "ghr-3pi/4", "ghr-combined")


def _shift(clock: Clock, name: str) -> float:
    settled = lock_protocol(clock, name, engine="mesolve", skew_all=True)
    return abs(float(settled.detuning)) * DARK_TIMES[0]


def _against(clock: Clock, protocol: str, *rivals: str) -> tuple[float, float]:
    return _shift(clock, protocol), float(np.min([_shift(clock, name) for name in rivals]))


def _unshifted_rivals() -> tuple[float, float]:
    names = (*_HYPER, "ghr-universal", "synthetic-frequency", "combined-error-signal")
    counts = [sum(_shift(clock, name) < 1e-9 for name in names) for clock in (_DECAYING, _SKEWED)]
    return counts[0], counts[1]


def _need_rectangles() -> tuple[float, float]:
    lopsided = Pulse.shaped(math.pi, area=math.pi / 2, shape=lambda x: x, light_shift=0.2)
    clocks = (hann(0.2), hann(0.2).replace(first=lopsided))
    counts = [sum(_shift(clock, name) < 1e-9 for name in _HYPER) for clock in clocks]
    return counts[0], counts[1]


def _factorisation() -> tuple[float, float]:
    def error(name: str) -> float:
        detunings = np.linspace(-0.5, 0.5, 9)
        clock = rectangular(0.5, atom=RELAXING)
        shots = clock.replace(protocol=name).interrogations()
        # The same shots with no dark time, and its phase δT moved into the jump.
        instant = [
            replace(shot, unlit=replace(shot.unlit, dark_time=0.0)).with_jump(
                shot.unlit.jump + (detunings + shot.detuning) * DARK_TIMES[0]
            )
            for shot in shots
        ]
        real, bare = (
            np.subtract(*measured(pair, None, detunings, "mesolve")) for pair in (shots, instant)
        )
        return float(
            np.abs(real - math.exp(-RELAXING.relaxation.decoherence * DARK_TIMES[0]) * bare).max()
        )

    return error("ramsey"), error("ramsey-frequency-jumps")


CLAIMS = [
    Claim(
        "relaxation-shifts-rivals",
        "Relaxation shifts the earlier hyper-Ramsey schemes, but not GABRS",
        HOLDS,
        "|δT₁| with decay and dephasing of 0.01",
        "the best of five schemes",
        lambda: _against(_DECAYING, "gabrs-phase", *_HYPER),
        place="Sec. I; Sec. II, after Eq. (21)",
    ),
    Claim(
        "excepted-rival",
        "Relaxation does not shift ghr-universal either",
        HOLDS,
        "|δT₁| with decay and dephasing of 0.01",
        "ghr-combined",
        lambda: _against(_DECAYING, "ghr-universal", "ghr-combined"),
        place="Sec. I; Sec. II, after Eq. (21)",
    ),
    Claim(
        "jumps-shift-rivals",
        "Unequal jumps shift every hyper-Ramsey scheme, but not GABRS",
        HOLDS,
        "|δT₁| with α± = 1.6, −1.55",
        "the best of six schemes",
        lambda: _against(_SKEWED, "gabrs-phase", *_HYPER, "ghr-universal"),
        place="Sec. II, after Eq. (21)",
    ),
    Claim(
        "beats-every-rival",
        "Is GABRS the only protocol with no shift under relaxation?",
        NO,
        "rivals with no shift either",
        "with unequal jumps instead",
        _unshifted_rivals,
        0.5,
        place="Sec. II, after Eq. (21)",
        ours=True,
    ),
    Claim(
        "rivals-need-rectangles",
        "Hyper-Ramsey schemes need rectangular pulses",
        FAILS,
        "of five schemes, those with no shift for Hann pulses",
        "for a ramp",
        _need_rectangles,
        0.5,
        place="Sec. II, after Eq. (21)",
    ),
    Claim(
        "frequency-jumps",
        "Phase jumps give the factor exp(−ΓT), and frequency jumps do not",
        HOLDS,
        "error in S",
        "frequency jumps",
        _factorisation,
        place="Sec. II, after Eq. (16)",
    ),
    Claim(
        "balanced-hyper-ramsey",
        "Hyper-Ramsey sequences can be auto-balanced",
        HOLDS,
        "|δT₁| with all five rates",
        "one loop",
        lambda: _against(
            rectangular(0.2, atom=RELAXING), "auto-balanced-hyper-ramsey", "hyper-ramsey"
        ),
        place="Sec. IV",
    ),
]
