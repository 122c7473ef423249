"""The search finds the truth, for every kind of scan, pulse and atom."""

import json
from fractions import Fraction
from math import pi, tau

import numpy as np
import pytest
from scan_support import counted, experiment, flop, fringe, pulls, scan_table, write_scan
from scipy.optimize import minimize
from scipy.stats import binom
from support import ROOT, gabrs_json, gabrs_process, integrate

import gabrs_qutip as gq

SCANS = ROOT / "tests" / "data" / "scans"
SIGNALS = ["ground_signal", "excited_signal"]
X = np.linspace(-100, 100, 81)
DARK = "lock.dark_times.1"
ambiguous = pytest.mark.filterwarnings("ignore:A second solution")


def test_the_reference_fit(tmp_path):
    done = gabrs_process("fit", SCANS / "octupole-ion.toml", "--json", cwd=tmp_path)
    found, answer = json.loads(done.stdout), json.loads((SCANS / "octupole-ion.json").read_text())
    assert done.returncode == 0 and found["good"] and found["engine_gap"] < 1e-6
    assert found["reduced_chi2"] == pytest.approx(answer["reduced_chi2"], rel=1e-5)
    for name, (value, error) in answer["parameters"].items():
        assert found["parameters"][name]["value"] == pytest.approx(value, abs=0.01 * error, rel=0)
        assert found["parameters"][name]["uncertainty"] == pytest.approx(error, rel=0.02)
    assert [p["unit"] for p in found["parameters"].values()] == ["Hz"] * 3 + ["1/s", None, None]
    # Both dark times are multiples of 6 ms, so the data repeat with the light shift.
    turns = [
        (other["parameters"]["light_shift"] - answer["parameters"]["light_shift"][0]) * 6e-3
        for other in found["other_solutions"]
    ]
    assert turns and np.allclose(turns, np.round(turns), atol=1e-3)


def test_binomial_fit_equals_an_independent_one_with_counts_of_none_and_all(tmp_path):
    times = np.linspace(0, 0.1, 41)
    y = counted(0.01 + 0.98 * flop(25, 0, times), 12)
    assert (y == 0).sum() > 3 and (y == 1).sum() > 3

    def cost(p):
        mean = p[1] + (p[2] - p[1]) * flop(p[0], 0, times)
        return -2 * binom.logpmf(np.round(12 * y), 12, np.clip(mean, 1e-12, 1 - 1e-12)).sum()

    settings = {"bounds": [(20, 30), (0, 1), (0, 1)], "method": "Nelder-Mead", "tol": 1e-10}
    best = minimize(cost, [25, 0.02, 0.98], **settings)
    scan = gq.Scan("duration", times, y, sequence="rabi", shots=12)
    result = gq.fit(experiment(tmp_path, rabi=35), ["rabi", *SIGNALS], scan)
    assert max(pulls(result, **dict(zip(result.parameters, best.x, strict=True))).values()) < 0.01
    ground = result.parameters["ground_signal"]
    held = minimize(
        lambda p: cost([p[0], ground.value + ground.plus, p[1]]),
        [25, 0.98],
        **settings | {"bounds": [(20, 30), (0, 1)]},
    )
    assert held.fun - best.fun == pytest.approx(1, abs=0.03) and not ground.is_parabolic


@ambiguous  # Half a period later, with the two signals swapped.
@pytest.mark.parametrize("factor", [0.6, 1.4, 1 / tau])
def test_a_long_flop_needs_no_good_guess_or_scale(tmp_path, factor):
    times = np.sort(np.random.default_rng(1).uniform(0, 1, 150))
    y = 9000 - 7000 * flop(25, 0, np.maximum(times - 3e-3, 0))
    scan = gq.Scan("duration", times, np.random.default_rng(2).normal(y, 300), sequence="rabi")
    result = gq.fit(
        experiment(tmp_path, rabi=25 * factor), ["rabi", "duration_offset", *SIGNALS], scan
    )
    truth = {"rabi": 25, "duration_offset": -3e-3, "ground_signal": 9000, "excited_signal": 2000}
    assert max(pulls(result, **truth).values()) < 3.5
    assert result.scans[0].errors.mean() == pytest.approx(300, rel=0.2)


def test_a_flop_keeps_the_rabi_frequency_that_the_files_area_means(tmp_path):
    path, times = tmp_path / "fit.toml", np.linspace(0, 0.1, 41)
    write_scan(tmp_path / "a.csv", times, counted(flop(30, 0, times), 100))
    head = '[probe]\nduration = "10 ms"\narea = "pi/2"\n[[first_pulse]]\n[fit]\nfree = "area"\n'
    path.write_text(head + scan_table("a.csv", x="duration", unit="s"))
    assert pulls(gq.fit(gq.load_experiment(path)), area=0.6 * pi)["area"] < 3


def test_a_narrow_line_keeps_its_digits_at_429_terahertz(tmp_path):
    x, origin = np.linspace(-2, 2, 81), 429_228_066_418_007
    write_scan(tmp_path / "a.csv", x, flop(0.5, x - 0.3217, 1.0), origin=origin)
    table = scan_table("a.csv", more='error = 0.001\nset = { duration = "1 s" }')
    experiment(tmp_path, f'[fit]\nfree = ["rabi", "centre"]\n{table}', rabi=0.6)
    centre = gabrs_json("fit", tmp_path / "fit.toml", "--out", tmp_path / "b.toml")["parameters"][
        "centre"
    ]
    assert abs(Fraction(centre["digits"]) - origin - Fraction("0.3217")) < 1e-5
    assert f'centre = "{origin}.32170' in (tmp_path / "b.toml").read_text()


def test_a_centre_many_fringes_off_on_a_double_passed_axis(tmp_path):
    x = np.linspace(-40, 40, 321)
    y = counted(fringe(25, 2 * (x - 13.3), 0.01, 0.2), 200)
    scan = gq.Scan("detuning", tau * x, y, shots=200, x_factor=2, settings={DARK: 0.2})
    result = gq.fit(experiment(tmp_path, rabi=18), {"rabi": None, "centre": -tau * 20}, scan)
    assert max(pulls(result, rabi=25, centre=13.3).values()) < 3.5


def test_each_scan_may_have_its_own_centre_and_intensity(tmp_path):
    for n, (centre, share) in enumerate([(-30, 1), (45, 0.49)], 1):
        write_scan(
            tmp_path / f"{n}.csv", X, counted(flop(40 * share**0.5, X - centre, 0.02), 400, n)
        )
    more = 'shots = 400\nset.duration = "20 ms"\nfree = ["centre"{}]'
    tables = scan_table("1.csv", more=more.format("")) + scan_table(
        "2.csv", more=more.format(', "intensity"')
    )
    result = gq.fit(experiment(tmp_path, f'[fit]\nfree = ["rabi"]\n{tables}'))
    truth = {"rabi": 40, "scan__1__centre": -30, "scan__2__centre": 45, "scan__2__intensity": 0.49}
    assert max(pulls(result, **truth).values()) < 3.5


def test_error_signals_have_the_noise_of_two_counted_shots(tmp_path):
    plus, minus = (fringe(25, X - 4, 0.01, 0.006, 9, jump) for jump in (pi / 2, -pi / 2))
    y = counted(plus, 100, 1) - counted(minus, 100, 2)
    clock = experiment(
        tmp_path,
        '[[second_pulse]]\n[lock]\nvariant = "phase"\ndark_times = ["60 ms", "6 ms"]',
        more='light_shift = "9 Hz"',
    )
    scan = gq.Scan("detuning", tau * X, y, sequence="error-short", shots=100)
    result = gq.fit(clock, ["centre"], scan)
    assert result.good and max(pulls(result, centre=4).values()) < 3.5
    expected = np.sqrt((plus * (1 - plus) + minus * (1 - minus)) / 100)
    np.testing.assert_allclose(result.scans[0].errors, expected, atol=0.008)


def test_a_shaped_pulse_with_its_light_shift_and_dephasing(tmp_path):
    x = np.linspace(-150, 250, 25)

    def population(detuning):
        def field(t):
            return np.sin(pi * t / 0.02) ** 2

        piece = (
            0.02,
            lambda t: tau * 60 * field(t),
            lambda t: tau * (detuning - 90 * field(t) ** 2),
        )
        return integrate([piece], {"dephasing": 20})[0].real

    y = [population(value) for value in x]
    scan = gq.Scan(
        "detuning", tau * x, y, sequence="rabi", errors=1e-3, settings={"duration": 0.02}
    )
    result = gq.fit(
        experiment(tmp_path, rabi=40, more='shape = "hann"'),
        ["rabi", "light_shift", "atom.dephasing"],
        scan,
    )
    assert max(pulls(result, rabi=60, light_shift=90, atom__dephasing=20).values()) < 0.01


def test_an_ensembles_spread_from_a_fading_flop(tmp_path):
    times = np.linspace(0, 0.2, 61)
    y = (1 - np.cos(tau * 25 * times) * np.exp(-((0.06 * tau * 25 * times) ** 2) / 2)) / 2
    scan = gq.Scan("duration", times, y, sequence="rabi", errors=0.01)
    result = gq.fit(experiment(tmp_path, rabi=33), ["rabi", "ensemble.rabi_spread"], scan)
    assert max(pulls(result, rabi=25, ensemble__rabi_spread=0.06).values()) < 0.05


def test_a_function_may_build_any_atom():
    def clock(rabi, dephasing, duration):
        atom = gq.TwoLevelAtom(gq.Relaxation(dephasing=dephasing)).operators()
        pulse = gq.Pulse.shaped(duration, rabi=rabi)
        return gq.Clock(pulse, pulse, (1.0, 0.1), atom=atom)

    times, turning = np.linspace(0, 3, 31), np.sqrt(10**2 - 0.8**2 / 4)
    y = (
        1
        - np.exp(-0.4 * times) * (np.cos(turning * times) + 0.4 / turning * np.sin(turning * times))
    ) / 2
    scan = gq.Scan("duration", times, y, sequence="rabi", errors=0.01)
    result = gq.fit(clock, {"rabi": gq.Free(13.0, bounds=(5, 20)), "dephasing": 2.0}, scan)
    assert max(pulls(result, rabi=10, dephasing=0.8).values()) < 0.02


@ambiguous
def test_a_lambda_atom_from_scans_drawn_on_mesolve(tmp_path):
    gabrs_json("init", "rb-cpt", "--out", tmp_path / "cpt.toml")
    written = gq.load_experiment(tmp_path / "cpt.toml")
    x = np.linspace(-8, 8, 25) * written.clock.detuning_scale
    centre = 1.3 * float(written.clock.detuning_scale)
    y = 0.2 + 3 * gq.ErrorSignals(written.clock, "mesolve").population(x - centre)
    result = gq.fit(
        written, ["centre", *SIGNALS], gq.Scan("detuning", x, y, errors=1e-3 * np.ptp(y))
    )
    assert (
        max(pulls(result, centre=centre / tau, ground_signal=0.2, excited_signal=3.2).values())
        < 0.01
    )


def test_a_narrow_line_among_many_single_shots(tmp_path):
    x = np.random.default_rng(1).uniform(-3000, 3000, 20_000)
    y = counted(0.02 + 0.9 * flop(25, x - 1234, 0.02), 1)
    scan = gq.Scan("detuning", tau * x, y, sequence="rabi", shots=1, settings={"duration": 0.02})
    result = gq.fit(experiment(tmp_path), ["centre", *SIGNALS], scan)
    assert result.good and max(pulls(result, centre=1234, excited_signal=0.92).values()) < 3.5
