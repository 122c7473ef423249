"""What two loops leave where the shots are not alike: a modulator warms, or an ion heats.

The clock is an illustrative Yb⁺ ion, with a frequency step 5 Hz short of its light shift.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from math import pi, tau

from gabrs_qutip.checks.claims.clocks import shift_of
from gabrs_qutip.checks.claims.verdicts import CONDITIONAL, HOLDS, NO, Claim
from gabrs_qutip.model.atoms.ion import IonAtom, Mode
from gabrs_qutip.model.modulator import Modulator
from gabrs_qutip.model.pulses import Pulse
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.cycle import Cycle
from gabrs_qutip.protocols.variants import VARIANTS

_PULSE = Pulse.shaped(15e-3, area=pi / 2, light_shift=tau * 660, frequency_step=tau * 655)
_MODULATOR = Modulator(0.1, thermal_intensity=-1e-3)
_HEATING_RATE = 100.0


def _clock(variant: str) -> Clock:
    second = _PULSE.scaled(duration=3) if variant == "duration" else _PULSE
    return Clock(_PULSE, second, (200e-3, 6e-3), variant, cycle=Cycle(dead_time=50e-3))


def _warm(clock: Clock, idle_power: float) -> float:
    return shift_of(clock.replace(modulator=replace(_MODULATOR, idle_power=idle_power)))


def _hot(variant: str, heating_rate: float) -> float:
    ion = IonAtom(modes=Mode(lamb_dicke=0.08, mean_quanta=10, heating_rate=heating_rate))
    return shift_of(_clock(variant).replace(atom=ion))


def _warming(variant: str) -> tuple[float, float]:
    return _warm(_clock(variant), idle_power=0.0), _warm(_clock(variant), idle_power=1.0)


def _heating(variant: str) -> tuple[float, float]:
    return _hot(variant, _HEATING_RATE), _hot(variant, 0.0)


def _heating_with_step() -> tuple[float, float]:
    return _hot("frequency-step", _HEATING_RATE), _hot("phase", _HEATING_RATE)


def _full_idle_drive() -> tuple[float, float]:
    hann = Pulse.shaped(30e-3, area=pi / 2, shape="hann", light_shift=tau * 20)
    shaped = _clock("phase").replace(first=hann, second=hann)
    return _warm(_clock("phase"), idle_power=1.0), _warm(shaped, idle_power=1.0)


def _near_idle_drive() -> tuple[float, float]:
    without, near, half = (_warm(_clock("phase"), power) for power in (0.0, 0.9, 0.5))
    return near / without, half / without


_OURS = partial(Claim, place="Sec. II, Eq. (21)", ours=True)
CLAIMS = [
    *(
        _OURS(
            f"warming-{variant}",
            f"Does a modulator that warms leave the {variant} variant unshifted?",
            NO,
            "|δT₁| for −0.1 % of intensity in 0.1 s",
            "with an idle drive of the probe's power",
            partial(_warming, variant),
        )
        for variant in VARIANTS
    ),
    _OURS(
        "idle-drive",
        "Does an idle drive of the probe's power remove the shift from warming?",
        CONDITIONAL,
        "|δT₁|",
        "Hann pulses",
        _full_idle_drive,
        condition="the pulses are rectangular",
    ),
    _OURS(
        "near-idle-drive",
        "Does an idle drive within 10 % of the probe's power cut that shift about tenfold?",
        HOLDS,
        "shift over that without an idle drive",
        "at half the power",
        _near_idle_drive,
        0.11,
    ),
    *(
        _OURS(
            f"heating-{variant}",
            f"Does an ion that heats leave the {variant} variant unshifted?",
            NO,
            "|δT₁| at 100 quanta a second",
            "without heating",
            partial(_heating, variant),
        )
        for variant in ("phase", "duration")
    ),
    _OURS(
        "heating-frequency-step",
        "Does an ion that heats leave the frequency-step variant unshifted?",
        HOLDS,
        "|δT₁| at 100 quanta a second",
        "phase variant",
        _heating_with_step,
    ),
]
