"""The budget of the whole cycle, against locks from an independent model."""

from dataclasses import replace
from math import radians, tau

import numpy as np
import pytest
from cycle_support import ANSWERS, CYCLE, edited, experiment
from support import gabrs_json

import gabrs_qutip as gq
from gabrs_qutip.advice.response import Response
from gabrs_qutip.advice.worst_case import worst_shift

ION = experiment("warm-ion")


def composite(*words):
    """From pairs of an angle and a phase in degrees."""
    base = ION.clock.first
    parts = (base.scaled(duration=a / 90).offset(phase=radians(p)) for a, p in words)
    return sum(parts, gq.Pulse([]))


FLAT = {
    "variant": "frequency-step",
    "first": composite((47.8, 0), (129.9, 180)),
    "second": composite((140, 0), (156.5, 180), (121.4, 0), (42.4, 180)),
}


@pytest.mark.parametrize(
    ("changes", "millihertz"),
    [
        ({"variant": "frequency-step"}, 10.24),
        ({"second": composite((180, 180), (90, 0))}, 10.99),
        ({"protocol": "robust-composite"}, 33.0),
        (FLAT, 0.377),
    ],
    ids=["step", "hyper-ramsey", "robust-composite", "flat"],
)
def test_the_worst_shift_under_warming_and_heating(changes, millihertz):
    lock = gq.lock(ION.clock.replace(**changes), engine="superoperator")
    worst = worst_shift(Response.of(lock), ION.uncertainties)
    assert 1e3 * worst.shift / tau == pytest.approx(millihertz, rel=0.03)


def test_the_budget_of_a_modulator_that_is_known_only_within_bounds(tmp_path):
    budget = gabrs_json("budget", CYCLE / "warm-ion.toml")
    assert budget["clock_shift_hz"] == 0
    assert 1e3 * budget["worst_shift_hz"] == pytest.approx(13.78, rel=0.003)

    # The worst amounts, put into a file, lock there.
    at = budget["worst_at"]
    written = f"[modulator]\nthermal_time = '{at['thermal_time']} s'\n"
    written += f"thermal_intensity = {at['thermal_intensity']}"
    rate = f"mean_quanta = 10\nheating_rate = '{at['heating_rate']} /s'"
    clock = gq.load_experiment(
        edited(tmp_path, "warm-ion", "mean_quanta = 10", rate, extra=written)
    )
    clock = clock.clock.map_pulses(lambda p: p.at_intensity(1 + at["intensity"]))
    clock = clock.map_pulses(lambda p: p.scaled(rabi=1 + at["pulse_area"]))
    short = [clock.first.at_intensity(1 + at[f"short_{n}_intensity"]) for n in ("first", "second")]
    again = gq.lock(clock.replace(short_pulses=short), engine="superoperator")
    assert abs(again.shift_hz) == pytest.approx(budget["worst_shift_hz"], rel=1e-6)

    # An allowed size keeps to the target at every thermal time, and reaches it at one.
    times = np.geomspace(0.03, 3, 60)[:, None]
    for name in ("thermal_intensity", "thermal_phase"):
        sizes = budget["parameters"][name]["allowed"] * np.array([-1, 1])
        warm = ION.clock.replace(modulator=gq.Modulator(times, **{name: sizes}))
        largest = np.abs(gq.lock_batch(warm).detuning).max() / tau
        assert largest == pytest.approx(budget["target_hz"], rel=0.005)


def test_each_new_flaw_of_an_ion_is_its_cause():
    warm, hot = experiment("warm-modulator").clock, experiment("heating-ion").clock
    without = {
        "thermal_intensity": (replace(warm.modulator, thermal_intensity=0.0), -0.002),
        "thermal_phase": (replace(warm.modulator, thermal_phase=0.0), 0.005),
    }
    for name, (modulator, amount) in without.items():
        shift = gq.flawed_shift(warm.replace(modulator=modulator), name, amount) / tau
        assert shift == pytest.approx(ANSWERS["warm-modulator"]["clock_shift_hz"], abs=1e-9)
    cold = hot.replace(atom=gq.IonAtom(modes=gq.Mode(0.08, 10, 30)))
    shift = gq.flawed_shift(cold, "heating_rate", 70) / tau
    assert shift == pytest.approx(ANSWERS["heating-ion"]["clock_shift_hz"], abs=1e-9)


def test_hyper_ramseys_two_pulses_cancel_only_an_intensity_that_they_share():
    plain = ION.clock.replace(atom=gq.TwoLevelAtom(), modulator=None)
    rows = gq.error_budget(plain.replace(protocol="auto-balanced-hyper-ramsey")).rows
    # A resonant quarter turn gains the phase Δsh/Ω₀ for each unit of intensity.
    slope = 660 / (50 / 3) / (0.2 - 0.006)
    assert rows["short_first_intensity"].sensitivity == pytest.approx(-slope, rel=1e-6)
    assert rows["short_second_intensity"].sensitivity == pytest.approx(slope, rel=1e-6)
    assert abs(rows["short_intensity"].sensitivity) < 1e-6 * slope


def test_a_kept_cell_is_budgeted_with_its_memory():
    cell = experiment("kept-cell")
    budget = gq.error_budget(cell.clock, cell.uncertainties)
    assert budget.shift / tau == pytest.approx(14.563, abs=5e-4)
    assert 1e3 * budget.rows["intensity"].contribution / tau == pytest.approx(10.6, abs=0.05)
    for name, amount, millihertz in (
        ("rabi_ratio", 0.01, -23.0),
        ("one_photon_detuning", tau * 1e6, 1.41),
    ):
        change = gq.flawed_shift(cell.clock, name, amount) - budget.shift
        assert 1e3 * change / tau == pytest.approx(millihertz, rel=0.004)

    # A small leak at its worst phase, put into the clock, moves it by the sensitivity.
    pump, share = cell.clock.first.segments[0], 1e-8
    leak = gq.Leak(
        rabi=pump.rabi * share**0.5,
        light_shift=pump.light_shift * share,
        phase=np.linspace(0, tau, 24, endpoint=False),
    )
    changes = gq.lock_batch(cell.clock.replace(leak=leak)).detuning - budget.shift
    sensitivity = abs(budget.rows["leak_intensity"].sensitivity)
    assert sensitivity == pytest.approx(np.abs(changes).max() / share, rel=0.02)
    assert sensitivity / tau > 1000


def test_optimise_weighs_the_heating_and_can_choose_the_variant(tmp_path):
    path = edited(
        tmp_path,
        "heating-ion",
        extra='[uncertainty]\nlight_shift = "2 Hz"\n[optimise]\nvariant = true\nsegments = 1',
    )
    found = gabrs_json("optimise", path, "--effort", 0.01, "--out", best := tmp_path / "best.toml")
    assert found["sequences"]["as written"]["worst_shift_hz"] > 7.739e-3
    assert found["variant"] == "frequency-step"
    assert gq.load_experiment(best).clock.variant.name == "frequency-step"
    assert found["worst_shift_hz"] < 1e-9
