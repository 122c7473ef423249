"""The generic solver, on functions that have nothing to do with atoms."""

from math import exp, sin, tanh

import numpy as np
import pytest

import gabrs_qutip as gq

pytestmark = pytest.mark.parametrize("method", ["joint", "alternating"])


def coupled(coupling):
    return (lambda x, y: sin(x - 3 + 0.5 * (y + 2))), (
        lambda x, y: tanh(coupling * (x - 3) + y + 2)
    )


def test_finds_a_root_away_from_zero(method):
    found = gq.solve_two_loops(*coupled(0.6), (2.6, -1.5), method=method)
    assert (found.x, found.y) == pytest.approx((3, -2), abs=1e-10)
    np.testing.assert_allclose(found.slopes, [[1, 0.5], [0.6, 1]], atol=1e-7)
    assert found.contraction == pytest.approx(0.3, abs=1e-7)
    assert np.abs(found.residuals).max() < 1e-10
    assert found.history[0].tolist() == [2.6, -1.5]
    if method == "alternating":
        errors = found.history[::2, 1] + 2
        np.testing.assert_allclose(errors[1:6] / errors[:5], 0.3, atol=1e-8)


def test_scales_and_signal_size_set_the_units(method):
    f, g = coupled(0.6)
    found = gq.solve_two_loops(
        lambda x, y: 1e-12 * f(x * 1e9, y / 1e9),
        lambda x, y: 1e-12 * g(x * 1e9, y / 1e9),
        (2.6e-9, -1.5e9),
        scales=(1e-9, 1e9),
        signal_size=1e-12,
        method=method,
    )
    assert (found.x * 1e9, found.y / 1e9) == pytest.approx((3, -2), abs=1e-9)


@pytest.mark.parametrize(
    ("f", "g", "error"),
    [
        (*coupled(3.0), gq.DivergingLoopsError),
        (*coupled(-3.0), gq.DivergingLoopsError),
        (lambda x, y: x * x + 1, lambda x, y: y, gq.NoRootError),
        (lambda x, y: x - 3, lambda x, y: 2 + sin(y), gq.NoRootError),
        (lambda x, y: float("nan"), lambda x, y: y, gq.NoRootError),
        (lambda x, y: x - 3, lambda x, y: 0.0, gq.NoSlopeError),
        (lambda x, y: x - 3, lambda x, y: 2 * (x - 3), gq.NoSlopeError),
        (lambda x, y: (y + 2) * exp(x / 9), lambda x, y: y + 2, gq.FalseRootError),
        (lambda x, y: x + y - 1, lambda x, y: 2 * (x + y - 1), gq.FalseRootError),
    ],
)
def test_names_why_there_is_no_lock(method, f, g, error):
    with pytest.raises(error):
        gq.solve_two_loops(f, g, (2.9, -1.95), method=method)
