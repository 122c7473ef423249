"""The claims of the paper's section II, and the assumptions behind them."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import qutip

from gabrs_qutip.arrays import Array
from gabrs_qutip.checks.claims.clocks import (
    DARK_TIMES,
    RELAXING,
    hann,
    ramsey_shift_of,
    rectangular,
    shift_of,
)
from gabrs_qutip.checks.claims.verdicts import CONDITIONAL, HOLDS, Claim
from gabrs_qutip.engines.mesolve import OPTIONS
from gabrs_qutip.errors import NoLockError
from gabrs_qutip.locking.single import lock, single_loop_shift
from gabrs_qutip.model.atoms.two_level import TwoLevelAtom
from gabrs_qutip.model.leak import Leak
from gabrs_qutip.protocols.adapter import ErrorSignals, signal_pair
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.solver.two_loop import alternate, solve_two_loops

_DETUNINGS = np.linspace(-0.8, 0.8, 9)
_UNEQUAL = (1.7, -1.3)
_MESSY = hann(0.9, atom=RELAXING, phase_jumps=_UNEQUAL)
_DAMPING = math.exp(-RELAXING.relaxation.decoherence * DARK_TIMES[0])


def _long(clock: Clock) -> Array:
    return np.asarray(ErrorSignals(clock).long(_DETUNINGS))


def _gap(one: Array, other: Array) -> float:
    return float(np.abs(one - other).max())


def _dark_factor() -> tuple[float, float]:
    turn = _DETUNINGS * DARK_TIMES[0]
    jumps = (_UNEQUAL[0] + turn, _UNEQUAL[1] + turn)
    without_dark = _long(_MESSY.replace(dark_times=(0.0, 1.0), phase_jumps=jumps))
    return _gap(_long(_MESSY), _DAMPING * without_dark), _gap(_long(_MESSY), without_dark)


def _same_shape() -> tuple[float, float]:
    def gap(speed: float) -> float:
        faster = {"duration": 1 / speed, "rabi": speed, "light_shift": speed}
        clock = _MESSY.map_pulses(lambda pulse: pulse.scaled(**faster))
        return _gap(_long(clock), _DAMPING * _long(clock.replace(atom=TwoLevelAtom())))

    return gap(1e10), gap(1.0)


def _jump_time() -> tuple[float, float]:
    atom, detuning, long = RELAXING.operators(), 0.2, DARK_TIMES[0]

    def evolved(state: qutip.Qobj, length: float, in_pulse: bool) -> qutip.Qobj:
        hamiltonian = atom.hamiltonian(detuning, _MESSY.first if in_pulse else None)
        options = OPTIONS | {"store_final_state": True}
        result = qutip.mesolve(
            hamiltonian, state, [0, length], list(atom.collapse), options=options
        )
        return result.final_state

    def population(alpha: float, fraction: float) -> float:
        turn = (1j * alpha * atom.detuning).expm()
        state = evolved(evolved(atom.initial, math.pi, True), fraction * long, False)
        state = evolved(turn * state * turn.dag(), (1 - fraction) * long, False)
        return float(qutip.expect(atom.observable, evolved(state, math.pi, True)).real)

    errors = [population(_UNEQUAL[0], at) - population(_UNEQUAL[1], at) for at in (0.05, 0.4, 0.95)]
    leaky = [_long(_MESSY.replace(leak=Leak(rabi=0.02, jump_at=at))) for at in (0.0, 1.0)]
    return _gap(np.array(errors), np.asarray(ErrorSignals(_MESSY).long(detuning))), _gap(*leaky)


def _sine_of_jump() -> tuple[float, float]:
    full = _long(_MESSY.replace(phase_jumps=(math.pi / 2, -math.pi / 2)))
    small = _long(_MESSY.replace(phase_jumps=(0.4, -0.4)))
    return _gap(small, math.sin(0.4) * full), _gap(small, full)


def _dark_times() -> tuple[float, float]:
    clocks = [_MESSY.replace(dark_times=times) for times in ((3, 0), (6, 2), (15, 0.1), (30, 12))]
    locks = [lock(clock) for clock in clocks]
    spreads = [np.ptp([one.concomitant for one in locks]), np.ptp([one.detuning for one in locks])]
    return float(max(spreads)), float(np.ptp([single_loop_shift(clock) for clock in clocks]))


def _any_state() -> tuple[float, float]:
    atom = replace(RELAXING, initial=[0.3j, math.sqrt(0.91)], observable=[[0.9, 0.2], [0.2, 0.1]])
    clock = _MESSY.replace(atom=atom)
    return shift_of(clock), ramsey_shift_of(clock)


def _has_lock() -> tuple[float, float]:
    def missing(variant: str) -> float:
        failures = 0
        shifts = (-1.0, -0.5, 0.0, 0.5, 1.0)
        for shift in shifts:
            try:
                lock(rectangular(shift, variant, phase_jumps=_UNEQUAL))
            except NoLockError:
                failures += 1
        return failures / len(shifts)

    return max(missing("phase"), missing("frequency-step")), missing("duration")


def _unequal_jumps() -> tuple[float, float]:
    def error(long: float) -> float:
        shift = single_loop_shift(rectangular(0.0, dark_times=(long, 0), phase_jumps=(1.62, -1.58)))
        return abs(shift / (-0.04 / (2 * long)) - 1)

    return error(1000.0), error(DARK_TIMES[0])


def _alternation() -> tuple[float, float]:
    def distance(dark_times: tuple[float, float]) -> float:
        pair = signal_pair(rectangular(0.0, dark_times=dark_times), "mesolve")
        history, _ = alternate(pair, np.full((2, 1), 1e-3), np.array([[0.1], [1.0]]), 30)
        return float(np.abs(history[-1]).max())

    return distance(DARK_TIMES), distance(DARK_TIMES[::-1])


def _coupling() -> tuple[float, float]:
    def error(long: float) -> float:
        return abs(lock(rectangular(0.0, dark_times=(long, long / 10))).contraction * 10 - 1)

    return error(1e4), error(DARK_TIMES[0])


def _weak_coupling() -> tuple[float, float]:
    long, usual = (
        lock(rectangular(0.0, dark_times=(time, time / 100))).contraction
        for time in (200.0, DARK_TIMES[0])
    )
    return long, usual


def _same_pulses() -> tuple[float, float]:
    other = _MESSY.first.scaled(light_shift=1.01)
    return shift_of(_MESSY.replace(first=other, second=other)), shift_of(
        _MESSY.replace(short_pulses=(other, other))
    )


def _same_initial_state() -> tuple[float, float]:
    flawed = _MESSY.replace(atom=replace(RELAXING, initial=[0.01, math.sqrt(1 - 0.01**2)]))

    def shift(at_long: Clock) -> float:
        long, short = ErrorSignals(at_long), ErrorSignals(flawed)
        solution = solve_two_loops(
            lambda x, y: float(long.long(x, y)),
            lambda x, y: float(short.short(x, y)),
            (0.02, 0.5),
            scales=(0.1, 1.0),
        )
        return abs(solution.x * DARK_TIMES[0])

    return shift(flawed), shift(_MESSY)


def _really_dark() -> tuple[float, float]:
    return shift_of(_MESSY.replace(leak=Leak())), shift_of(
        _MESSY.replace(leak=Leak(light_shift=0.9e-3))
    )


CLAIMS = [
    Claim(
        "any-state",
        "The shift is zero for any initial state and observable",
        HOLDS,
        "|δT₁|",
        "plain Ramsey",
        _any_state,
        place="Sec. II, Eqs. (6) and (21)",
    ),
    Claim(
        "dark-factor",
        "The dark time's relaxation enters the error signal only as exp(−ΓT)",
        HOLDS,
        "error in S",
        "without the factor",
        _dark_factor,
        place="Sec. II, Eqs. (13) and (16)",
    ),
    Claim(
        "same-shape",
        "Relaxation formally only scales the error signal, and keeps its overall shape",
        CONDITIONAL,
        "error in S",
        "Γτ = 0.24",
        _same_shape,
        condition="no relaxation during the pulses",
        place="Sec. II, after Eq. (16)",
    ),
    Claim(
        "jump-time",
        "The phase may jump at any time in the dark",
        HOLDS,
        "change in S",
        "with a leak of 0.02 Ω₀",
        _jump_time,
        place="Sec. II, after Eq. (16)",
    ),
    Claim(
        "sine-of-jump",
        "Jumps ±α scale the error signal by sin α",
        HOLDS,
        "error in S",
        "without the factor",
        _sine_of_jump,
        place="Sec. II, Eq. (17)",
    ),
    Claim(
        "dark-times",
        "The lock depends on neither T₁ nor T₂, which may be 0",
        HOLDS,
        "spread of δ and ξ",
        "plain Ramsey's δ",
        _dark_times,
        place="Sec. II, on T₂ ≪ T₁",
    ),
    Claim(
        "has-lock",
        "Eq. (21) always has a solution, for an appropriate choice of ξ",
        HOLDS,
        "share of five shifts with no lock, for the phase or the step",
        "the duration as ξ, with unequal jumps",
        _has_lock,
        0.01,
        place="Sec. II, Eq. (21)",
    ),
    Claim(
        "unequal-jumps",
        "Unequal jumps shift plain Ramsey by about −(α₊ + α₋)/2T",
        CONDITIONAL,
        "relative error",
        "Ω₀T = 2π",
        _unequal_jumps,
        0.01,
        "τ ≪ T; else T + 4τ/π replaces T",
        place="Sec. II, after Eq. (21)",
    ),
    Claim(
        "alternation",
        "The alternating cycles converge on the lock",
        CONDITIONAL,
        "distance after starting 1e-3 away",
        "dark times swapped",
        _alternation,
        condition="T₂ < T₁, as the paper advises",
        place="Sec. II, Eq. (19)",
    ),
    Claim(
        "weak-coupling",
        "With T₂ ≪ T₁, the second loop depends only weakly on the first",
        CONDITIONAL,
        "contraction at Ω₀T₁ = 200, T₂ = T₁/100",
        "Ω₀T₁ = 2π",
        _weak_coupling,
        0.1,
        "τ ≪ T₁ too",
        place="Sec. II, on T₂ ≪ T₁",
    ),
    Claim(
        "coupling",
        "Does one cycle reduce an error by just T₂/T₁?",
        CONDITIONAL,
        "relative error of the contraction",
        "Ω₀T₁ = 2π, T₂ = T₁/10",
        _coupling,
        0.01,
        "τ ≪ T₂; else add 4τ/π to both times",
        place="Sec. II, on T₂ ≪ T₁",
        ours=True,
    ),
    Claim(
        "same-pulses",
        "Does a flaw of the pulses leave no shift?",
        CONDITIONAL,
        "|δT₁| with 1 % more light shift",
        "at T₂ alone",
        _same_pulses,
        condition="both sequences share it, as Eq. (20) assumes",
        place="Sec. II, after Eq. (21)",
        ours=True,
    ),
    Claim(
        "same-state",
        "Does a flaw of the preparation leave no shift?",
        CONDITIONAL,
        "|δT₁| with an amplitude of 0.01 in e",
        "at T₂ alone",
        _same_initial_state,
        condition="both sequences share it, as Eq. (20) assumes",
        place="Sec. II, after Eq. (21)",
        ours=True,
    ),
    Claim(
        "really-dark",
        "Does the light shift cancel whenever it acts?",
        CONDITIONAL,
        "|δT₁|",
        "0.1 % of the shift left in the dark",
        _really_dark,
        condition="the dark time is dark, as the paper assumes",
        place="Sec. II, after Eq. (1)",
        ours=True,
    ),
]
