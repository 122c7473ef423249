from dataclasses import replace
from math import pi, sqrt, tau

import numpy as np
import pytest
import qutip
from support import gabrs, gabrs_json

import gabrs_qutip as gq


@pytest.fixture(scope="module")
def preset(tmp_path_factory):
    path = tmp_path_factory.mktemp("cpt") / "rb.toml"
    gabrs("init", "rb-cpt", "--out", path)
    return path


@pytest.fixture
def clock(preset):
    return gq.load_experiment(preset).clock


@pytest.mark.parametrize("engine", ["mesolve", "exponential"])
def test_reference_numbers(preset, clock, engine):
    found = gabrs_json("lock", preset, "--engine", engine)
    assert found["single_loop_shift_hz"] == pytest.approx(0.108176, abs=5e-7)
    assert abs(found["concomitant"]) == pytest.approx(0.0109345, abs=5e-8)
    assert abs(found["clock_shift_hz"]) < 1e-9
    assert clock.transition == tau * 6834682610.9043126
    short = gq.single_loop_shift(clock.replace(dark_times=(4e-3, 0)), engine=engine)
    assert short / tau == pytest.approx(0.425766, abs=5e-7)
    step = gq.lock(clock.replace(variant="frequency-step"), engine=engine)
    assert step.concomitant == pytest.approx(125.054, abs=5e-4) and abs(step.detuning) < 1e-8


def test_duration_cannot_lock(clock):
    with pytest.raises(gq.NoRootError):
        gq.lock(clock.replace(variant="duration"))


def test_resonant_shift_comes_out_of_the_dynamics(clock):
    bare = clock.map_pulses(lambda pulse: pulse.replace(light_shift=0.0))

    def shift(**changes):
        return gq.single_loop_shift(
            bare.replace(atom=replace(clock.atom, **changes)), engine="exponential"
        )

    assert abs(shift()) > 1e-4
    assert shift(one_photon_detuning=-tau * 1e6) == pytest.approx(-shift(), rel=1e-6)
    assert abs(shift(rabi_ratio=1.0)) < 1e-6 * abs(shift()) + 1e-10


SLOW = gq.LambdaAtom(
    excited_decay=3,
    one_photon_detuning=0.7,
    rabi_ratio=1.3,
    branching=0.3,
    optical_dephasing=0.4,
    ground_decoherence=0.02,
    trap_branching=0.1,
    trap_return=0.05,
)


def by_hand(state, delta, phase, dark):
    """A shot of SLOW in plain QuTiP: the photons scattered, those absorbed, and the state left."""
    a, b, e, x = (qutip.basis(4, n) for n in range(4))
    rates = [(0.81, a * e.dag()), (1.89, b * e.dag()), (0.3, x * e.dag()), (0.8, e.proj())]
    rates += [(0.01, a.proj() - b.proj()), (0.025, a * x.dag()), (0.025, b * x.dag())]
    jumps, options = (
        [sqrt(rate) * op for rate, op in rates],
        {"atol": 1e-12, "rtol": 1e-12, "store_final_state": True, "nsteps": 10**5},
    )
    free = -delta * b.proj() - 0.7 * e.proj()

    def field(angle):
        coupling = -0.5 * (e * a.dag() + 1.3 * np.exp(1j * angle) * e * b.dag())
        return coupling + coupling.dag()

    state = qutip.mesolve(
        free + field(0) + 0.05 * b.proj(), state, [0, 6], jumps, options=options
    ).final_state
    state = qutip.mesolve(free, state, [0, dark], jumps, options=options).final_state
    nodes, weights = np.polynomial.legendre.leggauss(24)
    watched = [3 * e.proj(), 1j * qutip.commutator(field(phase), e.proj())]
    result = qutip.mesolve(
        free + field(phase) + 0.05 * b.proj(),
        state,
        [0, *(nodes + 1), 2],
        jumps,
        e_ops=watched,
        options=options,
    )
    return *(np.real(values[1:-1]) @ weights for values in result.expect), result.final_state


def slow_clock(**changes):
    pump = gq.Pulse.shaped(6, rabi=1, light_shift=0.05)
    return gq.Clock(pump, pump.stretched(2), (10, 0.3), atom=replace(SLOW, **changes))


@pytest.mark.parametrize("engine", ["mesolve", "exponential"])
def test_scattered_and_absorbed_light_with_a_trap(engine):
    expected = by_hand(qutip.qdiags([0.5, 0.5, 0, 0], 0), 0.1, 0.9, 0.3)[:2]
    clocks = [slow_clock(signal=kind) for kind in ("scattered", "absorbed")]
    found = [gq.signal(c.sequence(1, jump=0.9), 0.1, atom=c.atom, engine=engine) for c in clocks]
    assert found == pytest.approx(expected, abs=1e-9) and abs(found[0] - found[1]) > 0.01


def test_memory_against_running_the_cycle_by_hand():
    def errors(point):
        state = qutip.qdiags([0.5, 0.5, 0, 0], 0)
        for _ in range(22):
            signals = []
            for dark, jump in ((10, 1), (10, -1), (0.3, 1), (0.3, -1)):
                photons, _, state = by_hand(state, point[0], point[1] + jump * pi / 2, dark)
                signals.append(photons)
        return signals[0] - signals[1], signals[2] - signals[3]

    found = gq.lock_with_memory(slow_clock())
    assert np.abs(errors((found.x, found.y))).max() < 1e-8
    fresh = gq.lock(slow_clock())
    assert abs(found.x - fresh.detuning) > 1e-4


@pytest.mark.parametrize("order", ["L+ L-", "L+ L+ L- S+ S-", "L+ L- S+ S- X"])
def test_bad_orders(clock, order):
    with pytest.raises(gq.InputError, match="order"):
        gq.lock_with_memory(clock, order)


def test_commands(preset, tmp_path):
    scan = gabrs_json("signal", preset, "--scan=-60 Hz:60 Hz:200", "--out", tmp_path / "s.nc")
    assert scan["engine"] == "exponential" and scan["mesolve_difference"] < 1e-9
    report = gabrs_json("report", preset, "--out", tmp_path)
    assert report["recommendation"]["variant"] in ("phase", "frequency-step")
    assert (
        not report["variants"]["duration"]["locked"]
        and report["engine_agreement"]["signals"] < 1e-9
    )
    compared = gabrs_json("compare", preset, "--engine", "exponential")
    assert compared["reason"]["ghr-universal"] == "unsuitable-atom"
    assert gabrs("lock", preset, "--engine", "superoperator").exit_code == 2
    (tmp_path / "mixed.toml").write_text(
        preset.read_text().replace("[atom]", '[atom]\ndephasing = "1 /s"')
    )
    assert "atom.dephasing" in gabrs("lock", tmp_path / "mixed.toml").stderr


def test_photons_scattered_by_a_leak_are_not_counted():
    clock = slow_clock()
    early, late = (
        gq.ErrorSignals(clock.replace(leak=gq.Leak(rabi=0.1, jump_at=at))).population(0.1)
        for at in (0, 1)
    )
    assert early == pytest.approx(late, abs=1e-11)
    assert abs(early - gq.ErrorSignals(clock).population(0.1)) > 1e-4
