import csv
import json
import tomllib

import numpy as np
import pytest
from support import gabrs, gabrs_json, gabrs_process
from warming_support import drive, light, sampled, white

TRAIN = drive(cycles=3)


def saved(folder, values, noise=3e-4):
    times, volts = sampled(values + white(np.random.default_rng(0), len(values), noise))
    rows = np.column_stack([1e3 * times, np.zeros_like(volts), volts])
    path = folder / "train.csv"
    np.savetxt(path, rows, "%.7f", ",", header="time (ms),CH1,CH2", comments="")
    return path, "--channel", "CH2"


def seconds(text):
    return float(text.removesuffix(" s"))


def advice(printed):
    return tomllib.loads(printed[printed.index("# For the experiment file") :])


def test_a_measurement_in_a_process_of_its_own(tmp_path):
    file = saved(tmp_path, 0.1 - light(TRAIN, 0.02, 0.03, idle=0.25))
    done = gabrs_process("modulator", *file, "--idle-power", 0.25, "--plot", tmp_path / "fit.png")
    assert done.returncode == 0 and "warning" not in done.stderr
    assert done.stdout.startswith("The modulator warms") and len(done.stdout.splitlines()) <= 24

    lines = advice(done.stdout)
    assert lines["modulator"]["idle_power"] == 0.25
    miss = abs(lines["modulator"]["thermal_intensity"] - 0.02)
    assert miss < lines["uncertainty"]["thermal_intensity"] < 1e-3
    shortest, longest = map(seconds, lines["budget"]["thermal_times"])
    assert 0.028 < shortest < seconds(lines["modulator"]["thermal_time"]) < longest < 0.032

    with open(tmp_path / "fit.csv", encoding="utf-8") as numbers:
        assert {"pulse tops", "fit", "residual"} <= {row[1] for row in csv.reader(numbers)}
    assert (tmp_path / "fit.pdf").exists()


def test_a_limit_is_a_result(tmp_path):
    file = saved(tmp_path, light(TRAIN, 0.002, 0.03), noise=0.02)
    options = ["--thermal-times", "1 ms:50 ms", "--window", "0 s:1 s"]
    found = gabrs_json("modulator", *file, *options)
    assert (found["detected"], found["thermal_time_s"], found["pulses"]) == (False, None, 10)
    assert found["thermal_times_s"] == [0.001, 0.05] and 0.002 < found["upper_limit"] < 0.2

    printed = gabrs("modulator", *file, *options).stdout
    lines = advice(printed)
    assert "too short or too noisy" in printed and "modulator" not in lines
    assert 1 <= lines["uncertainty"]["thermal_intensity"] / found["upper_limit"] < 1.1
    assert lines["budget"]["thermal_times"] == ["0.001 s", "0.05 s"]


def test_a_slope_is_pasted_as_a_pair_with_its_ratio(tmp_path):
    found = gabrs_json("modulator", *saved(tmp_path, light(TRAIN, 0.05, 10.0), noise=3e-5))
    assert "Only the ratio" in found["message"] and found["thermal_times_s"][1] is None
    lines = advice(found["toml"])
    ratio = lines["modulator"]["thermal_intensity"] / seconds(lines["modulator"]["thermal_time"])
    assert ratio == pytest.approx(0.005, rel=0.1) and "budget" not in lines


def test_a_bad_fit_gives_no_advice(tmp_path):
    file = saved(tmp_path, light(TRAIN, 0.01, 0.002) * light(TRAIN, -0.02, 0.03))
    done = gabrs("modulator", *file, "--json")
    found = json.loads(done.stdout)
    assert (done.exit_code, found["toml"]) == (1, "") and "not good" in found["message"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--channel", "CH1"], "train.csv: the trace is flat"),
        (["--idle-power", "-1"], "--idle-power must not be negative"),
        (["--settle", "1 Hz"], "--settle"),
        (["--thermal-times", "1 s"], "--thermal-times must be two rising times"),
        (["--polarity", "up"], "--polarity"),
    ],
)
def test_bad_input(tmp_path, options, message):
    done = gabrs("modulator", saved(tmp_path, TRAIN[:1000])[0], *options)
    assert done.exit_code == 2 and message in done.stderr
