"""Scans as labs store them, and experiment files that a fit writes."""

import json
from math import tau

import h5py
import numpy as np
import pytest
from scan_support import experiment, flop, fringe, pulls, scan_table, write_scan
from support import gabrs, gabrs_json

import gabrs_qutip as gq

X = np.linspace(-80, 80, 41)
Y = flop(30, X - 7, 0.01)
FIT = '[fit]\nfree = ["rabi", "centre"]\n'


def fitted_centre(folder, table):
    result = gq.fit(experiment(folder, FIT + table))
    assert result.parameters["rabi"].value / tau == pytest.approx(30, abs=0.05)
    return result.parameters["centre"].value / tau, result


def test_rows_in_any_order_with_repeats_gaps_and_a_spreadsheets_commas(tmp_path):
    order = np.random.default_rng(0).permutation(np.tile(np.arange(41), 2))
    rows = [
        f"{n};{100 * Y[i]:.5f};{(1e6 + X[i]) / 1e3:.4f}".replace(".", ",")
        for n, i in enumerate(order)
    ]
    rows[4], rows[9] = "4;;1000", "9;nan;1000"
    (tmp_path / "a.csv").write_text("\n".join(["Nr;P (%);Frequency (kHz)", *rows]), "utf-16")
    more = (
        'x_column = "frequency"\ny_column = 2\nerror = 1\nexclude = [["999.92 kHz", "999 924 Hz"]]'
    )
    centre, result = fitted_centre(
        tmp_path, scan_table("a.csv", unit="kHz", y="percent", more=more)
    )
    assert centre == pytest.approx(1e6 + 7, abs=1e-3) and result.scans[0].errors[0] == 0.01
    assert any("2 rows are left out as missing a value: lines 6, 11" in n for n in result.notes)
    assert any("4 rows are left out as excluded" in note for note in result.notes)


def test_an_artiq_result_with_counts_and_shots_by_name(tmp_path):
    shots = np.where(X < 0, 10**6, 2 * 10**6)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name, values in {
            "bright": np.round(Y * shots),
            "f": X,
            "n": shots,
            "other": [1.0, 2],
        }.items():
            file[f"datasets/{name}"] = values
    more = 'x_column = "f"\ny_column = "bright"\nshots_column = "n"'
    assert fitted_centre(tmp_path, scan_table("a.h5", y="counts", more=more))[0] == pytest.approx(
        7, abs=1e-3
    )


@pytest.mark.parametrize(
    ("rows", "change", "message"),
    [
        (
            "0,0.1\n1,1.2\n2,0.3\n3,0\n",
            ("", ""),
            "a.csv: line 2: a fraction must be from 0 to 1; got 1.2",
        ),
        ("0,5\n1,120\n2,7\n", ('"fraction"', '"counts"'), "a.csv: line 2: a count must be"),
        (
            "0,0.1\n1,0.2\n",
            ("", ""),
            "fit.free has 2 parameters for a.csv, which needs more points",
        ),
        (
            "0,0.1,0\n1,0.2,1\n2,0,1\n",
            ("shots = 100", "error_column = 3"),
            "line 1: an error must be positive",
        ),
        (
            "-1,0.1\n1,0.2\n2,0\n",
            ('"detuning"\nx_unit = "Hz"', '"duration"\nx_unit = "s"'),
            "line 1: duration must not be negative",
        ),
        ("f (kHz),p\n0,0.1\n1,0.2\n", ("", ""), "x_unit must agree with the heading's kHz; got Hz"),
        (",f,p\n0,5,0.1\n1,6,0.2\n2,7,0.3\n", ("", ""), "x_column is required"),
        (
            None,
            ('"rabi",', '"rabbi",'),
            'fit.free has the unknown parameter "rabbi"; the nearest known one is "rabi"',
        ),
        (None, ('"rabi",', '"shape",'), "fit.free must name a quantity"),
        (None, ('"rabi",', '"scan.2.rabi",'), "scan.2.rabi must name a scan from 1 to 1"),
        (None, ('x = "detuning"', 'x = "detunig"'), 'scan.1.x has the unknown parameter "detunig"'),
        (None, ('"Hz"', '"ms"'), "x_unit must be a frequency"),
        (None, ("shots = 100", 'set = { rabi = "1 Hz" }'), "rabi is free, but every scan sets"),
        (None, ("shots = 100", "set = { duration = 3 }"), "scan.1.set.duration must have a unit"),
        (None, ("shots = 100", "y_column = 5"), "y_column must be one of"),
        (
            None,
            ('sequence = "rabi"', ""),
            'a.csv: needs a dark time: give [lock], or set "lock.dark_times.1"',
        ),
        (
            None,
            ("[fit]", '[fit]\nbounds.rabi = ["3 Hz", "1 Hz"]'),
            "fit.bounds.rabi bounds must be",
        ),
        (None, ("a.csv", "b.csv"), "b.csv"),
    ],
)
def test_bad_input_names_the_file_and_the_line_or_key(tmp_path, rows, change, message):
    (tmp_path / "a.csv").write_text(rows or "0,0.1\n1,0.2\n2,0.3\n3,0.2\n")
    experiment(tmp_path, (FIT + scan_table("a.csv")).replace(*change))
    done = gabrs("fit", tmp_path / "fit.toml")
    assert done.exit_code == 2 and message in done.stderr and "fit.toml" in done.stderr


def test_a_phase_scan_needs_no_second_pulse_in_the_file(tmp_path):
    degrees = np.arange(0, 360, 15)
    write_scan(tmp_path / "a.csv", degrees, fringe(25, -1.5, 0.01, 0.02, 0, np.radians(degrees)))
    more = 'error = 0.01\nset = { "lock.dark_times.1" = "20 ms" }'
    table = scan_table("a.csv", "ramsey", "second_pulse.phase", "deg", more=more)
    text = f'[fit]\nfree = "centre"\nbounds.centre = ["-9 Hz", "9 Hz"]\n{table}'
    assert pulls(gq.fit(experiment(tmp_path, text)), centre=1.5)["centre"] < 0.01


def test_a_file_that_only_fits_has_no_clock(tmp_path):
    experiment(tmp_path, FIT + scan_table("a.csv"))
    done = gabrs("lock", tmp_path / "fit.toml")
    assert done.exit_code == 2 and "lock is required" in done.stderr


WHOLE = """# Our clock
[Probe]
duration = "10 ms"  # from the pulser
Area = "pi/2"  # calibrated in May

[[first_pulse]]
light_shift = "1 Hz"  # a guess
[[second_pulse]]

[lock]
variant = "phase"
dark_times = ["20 ms", "5 ms"]

[fit]
free = ["rabi", "light_shift", "atom.dephasing"]
"""


@pytest.fixture
def whole(tmp_path):
    write_scan(tmp_path / "a.csv", X, fringe(30, X - 2, 0.01, 0.02, 6))
    table = scan_table("a.csv", "ramsey", y="signal", more='error = 0.01\nfree = "centre"')
    (tmp_path / "in.toml").write_text(WHOLE + table)
    return tmp_path / "in.toml"


def test_the_written_file_keeps_comments_and_is_the_fitted_clock(whole, tmp_path):
    out = tmp_path / "elsewhere" / "out.toml"
    found = gabrs_json("fit", whole, "--out", out, "--plot", tmp_path / "scan")
    for comment in ("# Our clock", "# from the pulser", "# calibrated in May", "# a guess"):
        assert comment in out.read_text()
    written = gq.load_experiment(out)
    for pulse in (written.clock.first, written.clock.second):
        assert (pulse.segments[0].rabi / tau, pulse.segments[0].light_shift / tau) == pytest.approx(
            (30, 6), abs=0.01
        )
    errors = {name: one["uncertainty"] for name, one in found["parameters"].items()}
    assert written.uncertainties["pulse_area"] == pytest.approx(errors["rabi"] / 30, rel=0.02)
    assert written.uncertainties["light_shift"] == pytest.approx(
        errors["light_shift"] * tau, rel=0.02
    )
    lock = gabrs_json("lock", out)
    assert lock["single_loop_shift_hz"] == pytest.approx(
        found["clock"]["single_loop_shift"]["value"], rel=2e-3
    )
    assert gabrs_json("fit", out)["parameters"]["scan.1.centre"]["value"] == pytest.approx(
        2, abs=1e-3
    )
    rows = [line.split(",") for line in (tmp_path / "scan-1.csv").read_text().splitlines()]
    x, y = np.array([row[4:6] for row in rows if row[1] == "fit"], dtype=float).T
    np.testing.assert_allclose(y, fringe(30, x - 2, 0.01, 0.02, 6), atol=1e-4)


def test_nothing_of_the_users_is_overwritten(whole, tmp_path):
    out, before = tmp_path / "out.toml", whole.read_text()
    for target in (whole, tmp_path / "a.csv"):
        assert gabrs("fit", whole, "--out", target, "--overwrite").exit_code == 2
    assert [gabrs("fit", whole, "--out", out).exit_code for _ in range(2)] == [0, 0]
    out.write_text(out.read_text() + "# Mine\n")
    assert gabrs("fit", whole, "--out", out).exit_code == 2
    assert out.read_text().endswith("# Mine\n") and whole.read_text() == before


def test_the_report_shows_the_fit_and_says_that_the_file_differs(whole, tmp_path):
    assert gabrs("report", whole, "--out", tmp_path / "r.html").exit_code == 0
    page, data = (tmp_path / "r.html").read_text(), json.loads((tmp_path / "r.json").read_text())
    assert data["fit"]["parameters"]["rabi"]["value"] == pytest.approx(30, abs=1e-3)
    assert "The fit is good" in page and "other values than the file for rabi, light_shift" in page
    assert (tmp_path / "r-scan-1.pdf").exists()


def test_synthetic_scans_have_the_closed_forms_mean_and_binomial_scatter(tmp_path):
    table = scan_table("none.csv", more='shots = 50\npoints = "-80 Hz:80 Hz:4001"')
    experiment(tmp_path, f'{FIT}centre = "7 Hz"\n{table}', rabi=30)
    drawn = gabrs_json("synthesise", tmp_path / "fit.toml", "--out", tmp_path, "--shots", 200)
    x, y = np.loadtxt(drawn["scans"][0], delimiter=",", skiprows=2).T
    mean = flop(30, x - 7, 0.01)
    scores = (y - mean) / np.sqrt(mean * (1 - mean) / 200)
    assert abs(scores.mean()) < 0.05 and scores.std() == pytest.approx(1, abs=0.05)


def test_whole_numbers_in_any_order_need_no_heading(tmp_path):
    rows = np.random.default_rng(0).permutation(np.column_stack([X, np.round(1e4 * Y)]))
    np.savetxt(tmp_path / "a.csv", rows, fmt="%d", delimiter=",")
    centre, _ = fitted_centre(tmp_path, scan_table("a.csv", y="counts", more="shots = 10000"))
    assert centre == pytest.approx(7, abs=0.01)


def test_a_fitted_intensity_is_written_so_that_it_reads_back(tmp_path):
    write_scan(tmp_path / "a.csv", X, Y)
    lock = '[[second_pulse]]\n[lock]\nvariant = "phase"\ndark_times = ["40 ms", "5 ms"]\n'
    table = scan_table("a.csv", more="error = 0.001")
    experiment(tmp_path, lock + FIT.replace("rabi", "intensity") + table)
    out = tmp_path / "out.toml"
    found = gabrs_json("fit", tmp_path / "fit.toml", "--out", out)
    assert found["parameters"]["intensity"]["value"] == pytest.approx((30 / 25) ** 2)
    assert any("shifts leave it out" in note for note in found["notes"])
    again = gq.fit(gq.load_experiment(out), ["rabi"])
    assert again.parameters["rabi"].value / tau == pytest.approx(25, abs=0.01)


@pytest.mark.parametrize("heading", ["Signal,Frequency (Hz)", "Frequency (Hz),Signal", "x,y (V)"])
def test_columns_that_seem_swapped_get_a_note(tmp_path, heading):
    write_scan(tmp_path / "a.csv", X, Y, heading=f"{heading}\n")
    written = experiment(tmp_path, FIT + scan_table("a.csv", y="signal", more=""))
    notes = written.fit_problem(None, None, measured=True).notes
    assert any("Check x_column" in note for note in notes) == heading.startswith("Signal")
