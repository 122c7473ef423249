"""Pulses that fluctuate. The paper's claim concerns their area, and the shift that this leaves."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np
import xarray as xr
from scipy.optimize import brentq

from gabrs_qutip.checks.claims.clocks import DARK_TIMES, mean_signal_shift, rectangular
from gabrs_qutip.checks.claims.running import CYCLE, long_term, run_of
from gabrs_qutip.checks.claims.verdicts import CONDITIONAL, HOLDS, NO, Claim
from gabrs_qutip.locking.single import lock
from gabrs_qutip.model.atoms.relaxation import Relaxation
from gabrs_qutip.model.atoms.two_level import TwoLevelAtom
from gabrs_qutip.model.pulses import Pulse
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.signals import measured
from gabrs_qutip.protocols.variants import VARIANTS
from gabrs_qutip.running.settings import Fluctuation, Noise, RunningClock, Servo
from gabrs_qutip.running.simulation import simulate

_STEP = "frequency-step"
_SHIFT = 0.5
_PLACE = "Abstract; Sec. I"
_RECTIFIED = "laser noise on a lopsided signal"
_MEAN_LIMIT = 3e-4  # About five standard errors of the noisiest run's mean.
# Each pulse's area is 10 % up or down, whatever the other's is.
_FIRST, _SECOND = 1 + 0.1 * np.array([[1, 1, -1, -1], [1, -1, 1, -1]])


def _area_shift(variant: str) -> tuple[float, float]:
    steady = rectangular(_SHIFT, variant)
    clock = steady.replace(
        first=steady.first.scaled(rabi=_FIRST), second=steady.second.scaled(rabi=_SECOND)
    )
    return mean_signal_shift(clock, lock(steady).concomitant), _rival_area_shift()


@cache
def _rival_area_shift() -> float:
    """The same noise on ghr-universal, which has no shift without it."""
    shots = []
    for shot in rectangular(_SHIFT).replace(protocol="ghr-universal").interrogations():
        first, second = shot.unlit.first.scaled(rabi=_FIRST), shot.unlit.second.scaled(rabi=_SECOND)
        shots.append(replace(shot, unlit=replace(shot.unlit, first=first, second=second)))
    weights = np.array([shot.weights[0] for shot in shots])
    root = brentq(
        lambda x: weights @ np.mean(measured(shots, None, x, "mesolve"), axis=1), -0.05, 0.06
    )
    return abs(float(root)) * DARK_TIMES[0]


@cache
def _shot_to_shot(variant: str, protocol: str | None = None, *, area_alone: bool) -> xr.Dataset:
    """2 % rms of intensity, which is 1 % of area."""
    clock = rectangular(_SHIFT, variant)
    if area_alone:
        # Only Δsh − Δstep matters, and a step does not follow the intensity. The frequency-step
        # variant sets its own step, which is then counted from Δsh.
        clock = clock.map_pulses(lambda p: p.offset(light_shift=-_SHIFT, frequency_step=-_SHIFT))
    return run_of(clock, Noise(intensity=Fluctuation(shot_to_shot=0.02)), 200_000, protocol)


def _over_ramsey(variant: str, protocol: str | None = None, *, area_alone: bool) -> float:
    balanced, ramsey = (
        long_term(_shot_to_shot(*which, area_alone=area_alone))
        for which in ((variant, protocol), ("phase", "ramsey"))
    )
    return balanced / ramsey


def _noise_shift(run: xr.Dataset, long: float) -> float:
    """|δT₁| that the noise adds to the lock without noise."""
    return abs(float(run["mean_shift_hz"] - run["lock_shift_hz"])) * math.tau * long


@cache
def _rectified_shift() -> float:
    """An ion clock whose step is 20 Hz short of its light shift, under flicker noise."""
    pulse = Pulse.shaped(
        15e-3, area=math.pi / 2, light_shift=math.tau * 660, frequency_step=math.tau * 640
    )
    clock = Clock(pulse, pulse, (60e-3, 6e-3), atom=TwoLevelAtom(Relaxation(dephasing=0.5)))
    servo = Servo(dead_time=50e-3, frequency_gain=0.1, concomitant_gain=0.1, drift_gain=0.001)
    noise = Noise(laser=Fluctuation(flicker=3e-16 * math.tau * 642.1215e12))
    return _noise_shift(simulate(RunningClock(clock, servo, noise, duration=1e5)), 60e-3)


def _mean_shift(*variants: str, area_alone: bool) -> tuple[float, float]:
    runs = (_shot_to_shot(variant, None, area_alone=area_alone) for variant in variants)
    return max(_noise_shift(run, DARK_TIMES[0]) for run in runs), _rectified_shift()


def _area_stability(variant: str, other: str) -> tuple[float, float]:
    return _over_ramsey(variant, area_alone=True), _over_ramsey(other, area_alone=True)


def _slow_fluctuations() -> tuple[float, float]:
    def share(period: float) -> float:
        times = np.linspace(0, 20 * period * CYCLE, 2001)
        wave = Fluctuation(record=(times, 0.02 * np.sin(math.tau * times / (period * CYCLE))))
        runs = (
            run_of(rectangular(_SHIFT), Noise(intensity=wave), 20 * period, name)
            for name in (None, "ramsey")
        )
        two, one = (float(run["clock_shift_hz"][run.sizes["time"] // 2 :].std()) for run in runs)
        return two / one

    return share(10_000), share(50)


def _added_noise() -> tuple[float, float]:
    balanced, hyper = (
        _over_ramsey("phase", name, area_alone=False) for name in (None, "hyper-ramsey")
    )
    return balanced, hyper


CLAIMS = [
    *(
        Claim(
            f"area-noise-{name}",
            f"Fluctuations of pulse area do not shift the {name} variant",
            HOLDS,
            "|δT₁| of the mean signals, with ±10 % on each pulse",
            "ghr-universal",
            partial(_area_shift, name),
            place=_PLACE,
        )
        for name in VARIANTS
    ),
    Claim(
        "area-noise-mean",
        "Fluctuations of pulse area do not shift a running clock",
        HOLDS,
        "mean |δT₁| at 1 % rms, worst of three variants",
        _RECTIFIED,
        partial(_mean_shift, *VARIANTS, area_alone=True),
        _MEAN_LIMIT,
        place=_PLACE,
    ),
    *(
        Claim(
            f"area-stability-{name}",
            f"Is the {name} variant quieter than plain Ramsey under noise of pulse area?",
            HOLDS if name == _STEP else NO,
            "Allan deviation over plain Ramsey's, at 1 % rms",
            f"{other} variant",
            partial(_area_stability, name, other),
            1.0,
            place=_PLACE,
            ours=True,
        )
        for name, other in (("phase", _STEP), (_STEP, "phase"), ("duration", _STEP))
    ),
    Claim(
        "slow-fluctuations",
        "Does the phase variant reject a wandering intensity, which moves the light shift too?",
        CONDITIONAL,
        "wander of δ over plain Ramsey's, at a period of 10,000 cycles",
        "at 50 cycles",
        _slow_fluctuations,
        0.02,
        "it is much slower than the loops",
        place=_PLACE,
        ours=True,
    ),
    Claim(
        "fast-fluctuations",
        "Does the phase variant reject intensity noise from shot to shot?",
        NO,
        "Allan deviation over plain Ramsey's, at 2 % rms of intensity",
        "hyper-Ramsey",
        _added_noise,
        0.1,
        place=_PLACE,
        ours=True,
    ),
    Claim(
        "fast-mean",
        "Does intensity noise from shot to shot leave the phase variant's mean unshifted?",
        HOLDS,
        "mean |δT₁| over 200,000 cycles, at 2 % rms",
        _RECTIFIED,
        partial(_mean_shift, "phase", area_alone=False),
        _MEAN_LIMIT,
        place=_PLACE,
        ours=True,
    ),
]
