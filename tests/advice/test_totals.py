"""The worst shift, the servos' shift, and the budget as a table for a paper."""

import csv
import json
from dataclasses import replace
from math import hypot, inf, pi, tau

import numpy as np
import pytest
from support import ADVICE, edited_case, gabrs, gabrs_json, gabrs_process, paper_clock

import gabrs_qutip as gq


def composite(experiment, *segments):
    pulse = experiment.clock.first
    parts = [pulse.scaled(duration=angle / 90).offset(phase=np.radians(p)) for angle, p in segments]
    return experiment.clock.replace(first=parts[0], second=sum(parts[2:], parts[1]))


@pytest.mark.parametrize(
    ("segments", "millihertz", "digits"),
    [
        ([(90, 0), (90, 0)], 6.705, 1e-4),
        ([(90, 0), (180, 180), (90, 0)], 3.05, 2e-3),
        # These angles are rounded, and the shift is a near cancellation.
        ([(65.9, 0), (153.3, 0), (132.5, 180), (46.9, 0)], 0.0944, 0.1),
    ],
)
def test_worst_shifts_of_an_independent_search(segments, millihertz, digits):
    experiment = gq.load_experiment(ADVICE / "optimise-ion.toml")
    clock = composite(experiment, *segments)
    budget = gq.error_budget(clock, experiment.uncertainties)
    assert budget.worst_shift / tau == pytest.approx(millihertz * 1e-3, rel=digits)

    shift, area, unequal = np.ix_(
        np.linspace(-5, 5, 41) * tau, np.linspace(0.95, 1.05, 21), [-1e-4, 1e-4]
    )
    grid = clock.map_pulses(lambda p: p.offset(light_shift=shift).scaled(rabi=area))
    short = tuple(p.at_intensity(1 + unequal) for p in (grid.first, grid.second))
    densest = np.abs(gq.lock_batch(grid.replace(short_pulses=short)).detuning).max()
    assert densest * (1 - 1e-6) <= budget.worst_shift <= densest * 1.002


def test_cross_terms_count_where_no_flaw_does_alone():
    experiment = gq.load_experiment(ADVICE / "optimise-ion.toml")
    clock = composite(experiment, (90, 0), (180, 180), (90, 0))
    budget = gq.error_budget(clock, experiment.uncertainties)
    assert budget.total < 0.01 * budget.worst_shift
    assert abs(budget.worst_at["light_shift"]) == pytest.approx(5 * tau)


def test_the_worst_shift_adds_linear_flaws_and_the_clocks_own():
    clock = paper_clock(0.0, leak=gq.Leak(light_shift=-2e-5))
    budget = gq.error_budget(clock, {"short_phase": 3e-4, "leak_light_shift": 1e-5})
    assert budget.worst_shift == pytest.approx(3e-4 / (2 * pi - 0.6) + 3e-5, rel=1e-4)
    assert gq.error_budget(clock).worst_shift == pytest.approx(2e-5, rel=1e-6)
    assert gq.error_budget(clock, {"light_shift": 4.0}).worst_shift == inf


def test_a_transient_moves_the_fringe_by_its_share_of_the_first_pulse():
    # A phase ε for a time t at the start of a π/2 pulse turns the fringe by ε sin Ωt.
    clock, time = paper_clock(0.0), 0.2
    rows = gq.error_budget(clock, transient_time=time).rows
    turn = np.sin(time) - (1 - np.cos(time))
    assert rows["short_phase_transient"].sensitivity == pytest.approx(-turn / (2 * pi - 0.6))
    assert rows["phase_transient"].ramsey_sensitivity == pytest.approx(turn / (2 * pi + 2))
    assert rows["phase_transient"].sensitivity == 0
    assert (
        "outlasts" in gq.error_budget(clock, transient_time=2.0).not_applicable["phase_transient"]
    )


def test_rectified_noise_of_an_independent_servo():
    found = gabrs_json("budget", ADVICE / "rectified-noise.toml")
    assert found["servo_shift_hz"] == pytest.approx(-1.64e-3, abs=0.02e-3)
    assert found["total_hz"] == pytest.approx(1.64e-3, abs=0.02e-3)
    assert gabrs_json("budget", ADVICE / "ion-budget.toml")["servo_shift_hz"] is None


@pytest.mark.parametrize(
    ("variant", "shift", "gain", "noise"),
    [
        ("phase", 1.3, 0.1, gq.Noise(laser=gq.Fluctuation(flicker=0.015))),
        ("phase", 2.0, 0.6, gq.Noise(atoms=8)),
        ("duration", 1.3, 0.2, gq.Noise(laser=gq.Fluctuation(random_walk=0.0007))),
    ],
)
def test_the_servos_shift_is_what_a_simulation_finds(variant, shift, gain, noise):
    servo = gq.Servo(
        dead_time=1.0, frequency_gain=gain, concomitant_gain=gain / 2, drift_gain=0.002
    )
    running = gq.RunningClock(paper_clock(shift, variant), servo, noise, duration=1.2e7)
    run, predicted = gq.simulate(running), gq.predict(running).servo_shift / tau
    error = run.mean_shift_uncertainty_hz.item()
    assert abs(predicted) > 5 * error
    assert run.mean_shift_hz.item() == pytest.approx(
        predicted, abs=3 * error + 0.1 * abs(predicted)
    )


def test_the_total_counts_the_servos_and_says_when_they_fail():
    noise = gq.Noise(laser=gq.Fluctuation(drift=1e-6))
    running = gq.RunningClock(paper_clock(0.0), gq.Servo(order="L+ S+ S- L-"), noise)
    budget = gq.error_budget(running, {"leak_light_shift": 1e-4})
    lag = 1e-6 * (2 * (2 * pi + 0.6) + 4 * pi) / 0.2
    lag /= 1 - (0.6 + 2) / (2 * pi + 2)  # The second loop undoes this share of each correction.
    assert budget.servo_shift == pytest.approx(lag, rel=1e-3)
    assert budget.total == pytest.approx(hypot(lag, 1e-4), rel=1e-3)
    with pytest.warns(gq.LostLockWarning, match="do not hold"):
        assert gq.error_budget(replace(running, servo=gq.Servo(frequency_gain=3))).total == inf


def test_the_table_is_exported_for_a_paper(tmp_path):
    extra = '[uncertainty]\nleak_light_shift = "2 mHz"\npulse_area = "2 %"'
    path = edited_case(tmp_path, "ion-phase", extra=extra)
    done = gabrs_process("budget", path, "--out", "b.csv", "--out", "b.tex", "--json", cwd=tmp_path)
    data = json.loads(done.stdout)
    with open(tmp_path / "b.csv", encoding="utf-8") as file:
        rows = {row["parameter"]: row for row in csv.DictReader(file)}
    assert rows.keys() > data["parameters"].keys() and rows["phase"]["allowed"] == "inf"
    assert float(rows["total"]["contribution_hz"]) == pytest.approx(2e-3, rel=1e-6)
    latex = (tmp_path / "b.tex").read_text(encoding="ascii")
    assert r"Light shift in the dark & $2.00 \times 10^{-3}$ Hz & $3.11 \times 10^{-18}$" in latex
    assert r"Pulse area & $2$\,\% & below $" in latex
    assert "black-body" in latex and "black-body" in data["not_modelled"][0]


@pytest.mark.parametrize(
    ("name", "message"), [("data.csv", "left alone"), ("b.txt", ".csv or .tex")]
)
def test_an_export_replaces_no_other_file(tmp_path, name, message):
    (tmp_path / name).write_text("1,2\n")
    result = gabrs("budget", ADVICE / "ion-budget.toml", "--out", tmp_path / name)
    assert result.exit_code == 2 and message in result.stderr
    assert (tmp_path / name).read_text() == "1,2\n"
