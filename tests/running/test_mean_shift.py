"""The mean shift's uncertainty, against the scatter of the mean over seeds.

Over 80 seeds a coverage of 68 % scatters by 5 points, and a standard deviation by 8 %.
"""

import re
from dataclasses import replace
from math import pi, sqrt, tau

import numpy as np
import pytest

import gabrs_qutip as gq
from gabrs_qutip.running.cycle import build_cycle
from gabrs_qutip.running.dynamics import Dynamics
from gabrs_qutip.running.mean_shift import SettledRun, uncertainty_of_mean
from gabrs_qutip.running.runner import Runner
from gabrs_qutip.running.slow_response import SlowResponse

PULSE = gq.Pulse.shaped(0.01, area=pi / 2, light_shift=10.0)
CLOCK = gq.Clock(PULSE, PULSE, (0.1, 0.01))
TIMES = np.arange(401.0)


def running(protocol, atoms=10**6, drift_gain=0.0, laser=None, **intensity):
    servo = gq.Servo(
        protocol=protocol, frequency_gain=0.5, concomitant_gain=0.5, drift_gain=drift_gain
    )
    noise = gq.Noise(
        atoms=atoms, laser=laser or gq.Fluctuation(), intensity=gq.Fluctuation(**intensity)
    )
    return gq.RunningClock(CLOCK, servo, noise, duration=400)


def over_seeds(case):
    """Means and uncertainties, without the labels that take most of a short run's time."""
    cycle, rows = build_cycle(case), []
    period, response = cycle.period(case.servo.dead_time), SlowResponse(case, cycle)
    slowest = Dynamics(cycle.slopes, case.servo).time_constants[0]
    skipped = int(12 * slowest)
    for seed in range(80):
        runner = Runner(replace(case, seed=seed), cycle, 400, "superoperator")
        shift, _, intensity = runner.take(int(400 / period))[:, skipped:]
        settled = SettledRun(shift / tau, intensity, skipped * period, period)
        rows.append([settled.shift.mean(), uncertainty_of_mean(settled, slowest, response).value])
    return np.transpose(rows)


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(running("ramsey"), id="projection noise"),
        pytest.param(running("ramsey", random_walk=2e-5), id="random walk under white noise"),
        pytest.param(running("ramsey", flicker=1e-2), id="flicker"),
        pytest.param(running(None, random_walk=1e-3), id="balanced random walk"),
        pytest.param(running(None, laser=gq.Fluctuation(flicker=0.1)), id="laser flicker"),
        pytest.param(
            running(None, drift_gain=0.05, laser=gq.Fluctuation(flicker=0.1)), id="two integrators"
        ),
    ],
)
def test_the_uncertainty_is_the_scatter_over_seeds(case):
    means, errors = over_seeds(case)
    assert np.isnan(errors).sum() <= 1
    assert np.mean(abs(means - means.mean()) < errors) == pytest.approx(0.68, abs=0.16)
    assert np.nanmedian(errors) == pytest.approx(means.std(ddof=1), rel=0.25)


def test_without_any_white_noise_the_uncertainty_errs_high_by_under_two():
    means, errors = over_seeds(running("ramsey", laser=gq.Fluctuation(flicker=0.1)))
    assert 1 < np.median(errors) / means.std(ddof=1) < 2


def test_a_random_walk_scatters_ramseys_mean_as_the_closed_form_says():
    result = gq.simulate(running("ramsey", atoms=None, random_walk=1e-4))
    # The shift is Δ/(1 + πT/4τ), and the intensity also scales the field, by its root.
    share = 1 / (1 + pi * 0.1 / 0.04)
    gain = 10.0 / tau * share * (1 + (pi / 2 - 1) / 2 * (1 - share))
    start = float(result.settling_s)
    wander = sqrt(3 * (start + (400 - start) / 3)) * 1e-4
    assert result.mean_shift_uncertainty_hz == pytest.approx(gain * wander, rel=0.03)


@pytest.mark.filterwarnings("ignore::gabrs_qutip.RecordBandwidthWarning")
@pytest.mark.parametrize(
    "course",
    [
        {"drift": 1e-4},
        {"drift": 2e-6},  # Far below the noise of one cycle.
        {"steps": ((300, 0.01),)},
        {"record": (TIMES, np.random.default_rng(0).normal(0, 1e-3, TIMES.size).cumsum())},
    ],
)
def test_a_shift_that_follows_the_intensitys_course_has_no_uncertainty(course):
    with pytest.warns(gq.UncertainMeanWarning, match="wanders with the intensity"):
        assert np.isnan(gq.simulate(running("ramsey", **course)).mean_shift_uncertainty_hz)
    assert gq.simulate(running(None, **course)).mean_shift_uncertainty_hz > 0


@pytest.mark.filterwarnings("ignore::gabrs_qutip.RecordBandwidthWarning")
@pytest.mark.parametrize(
    "course",
    [
        {"drift": 1e-9},
        {"steps": ((0, 0.01),)},
        {"record": (TIMES, np.random.default_rng(0).normal(0, 1e-2, TIMES.size))},
    ],
)
def test_a_harmless_course_keeps_the_uncertainty(course):
    assert gq.simulate(running("ramsey", **course)).mean_shift_uncertainty_hz > 0


def test_wander_that_no_linear_response_explains_is_found_in_the_run():
    # Hyper-Ramsey's shift is cubic in a light shift that is compensated at the start.
    pulse = gq.Pulse.shaped(0.01, area=pi / 2, light_shift=300.0, frequency_step=300.0)
    case = replace(running("hyper-ramsey", drift=4e-4), clock=gq.Clock(pulse, pulse, (0.1, 0.01)))
    with pytest.warns(gq.UncertainMeanWarning, match="more than its noise explains"):
        assert np.isnan(gq.simulate(case).mean_shift_uncertainty_hz)


def test_a_short_run_is_told_how_long_to_be():
    with pytest.warns(gq.UncertainMeanWarning, match="too short") as caught:
        assert np.isnan(gq.simulate(replace(running(None), duration=20)).mean_shift_uncertainty_hz)
    needed = float(re.search(r"about (\S+) s", str(caught[0].message))[1])
    assert gq.simulate(replace(running(None), duration=needed)).mean_shift_uncertainty_hz > 0
    with pytest.warns(gq.UncertainMeanWarning, match="too short"):
        gq.simulate(replace(running(None), duration=0.9 * needed))
