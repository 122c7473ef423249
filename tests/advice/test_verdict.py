"""One verdict for every command, whose bound, margin and remedies hold when they are tried."""

import json
import warnings
from dataclasses import replace
from math import inf, pi, tau

import numpy as np
import pytest
from support import ADVICE, ROOT, gabrs, gabrs_json, gabrs_process, paper_clock

import gabrs_qutip as gq
from gabrs_qutip.advice.ranking import rank_variants
from gabrs_qutip.advice.remedies import remedies_for
from gabrs_qutip.display.verdict import below
from gabrs_qutip.engines import rough_engine, search_engine

MHZ = tau / 1e3
DATA = ROOT / "tests" / "data"
PULSE = gq.Pulse.shaped(15e-3, area=pi / 2, light_shift=tau * 660, frequency_step=tau * 660)
ION = gq.Clock(PULSE, PULSE, (0.2, 6e-3))


def test_a_perfect_clock_has_no_bound_and_a_flawed_one_has_the_closed_form():
    assert gq.judge(ION, {"light_shift": tau, "pulse_area": 0.05}).shift_bound == 0
    verdict = gq.judge(ION, {"short_phase": 1e-3, "magnetic_field": 1e-9})
    assert verdict.shift_bound == pytest.approx(1e-3 / 0.194, rel=1e-6)
    assert verdict.uncertainties == {"short_phase": 1e-3} and np.isnan(verdict.instability)


def test_a_drift_and_rectified_noise_do_not_cancel():
    experiment = gq.load_experiment(DATA / "chain" / "optimised.toml")
    verdict = gq.judge(experiment.running)
    assert verdict.prediction.drift_bias > 0 > verdict.prediction.rectified_bias
    # Paired simulations give +0.515 mHz and −0.272 mHz.
    assert verdict.drift_shift / MHZ == pytest.approx(0.515, rel=0.01)
    assert verdict.noise_shift / MHZ == pytest.approx(0.272, rel=0.2)
    assert verdict.shift_bound == pytest.approx(verdict.drift_shift + verdict.noise_shift)


def test_noise_is_rectified_as_in_paired_simulations():
    running = gq.load_experiment(ADVICE / "composite-with-noise.toml").running
    assert gq.predict(running).rectified_bias / MHZ == pytest.approx(-2.61, rel=0.05)
    plain = replace(running, clock=ION.map_pulses(lambda p: p.offset(frequency_step=-tau * 4)))
    assert gq.judge(plain).noise_shift < gq.judge(running).noise_shift / 20


def test_the_loops_wander_through_a_flaw_adds_a_shift():
    """The reference is the mean of noiseless locks of δ, over a Gaussian wander of the step."""
    clock = ION.replace(protocol="robust-reversals")
    flaw = {"short_second_intensity": 1e-4}
    servo = gq.Servo(dead_time=0.05, frequency_gain=0.05, concomitant_gain=5e-4)
    running = gq.RunningClock(clock, servo, gq.Noise(atoms=1))
    verdict = gq.judge(running, flaw)
    assert verdict.prediction.rectified_bias == pytest.approx(0, abs=1e-9)

    first, second = clock.pulses()
    short = (first, second.at_intensity(1 + 1e-4))
    flawed = gq.Clock(first, second, clock.dark_times, "frequency-step", short_pulses=short)
    lock, signals = gq.lock(flawed), gq.ErrorSignals(flawed, "superoperator")
    (by_delta, by_xi), (second_by_delta, second_by_xi) = lock.slopes
    # One ion gives each error signal the variance ½, and a loop passes half its gain of that.
    pull = 1 - by_xi * second_by_delta / (by_delta * second_by_xi)
    wander = np.sqrt(5e-4 / 2 * 0.5 / pull) / abs(second_by_xi)
    nodes, weights = np.polynomial.hermite_e.hermegauss(7)
    moves = wander * nodes

    def mean(signal):
        return lambda x, y: signal(x - moves * by_xi / by_delta, y + moves) @ weights

    rest = gq.solve_two_loops(mean(signals.long), mean(signals.short), lock.point, scales=(5, 20))
    assert verdict.noise_shift == pytest.approx(abs(rest.x - lock.detuning), rel=0.2)
    assert abs(rest.x - lock.detuning) > 1e4 * lock.resolution


def test_a_lock_that_noise_breaks_has_no_bound():
    servo = gq.Servo(dead_time=0.05, frequency_gain=0.1, concomitant_gain=0.05)
    running = gq.RunningClock(ION.replace(protocol="robust-reversals"), servo, gq.Noise(atoms=1))
    assert gq.judge(running).shift_bound == inf
    # The step slips over the weak hump of its signal at 5 Hz, and so leaves the flat spot.
    run = gq.simulate(replace(running, duration=2e4))
    assert abs(run.concomitant - 660).max() > 15


@pytest.mark.filterwarnings("ignore::gabrs_qutip.errors.LostLockWarning")
@pytest.mark.parametrize("variant", ["phase", "frequency-step", "duration"])
def test_the_intensity_may_jump_as_far_as_the_margin_says(variant):
    clock = paper_clock(12.0, variant).map_pulses(lambda p: p.offset(frequency_step=11.5))
    margin, own = gq.judge(clock).intensity_margin, gq.lock(clock).shift_hz

    def holds(jump):
        noise = gq.Noise(intensity=gq.Fluctuation(steps=((100.0, jump),)))
        run = gq.simulate(gq.RunningClock(clock, noise=noise, duration=4e4))
        return abs(float(run.clock_shift_hz[-1]) - own) < 1e-4

    assert 0.01 < margin < 0.5 and holds(0.9 * margin) and holds(-0.9 * margin)
    assert not (holds(2 * margin) and holds(-2 * margin))


def test_a_fragile_variant_is_not_recommended_for_a_gain_that_does_not_matter():
    experiment = gq.load_experiment(ADVICE / "dimmed-lattice.toml")
    ranking = rank_variants(experiment.clock, experiment.uncertainties, experiment.target)
    duration, step = (ranking.variants[name].verdict for name in ("duration", "frequency-step"))
    assert duration.shift_bound < step.shift_bound < experiment.target
    assert ranking.chosen == "frequency-step"
    assert ranking.as_written.verdict.intensity_margin < 0.06 < step.intensity_margin
    assert gq.simulate(replace(experiment.running, clock=step.clock)).held_lock


def test_the_commands_agree_and_lead_with_the_verdict(tmp_path):
    path = ADVICE / "dimmed-lattice.toml"
    budget, compared, designed = (
        gabrs_json(name, path) for name in ("budget", "compare", "design")
    )
    experiment = gq.load_experiment(path)
    bound = gq.judge(experiment.running, experiment.uncertainties).shift_bound / tau
    found = (budget, compared["verdict"], designed["as_written"])
    assert [one["shift_bound_hz"] for one in found] == pytest.approx([bound] * 3, rel=1e-6)
    # The total in quadrature lets the worst shift go unseen, and is no verdict.
    assert budget["total_hz"] < bound and budget["verdict"]["meets_target"] is False
    assert designed["meets_target"] and designed["shift_bound_hz"] < budget["target_hz"]
    ranked = {name: rank for name, rank in compared["rank"].items() if rank}
    best = min(ranked, key=ranked.get)
    assert compared["shift_bound_hz"][best] < compared["shift_bound_hz"]["ramsey"] / 100
    text = gabrs_process("budget", path, cwd=tmp_path).stdout
    assert text.startswith(f"The shift bound is {bound:.3g} Hz") and "cuts the bound to" in text


def test_each_remedy_does_what_it_says():
    modulator = gq.Modulator(0.1, thermal_intensity=-1e-3)
    clock = ION.replace(modulator=modulator, cycle=gq.Cycle(dead_time=0.05))
    verdict = gq.judge(clock)
    idle, order = sorted(remedies_for(verdict, {}, None), key=lambda remedy: remedy.change)
    # The warming is linear in what the idle drive lacks.
    assert "idle drive" in idle.change
    assert idle.after.shift_bound == pytest.approx(verdict.shift_bound / 10, rel=0.01)
    reordered = clock.replace(cycle=gq.Cycle(order.change.split('"')[1], dead_time=0.05))
    run = gq.simulate(gq.RunningClock(reordered, duration=1000))
    assert abs(run.clock_shift_hz[-1]) * tau == pytest.approx(order.after.shift_bound, rel=1e-3)
    assert order.after.shift_bound < 0.9 * verdict.shift_bound


def test_a_change_that_does_nothing_is_no_remedy():
    # A longer T₁ divides a phase, but not a shift that lasts through the dark time.
    sizes = {"leak_light_shift": 1e-2, "short_phase": 1e-4}
    budget = gq.error_budget(ION, sizes)
    contributions = {name: budget.rows[name].contribution for name in sizes}
    (remedy,) = remedies_for(budget.verdict, contributions, None)
    assert remedy.cause == "leak_light_shift"
    assert remedy.after.shift_bound == pytest.approx(1e-3 + 1e-4 / 0.194, rel=1e-3)


def test_no_value_under_its_resolution_is_shown_as_zero(tmp_path):
    gabrs("init", "sr-lattice", "--out", path := tmp_path / "clock.toml")
    path.write_text(path.read_text(encoding="utf-8").split("[servo]")[0], encoding="utf-8")
    for command in (("budget",), ("compare", "--out", tmp_path / "figure")):
        text = gabrs(command[0], path, *command[1:]).stdout
        assert "below" in text and "0" not in text.split()
    assert json.loads(gabrs("budget", path, "--json").stdout)["clock_shift_hz"] == 0
    assert below(1.2e-9) == "below 2e-09 Hz"


def test_the_rough_engine_is_near_enough_to_search_with():
    clock = gq.load_experiment(DATA / "cycle" / "heating-ion.toml").clock.replace(
        modulator=gq.Modulator(0.05, thermal_intensity=-1e-3, thermal_phase=0.01)
    )
    rough, exact = (
        gq.lock(clock, engine=engine(clock.atom)).detuning
        for engine in (rough_engine, search_engine)
    )
    assert rough != exact and rough == pytest.approx(exact, rel=0.01)


def test_a_drifting_intensity_counts_at_its_worst_within_the_uncertainties():
    flat = ION.replace(protocol="auto-balanced-hyper-ramsey")
    noise = gq.Noise(intensity=gq.Fluctuation(drift=1e-6))
    running = gq.RunningClock(flat, gq.Servo(concomitant_gain=0.01), noise, duration=2000)
    verdict = gq.judge(running, {"light_shift": tau * 5})
    assert gq.judge(running).drift_shift < verdict.drift_shift / 10
    # The drift adds 1.3 Hz to the light shift during the run, which ends at the edge.
    beside = flat.map_pulses(lambda pulse: pulse.offset(light_shift=tau * 3.68))
    with pytest.warns(gq.UncertainMeanWarning):
        run = gq.simulate(replace(running, clock=beside))
    assert abs(run.clock_shift_hz[-1]) * tau == pytest.approx(verdict.drift_shift, rel=0.25)


def test_only_a_drift_that_crosses_the_actuators_steps_averages_them_away():
    def rounding(drift):
        noise = gq.Noise(laser=gq.Fluctuation(drift=drift))
        return gq.judge(
            gq.RunningClock(ION, gq.Servo(frequency_resolution=1), noise)
        ).rounding_shift

    assert rounding(1e-9) == rounding(0) > 0 == rounding(1e-3)


def test_a_single_loop_follows_a_jump_without_losing_its_lock():
    clock = ION.replace(protocol="ramsey", dark_times=(0.02, 0.002))
    margin = gq.judge(clock).intensity_margin
    noise = gq.Noise(intensity=gq.Fluctuation(steps=((1.0, 0.9 * margin),)))
    with warnings.catch_warnings(action="ignore"):
        run = gq.simulate(gq.RunningClock(clock, noise=noise, duration=100))
    (followed,) = gq.flawed_shift(clock, "intensity", [0.9 * margin])
    assert float(run.clock_shift_hz[-1]) * tau == pytest.approx(followed, rel=1e-4)
    assert abs(run.clock_shift_hz[-1]) * tau > pi / 2 * clock.detuning_scale


def test_what_the_bound_leaves_out_is_named():
    noise = gq.Noise(atoms=100, intensity=gq.Fluctuation(steps=((1.0, 0.01),)))
    running = gq.RunningClock(ION, gq.Servo(protocol="ramsey"), noise)
    protocol, steps = gq.error_budget(running).verdict.left_out
    assert "ramsey" in protocol and gq.judge(running).left_out == (steps,)
    assert not gq.judge(gq.RunningClock(ION)).left_out
