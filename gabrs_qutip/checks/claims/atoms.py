"""Whether the result carries over to other atoms. The paper claims this only for CPT clocks."""

from __future__ import annotations

import math
from math import tau

import numpy as np
import qutip

from gabrs_qutip.arrays import Array
from gabrs_qutip.checks.claims.clocks import RELAXING, ramsey_shift_of, rectangular, shift_of
from gabrs_qutip.checks.claims.verdicts import CONDITIONAL, HOLDS, NO, Claim
from gabrs_qutip.locking.memory import lock_with_memory
from gabrs_qutip.model.atoms.alkali import POLARISATIONS, AlkaliAtom
from gabrs_qutip.model.atoms.ion import IonAtom, Mode
from gabrs_qutip.model.atoms.lambda_atom import LambdaAtom
from gabrs_qutip.model.atoms.qutip_atom import QutipAtom
from gabrs_qutip.model.atoms.species import BOHR_MAGNETON, SPECIES
from gabrs_qutip.model.ensemble import Ensemble
from gabrs_qutip.model.pulses import Pulse
from gabrs_qutip.protocols.adapter import ErrorSignals
from gabrs_qutip.protocols.clock import Clock

_LAMBDA = LambdaAtom(
    excited_decay=tau * 5.75e6, one_photon_detuning=tau * 1e6, rabi_ratio=1.3, ground_decoherence=10
)
_PUMP = Pulse.shaped(300e-6, rabi=tau * 100e3, light_shift=tau * 20)
_CPT = Clock(_PUMP, _PUMP.stretched(50e-6), (16e-3, 4e-3), atom=_LAMBDA)


def _cpt() -> tuple[float, float]:
    return max(shift_of(_CPT), shift_of(_CPT.replace(variant="frequency-step"))), ramsey_shift_of(
        _CPT
    )


def _cpt_duration() -> tuple[float, float]:
    def roots(variant: str, values: Array) -> float:
        signal = ErrorSignals(_CPT.replace(variant=variant)).short(0.0, values)
        return int(np.count_nonzero(np.diff(np.sign(signal))))

    return roots("duration", np.geomspace(5e-6, 1e-3, 14)), roots("phase", np.linspace(-1, 1, 4))


def _memory(order: str, pumping: float) -> float:
    return abs(lock_with_memory(_CPT.replace(first=_PUMP.stretched(pumping)), order).x * 16e-3)


def _erased_memory() -> tuple[float, float]:
    return _memory("L+ L- S+ S-", 3e-3), _memory("L+ L- S+ S-", 300e-6)


def _symmetric_order() -> tuple[float, float]:
    # Each order's shift passes through zero at some pumping time, so compare the worst.
    plain, each, whole = (
        max(_memory(order, pumping) for pumping in np.linspace(200e-6, 600e-6, 9))
        for order in ("L+ L- S+ S-", "L+ L- L- L+ S+ S- S- S+", "L+ L- S+ S- S- S+ L- L+")
    )
    return each / plain, whole / plain


def _rubidium(polarisation: str, field: float) -> Clock:
    atom = AlkaliAtom(
        species="Rb87",
        polarisation=polarisation,
        magnetic_field=field,
        one_photon_detuning=tau * 0.5e6,
        rabi_ratio=1.2,
        ground_relaxation=10,
    )
    pump = Pulse.shaped(1e-3, rabi=tau * 300e3, light_shift=tau * 20)
    return Clock(pump, pump.stretched(50e-6), (8e-3, 2e-3), atom=atom)


def _sublevels() -> tuple[float, float]:
    clocks = [_rubidium(polarisation, 4e-6) for polarisation in POLARISATIONS]
    return min(map(shift_of, clocks)), shift_of(clocks[0].replace(atom=_LAMBDA))


def _neighbours_in_step() -> tuple[float, float]:
    rubidium = SPECIES["Rb87"]
    one_turn = tau / (BOHR_MAGNETON * (rubidium.ground_g - rubidium.nuclear_g) / 2 * 6e-3)
    in_step, opposed = (shift_of(_rubidium("sigma+", turns * one_turn)) for turns in (25, 25.5))
    return in_step, opposed


def _third_level() -> tuple[float, float]:
    def shift(decay: float) -> float:
        g, e, r = (qutip.basis(3, level) for level in range(3))
        atom = QutipAtom(
            static=100 * r.proj(),
            detuning=e.proj() + 2 * r.proj(),
            drive=e * g.dag() + 10 * r * e.dag(),
            collapse=[math.sqrt(decay) * e * r.dag()],
            initial=g,
            observable=e.proj(),
        )
        return shift_of(rectangular(0.0, atom=atom, dark_times=(20, 4)))

    return shift(12.0), shift(0.0)


def _ion() -> tuple[float, float]:
    def shift(heating: float) -> float:
        atom = IonAtom(modes=Mode(lamb_dicke=0.2, mean_quanta=0.3, heating_rate=heating), levels=10)
        return shift_of(rectangular(0.3, atom=atom, dark_times=(20, 2)))

    return shift(0.0), shift(0.02)


def _ensemble() -> tuple[float, float]:
    clock = rectangular(0.5, atom=RELAXING, ensemble=Ensemble.gaussian(0.1, 0.2, 0.5, points=3))
    return shift_of(clock), ramsey_shift_of(clock)


CLAIMS = [
    Claim(
        "cpt",
        "The phase and frequency-step variants cancel a CPT clock's shift",
        HOLDS,
        "worst |δT₁|",
        "one loop",
        _cpt,
        place="Secs. III A and III B",
    ),
    Claim(
        "cpt-duration",
        "The duration variant cannot lock a CPT clock",
        HOLDS,
        "roots from 5 µs to 1 ms",
        "roots of the phase variant",
        _cpt_duration,
        0.5,
        place="Sec. III C",
    ),
    Claim(
        "cpt-memory",
        "Do CPT atoms that stay from shot to shot have no shift either?",
        CONDITIONAL,
        "|δT₁|",
        "300 µs of pumping, in place of 3 ms",
        _erased_memory,
        condition="the pumping erases the last shot",
        place="Secs. III A and III B",
        ours=True,
    ),
    Claim(
        "symmetric-order",
        "Does a symmetric order of shots suppress the shift from memory?",
        CONDITIONAL,
        "worst shift at 200 to 600 µs of pumping, L+ L− L− L+ S+ S− S− S+ over L+ L− S+ S−",
        "L+ L− S+ S− S− S+ L− L+",
        _symmetric_order,
        0.5,
        "each dark time's shots are mirrored on their own",
        place="Secs. III A and III B",
        ours=True,
    ),
    Claim(
        "sublevels",
        "Do two loops leave no shift in a real alkali atom, with its Zeeman sublevels?",
        NO,
        "least |δT₁| of three polarisations, for ⁸⁷Rb in 4 µT",
        "the Λ atom",
        _sublevels,
        place="Secs. III A and III B",
        ours=True,
    ),
    Claim(
        "neighbours-in-step",
        "Under σ⁺ light, can the field and the dark times make that shift small?",
        CONDITIONAL,
        "|δT₁| with 25 turns, in 0.3 µT",
        "25½ turns",
        _neighbours_in_step,
        1e-4,
        "the neighbouring lines make whole turns in T₁ − T₂",
        place="Secs. III A and III B",
        ours=True,
    ),
    Claim(
        "third-level",
        "Does a light shift from a real third level cancel too?",
        CONDITIONAL,
        "|δT₁|",
        "a third level that does not decay",
        _third_level,
        condition="that level's coherences die within T₂",
        place="Sec. IV",
        ours=True,
    ),
    Claim(
        "motion",
        "Does an ion's thermal motion leave no shift?",
        CONDITIONAL,
        "|δT₁|",
        "0.4 quanta of heating in T₁",
        _ion,
        condition="the ion does not heat in the dark",
        place="Sec. IV",
        ours=True,
    ),
    Claim(
        "ensemble",
        "Does a spread of Rabi frequency and light shift leave no shift?",
        HOLDS,
        "|δT₁|",
        "plain Ramsey",
        _ensemble,
        place="Sec. II, after Eq. (21)",
        ours=True,
    ),
]
