"""The generators' spectra, and the textbook limits of stability.

A variance from n independent averages scatters by √(2/n), so each run is long enough to put its
bound at least three standard deviations away.
"""

from math import pi, sqrt

import numpy as np
import pytest
from scipy.signal import welch

import gabrs_qutip as gq
from gabrs_qutip.running.fluctuations import Stream, power_laws
from gabrs_qutip.running.normals import Normals
from gabrs_qutip.running.statistics import allan_deviation, noise_exponent

UNEVEN = np.array([0.01, 0.3, 0.0, 0.19])


def stream(model, cycles, seed=0):
    return Stream(
        "laser", model, UNEVEN, np.zeros(4, int), cycles / 2, 100.0, np.random.default_rng(seed)
    )


@pytest.mark.parametrize(("kind", "power"), [("white", -0.5), ("flicker", 0), ("random_walk", 0.5)])
def test_generators_give_their_allan_deviation_and_spectrum(kind, power):
    model = gq.Fluctuation(**{kind: 3.0})
    means = stream(model, 2**19).take(2**19) @ UNEVEN / 0.5
    taus, deviations, _, _ = allan_deviation(means, 0.5)
    np.testing.assert_allclose(deviations[:7], 3 * taus[:7] ** power, rtol=0.03)
    frequencies, density = welch(means, 2, nperseg=2**11, detrend="linear")
    band = slice(16, 128)
    expected = sum(h / frequencies[band] ** n for n, h in enumerate(power_laws(model)))
    assert np.mean(density[band] / expected) == pytest.approx(1, abs=0.03)


def test_drift_steps_and_records_are_exact_means():
    model = gq.Fluctuation(drift=2.0, steps=((0.16, 1.0),), record=([5, 5.16, 7], [0, 0.16, 2]))
    source = stream(model, 4)
    means = np.vstack([source.take(1), source.take(1)])[:, [0, 1, 3]]
    middles = np.array([[0.005, 0.16, 0.405], [0.505, 0.66, 0.905]])
    np.testing.assert_allclose(means, 3 * middles + [[0, 0.5, 1], [1, 1, 1]], atol=1e-12)
    with pytest.raises(gq.InputError, match="must last as long"):
        stream(model, 6)


def test_allan_intervals_cover_the_truth_as_often_as_they_claim():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(200):
        _, _, low, high = allan_deviation(rng.normal(size=8192), 1.0)[:, 6]
        covered += low < 1 / 8 < high
    assert covered / 200 == pytest.approx(0.68, abs=0.1)


def long_term(running, cycles):
    """The Allan deviation's coefficient of 1/√τ, in rad/s, from periods beyond so many cycles.

    A white spectrum S gives σ²τ = S/2. The spectrum shows that floor far sooner than σ does.
    """
    run = gq.simulate(running)
    step = float(run.time[1] - run.time[0])
    frequencies, density = welch(2 * pi * run.clock_shift_hz.values, 1 / step, nperseg=2**16)
    return sqrt(density[2:][frequencies[2:] < 1 / (cycles * float(run.cycle_s))].mean() / 2)


def clock(pulse_length=0.05):
    pulse = gq.Pulse.shaped(pulse_length, area=pi / 2)
    return gq.Clock(pulse, pulse, (1.0, 0.2))


@pytest.mark.parametrize(
    ("atoms", "gain", "cycles"), [(1, 0.05, 512), (100, 0.6, 64), (10**6, 0.6, 64)]
)
def test_projection_noise_of_plain_ramsey(atoms, gain, cycles):
    servo = gq.Servo(protocol="ramsey", dead_time=0.4, frequency_gain=gain)
    running = gq.RunningClock(clock(), servo, gq.Noise(atoms=atoms), duration=3 * 4000 * cycles)
    expected = sqrt(1.5 / atoms) / (1 + 0.2 / pi)
    assert gq.predict(running).projection_limit == pytest.approx(expected, rel=1e-6)
    assert long_term(running, cycles) == pytest.approx(expected, rel=0.05)


def test_projection_noise_of_two_loops():
    servo = gq.Servo(dead_time=0.3, frequency_gain=0.6, concomitant_gain=0.6)
    running = gq.RunningClock(clock(), servo, gq.Noise(atoms=1000), duration=4 * 4000 * 512)
    expected = sqrt(4 / 1000) / (1 - 0.2)
    assert gq.predict(running).projection_limit == pytest.approx(expected, rel=1e-6)
    at = gq.simulate(running).sel(tau=4 * 512, method="nearest")
    assert 2 * pi * at.allan_deviation_hz * at.tau**0.5 == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("kind", ["white", "flicker"])
def test_dick_effect_at_half_duty(kind):
    laser = gq.Fluctuation(**{kind: 0.01})
    white, flicker, _ = power_laws(laser)
    expected = sqrt(white / 2 + 0.4262784 * flicker * 2)
    servo = gq.Servo(protocol="ramsey", dead_time=1.0, frequency_gain=0.8, drift_gain=0.3)
    running = gq.RunningClock(clock(1e-5), servo, gq.Noise(laser=laser), duration=4 * 4000 * 128)
    assert gq.predict(running).dick_limit == pytest.approx(expected, rel=1e-3)
    assert long_term(running, 128) == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(
    "noise",
    [
        gq.Noise(laser=gq.Fluctuation(white=0.02)),
        gq.Noise(laser=gq.Fluctuation(flicker=0.02)),
        gq.Noise(intensity=gq.Fluctuation(shot_to_shot=0.01, white=0.003)),
        gq.Noise(atoms=300, false_positive=0.1, false_negative=0.2, detection_noise=0.03),
    ],
)
def test_prediction_matches_the_simulation_of_a_messy_clock(noise):
    pulse = gq.Pulse.shaped(0.25, area=1.4, light_shift=2.0)
    rates = gq.Relaxation(excited_decay=0.4, excited_to_ground=0.1, dephasing=0.1)
    messy = gq.Clock(pulse, pulse, (1.0, 0.1), atom=gq.TwoLevelAtom(rates, normalise=True))
    servo = gq.Servo(
        order="L+ L- S+ S- S- S+", dead_time=0.3, frequency_gain=0.7, concomitant_gain=0.7
    )
    running = gq.RunningClock(messy, servo, noise, duration=7.2 * 4000 * 64)
    at = gq.simulate(running).isel(tau=6)
    predicted = gq.predict(running).allan_deviation(float(at.tau))
    assert 2 * pi * at.allan_deviation_hz == pytest.approx(predicted, rel=0.05)


@pytest.mark.parametrize("source", ["laser", "intensity"])
def test_flicker_noise_at_a_tiny_duty_cycle(source):
    pulse = gq.Pulse.shaped(1e-4, area=pi / 2, light_shift=3000)
    noise = gq.Noise(**{source: gq.Fluctuation(flicker={"laser": 0.1, "intensity": 1e-3}[source])})
    servo = gq.Servo(dead_time=10, frequency_gain=0.6, concomitant_gain=0.6)
    running = gq.RunningClock(
        gq.Clock(pulse, pulse, (0.01, 0.001)), servo, noise, duration=40 * 4000 * 32
    )
    at = gq.simulate(running).isel(tau=5)
    assert 2 * pi * at.allan_deviation_hz == pytest.approx(
        gq.predict(running).allan_deviation(float(at.tau)), rel=0.05
    )


def test_a_record_is_predicted_like_the_model_that_made_it():
    times = np.arange(400_000) * 0.05
    walk = np.cumsum(np.random.default_rng(0).normal(0, sqrt(3 * 0.05) * 1e-3, times.size))
    walk -= np.polyval(np.polyfit(times, walk, 1), times)
    lasers = (
        gq.Fluctuation(record=(times, walk + 1e-4 * times)),
        gq.Fluctuation(random_walk=1e-3, drift=1e-4),
    )
    recorded, modelled = (
        gq.predict(gq.RunningClock(clock(), noise=gq.Noise(laser=laser))) for laser in lasers
    )
    assert recorded.drift_bias == pytest.approx(modelled.drift_bias, rel=1e-3)
    assert recorded.allan_deviation(100) == pytest.approx(modelled.allan_deviation(100), rel=0.2)


def test_sensitivity_function_of_rectangular_pulses():
    found = gq.sensitivity_function(clock(0.2).sequence(jump=-pi / 2), slices=10)
    rising = -np.diff(np.cos(np.linspace(0, pi / 2, 11))) / (pi / 20)
    np.testing.assert_allclose(found.frequency, [*rising, 1, *rising[::-1]], atol=1e-8)
    assert found.times[[10, 11, -1]] == pytest.approx(
        [0.2, 1.2, 1.4]
    ) and found.signal == pytest.approx(0.5)


def test_sensitivity_function_integrates_to_the_slopes():
    pulse = gq.Pulse.shaped(2, area=1.5, shape="gaussian", light_shift=0.7, chirp=0.5)

    def signal(detuning, power):
        own = pulse.scaled(rabi=sqrt(power), light_shift=power)
        return gq.signal(gq.RamseySequence(own, 3, own, 1.0), detuning)

    found = gq.sensitivity_function(gq.RamseySequence(pulse, 3, pulse, 1.0), 0.1)
    halves = np.diff(found.times) / 2
    assert halves @ found.frequency == pytest.approx(
        (signal(0.10001, 1) - signal(0.09999, 1)) / 2e-5, abs=1e-6
    )
    assert halves @ found.intensity == pytest.approx(
        (signal(0.1, 1.00001) - signal(0.1, 0.99999)) / 2e-5, abs=1e-6
    )


def test_normal_numbers_are_numpys():
    normals = Normals(np.random.default_rng(5))
    ours = np.empty(10**6)
    for part in np.split(ours, [1, 1, 100_000]):
        normals.fill(part)
    assert abs(ours).max() > 4  # So the tail is among them.
    np.testing.assert_allclose(ours, np.random.default_rng(5).standard_normal(10**6), rtol=1e-11)


@pytest.mark.parametrize(("sums", "exponent"), [(0, 2), (1, 0), (2, -2)])
def test_the_kind_of_noise_is_told_as_allantools_tells_it(sums, exponent):
    import allantools

    phase = np.random.default_rng(1).standard_normal(2000)
    for _ in range(sums):
        phase = np.cumsum(phase)
    assert noise_exponent(phase) == exponent == allantools.autocorr_noise_id(phase, 1)[0]
