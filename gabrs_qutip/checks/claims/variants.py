"""The claims of the paper's section III, about the three variants."""

from __future__ import annotations

import math

import numpy as np

from gabrs_qutip.checks.claims.clocks import RELAXING, asymmetry_of, hann, rectangular
from gabrs_qutip.checks.claims.verdicts import CONDITIONAL, HOLDS, Claim
from gabrs_qutip.locking.single import lock
from gabrs_qutip.model.pulses import Pulse
from gabrs_qutip.protocols.adapter import ErrorSignals, signal_pair
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.solver.newton import judge

_STEP = "frequency-step"


def _small_shift_phase() -> tuple[float, float]:
    def error(r: float) -> float:
        return abs(lock(rectangular(1e-3, r=r)).concomitant / (2 * r * 1e-3) - 1)

    return error(1.0), error(1.2)


def _slope_left(variant: str, shift: float) -> float:
    far, near = (lock(rectangular(each, variant)).slopes[0, 0] for each in (shift, 0.0))
    return abs(float(far / near))


def _effective_shift() -> tuple[float, float]:
    def gap(clock: Clock) -> float:
        moved = clock.map_pulses(lambda pulse: pulse.offset(light_shift=2.0, frequency_step=2.0))
        detunings = np.linspace(-1, 1, 11)
        one, other = (ErrorSignals(each).long(detunings) for each in (clock, moved))
        return float(np.abs(one - other).max())

    return gap(rectangular(0.5)), gap(hann(0.5))


def _unequal_pulses(shift: float, rabi: float) -> Clock:
    first, second = (Pulse.shaped(t, rabi=rabi, light_shift=shift) for t in (1.3, 2.0))
    return rectangular(shift, _STEP, first=first, second=second, atom=RELAXING)


def _step_equals_shift() -> tuple[float, float]:
    cases = ((-3.0, 0.6), (0.4, 1.0), (50.0, 1.3))
    worst = max(abs(lock(_unequal_pulses(*case)).concomitant - case[0]) for case in cases)
    return worst, abs(lock(hann(2.0, _STEP)).concomitant - 2.0)


def _step_with_unequal_jumps() -> tuple[float, float]:
    def moved(error: float) -> float:
        jumps = (math.pi / 2 + error, -math.pi / 2)
        return abs(lock(rectangular(1.0, _STEP, phase_jumps=jumps)).concomitant - 1)

    return moved(math.radians(1)), moved(math.radians(45))


def _antisymmetry() -> tuple[float, float]:
    worst = max(asymmetry_of(_unequal_pulses(2.0, rabi)) for rabi in (0.6, 1.0, 1.3))
    return worst, asymmetry_of(hann(2.0, _STEP))


def _only_the_step() -> tuple[float, float]:
    others = (asymmetry_of(rectangular(1.0, variant)) for variant in ("phase", "duration"))
    return asymmetry_of(rectangular(1.0, _STEP)), min(others)


def _three_to_one() -> tuple[float, float]:
    def error(shift: float) -> float:
        return abs(lock(rectangular(shift, "duration")).concomitant / (1.5 * math.pi) - 1)

    return error(0.05), error(1.0)


def _no_duration_signal() -> tuple[float, float]:
    def largest(shift: float) -> float:
        signals = ErrorSignals(rectangular(shift, "duration"))
        return float(np.abs(signals.short(0.0, np.linspace(0.3, 9, 30))).max())

    return largest(0.0), largest(0.5)


def _roots_are_locks() -> tuple[float, float]:
    clock, period = rectangular(1.0, "duration"), math.tau / math.sqrt(2)
    points = np.array([[0.0, 0.0], [period - math.pi / 2, period]])
    roots = judge(signal_pair(clock, "mesolve"), points, np.ones((2, 2)), np.ones(2, dtype=bool))
    if np.abs(roots.residuals).max() > 1e-9:
        return math.nan, math.nan
    return float(roots.contraction[0]), float(roots.contraction[1])


CLAIMS = [
    Claim(
        "small-shift-phase",
        "The locked phase is about 2rΔsh/Ω₀",
        CONDITIONAL,
        "relative error at r = 1 and a small shift",
        "r = 1.2",
        _small_shift_phase,
        1e-3,
        "r is near 1; the exact slope is 2 tan(rπ/4)/Ω₀",
        place="Sec. III A, Fig. 2(b)",
    ),
    Claim(
        "fading-slope",
        "The phase variant's error signal becomes smaller at a large shift",
        HOLDS,
        "slope left at Δsh = 3Ω₀, r = 1",
        "frequency-step variant",
        lambda: (_slope_left("phase", 3.0), _slope_left(_STEP, 3.0)),
        0.5,
        place="Sec. III A, Fig. 3(a)",
    ),
    Claim(
        "phase-range",
        "The phase variant works well for |Δsh| < Ω₀",
        HOLDS,
        "slope lost at Δsh = Ω₀",
        "at 2Ω₀",
        lambda: (1 - _slope_left("phase", 1.0), 1 - _slope_left("phase", 2.0)),
        0.1,
        place="Sec. III A",
    ),
    Claim(
        "effective-shift",
        "With a step, only Δsh − Δstep matters",
        HOLDS,
        "change in S",
        "Hann pulses",
        _effective_shift,
        place="Sec. III A",
    ),
    Claim(
        "step-equals-shift",
        "The locked step equals Δsh, for any Ω₀, τ₁ and τ₂",
        HOLDS,
        "|Δstep − Δsh|/Ω₀",
        "Hann pulses, Δsh = 2Ω₀f²",
        _step_equals_shift,
        place="Sec. III B, Fig. 4(b)",
    ),
    Claim(
        "step-and-jumps",
        "Slightly unequal jumps move the locked step only slightly",
        HOLDS,
        "|Δstep − Δsh|/Ω₀ at 1°",
        "at 45°",
        _step_with_unequal_jumps,
        0.01,
        place="Sec. III B",
    ),
    Claim(
        "antisymmetry",
        "The frequency-step variant's signal is antisymmetric, for any Ω₀",
        HOLDS,
        "largest |S(δ) + S(−δ)|",
        "Hann pulses, Δsh = 2Ω₀f²",
        _antisymmetry,
        place="Sec. III B, Fig. 5",
    ),
    Claim(
        "shaped-step",
        "Is the frequency-step variant's signal antisymmetric for shaped pulses too?",
        CONDITIONAL,
        "largest |S(δ) + S(−δ)| with Hann pulses",
        "Δsh = 2Ω₀f²",
        lambda: (asymmetry_of(hann(2.0, _STEP, exponent=0.0)), asymmetry_of(hann(2.0, _STEP))),
        condition="the light shift is constant in the pulse",
        place="Sec. III B",
        ours=True,
    ),
    Claim(
        "only-the-step",
        "Only the frequency-step variant is antisymmetric",
        HOLDS,
        "largest |S(δ) + S(−δ)| at Δsh = Ω₀",
        "the better of the other two",
        _only_the_step,
        place="Abstract",
    ),
    Claim(
        "three-to-one",
        "Does the duration lock near τ₂ = 3τ₁?",
        CONDITIONAL,
        "relative error",
        "Δsh = Ω₀",
        _three_to_one,
        0.01,
        "Δsh ≪ Ω₀; it is 2π/Ωg − τ₁",
        place="Sec. III C, Fig. 6",
        ours=True,
    ),
    Claim(
        "no-duration-signal",
        "Without a shift, the duration's error signal vanishes for every τ₂",
        HOLDS,
        "largest |S|",
        "Δsh = Ω₀/2",
        _no_duration_signal,
        place="Sec. III C, Fig. 7(b)",
    ),
    Claim(
        "roots-are-locks",
        "Is a root of Eq. (21) a lock?",
        CONDITIONAL,
        "contraction",
        "the false root τ₂ = 2π/Ωg",
        _roots_are_locks,
        0.99,
        "the fringe does not vanish there",
        place="Sec. II, Eq. (21)",
        ours=True,
    ),
]
