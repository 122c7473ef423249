"""A design goes back into the running clock, and must do what it promised."""

import json
from dataclasses import replace
from math import pi, sqrt, tau

import numpy as np
import pytest
from support import ADVICE, CASES, edited_case, gabrs, gabrs_process

import gabrs_qutip as gq
from gabrs_qutip.advice import design as designing
from gabrs_qutip.running.cycle import build_cycle
from gabrs_qutip.running.hop_trials import hop_trial

PULSE = gq.Pulse.shaped(1e-3, area=pi / 2)


@pytest.fixture
def no_rival(monkeypatch):
    """Plain Ramsey's own search is tested once."""
    monkeypatch.setattr(designing, "_tuned_ramsey", lambda *_: None)


def test_design_finds_the_known_optimum_under_dephasing():
    # With short pulses and T₂ = 0, δ's variance goes as (e^{2ΓT}/n₁ + 1/n₂)·n₁/T.
    pulse = gq.Pulse.shaped(1e-4, area=pi / 2)
    clock = gq.Clock(pulse, pulse, (0.1, 0.01), atom=gq.TwoLevelAtom(gq.Relaxation(dephasing=1)))
    found = gq.design(gq.RunningClock(clock, noise=gq.Noise(atoms=1000)))
    times = np.linspace(0.3, 1, 701)
    variances = (np.exp(2 * times) + 1 / 5) / times * 2 / (2 * 1000)
    assert found.ratio == (1, 5) and found.running.clock.dark_times[1] == pytest.approx(1e-5)
    assert found.running.clock.dark_times[0] == pytest.approx(times[variances.argmin()], rel=0.05)
    assert found.prediction.instability == pytest.approx(sqrt(variances.min()), rel=0.01)
    assert found.stability_lost == pytest.approx(
        sqrt(variances.min() / (2 * np.e / 1000)), rel=0.01
    )
    assert found.limited_by == "the optimum of the noise" and found.meets_target is None
    assert found.limits["short_dark_time"] == "the shortest dark time allowed"
    assert found.limits["order"] == "the most uneven ratio searched"
    wrong = tuple(1.5 * value for value in found.simulated)
    assert found.confirmed and not replace(found, simulated=wrong).confirmed
    assert not replace(found, simulated_shift=(1.0, 0.01)).confirmed


def test_the_order_of_shots_holds_a_drift_within_the_target():
    done = gabrs_process("design", ADVICE / "lattice-drift.toml", "--json")
    data = json.loads(done.stdout)
    best = data["recommended"]
    # An independent servo reached 0.0352 Hz, with a shift of 1.5 mHz, by its order alone.
    assert done.returncode == 0 and data["meets_target"] and best["instability_hz"] < 0.0352
    settings = {f"servo.{key}": value for key, value in best.items() if key.endswith("gain")}
    settings |= {f"lock.dark_times.{n}": time for n, time in enumerate(best["dark_times_s"], 1)}
    running = gq.load_experiment(ADVICE / "lattice-drift.toml").replace(settings).running

    def shift(order):
        run = gq.simulate(
            replace(running, servo=replace(running.servo, order=order), duration=6e5, seed=1)
        )
        return abs(run.mean_shift_hz.item())

    assert shift(best["order"]) < 4.29e-4 < 1e-3 < shift("L+ L- S+ S-")


def test_one_ion_is_pushed_to_its_hops_and_keeps_its_lock(no_rival):
    experiment = gq.load_experiment(ADVICE / "ion-design.toml")
    found = gq.design(experiment.running, target=experiment.target)
    assert found.limited_by == "the interval between fringe hops" and found.confirmed
    assert found.prediction.instability / tau < 0.80 and found.hop_trial.counted > 0
    run = gq.simulate(replace(found.running, duration=4e5, seed=1))
    at = run.sel(tau=4000, method="nearest")
    assert run.held_lock and at.allan_deviation_hz * np.sqrt(at.tau) < 0.80


def test_fewer_hops_cost_dark_time(no_rival):
    noise = gq.Noise(atoms=1, laser=gq.Fluctuation(random_walk=0.3))
    running = gq.RunningClock(gq.Clock(PULSE, PULSE, (0.1, 0.01), protocol="ramsey"), noise=noise)
    bold, careful = (gq.design(running, hop_interval=time) for time in (100.0, 1e9))
    assert bold.running.clock.dark_times[0] > 1.2 * careful.running.clock.dark_times[0]
    assert careful.prediction.hop_interval > 1e9 > bold.prediction.hop_interval > 100


def test_a_target_out_of_reach_is_said_to_be(no_rival):
    # One loop has no order to choose: after each shot, half the dead time's drift goes unseen.
    clock = gq.Clock(PULSE, PULSE, (0.1, 0.01), protocol="ramsey")
    running = gq.RunningClock(
        clock, gq.Servo(dead_time=0.2), gq.Noise(atoms=100, laser=gq.Fluctuation(drift=0.01))
    )
    with pytest.warns(gq.MissedTargetWarning, match="largest part is the shift from drifts"):
        found = gq.design(running, target=1e-4, longest_dark_time=0.5)
    assert found.meets_target is False and found.confirmed
    assert found.least_shift == pytest.approx(0.01 * 0.2 / 2, rel=0.02)
    assert found.limited_by == "the longest dark time allowed"


def test_coarse_actuators_shorten_the_dark_time(no_rival):
    running = gq.RunningClock(
        gq.Clock(PULSE, PULSE, (0.1, 0.01), protocol="ramsey"), noise=gq.Noise(atoms=100)
    )
    coarse = gq.design(replace(running, servo=gq.Servo(frequency_resolution=4.0)))
    assert gq.design(running).running.clock.dark_times[0] == 3
    assert coarse.running.clock.dark_times[0] < pi / 4 and coarse.confirmed
    assert "frequency resolution" in coarse.limited_by

    def shift(offset):  # The lock lies this far from a step.
        clock = coarse.running.clock.replace(leak=gq.Leak(light_shift=offset))
        run = gq.simulate(replace(coarse.running, clock=clock))
        return tau * abs(run.mean_shift_hz - run.lock_shift_hz).item()

    assert max(map(shift, (0.6, 0.85, 1.1))) == pytest.approx(
        coarse.prediction.rounding_bound, rel=0.15
    )


def test_hops_under_white_noise_have_viterbis_rate():
    # A first-order loop slips every π·exp(2/σ²)/gain cycles, at the linear variance σ².
    gain, noise = 0.05, 2.4
    servo = gq.Servo(protocol="ramsey", frequency_gain=gain)
    running = gq.RunningClock(
        gq.Clock(PULSE, PULSE, (1.0, 0.1)), servo, gq.Noise(detection_noise=noise)
    )
    prediction, variance = gq.predict(running), gain / (2 - gain) * 2 * noise**2
    assert prediction.excursion**2 == pytest.approx(variance, rel=1e-3)
    barrier = np.log(prediction.hop_interval / prediction.period * gain / pi)
    assert barrier == pytest.approx(2 / variance, rel=0.03)


@pytest.mark.parametrize(
    "noise",
    [
        gq.Noise(atoms=1),
        gq.Noise(laser=gq.Fluctuation(flicker=0.2)),
        gq.Noise(atoms=30, laser=gq.Fluctuation(random_walk=0.03)),
    ],
)
def test_predicted_hops_are_those_of_a_simulation(noise):
    running = gq.RunningClock(gq.Clock(PULSE, PULSE, (1.0, 0.05)), gq.Servo(dead_time=0.1), noise)
    trial = hop_trial(running, build_cycle(running), 2e5)
    assert trial.counted >= 3 and 0.1 < trial.counted / trial.expected < 10
    assert trial.agrees and not replace(trial, expected=trial.counted / 100).agrees


def test_the_fringes_curve_costs_what_is_predicted():
    atom = gq.TwoLevelAtom(gq.Relaxation(dephasing=1.0))
    servo = gq.Servo(protocol="ramsey", frequency_gain=0.1, dead_time=2.0)
    noise = gq.Noise(atoms=10, laser=gq.Fluctuation(white=0.6))
    running = gq.RunningClock(
        gq.Clock(PULSE, PULSE, (1.0, 0.1), atom=atom), servo, noise, duration=3e6
    )
    prediction, at = gq.predict(running), gq.simulate(running).sel(tau=3000, method="nearest")
    expected = prediction.allan_deviation(at.tau.item()) / tau
    assert (
        at.allan_deviation_hz == pytest.approx(expected, rel=0.06) and prediction.saturation > 1.12
    )


def test_design_says_when_nothing_works(tmp_path):
    assert "needs noise" in gabrs("design", CASES / "ion-phase.toml").stderr
    path = edited_case(tmp_path, "ion-phase", extra='[laser_noise]\nflicker = "100 Hz"')
    result = gabrs("design", path, "--json")
    assert result.exit_code == 1 and json.loads(result.stdout)["locked"] is False


@pytest.mark.parametrize("preset", ["paper", "sr-lattice", "rb-cpt"])
def test_every_preset_has_a_design(tmp_path, no_rival, preset):
    gabrs("init", preset, "--out", path := tmp_path / "clock.toml")
    result = gabrs("design", path)
    assert result.exit_code == 0 and "T₂ is set by the shortest dark time" in result.stdout


@pytest.mark.parametrize(("samples", "is_short"), [(100, True), (3000, True), (0, False)])
def test_a_run_within_the_time_constant_is_said_to_be_short(tmp_path, no_rival, samples, is_short):
    # A record ends the run. The shorter one leaves no Allan deviation at all.
    np.savetxt(tmp_path / "laser.txt", np.random.default_rng(0).normal(0, 0.1, samples))
    extra = '[detection]\natoms = 1000\n[laser_noise]\ndrift = "1 mHz/s"\n'
    if samples:
        extra += 'record = { file = "laser.txt", unit = "Hz", sample_interval = "1 s" }'
    output = gabrs("design", edited_case(tmp_path, "ion-phase", extra=extra)).stdout
    assert "A simulation" in output and " nan " not in output
    assert ("too short to test" in output) == is_short
