"""A record's spectrum above half its sample rate, against the law that it was drawn from."""

from dataclasses import replace
from math import log, pi, sqrt

import numpy as np
import pytest
from scipy.signal import welch

import gabrs_qutip as gq
from gabrs_qutip.running.fluctuations import Stream, coloured_spectrum, warn_of_continued_records

LAWS = {
    "white": lambda f: f**0,
    "flicker": lambda f: 1 / f,
    "random-walk": lambda f: 1 / f**2,
    "white and flicker": lambda f: 1 + 0.1 / f,
    "white and random walk": lambda f: 1 + 0.01 / f**2,
    "between": lambda f: f**-0.5,
}
TIMES = np.arange(16_000.0)
ABOVE = np.array([0.6, 2.0, 20.0])


def gate_means(law, samples=TIMES.size, over=16):
    """One-second means of noise that is shaped by a Fourier transform on a finer grid."""
    size = samples * over
    frequencies = np.maximum(np.fft.rfftfreq(size, 1 / over), 1 / samples)
    white = np.fft.rfft(np.random.default_rng(0).normal(size=size))
    fine = np.fft.irfft(white * np.sqrt(law(frequencies) * over / 2))
    return fine.reshape(samples, over).mean(axis=1)


def recorded(values, times=TIMES):
    return gq.Fluctuation(record=(times, values))


def stream(model, lengths, seed=0):
    shots = np.zeros(len(lengths), int)
    return Stream("laser", model, np.array(lengths), shots, 1.0, 8e4, np.random.default_rng(seed))


@pytest.mark.parametrize("name", LAWS)
def test_the_spectrum_continues_the_law(name):
    law, frequencies = LAWS[name], np.append([0.3, 0.45], ABOVE)
    found = coloured_spectrum(recorded(gate_means(law)), frequencies)
    np.testing.assert_allclose(found, law(frequencies), rtol=0.2 if name == "between" else 0.1)


@pytest.mark.parametrize("step", [1e-3, 100.0])
def test_the_sample_rate_sets_the_level(step):
    model = recorded(np.random.default_rng(0).normal(size=TIMES.size), TIMES * step)
    np.testing.assert_allclose(coloured_spectrum(model, ABOVE / step), 2 * step, rtol=0.05)


def test_samples_that_are_no_gate_means_gain_no_white_floor():
    walk = np.random.default_rng(0).normal(0, sqrt(2) * pi, TIMES.size).cumsum()
    np.testing.assert_allclose(coloured_spectrum(recorded(walk), ABOVE), ABOVE**-2, rtol=0.05)
    filtered = recorded(gate_means(LAWS["flicker"], over=1))
    np.testing.assert_allclose(coloured_spectrum(filtered, ABOVE), 1 / ABOVE, rtol=0.05)


KEPT = (TIMES < 3000) | (TIMES > 11_000)
BLEMISHES = {
    "gap": lambda y: (y[KEPT], TIMES[KEPT]),
    "filled gap": lambda y: (np.interp(TIMES, TIMES[KEPT], y[KEPT]), TIMES),
    "drift": lambda y: (y + 50 * TIMES, TIMES),
    "line": lambda y: (y + 100 * np.sin(2.5 * TIMES), TIMES),
    "step and glitch": lambda y: (y + 1e3 * (TIMES > 7000) + 1e3 * (TIMES == 77), TIMES),
    "jitter": lambda y: (y, TIMES + 0.1 * np.sin(TIMES**2)),
}


@pytest.mark.parametrize("name", ["white", "flicker"])
@pytest.mark.parametrize("blemish", BLEMISHES)
def test_blemishes_do_not_move_the_continuation(name, blemish):
    model = recorded(*BLEMISHES[blemish](gate_means(LAWS[name])))
    np.testing.assert_allclose(coloured_spectrum(model, ABOVE), LAWS[name](ABOVE), rtol=0.1)


@pytest.mark.parametrize("samples", [5, 3000])
@pytest.mark.parametrize("shape", [np.zeros_like, lambda t: t / 7, lambda t: 1.0 * (t > 2)])
def test_a_noiseless_record_gains_no_noise_and_no_warning(shape, samples):
    model = recorded(shape(TIMES[:samples]), TIMES[:samples])
    assert not coloured_spectrum(model, ABOVE).any()
    np.testing.assert_array_equal(*(stream(model, [0.1], seed).take(9) for seed in (0, 1)))
    warn_of_continued_records(gq.Noise(laser=model), 0.5)


NORMALS = np.random.default_rng(1).normal(size=TIMES.size)


@pytest.mark.parametrize(
    ("source", "values", "words"),
    [
        ("laser", NORMALS, r"laser record says nothing above 0\.5 Hz.* as white noise"),
        ("intensity", gate_means(LAWS["flicker"]), "intensity record.* as flicker noise"),
        ("laser", np.diff(NORMALS), r"as white noise.* goes as f\^2, beyond the bounds"),
        ("laser", NORMALS.cumsum().cumsum(), "as random-walk noise.* beyond the bounds"),
        ("laser", NORMALS[:40], "as white noise.* 40 samples"),
        ("laser", NORMALS[:4], "4 samples are too few"),
    ],
)
def test_the_warning_names_the_record_and_the_law(source, values, words):
    noise = gq.Noise(**{source: recorded(values, TIMES[: len(values)])})
    with pytest.warns(gq.RecordBandwidthWarning, match=words):
        warn_of_continued_records(noise, 0.5)


def test_no_warning_where_the_cycle_does_not_feel_the_continuation():
    warn_of_continued_records(gq.Noise(laser=recorded(NORMALS, TIMES * 1e-4)), 0.5)
    warn_of_continued_records(gq.Noise(laser=replace(recorded(NORMALS), white=100.0)), 0.5)


@pytest.mark.parametrize("name", ["white", "flicker", "random-walk"])
def test_the_simulated_spectrum_has_no_dip_and_no_images(name):
    means = stream(recorded(gate_means(LAWS[name])), [0.02]).take(790_000)[:, 0]
    frequencies, density = welch(means, 50, nperseg=2**13, detrend="linear")
    for low, high in [(0.1, 0.3), (0.3, 0.5), (0.5, 0.8), (0.8, 1.2), (1.2, 2), (2, 4)]:
        band = (low < frequencies) & (frequencies < high)
        assert np.mean(density[band] / LAWS[name](frequencies[band])) == pytest.approx(1, abs=0.07)


def test_short_pulses_in_a_long_cycle_get_the_variance_of_white_noise():
    lengths = np.array([50e-6, 0.0, 0.016, 300e-6, 0.034])
    means = stream(recorded(NORMALS), lengths).take(100_000)
    np.testing.assert_allclose(means.var(axis=0) * lengths, lengths > 0, rtol=0.05)


def test_the_added_noise_is_seeded_and_leaves_the_slow_course():
    model, lengths = recorded(NORMALS), [0.05, 0.2]
    whole, split = stream(model, lengths).take(60_000), stream(model, lengths)
    np.testing.assert_array_equal(whole, np.vstack([split.take(n) for n in (1, 999, 59_000)]))
    assert (whole - stream(model, lengths, 1).take(60_000)).std() > 1
    # Independent noise of the record's own size would differ by 1/√500 = 0.045.
    slow = (whole @ lengths).reshape(30, -1).sum(axis=1) / 500
    assert (slow - NORMALS[:15_000].reshape(30, -1).mean(axis=1)).std() < 0.005


@pytest.mark.parametrize(("source", "size"), [("laser", 0.3), ("intensity", 1e-3)])
@pytest.mark.parametrize(("kind", "level"), [("white", 2), ("flicker", 1 / log(4))])
def test_a_record_gives_the_stability_of_its_model(source, size, kind, level):
    pulse = gq.Pulse.shaped(0.01, area=pi / 2, light_shift=30.0)
    servo = gq.Servo(dead_time=0.05, frequency_gain=0.6, concomitant_gain=0.6)

    def running(model):
        clock = gq.Clock(pulse, pulse, (0.1, 0.01))
        return gq.RunningClock(clock, servo, gq.Noise(**{source: model}), duration=31_000)

    values = size * sqrt(level) * gate_means(LAWS[kind], 32_000, over=8)
    measured = running(recorded(values, np.arange(32_000.0)))
    with pytest.warns(gq.RecordBandwidthWarning, match=kind):
        at = gq.simulate(measured).isel(tau=5)
    with pytest.warns(gq.RecordBandwidthWarning, match=kind):
        predicted = gq.predict(measured)
    modelled, tau = gq.predict(running(gq.Fluctuation(**{kind: size}))), float(at.tau)
    assert predicted.instability == pytest.approx(modelled.instability, rel=0.03)
    expected = modelled.allan_deviation(tau)
    assert predicted.allan_deviation(tau) == pytest.approx(expected, rel=0.05)
    assert 2 * pi * at.allan_deviation_hz == pytest.approx(expected, rel=0.05)
    other = gq.Fluctuation(**{"flicker" if kind == "white" else "white": size})
    assert gq.predict(running(other)).instability != pytest.approx(predicted.instability, rel=0.3)
