"""An ion that heats, against QuTiP's operators and against every level of its modes."""

from math import exp, pi, sqrt, tau

import numpy as np
import pytest
import qutip
from cycle_support import ANSWERS, CYCLE, ION_PULSE, experiment, ion_population
from scipy.special import eval_laguerre
from support import RELAXING, gabrs_json

import gabrs_qutip as gq

ENGINES = ("mesolve", "superoperator", "exponential")


def ion_of(*modes, **settings):
    return gq.IonAtom(modes=[gq.Mode(*mode) for mode in modes], **settings)


@pytest.mark.parametrize("engine", ENGINES)
def test_heating_shifts_the_phase_variant(engine):
    answer = ANSWERS["heating-ion"]
    lock = gabrs_json("lock", CYCLE / "heating-ion.toml", "--engine", engine)
    assert lock["clock_shift_hz"] == pytest.approx(answer["clock_shift_hz"], abs=1e-9)
    assert lock["concomitant"] == pytest.approx(answer["concomitant"], abs=1e-9)


def test_heating_leaves_the_frequency_step_variant_alone():
    clock = experiment("heating-ion").clock
    step = gq.lock(clock.replace(variant="frequency-step"), engine="superoperator")
    assert abs(step.detuning) < step.resolution
    assert step.concomitant == pytest.approx(tau * 660)
    assert abs(gq.lock(clock, engine="superoperator").shift_hz) > 1e-3


def test_few_levels_match_a_plain_call_of_mesolve():
    levels, eta, mean, rate = 6, 0.2, 0.5, 0.05
    e, g, a = qutip.basis(2, 0), qutip.basis(2, 1), qutip.qeye(2) & qutip.destroy(levels)
    carrier = qutip.qdiags(exp(-(eta**2) / 2) * eval_laguerre(np.arange(levels), eta**2), 0)
    up, excited = (e * g.dag()) & carrier, e.proj() & qutip.qeye(levels)
    state = g.proj() & qutip.thermal_dm(levels, mean)
    for time, rabi, shift in ((1.6, 1.0, 0.4), (5.0, 0.0, 0.0), (1.6, np.exp(-0.7j), 0.4)):
        hamiltonian = (shift - 0.1) * excited - (rabi * up + (rabi * up).dag()) / 2
        jumps, options = [sqrt(rate) * a, sqrt(rate) * a.dag()], {"rtol": 1e-12, "atol": 1e-13}
        options |= {"method": "vern9", "nsteps": 10**6}
        state = qutip.mesolve(hamiltonian, state, [0, time], jumps, options=options).final_state
    pulse = gq.Pulse.shaped(1.6, rabi=1.0, light_shift=0.4)
    sequence = gq.RamseySequence(pulse, 5.0, pulse, 0.7)
    for engine in ENGINES:
        ours = gq.signal(
            sequence, 0.1, atom=ion_of((eta, mean, rate), levels=levels), engine=engine
        )
        assert ours == pytest.approx(qutip.expect(excited, state), abs=1e-9)
    assert abs(ours - gq.signal(sequence, 0.1, atom=ion_of((eta, mean, 0), levels=levels))) > 1e-3


def test_two_modes_with_all_five_rates_and_a_shaped_pulse_match_their_operators():
    pulse = gq.Pulse.shaped(3.0, area=pi / 2, shape="hann", light_shift=0.5, chirp=0.2)
    sequence = gq.RamseySequence(pulse, 4.0, pulse.offset(phase=0.4) + pulse, 0.3)
    ion = ion_of(
        (0.3, 0.4, 0.05), (0.2, 0.2, 0.02), levels=3, relaxation=RELAXING.relaxation, normalise=True
    )
    assert ion.operators().levels == 27
    exact, fast = (gq.signal(sequence, 0.1, atom=ion, engine=e) for e in ENGINES[:2])
    assert fast == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize(
    ("modes", "levels"),
    [
        ([(0.08, 100, 0.0)], 3000),
        ([(0.08, 100, 0.1)], 3000),
        ([(0.15, 0, 0.4)], 150),
        ([(0.15, 0.5, 0.05), (0.1, 1.0, 0.02)], 42),
        ([(0.2, 0.1, 0.02), (0.1, 0.2, 0.0), (0.15, 0.05, 0.01)], 18),
    ],
)
def test_the_nodes_give_the_signal_of_every_level(modes, levels):
    first = gq.Pulse.shaped(1.6, rabi=1.0, light_shift=0.4)
    second = first.scaled(duration=2).offset(phase=2.0) + first
    intervals = [
        (1.6, 1, -0.4),
        (3.0, 0, 0),
        (3.2, np.exp(-2.7j), -0.4),
        (1.6, np.exp(-0.7j), -0.4),
    ]
    sequence = gq.RamseySequence(first, 3.0, second, 0.7)
    expected = ion_population(intervals, modes, levels, detuning=0.1)
    ours = gq.signal(sequence, 0.1, atom=ion_of(*modes), engine="superoperator")
    assert ours == pytest.approx(expected, abs=1e-9)
    assert abs(ours - gq.signal(sequence, 0.1)) > 1e-3


def test_a_batch_of_ions_is_each_of_them():
    means, rates = np.array([[0.0], [10.0]]), np.array([0.0, 30.0, 100.0])
    clock = gq.Clock(ION_PULSE, ION_PULSE, (0.2, 0.006), atom=ion_of((0.08, means, rates)))
    shifts = gq.lock_batch(clock).detuning / tau
    assert shifts[1, 2] == pytest.approx(ANSWERS["heating-ion"]["clock_shift_hz"], abs=1e-9)
    assert np.abs(shifts[:, 0]).max() < 1e-11 < 1e-3 < np.abs(shifts[:, 1]).min()


def test_a_warm_modulator_on_an_ion_is_the_same_on_its_operators():
    pulse = gq.Pulse.shaped(1.6, rabi=1.0, light_shift=0.4)
    warm = gq.Modulator(2.0, thermal_intensity=0.2, thermal_phase=0.3, idle_power=0.2)
    clock = gq.Clock(pulse, pulse, (5, 0.5), atom=ion_of((0.3, 0.4, 0.05), levels=4))
    cold = gq.ErrorSignals(clock, "superoperator").long(0.1)
    exact, fast = (gq.ErrorSignals(clock.replace(modulator=warm), e).long(0.1) for e in ENGINES[:2])
    assert fast == pytest.approx(exact, abs=1e-9)
    assert abs(fast - cold) > 1e-3


def test_operators_ask_for_levels_where_they_would_not_fit():
    assert ion_of((0.1, 0.0, 0.0)).operators().levels <= 48
    for ion in (ion_of((0.1, 0.0, 1.0)), ion_of((0.1, 10.0, 0.0))):
        with pytest.raises(gq.NotApplicableError, match="levels"):
            ion.operators()


def test_an_ion_that_is_too_hot_is_refused():
    clock = gq.Clock(ION_PULSE, ION_PULSE, (0.2, 0.006), atom=ion_of((0.08, 10, 1e6)))
    with pytest.raises(gq.InputError, match=r"too hot to converge.*mean_quanta.*heating_rate"):
        gq.lock(clock)
