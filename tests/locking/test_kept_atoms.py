"""Atoms that stay, the far-off light shift that they see, and a spread of their line."""

from dataclasses import replace
from math import exp, pi, sin, sqrt, tau

import numpy as np
import pytest
from cycle_support import edited, experiment
from exponential_support import stiff_expm
from support import gabrs, gabrs_json

import gabrs_qutip as gq

DECAY, DETUNING, RATIO, DECOHERENCE = 2e5, 4e4, 1.3, 30.0
RABI, SHIFT, PUMPING, READ_OUT, DARK_TIMES = 3e4, 100.0, 4e-4, 1e-4, (8e-3, 2e-3)
ATOM = gq.LambdaAtom(
    excited_decay=DECAY,
    one_photon_detuning=DETUNING,
    rabi_ratio=RATIO,
    ground_decoherence=DECOHERENCE,
)
PUMP = gq.Pulse.shaped(PUMPING, rabi=RABI, light_shift=SHIFT)
CLOCK = gq.Clock(PUMP, PUMP.stretched(READ_OUT), DARK_TIMES, atom=ATOM)


def plain_errors(order, detuning, xi, dead_time, keep_phase, rabi=RABI):
    """Both error signals after many cycles of a Λ atom, whose laser's phase is simply followed."""
    a, b, e = np.eye(3)
    one = np.eye(3)
    jumps = [sqrt(DECAY / 2) * np.outer(g, e) for g in (a, b)]
    jumps.append(sqrt(DECOHERENCE / 2) * np.diag([1, -1, 0]))
    decay = sum(np.kron(c, c) - (np.kron(c.T @ c, one) + np.kron(one, c.T @ c)) / 2 for c in jumps)

    def after(state, time, is_lit, phase):
        drive = -rabi / 2 * (np.outer(e, a) + RATIO * np.exp(1j * phase) * np.outer(e, b))
        h = np.diag([0, is_lit * SHIFT - detuning, -DETUNING]) + is_lit * (drive + drive.conj().T)
        whole = np.pad(decay - 1j * (np.kron(h, one) - np.kron(one, h.T)), (0, 1))
        whole[-1, 8] = DECAY
        return stiff_expm(whole * time) @ np.append(state[:9], 0)

    state, phase, words = np.diag([0.5, 0.5, 0]).ravel(), 0.0, order.split()
    for _ in range(6):  # A pulse leaves a fifth of the memory at most.
        photons = []
        for loop, side in words * (8 // len(words)):
            state = after(after(state, PUMPING, 1, phase), DARK_TIMES[loop == "S"], 0, 0)
            read_at = phase + xi + (pi / 2 if side == "+" else -pi / 2)
            state = after(state, READ_OUT, 1, read_at)
            photons.append(state[-1].real)
            state, phase = after(state, dead_time, 0, 0), read_at if keep_phase else 0.0
    means = {
        w: np.mean([p for p, own in zip(photons, words, strict=False) if own == w]) for w in words
    }
    return np.array([means["L+"] - means["L-"], means["S+"] - means["S-"]])


@pytest.mark.parametrize("engine", ["mesolve", "exponential"])
@pytest.mark.parametrize(
    ("order", "dead_time", "keep_phase"),
    [("L+ L- S+ S-", 0.0, False), ("L+ S+ L- S+ L+ S- L- S-", 3e-3, True)],
)
def test_signals_are_those_after_many_cycles(engine, order, dead_time, keep_phase):
    cycle = gq.Cycle(order, dead_time=dead_time, keep_atoms=True, keep_phase=keep_phase)
    ours = gq.ErrorSignals(CLOCK.replace(cycle=cycle), engine).of_loops([0, 1], 20.0, 0.1)
    assert ours == pytest.approx(plain_errors(order, 20.0, 0.1, dead_time, keep_phase), abs=1e-9)
    assert np.abs(ours - gq.ErrorSignals(CLOCK, engine).of_loops([0, 1], 20.0, 0.1)).max() > 1e-4


def test_each_group_of_an_ensemble_keeps_its_own_atoms():
    groups = gq.Ensemble(rabi=[1.0, 1.2], weights=[3, 1], detuning=[-40.0, 90.0])
    clock = CLOCK.replace(cycle=gq.Cycle(dead_time=1e-3, keep_atoms=True), ensemble=groups)
    ours = gq.ErrorSignals(clock, "exponential").of_loops([0, 1], np.array([20.0, 50.0]), 0.1)
    one = plain_errors("L+ L- S+ S-", 50.0 - 40.0, 0.1, 1e-3, False)
    other = plain_errors("L+ L- S+ S-", 50.0 + 90.0, 0.1, 1e-3, False, rabi=1.2 * RABI)
    assert ours[:, 1] == pytest.approx(0.75 * one + 0.25 * other, abs=1e-9)


@pytest.mark.parametrize(
    ("extra", "shift"),
    [
        ("", 14.563),
        ("keep_phase = true", 13.961),
        ('[servo]\norder = "L+ S+ L- S+ L+ S- L- S-"', -0.3648),
        ('[servo]\norder = "L+ L- S+ S- L- L+ S- S+"', 0.3470),
    ],
)
def test_a_cell_locks_with_its_memory_and_its_light_shift(tmp_path, extra, shift):
    result = gabrs_json("lock", edited(tmp_path, "kept-cell", extra=extra))
    assert result["clock_shift_hz"] == pytest.approx(shift, abs=5e-4 if shift > 1 else 5e-5)


def test_every_way_to_the_lock_sees_the_same_cell(tmp_path):
    cell = experiment("kept-cell")
    fresh = cell.clock.replace(cycle=gq.Cycle())
    shifts = [
        gq.lock_with_memory(fresh).x / tau,
        gq.lock_batch(cell.clock).detuning / tau,
        gq.lock(cell.running.clock, engine="exponential").shift_hz,
        gq.lock(gq.RunningClock(fresh, keep_atoms=True).clock, engine="exponential").shift_hz,
        gq.sweep(cell, {"servo.dead_time": [0.0, 1e-3]}, measure="lock").clock_shift_hz[0],
    ]
    assert list(map(float, shifts)) == pytest.approx([14.563] * 5, abs=5e-4)
    without = replace(cell.running, keep_atoms=False).clock
    assert abs(gq.lock(without, engine="exponential").shift_hz) < 0.1


def test_compare_keeps_the_atoms_for_every_protocol(tmp_path):
    gabrs("init", "rb-cpt", "--out", path := tmp_path / "cell.toml")
    text = path.read_text().replace("[uncertainty]", "[run]\nkeep_atoms = true\n[uncertainty]")
    path.write_text(text.split("[uncertainty]")[0])
    clock = gq.load_experiment(path).clock
    table = gabrs_json("compare", path, "--engine", "exponential")
    same_pulses = clock.replace(second=clock.first, cycle=gq.Cycle())
    expected = gq.lock_with_memory(same_pulses).x / tau
    assert table["clock_shift_hz"]["gabrs-phase"] == pytest.approx(expected, abs=1e-9)
    assert abs(expected) > 1e-3
    assert table["reason"]["ghr-universal"] == "unsuitable-atom"


@pytest.mark.parametrize(
    ("species", "intensity", "hertz"), [("Cs133", 8.0, 91.42), ("Rb87", 0.2, 2.705)]
)
def test_the_far_off_light_shift_has_its_second_order_size(species, intensity, hertz):
    atom = gq.AlkaliAtom(species=species)
    assert atom.light_shift_at(atom.rabi_at(intensity)) / tau == pytest.approx(hertz, rel=2e-4)


@pytest.mark.parametrize("polarisation", ["sigma+", "lin-perp-lin"])
def test_it_follows_the_level_and_the_ratio(polarisation):
    atom = gq.AlkaliAtom(species="Rb87", excited_level=1, rabi_ratio=1.5, polarisation=polarisation)
    ground, excited = tau * 2 * 3417.341305452e6, tau * 2 * 407.24e6
    levels = ((1 / 12, 0.0), (3 / 12, excited))
    expected = sum(s / 4 * (1 / (ground - at) + 1.5**2 / (ground + at)) for s, at in levels)
    assert atom.light_shift_at(1e6) == pytest.approx(expected * 1e12, rel=1e-12)


def test_a_file_gets_it_from_the_intensity_unless_it_is_typed(tmp_path):
    cell = experiment("kept-cell")
    brighter = cell.replace({"probe.intensity": "1.6 mW/cm^2"}).clock
    assert brighter.second.segments[0].light_shift / tau == pytest.approx(2 * 91.42, abs=0.01)
    typed = edited(tmp_path, "kept-cell", '"50 us"', '"50 us"\nlight_shift = "0 Hz"')
    clock = gq.load_experiment(typed).clock
    assert clock.first.segments[0].light_shift / tau == pytest.approx(91.42, abs=0.005)
    assert clock.second.segments[0].light_shift == 0


@pytest.mark.parametrize("spread", [0.3, 2.0, 5.0])
def test_a_spread_of_the_line_damps_the_fringe_as_a_gaussian(engine, spread):
    pulse = gq.Pulse.shaped(1e-10, area=pi / 2)
    clock = gq.Clock(pulse, pulse, (1, 0.1), ensemble=gq.Ensemble.gaussian(detuning_spread=spread))
    expected = -sin(0.4) * exp(-(spread**2) / 2)
    assert gq.ErrorSignals(clock, engine).long(0.4) == pytest.approx(expected, abs=1e-9)


def test_the_spread_acts_in_the_pulses_too(tmp_path):
    path = edited(tmp_path, "heating-ion", "[ion]", '[ensemble]\ndetuning_spread = "9 Hz"\n[ion]')
    clock = gq.load_experiment(path).clock
    clock = clock.replace(atom=gq.TwoLevelAtom(), dark_times=(0.0, 1e-3))
    lines = np.linspace(-8, 8, 801) * tau * 9
    weights = np.exp(-((lines / (tau * 9)) ** 2) / 2)
    rabi, offsets = tau * 16.66666666667, lines - tau * 5
    flop = (rabi * np.sin(np.hypot(rabi, offsets) * 0.015)) ** 2 / (rabi**2 + offsets**2)
    expected = weights @ flop / weights.sum()
    assert gq.ErrorSignals(clock).population(0.0) == pytest.approx(expected, abs=1e-10)


def test_a_gaussian_spread_resolves_the_echoes_of_kept_atoms():
    clock = CLOCK.replace(cycle=gq.Cycle(keep_atoms=True))
    lines = np.linspace(-8, 8, 801) * 300.0
    dense = gq.Ensemble(detuning=lines, weights=np.exp(-((lines / 300.0) ** 2) / 2))
    ours, expected = (
        gq.ErrorSignals(clock.replace(ensemble=one), "exponential").short(20.0)
        for one in (gq.Ensemble.gaussian(detuning_spread=300.0), dense)
    )
    assert ours == pytest.approx(expected, abs=1e-8)


def test_the_report_does_not_pass_a_cell_that_is_off(tmp_path):
    gabrs("init", "rb-cpt", "--out", path := tmp_path / "cell.toml")
    text = path.read_text().split("[uncertainty]")[0]
    path.write_text(text + "[budget]\ntarget = 1e-14\n[run]\nkeep_atoms = true\n")
    data = gabrs_json("report", path, "--out", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    expected = gq.lock_with_memory(gq.load_experiment(path).clock).x / tau
    assert data["lock"]["clock_shift_hz"] == pytest.approx(expected, abs=1e-8)
    assert abs(expected) > 10 * data["budget"]["target_hz"]
    assert "needs no change" not in page
    (remedy,) = data["budget"]["remedies"]
    order = remedy["change"].split('"')[1]
    assert remedy["shift_bound_hz"] < abs(expected) / 10 and order in page
