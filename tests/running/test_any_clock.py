"""Running clocks on any protocol and atom: tables against mesolve, photons against a formula."""

from dataclasses import replace
from math import pi, tau

import numpy as np
import pytest
from support import CASES, RELAXING, ROOT, paper_clock

import gabrs_qutip as gq

CPT = gq.load_experiment(ROOT / "gabrs_qutip/files/experiment/presets/rb-cpt.toml").clock
CYCLE = 2 * (16e-3 + 4e-3) + 4 * 350e-6


def stormy(scale):
    """It moves δ by much of a fringe. Nothing is counted, so runs compare digit by digit."""
    laser = gq.Fluctuation(shot_to_shot=0.1 * scale, steps=((0.0, 0.6 * scale),))
    return gq.Noise(laser=laser, intensity=gq.Fluctuation(shot_to_shot=0.03))


def runs(clock, engines, dead_time=0.0, cycles=6, **settings):
    period = sum(shot.sequence.duration + dead_time for shot in clock.interrogations())
    servo = gq.Servo(dead_time=dead_time, frequency_gain=0.5, concomitant_gain=0.5)
    noise = stormy(float(clock.detuning_scale))
    running = gq.RunningClock(clock, servo, noise, duration=(cycles + 0.5) * period, **settings)
    return [gq.simulate(running, engine=engine) for engine in engines]


def assert_same(clock, fast, exact):
    shifts = [run.clock_shift_hz.values * tau / clock.detuning_scale for run in (fast, exact)]
    assert np.ptp(shifts[1]) > 0.1
    np.testing.assert_allclose(*shifts, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "settings"),
    [
        ({}, {}),
        ({"variant": "frequency-step"}, {"keep_atoms": True, "dead_time": 1e-3}),
        ({"ensemble": gq.Ensemble([1.0, 0.7], [1.0, 0.5])}, {"keep_atoms": True}),
        (
            {
                "atom": replace(CPT.atom, signal="absorbed", trap_branching=0.01),
                "leak": gq.Leak(rabi=3e3),
            },
            {},
        ),
        ({"protocol": "ramsey-frequency-jumps"}, {}),
    ],
    ids=["fresh", "kept", "kept ensemble", "absorbed", "one loop"],
)
@pytest.mark.filterwarnings("ignore::gabrs_qutip.UncertainMeanWarning")
def test_tables_of_a_lambda_atom_agree_with_mesolve(changes, settings):
    clock = CPT.replace(**changes)
    fast, exact = runs(clock, (None, "mesolve"), **settings)
    assert_same(clock, fast, exact)
    assert 0 < fast.table_error < 1e-6 and "table_error" not in exact.attrs


@pytest.mark.parametrize(
    "protocol",
    [
        "gabrs-duration",
        "ghr-universal",
        "synthetic-frequency",
        "displaced-frequency-jumps",
        "hyper-ramsey-with-rabi",
        "own-two-loops",
        "own-three-dark-times",
    ],
)
@pytest.mark.filterwarnings("ignore::gabrs_qutip.UncertainMeanWarning")
def test_three_ways_to_run_any_protocol_agree(protocol):
    if protocol.startswith("own"):
        protocol = gq.load_experiment(CASES / f"{protocol}.toml").clock.protocol
    atom = replace(RELAXING, normalise=True)
    clock = paper_clock(0.4, atom=atom, dark_times=(12.0, 3.0), protocol=protocol)
    bloch, exact = runs(clock, ("superoperator", "mesolve"))
    assert_same(clock, bloch, exact)
    assert_same(clock, runs(clock.replace(atom=atom.operators()), [None])[0], exact)


@pytest.mark.parametrize(("atoms", "efficiency"), [(10**6, 1.0), (10**7, 0.02)])
def test_photon_shot_noise_against_its_closed_form(atoms, efficiency):
    """Each loop reads a phase to √(2n/Nη)/A, and δ is their difference over T₁ − T₂."""
    variance = 0.0
    for dark in CPT.dark_times:
        sequence = gq.RamseySequence(CPT.first, dark, CPT.second, np.arange(4) * pi / 2)
        a, b, c, d = gq.signal(sequence, atom=CPT.atom)
        variance += 2 * (a + b + c + d) / 4 / (atoms * efficiency) / np.hypot(a - c, b - d) ** 2
    expected = np.sqrt(CYCLE * variance) / 12e-3
    noise = gq.Noise(atoms=atoms, efficiency=efficiency)
    running = gq.RunningClock(
        CPT, gq.Servo(frequency_gain=0.7, concomitant_gain=0.7), noise, duration=3000
    )
    at = gq.simulate(running).sel(tau=256 * CYCLE, method="nearest")
    assert float(tau * at.allan_deviation_hz * at.tau**0.5) == pytest.approx(expected, rel=0.1)
    assert gq.predict(running).projection_limit == pytest.approx(expected, rel=0.005)


def test_kept_atoms_shift_the_run_as_they_shift_the_lock():
    clock = CPT.replace(first=CPT.first.stretched(120e-6))
    servo = gq.Servo(initial_detuning=3.0, frequency_gain=0.5, concomitant_gain=0.5)
    fresh, kept = (
        gq.simulate(gq.RunningClock(clock, servo, duration=20, keep_atoms=keep)).clock_shift_hz[-1]
        for keep in (False, True)
    )
    expected = gq.lock_with_memory(clock).x / tau
    assert abs(fresh) < 1e-6 and abs(expected) > 0.01 and kept == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("fringes", [1, 7])
def test_tables_follow_a_hop_to_another_fringe(fringes):
    size = fringes / 12e-3
    noise = gq.Noise(laser=gq.Fluctuation(steps=((5 * (24e-3 + 4 * 350e-6), tau * size * 0.99),)))
    servo = gq.Servo(concomitant_gain=1.0)
    with pytest.warns(gq.LostLockWarning, match="hops"):
        run = gq.simulate(
            gq.RunningClock(CPT.replace(dark_times=(12e-3, 0.0)), servo, noise, duration=10)
        )
    assert run.fringe_hops == 1 and run.clock_shift_hz[-1] == pytest.approx(size, rel=1e-4)


@pytest.mark.parametrize(
    ("clock", "settings", "message"),
    [
        (CPT, {"noise": gq.Noise(false_negative=0.1)}, "counts photons"),
        (paper_clock(0.3), {"noise": gq.Noise(efficiency=0.5)}, "need a clock that counts photons"),
        (paper_clock(0.3), {"keep_atoms": True}, "need a clock that counts photons"),
        (CPT, {"servo": gq.Servo(protocol="ghr-universal")}, "no single such level"),
        (
            paper_clock(0.3, atom=gq.TwoLevelAtom(observable=[[0, 1], [1, 0]]).operators()),
            {},
            "population",
        ),
    ],
)
def test_combinations_without_a_meaning_say_why(clock, settings, message):
    with pytest.raises(gq.NotApplicableError, match=message):
        gq.simulate(gq.RunningClock(clock, **settings))
