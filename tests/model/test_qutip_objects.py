from math import exp, pi, tau

import numpy as np
import pytest
import qutip
from alkali_support import clock as alkali_clock
from support import RATES, RELAXING, integrate, steady

import gabrs_qutip as gq


def solved(own, solver=qutip.mesolve, times=None, **settings):
    settings = {"e_ops": [own.observable], "options": own.options} | settings
    return solver(
        own.hamiltonian,
        own.initial,
        own.times if times is None else times,
        own.collapse,
        **settings,
    )


def test_mesolve_crosses_a_long_dark_time_only_with_the_options():
    pulse = gq.Pulse.shaped(1e-3, area=pi / 2)
    own = gq.master_equation(gq.RamseySequence(pulse, 10.0, pulse), tau * 100.025)
    assert solved(own).expect[0][-1] == pytest.approx(0.1431705122, abs=1e-7)
    # On resonance nothing happens in the dark, so that QuTiP's own steps grow past the next pulse.
    own = gq.master_equation(gq.RamseySequence(pulse, 1.0, pulse + gq.Pulse.shaped(0.3, rabi=0)))
    ends = own.times[[0, -1]]
    assert solved(own, times=ends).expect[0][-1] == pytest.approx(1, abs=1e-8)
    assert solved(own, times=ends, options={}).expect[0][-1] == pytest.approx(0.5, abs=1e-3)


def test_mesolve_finds_a_short_pulse_within_a_long_trace():
    times = [0, 617e-6, 617.001e-6, 617.999e-6, 618e-6, 1e-3]
    pulse = gq.Pulse.from_samples(times, np.array([0, 0, 1, 1, 0, 0]) * pi / 0.999e-6)
    own = gq.master_equation(gq.RamseySequence(pulse, 0.0, gq.Pulse([])))
    assert solved(own, times=[0, 1e-3]).expect[0][-1] == pytest.approx(1, abs=1e-7)


FIRST = gq.Pulse.shaped(2.0, rabi=1.2, shape="hann", light_shift=0.6, frequency_step=0.2)
SECOND = gq.Pulse.shaped(1.5, rabi=1.0, phase=0.3, light_shift=0.4)
SEQUENCE, DETUNING = gq.RamseySequence(FIRST, 4.0, SECOND, 0.9), 0.25


def by_hand(until):
    def hann(t):
        return np.sin(pi * t / 2) ** 2

    first = (2.0, lambda t: 1.2 * hann(t), lambda t: DETUNING + 0.2 - 0.6 * hann(t) ** 2)
    pieces = [first, steady(4.0, 0, DETUNING), steady(1.5, np.exp(-1.2j), DETUNING - 0.4)]
    starts = (0, 2, 6)
    cut = [
        (min(length, until - t), *rest)
        for (length, *rest), t in zip(pieces, starts, strict=True)
        if t < until
    ]
    return integrate(cut, RATES)


def test_states_and_both_solvers_follow_the_papers_equations():
    times = [0, 0.7, 2, 3.1, 6, 6.8, 7.5]
    expected = np.array([by_hand(time) for time in times])
    own = gq.master_equation(SEQUENCE, DETUNING, atom=RELAXING)
    path = gq.trajectory(SEQUENCE, DETUNING, atom=RELAXING, times=times)
    for states in (path.states, solved(own, times=times, e_ops=None).states):
        found = [[state[0, 0], state[0, 1], state[1, 1]] for state in states]
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)
    assert path.populations.sum(axis=1) == pytest.approx(1) and path.populations[-1, 2] > 0.05

    options = own.options | {"progress_bar": ""}
    jumps = solved(own, qutip.mcsolve, times, ntraj=300, seeds=0, options=options)
    error = jumps.std_expect[0] / 300**0.5
    assert (np.abs(jumps.expect[0] - expected[:, 0].real) <= 4 * error + 1e-3).all()
    assert 0 < error[-1] < 0.02


def test_a_coherence_is_read_against_the_jumped_laser():
    atom = gq.TwoLevelAtom(RELAXING.relaxation, observable=[[0, -1j], [1j, 0]])
    expected = -2 * (by_hand(7.5)[1] * np.exp(0.9j)).imag
    assert gq.signal(SEQUENCE, DETUNING, atom=atom) == pytest.approx(expected, abs=1e-9)
    own = gq.master_equation(SEQUENCE, DETUNING, atom=atom)
    assert solved(own).expect[0][-1] == pytest.approx(expected, abs=1e-8) and abs(expected) > 0.05


def test_composite_spaces_keep_their_dimensions():
    up = qutip.tensor(qutip.sigmap(), qutip.qeye(3))
    atom = gq.QutipAtom(
        detuning=up * up.dag(),
        drive=up,
        initial=qutip.basis([2, 3], [1, 2]),
        observable=up * up.dag(),
    )
    own = gq.master_equation(SEQUENCE, DETUNING, atom=atom)
    assert own.initial == qutip.basis([2, 3], [1, 2])
    last = gq.trajectory(SEQUENCE, DETUNING, atom=atom).states[-1]
    assert qutip.expect(atom.observable, last) == pytest.approx(solved(own).expect[0][-1], abs=1e-8)


def test_the_bloch_path_turns_and_shrinks_as_it_must():
    pulse, atom = gq.Pulse.shaped(1e-6, area=pi / 2), gq.TwoLevelAtom(gq.Relaxation(dephasing=1.0))
    path = gq.trajectory(gq.RamseySequence(pulse, 1.0, gq.Pulse([])), pi / 2, atom=atom)
    sphere = path.bloch()
    lit, dark = sphere.points
    spins = [qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()]
    np.testing.assert_allclose(dark[:, -1], qutip.expect(spins, path.states[-1]), atol=1e-12)
    np.testing.assert_allclose([lit[:, 0], lit[:, -1]], [[0, 0, -1], [0, -1, 0]], atol=1e-5)
    assert np.abs(dark[:, -1]) == pytest.approx([exp(-1), 0, 0], abs=1e-5)
    assert sphere._repr_png_().startswith(b"\x89PNG")


def test_rubidiums_states_add_up_to_its_signal():
    own = alkali_clock(magnetic_field=3e-7)
    times = 9e-3 + np.append(0, np.geomspace(1e-10, 50e-6, 400))
    path = gq.trajectory(own.sequence(), tau * 11, atom=own.atom, times=times)
    photons = np.trapezoid(path.populations[:, 8:].sum(axis=1) / 27.679e-9, times)
    assert photons == pytest.approx(0.0952151, rel=1e-3)
    assert [path.level_names[n] for n in path.clock_levels] == ["F=2, m=0", "F=1, m=0"]


@pytest.mark.parametrize("times", [[1, 0], [-1, 1], [0, 8], [[0, 1]], []])
def test_times_outside_the_sequence_are_refused(times):
    with pytest.raises(gq.InputError, match="times must"):
        gq.trajectory(SEQUENCE, times=times)
