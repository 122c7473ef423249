from dataclasses import replace
from math import tau

import numpy as np
import pytest
from alkali_support import ALKALI, clock
from support import gabrs, gabrs_json, gabrs_process

import gabrs_qutip as gq
from gabrs_qutip.advice.allowed import allowed_sizes
from gabrs_qutip.advice.response import Response
from gabrs_qutip.running.cycle import build_cycle
from gabrs_qutip.running.runner import Runner


@pytest.mark.parametrize("preset", ["rb87-cold", "cs-cell"])
def test_presets_lock_with_less_shift_than_plain_ramsey(tmp_path, preset):
    path = tmp_path / "clock.toml"
    gabrs("init", preset, "--out", path)
    assert "illustrative" in path.read_text(encoding="utf-8")
    lock = gabrs_json("lock", path, "--engine", "exponential")
    assert 1e-4 < abs(lock["clock_shift_hz"]) < abs(lock["single_loop_shift_hz"])
    # The cold atoms' own light shift is so small that their Zeeman neighbours rival it.
    clock = gq.load_experiment(path).clock.map_pulses(lambda p: p.offset(light_shift=tau * 20))
    two_loops, one_loop = (
        gq.lock(clock.replace(protocol=name), engine="exponential") for name in (None, "ramsey")
    )
    assert abs(two_loops.detuning) < abs(one_loop.detuning) / 10
    assert lock["zeeman_shift_hz"] == pytest.approx(
        {"rb87-cold": 0.92024}.get(preset, 4.2745), rel=1e-4
    )


def test_a_map_over_field_and_detuning_holds_the_single_locks(tmp_path):
    axes = ("cpt.magnetic_field=0.3 uT, 40 mG", "cpt.one_photon_detuning=0.5 MHz, -1 MHz")
    sweep = ("sweep", ALKALI / "rb87-sigma.toml", "--vary", axes[0], "--vary", axes[1])
    assert gabrs_process(*sweep, "--out", "map.nc", cwd=tmp_path).returncode == 0
    result = gq.load_result(tmp_path / "map.nc")
    assert result.mesolve_points == 4 and result.mesolve_difference < 1e-10
    assert result.clock_shift_hz[0, 0] == pytest.approx(-0.2632572, abs=1e-6)
    alone = gq.lock(clock(magnetic_field=4e-6, one_photon_detuning=-tau * 1e6))
    assert result.clock_shift_hz[1, 1] == pytest.approx(alone.shift_hz, abs=1e-10)


def test_the_budgets_sizes_for_field_and_time_can_be_taken():
    # The neighbours turn 3,400 times in T₁, so that the shift ripples with it.
    own, target = clock(magnetic_field=3e-5), tau * 3e-6
    budget = gq.error_budget(own, {"magnetic_field": 1e-10})
    field, time = (budget.rows[name] for name in ("magnetic_field", "long_dark_time"))

    def change(flawed):
        return gq.lock_batch(flawed).detuning - budget.shift

    offsets = own.replace(atom=replace(own.atom, field_offset=[-1e-10, 1e-10]))
    assert field.contribution == pytest.approx(np.abs(change(offsets)).max(), rel=1e-6)
    # The rest of it is the line's own Zeeman shift, which the written field leaves out of δ.
    fields = own.replace(atom=replace(own.atom, magnetic_field=3e-5 + np.array([-1e-11, 1e-11])))
    pull = np.diff(change(fields))[0] / 2e-11
    assert (field.sensitivity - pull) / tau == pytest.approx(2 * 575.15 * 0.3e4, rel=2e-5)
    size = allowed_sizes(Response.of(gq.lock(own)), ["magnetic_field"], 1.0)["magnetic_field"].size
    offsets = own.replace(atom=replace(own.atom, field_offset=[-size, size]))
    assert np.abs(change(offsets)).max() == pytest.approx(1.0, rel=1e-4)
    nudged = change(own.replace(dark_times=(8e-3 * (1 + np.array([-1e-6, 1e-6])), 2e-3)))
    assert time.sensitivity == pytest.approx(np.diff(nudged)[0] / 2e-6, rel=1e-3)
    assert abs(time.sensitivity) > 1e3 * target and "chirp" in budget.rows


def test_a_fit_finds_the_field_and_the_intensity(tmp_path):
    text = (
        (ALKALI / "rb87-sigma.toml")
        .read_text()
        .replace('rabi = "300 kHz"', 'intensity = "15 uW/cm^2"')
    )
    truth, detunings = tmp_path / "truth.toml", np.linspace(-6e3, 6e3, 1201)
    truth.write_text(text.replace('"8 ms", "2 ms"', '"0.3 ms", "0.1 ms"'))
    signal = gq.ErrorSignals(gq.load_experiment(truth).clock, "exponential").population(
        tau * detunings
    )
    noisy = signal + np.random.default_rng(0).normal(0, 2e-4, signal.size)
    np.savetxt(tmp_path / "scan.csv", np.c_[detunings, noisy], delimiter=",")
    guess = truth.read_text().replace("0.3 uT", "0.31 uT").replace("15 uW", "14 uW")
    truth.write_text(
        guess + '[fit]\nfree = ["cpt.magnetic_field", "probe.intensity"]\n'
        '[[scan]]\nfile = "scan.csv"\nx = "detuning"\nx_unit = "Hz"\ny = "fraction"\n'
    )
    fitted = gabrs_json("fit", truth, "--out", tmp_path / "fitted.toml")["parameters"]
    for name, value in {"cpt.magnetic_field": 0.3, "probe.intensity": 0.015}.items():
        assert abs(fitted[name]["value"] - value) < 4 * fitted[name]["uncertainty"] < value / 100
    written = gq.load_experiment(tmp_path / "fitted.toml")
    assert written.clock.atom.magnetic_field == pytest.approx(3e-7, rel=0.01)
    assert written.uncertainties.keys() == {"magnetic_field", "pulse_area"}


@pytest.mark.parametrize("keep_atoms", [False, True])
def test_the_compiled_running_clock_is_the_stepwise_one(keep_atoms):
    own = clock(magnetic_field=3e-7).replace(ensemble=gq.Ensemble([1, 0.9], field=[0, 2e-9]))
    noise = gq.Noise(laser=gq.Fluctuation(white=0.3), intensity=gq.Fluctuation(shot_to_shot=0.02))
    running = gq.RunningClock(own, gq.Servo(dead_time=1e-3), noise, keep_atoms=keep_atoms)
    runners = [Runner(running, build_cycle(running), 1.0, e) for e in ("exponential", "mesolve")]
    fast, exact = (runner.take(3) for runner in runners)
    assert [runner.is_compiled for runner in runners] == [True, False]
    np.testing.assert_allclose(fast, exact, rtol=0, atol=1e-6)
    assert np.ptp(exact[1]) > 1e-4


def test_a_lock_that_neighbours_pull_far_is_still_found():
    # The values are the root of a separate model's two error signals.
    far = gq.lock(clock("lin-par-lin", magnetic_field=5e-5), engine="exponential")
    assert (far.shift_hz, far.concomitant) == pytest.approx((33.146, -0.900), abs=1e-3)
