"""A running clock with a warm modulator, an ion, kept atoms or a spread of its line."""

from dataclasses import replace
from math import pi, tau

import numpy as np
import pytest
from cycle_support import ANSWERS, dark, experiment, light, warm_shot

import gabrs_qutip as gq

PULSE = gq.Pulse.shaped(pi / 2, rabi=1.0, light_shift=0.5)
WARM = gq.Modulator(20.0, thermal_intensity=-0.2, thermal_phase=0.1, idle_power=0.3)
ION = gq.IonAtom(modes=gq.Mode(0.2, 0.5, 0.03))
PUMP = gq.Pulse.shaped(4e-4, rabi=3e4, light_shift=100.0)
CELL = gq.Clock(
    PUMP,
    PUMP.stretched(1e-4),
    (8e-3, 2e-3),
    atom=gq.LambdaAtom(excited_decay=2e5, one_photon_detuning=4e4, ground_decoherence=30.0),
    cycle=gq.Cycle("L+ S+ L- S+ L+ S- L- S-", dead_time=3e-3, keep_atoms=True, keep_phase=True),
)
PAPER = gq.Clock(PULSE, PULSE, (6.0, 0.6), cycle=gq.Cycle("L+ S- L- S+", dead_time=1.0))
HANN = gq.Pulse.shaped(pi, rabi=1.0, shape="hann", light_shift=0.5)
CLOCKS = {
    "warm duration": PAPER.replace(
        second=PULSE.stretched(4.7), variant="duration", modulator=WARM, atom=ION
    ),
    "warm shaped": PAPER.replace(first=HANN, modulator=WARM, leak=gq.Leak(light_shift=0.01)),
    "spread": PAPER.replace(
        ensemble=gq.Ensemble(rabi=[1, 0.8], detuning=[0.05, -0.1]), atom=ION, modulator=WARM
    ),
    "kept phase": CELL.replace(ensemble=gq.Ensemble(detuning=[20.0, -50.0])),
    "warm cell": CELL.replace(
        modulator=gq.Modulator(5e-3, thermal_intensity=-0.2, thermal_phase=0.1),
        cycle=gq.Cycle(keep_atoms=True),
    ),
}


@pytest.mark.parametrize("name", ["warm-modulator", "heating-ion"])
def test_a_noisy_runs_mean_is_the_lock(name):
    running = replace(experiment(name).running, noise=gq.Noise(atoms=10**6), duration=10_000)
    run = gq.simulate(running)
    error = float(run.mean_shift_uncertainty_hz)
    assert float(run.mean_shift_hz) == pytest.approx(ANSWERS[name]["clock_shift_hz"], abs=4 * error)
    assert abs(ANSWERS[name]["clock_shift_hz"]) > 100 * error


@pytest.mark.parametrize("name", CLOCKS)
def test_a_run_finds_the_lock_from_beside_it(name):
    clock = CLOCKS[name]
    scale = float(clock.detuning_scale)
    servo = gq.Servo(initial_detuning=0.1 * scale, initial_concomitant=0.05)
    period = sum(s.sequence.duration + clock.cycle.dead_time for s in clock.interrogations())
    run = gq.simulate(gq.RunningClock(clock, servo, duration=3000 * period))
    lock = gq.lock(clock, engine=clock.atom.fastest_engine)
    assert tau * float(run.clock_shift_hz[-1]) == pytest.approx(lock.detuning, abs=1e-7 * scale)
    assert abs(lock.detuning) > 1e-4 * scale


@pytest.mark.filterwarnings("ignore::gabrs_qutip.UncertainMeanWarning")
@pytest.mark.parametrize("name", CLOCKS)
def test_the_compiled_run_is_the_one_on_mesolve(name):
    clock = CLOCKS[name]
    scale = float(clock.detuning_scale)
    noise = gq.Noise(
        laser=gq.Fluctuation(shot_to_shot=0.05 * scale), intensity=gq.Fluctuation(shot_to_shot=0.02)
    )
    period = sum(s.sequence.duration + clock.cycle.dead_time for s in clock.interrogations())
    servo = gq.Servo(initial_concomitant=0.2)
    running = gq.RunningClock(clock, servo, noise, duration=3.5 * period)
    fast, exact = (gq.simulate(running, engine=e) for e in (None, "mesolve"))
    assert fast.concomitant.values == pytest.approx(exact.concomitant.values, abs=1e-7)
    assert np.ptp(fast.concomitant.values) > 1e-3


@pytest.mark.filterwarnings("ignore::gabrs_qutip.UncertainMeanWarning")
def test_the_warmth_starts_steady_and_then_lags_behind_the_duration():
    clock = CLOCKS["warm duration"].replace(atom=gq.TwoLevelAtom())
    lock = gq.lock(clock, engine="superoperator")
    running = gq.RunningClock(clock, gq.Servo(initial_concomitant=0.5), duration=200)
    run = gq.simulate(running)

    def one_cycle(detuning, length, warmth):
        errors = np.zeros(2)
        for loop, side in ((0, 1), (1, -1), (0, -1), (1, 1)):
            shot = [light(pi / 2, shift=0.5), dark(clock.dark_times[loop])]
            shot += [light(length, shift=0.5, phase=side * pi / 2), dark(1.0)]
            population, warmth = warm_shot(shot, detuning, warmth, (20.0, -0.2, 0.1, 0.3))
            errors[loop] += side * population
        return errors, warmth

    warmth = 0.5
    for _ in range(14):  # Each cycle leaves a seventh of the start.
        warmth = one_cycle(*lock.point, warmth)[1]
    point = np.add(lock.point, [0, 0.5])
    for cycle in range(4):
        assert float(run.concomitant[cycle]) == pytest.approx(point[1], abs=1e-8)
        errors, warmth = one_cycle(*point, warmth)
        point -= 0.2 * errors / np.diag(lock.slopes)


@pytest.mark.parametrize(
    "noise",
    [
        gq.Noise(atoms=10**5),
        gq.Noise(laser=gq.Fluctuation(white=0.05)),
        gq.Noise(intensity=gq.Fluctuation(shot_to_shot=1e-3)),
    ],
    ids=["photons", "laser", "intensity"],
)
def test_a_prediction_counts_what_kept_atoms_carry_on(noise):
    weak = CELL.replace(first=PUMP.stretched(1.5e-4))
    running = gq.RunningClock(weak, noise=noise, duration=4000)
    late = gq.simulate(running).sel(tau=10, method="nearest")
    kept, fresh = (
        gq.predict(replace(running, keep_atoms=keep)).allan_deviation(float(late.tau)) / tau
        for keep in (True, False)
    )
    assert kept == pytest.approx(float(late.allan_deviation_hz), rel=0.1)
    # The loops take out the laser's noise with any atoms, so only the other two tell them apart.
    assert noise.laser.white or fresh != pytest.approx(kept, rel=0.15)


def test_a_running_clock_has_one_cycle():
    inherited = gq.RunningClock(CELL, gq.Servo(frequency_gain=0.1))
    assert (inherited.servo.order, inherited.servo.dead_time) == (CELL.cycle.order, 3e-3)
    assert inherited.keep_atoms is True
    own = replace(inherited, servo=gq.Servo(order="L+ L- S+ S-", dead_time=0.0)).clock.cycle
    assert (own.order, own.dead_time, own.keep_phase) == ("L+ L- S+ S-", 0.0, True)
    plain = gq.Clock(PULSE, PULSE, (6.0, 0.6))
    assert gq.RunningClock(plain, gq.Servo(dead_time=1.0)).clock is plain
