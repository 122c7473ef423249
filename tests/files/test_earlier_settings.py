"""Scans stay tied to the pulses that they were taken with. Frequencies are in Hz."""

import json
import shutil
import tomllib
from math import pi, tau
from pathlib import Path

import numpy as np
import pytest
from scan_support import flop, fringe, scan_table, write_scan
from scipy.linalg import expm
from support import gabrs_process, process_json

import gabrs_qutip as gq
from gabrs_qutip.files.experiment.fitted import write_fitted
from gabrs_qutip.files.experiment.rewriting import Rewrite
from gabrs_qutip.files.experiment.tying import tie_scans

CHAIN = Path(__file__).parents[1] / "data" / "chain"
X = np.linspace(-60, 60, 41)
RABI, SHIFT = 30.0, 6.0  # The truth. The files guess 25 and 5.
PROBE = '[probe]\nduration = "10 ms"\nrabi = "25 Hz"\nlight_shift = "5 Hz"\n'
PLAIN = "[[first_pulse]]\n[[second_pulse]]\n"
LOCK = '[lock]\nvariant = "phase"\ndark_times = ["20 ms", "5 ms"]\n'
FIT = '[fit]\nfree = ["rabi", "light_shift"]\n'
# Four times the intensity, a gap, and the old intensity.
COMPOSITE = """[[first_pulse]]
duration = "4 ms"
rabi = "50 Hz"
light_shift = "20 Hz"
[[second_pulse]]
duration = "2 ms"
rabi = "0 Hz"
light_shift = "0 Hz"
[[second_pulse]]
duration = "7 ms"
rabi = "25 Hz"
"""
EARLIER = "[[earlier.march.first_pulse]]\n[[earlier.march.second_pulse]]\n"
EARLIER += LOCK.replace("[lock]", "[earlier.march.lock]")


def composite_fringe(detuning, dark):
    pieces = [(2 * RABI, 4 * SHIFT, 0.004), (0, 0, dark + 0.002), (RABI, SHIFT, 0.007)]
    state = np.array([1, 0])
    for rabi, shift, length in pieces:
        hamiltonian = np.array([[0, rabi / 2], [rabi / 2, shift - detuning]])
        state = expm(-1j * tau * hamiltonian * length) @ state
    return abs(state[1]) ** 2


def scan(name, more="", sequence="ramsey"):
    return scan_table(name, sequence, y="signal", more=f"error = 0.01\n{more}")


@pytest.fixture
def folder(tmp_path):
    write_scan(tmp_path / "old.csv", X, fringe(RABI, X, 0.01, 0.02, SHIFT))
    write_scan(tmp_path / "new.csv", X, [composite_fringe(x, 0.03) for x in X])
    return tmp_path


def written(folder, text, name="in.toml"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def in_hertz(clock, key):
    return [getattr(one, key) / tau for one in (clock.first + clock.second).segments]


def assert_is_the_truth(path):
    result = gq.fit(gq.load_experiment(path))
    assert result.reduced_chi2 < 1e-4
    assert result.parameters["rabi"].value / tau == pytest.approx(RABI, abs=1e-3)
    assert result.parameters["light_shift"].value / tau == pytest.approx(SHIFT, abs=1e-3)
    return result


def with_new_pulses(*scans):
    return PROBE + LOCK.replace("20 ms", "30 ms") + FIT + "".join(scans) + COMPOSITE


def test_old_and_new_scans_are_fitted_together_and_the_present_pulses_follow(folder):
    scans = scan("old.csv", 'taken_with = "March"'), scan("new.csv")
    path = written(folder, with_new_pulses(*scans) + EARLIER)
    result = assert_is_the_truth(path)
    found = process_json("fit", path, "--out", folder / "out.toml")
    out = gq.load_experiment(folder / "out.toml")
    for clock in (result.clock, out.clock):
        assert in_hertz(clock, "rabi") == pytest.approx([2 * RABI, 0, RABI], abs=0.01)
        assert in_hertz(clock, "light_shift") == pytest.approx([4 * SHIFT, 0, SHIFT], abs=0.01)
    error = found["parameters"]["light_shift"]["uncertainty"]
    assert out.uncertainties["light_shift"] / tau == pytest.approx(4 * error, rel=0.02)
    assert_is_the_truth(folder / "out.toml")


def test_synthetic_scans_have_the_earlier_pulses(folder):
    table = scan("old.csv", 'taken_with = "march"').replace("0.01", "1e-6")
    path = written(folder, with_new_pulses(table) + EARLIER)
    drawn = process_json("synthesise", path, "--out", folder)
    x, y = np.loadtxt(drawn["scans"][0], delimiter=",", skiprows=2, usecols=(0, 1)).T
    np.testing.assert_allclose(y, fringe(25, x, 0.01, 0.02, 5), atol=1e-5)


def test_a_fitted_length_stays_with_its_own_pulse(folder):
    write_scan(folder / "line.csv", X, flop(25, X - 5, 0.011))
    table = scan("line.csv", 'taken_with = "march"', "rabi")
    pulses = '[[first_pulse]]\nphase = "10 deg"\n[[second_pulse]]\nphase = "20 deg"\n'
    path = written(folder, f'{PROBE}{pulses}{LOCK}[fit]\nfree = "duration"\n{table}{EARLIER}')
    found = process_json("fit", path, "--out", folder / "out.toml")
    assert found["parameters"]["duration"]["value"] == pytest.approx(0.011)
    assert any("the clock keeps its own" in note for note in found["notes"])
    assert gq.load_experiment(folder / "out.toml").clock.first.duration == pytest.approx(0.01)


def test_a_switchs_delay_reaches_every_lit_segment_and_no_gap(folder):
    write_scan(folder / "line.csv", X, flop(25, X - 5, 0.009))
    text = with_new_pulses(scan("line.csv", 'taken_with = "march"', "rabi")) + EARLIER
    path = written(folder, text.replace('["rabi", "light_shift"]', '"duration_offset"'))
    experiment = gq.load_experiment(path)
    write_fitted(experiment, gq.fit(experiment), folder / "out.toml")
    clock = gq.load_experiment(folder / "out.toml").clock
    lengths = [one.duration for one in (clock.first + clock.second).segments]
    assert lengths == pytest.approx([0.003, 0.002, 0.006], abs=1e-6)


def rewritten(path, name, *changes):
    experiment = gq.load_experiment(path)
    copy = Rewrite(experiment)
    for place, value in changes:
        copy.put(place, value)
    tie_scans(copy, experiment)
    return written(path.parent, copy.text([]), name)


def test_each_rewrite_ties_only_the_scans_that_are_not_tied_yet(folder):
    servo = '[servo]\nratio = [2, 1]\ndead_time = "3 ms"\nfrequency_gain = 0.1\n'
    path = written(folder, PROBE + PLAIN + LOCK + servo + FIT + scan("old.csv"))
    path = rewritten(path, "once.toml", (("lock", "dark_times"), ["35 ms", "5 ms"]))
    write_scan(folder / "next.csv", X, fringe(RABI, X, 0.01, 0.035, SHIFT))
    path.write_text(path.read_text() + scan("next.csv"))
    path = rewritten(path, "twice.toml", (("first_pulse", 0, "duration"), "14 ms"))
    path = rewritten(path, "thrice.toml", (("servo", "ratio"), [3, 1]))
    tables = tomllib.loads(path.read_text())
    assert [one["taken_with"] for one in tables["scan"]] == list(tables["earlier"])
    assert tables["earlier"]["settings_2"]["servo"] == {"ratio": [2, 1], "dead_time": "3 ms"}
    clock = assert_is_the_truth(path).clock
    assert clock.first.duration == pytest.approx(0.014)
    assert in_hertz(clock, "rabi") == pytest.approx([RABI, RABI], abs=1e-3)


def test_settings_written_in_part_keep_what_they_took_from_the_file(folder):
    text = PROBE + PLAIN + LOCK.replace("20 ms", "30 ms") + FIT
    text += scan("old.csv", 'taken_with = "march"') + LOCK.replace("[lock]", "[earlier.march.lock]")
    change = ("first_pulse", 0, "duration"), "14 ms"
    assert_is_the_truth(rewritten(written(folder, text), "out.toml", change))


@pytest.mark.parametrize("step", [0, 2])
def test_scans_keep_the_old_defaults_when_probe_changes(folder, step):
    write_scan(folder / "old.csv", X, fringe(RABI, X, 0.01, 0.02, SHIFT - step))
    probe = PROBE + (f'frequency_step = "{step} Hz"\n' if step else "")
    path = written(folder, probe + PLAIN + LOCK + FIT + scan("old.csv"))
    path = rewritten(path, "once.toml", (("probe", "frequency_step"), "5 Hz"))
    path = rewritten(path, "twice.toml", (("probe", "duration"), "14 ms"))
    write_fitted(gq.load_experiment(path), assert_is_the_truth(path), folder / "out.toml")
    clock = gq.load_experiment(folder / "out.toml").clock
    assert clock.first.duration == pytest.approx(0.014)
    assert in_hertz(clock, "frequency_step") == pytest.approx([5, 5])
    assert in_hertz(clock, "light_shift") == pytest.approx([SHIFT, SHIFT], abs=0.01)


def test_an_unknown_name_is_refused(folder):
    path = written(folder, with_new_pulses(scan("old.csv", 'taken_with = "mach"')) + EARLIER)
    done = gabrs_process("fit", path)
    assert done.returncode == 2 and 'scan.1.taken_with has the unknown name "mach"' in done.stderr


COMMENT = "\n# The earlier pulses:\n# [[first_pulse]]\n# [[second_pulse]]\n"
TWICE = "\n# The earlier pulses:\n# [[first_pulse]]\n# area = 0\n" + COMMENT[1:].replace(
    "# ", "# # "
)
REPLACED = scan("new.csv", 'taken_with = "present"')


@pytest.mark.parametrize(
    ("above", "ending"),
    [("", COMMENT + scan("new.csv")), (REPLACED, COMMENT + "# My remark\n"), ("", TWICE)],
    ids=["added", "replaced", "optimised twice"],
)
def test_pulses_and_dark_times_are_recovered_from_comments(folder, above, ending):
    remark = '"5 ms"] # [gabrs: optimised; was ["20 ms", "5 ms"]]'
    text = with_new_pulses(scan("old.csv"), above).replace('"5 ms"]', remark) + ending
    with pytest.warns(gq.FitWarning, match='taken_with = "present"'):
        assert_is_the_truth(written(folder, text))


def test_the_report_on_a_released_file_fits_its_scans_with_the_earlier_pulses(tmp_path):
    shutil.copytree(CHAIN, tmp_path, dirs_exist_ok=True)
    done = gabrs_process(
        "report", "optimised.toml", "--out", "r.html", "--target", "1e-9", cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    assert "modelled with the pulses in that comment" in (tmp_path / "r.html").read_text("utf-8")
    found = json.loads((tmp_path / "r.json").read_text("utf-8"))["fit"]
    # The scans were drawn with binomial noise, so χ² is 1 within three times √(2/119).
    assert found["good"] and found["reduced_chi2"] == pytest.approx(1, abs=0.39)


def test_fit_then_optimise_then_fit(folder):
    own = '[uncertainty]\nlight_shift = "2 Hz"\nshort_intensity = "1 %"\n'
    limits = "[optimise]\nsegments = 2\ndark_times = true\n"
    written(folder, PROBE + PLAIN + LOCK + own + limits + FIT + scan("old.csv"))
    for command in (
        "fit in.toml --out fitted.toml",
        "optimise fitted.toml --effort 0.1 --out best.toml",
        "fit best.toml --out again.toml",
    ):
        found = process_json(*command.split(), cwd=folder)
    assert found["reduced_chi2"] < 1e-4 and found["scans"][0]["taken_with"] == "settings_1"
    best, again = (gq.load_experiment(folder / f"{name}.toml") for name in ("best", "again"))
    assert abs(best.clock.first.area - tau * RABI * 0.01) > 0.01 * pi
    assert in_hertz(again.clock, "rabi") == pytest.approx(in_hertz(best.clock, "rabi"))
    error = found["parameters"]["light_shift"]["uncertainty"]
    assert again.uncertainties["light_shift"] / tau == pytest.approx(2 + error, abs=error / 50)
