"""Every allowed size goes back into a clock that is built by hand, and must do what it claims."""

from dataclasses import replace
from math import inf, pi, sqrt, tau

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from support import ADVICE, paper_clock

import gabrs_qutip as gq

TRANSIENT = 0.03
RATES = {
    "excited_to_ground": ("excited_decay", "excited_to_ground"),
    "ground_to_excited": ("ground_decay", "ground_to_excited"),
    "normalised_loss": ("excited_decay",),
}


def transient(pulse, x, time):
    early = pulse.stretched(time).offset(phase=x)
    return early + pulse.stretched(pulse.duration - time)


def with_flaw(clock, name, x, phase=0.0, time=TRANSIENT):
    first, second, (long, short), peak = (
        clock.first,
        clock.second,
        clock.dark_times,
        clock.first.segments[0],
    )
    changes = {
        "light_shift": lambda p: p.offset(light_shift=x),
        "frequency_step": lambda p: p.offset(frequency_step=x),
        "chirp": lambda p: p.offset(chirp=x),
        "pulse_area": lambda p: p.scaled(rabi=1 + x),
        "intensity": lambda p: p.scaled(rabi=sqrt(1 + x), light_shift=1 + x),
        "phase_transient": lambda p: transient(p, x, time),
    }
    if name in changes:
        return clock.map_pulses(changes[name])
    if name == "short_frequency_step":
        return clock.replace(short_step_offset=x)
    if name == "short_first_intensity":
        return clock.replace(short_pulses=(changes["intensity"](first), second))
    if name == "short_second_intensity":
        return clock.replace(short_pulses=(first, changes["intensity"](second)))
    if name == "one_photon_detuning":
        detuning = clock.atom.one_photon_detuning + x
        return clock.replace(atom=replace(clock.atom, one_photon_detuning=detuning))
    if name == "rabi_ratio":  # The two fields' intensities keep their sum.
        before, after = clock.atom.rabi_ratio, clock.atom.rabi_ratio * (1 + x)
        dimmed = clock.map_pulses(lambda p: p.scaled(rabi=sqrt((1 + before**2) / (1 + after**2))))
        return dimmed.replace(atom=replace(clock.atom, rabi_ratio=after))
    if change := changes.get(name.removeprefix("short_")):
        return clock.replace(short_pulses=(change(first), change(second)))
    if name in RATES or name in ("excited_decay", "ground_decay", "dephasing"):
        rates = vars(clock.atom.relaxation)
        more = gq.Relaxation(**rates | {key: rates[key] + x for key in RATES.get(name, [name])})
        return clock.replace(atom=gq.TwoLevelAtom(more, normalise=name == "normalised_loss"))
    settings = {
        "first_duration": lambda: {"first": first.scaled(duration=1 + x)},
        "second_duration": lambda: {"second": second.scaled(duration=1 + x)},
        "phase": lambda: {"second": second.offset(phase=x)},
        "short_phase": lambda: {"short_pulses": (first, second.offset(phase=x))},
        "phase_jump": lambda: {"phase_jumps": (clock.phase_jumps[0] + x, clock.phase_jumps[1])},
        "long_dark_time": lambda: {"dark_times": (long * (1 + x), short)},
        "short_dark_time": lambda: {"dark_times": (long, short * (1 + x))},
        "leak_light_shift": lambda: {"leak": gq.Leak(light_shift=x)},
        "leak_rabi": lambda: {"leak": gq.Leak(rabi=x, phase=phase)},
        "leak_intensity": lambda: {
            "leak": gq.Leak(rabi=sqrt(x) * peak.rabi, light_shift=x * peak.light_shift, phase=phase)
        },
    }
    return clock.replace(**settings[name]())


def followed(clock, name, size, steps, phase=0.0, time=TRANSIENT):
    """The lock at that size, reached in growing steps by the plain solver."""
    engine, scales = clock.atom.fastest_engine, (clock.detuning_scale, clock.concomitant_scale)
    point, slope, last = np.array(gq.lock(clock, engine=engine).point), 0, 0
    for x in size * np.linspace(0, 1, steps + 1)[1:] ** 3:
        signals = gq.ErrorSignals(with_flaw(clock, name, x, phase, time), engine)
        guess = point + slope * (x - last)
        found = gq.solve_two_loops(signals.long, signals.short, tuple(guess), scales=scales)
        slope = ([found.x, found.y] - point) / ((x - last) or 1)
        point, last = np.array([found.x, found.y]), x
    return found


def random_clock(seed):
    rng = np.random.default_rng(seed)
    settings = {
        "variant": ("phase", "frequency-step")[seed % 2],
        "phase_jumps": rng.uniform(1.3, 1.8, 2) * [1, -1],
    }
    times = rng.uniform(6, 12), rng.uniform(0.3, 2)
    if seed >= 10:
        atom = gq.LambdaAtom(
            excited_decay=rng.uniform(200, 400),
            one_photon_detuning=rng.uniform(-50, 50),
            rabi_ratio=rng.uniform(0.8, 1.4),
            ground_decoherence=rng.uniform(0, 0.05),
        )
        first = gq.Pulse.shaped(2.0, rabi=rng.uniform(25, 40), light_shift=rng.uniform(-0.3, 0.3))
        return gq.Clock(first, first.stretched(0.3), times, atom=atom, **settings)
    down, up, out, away, dephasing = rng.uniform(0, 0.03, 5)
    rates = gq.Relaxation(
        excited_decay=down + out,
        excited_to_ground=down,
        ground_decay=up + away,
        ground_to_excited=up,
        dephasing=dephasing,
    )
    shift = rng.uniform(-20, 20)
    first = gq.Pulse.shaped(
        1.5,
        rabi=rng.uniform(0.9, 1.2),
        light_shift=shift,
        frequency_step=shift + rng.uniform(-0.5, 0.5),
    )
    return gq.Clock(
        first,
        first.stretched(rng.uniform(1.3, 1.7)),
        times,
        atom=gq.TwoLevelAtom(rates),
        **settings,
    )


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 10, 11])
def test_every_allowed_size_does_what_it_says(seed):
    clock, target = random_clock(seed), 10.0 ** -(3 + seed % 4)
    budget = gq.error_budget(clock, target=target, transient_time=TRANSIENT)
    for name, row in budget.rows.items():
        signs = (
            [1]
            if name in RATES or name.endswith(("decay", "dephasing", "leak_rabi", "leak_intensity"))
            else [1, -1]
        )
        if row.limited_by != "target":
            # Whatever else ends it, the shift must still be within the target there.
            size = 0.9 * min(
                row.allowed, 1 if "dur" in name or "ratio" in name else 3 if "phase" in name else 30
            )
            assert max(abs(followed(clock, name, s * size, 5).x) for s in signs) < target, name
        elif name in ("leak_rabi", "leak_intensity"):

            def shift(phase, name=name, size=row.allowed):
                flawed = with_flaw(clock, name, size, phase)
                return -np.abs(gq.lock_batch(flawed).detuning)

            phases = np.linspace(0, tau, 361)
            assert -shift(phases).min() == pytest.approx(target, rel=2e-3), name
        elif row.allowed:
            moved = max(abs(followed(clock, name, s * row.allowed, 1).x) for s in signs)
            assert moved == pytest.approx(target, rel=1e-4), name
        else:
            assert abs(followed(clock, name, 0.0, 1).x) > target, name
    assert sum(row.limited_by == "target" for row in budget.rows.values()) >= 9


@pytest.mark.parametrize(
    ("file", "leak", "field_hz", "intensity"),
    [("cpt-leak", 2.672e-8, 16.41, None), ("ion-budget", 5.591e-7, None, 2.8e-6)],
)
def test_leaks_of_an_independent_integration(file, leak, field_hz, intensity):
    """Those values took the worst of a coarse grid of phases, so they are a little high."""
    experiment = gq.load_experiment(ADVICE / f"{file}.toml")
    budget = gq.error_budget(experiment.clock, target=experiment.target)
    assert 0.995 * leak < budget.allowed_leak <= leak
    if field_hz:
        assert budget.rows["leak_rabi"].allowed / tau == pytest.approx(field_hz, rel=3e-3)
    else:
        assert budget.rows["short_intensity"].allowed == pytest.approx(intensity, abs=0.05e-6)

    def shift(phase):
        flawed = with_flaw(experiment.clock, "leak_intensity", budget.allowed_leak, phase)
        return -np.abs(gq.lock_batch(flawed).detuning)

    phases = np.linspace(0, tau, 25)
    near = phases[shift(phases).argmin()]
    worst = minimize_scalar(shift, bounds=(near - 0.3, near + 0.3), options={"xatol": 0.003})
    assert -worst.fun == pytest.approx(experiment.target, rel=1e-4)


def test_each_limit_is_named():
    pulse = gq.Pulse.shaped(1e-5, area=pi / 2)
    rows = gq.error_budget(gq.Clock(pulse, pulse, (2.0, 0.5)), target=1e-6).rows
    # A tenth of the slope is left at exp(−ΓT₁), at sin²(area), and at cos(x/2) for a skewed jump.
    faded = {"dephasing": np.log(10) / 2, "pulse_area": 1 - np.arcsin(sqrt(0.1)) / (pi / 2)}
    for name, size in (faded | {"phase_jump": 2 * np.arccos(0.1)}).items():
        assert rows[name].allowed == pytest.approx(size, rel=1e-3)
        assert rows[name].limited_by == "lock" and rows[name].limited_by_lock
    assert (rows["short_dark_time"].allowed, rows["short_dark_time"].limited_by) == (1, "range")
    assert (rows["phase"].allowed, rows["phase"].limited_by) == (inf, None)


def test_no_limit_is_true():
    clock = paper_clock(0.5, "frequency-step")
    rows = gq.error_budget(clock, target=1e-6).rows
    assert rows["light_shift"].allowed == rows["frequency_step"].allowed == inf
    assert (
        abs(gq.lock(with_flaw(clock, "light_shift", 1e5), engine="superoperator").detuning) < 1e-9
    )
    assert (
        gq.error_budget(replace(clock, variant="phase"), target=1e-6).rows["light_shift"].allowed
        < 4
    )


def test_the_end_of_the_search_is_no_result():
    # The spread's quadrature gives out at about 20 rad, long before this fringe has faded.
    spread = gq.Ensemble.gaussian(light_shift_spread=1e-4)
    clock = paper_clock(0.5, "frequency-step", ensemble=spread)
    row = gq.error_budget(clock, target=1e-6).rows["light_shift"]
    assert row.limited_by == "search" and row.allowed < inf
