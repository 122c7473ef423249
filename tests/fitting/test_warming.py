"""The modulator's fit, on traces from a plain integration."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter
from warming_support import drive, filtered, flicker, light, ringing, sampled, wander, white

import gabrs_qutip as gq
from gabrs_qutip.fitting.warming.noise import TopNoise
from gabrs_qutip.fitting.warming.profile import Profile

TRAIN = drive(cycles=4)
WARM = light(TRAIN, -0.02, 0.03)
HEIGHTS = drive([(0.05, 0), (0.015, 1), (0.02, 0), (0.03, 0.4), (0.006, 0), (0.01, 0.15)], 6)
COMPOSITE = drive([(0.05, 0), (0.015, 1), (0.015, 0.5), (0.1, 0), (0.01, 0.3), (0.02, 1)], 4)


def noisy(values, rms=3e-4):
    return values + white(np.random.default_rng(0), len(values), rms)


def fit(values, **options):
    return gq.fit_modulator(sampled(values), **options)


def low_pass(values, samples):
    kept = math.exp(-1 / samples)
    return lfilter([1 - kept], [1, -kept], values)


def shaped(shape):
    written = TRAIN.copy()
    written[TRAIN > 0] = np.tile(shape(np.linspace(0, 1, 150)), 16)
    return noisy(written)


def assert_found(result, intensity, tau, within):
    assert result.outcome == "measured" and result.detected
    assert abs(result.thermal_intensity - intensity) < 3 * result.thermal_intensity_uncertainty
    assert abs(result.thermal_time - tau) < 3 * result.thermal_time_uncertainty
    assert result.thermal_intensity_uncertainty < within * abs(intensity)
    assert result.thermal_time_uncertainty < within * tau


LAB_TRACES = {
    "no noise": (WARM, {}),
    "offset": (noisy(3 * WARM + 0.7), {}),
    "negative": (noisy(0.1 - WARM), {}),
    "negative, far from zero": (noisy(2 - WARM), {"polarity": "negative"}),
    "slow edges": (noisy(low_pass(WARM, 2)), {}),
    "ringing": (noisy(ringing(WARM, 6, 5)), {}),
    "begins and ends in a pulse": (noisy(WARM[560:-260]), {}),
    "starts hot": (noisy(light(TRAIN, -0.02, 0.03, start=1.0)[450:]), {}),
    "idle drive": (noisy(light(TRAIN, -0.02, 0.03, idle=0.5)), {"idle_power": 0.5}),
    "three heights": (noisy(light(HEIGHTS, -0.02, 0.03), 1e-4), {}),
    "composite pulses": (noisy(light(COMPOSITE, -0.02, 0.03)), {}),
    "digitised": (np.round(noisy(WARM, 7e-4) * 1000), {}),
    "drift": (noisy(WARM * np.linspace(1, 1.02, len(WARM))), {}),
    "drifting baseline": (noisy(WARM + np.linspace(0, 0.01, len(WARM))), {}),
}


@pytest.mark.parametrize("name", LAB_TRACES)
def test_traces_as_labs_take_them(name):
    values, options = LAB_TRACES[name]
    assert_found(fit(values, **options), -0.02, 0.03, within=0.05)


@pytest.mark.parametrize(("intensity", "tau"), [(0.01, 0.001), (0.1, 0.01), (0.03, 0.2)])
def test_edges_that_fall_between_samples(intensity, tau):
    values = low_pass(light(drive(cycles=3, step=1e-5), intensity, tau, step=1e-5), 2)[::3]
    result = gq.fit_modulator(sampled(noisy(values, 1e-4), 3e-5))
    assert_found(result, intensity, tau, within=0.08)


def test_the_trace_is_described():
    result = fit(noisy(0.2 - 2 * light(HEIGHTS, 0.05, 0.03)))
    assert result.levels == pytest.approx((0.15, 0.4, 1), abs=1e-3)
    assert (result.pulses, result.polarity) == (18, "negative")
    assert result.dark_level == pytest.approx(0.2, abs=1e-4)
    assert np.std(result.measured - result.fitted) < np.std(result.measured) / 10


def test_ringing_is_no_warming():
    rung = noisy(ringing(TRAIN, 6, 5))
    assert not fit(rung).detected
    with pytest.warns(gq.FitWarning, match="ringing"):
        fit(rung, settle=1e-3)


def test_a_slow_warming_gives_only_its_slope():
    result = fit(noisy(light(TRAIN, 0.05, 20.0), 3e-5))
    assert result.outcome == "slope" and result.detected
    assert math.isnan(result.thermal_time) and math.isnan(result.thermal_intensity)
    assert abs(result.slope - 0.05 / 20) < 3 * result.slope_uncertainty < 0.3 * 0.05 / 20
    assert 0.1 < result.thermal_times[0] < 20 and result.thermal_times[1] == math.inf


def test_a_fast_warming_gives_only_a_longest_time():
    values = light(drive(cycles=4, step=1e-5), 0.03, 6e-5, step=1e-5)[5::10]
    result = fit(noisy(values, 3e-4), settle=1e-4)
    assert result.outcome == "fast" and math.isnan(result.thermal_intensity)
    assert result.thermal_times[0] == 0 and 6e-5 < result.thermal_times[1] < 1e-3


@pytest.mark.parametrize(
    "values", [noisy(WARM[:3000], 0.01), noisy(WARM, 0.15)], ids=["short", "noisy"]
)
def test_a_poor_trace_gives_a_limit_that_holds(values):
    result = fit(values, thermal_times=(0.002, 0.03))
    assert (result.outcome, result.detected) == ("limit", False)
    assert math.isnan(result.thermal_intensity) and result.thermal_times == (0.002, 0.03)
    assert 0.02 < result.upper_limit < 1


def test_a_single_pulse_cannot_tell_slow_warming_from_a_drift():
    result = fit(noisy(WARM[:1000], 0.01), thermal_times=(0.002, 0.03))
    assert (result.outcome, result.upper_limit) == ("limit", math.inf)


def test_a_limit_loosens_for_slower_warming():
    near = fit(noisy(TRAIN))
    far = fit(noisy(TRAIN), thermal_times=(0.001, 3.0))
    assert near.thermal_times[1] < 0.3 and 10 * near.upper_limit < far.upper_limit < 0.1
    assert far.upper_limit / 3.0 < 1.05 * near.slope_limit < 0.1


def test_a_modulator_that_is_kept_warm_shows_nothing():
    result = fit(noisy(light(TRAIN, 0.02, 0.03, start=1.0, idle=1.0)), idle_power=1.0)
    assert result.upper_limit == math.inf


def bend(rng, size, rms):
    return rms * np.sin(rng.uniform(2, 9) * np.linspace(0, 1, size) + rng.uniform(0, 7))


def draws(intensity, tau, each, **options):
    """Fits under four kinds of correlated noise in the laser, beside the detector's white noise."""
    rng = np.random.default_rng(3)
    clean = light(TRAIN, intensity, tau)
    for noise, rms in [(filtered, 1e-3), (flicker, 1e-3), (wander, 3e-3), (bend, 3e-3)] * each:
        laser = 1 + noise(rng, len(clean), rms)
        yield fit(clean * laser + white(rng, len(clean), 3e-4), **options)


def test_errors_cover_the_truth_under_correlated_noise():
    results = list(draws(-0.02, 0.03, 8))
    misses = np.array([(r.thermal_intensity + 0.02, r.thermal_time - 0.03) for r in results])
    errors = [(r.thermal_intensity_uncertainty, r.thermal_time_uncertainty) for r in results]
    pulls = np.abs(misses / errors)
    assert (pulls < 2).sum(axis=0).min() >= 28  # Of 32; 95 % would be 30.4.
    assert sum(r.thermal_times[0] < 0.03 < r.thermal_times[1] for r in results) >= 28
    # The control: errors of a quarter of the size would not do.
    assert (4 * pulls < 2).sum(axis=0).max() < 28


def test_limits_cover_a_hidden_warming_and_noise_is_no_detection():
    hidden = list(draws(5e-4, 0.05, 5, thermal_times=(0.05, 0.05)))
    limits = np.array([r.upper_limit for r in hidden if not r.detected])
    assert len(limits) >= 10 and (limits < 5e-4).sum() <= 1
    assert (limits / 4 < 5e-4).sum() > 1  # The control.
    assert not any(r.detected for r in draws(0.0, 0.05, 3))


def test_a_smooth_drift_does_not_set_the_time_constant():
    rng = np.random.default_rng(5)
    clean = light(drive(), 0.03, 0.7)
    results = [fit(noisy(clean * (1 + bend(rng, len(clean), 5e-3)), 5e-4)) for _ in range(6)]
    assert all(r.detected for r in results)
    assert sum(r.thermal_times[0] < 0.7 < r.thermal_times[1] for r in results) >= 5


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (shaped(lambda x: 1 - 0.005 * x), "share a shape"),
        (shaped(lambda x: 1 + 0.03 * np.sin(np.pi * x)), "share a shape"),
        (noisy(WARM * light(TRAIN, 0.01, 0.002)), "two time constants"),
        (noisy(light(TRAIN, 0.8, 0.2)), "over 50%"),
        (noisy(0.98 * TRAIN + 0.02 * low_pass(TRAIN, 30)), "dark level also moves"),
    ],
    ids=["ramp", "bump", "two times", "too large", "slow detector"],
)
def test_what_only_looks_like_warming_is_a_problem(values, message):
    with pytest.warns(gq.FitWarning) as caught:
        problems = fit(values).problems
    assert message in " ".join(problems)
    assert tuple(str(warning.message) for warning in caught) == problems


def test_doubts_about_the_trace():
    with pytest.warns(gq.TraceWarning, match="upside down"):
        fit(noisy(1.05 - WARM))
    with pytest.warns(gq.TraceWarning, match="drift of the laser"):
        assert not fit(noisy(light(drive([(1.1, 0), (1, 1)], 1), 0.02, 0.1))).detected
    with pytest.warns(gq.TraceWarning, match="digitiser"):
        coarse = fit(np.round(200 * noisy(WARM, 5e-4)), thermal_times=(0.03, 0.03))
    assert coarse.upper_limit > 0.02


@pytest.mark.parametrize(
    ("trace", "options", "message"),
    [
        (sampled(0 * TRAIN), {}, "flat"),
        (sampled(noisy(0 * TRAIN)), {}, "no pulses"),
        (sampled(np.round(noisy(0 * TRAIN, 0.3))), {}, "no pulses"),
        (sampled(np.minimum(noisy(WARM), 0.995)), {}, "clipped"),
        (sampled(shaped(lambda x: np.sin(np.pi * x) ** 2)), {}, "no flat top"),
        (sampled(noisy(2 - WARM)), {}, "Set polarity"),
        (sampled(WARM), {"idle_power": -0.1}, "idle_power must not be negative"),
        (sampled(WARM), {"polarity": "up"}, "polarity must be"),
        (sampled(WARM), {"settle": 1.0}, "Check settle"),
        (sampled(WARM), {"thermal_times": (1.0, 0.1)}, "shorter first"),
        (np.delete(sampled(WARM), range(400, 700), axis=1).tolist(), {}, "gap of 0.03"),
        ((np.arange(5), np.arange(4)), {}, "one length"),
        ("train.csv", {}, "must be a Trace"),
    ],
)
def test_bad_input(trace, options, message):
    with pytest.raises(gq.InputError, match=message):
        gq.fit_modulator(trace, **options)


def test_the_kalman_filter_inverts_the_covariance():
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, 1, 12))
    load = rng.normal(size=12)
    memory = np.column_stack([np.exp(-np.diff(times, prepend=-np.inf) / 0.2), np.ones(12)])
    noise = TopNoise(np.ones(12), memory, np.column_stack([np.ones(12), load]), np.log([2, 3, 5]))
    covariance = 2 * np.eye(12) + 3 * np.exp(-abs(times - times[:, None]) / 0.2)
    covariance += 5 * np.outer(load, load)
    assert noise.whitened(np.linalg.cholesky(covariance)) == pytest.approx(np.eye(12), abs=1e-12)


def test_the_profile_agrees_with_a_grid():
    rng = np.random.default_rng(0)
    y = rng.normal(size=9)
    d, e = rng.normal(size=(2, 9, 8))
    profile = Profile.of(np.ones(8), y, d, e, 1.0)
    a = np.linspace(-3, 3, 1201)
    models = a[:, None, None, None] * (d + np.linspace(0, 1, 41)[:, None, None] * e)
    grid = ((y[:, None] - models) ** 2).sum(axis=2).min(axis=1)
    assert profile.chi_squared == pytest.approx(grid.min(axis=0), abs=2e-3)
    inside = np.where(grid <= grid.min(axis=0) + 4, a[:, None], np.nan)
    ends = np.array([np.nanmin(inside, axis=0), np.nanmax(inside, axis=0)])
    assert np.array(profile.allowed(profile.chi_squared + 4)) == pytest.approx(ends, abs=0.01)
