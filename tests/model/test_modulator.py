"""A modulator that warms, against a direct integration of the atom and the warmth together."""

from dataclasses import replace
from math import pi, sin, tau

import numpy as np
import pytest
from cycle_support import ANSWERS, CYCLE, ION_PULSE, dark, experiment, light, root_of, warm_cycle
from support import gabrs_json

import gabrs_qutip as gq

ENGINES = ("mesolve", "superoperator", "exponential")
JUMPS = {"+": pi / 2, "-": -pi / 2}
DARK_TIMES = {"L": 6.0, "S": 0.6}


def modulator_of(time, intensity, phase, idle):
    return gq.Modulator(time, thermal_intensity=intensity, thermal_phase=phase, idle_power=idle)


def error_signals(populations, order):
    words = order.split()
    return [
        np.mean([p for p, w in zip(populations, words, strict=True) if w == f"{loop}+"])
        - np.mean([p for p, w in zip(populations, words, strict=True) if w == f"{loop}-"])
        for loop in "LS"
    ]


@pytest.mark.parametrize("engine", ENGINES)
def test_the_lock_is_that_of_the_repeating_cycle(engine):
    answer = ANSWERS["warm-modulator"]
    lock = gabrs_json("lock", CYCLE / "warm-modulator.toml", "--engine", engine)
    assert lock["clock_shift_hz"] == pytest.approx(answer["clock_shift_hz"], abs=1e-9)
    assert lock["concomitant"] == pytest.approx(answer["concomitant"], abs=1e-9)


def hann(x):
    return sin(pi * x) ** 2


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("numbers", "order", "dead_time"),
    [
        ((3.0, -0.05, 0.2, 0.0), "L+ L- S+ S-", 2.0),
        ((0.02, 0.9, -3.0, 0.4), "L+ S- L- S+ S+ S-", 0.01),  # Far shorter than a pulse.
        ((500.0, -0.6, 1.0, 1.3), "S- L+ L- S+", 0.0),  # Far longer than a cycle.
    ],
)
def test_shaped_and_composite_pulses_in_any_order(engine, numbers, order, dead_time):
    first = gq.Pulse.shaped(2.0, rabi=1.6, shape="hann", light_shift=0.7, frequency_step=0.2)
    second = gq.Pulse.shaped(1.0, rabi=0.9, phase=0.3, light_shift=0.4)
    second += gq.Pulse.shaped(0.2, rabi=0.0) + gq.Pulse.shaped(0.8, rabi=1.1)
    clock = gq.Clock(
        first,
        second,
        (6.0, 0.6),
        atom=gq.TwoLevelAtom(gq.Relaxation(dephasing=0.03)),
        modulator=modulator_of(*numbers),
        cycle=gq.Cycle(order, dead_time=dead_time),
    )
    shots = [
        [
            light(2.0, 1.6, 0.7, 0.2, shape=hann),
            dark(DARK_TIMES[loop]),
            light(1.0, 0.9, 0.4, phase=0.3 + 0.25 + JUMPS[side]),
            light(0.2, 0.0),
            light(0.8, 1.1, phase=0.25 + JUMPS[side]),
            dark(dead_time),
        ]
        for loop, side in order.split()
    ]
    expected = error_signals(warm_cycle(shots, 0.1, numbers, peak=1.6, dephasing=0.03), order)
    ours = gq.ErrorSignals(clock, engine).of_loops([0, 1], 0.1, 0.25)
    cold = gq.ErrorSignals(clock.replace(modulator=None), engine).of_loops([0, 1], 0.1, 0.25)
    assert ours == pytest.approx(expected, abs=1e-10)
    assert np.abs(ours - cold).max() > 1e-3


def test_a_protocol_of_one_loop_with_two_dark_times_idles_in_both():
    shots = {side: f"90(0) T1 180(90) T2 90(a{side})" for side in "+-"}
    pulse, numbers = gq.Pulse.shaped(pi / 2, rabi=1.0, light_shift=0.5), (2.0, 0.1, 0.3, 0.6)
    clock = gq.Clock(
        pulse,
        pulse,
        (6.0, 0.6),
        protocol=gq.Protocol(shots, {"+": 1, "-": -1}),
        modulator=modulator_of(*numbers),
        cycle=gq.Cycle(dead_time=1.0),
    )
    common = [light(pi / 2, shift=0.5), dark(6.0), light(pi, shift=0.5, phase=pi / 2), dark(0.6)]
    both = [[*common, light(pi / 2, shift=0.5, phase=jump), dark(1.0)] for jump in JUMPS.values()]
    expected = np.subtract(*warm_cycle(both, 0.1, numbers))
    assert gq.ErrorSignals(clock, "superoperator").long(0.1) == pytest.approx(expected, abs=1e-11)


def test_the_warmth_follows_the_length_that_the_duration_variant_sets():
    first, numbers = gq.Pulse.shaped(pi / 2, rabi=1.0, light_shift=0.5), (4.0, -0.05, 0.02, 0.1)
    clock = gq.Clock(first, first.stretched(1.5 * pi), (6.0, 0.6), "duration")
    lock = gq.lock(clock.replace(modulator=modulator_of(*numbers)), engine="superoperator")
    order = "L+ L- S+ S-"

    def errors(point):
        shots = [
            [light(pi / 2, shift=0.5), dark(DARK_TIMES[loop]), light(point[1], 1, 0.5, 0, JUMPS[s])]
            for loop, s in order.split()
        ]
        return error_signals(warm_cycle(shots, point[0], numbers), order)

    assert lock.point == pytest.approx(root_of(errors, [0.001, 4.05]), abs=1e-9)
    assert abs(lock.detuning) > 1e-4


def test_a_batch_of_modulators_and_dead_times_is_each_of_them():
    clock = experiment("warm-modulator").clock
    times, dead_times = np.array([[0.003], [0.1]]), np.array([0.0, 0.05, 0.05])
    batch = clock.replace(
        modulator=replace(clock.modulator, thermal_time=times), cycle=gq.Cycle(dead_time=dead_times)
    )
    fast, general = (gq.ErrorSignals(batch, e).long(0.3, 0.5) for e in ENGINES[1:])
    assert fast == pytest.approx(general, abs=1e-11)
    assert np.ptp(fast[:, 0]) > 1e-3 < np.ptp(fast[1])
    shifts = gq.lock_batch(batch).detuning / tau
    assert shifts[1, 1] == pytest.approx(ANSWERS["warm-modulator"]["clock_shift_hz"], abs=1e-9)


def test_an_engine_of_ones_own_gets_the_warm_light_as_plain_segments():
    class Own:
        def signals(self, atom, sequences, detuning):
            assert {type(s) for q in sequences for s in q.first.segments} == {gq.Segment}
            return np.array([gq.signal(q, detuning, atom=atom) for q in sequences])

    clock = experiment("warm-modulator").clock
    answer = ANSWERS["warm-modulator"]
    point = tau * answer["clock_shift_hz"], answer["concomitant"]
    assert abs(gq.ErrorSignals(clock, Own()).long(*point)) < 1e-9
    assert abs(gq.ErrorSignals(clock, Own()).long(0.0, point[1])) > 1e-3


def test_a_full_idle_drive_leaves_only_a_steady_change_of_the_light():
    clock = gq.Clock(ION_PULSE, ION_PULSE, (0.2, 0.006))
    warm = gq.lock(clock.replace(modulator=modulator_of(0.1, -0.002, 0.005, 1.0)))
    dimmer = gq.lock(clock.map_pulses(lambda pulse: pulse.at_intensity(0.998)))
    assert abs(warm.detuning) < warm.resolution
    assert warm.concomitant == pytest.approx(dimmer.concomitant, abs=1e-10)
    assert abs(gq.lock(clock.replace(modulator=modulator_of(0.1, -0.002, 0, 0.9))).shift_hz) > 1e-3


def test_a_modulator_much_faster_than_a_cpt_pulse_only_changes_its_intensity():
    atom = gq.LambdaAtom(excited_decay=3e7, one_photon_detuning=6e6, rabi_ratio=1.3)
    pump = gq.Pulse.shaped(300e-6, rabi=tau * 1e5, light_shift=tau * 20)
    clock = gq.Clock(pump, pump.stretched(50e-6), (16e-3, 4e-3), atom=atom)
    warm = clock.replace(modulator=modulator_of(1e-9, -0.2, 0.0, 0.0))
    dimmer = clock.map_pulses(lambda pulse: pulse.at_intensity(0.8))
    cold, ours, expected = (
        gq.ErrorSignals(one, "exponential").long(30.0) for one in (clock, warm, dimmer)
    )
    # A nanosecond of brighter light is 4e-6 of the read-out's.
    assert ours == pytest.approx(expected, rel=2e-5)
    assert abs(cold / expected - 1) > 0.1


def test_a_clocks_sequence_is_as_warm_as_when_it_repeats_alone():
    numbers = (3.0, -0.3, 0.5, 0.0)
    pulse = gq.Pulse.shaped(pi / 2, rabi=1.0, light_shift=0.5)
    clock = gq.Clock(pulse, pulse, (6.0, 0.6), modulator=modulator_of(*numbers))
    shot = [light(pi / 2, shift=0.5), dark(6.0), light(pi / 2, shift=0.5)]
    (expected,) = warm_cycle([shot], 0.1, numbers)
    assert gq.signal(clock.sequence(), 0.1) == pytest.approx(expected, abs=1e-11)
    assert gq.ErrorSignals(clock).population(0.1) == pytest.approx(expected, abs=1e-11)
    assert gq.trajectory(clock.sequence(), 0.1).populations[-1, 0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"thermal_time": 0}, "thermal_time must be positive"),
        ({"idle_power": -0.1}, "idle_power must not be negative"),
        ({"thermal_intensity": -0.6, "idle_power": 2}, "thermal_intensity must exceed -0.5"),
        ({"thermal_times": (3, 1)}, "thermal_times must be the least and the most"),
    ],
)
def test_bad_numbers_are_named(settings, message):
    with pytest.raises(gq.InputError, match=message):
        gq.Modulator(**{"thermal_time": 1.0} | settings)
