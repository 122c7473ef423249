from dataclasses import replace
from math import exp, pi

import numpy as np
import pytest
import qutip
from support import RELAXING, edited_case, gabrs_json, paper_clock

import gabrs_qutip as gq

G, E = qutip.basis(2, 0), qutip.basis(2, 1)
OPERATORS = {"detuning": E.proj(), "drive": E * G.dag(), "initial": G, "observable": E.proj()}


@pytest.mark.parametrize("engine", ["mesolve", "exponential"])
def test_own_operators_give_the_closed_form(engine):
    atom = gq.QutipAtom(**OPERATORS)
    assert gq.lock(paper_clock(2.0, atom=atom), engine=engine).concomitant == pytest.approx(
        3.5550025922
    )
    result = gq.sweep(
        lambda shift: paper_clock(shift, atom=atom), {"shift": [1.0, 3.0]}, engine=engine
    )
    np.testing.assert_allclose(result.concomitant, [1.9190625830, 5.0179133527], atol=1e-9)


@pytest.mark.parametrize("points", [3, 40])
def test_exponential_engine_agrees_on_shaped_pulses(points):
    first = gq.Pulse.shaped(
        3, rabi=np.linspace(0.5, 9, points), shape="tukey", light_shift=2.0, chirp=1.0
    )
    second = gq.Pulse.from_functions(
        2, lambda t: 1 + t, phase=np.cos, light_shift=0.4
    ) + gq.Pulse.shaped(1, area=1)
    sequence = gq.RamseySequence(
        first, np.linspace(0, 5, points), second, np.linspace(0, 3, points)
    )
    atom = replace(RELAXING, observable=[[1, 0.5j], [-0.5j, 0]], normalise=True)
    found, expected = (
        gq.signal(sequence, 0.3, atom=atom, engine=e) for e in ("exponential", "superoperator")
    )
    np.testing.assert_allclose(found, expected, atol=1e-11)


@pytest.mark.parametrize("engine", ["mesolve", "exponential"])
def test_a_dark_time_that_does_not_commute_with_the_detuning(engine):
    atom = gq.QutipAtom(**OPERATORS, static=0.4 * qutip.sigmax(), collapse=[0.2 * qutip.sigmay()])
    options = {"atol": 1e-13, "rtol": 1e-13}
    state = qutip.mesolve(
        0.4 * qutip.sigmax() - 0.7 * E.proj(), G, [0, 3], [0.2 * qutip.sigmay()], options=options
    )
    found = gq.signal(
        gq.RamseySequence(gq.Pulse([]), 3, gq.Pulse([])), 0.7, atom=atom, engine=engine
    )
    assert found == pytest.approx(state.final_state[1, 1].real, abs=1e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"drive": qutip.destroy(3)}, r"drive must have the dimensions of detuning, \[2\]"),
        (
            {"collapse": [qutip.sigmam(), qutip.qeye([2, 2])]},
            r"collapse\[1\] must have the dimensions",
        ),
        ({"static": qutip.sigmap()}, "static must be Hermitian"),
        ({"shift": 1j * E.proj()}, "shift must be Hermitian"),
        ({"initial": 2 * G}, "initial must have trace 1"),
        ({"initial": qutip.qdiags([1.5, -0.5], 0)}, "negative population"),
        ({"observable": np.eye(2)}, "observable must be a constant Qobj"),
        ({"observable": E}, "must be an operator"),
        ({"detuning": qutip.num(100)}, "at most 48 levels"),
    ],
)
def test_bad_operators(changes, message):
    with pytest.raises(gq.InputError, match=message):
        gq.QutipAtom(**OPERATORS | changes)


def test_gaussian_ensemble_damps_rabi_oscillations(engine):
    clock = paper_clock(0.0, r=2.0, ensemble=gq.Ensemble.gaussian(0.1))
    expected = (1 - exp(-((0.1 * 2 * pi) ** 2) / 2)) / 2
    assert gq.ErrorSignals(clock, engine).population(0.0) == pytest.approx(expected, abs=1e-10)


def test_gaussian_ensemble_has_its_stated_moments():
    rabi, shift, weights = (
        gq.Ensemble.gaussian(0.1, 0.3, -0.6).groups([paper_clock(1).sequence()]).T
    )
    covariance = np.cov(rabi, shift, aweights=weights, ddof=0)
    np.testing.assert_allclose(covariance, [[0.01, -0.018], [-0.018, 0.09]], atol=1e-12)


def test_a_wide_spread_of_a_large_shift_is_converged():
    clock = paper_clock(40.0).map_pulses(lambda pulse: pulse.replace(frequency_step=39.7))
    x = np.linspace(-8, 8, 1601)
    each = gq.ErrorSignals(
        clock.map_pulses(lambda p: p.scaled(light_shift=1 + 0.05 * x)), "superoperator"
    ).long(0.02)
    found = gq.ErrorSignals(clock.replace(ensemble=gq.Ensemble.gaussian(0, 0.05))).long(0.02)
    assert found == pytest.approx(np.average(each, weights=np.exp(-(x**2) / 2)), abs=1e-10)
    with pytest.raises(gq.InputError, match="set points"):
        gq.ErrorSignals(clock.replace(ensemble=gq.Ensemble.gaussian(0, 0.5))).long(0.0)


@pytest.mark.parametrize(
    "changes", [{"drive": G * E.dag()}, {"drive": qutip.sigmax()}, {"detuning": qutip.sigmaz()}]
)
def test_a_drive_that_does_not_raise_warns(changes):
    with pytest.warns(gq.DriveConventionWarning):
        gq.QutipAtom(**OPERATORS | changes)


def test_normalised_ensemble_divides_the_totals():
    def population(rabi, **settings):
        clock = paper_clock(0.3, atom=replace(RELAXING, **settings)).map_pulses(
            lambda p: p.scaled(rabi=rabi)
        )
        return gq.ErrorSignals(clock).population(0.1)

    expected = (population(1.0) + population(0.3)) / sum(
        population(r, observable=np.eye(2)) for r in (1.0, 0.3)
    )
    clock = paper_clock(
        0.3, atom=replace(RELAXING, normalise=True), ensemble=gq.Ensemble([1.0, 0.3])
    )
    assert gq.ErrorSignals(clock).population(0.1) == pytest.approx(expected, abs=1e-11)


def test_ensemble_from_a_file_keeps_zero_shift(tmp_path):
    extra = '[ensemble]\nrabi_spread = "10 %"\nlight_shift_spread = "0.5 %"\npoints = 5'
    found = gabrs_json("lock", edited_case(tmp_path, "ion-phase", extra=extra))
    assert abs(found["clock_shift_hz"]) < 1e-10 and found["single_loop_shift_hz"] > 1
    assert abs(found["slope_short_per_unit"]) < 0.95
