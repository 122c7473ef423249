"""Hann pulses under a large light shift: the usual branch of the step is weak and lopsided."""

import json
from dataclasses import replace
from math import pi, tau

import pytest
from support import ADVICE, gabrs

import gabrs_qutip as gq
from gabrs_qutip.advice import design as designing

NOISE = gq.Noise(atoms=1000, laser=gq.Fluctuation(flicker=1.2))


@pytest.fixture
def running():
    clock = gq.load_experiment(ADVICE / "hann-branch.toml").clock
    return gq.RunningClock(clock, gq.Servo(dead_time=0.05), NOISE)


def test_a_shot_with_no_slope_does_not_spoil_the_prediction(running):
    # At this T₂, one short shot has a 200th of the other's slope.
    clock = running.clock.replace(dark_times=(0.15, 0.0015))
    running = replace(running, clock=clock, duration=3e4)
    prediction, run = gq.predict(running), gq.simulate(running)
    at = run.sel(tau=80, method="nearest")
    expected = prediction.allan_deviation(at.tau.item()) / tau
    assert at.allan_deviation_hz == pytest.approx(expected, rel=0.1)
    assert run.held_lock and prediction.hop_interval > running.duration


def test_a_design_names_the_stronger_branch(running, monkeypatch):
    monkeypatch.setattr(designing, "_tuned_ramsey", lambda *_: None)
    with pytest.warns(gq.StrongerBranchWarning, match='start = "547.645 Hz"'):
        found = gq.design(running)
    assert found.confirmed and found.prediction.hop_interval > found.hop_interval
    assert "frequency step" not in designing.missed_target(replace(found, target=1e-9))


def test_a_design_does_not_blame_the_noise_for_a_missing_lock():
    pulse = gq.Pulse.shaped(
        0.03, area=pi / 2, shape="sine", light_shift=150 * tau, frequency_step=100 * tau
    )
    atom = gq.TwoLevelAtom(gq.Relaxation(dephasing=0.3))
    clock = gq.Clock(pulse, pulse, (0.15, 0.01), variant="frequency-step", atom=atom)
    with pytest.raises(gq.DivergingLoopsError, match="start = ") as refusal:
        gq.design(gq.RunningClock(clock, noise=NOISE))
    start = float(str(refusal.value).split('"')[1].removesuffix(" Hz")) * tau
    assert gq.lock(clock.replace(start=start)).concomitant == pytest.approx(start, rel=1e-5)


def test_no_remedy_changes_a_step_that_the_variant_overwrites(tmp_path):
    text = (ADVICE / "hann-branch.toml").read_text(encoding="utf-8")
    path = tmp_path / "clock.toml"
    path.write_text(text + '\n[laser_noise]\nflicker = "0.2 Hz"\n', encoding="utf-8")
    data = json.loads(gabrs("budget", path, "--json").stdout)
    changes = [remedy["change"] for remedy in data["remedies"]]
    assert data["verdict"]["noise_shift_hz"] > 1e-5 and changes
    assert not any("every frequency step" in change for change in changes)
