"""Both engines against closed forms and a direct integration."""

import cmath
import pickle
import subprocess
import sys
from dataclasses import replace
from math import cos, exp, hypot, pi, sin

import numpy as np
import pytest
import qutip
from support import RATES, RELAXING, integrate, one_pulse, paper_clock, steady

import gabrs_qutip as gq

SHAPES = {
    "rectangular": lambda x: 1.0,
    "sine": lambda x: sin(pi * x),
    "hann": lambda x: sin(pi * x) ** 2,
    "blackman": lambda x: 0.42 - 0.5 * cos(2 * pi * x) + 0.08 * cos(4 * pi * x),
    "gaussian": lambda x: exp(-18 * (x - 0.5) ** 2),
    "tukey": lambda x: 1.0 if 0.25 < x < 0.75 else 0.5 - 0.5 * cos(4 * pi * x),
}


def population(pulse, detuning, engine, atom=RELAXING):
    return gq.signal(one_pulse(pulse), detuning, atom=atom, engine=engine)


@pytest.mark.parametrize("exponent", [0, 0.5, 1, 2])
@pytest.mark.parametrize("name", SHAPES)
def test_named_shapes(engine, name, exponent):
    f = SHAPES[name]
    pulse = gq.Pulse.shaped(
        2.0, rabi=1.3, shape=name, light_shift=0.9, shift_exponent=exponent, frequency_step=0.2
    )
    piece = (2.0, lambda t: 1.3 * f(t / 2), lambda t: 0.3 - 0.9 * abs(f(t / 2)) ** exponent)
    assert population(pulse, 0.1, engine) == pytest.approx(integrate([piece], RATES)[0], abs=1e-10)


@pytest.mark.parametrize("name", SHAPES)
def test_area_sets_the_resonant_rotation(engine, name):
    pulse = gq.Pulse.shaped(0.3, area=1.1, shape=name)
    assert population(pulse, 0, engine, None) == pytest.approx(sin(0.55) ** 2, abs=1e-11)


def test_callables_in_a_whole_sequence(engine):
    rabi, phase, shift = (lambda t: 1 - t + 0.2 * t * t), (lambda t: sin(2 * t)), (lambda t: cos(t))
    pulse = gq.Pulse.from_functions(2.5, rabi, phase=phase, light_shift=shift)

    def piece(jump):
        return 2.5, lambda t: rabi(t) * cmath.exp(-1j * (phase(t) + jump)), lambda t: 0.4 - shift(t)

    expected = integrate([piece(0), steady(3, 0, 0.4), piece(0.7)], RATES)[0]
    found = gq.signal(gq.RamseySequence(pulse, 3, pulse, 0.7), 0.4, atom=RELAXING, engine=engine)
    assert found == pytest.approx(expected, abs=1e-10)


def test_callable_with_jumps_and_kinks(engine):
    pulse = gq.Pulse.from_functions(
        3, lambda t: 1.0 if t < 1.1 else abs(t - 2.3), phase=lambda t: pi / 3 * (t > 1.1)
    )
    turn = cmath.exp(-1j * pi / 3)
    falling, rising = (1.2, lambda t: (1.2 - t) * turn), (0.7, lambda t: t * turn)
    pieces = [steady(1.1, 1, 0.3), (*falling, lambda t: 0.3), (*rising, lambda t: 0.3)]
    assert population(pulse, 0.3, engine) == pytest.approx(integrate(pieces, RATES)[0], abs=1e-10)


def test_sampled_amplitude_phase_and_shift(engine):
    times, (rabi, phase, shift) = [1, 1.5, 3], ([0.2, 1.5, -0.4], [0, 1, -2], [1, -1, 0.5])
    pulse = gq.Pulse.from_samples(times, rabi, phase=phase, light_shift=shift)

    def piece(start, end):
        def field(t):
            return np.interp(start + t, times, rabi) / np.exp(
                1j * np.interp(start + t, times, phase)
            )

        return end - start, field, lambda t: 0.2 - np.interp(start + t, times, shift)

    expected = integrate([piece(1, 1.5), piece(1.5, 3)], RATES)[0]
    assert population(pulse, 0.2, engine) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("shape", ["rectangular", "hann"])
def test_chirp_and_step_are_a_continuous_phase(engine, shape):
    pulse = gq.Pulse.shaped(2.0, rabi=1.0, shape=shape, chirp=3.0, frequency_step=0.6)

    def piece(gained):
        def field(t):
            return SHAPES[shape](t / 2) / cmath.exp(
                1j * (gained + 0.6 * t + 3 * (t * t / 4 - t / 2))
            )

        return 2.0, field, lambda t: 0.1

    expected = integrate([piece(0), steady(4, 0, 0.1), piece(1.2)], RATES)[0]
    found = gq.signal(gq.RamseySequence(pulse, 4, pulse), 0.1, atom=RELAXING, engine=engine)
    assert found == pytest.approx(expected, abs=1e-10)


def test_any_initial_state_and_observable(engine):
    ket, observable = np.array([0.6j, 0.8]), np.array([[0.3, 1 - 2j], [1 + 2j, -0.5]])
    atom = replace(RELAXING, initial=qutip.Qobj(ket), observable=observable)
    pulse = gq.Pulse.shaped(1.2, rabi=1.0)
    pieces = [steady(1.2, 1, 0.3), steady(2, 0, 0.3), steady(1.2, cmath.exp(-0.9j), 0.3)]
    ee, eg, gg = integrate(pieces, RATES, (0.36, 0.48j, 0.64))
    eg *= cmath.exp(0.9j)  # Coherences are read against the jumped laser.
    expected = np.trace(observable @ [[ee, eg], [eg.conjugate(), gg]]).real
    found = gq.signal(gq.RamseySequence(pulse, 2, pulse, 0.9), 0.3, atom=atom, engine=engine)
    assert found == pytest.approx(expected, abs=1e-10)


def test_normalised_signal_and_leak(engine):
    leak = gq.Leak(rabi=0.05, light_shift=0.02, jump_at=0.25)
    clock = paper_clock(0.4, atom=replace(RELAXING, normalise=True), leak=leak)
    turn = cmath.exp(-0.8j)
    dark = [steady(pi / 2, 0.05, 0.08), steady(1.5 * pi, 0.05 * turn, 0.08)]
    ee, _, gg = integrate([steady(pi / 2, 1, -0.3), *dark, steady(pi / 2, turn, -0.3)], RATES)
    found = gq.signal(clock.sequence(jump=0.8), 0.1, atom=clock.atom, engine=engine)
    assert found == pytest.approx(ee / (ee + gg), abs=1e-10)


@pytest.mark.parametrize("size", [1e-3, 3, 40, 2500, 1e5])
def test_rabi_formula_at_any_size(engine, size):
    general = hypot(size, 0.7 * size)
    expected = (size / general * sin(general / 2)) ** 2
    found = population(gq.Pulse.shaped(1.0, rabi=size), 0.7 * size, engine, None)
    assert found == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("rate", [1e2, 1e4, 1e6])
def test_steady_state_under_fast_decay(engine, rate):
    atom = gq.TwoLevelAtom(gq.Relaxation(excited_decay=rate))
    found = population(gq.Pulse.shaped(1.0, rabi=rate), rate / 2, engine, atom)
    assert found == pytest.approx(0.25, abs=1e-10)


def test_arrays_broadcast(engine):
    areas, detunings = np.array([[1.0], [2.0]]), np.array([0.0, 0.5, 1.0])
    general = np.hypot(areas, detunings)
    found = population(gq.Pulse.shaped(1.0, area=areas), detunings, engine, None)
    np.testing.assert_allclose(found, (areas / general * np.sin(general / 2)) ** 2, atol=1e-11)


def test_a_scan_larger_than_one_chunk_keeps_its_order():
    detunings = np.linspace(-3, 3, 70_001)
    general = np.hypot(1, detunings)
    found = population(gq.Pulse.shaped(2.0, rabi=1.0), detunings, "superoperator", None)
    np.testing.assert_allclose(found, (np.sin(general) / general) ** 2, atol=1e-12)


def test_a_huge_map_of_error_signals_keeps_its_shape():
    detunings, phases = np.linspace(-1, 1, 701)[:, None], np.linspace(0, 3, 501)
    pulse = gq.Pulse.shaped(1e-12, area=pi / 2)
    found = gq.ErrorSignals(gq.Clock(pulse, pulse, (5, 1)), "superoperator").long(detunings, phases)
    np.testing.assert_allclose(found, -np.sin(5 * detunings + phases), atol=1e-10)


def test_absurd_segment_is_refused_rather_than_ground_through(engine):
    with pytest.raises(gq.InputError, match="Check the units"):
        population(gq.Pulse.shaped(1.0, area=1.0, shape="hann", light_shift=1e15), 0, engine)


def test_operators_serve_in_the_users_own_qutip_code():
    atom = RELAXING.operators()
    assert atom.levels == 3 and len(atom.collapse) == 5
    assert gq.TwoLevelAtom(gq.Relaxation(excited_decay=1)).operators().levels == 2
    pulse = gq.Pulse.shaped(2, rabi=1, shape="sine", phase=0.4, light_shift=0.5)
    hamiltonian = pickle.loads(pickle.dumps(atom.hamiltonian(0.2, pulse)))
    options = {"atol": 1e-12, "rtol": 1e-12}
    rho = qutip.mesolve(hamiltonian, atom.initial, [0, 2], list(atom.collapse), options=options)
    piece = (
        2,
        lambda t: sin(pi * t / 2) / cmath.exp(0.4j),
        lambda t: 0.2 - 0.5 * sin(pi * t / 2) ** 2,
    )
    found = rho.final_state.full()[[0, 0, 1], [0, 1, 1]]
    np.testing.assert_allclose(found, integrate([piece], RATES), atol=1e-9)


def test_superoperator_engine_never_imports_qutip():
    program = (
        "import sys, gabrs_qutip as gq; p = gq.Pulse.shaped(1, area=1.5, light_shift=1);"
        "gq.lock(gq.Clock(p, p, (6, 1)), engine='superoperator'); gq.algebra.pulse_evolution(p, 0);"
        "sys.exit('qutip' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


def test_equal_losses_cancel_in_a_normalised_signal(engine):
    pulse = gq.Pulse.shaped(1.0, area=pi / 2, shape="hann", light_shift=0.5)
    sequence = gq.RamseySequence(pulse, 0.1, pulse)
    rates = gq.Relaxation(excited_decay=7, excited_to_ground=0, ground_decay=7, ground_to_excited=0)
    found = gq.signal(sequence, 0.3, atom=gq.TwoLevelAtom(rates, normalise=True), engine=engine)
    assert found == pytest.approx(gq.signal(sequence, 0.3), abs=1e-9)
