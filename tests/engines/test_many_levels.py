"""Each method of the exponential engine, against solutions that share none of its arithmetic."""

from math import tau

import numpy as np
import pytest
import qutip
from alkali_support import clock
from exponential_support import stiff_expm
from scipy.integrate import solve_ivp

import gabrs_qutip as gq
from gabrs_qutip.engines import evolution, propagators
from gabrs_qutip.engines.doubling import ordered_exponentials

LAMBDA = gq.LambdaAtom(excited_decay=3.6e7, one_photon_detuning=tau * 1e6, ground_decoherence=10)


def direct(atom, sequence, detuning):
    """The exponential of QuTiP's whole Liouvillian, with a last entry that counts."""
    ops = atom.operators()
    free = qutip.liouvillian(0 * ops.static, [jump.to("csr") for jump in ops.collapse])

    def after(state, hamiltonian, time):
        whole = np.pad((free + qutip.liouvillian(hamiltonian)).full(), (0, 1))
        whole[-1, :-1] = ops.observable.full().ravel()
        return stiff_expm(whole * time) @ np.append(state[: ops.levels**2], 0)

    state = ops.initial.full().ravel("F")
    state = after(state, ops.hamiltonian(detuning, sequence.first)(0), sequence.first.duration)
    state = after(state, ops.hamiltonian(detuning), sequence.dark_time)
    second = sequence.second.offset(phase=sequence.jump)
    return after(state, ops.hamiltonian(detuning, second)(0), second.duration)[-1].real


@pytest.mark.parametrize(
    ("settings", "factors", "detuning"),
    [
        ({}, {}, 70.0),
        ({}, {}, tau * 2e5),  # In a wide table.
        ({}, {}, tau * 3e6),  # Beyond every table.
        ({}, {"rabi": 30}, 70.0),  # Too bright to separate.
        ({"magnetic_field": 3e-4}, {}, 70.0),  # The slow part turns faster than the fast decays.
        ({}, {"duration": 0.02}, 70.0),  # The read-out ends before the fast part has died.
        ({"optical_dephasing": 2e9, "quenching": 1e8}, {"rabi": 8}, 70.0),
    ],
)
def test_results_are_those_of_a_direct_exponential(settings, factors, detuning):
    own = clock("lin-perp-lin", **settings).map_pulses(lambda pulse: pulse.scaled(**factors))
    sequence = own.sequence(jump=0.9)
    ours = gq.signal(sequence, detuning, atom=own.atom, engine="exponential")
    assert ours == pytest.approx(direct(own.atom, sequence, detuning), abs=1e-8) and ours > 1e-3


def test_a_batch_of_lights_and_lengths_matches_the_reference():
    own = clock().map_pulses(
        lambda pulse: pulse.scaled(rabi=np.array([[0, 0.01, 0.5, 1, 3, 40]]).T, duration=[1e-3, 1])
    )
    fast, exact = (gq.ErrorSignals(own, e).long(50.0) for e in ("exponential", "mesolve"))
    np.testing.assert_allclose(fast, exact, rtol=0, atol=1e-11)
    assert not fast[0].any() and np.abs(fast[2:5, 1]).min() > 1e-3


@pytest.mark.parametrize("leak", [None, gq.Leak(rabi=tau * 3e3, jump_at=0.5)])
def test_a_scan_is_its_points_one_by_one(leak):
    signals = gq.ErrorSignals(clock(magnetic_field=3e-7).replace(leak=leak), "exponential")
    detunings = tau * np.append(np.linspace(-6e3, 6e3, 4001), [9e4, -2e5])
    scan, some = signals.long(detunings), np.r_[0:4001:333, 4001, 4002]
    one_by_one = [signals.long(detuning) for detuning in detunings[some]]
    np.testing.assert_allclose(scan[some], one_by_one, rtol=0, atol=1e-12)
    assert np.ptp(scan) > 0.5


@pytest.mark.parametrize("shape", [{"shape": "hann"}, {"shape": "tukey", "chirp": 3e4}])
@pytest.mark.parametrize("method", ["series", "doubling", "elimination"])
def test_each_method_for_shaped_pulses_matches_mesolve(monkeypatch, method, shape):
    monkeypatch.setattr(evolution, "_method", lambda *given, **named: method)
    pump = gq.Pulse.shaped(6e-5, rabi=tau * 3e5, light_shift=tau * 2e3, **shape)
    sequence = gq.RamseySequence(pump, 1e-3, pump.stretched(4e-5), 0.8)
    fast, exact = (
        gq.signal(sequence, 900.0, atom=LAMBDA, engine=e) for e in ("exponential", "mesolve")
    )
    assert fast == pytest.approx(exact, abs=1e-11) and fast > 0.1


@pytest.mark.parametrize(("rabi", "is_whole"), [(6e5, True), (2e7, False)])
def test_a_smooth_shape_is_doubled_whole_unless_the_atom_follows_it_sharply(
    monkeypatch, rabi, is_whole
):
    tried, attempt = [], propagators._in_one_piece
    monkeypatch.setattr(
        propagators, "_in_one_piece", lambda *a: tried.append(attempt(*a)) or tried[-1]
    )
    pump = gq.Pulse.shaped(1e-3, rabi=rabi, light_shift=3e3, shape="hann", chirp=2e3)
    ops = LAMBDA.operators()
    generator = qutip.liouvillian(ops.hamiltonian(900.0, pump), list(ops.collapse))

    def real(time, _=None):
        matrix = generator(time).full()
        return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])

    start = np.append(ops.initial.full().real.ravel("F"), np.zeros(9))
    exact = solve_ivp(
        lambda t, y: real(t) @ y, (0, 1e-3), start, "Radau", jac=real, rtol=1e-10, atol=1e-12
    ).y[:, -1]
    sequence = gq.RamseySequence(pump, 0.0, gq.Pulse([]))
    ours = gq.trajectory(sequence, 900.0, atom=LAMBDA, times=[1e-3]).states[0].full().ravel("F")
    np.testing.assert_allclose(ours, exact[:9] + 1j * exact[9:], rtol=0, atol=1e-9)
    assert (tried[0] is not None) == is_whole and np.abs(exact - start).max() > 0.1


def test_a_chirp_on_rubidium_is_the_limit_of_a_staircase():
    own = clock(magnetic_field=3e-7)

    def signal(first, engine="exponential"):
        return gq.signal(
            gq.RamseySequence(first, 2e-3, own.second, 1.0), atom=own.atom, engine=engine
        )

    def stairs(steps):
        part = own.first.scaled(duration=1 / steps)
        offsets = 4e3 * ((np.arange(steps) + 0.5) / steps - 0.5)
        return signal(gq.Pulse(part.offset(frequency_step=x).segments[0] for x in offsets))

    chirped = own.first.offset(chirp=4e3)
    assert signal(chirped) == pytest.approx((4 * stairs(200) - stairs(100)) / 3, abs=3e-8)
    assert signal(chirped) == pytest.approx(signal(chirped, "mesolve"), abs=1e-12)
    assert abs(signal(chirped) - signal(own.first)) > 1e-3


def test_doubling_follows_fast_oscillation_without_any_decay():
    parts = np.random.default_rng(0).normal(size=(3, 4, 4)) * np.array([100, 60, 40])[:, None, None]
    parts -= parts.swapaxes(1, 2)

    def generators(times):
        return np.tensordot(np.vander(times, 3, increasing=True), parts, 1)

    def slope(time, state):
        return state @ generators([time])[0]

    exact = solve_ivp(slope, (0, 1), np.eye(4)[0], method="DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    np.testing.assert_allclose(ordered_exponentials(generators, 2)[0], exact, rtol=0, atol=1e-10)


def test_the_reference_corrects_a_wrong_fast_engine(monkeypatch):
    from gabrs_qutip.engines import exponential

    own, signals = clock(magnetic_field=3e-7), exponential.signals
    right = gq.lock(own).detuning
    for error in (5e-7, 0.5):  # Signals that differ by a trace, and by far more.
        monkeypatch.setattr(exponential, "signals", lambda a, s, d, e=error: signals(a, s, d + e))
        assert gq.lock(own, engine="exponential").detuning == pytest.approx(right - error, abs=1e-9)
        assert gq.lock(own).detuning == pytest.approx(right, abs=1e-9)
