"""Designs are taken: written to a file, and then locked, judged and run by other commands."""

import re
import shutil
from dataclasses import replace
from math import tau

import numpy as np
import pytest
from support import ADVICE, ROOT, gabrs, gabrs_process, process_json

import gabrs_qutip as gq

DATA = ROOT / "tests" / "data"


def copied(path, folder):
    return shutil.copy(path, folder / "clock.toml")


def test_a_zeeman_null_is_kept(tmp_path):
    copied(ADVICE / "zeeman-null.toml", tmp_path)
    found = process_json("design", "clock.toml", "--out", "new.toml", cwd=tmp_path)
    assert found["meets_target"] and "null" in found["limits"]["short_dark_time"]
    assert found["recommended"]["instability_hz"] < 0.7 * found["as_written"]["instability_hz"]
    clock, target = gq.load_experiment(tmp_path / "new.toml").clock, found["target_hz"]

    def shift(**changes):
        return gq.lock(clock.replace(**changes), engine="exponential").shift_hz

    assert abs(shift()) <= found["shift_bound_hz"] < target
    long, short = clock.dark_times
    assert abs(shift(dark_times=(long, short + 10e-6))) > 5 * target
    moved = [shift(atom=clock.atom.in_added_field(x * found["field_margin_t"])) for x in (1, -1)]
    assert target / 2 < np.abs(moved).max() <= target


def test_kept_atoms_get_an_order_and_a_pumping_time(tmp_path):
    copied(DATA / "cycle" / "kept-cell.toml", tmp_path)
    found = process_json("design", "clock.toml", "--out", "new.toml", cwd=tmp_path)
    assert found["as_written"]["shift_bound_hz"] > 14 and found["meets_target"]
    taken = gq.load_experiment(tmp_path / "new.toml").running
    assert taken.servo.order == found["recommended"]["order"] != "L+ L- S+ S-"
    assert taken.clock.first.duration == pytest.approx(found["recommended"]["first_pulse_s"])
    for intensity in (0.99, 1.01):
        clock = taken.clock.map_pulses(lambda pulse, x=intensity: pulse.at_intensity(x))
        run = gq.simulate(replace(taken, clock=clock, noise=gq.Noise(), duration=10))
        assert abs(run.clock_shift_hz[-1]) <= 1.01 * found["shift_bound_hz"] < found["target_hz"]


@pytest.mark.filterwarnings("ignore::gabrs_qutip.errors.MissedTargetWarning")
def test_a_warm_modulator_gets_an_order():
    clock = gq.load_experiment(DATA / "cycle" / "warm-modulator.toml").clock
    running = gq.RunningClock(clock, noise=gq.Noise(atoms=1000))
    found = gq.design(running, longest_dark_time=0.2)
    written = clock.replace(dark_times=found.dark_times)
    assert found.running.servo.order != clock.cycle.order
    for order in ("L+ L- S+ S-", "L+ S+ S- L-", "L+ S+ L- S-", "L+ L+ L- L- S+ S+ S- S-"):
        rival = written.replace(cycle=replace(clock.cycle, order=order))
        assert found.verdict.own_shift < abs(gq.lock(rival, engine="superoperator").detuning) + 1e-9
    assert found.verdict.own_shift == pytest.approx(abs(gq.lock(found.running.clock).detuning))


def test_a_design_never_replaces_its_input(tmp_path):
    path = copied(ADVICE / "dimmed-lattice.toml", tmp_path)
    before = path.read_bytes()
    assert gabrs("design", path, "--out", path).exit_code == 2 and path.read_bytes() == before


@pytest.mark.timeout(600)
def test_an_ion_that_warms_and_heats_gets_under_its_target_and_holds_its_lock(tmp_path):
    # Another test has the choice of the variant.
    text = (DATA / "cycle" / "warm-ion.toml").read_text(encoding="utf-8")
    text = text.replace("variant = true", "").replace('"phase"', '"frequency-step"')
    (tmp_path / "clock.toml").write_text(text, encoding="utf-8")
    found = process_json("optimise", "clock.toml", "--out", "best.toml", cwd=tmp_path)
    assert found["sequences"]["as written"]["worst_shift_hz"] == pytest.approx(10.24e-3, rel=0.03)
    assert found["shift_bound_hz"] <= 0.6e-3 and found["variant"] == "frequency-step"
    assert found["least_contrast"] >= 0.75 and found["servo"]["concomitant_gain"] < 2e-3
    best = gq.load_experiment(tmp_path / "best.toml")
    bound = gq.judge(best.running, best.uncertainties).shift_bound / tau
    assert bound == pytest.approx(found["shift_bound_hz"], rel=1e-3)
    run = process_json("simulate", "best.toml", "--duration", "6 h", cwd=tmp_path)
    # The step must stay on its branch too, whose signal turns back 5 Hz away.
    assert (
        run["held_lock"] and abs(gq.load_result(tmp_path / run["out"]).concomitant - 660).max() < 4
    )


def test_it_warns_of_a_flaw_that_both_pulses_share():
    ion = gq.load_experiment(ADVICE / "optimise-ion.toml")
    with pytest.warns(gq.UnweighedFlawWarning, match="cancel one pulse against the other"):
        gq.optimise(ion.clock, ion.uncertainties, segments=1, effort=0.01)
    apart = ion.uncertainties | {"short_first_intensity": 1e-5}
    assert gq.optimise(ion.clock, apart, segments=1, effort=0.01).outcome == "improved"


def follow_the_chain(folder, seconds):
    """Return each command's JSON, and check what every chain must keep."""
    commands = {
        "fit": "fit clock.toml --out fitted.toml",
        "optimise": "optimise fitted.toml --effort 0.05 --out best.toml",
        "design": "design best.toml --out designed.toml",
        "report": "report designed.toml --target 1e-9",
        "simulate": f"simulate designed.toml --duration {seconds}s",
    }
    found = {name: process_json(*line.split(), cwd=folder) for name, line in commands.items()}
    optimised, designed, report = (found[name] for name in ("optimise", "design", "report"))
    assert designed["as_written"]["shift_bound_hz"] == pytest.approx(
        optimised["shift_bound_hz"], rel=1e-3
    )
    assert report["shift_bound_hz"] == pytest.approx(designed["shift_bound_hz"], rel=1e-3)
    assert report["fit"]["reduced_chi2"] == pytest.approx(found["fit"]["reduced_chi2"], rel=0.02)
    own, last = (gq.load_experiment(folder / f"{n}.toml") for n in ("clock", "designed"))
    assert all(last.uncertainties[name] >= size for name, size in own.uncertainties.items())
    run = found["simulate"]
    assert run["held_lock"] and optimised["outcome"] == "improved"
    scatter = report["verdict"]["instability_hz"] / np.sqrt(seconds - run["settling_s"])
    assert abs(run["mean_shift_hz"]) < report["shift_bound_hz"] + 5 * scatter
    return found


@pytest.mark.timeout(600)
def test_the_chain_on_an_ion(tmp_path):
    for name in ("line.csv", "fringes.csv"):
        shutil.copy(DATA / "chain" / name, tmp_path)
    text = (DATA / "chain" / "wandering-ion.toml").read_text(encoding="utf-8")
    text = re.sub(r"(?m)^segment_.*\n", "", text)  # With these, plain pulses are the best.
    (tmp_path / "clock.toml").write_text(f"{text}\n[optimise]\nsegments = 2\n", encoding="utf-8")
    found = follow_the_chain(tmp_path, 50_000)
    written = found["optimise"]["sequences"]["as written"]
    assert found["optimise"]["shift_bound_hz"] < written["shift_bound_hz"] / 2


@pytest.mark.timeout(600)
def test_the_chain_on_a_cell(tmp_path):
    assert gabrs_process("init", "rb-cpt", cwd=tmp_path).returncode == 0
    path = tmp_path / "clock.toml"
    text = path.read_text(encoding="utf-8").replace('dead_time = "20 ms"', 'dead_time = "1 ms"')
    text += "[run]\nkeep_atoms = true\n[optimise]\nsegments = 1\n"
    path.write_text(text.replace('rabi = "100 kHz"', 'rabi = "104 kHz"'), encoding="utf-8")
    detunings = np.linspace(-60, 60, 61)
    truth = gq.ErrorSignals(gq.load_experiment(path).clock, "exponential")
    signal = truth.population(tau * detunings) + np.random.default_rng(0).normal(0, 2e-4, 61)
    np.savetxt(tmp_path / "scan.csv", np.c_[detunings, signal], delimiter=",")
    scan = '[[scan]]\nfile = "scan.csv"\nx = "detuning"\nx_unit = "Hz"\ny = "fraction"\n'
    path.write_text(f'{text}[fit]\nfree = ["rabi"]\n{scan}error = 2e-4\n', encoding="utf-8")
    found = follow_the_chain(tmp_path, 500)
    assert found["fit"]["parameters"]["rabi"]["value"] == pytest.approx(104e3, rel=0.01)
    written = found["optimise"]["sequences"]["as written"]
    assert found["design"]["shift_bound_hz"] < written["shift_bound_hz"] / 10


@pytest.mark.filterwarnings("ignore::gabrs_qutip.errors.UnweighedFlawWarning")
def test_a_variant_cannot_win_by_overwriting_a_flaw():
    ion = gq.load_experiment(ADVICE / "optimise-ion.toml")
    short = ion.clock.first.offset(frequency_step=0.1)
    clock = ion.clock.replace(short_pulses=(short, short))
    with pytest.warns(gq.UnusedInputWarning, match="frequency-step variant is not searched"):
        found = gq.optimise(clock, {"light_shift": tau}, segments=1, variant=True, effort=0.01)
    assert found.clock.variant.name != "frequency-step" and found.shift_bound > 0


@pytest.mark.filterwarnings("ignore::gabrs_qutip.errors.MissedTargetWarning")
def test_a_slow_second_loop_is_not_bought_with_the_intensitys_wander():
    ion = gq.load_experiment(DATA / "chain" / "wandering-ion.toml")
    found = gq.design(ion.running, ion.uncertainties, target=ion.target)
    day = 86400.0
    assert found.prediction.allan_deviation(day) < 1.3 * found.instability / np.sqrt(day)
