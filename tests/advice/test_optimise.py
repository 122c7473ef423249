"""Optimised pulses, put back into a clock that is propagated here with 2×2 matrices."""

import json
import signal
import subprocess
import sys
from functools import partial
from itertools import product
from math import pi, tau

import numpy as np
import pytest
from support import ADVICE, gabrs, gabrs_json, gabrs_process

import gabrs_qutip as gq
from gabrs_qutip.advice.composite import sharing

ION = ADVICE / "optimise-ion.toml"
QUICK = ("--effort", 0.01)


def edited(folder, *changes, extra=""):
    text = ION.read_text()
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    (folder / "in.toml").write_text(f"{text}{extra}\n")
    return folder / "in.toml"


def fringe(clock, shift, area, intensity):
    """The complex amplitude of the Ramsey fringe, with size 1 for ideal pulses."""

    def unitary(pulse):
        total = np.eye(2)
        for s in pulse.segments:
            drive = -s.rabi * (1 + area) * np.sqrt(intensity) * np.exp(-1j * s.phase) / 2
            lift = (s.light_shift + shift) * intensity - s.frequency_step + 0 * drive
            energies, states = np.linalg.eigh(
                np.moveaxis([[lift, drive], [drive.conj(), 0 * lift]], 2, 0)
            )
            step = (
                states * np.exp(-1j * energies * s.duration)[:, None] @ states.conj().swapaxes(1, 2)
            )
            total = step @ total
        return total

    first, second = unitary(clock.first), unitary(clock.second)
    return 4 * second[:, 0, 0] * first[:, 0, 1] * (second[:, 0, 1] * first[:, 1, 1]).conj()


def worst_and_contrast(clock):
    grid = product(tau * np.linspace(-5, 5, 81), np.linspace(-0.05, 0.05, 11), (1 - 1e-4, 1 + 1e-4))
    shift, area, intensity = np.transpose(list(grid))
    long, short = fringe(clock, shift, area, 1.0), fringe(clock, shift, area, intensity)
    gap = np.subtract(*clock.dark_times)
    return np.abs(np.angle(long / short)).max() / gap / tau, np.abs(long).min()


def test_the_ion_beats_the_rough_search_and_its_budget_agrees(tmp_path):
    done = gabrs_process(
        "optimise",
        ION,
        "--out",
        "best.toml",
        "--effort",
        0.1,
        "--json",
        "--plot",
        "p",
        cwd=tmp_path,
    )
    found, best = json.loads(done.stdout), gq.load_experiment(tmp_path / "best.toml")
    assert done.returncode == 0 and "no uncertainty for segment_phase" in done.stderr
    worst, contrast = worst_and_contrast(best.clock)
    assert found["worst_shift_hz"] == pytest.approx(worst, rel=5e-3) and worst < 0.0944e-3
    assert found["least_contrast"] == pytest.approx(contrast, abs=1e-3) and contrast >= 0.8
    assert (best.clock.first + best.clock.second).duration <= 0.12
    assert gabrs_json("budget", tmp_path / "best.toml")["worst_shift_hz"] == pytest.approx(
        worst, rel=5e-3
    )
    shifts = {name: 1e3 * one["worst_shift_hz"] for name, one in found["sequences"].items()}
    assert (shifts["as written"], shifts["hyper-Ramsey"]) == pytest.approx((6.705, 3.05), rel=1e-3)
    assert "# The intensity may differ" in best.text and (tmp_path / "p.pdf").exists()
    # The printed notation is the same sequence.
    first, second = found["sequence"].split(" T ")
    second = second.replace("(", "(a{0} +")
    shots = {f"{n}{s}": f"{first} T{n} {second.format(s)}" for n in "12" for s in "+-"}
    protocol = gq.Protocol(shots, {"1+": 1, "1-": -1}, {"2+": 1, "2-": -1})
    typed = gq.load_experiment(ION).clock.replace(protocol=protocol)
    assert gq.error_budget(typed, best.uncertainties).worst_shift / tau == pytest.approx(
        worst, rel=0.05
    )


def test_the_catalogues_sequence_has_the_documented_shift():
    ion = gq.load_experiment(ION).clock
    first, second = ion.replace(protocol="robust-composite").pulses()
    worst, contrast = worst_and_contrast(ion.replace(first=first, second=second))
    assert (round(1e3 * worst, 3), round(contrast, 2)) == (0.034, 0.90)


def test_hardware_limits_hold_and_the_result_is_judged_as_rounded(tmp_path):
    limits = (
        'gap = "1 ms"\nphase_step = "90 deg"\ntime_step = "0.5 ms"\nshortest_segment = "6 ms"\n'
    )
    path = edited(tmp_path, extra=f"{limits}peak_intensity = 0.81")
    found = gabrs_json("optimise", path, "--out", tmp_path / "best.toml", *QUICK)
    clock = gq.load_experiment(tmp_path / "best.toml").clock
    for pulse in (clock.first, clock.second):
        assert [(s.duration, s.rabi) for s in pulse.segments[1::2]] == [(1e-3, 0)] * (
            len(pulse.segments) // 2
        )
        for s in pulse.segments[::2]:
            steps = np.array([s.duration / 5e-4, s.phase / (pi / 2)])
            assert np.allclose(steps, steps.round(), atol=1e-9) and s.duration >= 6e-3
            assert (s.rabi, s.light_shift) == pytest.approx((0.9 * tau / 0.06, 0.81 * tau * 660))
    worst, contrast = worst_and_contrast(clock)
    assert found["worst_shift_hz"] == pytest.approx(worst, rel=5e-3) and worst < 3.05e-3 / 2
    assert contrast >= 0.8 and (clock.first + clock.second).duration <= 0.12 + 1e-12
    assert gq.load_experiment(tmp_path / "best.toml").options("optimise")["peak_intensity"] == 1


def test_amplitudes_step_and_dark_times_on_request(tmp_path):
    more = 'amplitudes = true\nstep = true\ndark_times = true\nlongest_dark_time = "0.4 s"'
    path = edited(tmp_path, "segments = 3", "segments = 1", extra=more)
    found = gabrs_json("optimise", path, "--out", tmp_path / "best.toml", *QUICK)
    clock = gq.load_experiment(tmp_path / "best.toml").clock
    assert (
        clock.dark_times == pytest.approx((0.4, 6e-3)) and "longest_dark_time" in found["binding"]
    )
    for s in (clock.first + clock.second).segments:
        assert s.light_shift / (tau * 660) == pytest.approx((s.rabi * 0.06 / tau) ** 2)
    assert found["worst_shift_hz"] == pytest.approx(worst_and_contrast(clock)[0], rel=5e-3)
    assert found["worst_shift_hz"] < 6.705e-3 * 194 / 394 / 2


def test_needless_segments_are_dropped_when_the_aim_is_noise(tmp_path):
    noise = '[detection]\natoms = 10000\n[intensity_noise]\nshot_to_shot = "0.1 %"'
    path = edited(tmp_path, "segments = 3", "segments = 2", extra=f'aim = "instability"\n{noise}')
    found = gabrs_json("optimise", path, "--out", tmp_path / "best.toml", *QUICK)
    best, written = (found["sequences"][name] for name in ("optimised", "as written"))
    assert len(found["first_pulse"] + found["second_pulse"]) < 4
    assert best["worst_shift_hz"] <= written["worst_shift_hz"]
    for file, one in ((tmp_path / "best.toml", best), (path, written)):
        run = gq.simulate(
            gq.RunningClock(**vars(gq.load_experiment(file).running) | {"duration": 1e5})
        )
        late = run.sel(tau=300, method="nearest")
        assert float(late.allan_deviation_hz * late.tau**0.5) == pytest.approx(
            one["instability_hz"], rel=0.15
        )
    assert best["instability_hz"] < written["instability_hz"] / 3


def test_another_variant_and_a_single_loop_are_written_as_they_were_judged(tmp_path):
    for changes in (('"phase"', '"frequency-step"'), ('variant = "phase"', 'protocol = "ramsey"')):
        path = edited(tmp_path, *changes, "segments = 3", "segments = 1", 'pulse_area = "5 %"', "")
        found = gabrs_json("optimise", path, "--out", tmp_path / "best.toml", *QUICK)
        budget = gabrs_json("budget", tmp_path / "best.toml")
        assert budget["worst_shift_hz"] == pytest.approx(found["worst_shift_hz"], rel=0.01)
        assert (
            0 < found["worst_shift_hz"] < found["sequences"]["as written"]["worst_shift_hz"] / 1.5
        )


def test_it_says_when_nothing_is_better_or_the_bounds_cannot_be_met(tmp_path):
    one, out = ("segments = 3", "segments = 1"), tmp_path / "best.toml"
    path = edited(tmp_path, *one, "[atom]", '[atom]\ndephasing = "2 /s"')
    done = gabrs("optimise", path, "--out", out, *QUICK)
    assert done.exit_code == 1 and "misses least_contrast" in done.stdout and not out.exists()
    path = edited(tmp_path, *one, 'short_intensity = "100 ppm"', 'short_phase = "1 mrad"')
    found = gabrs_json("optimise", path, "--out", out, *QUICK)
    assert found["outcome"] == "nothing-better" and found["sequence"] == "90(0) T 90(0)"
    assert found["worst_shift_hz"] == pytest.approx(1e-3 / 0.194 / tau, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            ('"120 ms"', '"10 ms"\nshortest_segment = "6 ms"'),
            "longest_pulses must hold two segments",
        ),
        (("segments = 3", 'aim = "instability"'), "needs the clock's noise"),
        (("segments = 3", "segments = 0"), "optimise.segments must be at least 1"),
        (("[lock]", '[short_sequence]\nduration = "9 ms"\n[lock]'), "both sequences get the same"),
    ],
)
def test_bad_input(tmp_path, changes, message):
    done = gabrs("optimise", edited(tmp_path, *changes), "--out", tmp_path / "best.toml")
    assert done.exit_code == 2 and message in done.stderr and "in.toml" in done.stderr


@pytest.mark.filterwarnings("ignore::gabrs_qutip.UnweighedFlawWarning")
def test_plain_ramsey_stays_plain_beside_a_composite_file():
    ion = gq.load_experiment(ION)
    first, second = ion.clock.replace(protocol="robust-composite").pulses()
    composite = ion.clock.replace(first=first, second=second)
    sizes = {"light_shift": tau * 5, "short_intensity": 1e-4}
    found = gq.optimise(composite, sizes, segments=2, longest_pulses=0.05, effort=0.01)
    # Δsh/(1 + πT/4τ), to first order.
    expected = tau * 5 / (1 + pi * 0.2 / 0.06)
    assert found.rivals["plain Ramsey"].worst_shift == pytest.approx(expected, rel=0.01)


def test_the_input_is_never_overwritten(tmp_path):
    path = edited(tmp_path)
    done = gabrs("optimise", path, "--out", path, "--overwrite")
    assert done.exit_code == 2 and path.read_text().strip() == ION.read_text().strip()


@pytest.mark.skipif(sys.platform == "win32", reason="It has no such signal.")
def test_ctrl_c_gives_the_best_so_far(tmp_path):
    command = [sys.executable, "-m", "gabrs_qutip", "optimise", ION, "--effort", "5", "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A shell starts a background job with this signal ignored, and its children inherit that.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, cwd=tmp_path, preexec_fn=heed, **pipes) as process:
        assert "Pulses" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        output, errors = process.communicate()
    found = json.loads(output)
    assert process.returncode == 130 and found["interrupted"] and "Traceback" not in errors
    clock = gq.load_experiment(tmp_path / "optimise-ion-best.toml").clock
    assert found["worst_shift_hz"] == pytest.approx(worst_and_contrast(clock)[0], rel=5e-3)
    assert found["worst_shift_hz"] < 1e-3


def test_shared_tasks_run_elsewhere_too_and_none_is_lost(monkeypatch, tmp_path):
    def task(number):
        import os
        import time

        (tmp_path / str(os.getpid())).touch()
        while len(list(tmp_path.iterdir())) < 2:
            time.sleep(0.01)
        return number**2

    monkeypatch.setenv("GABRS_THREADS", "2")
    assert sorted(sharing.shared(task, 5)) == [(n, n**2) for n in range(5)]


@pytest.mark.parametrize("flaw", ["segment_phase", "segment_length"])
def test_errors_within_a_composite_pulse_are_those_of_a_typed_one(flaw):
    def clock(segment_phase=0.0, segment_length=0.0):
        pulse = gq.Pulse.shaped(1.0, area=pi / 2, light_shift=0.3)
        closing = pulse.scaled(duration=2 * (1 - segment_length)).offset(
            phase=pi - segment_phase / 2
        )
        closing += pulse.scaled(duration=1 + segment_length).offset(phase=segment_phase / 2)
        return gq.Clock(pulse, closing, (10.0, 1.0))

    nominal = gq.single_loop_shift(clock())
    expected = max(abs(gq.single_loop_shift(clock(**{flaw: x})) - nominal) for x in (-0.05, 0.05))
    budget = gq.error_budget(clock().replace(protocol="hyper-ramsey"), {flaw: 0.05})
    assert budget.rows[flaw].contribution == pytest.approx(expected, rel=1e-5) and expected > 1e-4
