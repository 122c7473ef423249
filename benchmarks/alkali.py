"""Rubidium, caesium and shaped pulses on the Λ atom: ``python alkali.py COMMIT``.

COMMIT is one with the plain engine, which took one dense exponential for each point: 54b8e85. It
has no alkali atoms, so it gets their operators ready-made, and is not charged for them.
"""

import math
import os
import pickle
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
import qutip
from scipy.linalg import expm
from threadpoolctl import threadpool_limits
from timing import (
    ROOT,
    checked_out,
    finish,
    print_machine,
    report,
    run,
    seconds,
    serve,
    server_in,
    timed,
)

import gabrs_qutip as gq

CASES = ROOT / "tests" / "data" / "alkali"
RUBIDIUM = CASES / "rb87-lin-perp-lin.toml"
FIELDS, DETUNINGS = np.linspace(2e-6, 6e-6, 4), math.tau * np.linspace(-2e6, 2e6, 4)
LAMBDA = gq.load_experiment(ROOT / "gabrs_qutip/files/experiment/presets/rb-cpt.toml").clock
ROUNDS = 3


def rubidium_map(round_: int) -> gq.Clock:
    """Each round has fields of its own, so that nothing is remembered."""
    fields = FIELDS[:, None] + 1e-9 * round_
    changes = {"cpt.magnetic_field": fields, "cpt.one_photon_detuning": DETUNINGS}
    return gq.load_experiment(RUBIDIUM).replace(changes).clock


def tasks(ready_made: str) -> dict[str, Callable[[], object]]:
    rounds = count()

    def lock_map() -> object:
        if hasattr(gq, "AlkaliAtom"):
            return gq.lock_batch(rubidium_map(next(rounds)))
        pulses = [
            gq.Pulse.shaped(t, rabi=math.tau * 3e5, light_shift=math.tau * 20) for t in (1e-3, 5e-5)
        ]
        atoms = (gq.QutipAtom(**one) for one in pickle.loads(Path(ready_made).read_bytes()))
        return [gq.lock_batch(gq.Clock(*pulses, (8e-3, 2e-3), atom=atom)) for atom in atoms]

    def scan(clock: gq.Clock, points: int) -> object:
        detunings = np.linspace(-600, 600, points) + next(rounds)
        return gq.ErrorSignals(clock, "exponential").long(detunings)

    def lock(clock: gq.Clock) -> object:
        moved = clock.map_pulses(partial(gq.Pulse.offset, light_shift=next(rounds)))
        return gq.lock(moved, engine="exponential")

    def batch(clock: gq.Clock) -> object:
        return scan(clock.map_pulses(partial(gq.Pulse.scaled, rabi=np.linspace(0.9, 1.1, 32))), 1)

    def locks(clock: gq.Clock) -> object:
        shifts = next(rounds) + np.arange(8.0)
        return gq.lock_batch(clock.map_pulses(partial(gq.Pulse.offset, light_shift=shifts)))

    work = {"map of 16 rubidium locks": lock_map}
    for name, change in {"Hann": {"shape": "hann"}, "chirped": {"chirp": 600.0}}.items():
        clock = LAMBDA.map_pulses(partial(gq.Pulse.replace, **change))
        work[f"Λ atom, {name}: one signal"] = partial(scan, clock, 1)
        work[f"Λ atom, {name}: one lock"] = partial(lock, clock)
        work[f"Λ atom, {name}: 8 locks"] = partial(locks, clock)
        work[f"Λ atom, {name}: signals at 32 intensities"] = partial(batch, clock)
        work[f"Λ atom, {name}: a scan of 101 points"] = partial(scan, clock, 101)
    return work


def expm_loop(clock: gq.Clock, detunings: np.ndarray) -> tuple[float, list[float]]:
    """Seconds for each point, and the long error signal. All that can be shared is."""
    atom, pulse = clock.atom.operators(), clock.first.segments[0]

    def whole(hamiltonian: qutip.Qobj, *collapse: qutip.Qobj) -> np.ndarray:
        return np.pad(qutip.liouvillian(hamiltonian, collapse).full(), (0, 1))

    def lit(jump: float) -> np.ndarray:
        drive = -0.5 * pulse.rabi * (np.exp(-1j * jump) * atom.drive + atom.reference_drive)
        return whole(drive + drive.dag() + pulse.light_shift * atom.shift)

    free, turning = whole(atom.static, *atom.collapse), whole(-atom.detuning)
    counter, start = 0 * free, np.append(atom.initial.full().ravel("F"), 0)
    counter[-1, :-1] = atom.observable.full().ravel()
    links, kept = (free + counter + lit(1.0)) != 0, start != 0
    for _ in range(len(kept)):
        kept = kept | links[:, kept].any(axis=1)
    block, readout = np.ix_(kept, kept), float(clock.second.duration)
    first, *readouts = (
        (free + term)[block]
        for term in (lit(0), *(counter + lit(a) for a in (0, *clock.phase_jumps)))
    )
    darks, turning = [expm(free[block] * dark) for dark in clock.dark_times], turning[block]

    began, errors = time.perf_counter(), []
    for detuning in detunings:
        state = expm((first + detuning * turning) * pulse.duration) @ start[kept]
        long, _ = (
            dark @ state * np.exp(np.diag(turning) * detuning * time_)
            for dark, time_ in zip(darks, clock.dark_times, strict=True)
        )
        _, plus, minus = (expm((second + detuning * turning) * readout)[-1] for second in readouts)
        errors.append(((plus - minus) @ long).real)
    return (time.perf_counter() - began) / len(detunings), errors


def dynamiqs_pulse(clock: gq.Clock) -> float:
    """Seconds for the pumping pulse at one detuning, after compiling."""
    import dynamiqs as dq

    dq.set_precision("double")
    atom, length = clock.atom.operators(), float(clock.first.duration)
    hamiltonian = atom.hamiltonian(0.0, clock.first)(length / 2).full()
    jumps = [dq.asqarray(jump.full()) for jump in atom.collapse]
    method = dq.method.Tsit5(rtol=1e-8, atol=1e-8, max_steps=10**8)
    dq.set_progress_meter(False)

    def evolved(until: float) -> float:
        began = time.perf_counter()
        result = dq.mesolve(
            hamiltonian, jumps, atom.initial.full(), np.array([0, until]), method=method
        )
        result.final_state.to_jax().block_until_ready()
        return time.perf_counter() - began

    evolved(1e-9)
    # Its steps follow the fastest frequency, so its time is in proportion to the pulse's.
    share = 1.0 if atom.levels < 5 else 1e-3
    return evolved(share * length) / share


def commands() -> None:
    clock = gq.load_experiment(RUBIDIUM).clock
    scan, megabytes = run("signal", RUBIDIUM, "--scan=-500 Hz:500 Hz:1000000", "--out", "scan.nc")
    saved = gq.load_result("scan.nc").isel(detuning_hz=slice(None, None, 50_000))
    with threadpool_limits(1):
        each, errors = expm_loop(clock, math.tau * saved["detuning_hz"].values)
    report("million-point scan of rubidium, s", scan)
    report("  speed over a loop of scipy.linalg.expm", 1e6 * each / scan, least=1000)
    report("  difference from that loop", np.abs(saved["error_long"] - errors).max(), most=1e-8)
    report("  MB", megabytes, most=2000)
    run("init", "rb87-cold", "--out", "cold.toml")
    for name, most, arguments in (
        ("lock of caesium", 10, ("lock", CASES / "cs-lin-perp-lin.toml")),
        ("report of rubidium", 60, ("report", RUBIDIUM, "--out", "report.html")),
        ("report of the preset rb87-cold", 60, ("report", "cold.toml")),
    ):
        took, megabytes = run(*arguments)
        report(f"{name}, s", took, most=most)
        report("  MB", megabytes, most=2000)


def against(commit: str) -> None:
    atoms = rubidium_map(0).atom
    points = zip(
        *(a.ravel() for a in np.broadcast_arrays(atoms.magnetic_field, DETUNINGS)), strict=True
    )
    made = [
        vars(replace(atoms, magnetic_field=b, one_photon_detuning=d).operators()) for b, d in points
    ]
    Path("atoms.pickle").write_bytes(pickle.dumps(made))
    script = (__file__, "--serve", "atoms.pickle")
    with (
        checked_out(commit) as earlier,
        server_in(ROOT, *script) as now,
        server_in(earlier, *script) as before,
    ):
        for server in (now, before):
            timed(server, "Λ atom, chirped: one signal")  # It loads the engine.
        for task in tasks(""):
            pairs = np.array([(timed(now, task), timed(before, task)) for _ in range(ROUNDS)])
            least = 20 if "map" in task else 100
            report(f"{task}, ms", 1e3 * np.median(pairs[:, 0]))
            report(f"  speed over {commit}", np.median(pairs[:, 1] / pairs[:, 0]), least=least)


def beside_dynamiqs() -> None:
    for name, clock in {"Λ atom": LAMBDA, "rubidium": gq.load_experiment(RUBIDIUM).clock}.items():
        signals, detunings = gq.ErrorSignals(clock, "exponential"), count()
        ours = seconds(lambda: signals.long(float(next(detunings))))  # noqa: B023
        report(
            f"{name}: a whole signal's speed over dynamiqs' first pulse",
            dynamiqs_pulse(clock) / ours,
        )


if __name__ == "__main__" and sys.argv[1] == "--serve":
    serve(tasks(sys.argv[2]))
elif __name__ == "__main__":
    print_machine()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        commands()
        against(sys.argv[1])
        beside_dynamiqs()
    finish()
