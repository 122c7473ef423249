"""The keys of the cycle in an experiment file."""

import dataclasses

import numpy as np
import pytest
from cycle_support import ANSWERS, edited, experiment
from support import gabrs, gabrs_process

import gabrs_qutip as gq


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("heating-ion", '"100 /s"', '"-100 /s"', "ion.heating_rate must not be negative"),
        ("heating-ion", '"100 /s"', '["1 /s", "-1 /s"]', "ion.heating_rate must not be negative"),
        ("heating-ion", '"100 /s"', '"100 Hz"', "ion.heating_rate"),
        ("heating-ion", "= 10\n", "= -1\n", "ion.mean_quanta must not be negative"),
        ("heating-ion", "0.08", "[0.1, 0.1, 0.1, 0.1]", "ion.lamb_dicke must list from 1 to 3"),
        ("heating-ion", "lamb_dicke = 0.08", "", "ion.lamb_dicke is required"),
        (
            "heating-ion",
            "0.08\nmean_quanta = 10",
            "[0.08, 0.05]\nmean_quanta = [1, 2, 3]",
            "ion.mean_quanta must list as many modes as lamb_dicke, 2; got 3",
        ),
        ("heating-ion", "= 10\n", "= 5000\n", "too hot to converge: its mean_quanta of 5000"),
        ("heating-ion", "[servo]", "[run]\nkeep_atoms = true\n[servo]", "run.keep_atoms needs"),
        ("kept-cell", "[probe]", "[ion]\nlamb_dicke = 0.1\n[probe]", "[ion] or [cpt], not both"),
        ("kept-cell", "keep_atoms", "keep_phase", "run.keep_phase needs keep_atoms"),
        ("warm-modulator", 'thermal_time = "0.1 s"', "", "modulator.thermal_time is required"),
        ("warm-modulator", '"0.1 s"', '"-0.1 s"', "modulator.thermal_time must be positive"),
        ("warm-modulator", "-0.002", "-1", "modulator.thermal_intensity must exceed -1"),
        ("warm-modulator", "-0.002", "0\nidle_power = -1", "modulator.idle_power must not be neg"),
        ("warm-ion", '["0.03 s", "3 s"]', '["3 s", "1 s"]', "budget.thermal_times must rise"),
        ("warm-ion", "thermal_times =", "#", "uncertainty.thermal_intensity needs modulator."),
        ("warm-ion", "[ion]", '[ensemble]\ndetuning_spread = "-1 Hz"\n[ion]', "detuning_spread"),
    ],
)
def test_bad_input_names_its_key(tmp_path, name, old, new, message):
    result = gabrs("lock", edited(tmp_path, name, old, new))
    assert result.exit_code == 2
    assert message in result.stderr


def test_one_value_serves_every_mode_and_each_can_be_swept(tmp_path):
    path = edited(tmp_path, "heating-ion", "0.08", "[0.0, 0.08]", '"100 /s"', '["7 /s", "0 /s"]')
    ion = gq.load_experiment(path)
    assert [mode.mean_quanta for mode in ion.clock.atom.modes] == [10, 10]
    shifts = gq.sweep(ion, {"ion.heating_rate.2": [0.0, 100.0]}).clock_shift_hz.values
    assert shifts == pytest.approx([0, ANSWERS["heating-ion"]["clock_shift_hz"]], abs=1e-9)


def test_a_sweep_of_the_modulator_as_a_user_runs_it(tmp_path):
    axis = "modulator.idle_power=0:1:3"
    done = gabrs_process("sweep", edited(tmp_path, "warm-modulator"), "--vary", axis, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    (result,) = tmp_path.glob("*.nc")
    expected = ANSWERS["warm-modulator"]["clock_shift_hz"] * np.array([1, 0.5, 0])
    assert gq.load_result(result).clock_shift_hz.values == pytest.approx(expected, abs=1e-5)


def test_the_clock_of_an_experiment_can_be_replaced():
    ion = experiment("heating-ion")
    other = ion.clock.replace(dark_times=(0.1, 0.01))
    changed = dataclasses.replace(ion, clock=other)
    assert changed.clock is other
    assert changed.running.clock.dark_times == (0.1, 0.01)
    assert dataclasses.replace(changed, name="renamed").clock is other
    assert ion.clock.dark_times == (0.2, 0.006)


@pytest.mark.parametrize("preset", ["cs-cell", "rb87-cold"])
def test_the_alkali_presets_have_the_light_shift_of_their_intensity(tmp_path, preset):
    gabrs("init", preset, "--out", path := tmp_path / "clock.toml")
    clock = gq.load_experiment(path).clock
    pump = clock.first.segments[0]
    assert pump.light_shift == pytest.approx(clock.atom.light_shift_at(pump.rabi))
