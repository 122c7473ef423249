"""The budget against closed forms for π/2 pulses, where each pulse adds 2τ/π to the dark time."""

from math import hypot, inf, pi, tau

import numpy as np
import pytest
from scipy.optimize import fsolve
from support import ANSWERS, CASES, edited_case, gabrs, gabrs_json, integrate, paper_clock, steady

import gabrs_qutip as gq
from gabrs_qutip.advice.flaws import FLAWS

LONG, SHORT, PULSES = 2 * pi, 0.6, 2.0


@pytest.fixture(scope="module")
def budget():
    return gq.error_budget(
        paper_clock(0.0),
        {"phase": 1e-4, "short_phase": 3e-4, "leak_light_shift": 1e-5},
        target=1e-6,
    )


@pytest.mark.parametrize(
    ("name", "ramsey", "gabrs_", "xi"),
    [
        ("light_shift", PULSES / (LONG + PULSES), 0, PULSES),
        ("frequency_step", -PULSES / (LONG + PULSES), 0, -PULSES),
        ("phase", -1 / (LONG + PULSES), 0, -1),
        ("phase_jump", -0.5 / (LONG + PULSES), 0, -0.5),
        ("short_phase", 0, 1 / (LONG - SHORT), -(LONG + PULSES) / (LONG - SHORT)),
        (
            "short_light_shift",
            0,
            -PULSES / (LONG - SHORT),
            PULSES * (LONG + PULSES) / (LONG - SHORT),
        ),
        (
            "short_frequency_step",
            0,
            PULSES / (LONG - SHORT),
            -PULSES * (LONG + PULSES) / (LONG - SHORT),
        ),
        ("leak_light_shift", LONG / (LONG + PULSES), 1, -PULSES),
    ],
)
def test_sensitivities(budget, name, ramsey, gabrs_, xi):
    row = budget.rows[name]
    found = (row.ramsey_sensitivity, row.sensitivity, row.concomitant_sensitivity)
    assert found == pytest.approx((ramsey, gabrs_, xi), abs=1e-8)
    if gabrs_:
        assert row.allowed == pytest.approx(1e-6 / abs(gabrs_), rel=1e-4)
    assert (row.limited_by == "target") == bool(gabrs_)
    assert row.ramsey_allowed == pytest.approx(1e-6 / abs(ramsey) if ramsey else inf, rel=1e-4)


def test_more_intensity_is_more_light_shift_and_half_as_much_more_area():
    rows = gq.error_budget(paper_clock(0.3)).rows
    for prefix, column in (("", "ramsey_sensitivity"), ("short_", "sensitivity")):
        intensity, shift, area = (
            getattr(rows[prefix + name], column)
            for name in ("intensity", "light_shift", "pulse_area")
        )
        assert (
            intensity == pytest.approx(0.3 * shift + area / 2, rel=1e-6) and abs(intensity) > 0.01
        )


def test_uncertainties_add_in_quadrature(budget):
    assert budget.total == pytest.approx(hypot(3e-4 / (LONG - SHORT), 1e-5), rel=1e-5)
    assert budget.ramsey_total == pytest.approx(
        hypot(1e-4, 1e-5 * LONG) / (LONG + PULSES), rel=1e-4
    )


def test_a_leak_with_no_linear_effect_still_has_a_limit(budget):
    row = budget.rows["leak_rabi"]
    assert row.sensitivity == 0 and row.allowed < 0.01
    shifts = gq.flawed_shift(
        budget.clock, "leak_rabi", [row.allowed, 2 * row.allowed], engine="mesolve"
    )
    np.testing.assert_allclose(np.abs(shifts), [1e-6, 4e-6], rtol=0.01)


def test_unequal_light_shift_gives_the_reference_case():
    clock = gq.load_experiment(CASES / "unequal-sequences.toml").clock.replace(short_pulses=None)
    found = gq.flawed_shift(clock, "short_light_shift", tau * 0.3) / tau
    assert found == pytest.approx(ANSWERS["unequal-sequences"]["lock"]["clock_shift_hz"], abs=1e-9)


def test_normalising_by_the_survivors_shifts_the_clock():
    def shot(delta, phase, dark):
        pulses = [steady(pi / 2, np.exp(-1j * p), delta - 1) for p in (0, phase)]
        ee, _, gg = integrate(
            [pulses[0], steady(dark, 0, delta), pulses[1]], {"excited_decay": 0.1}
        )
        return (ee / (ee + gg)).real

    def errors(point):
        delta, xi = point
        return [shot(delta, xi + pi / 2, t) - shot(delta, xi - pi / 2, t) for t in (LONG, SHORT)]

    expected = fsolve(errors, [0.01, 1.9], xtol=1e-12)[0]
    assert abs(expected) > 1e-5
    assert gq.flawed_shift(paper_clock(1.0), "normalised_loss", 0.1) == pytest.approx(
        expected, abs=1e-10
    )
    assert abs(gq.flawed_shift(paper_clock(1.0), "excited_decay", 0.1)) < 1e-12


def test_command_gives_hertz_and_fractions(tmp_path):
    path = edited_case(tmp_path, "ion-phase", extra='[uncertainty]\nleak_light_shift = "2 mHz"')
    found = gabrs_json("budget", path, "--target", "1e-17")
    assert found["total_hz"] == pytest.approx(2e-3, rel=1e-6)
    assert found["total_fractional"] == pytest.approx(2e-3 / 642.121496772645e12, rel=1e-6, abs=0)
    assert found["parameters"]["leak_light_shift"]["allowed"] == pytest.approx(6.42121e-3, rel=1e-4)


@pytest.mark.parametrize(
    ("extra", "options", "message"),
    [
        ("", ["--target", "1e-18"], "needs atom.transition"),
        ("", ["--target", "1e-20 Hz"], "resolution"),
        ('[uncertainty]\nlight_shfit = "1 Hz"', [], '"light_shift"'),
        ('[uncertainty]\npulse_area = "1 Hz"', [], "uncertainty.pulse_area"),
    ],
)
def test_bad_budgets(tmp_path, extra, options, message):
    result = gabrs("budget", edited_case(tmp_path, "rivals-ideal", extra=extra), *options)
    assert result.exit_code == 2 and message in result.stderr


def test_a_wider_uncertainty_never_contributes_less():
    totals = [
        gq.error_budget(paper_clock(0.3), {"light_shift": size}).ramsey_total
        for size in (0.6, 1.2, 1.8)
    ]
    assert totals[0] <= 1.02 * totals[1] <= 1.04 * totals[2]


def test_budget_without_a_lock_still_prints_json(tmp_path):
    result = gabrs("budget", edited_case(tmp_path, "ion-phase", '"6 ms"', '"600 ms"'), "--json")
    assert result.exit_code == 1 and '"reason": "diverging"' in result.stdout


def test_flaws_that_do_not_apply_are_listed():
    clock = paper_clock(0.3, protocol="hyper-ramsey")
    with pytest.warns(gq.UnusedInputWarning, match="short_phase is not counted"):
        budget = gq.error_budget(clock, {"short_phase": 0.1, "phase": 0.01})
    assert FLAWS.keys() - budget.rows.keys() == budget.not_applicable.keys()
    assert budget.not_applicable.keys() == {
        *("magnetic_field", "one_photon_detuning", "rabi_ratio"),
        *("heating_rate", "thermal_intensity", "thermal_phase"),
        *(name for name in FLAWS if name.startswith("short_")),
    }
    with pytest.raises(gq.NotApplicableError, match="no shot"):
        gq.flawed_shift(clock, "short_phase", [0.1])
    rates = gq.error_budget(paper_clock(0.3, atom=gq.TwoLevelAtom().operators())).not_applicable
    assert sum("two-level" in reason for reason in rates.values()) == 6
    assert "two-level" in rates["dephasing"]


def test_flaws_reach_a_protocol_as_they_would_in_a_laboratory():
    # Short pulses: a phase error ε moves a fringe of dark time T by ε/T.
    pulse = gq.Pulse.shaped(1e-6, area=np.pi / 2)
    clock = gq.Clock(pulse, pulse.scaled(rabi=0.1), (2.0, 0.5), protocol="modified-hyper-ramsey")
    assert abs(gq.flawed_shift(clock, "phase", 0.01)) == pytest.approx(0.01 / 2, rel=1e-4)
    assert abs(gq.flawed_shift(clock, "phase_jump", 0.01)) == pytest.approx(0.01 / 4, rel=1e-4)
    # The weight exp(−Γ(T₁ − T₂)) cannot follow a dephasing that nobody knows of.
    clock = paper_clock(0.3, protocol="combined-error-signal")
    assert abs(gq.flawed_shift(clock, "dephasing", 0.0)) < 1e-11
    assert abs(gq.flawed_shift(clock, "dephasing", 0.01)) > 1e-3


def test_compare_ranks_by_the_files_budget(tmp_path):
    path = edited_case(tmp_path, "own-two-loops", extra='[uncertainty]\nlight_shift = "0.5 Hz"')
    table = gabrs_json("compare", path, "--engine", "superoperator")
    ranks, totals = table["budget_rank"], table["budget_total_hz"]
    assert ranks["gabrs-phase"] == 1 < ranks["custom"] < ranks["hyper-ramsey"] < ranks["ramsey"]
    # Plain Ramsey's shift is about Δsh/(1 + πT/4τ).
    assert totals["ramsey"] == pytest.approx(0.5 / (1 + np.pi * 12 / 4), rel=0.15)
    assert (
        "Rank"
        in gabrs("compare", path, "--engine", "superoperator", "--out", tmp_path / "c").stdout
    )
