from math import pi

import numpy as np
import pytest
from scipy.linalg import expm
from support import RELAXING

import gabrs_qutip as gq
from gabrs_qutip import algebra


def test_every_identity_agrees_with_qutip():
    checks = gq.cross_check(6, seed=3)
    assert len(checks) == 15
    assert [check.name for check in checks if not check.passed] == []


def test_cross_check_notices_a_wrong_sign(monkeypatch):
    right = algebra.theta
    monkeypatch.setattr(algebra, "theta", lambda phase: right(-phase))
    assert [c.name for c in gq.cross_check(2) if not c.passed] == ["Error signal by Θ, Eq. (17)"]


def test_w_is_the_exponential_of_l_over_arrays():
    rabi, detuning = np.array([[0.5], [30.0]]), np.array([-1.0, 0.0, 200.0])
    pulse = gq.Pulse.shaped(1.3, rabi=rabi, phase=0.4, light_shift=0.2)
    generator = algebra.generator(rabi * np.exp(-0.4j), detuning - 0.2, RELAXING.relaxation)
    found = algebra.pulse_evolution(pulse, detuning, RELAXING.relaxation)
    assert found.shape == (2, 3, 4, 4)
    np.testing.assert_allclose(found, expm(1.3 * generator), atol=1e-12)


@pytest.mark.parametrize(
    "rates",
    [
        {},
        {"excited_decay": 1.0},
        {"excited_decay": 1.0, "ground_decay": 1.0, "ground_to_excited": 0.0},
        {"excited_decay": 1.0, "ground_decay": 1 + 1e-9, "ground_to_excited": 0.0},
        {"excited_decay": 900.0, "ground_decay": 0.3, "excited_to_ground": 500.0},
    ],
)
def test_g_is_the_exponential_of_l_also_where_rates_coincide(rates):
    relaxation = gq.Relaxation(**rates)
    expected = expm(2.0 * algebra.generator(0.0, 0.7, relaxation))
    np.testing.assert_allclose(algebra.dark_evolution(2.0, 0.7, relaxation), expected, atol=1e-12)


def test_jump_operators_take_arrays():
    phases = np.array([0.0, 0.3])
    np.testing.assert_allclose(
        algebra.upsilon(phases, pi / 2, -pi / 2), 2 * algebra.theta(phases), atol=1e-15
    )
    assert algebra.jump_difference(phases, 0.0).shape == (2, 4, 4)
    assert algebra.phase_jump(pi / 2)[1, 1] == pytest.approx(1j)
