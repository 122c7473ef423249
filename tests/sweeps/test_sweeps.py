import csv
import shutil
from math import pi, tau

import numpy as np
import pytest
import xarray as xr
from support import ANSWERS, CASES, edited_case, gabrs, gabrs_json, paper_clock

import gabrs_qutip as gq
from gabrs_qutip import closed_forms
from gabrs_qutip.engines import superoperator

ION = CASES / "ion-phase.toml"


@pytest.mark.parametrize("kind", ["nc", "csv"])
@pytest.mark.parametrize("name", ["open-composite-step", "measured-pulse"])
def test_scan_holds_the_reference_signal(tmp_path, kind, name, engine):
    answer, out = ANSWERS[name]["signal"], tmp_path / f"scan.{kind}"
    gabrs_json(
        "signal",
        CASES / f"{name}.toml",
        "--scan=-0.2 Hz:0.8 Hz:11",
        "--out",
        out,
        "--engine",
        engine,
    )
    result = gq.load_result(out)
    for key in ("population", "error_long", "error_short"):
        assert result[key].sel(detuning_hz=answer["detuning_hz"]) == pytest.approx(
            answer[key], abs=1e-8
        )
    assert result.detuning_hz.units == "Hz" and result.format == 1 and result.qutip_version
    assert result.experiment == (CASES / f"{name}.toml").read_text()
    assert ("trace_1_field" in result) == (name == "measured-pulse")
    assert [path.name for path in tmp_path.iterdir()] == [out.name]


def test_lock_map_is_the_closed_form(tmp_path):
    axes = [
        "--vary",
        "light_shift=600 Hz:700 Hz:6",
        "--vary",
        "area=0.4 pi,0.6 pi",
        "--vary",
        "duration=5 ms:20 ms:3:log",
    ]
    printed = gabrs_json("sweep", ION, *axes, "--out", tmp_path / "map.nc", "--chunk-size", 7)
    result = gq.load_result(tmp_path / "map.nc")
    shift, area, length = (
        a.values for a in xr.broadcast(result.light_shift_hz, result.area, result.duration)
    )
    np.testing.assert_allclose(length[0, 0], [5e-3, 10e-3, 20e-3])
    expected = closed_forms.locked_phase(area / length, length, tau * (shift - 655))
    np.testing.assert_allclose(result.concomitant, expected, atol=1e-8)
    assert printed["outcomes"] == {"ok": 36} and 0 < printed["mesolve_difference"] < 1e-8


@pytest.mark.parametrize(
    ("name", "value", "old", "new"),
    [
        ("atom.excited_decay", 5.0, '"3 /s"', '"5 /s"'),
        ("second_pulse.2.phase", 0.2, '"-15 deg"', '"0.2 rad"'),
        ("first_pulse.shape", "tukey", '"blackman"', '"tukey"'),
        ("first_pulse.rabi", 100.0, 'area = "0.5 pi"', 'rabi = "100 rad/s"'),
        ("probe.shift_exponent", 1.0, "[probe]", "[probe]\nshift_exponent = 1"),
        ("lock.dark_times.2", 0.02, '"10 ms"', '"20 ms"'),
        ("lock.phase_jumps.1", 1.0, '"93 deg"', '"1 rad"'),
        (
            "short_sequence.light_shift",
            70.0,
            "[lock]",
            '[short_sequence]\nlight_shift = "70 rad/s"\n[lock]',
        ),
        ("leak.rabi", 1.0, "[lock]", '[leak]\nrabi = "1 rad/s"\n[lock]'),
    ],
)
def test_sweeping_a_parameter_equals_editing_the_file(tmp_path, name, value, old, new):
    experiment = gq.load_experiment(CASES / "open-composite-step.toml")
    found = gq.sweep(experiment, {name: [value], "detuning": [0.0, 3.0]}).error_short.values[0]
    edited = gq.load_experiment(edited_case(tmp_path, "open-composite-step", old, new)).clock
    np.testing.assert_allclose(
        found, gq.ErrorSignals(edited).short(np.array([0.0, 3.0])), atol=1e-10
    )
    assert abs(found[1] - gq.ErrorSignals(experiment.clock).short(3.0)) > 1e-5


def test_points_without_a_lock_get_a_reason():
    def build(shift, short):
        return paper_clock(shift, "duration", dark_times=(6.0, short))

    with pytest.warns(gq.InvalidPointsWarning, match="2 of 6 points.*dark_times must differ"):
        result = gq.sweep(
            build, {"shift": [0.0, 0.5], "short": [1.0, 6.0, 9.0]}, units={"short": "s"}
        )
    reasons = np.array(result.status.flag_meanings.split())[result.status.values]
    assert reasons.tolist() == [["no-slope", "invalid", "no-slope"], ["ok", "invalid", "diverging"]]
    assert (np.isnan(result.concomitant) == (result.status != 0)).all()


def test_invalid_corner_of_a_batch_spoils_nothing_else():
    experiment = gq.load_experiment(CASES / "duration-relaxing.toml")
    with pytest.warns(gq.InvalidPointsWarning, match="Lindblad"):
        result = gq.sweep(experiment, {"atom.excited_to_ground": [0.09, 0.03, 0.07, 0.01]})
    assert result.status.values.tolist() == [5, 0, 5, 0]
    assert result.concomitant[1] == pytest.approx(
        ANSWERS["duration-relaxing"]["lock"]["concomitant"]
    )


class Biased:
    def signals(self, atom, sequences, detuning):
        return superoperator.signals(atom, sequences, detuning + 1e-6)


@pytest.mark.parametrize("axes", [{"detuning": [0.0, 1.0]}, {"light_shift": [4100.0, 4150.0]}])
def test_spot_check_catches_a_wrong_engine(axes):
    with pytest.warns(gq.EngineMismatchWarning):
        result = gq.sweep(gq.load_experiment(ION), axes, engine=Biased())
    assert result.mesolve_points == 2 and result.mesolve_difference > 1e-8


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        (["light_shift=0:1 Hz:1e6", "area=0:pi:1e6"], "1,000,000,000,000"),
        (["detuning=0:1 Hz:1e17"], "at most 100,000,000"),
        (["lightshift=0:1 Hz:3"], '"light_shift"'),
        (["light_shift=1:2:3"], "must have a unit"),
        (["light_shift=0,5 Hz"], "point for decimals"),
        (["duration=-1 ms:1 ms:3"], "positive"),
        (["light_shift=0:1 Hz:3:log"], "cross 0"),
        (["probe.area=0:pi:3"], "would change nothing"),
        (["area=0:pi:3", "first_pulse.rabi=0:1 Hz:3"], "same quantity"),
        (["atom.excited_to_ground=1 /s,2 /s"], "Lindblad"),
        (["taper=0.1,0.2"], "tukey"),
        ([], "needs an axis"),
    ],
)
def test_bad_sweeps_write_nothing(tmp_path, axes, message):
    result = gabrs("sweep", ION, *(f"--vary={axis}" for axis in axes), "--out", tmp_path / "x.nc")
    assert result.exit_code == 2 and message in result.stderr
    assert not list(tmp_path.iterdir())


def test_an_earlier_result_is_reused_or_left_alone(tmp_path):
    out, experiment = tmp_path / "r.nc", gq.load_experiment(ION)
    first = gq.sweep(experiment, {"detuning": [0.0, 1.0]}, out=out)
    written = out.stat().st_mtime_ns
    xr.testing.assert_identical(gq.sweep(experiment, {"detuning": [0.0, 1.0]}, out=out), first)
    with pytest.raises(gq.InputError, match="exists"):
        gq.sweep(experiment, {"detuning": [0.0, 2.0]}, out=out)
    assert out.stat().st_mtime_ns == written
    gq.sweep(experiment, {"detuning": [0.0, 2.0]}, out=out, overwrite=True)
    assert gq.load_result(out).detuning_hz[1] == pytest.approx(1 / pi)


def test_a_changed_closure_is_another_input(tmp_path):
    def run(r):
        return gq.sweep(
            lambda shift: paper_clock(shift, r=r), {"shift": [0.5]}, out=tmp_path / "r.nc"
        )

    run(1.0)
    run(1.0)
    with pytest.raises(gq.InputError, match="exists"):
        run(1.1)


@pytest.mark.parametrize("kind", ["nc", "csv"])
def test_results_round_trip_and_text_stays_text(tmp_path, kind):
    result = gq.sweep(
        lambda label, shift: paper_clock(shift * len(label), "duration"),
        {"label": ["=1+1", "nan", "a,b"], "shift": [0, 0.5]},
    )
    result.attrs["experiment"] = 'x,=cmd();@y\n"ü",+1'
    gq.save_result(result, tmp_path / f"r.{kind}")
    xr.testing.assert_identical(gq.load_result(tmp_path / f"r.{kind}"), result)
    if kind == "csv":
        for delimiter in ",;":
            cells = [
                c
                for row in csv.reader(
                    (tmp_path / "r.csv").read_text().splitlines(), delimiter=delimiter
                )
                for c in row
            ]
            assert not [cell for cell in cells if cell.strip().startswith(("=", "+", "@"))]


@pytest.mark.parametrize("kind", ["nc", "csv"])
def test_damaged_or_newer_results_are_refused(tmp_path, kind):
    path, result = (
        tmp_path / f"r.{kind}",
        gq.sweep(paper_clock(0.5), {"detuning": np.linspace(0, 1, 50)}),
    )
    gq.save_result(result.assign_attrs(format=2), path)
    assert "format 2" in gabrs("plot", path).stderr
    gq.save_result(result, path)
    path.write_bytes(path.read_bytes()[:-200])
    assert gabrs("plot", path).exit_code == 2


@pytest.mark.parametrize("kind", ["nc", "csv"])
def test_format_1_results_still_open(kind):
    result = gq.load_result(CASES.parent / "format-1" / f"sweep.{kind}")
    assert result.concomitant.sel(light_shift_hz=660) == pytest.approx(0.5974543433437044)
    run = gq.load_result(CASES.parent / "format-1" / f"run.{kind}")
    assert run.concomitant[-1] == pytest.approx(
        0.5974543433437044
    ) and run.cycle_s == pytest.approx(0.252)


def test_a_format_1_checkpoint_of_an_earlier_release_resumes(tmp_path):
    shutil.copytree(CASES.parent / "format-1" / "scan.nc.partial", tmp_path / "scan.nc.partial")
    result = gabrs(
        "signal", CASES / "measured-pulse.toml", "--scan=0:0.5 Hz:6", "--out", tmp_path / "scan.nc"
    )
    assert "resuming after 3 of 6" in result.stderr and "gabrs_qutip 0.0.0" in result.stderr
    scan = gq.load_result(tmp_path / "scan.nc")
    assert scan.population[4] == pytest.approx(ANSWERS["measured-pulse"]["signal"]["population"])
    assert "0.0.0" in scan.resumed_from


def test_plot_draws_the_selected_numbers(tmp_path):
    axes = {
        "lock.variant": ["phase", "duration"],
        "light_shift": tau * np.linspace(650, 664, 8),
        "area": np.linspace(1, 2, 7),
    }
    result = gq.sweep(gq.load_experiment(ION), axes, out=tmp_path / "r.csv")
    assert "Select a value" in gabrs("plot", tmp_path / "r.csv").stderr
    for choice, column in (("lock.variant=phase", "z"), ("area=1.5", "y")):
        gabrs_json(
            "plot",
            tmp_path / "r.csv",
            "--select",
            choice,
            "--variable",
            "concomitant",
            "--out",
            tmp_path / "r",
        )
        rows = list(csv.DictReader((tmp_path / "r-plot.csv").read_text().splitlines()))
        row = next(r for r in rows if r["x"] == "660" and (column == "y" or r["y"] == "1.5"))
        assert float(row[column]) == pytest.approx(result.concomitant.values[0, 5, 3])
    assert rows[0]["y_label"] == "concomitant (rad or s)"


def test_changed_data_behind_a_function_is_another_input(tmp_path):
    areas = {"low": 0.8, "mid": 1.0, "high": 1.2}

    def run():
        axes = {"shift": np.linspace(0, 1, 31), "key": list(areas)}
        gq.sweep(
            lambda shift, key: paper_clock(shift, r=areas[key]),
            axes,
            out=tmp_path / "r.nc",
            takes_arrays=True,
        )

    run()
    areas["mid"] = 0.5
    with pytest.raises(gq.InputError, match="exists"):
        run()


def test_a_function_may_count_and_choose_the_variant():
    result = gq.sweep(lambda n: paper_clock(0.5, ("phase", "frequency-step")[n]), {"n": [0, 1]})
    assert result.concomitant_unit.values.tolist() == ["rad", "Hz"]
    assert result.concomitant[1] == pytest.approx(0.5 / tau)


def test_an_axis_that_changes_nothing_warns():
    with pytest.warns(gq.IdleAxisWarning, match="second_pulse.area"):
        gq.sweep(gq.load_experiment(ION), {"second_pulse.area": [1.0, 2.0]}, "hyper-ramsey")


def test_jump_errors_can_be_swept_for_fixed_step_protocols():
    axes = {"lock.phase_jumps.1": [pi / 2, 1.6]}
    shifts = gq.sweep(gq.load_experiment(ION), axes, "ghr-pi/4", skew_all=True).clock_shift_hz
    assert abs(shifts[0]) < 1e-11 < 0.01 < abs(shifts[1])


def test_a_scan_never_replaces_a_measurement(tmp_path):
    (tmp_path / "pulse.csv").write_text("time,signal\n0,1\n")
    assert gabrs("signal", ION, "--scan=0:1 Hz:3", "--out", tmp_path / "pulse.csv").exit_code == 2
    assert (tmp_path / "pulse.csv").read_text() == "time,signal\n0,1\n"
