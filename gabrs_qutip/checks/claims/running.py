"""What the paper says of a running clock. Runs this long use the compiled engine."""

from __future__ import annotations

import math
import warnings

import numpy as np
import xarray as xr

from gabrs_qutip.checks.claims.clocks import DARK_TIMES, hann, mean_signal_shift, rectangular
from gabrs_qutip.checks.claims.verdicts import CONDITIONAL, HOLDS, Claim
from gabrs_qutip.errors import UncertainMeanWarning
from gabrs_qutip.locking.single import lock
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.running.settings import Fluctuation, Noise, RunningClock, Servo
from gabrs_qutip.running.simulation import simulate

_STEP = "frequency-step"
CYCLE = 2 * (sum(DARK_TIMES) + 2 * math.pi)


def run_of(clock: Clock, noise: Noise, cycles: float, protocol: str | None = None) -> xr.Dataset:
    running = RunningClock(clock, Servo(protocol=protocol), noise, duration=cycles * CYCLE)
    with warnings.catch_warnings():
        # No claim uses the mean's uncertainty.
        warnings.simplefilter("ignore", UncertainMeanWarning)
        return simulate(running)


def long_term(run: xr.Dataset) -> float:
    """The Allan deviation at about a thousand cycles, scaled to unit time."""
    at = run.sel(tau=1000 * CYCLE, method="nearest")
    return float(at["allan_deviation_hz"] * at["tau"] ** 0.5)


def _bias(clock: Clock) -> float:
    """|δT₁| where the loops rest when the laser swings by half a radian to each side."""
    return mean_signal_shift(clock, lock(clock).concomitant, np.array([0.5, -0.5]) / DARK_TIMES[0])


def _only_the_step() -> tuple[float, float]:
    return _bias(rectangular(1.0, _STEP)), min(
        _bias(rectangular(1.0, name)) for name in ("phase", "duration")
    )


def _short_second_time() -> tuple[float, float]:
    def instabilities(noise: Noise) -> list[float]:
        clocks = (rectangular(0.5, dark_times=(20, 20 * share)) for share in (0.02, 0.3, 0.6))
        return [long_term(run_of(clock, noise, 400_000)) for clock in clocks]

    rows = [
        instabilities(noise) for noise in (Noise(atoms=100), Noise(laser=Fluctuation(white=0.01)))
    ]
    return max(row[0] / min(row[1:]) for row in rows), min(row[2] / row[1] for row in rows)


CLAIMS = [
    Claim(
        "finite-excursions",
        "Only the frequency-step variant stays unbiased at finite excursions",
        HOLDS,
        "|δT₁| with swings of ±0.5 rad",
        "the better of the other two",
        _only_the_step,
        place="Abstract; Sec. IV",
    ),
    Claim(
        "shaped-excursions",
        "Is the frequency-step variant unbiased at finite excursions for shaped pulses too?",
        CONDITIONAL,
        "|δT₁| with Hann pulses and swings of ±0.5 rad",
        "Δsh = 2Ω₀f²",
        lambda: (_bias(hann(2.0, _STEP, exponent=0.0)), _bias(hann(2.0, _STEP))),
        condition="the light shift is constant in the pulse",
        place="Abstract; Sec. IV",
        ours=True,
    ),
    Claim(
        "short-second-time",
        "A short T₂ is better for stability",
        HOLDS,
        "Allan deviation at T₂/T₁ = 0.02 over 0.3, for projection or laser noise",
        "0.6 over 0.3",
        _short_second_time,
        1.0,
        place="Sec. II, on T₂ ≪ T₁",
    ),
]
