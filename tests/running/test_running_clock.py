import json
from dataclasses import replace
from math import log, pi, sqrt, tau

import numpy as np
import pytest
import xarray as xr
from support import ANSWERS, CASES, RELAXING, edited_case, gabrs, gabrs_json, paper_clock

import gabrs_qutip as gq

NOISY = gq.Noise(
    atoms=200,
    false_positive=0.02,
    detection_noise=0.01,
    laser=gq.Fluctuation(white=0.01, flicker=0.005, random_walk=1e-4, drift=1e-5),
    intensity=gq.Fluctuation(flicker=0.01, shot_to_shot=0.01, steps=((100, 0.05),)),
)


@pytest.mark.parametrize(
    "name",
    [
        "ion-phase",
        "open-composite-step",
        "duration-relaxing",
        "unequal-sequences",
        "measured-pulse",
    ],
)
def test_without_noise_the_servos_settle_on_the_reference_lock(name):
    clock, answer = gq.load_experiment(CASES / f"{name}.toml").clock, ANSWERS[name]
    offsets = {"initial_detuning": 0.3 / answer["long_dark_time_s"], "initial_concomitant": 0.1}
    run = gq.simulate(gq.RunningClock(clock, gq.Servo(**offsets)))
    assert abs(run.clock_shift_hz[0] - run.clock_shift_hz[-1]) * answer["long_dark_time_s"] > 0.04
    assert run.clock_shift_hz[-1] == pytest.approx(answer["lock"]["clock_shift_hz"], abs=1e-9)
    assert run.concomitant[-1] == pytest.approx(answer["lock"]["concomitant"], rel=1e-7)


@pytest.mark.parametrize(
    "protocol",
    ["ramsey", "hyper-ramsey", "modified-hyper-ramsey", "ghr-combined", "combined-error-signal"],
)
def test_rivals_settle_on_their_reference_shift(protocol):
    clock = gq.load_experiment(CASES / "rivals-decay.toml").clock
    run = gq.simulate(gq.RunningClock(clock, gq.Servo(protocol=protocol, initial_detuning=0.01)))
    assert run.clock_shift_hz[-1] == pytest.approx(
        ANSWERS["rivals-decay"]["compare"][protocol], abs=1e-11
    )


AMPLITUDE = gq.Variant(
    "cubed",
    lambda a, b, xi: (a, b.scaled(rabi=xi**3)),
    start=1,
    scale=0.05,
    least=0,
    takes_arrays=True,
)
HANN = gq.Pulse.shaped(pi, area=pi / 2, shape="hann", light_shift=0.5, chirp=0.2)


@pytest.mark.parametrize(
    ("clock", "protocol"),
    [
        (
            paper_clock(
                0.5, atom=replace(RELAXING, normalise=True), leak=gq.Leak(rabi=0.01, jump_at=0.5)
            ),
            None,
        ),
        (gq.Clock(HANN, HANN, (6, 0), "frequency-step", ensemble=gq.Ensemble([1, 0.9])), None),
        (paper_clock(0.5, "duration", atom=RELAXING), None),
        (paper_clock(0.5, "duration").replace(variant=AMPLITUDE), None),
        (paper_clock(0.2, atom=RELAXING), "ghr-universal"),
        (paper_clock(0.2), "ramsey-frequency-jumps"),
    ],
)
@pytest.mark.filterwarnings("ignore::gabrs_qutip.UncertainMeanWarning")
def test_one_seed_gives_one_run_on_both_engines(clock, protocol):
    running = gq.RunningClock(
        clock,
        gq.Servo(protocol=protocol, dead_time=1, drift_gain=0.01),
        NOISY,
        duration=400,
        seed=5,
    )
    fast, exact = (gq.simulate(running, engine=engine) for engine in ("superoperator", "mesolve"))
    np.testing.assert_allclose(fast.clock_shift_hz, exact.clock_shift_hz, atol=1e-10)
    xr.testing.assert_identical(fast, gq.simulate(running))
    assert (
        abs(fast.clock_shift_hz - gq.simulate(replace(running, seed=6)).clock_shift_hz).max() > 1e-4
    )


def test_time_constants_and_stable_gains():
    clock, coupling = paper_clock(0.0), sqrt(2.6 / (2 * pi + 2))
    running = gq.RunningClock(clock, gq.Servo(initial_detuning=1e-4))
    prediction, shifts = gq.predict(running), gq.simulate(running).clock_shift_hz.values
    factors = [1 - 0.2 * (1 - coupling), 1 - 0.2 * (1 + coupling)]
    assert prediction.time_constants == pytest.approx(
        [-prediction.period / log(x) for x in factors]
    )
    assert shifts[61] / shifts[60] == pytest.approx(factors[0], rel=1e-5)
    # An eigenvalue reaches −1 where (2 − g₁)(2 − g₂) = g₁g₂c.
    edge = 3.6 / (1.8 + 0.2 * coupling**2)
    assert prediction.gain_ranges["frequency_gain"] == pytest.approx((0, edge))
    settled = gq.simulate(
        replace(running, servo=replace(running.servo, frequency_gain=0.99 * edge))
    )
    assert abs(settled.clock_shift_hz[-1]) < 1e-12
    with pytest.warns(gq.UnstableGainWarning):
        ringing = gq.simulate(
            replace(running, servo=replace(running.servo, frequency_gain=1.01 * edge))
        )
    assert abs(ringing.clock_shift_hz[-1]) > 1e-3


def test_a_drift_leaves_a_lag_that_the_second_integrator_removes():
    pulse = gq.Pulse.shaped(1e-6, area=pi / 2)
    noise = gq.Noise(laser=gq.Fluctuation(drift=1e-4))
    for drift_gain, lag in ((0, 1e-4 * 2 / 0.2), (0.01, 0)):
        servo = gq.Servo(protocol="ramsey", drift_gain=drift_gain)
        run = gq.simulate(gq.RunningClock(gq.Clock(pulse, pulse, (1, 0)), servo, noise))
        assert tau * run.clock_shift_hz[-1] == pytest.approx(lag, abs=1e-8)


@pytest.mark.parametrize("drift_gain", [0, 0.004])
@pytest.mark.filterwarnings("ignore::gabrs_qutip.UncertainMeanWarning")
def test_predicted_drift_bias_of_two_loops(drift_gain):
    noise = gq.Noise(laser=gq.Fluctuation(drift=1e-7), intensity=gq.Fluctuation(drift=1e-7))
    running = gq.RunningClock(
        paper_clock(0.5), gq.Servo(dead_time=2, drift_gain=drift_gain), noise, duration=3e4
    )
    found = tau * float(gq.simulate(running).clock_shift_hz[-1])
    assert found == pytest.approx(gq.predict(running).drift_bias, rel=0.01) and abs(found) > 1e-7


def test_predicted_phase_error():
    pulse = gq.Pulse.shaped(1e-6, area=pi / 2)
    running = gq.RunningClock(
        gq.Clock(pulse, pulse, (1, 0)), gq.Servo(protocol="ramsey"), gq.Noise(atoms=10)
    )
    assert gq.predict(running).excursion == pytest.approx(sqrt(0.2 / 1.8 / 20), rel=1e-4)
    # With almost no feedback, a shot of one second feels white noise at its Allan deviation.
    free = replace(
        running,
        servo=replace(running.servo, frequency_gain=1e-3),
        noise=gq.Noise(laser=gq.Fluctuation(white=0.1)),
    )
    assert gq.predict(free).excursion == pytest.approx(0.1, rel=0.01)


def test_outputs_move_in_steps_of_their_resolution():
    servo = gq.Servo(frequency_resolution=tau * 1e-3, concomitant_resolution=0.05)
    run = gq.simulate(gq.RunningClock(paper_clock(0.5), servo, gq.Noise(atoms=50)))
    for steps in (run.clock_shift_hz.values / 1e-3, run.concomitant.values / 0.05):
        np.testing.assert_allclose(steps, np.round(steps), atol=1e-9)
        assert np.ptp(steps) >= 2


@pytest.mark.filterwarnings("ignore::gabrs_qutip.UncertainMeanWarning")
def test_a_fringe_hop_is_found_and_a_small_step_is_not_one():
    clock = paper_clock(0.0, dark_times=(50, 1))

    def run(fringes):
        laser = gq.Fluctuation(steps=((5000, fringes * tau / 49),))
        return gq.simulate(gq.RunningClock(clock, noise=gq.Noise(laser=laser), duration=5e4))

    assert run(0.2).fringe_hops == 0
    with pytest.warns(gq.LostLockWarning, match="1 fringe hops"):
        hopped = run(0.9)
    assert hopped.first_hop_s == pytest.approx(5000, abs=200) and not hopped.held_lock
    assert hopped.clock_shift_hz[-1] == pytest.approx(1 / 49)


def test_a_signal_that_vanishes_is_a_lost_lock():
    noise = gq.Noise(intensity=gq.Fluctuation(steps=((1e4, 0.3),)))
    with pytest.warns(gq.LostLockWarning):
        run = gq.simulate(
            gq.RunningClock(paper_clock(100.0, "frequency-step"), noise=noise, duration=2e4)
        )
    assert run.lost_fraction == pytest.approx(0.5, abs=0.02)


def test_a_brief_dropout_in_a_long_run_is_measured():
    noise = gq.Noise(intensity=gq.Fluctuation(steps=((3e5, -1), (3e5 + 500, 1))))
    with pytest.warns(gq.LostLockWarning):
        run = gq.simulate(gq.RunningClock(paper_clock(0.5), noise=noise, duration=2e6))
    assert run.lost_fraction == pytest.approx(500 / 2e6, rel=0.15)


def test_another_branch_of_the_duration_is_a_hop():
    servo = gq.Servo(initial_concomitant=tau / sqrt(2))
    with pytest.warns(gq.LostLockWarning):
        assert gq.simulate(gq.RunningClock(paper_clock(1.0, "duration"), servo)).fringe_hops == 1


def test_a_sweep_marks_unstable_gains_lost_locks_and_short_runs():
    def build(gain, flicker):
        noise = gq.Noise(laser=gq.Fluctuation(flicker=flicker))
        return gq.RunningClock(paper_clock(0.5), gq.Servo(frequency_gain=gain), noise, duration=5e4)

    result = gq.sweep(
        build, {"gain": [0.2, 2.5], "flicker": [1e-3, 0.3]}, "simulate", check_points=0
    )
    assert result.status.values.tolist() == [[0, 6], [4, 4]]
    assert np.isfinite(result.mean_shift_hz).sum() == 1 and np.isnan(result.instability_hz).all()


def test_a_records_heading_gives_its_units(noisy_file):
    (noisy_file.parent / "beat.csv").write_text("Time (min),Beat (kHz)\n0,80000\n10,80000.0004\n")
    times, values = gq.load_experiment(noisy_file).running.noise.laser.record
    assert (times[1], values[1]) == pytest.approx((600, tau * 0.4))
    noisy_file.write_text(noisy_file.read_text().replace('"Hz" }', '"fractional" }'))
    with pytest.raises(gq.InputError, match="agree with any heading"):
        gq.load_experiment(noisy_file)


def test_a_runaway_ends_the_run():
    noise = gq.Noise(laser=gq.Fluctuation(drift=1.0))
    with pytest.warns(gq.LostLockWarning):
        run = gq.simulate(gq.RunningClock(gq.Clock(HANN, HANN, (6, 1)), noise=noise, duration=1e7))
    assert run.time[-1] < 2000 and run.lost_fraction > 0.99


TABLES = """
[servo]
dead_time = "20 ms"
ratio = [1, 2]
[detection]
atoms = 1e4
[laser_noise]
fractional_flicker = 1e-16
record = { file = "beat.csv", unit = "Hz" }
[intensity_noise]
steps = [{ time = "10 s", size = "0.1 %" }]
[run]
duration = "5 min"
"""


@pytest.fixture
def noisy_file(tmp_path):
    (tmp_path / "beat.csv").write_text("Time (s),Beat\n0,80000000\n400,80000000.4\n")
    return edited_case(tmp_path, "ion-phase", extra=TABLES)


@pytest.mark.parametrize("kind", ["nc", "csv"])
def test_simulate_and_plot(noisy_file, tmp_path, kind):
    out = tmp_path / f"run.{kind}"
    printed = gabrs_json("simulate", noisy_file, "--out", out)
    run = gq.load_result(out)
    assert run.cycle_s == pytest.approx(0.12 + 0.024 + 6 * 0.05) and run.time[-1] == pytest.approx(
        300, abs=1
    )
    assert printed["mean_shift_hz"] == run.mean_shift_hz and printed["held_lock"] is True
    assert (run.allan_low_hz < run.allan_deviation_hz).all() and (
        run.allan_deviation_hz < run.allan_high_hz
    ).all()
    assert run.record_1_value.size == 2 and "[servo]" in run.experiment
    assert gabrs("plot", out).exit_code == 0 and (tmp_path / "run-plot.pdf").exists()
    ramsey = gabrs_json("simulate", noisy_file, "--out", out, "--protocol", "ramsey")
    assert ramsey["mean_shift_hz"] > 1.2 > 0.02 > abs(printed["mean_shift_hz"])


def test_file_units_reach_the_noise(noisy_file):
    noise = gq.load_experiment(noisy_file).running.noise
    assert noise.laser.flicker == pytest.approx(tau * 0.0642121496772645)
    assert noise.laser.record[1] == pytest.approx([0, tau * 0.4]) and noise.intensity.steps == (
        (10, 1e-3),
    )


@pytest.mark.filterwarnings("ignore::gabrs_qutip.UncertainMeanWarning")
def test_seeds_and_settings_go_through_the_sweep(noisy_file):
    noisy_file.write_text(noisy_file.read_text().replace('"0.1 %"', "0").replace("1e-16", "1e-17"))
    experiment = gq.load_experiment(noisy_file)
    result = gq.sweep(experiment, {"seed": [0, 3], "detection.atoms": [10, 10_000]}, check_points=1)
    alone = gq.simulate(replace(experiment.running, seed=3))
    assert result.mean_shift_hz.sel({"seed": 3, "detection.atoms": 10_000}) == alone.mean_shift_hz
    assert (abs(result.mean_shift_hz[:, 0]) != abs(result.mean_shift_hz[:, 1])).all()
    assert result.mesolve_points == 1 and result.mesolve_difference < 1e-9


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ratio = [1, 2]", 'order = "L+ L-"', "servo.order"),
        ("ratio = [1, 2]", "frequency_gain = 0", "servo.frequency_gain must be positive"),
        (
            "ratio = [1, 2]",
            'concomitant_resolution = "1 Hz"',
            "servo.concomitant_resolution must be an angle",
        ),
        ("ratio = [1, 2]", 'protocol = "synthetic"', "servo.protocol"),
        ("1e4", "0.5", "detection.atoms must be a whole number"),
        ("1e4", "1\nfalse_positive = 0.6\nfalse_negative = 0.5", "less than 1"),
        ("fractional_flicker", "flicker", "must have a unit"),
        ("transition", "# transition", "needs atom.transition"),
        (', unit = "Hz"', "", "record.unit"),
        ("5 min", "1 h", "must last as long"),
        ("5 min", "1 ms", "two cycles"),
        ("5 min", "1e12 s", "shots"),
    ],
)
def test_bad_settings(noisy_file, tmp_path, old, new, message):
    noisy_file.write_text(noisy_file.read_text().replace(old, new))
    result = gabrs("simulate", noisy_file, "--out", tmp_path / "run.nc")
    assert result.exit_code == 2 and message in result.stderr and not (tmp_path / "run.nc").exists()


def test_a_lost_lock_exits_1_and_keeps_the_run(noisy_file, tmp_path):
    noisy_file.write_text(noisy_file.read_text().replace("1e-16", "3e-14"))
    result = gabrs("simulate", noisy_file, "--out", tmp_path / "run.nc", "--json")
    assert result.exit_code == 1 and json.loads(result.stdout)["fringe_hops"] > 0
    assert "LostLockWarning" in result.stderr and (tmp_path / "run.nc").exists()
