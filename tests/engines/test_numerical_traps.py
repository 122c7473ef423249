"""Ways in which a master-equation solver gives a wrong number that looks right."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from math import exp, pi, sin, tau

import numpy as np
import pytest
from support import RATES, edited_case, gabrs_json, one_pulse

import gabrs_qutip as gq


def test_loss_is_not_normalised_away(engine):
    atom = gq.TwoLevelAtom(gq.Relaxation(excited_decay=1, excited_to_ground=0), initial="excited")
    unlit = gq.Pulse.shaped(1.0, rabi=0.0, shape="hann", chirp=1.0)
    in_dark = gq.RamseySequence(gq.Pulse([]), 1.0, gq.Pulse([]))
    for sequence in (one_pulse(unlit), in_dark):
        assert gq.signal(sequence, atom=atom, engine=engine) == pytest.approx(exp(-1), abs=1e-11)


def test_uneven_nanosecond_grid(engine):
    times, values = np.array([0, 1, 2, 7, 8]) * 1e-9, np.array([0, 1, 0, 1, 0])
    pulse = gq.Pulse.from_samples(times, values * 5e8)
    hamiltonian = gq.TwoLevelAtom().operators().hamiltonian(0, pulse)
    assert -2 * hamiltonian(3.5e-9)[0, 1].real / 5e8 == pytest.approx(0.3)
    # The two triangles hold 4 ns, so the area is 2 rad.
    assert gq.signal(one_pulse(pulse), engine=engine) == pytest.approx(sin(1) ** 2, abs=1e-11)


@pytest.mark.parametrize("start", [0.0, 137.3e-6, 500e-6, 998.9e-6])
@pytest.mark.parametrize("form", ["samples", "function", "gaussian"])
def test_short_pulse_inside_a_long_trace(engine, start, form):
    if form == "samples":
        times = np.linspace(0, 1e-3, 10_001)
        values = np.zeros_like(times)
        values[round(start / 1e-7) + 1 :][:10] = pi / 1e-6
        pulse = gq.Pulse.from_samples(times, values)
    elif form == "function":
        pulse = gq.Pulse.from_functions(1e-3, lambda t: pi / 1e-6 * (start < t < start + 1e-6))
    else:
        centre, width = np.clip(start, 5e-6, 995e-6), 0.3e-6
        peak = pi / (width * tau**0.5)
        pulse = gq.Pulse.from_functions(
            1e-3, lambda t: peak * exp(-(((t - centre) / width) ** 2) / 2)
        )
    assert gq.signal(one_pulse(pulse), engine=engine) == pytest.approx(1, abs=1e-10)
    half = one_pulse(pulse.scaled(rabi=0.5))
    assert gq.signal(half, engine=engine) == pytest.approx(0.5, abs=1e-9)


def test_sampled_square_pulse_neither_rings_nor_lingers():
    values = np.array([0, 0, 1, 1, 1, 0, 0, 1, 1])
    pulse = gq.Pulse.from_samples(np.arange(9.0), values)
    hamiltonian = gq.TwoLevelAtom().operators().hamiltonian(0, pulse)
    field = np.array([-2 * hamiltonian(t)[0, 1].real for t in np.linspace(0, 8, 801)])
    assert field.min() == 0 and field.max() == 1
    assert hamiltonian(8.01)[0, 1] == 0 and hamiltonian(-0.01)[0, 1] == 0
    assert pulse.segments[0].shape([-0.1, 1.0, 1.1]).tolist() == [0, 1, 0]


def test_long_dark_time(engine):
    pulse = gq.Pulse.shaped(1e-3, area=pi / 2)
    found = gq.signal(gq.RamseySequence(pulse, 10.0, pulse), tau * 100.025, engine=engine)
    assert found == pytest.approx(0.1431705122, abs=1e-10)


@pytest.mark.parametrize("unit", [1e-9, 1e9, 1e18])
def test_units_do_not_matter(engine, unit):
    def locked(unit):
        rates = gq.Relaxation(**{key: rate / unit for key, rate in RATES.items()})
        pulse = gq.Pulse.shaped(3 * unit, area=1.4, shape="blackman", light_shift=0.8 / unit)
        other = pulse.scaled(light_shift=1.1)
        clock = gq.Clock(
            pulse, pulse, (6 * unit, unit), "frequency-step", short_pulses=(other, other)
        )
        found = gq.lock(clock.replace(atom=gq.TwoLevelAtom(rates)), engine=engine)
        return found.detuning * unit, found.concomitant * unit

    assert locked(unit) == pytest.approx(locked(1.0), abs=1e-11)
    assert abs(locked(unit)[0]) > 1e-3


def test_dephasing_has_no_stray_factor_of_two(engine):
    pulse = gq.Pulse.shaped(1e-10, area=pi / 2)
    atom = gq.TwoLevelAtom(gq.Relaxation(dephasing=1))
    found = gq.signal(gq.RamseySequence(pulse, 1.0, pulse), atom=atom, engine=engine)
    assert found == pytest.approx((1 + exp(-1)) / 2, abs=1e-9)


def test_sign_of_the_light_shift(engine):
    pulse = gq.Pulse.shaped(10e-3, area=pi / 2, light_shift=tau)
    shift = gq.single_loop_shift(gq.Clock(pulse, pulse, (0.1, 0.01)), engine=engine)
    assert shift / tau == pytest.approx(0.11293749, abs=5e-9)


def built_in_a_loop():
    parts = []
    for strength in (0.4, 1.0, 1.7):
        parts.append(gq.Pulse.from_functions(1.0, lambda t: strength * t, phase=lambda t: strength))  # noqa: B023
    return parts[0] + parts[1] + parts[2]


def test_composite_from_closures_is_the_product_of_its_parts(engine):
    state = np.array([0, 1])
    for strength in (0.4, 1.0, 1.7):
        axis = np.array([[0, np.exp(-1j * strength)], [np.exp(1j * strength), 0]])
        state = (np.cos(strength / 4) * np.eye(2) + 1j * np.sin(strength / 4) * axis) @ state
    found = gq.signal(one_pulse(built_in_a_loop()), engine=engine)
    assert found == pytest.approx(abs(state[0]) ** 2, abs=1e-11)


def test_spawned_worker_matches_a_serial_run():
    job = partial(gq.signal, one_pulse(built_in_a_loop()))
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert list(pool.map(job, [0.1, 0.7])) == [job(0.1), job(0.7)]


def test_a_millihertz_survives_the_optical_carrier(tmp_path, engine):
    changes = ("642.121496772645 THz", "429.22806641800701 THz", "655 Hz", "660 Hz")
    path = edited_case(tmp_path, "ion-phase", *changes)
    found = gabrs_json("signal", path, "--detuning=1 mHz", "--engine", engine)
    assert found["error_long"] == pytest.approx(-tau * 1e-3 * (0.06 + 0.06 / pi), rel=1e-6)
