"""From samples to a pulse: cleaning, chirps, noise and reduction."""

import re
from math import pi, tau

import numpy as np
import pytest
from support import ANSWERS, CASES, edited_case, gabrs, gabrs_json, integrate, one_pulse, steady

import gabrs_qutip as gq

TIMES, VALUES = np.loadtxt(CASES / "measured-pulse.csv", delimiter=",", skiprows=1).T


def saved(folder, heading, *columns):
    path = folder / "measured-pulse.csv"
    np.savetxt(path, np.transpose(columns), delimiter=",", header=heading, comments="")
    return path


def test_baseline_polarity_and_window_recover_the_pulse(tmp_path):
    times = np.arange(-20, 81) * 2e-4
    saved(tmp_path, "time,trigger,diode", times, 0 * times, 0.25 - np.interp(times, TIMES, VALUES))
    options = 'channel = "diode", baseline = ["-4 ms", "-1 ms"], polarity = "negative"'
    options += ', window = [0, "12 ms"]'
    path = edited_case(tmp_path, "measured-pulse", '"intensity"', f'"intensity", {options}')
    expected = ANSWERS["measured-pulse"]["lock"]["concomitant"]
    assert gabrs_json("lock", path)["concomitant"] == pytest.approx(expected, rel=1e-7)
    path = edited_case(tmp_path, "measured-pulse", '"intensity"', '"intensity", channel = 2')
    assert "polarity" in gabrs("lock", path).stderr


def test_a_trace_brings_its_own_duration(tmp_path):
    saved(tmp_path, "time,signal", TIMES, VALUES)
    path = edited_case(
        tmp_path, "measured-pulse", "[probe]", '[probe]\nduration = "1 s"\nshape = "hann"'
    )
    assert gq.load_experiment(path).clock.first.duration == 0.012
    path = edited_case(tmp_path, "measured-pulse", "area =", 'duration = "1 s"\narea =')
    with pytest.raises(gq.InputError, match="must not set a duration"):
        gq.load_experiment(path)


def test_smoothing_is_a_centred_moving_average():
    trace = gq.Trace("spike", np.arange(7.0), np.array([0, 0, 0, 3.0, 0, 0, 0]))
    assert trace.cleaned(smoothing=2).values.tolist() == [0, 0, 1, 1, 1, 0, 0]


@pytest.mark.parametrize("options", [{"phase_channel": "phase"}, {"iq": ("I", "Q")}])
def test_a_measured_phase_ramp_is_a_frequency_step(tmp_path, options, engine):
    times = np.linspace(0, 1, 41)
    turn = np.exp(9j * times)
    path = saved(
        tmp_path,
        "time,A,phase (deg),I,Q",
        times,
        abs(turn),
        np.angle(turn, deg=True),
        turn.real,
        turn.imag,
    )
    pulse = gq.read_trace(path, **options).pulse("field", area=pi, light_shift=9.0)
    assert gq.signal(one_pulse(pulse), engine=engine) == pytest.approx(1, abs=1e-10)
    assert gq.signal(one_pulse(pulse.scaled(light_shift=-1)), engine=engine) < 0.05


def noisy(samples, noise=0.01):
    times = np.linspace(-0.004, 0.016, samples)
    values = np.interp(times, TIMES, VALUES) + np.random.default_rng(0).normal(0, noise, samples)
    return gq.Trace("noisy", times, values)


def test_noise_in_the_dark_tails_warns_and_gives_no_nan():
    with pytest.warns(gq.TraceWarning) as caught:
        pulse = noisy(4000, 0.007).pulse("intensity", area=pi / 2)
    # The mean of √max(n, 0) is 0.411√σ, over 8 ms beside about 10.4 ms of pulse: 2.6 %.
    share = re.search(r"dark tails makes up (.*)%", str(caught[0].message))[1]
    assert float(share) == pytest.approx(2.6, abs=0.3)
    assert gq.signal(one_pulse(pulse), engine="superoperator") == pytest.approx(0.5, abs=1e-10)
    noisy(4000, 0.007).cleaned(window=(0, 0.012), smoothing=5e-5).pulse("intensity", area=1.0)


@pytest.mark.filterwarnings("ignore::gabrs_qutip.TraceWarning")
@pytest.mark.parametrize(("samples", "noise", "shift"), [(30_000, 0.01, 40), (1500, 0.3, 400)])
def test_reduction_stays_within_its_bound(samples, noise, shift):
    trace = noisy(samples, noise)
    trace = gq.Trace("chirped", trace.times, trace.values, np.cumsum(trace.values) * 2 / samples)
    pulse = trace.pulse("intensity", area=pi / 2, light_shift=tau * shift)
    assert len(pulse.segments[0].waveform.short_table) <= 256
    clock = gq.Clock(pulse, pulse, (0.1, 0.01), "frequency-step")
    found = gq.lock(clock)
    whole = gq.ErrorSignals(clock, "superoperator")
    assert (
        0 < abs(whole.short(found.detuning, found.concomitant)) < min(found.reduction_bound, 1e-6)
    )
    assert gq.lock(clock, engine="superoperator").reduction_bound == 0


def test_lock_reports_the_reduction(tmp_path):
    trace = noisy(5000).cleaned(window=(0, 0.012))
    saved(tmp_path, "time,signal", trace.times, trace.values)
    reduction = gabrs_json("lock", edited_case(tmp_path, "measured-pulse"))["trace_reduction"]
    assert reduction["signal_difference"] < 1e-9 < reduction["signal_bound"] < 1e-4


def test_a_short_pulse_survives_the_reduction_of_a_noisy_trace():
    times = np.linspace(0, 1e-3, 20_001)
    field = np.random.default_rng(1).normal(0, 1e-3, times.size)
    field[7001:7021] += 1
    pulse = gq.Pulse.from_samples(times, field)
    pulse = pulse.scaled(rabi=pi / pulse.area)
    expected = gq.signal(one_pulse(pulse), 2e3, engine="superoperator")
    assert expected > 0.99
    assert gq.signal(one_pulse(pulse), 2e3) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("wrapped", [lambda p: np.angle(np.exp(1j * p)), lambda p: p % (2 * pi)])
def test_a_wrapped_phase_is_no_swing(wrapped):
    times = np.linspace(0, 1, 41)
    second = gq.Pulse.shaped(1.0, area=pi / 2, phase=5.0)

    def population(rate, **options):
        first = gq.Pulse.from_samples(times, pi / 2, phase=wrapped(rate * times), **options)
        return gq.signal(gq.RamseySequence(first, 5.0, second), 0.2)

    def integrated(rate):
        turning = (1.0, lambda t: pi / 2 * np.exp(-1j * rate * t), lambda t: 0.2)
        return integrate([turning, steady(5, 0, 0.2), steady(1, pi / 2 * np.exp(-5j), 0.2)])[0].real

    assert integrated(5) == pytest.approx(0.409038, abs=1e-6)
    for rate in (5, -5, 70):
        assert population(rate) == pytest.approx(integrated(rate), abs=1e-9)
    assert abs(population(-5, unwrap=False) - integrated(-5)) > 1e-3


def test_deliberate_steps_of_phase_stay():
    def profile(phase, **options):
        pulse = gq.Pulse.from_samples(np.arange(len(phase)), 1.0, phase=phase, **options)
        return pulse.segments[0].phase_profile(np.linspace(0, 1, len(phase)))

    chirped_reversal = 0.1 * np.arange(6) + pi * (np.arange(6) > 2)
    for phase in ([0, 0, pi, pi, 0, -pi], [0, 4, 8, 12], chirped_reversal):
        assert profile(phase) == pytest.approx(phase)
    assert profile([pi, -pi, pi, pi]) == pytest.approx([pi] * 4)
    for phase in ([0, 5], [0, 0, 5, 5]):
        with pytest.warns(gq.TraceWarning, match="kept as a real swing"):
            assert profile(phase) == pytest.approx(phase)
    assert profile([0, 5], unwrap=True) == pytest.approx([0, 5 - 2 * pi])
