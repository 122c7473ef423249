"""Intervals cover, ambiguities are named, and bad data get a bad verdict."""

import json
from math import tau

import numpy as np
import pytest
from scan_support import counted, experiment, flop, fringe, pulls, scan_table, write_scan
from scipy.optimize import brentq, curve_fit
from support import gabrs, gabrs_json, gabrs_process

import gabrs_qutip as gq
from gabrs_qutip.fitting import search
from gabrs_qutip.fitting.fit import fitted
from gabrs_qutip.fitting.problem import problem_of

SIGNALS = ["ground_signal", "excited_signal"]
X = np.linspace(-60, 60, 101)
AT_40_MS = {"lock.dark_times.1": 0.04}
LOCK = '[[second_pulse]]\n[lock]\nvariant = "phase"\ndark_times = ["40 ms", "5 ms"]\n'


@pytest.mark.parametrize("noise", ["binomial", "given errors", "scatter"])
def test_intervals_cover_from_poor_starts(tmp_path, monkeypatch, noise):
    monkeypatch.setattr(search, "_FULL_WORK", 3e-5)  # A tenth of the usual search.
    rng, clock, trials = np.random.default_rng(5), experiment(tmp_path), 60
    inside, within_one, good = [], [], 0
    for seed in range(trials):
        truth = {
            "rabi": tau * 25,
            "centre": tau * rng.uniform(-25, 25),
            "ground_signal": 0.05,
            "excited_signal": 0.9,
        }
        mean = 0.05 + 0.85 * fringe(25, X - truth["centre"] / tau, 0.01, 0.04)
        y = rng.normal(mean, 0.05) if noise == "given errors" else counted(mean, 40, seed)
        given = {"binomial": {"shots": 40}, "given errors": {"errors": 0.05}}.get(noise, {})
        scan = gq.Scan("detuning", tau * X, y, settings=AT_40_MS, **given)
        guesses = dict.fromkeys(truth) | {"rabi": truth["rabi"] * rng.choice([0.6, 1.4])}
        result = fitted(problem_of(clock, guesses, scan), checked=False)
        errors = [(truth[name] - one.value, one) for name, one in result.parameters.items()]
        inside.append([-one.minus <= off <= one.plus for off, one in errors])
        within_one.append([abs(off) <= one.uncertainty for off, one in errors])
        good += result.good
        assert result.scans[0].noise == noise and abs(errors[1][0]) < 5 * errors[1][1].uncertainty
    for covered in (inside, within_one):
        # Three standard errors, for one parameter and for about three independent ones.
        assert np.abs(np.mean(covered, axis=0) - 0.683).max() < 3 * 0.465 / trials**0.5
        assert abs(np.mean(covered) - 0.683) < 3 * 0.465 / (3 * trials) ** 0.5
    assert good >= trials - 1


def spoiled(kind):
    rows = np.arange(len(X))
    jump = 3.0 * (rows >= 60) * (kind == "jump")
    alive = ~((rows >= 42) & (rows < 58) & (kind == "lost"))
    rabi = 25 * (1 + 0.5 * np.array([[-1], [1]]) * (kind == "model"))
    y = counted(
        0.03
        + 0.9
        * alive
        * fringe(rabi, X + jump, 0.01, 0.04).mean(axis=0)
        * (1 - 0.5 * (kind == "model") * np.exp(-((X / 20) ** 2))),
        100,
    )
    return np.where((rows == 30) & (kind == "outlier"), 1 - y.round(), y)


@pytest.mark.parametrize("shots", [100, None])
@pytest.mark.parametrize(
    ("kind", "words", "rows"),
    [
        ("lost", "as when an atom is lost", range(43, 59)),
        ("jump", "as after a jump", range(61, 102)),
        ("outlier", "is an outlier", [31]),
        ("model", "", None),
    ],
)
def test_bad_data_are_found_and_placed(tmp_path, kind, words, rows, shots):
    clock, free = experiment(tmp_path), ["rabi", "centre", *SIGNALS]
    clean, bad = (
        gq.Scan("detuning", tau * X, spoiled(k), shots=shots, settings=AT_40_MS) for k in ("", kind)
    )
    control = fitted(problem_of(clock, free, clean), checked=False)
    with pytest.warns(gq.FitWarning) as caught:
        result = gq.fit(clock, free, bad)
    assert control.good and not result.good and words in result.problems[0].message
    assert any("widened" in str(warning.message) for warning in caught)
    assert result.parameters["centre"].uncertainty > 1.1 * control.parameters["centre"].uncertainty
    if rows is not None:
        found = set(result.problems[0].rows)
        # Either side of a jump may be called the odd one.
        sides = [set(rows), set(range(1, 102)) - set(rows)][: 1 + (kind == "jump")]
        assert max(len(found & side) / len(found | side) for side in sides) > 0.6


def test_a_poor_fit_gives_its_numbers_and_excluding_the_rows_mends_it(tmp_path):
    write_scan(tmp_path / "a.csv", X, spoiled("lost"))
    text = f"{LOCK}[fit]\nfree = {['rabi', 'centre', *SIGNALS]}\n{scan_table('a.csv', 'ramsey')}"
    experiment(tmp_path, text)
    done = gabrs_process("fit", "fit.toml", "--json", cwd=tmp_path)
    poor = json.loads(done.stdout)
    assert (done.returncode, poor["good"]) == (1, False) and "a.csv" in done.stderr
    assert poor["widened"] >= poor["reduced_chi2"] ** 0.5 * 0.95 > 2
    experiment(tmp_path, f"{text}exclude_lines = [43, 58]\n")
    mended = gabrs_json("fit", tmp_path / "fit.toml")
    assert mended["scans"][0]["left_out"] == list(range(43, 59))
    assert "16 rows are left out as excluded: lines 43 to 58" in mended["notes"][0]


def test_one_line_cannot_separate_the_light_shift_and_the_advised_scan_does(tmp_path):
    path = tmp_path / "fit.toml"
    write_scan(tmp_path / "a.csv", X, counted(flop(25, X - 12, 0.02), 100))
    table = scan_table("a.csv", more='shots = 100\nset = { duration = "20 ms" }')
    text = f'{LOCK}[fit]\nfree = ["light_shift", "centre"]\ncentre = "5 Hz"\n{table}'
    experiment(tmp_path, text, more='light_shift = "7 Hz"')
    found = gabrs_json("fit", path, "--out", tmp_path / "out.toml")
    (group,) = found["inseparable"]
    assert group["open"] and group["parameters"] == ["light_shift", "centre"]
    shift, centre = found["parameters"].values()
    assert shift["uncertainty"] is centre["uncertainty"] is None and not found["clock"]
    assert (shift["value"], centre["value"]) == (pytest.approx(7), pytest.approx(5, abs=1))
    assert "NOT determined" in (tmp_path / "out.toml").read_text()

    path.write_text(path.read_text() + group["remedy"])
    drawn = gabrs_json("synthesise", path, "--out", tmp_path / "drawn")
    again = gabrs_json("fit", drawn["experiment"])
    assert not any(group["open"] for group in again["inseparable"])
    for name, value in (("light_shift", 7), ("centre", 5)):
        error = again["parameters"][name]["uncertainty"]
        assert error == pytest.approx(group["expected"][name], rel=0.3)
        assert error == pytest.approx(drawn["parameters"][name]["uncertainty"], rel=0.15)
        assert abs(again["parameters"][name]["value"] - value) < 3.5 * error


def test_a_known_value_separates_them_too(tmp_path):
    write_scan(tmp_path / "a.csv", X, flop(25, X - 12, 0.01))
    known = 'known = { light_shift = ["7 Hz", "0.5 Hz"] }'
    result = gq.fit(
        experiment(
            tmp_path, f'[fit]\nfree = "centre"\n{known}\n{scan_table("a.csv", more="error = 0.01")}'
        )
    )
    slope = (flop(25, X - 12.001, 0.01) - flop(25, X - 11.999, 0.01)) / 0.002
    expected = np.hypot(0.5, 0.01 / np.linalg.norm(slope))
    assert result.parameters["centre"].uncertainty / tau == pytest.approx(expected, rel=1e-3)
    assert pulls(result, centre=5)["centre"] < 0.01


def test_a_flop_off_resonance_has_a_mirrored_solution(tmp_path):
    times = np.linspace(0, 0.2, 61)
    scan = gq.Scan("duration", times, counted(flop(25, 15, times), 200), sequence="rabi", shots=200)
    with pytest.warns(gq.FitWarning, match="second solution.*centre"):
        result = gq.fit(experiment(tmp_path), {"rabi": None, "centre": tau * 3}, scan)
    assert pulls(result, centre=15)["centre"] < 3.5
    other = result.other_solutions[0]
    assert float(other.values["centre"]) == pytest.approx(
        -result.parameters["centre"].value, rel=1e-3
    )


def test_a_few_narrow_fringes_leave_their_neighbours_open(tmp_path):
    x = np.linspace(-1.5, 1.5, 41)
    scan = gq.Scan(
        "detuning",
        tau * x,
        counted(fringe(25, x - 0.1, 0.01, 1.0), 50),
        shots=50,
        settings={"lock.dark_times.1": 1.0},
    )
    with pytest.warns(gq.FitWarning, match="second solution"):
        result = gq.fit(experiment(tmp_path), ["centre"], scan)
    assert pulls(result, centre=0.1)["centre"] < 3.5
    apart = [abs(float(o.values["centre"]) / tau - 0.1) for o in result.other_solutions]
    assert min(apart) == pytest.approx(1 / (1 + 0.04 / np.pi), abs=0.02)


def test_a_bound_that_binds_is_named_and_fails_the_fit(tmp_path):
    write_scan(tmp_path / "a.csv", X, counted(flop(25, X, 0.01), 100))
    text = f'[fit]\nfree = "rabi"\nbounds.rabi = ["10 Hz", "22 Hz"]\n{scan_table("a.csv")}'
    experiment(tmp_path, text)
    done = gabrs("fit", tmp_path / "fit.toml")
    assert done.exit_code == 1 and "rabi sits on a bound" in done.stdout


def test_the_covariance_reaches_the_locks_and_the_budget(tmp_path):
    write_scan(tmp_path / "a.csv", X, counted(fringe(26, X, 0.01, 0.04, 8), 100))
    sizes = '[uncertainty]\nshort_phase = "1 mrad"\nlight_shift = "9 Hz"\n'
    experiment(
        tmp_path,
        f'{LOCK}{sizes}[fit]\nfree = ["rabi", "light_shift"]\n{scan_table("a.csv", "ramsey")}',
    )
    found = gabrs_json("fit", tmp_path / "fit.toml")
    values, errors = (
        np.array([p[key] for p in found["parameters"].values()]) for key in ("value", "uncertainty")
    )
    correlation = found["correlations"]["rabi"]["light_shift"]
    covariance = np.outer(errors, errors) * np.array([[1, correlation], [correlation, 1]])
    rabi, shift = np.random.default_rng(0).multivariate_normal(values, covariance, 4000).T
    xi = gq.closed_forms.locked_phase(tau * rabi, 0.01, tau * shift)
    low, high = np.zeros(4000), np.full(4000, 5.0)
    for _ in range(40):
        middle = (low + high) / 2
        plus, minus = (
            fringe(rabi, middle, 0.01, 0.04, shift, jump) for jump in (-np.pi / 2, np.pi / 2)
        )
        low, high = np.where(plus < minus, middle, low), np.where(plus < minus, high, middle)
    for key, draws in (("concomitant", xi), ("single_loop_shift", low)):
        assert found["clock"][key]["value"] == pytest.approx(draws.mean(), rel=2e-3)
        assert found["clock"][key]["uncertainty"] == pytest.approx(draws.std(), rel=0.05)
    assert found["clock"]["clock_shift"] == {"value": 0, "uncertainty": 0, "unit": "Hz"}
    assert found["budget"]["total_hz"] == pytest.approx(1e-3 / tau / 0.035, rel=1e-3)
    assert found["budget"]["ramsey_from_fit_hz"] == pytest.approx(low.std(), rel=0.05)

    def ramsey_shift(light_shift):
        def error(x):
            plus, minus = (
                fringe(values[0], x, 0.01, 0.04, light_shift, jump)
                for jump in (-np.pi / 2, np.pi / 2)
            )
            return plus - minus

        return brentq(error, -2, 6)

    below, middle, above = (ramsey_shift(values[1] + change) for change in (-9, 0, 9))
    own = max(above - middle, middle - below)
    assert found["budget"]["ramsey_total_hz"] == pytest.approx(np.hypot(own, low.std()), rel=0.01)


@pytest.mark.filterwarnings("ignore::gabrs_qutip.errors.FitWarning")
def test_even_scatter_gives_the_errors_of_least_squares(tmp_path):
    x, clock = np.linspace(-600, 600, 81), experiment(tmp_path, rabi=50)

    def line(x, centre, ground, excited):
        return ground + (excited - ground) * flop(50, x - centre, 0.01)

    for seed in range(4):
        y = np.random.default_rng(seed).normal(line(x, 20, 5, 3), 0.05)
        result = gq.fit(
            clock, ["centre", *SIGNALS], gq.Scan("detuning", tau * x, y, sequence="rabi")
        )
        errors = np.sqrt(np.diag(curve_fit(line, x, y, (20, 5, 3))[1])) * (tau, 1, 1)
        assert [p.uncertainty for p in result.parameters.values()] == pytest.approx(
            errors, rel=0.02
        )


@pytest.mark.filterwarnings("ignore::gabrs_qutip.errors.FitWarning")
def test_an_alias_does_not_stand_in_for_a_switchs_delay(tmp_path):
    lengths = 0.00374 + 0.0068 * np.arange(30)
    y = 0.05 + 0.9 * flop(25, 0, lengths + 0.002)
    scan = gq.Scan("duration", lengths, counted(y, 200), sequence="rabi", shots=200)
    result = gq.fit(experiment(tmp_path, rabi=35), ["rabi", *SIGNALS], scan)
    assert result.parameters["rabi"].value / tau == pytest.approx(25, rel=0.03) and not result.good
    alias = result.other_solutions[0]
    assert alias.values["rabi"] / tau == pytest.approx(25 + 1 / 0.0068, rel=0.01)
    assert alias.worse_by < 0
    # A guess that the points undersample says that they are meant to.
    result = gq.fit(experiment(tmp_path, rabi=150), ["rabi", *SIGNALS], scan)
    assert result.parameters["rabi"].value / tau == pytest.approx(25 + 1 / 0.0068, rel=0.01)


@pytest.mark.filterwarnings("ignore:A second solution")
def test_of_many_equal_fringes_the_nearest_is_given(tmp_path):
    phases = np.linspace(0, tau, 25)
    y = counted(0.1 + 0.8 * fringe(25e3, -3, 1e-5, 0.04, jump=phases), 200)
    settings = AT_40_MS | {"duration": 1e-5}
    scan = gq.Scan("second_pulse.phase", phases, y, shots=200, settings=settings)
    result = gq.fit(experiment(tmp_path, LOCK, rabi=25e3), ["centre", *SIGNALS], scan)
    assert pulls(result, centre=3)["centre"] < 3
    assert abs(result.other_solutions[0].values["centre"]) / tau < 25


@pytest.mark.filterwarnings("ignore::gabrs_qutip.errors.FitWarning")
@pytest.mark.parametrize("contrast", [0, 0.2])
def test_a_line_found_in_pure_noise_is_doubted(tmp_path, contrast):
    y = counted(0.3 + contrast * flop(50, 5 * X, 0.01), 100)
    scan = gq.Scan("detuning", tau * 5 * X, y, sequence="rabi", shots=100)
    result = gq.fit(experiment(tmp_path, rabi=50), ["centre", *SIGNALS], scan)
    assert any("may hold no signal" in note for note in result.notes) == (not contrast)
