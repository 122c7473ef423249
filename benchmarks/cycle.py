"""What a warm modulator and a heating ion cost, beside the same clock without them."""

import math
import os
from dataclasses import replace
from functools import partial

import numpy as np
import qutip
from timing import ROOT, finish, print_machine, report, run, seconds

import gabrs_qutip as gq

CASES = ROOT / "tests" / "data" / "cycle"
ION = gq.load_experiment(CASES / "heating-ion.toml").clock
WARM = gq.load_experiment(CASES / "warm-modulator.toml").clock
EVERY_NOISE = gq.Noise(
    atoms=1000,
    false_positive=0.01,
    laser=gq.Fluctuation(white=0.1, flicker=0.1, random_walk=1e-3, drift=1e-6),
    intensity=gq.Fluctuation(white=1e-5, flicker=1e-4, shot_to_shot=1e-4),
)
SHOTS, LEVELS = 400_000, 20
DETUNINGS = np.linspace(-15, 15, 2000)


def lock_map(clock: gq.Clock) -> float:
    """The seconds for 100 light shifts times 100 Rabi frequencies."""
    shifts, rabis = np.linspace(640, 670, 100)[:, None], np.linspace(14, 19, 100)
    grid = clock.map_pulses(
        lambda p: p.replace(light_shift=math.tau * shifts, rabi=math.tau * rabis)
    )
    assert (gq.lock_batch(grid).status == gq.Status.LOCKED).all()
    return seconds(partial(gq.lock_batch, grid), 3)


def shots_per_second(clock: gq.Clock) -> float:
    cycle = sum(shot.sequence.duration + 0.05 for shot in clock.interrogations())
    servo = gq.Servo(dead_time=0.05)
    running = gq.RunningClock(clock, servo, EVERY_NOISE, duration=SHOTS / 4 * cycle)
    return SHOTS / seconds(partial(gq.simulate, running), 3)


def mesolve_error_signal(ion: gq.QutipAtom, detuning: float) -> float:
    """One call of mesolve for each pulse and for the dark time, with the first two shared."""
    segment = ION.first.segments[0]
    options = {"rtol": 1e-10, "atol": 1e-12, "nsteps": 10**6, "normalize_output": False}
    jumps = [jump.to("csr") for jump in ion.collapse]

    def after(state: qutip.Qobj, time: float, rabi: complex) -> qutip.Qobj:
        offset = detuning + (segment.frequency_step - segment.light_shift if rabi else 0.0)
        drive = rabi / 2 * ion.drive
        hamiltonian = (-offset * ion.detuning - drive - drive.dag()).to("csr")
        return qutip.mesolve(hamiltonian, state, [0, time], jumps, options=options).final_state

    state = after(after(ion.initial, segment.duration, segment.rabi), ION.dark_times[0], 0)
    plus, minus = (after(state, segment.duration, segment.rabi * turn) for turn in (-1j, 1j))
    return float(qutip.expect(ion.observable, plus - minus).real)


if __name__ == "__main__":
    print_machine()
    time, megabytes = run("budget", CASES / "warm-ion.toml")  # It may compile first.
    time, megabytes = run("budget", CASES / "warm-ion.toml")
    report("gabrs budget warm-ion.toml, s", time, most=30)
    report("  MB", megabytes, most=1000)

    os.environ["GABRS_THREADS"] = "1"
    at_rest = ION.replace(atom=gq.TwoLevelAtom())
    report("map of locks, heating ion over none", lock_map(ION) / lock_map(at_rest), most=20)
    cold = WARM.replace(modulator=None)
    report("map of locks, warm modulator over none", lock_map(WARM) / lock_map(cold), most=20)

    both, neither = map(shots_per_second, (ION.replace(modulator=WARM.modulator), at_rest))
    report("run with both and every noise: shots per second", both)
    report("  over that without them", both / neither, least=0.1)

    cut_off = replace(ION.atom, levels=LEVELS)
    signals = gq.ErrorSignals(ION.replace(atom=cut_off), "superoperator")
    ours = seconds(partial(signals.long, DETUNINGS)) / len(DETUNINGS)
    by_loop = partial(mesolve_error_signal, cut_off.operators(), 3.0)
    report(
        f"ion of {LEVELS} levels: times faster than a mesolve loop",
        seconds(by_loop) / ours,
        least=1000,
    )
    report("  difference from it", abs(signals.long(3.0) - by_loop()), most=1e-8)
    finish()
