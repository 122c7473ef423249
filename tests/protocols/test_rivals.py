from math import pi, tau

import numpy as np
import pytest
from scipy.optimize import brentq
from support import (
    ANSWERS,
    CASES,
    RATES,
    RELAXING,
    edited_case,
    gabrs,
    gabrs_json,
    integrate,
    paper_clock,
    steady,
)

import gabrs_qutip as gq


@pytest.mark.parametrize("name", ["rivals-ideal", "rivals-decay", "rivals-dephasing"])
def test_reference_cases(name, engine):
    expected = ANSWERS[name]["compare"]
    found = gabrs_json("compare", CASES / f"{name}.toml", "--engine", engine)["clock_shift_hz"]
    assert {key: found[key] for key in expected} == pytest.approx(
        expected, abs=1e-9 / (tau * 20), rel=0
    )
    for key in ("gabrs-duration", "auto-balanced-hyper-ramsey", "ghr-universal"):
        assert abs(found[key]) < 1e-11
    assert found["rabi"] == pytest.approx(0.1 / tau)


def test_hyper_ramsey_is_cubic(engine):
    shifts = np.array([0.002, 0.004, -0.008])
    found = gq.lock_protocol(
        paper_clock(shifts, dark_times=(1e4, 1)), "hyper-ramsey", engine=engine
    )
    np.testing.assert_allclose(found.detuning, 4 / 1e4 * shifts**3, rtol=1e-3)


def test_frequency_jumps_against_a_direct_integration(engine):
    def error(delta):
        def population(detuning):
            pulse = steady(pi / 2, 1, detuning - 0.4)
            return integrate([pulse, steady(2 * pi, 0, detuning), pulse], RATES)[0].real

        return population(delta + pi / (4 * pi + 4)) - population(delta - pi / (4 * pi + 4))

    found = gq.lock_protocol(
        paper_clock(0.4, atom=RELAXING), "ramsey-frequency-jumps", engine=engine
    )
    assert found.detuning == pytest.approx(brentq(error, 0, 0.2, xtol=1e-13), abs=1e-10)


def test_noise_of_one_and_two_loops():
    clock = paper_clock(0.0)
    ramsey, gabrs_ = (gq.lock_protocol(clock, name) for name in ("ramsey", "gabrs-phase"))
    assert ramsey.noise == pytest.approx(np.sqrt(2 * 6 * pi) / (2 * pi + 2), rel=1e-6)
    assert gabrs_.noise == pytest.approx(np.sqrt(4 * (8 * pi + 1.2)) / (2 * pi - 0.6), rel=1e-6)


def test_jump_errors_reach_fixed_phase_steps_only_when_asked():
    clock = paper_clock(0.0, dark_times=(1e4, 1), phase_jumps=(pi / 2 + 0.01, -pi / 2))
    assert abs(gq.lock_protocol(clock, "ghr-pi/4").detuning) < 1e-14
    # A π pulse doubles its phase error, and the two shots share it.
    assert abs(gq.lock_protocol(clock, "ghr-pi/4", skew_all=True).detuning) == pytest.approx(
        1e-6, rel=1e-3
    )


def test_a_protocol_without_a_lock_stops_nothing(tmp_path):
    path = edited_case(tmp_path, "rivals-ideal", '"0.1 rad/s"', "0")
    result = gabrs("compare", path, "--out", tmp_path / "figure")
    assert result.exit_code == 0 and result.stdout.count("no lock: no-slope") == 1
    assert (tmp_path / "figure.pdf").exists()
    dead = gabrs(
        "compare",
        edited_case(tmp_path, "rivals-ideal", '"1 rad/s"', "0"),
        "--out",
        tmp_path / "dead",
    )
    assert dead.exit_code == 1 and dead.stdout.count("no lock") == len(gq.PROTOCOLS)


@pytest.mark.parametrize("name", ["synthetic-frequency", "ghr-combined", "combined-error-signal"])
def test_protocols_sweep_like_any_lock(name):
    experiment = gq.load_experiment(CASES / "rivals-decay.toml")
    result = gq.sweep(
        experiment, {"light_shift": [0.05, 0.1], "atom.excited_decay": [0.0, 0.01]}, name
    )
    assert result.clock_shift_hz[1, 1] == pytest.approx(
        ANSWERS["rivals-decay"]["compare"][name], abs=1e-11
    )
    assert result.mesolve_difference < 1e-9
