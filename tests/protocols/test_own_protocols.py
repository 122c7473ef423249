"""Protocols of a user's own, and the new named ones, against direct integrations of Eq. (3)."""

import json
import pickle
import re
from dataclasses import FrozenInstanceError
from math import pi, radians, tau

import numpy as np
import pytest
import qutip
from scipy.optimize import brentq, fsolve
from support import (
    CASES,
    RATES,
    RELAXING,
    edited_case,
    gabrs,
    gabrs_json,
    integrate,
    paper_clock,
    steady,
)

import gabrs_qutip as gq

ANSWERS = json.loads((CASES / "protocol-answers.json").read_text())
SHIFT, T1, T2 = 0.3, 20.0, 4.0


def clock_of(protocol, variant="phase", shift=SHIFT, **settings):
    return paper_clock(shift, variant, dark_times=(T1, T2), protocol=protocol, **settings)


def excited(words, detuning, step=0.0, shift=SHIFT, rates=None, **options):
    """Words are dark times, or pulses as (angle, phase) in degrees."""
    pieces = [
        steady(radians(word[0]), np.exp(-1j * radians(word[1])), detuning + step - shift)
        if isinstance(word, tuple)
        else steady(word, 0.0, detuning)
        for word in words
    ]
    return integrate(pieces, rates, **options)[0].real


def hyper(dark, detuning, **options):
    sides = [
        excited([(90, 0), dark, (180, a + 180), (90, a)], detuning, **options) for a in (90, -90)
    ]
    return sides[0] - sides[1]


@pytest.mark.parametrize("name", ANSWERS)
def test_cases(name, engine):
    answer, locked = ANSWERS[name], gabrs_json("lock", CASES / f"{name}.toml", "--engine", engine)
    error = (locked["clock_shift_hz"] - answer["clock_shift_hz"]) * tau * answer["long_dark_time_s"]
    assert abs(error) < 1e-8 and locked["protocol"] == "custom"
    assert locked["concomitant"] == pytest.approx(answer["concomitant"], abs=1e-7)


def test_displaced_frequency_jumps(engine):
    def errors(point):
        detuning, xi = point
        return [
            np.subtract(
                *(
                    excited([(90, 0), t, (90, 0)], detuning + (xi + a) / t, rates=RATES)
                    for a in (pi / 2, -pi / 2)
                )
            )
            for t in (T1, T2)
        ]

    expected = fsolve(errors, [0.0, 0.5], xtol=1e-12)
    locked = gq.lock(clock_of("displaced-frequency-jumps", atom=RELAXING), engine=engine)
    assert locked.point == pytest.approx(expected, abs=1e-9)
    assert 1e-5 < abs(locked.detuning) < gq.single_loop_shift(locked.clock)


def test_displaced_jumps_leave_the_pulses_share_of_the_shift():
    # Each loop holds (δ + ξ/T)(T + a) = aΔsh to first order, with a = 4τ/π = 2.
    pulse = gq.Pulse.shaped(pi / 2, rabi=1.0, light_shift=0.01)
    found = gq.lock_protocol(gq.Clock(pulse, pulse, (2000, 200)), "displaced-frequency-jumps")
    assert found.detuning == pytest.approx(2**2 * 0.01 / (2002 * 202), rel=2e-3)


def test_hyper_ramsey_with_rabi(engine):
    # The Rabi line is centred at δ + Δstep = Δsh, where hyper-Ramsey has no shift, unless Hann
    # pulses make the light shift vary.
    locked = gq.lock(clock_of("hyper-ramsey-with-rabi", shift=2.5, atom=RELAXING), engine=engine)
    assert abs(locked.detuning) < locked.resolution and locked.concomitant == pytest.approx(2.5)

    def piece(angle, phase, detuning):
        length = 2 * radians(angle)
        field = lambda t: np.sin(pi * t / length) ** 2  # noqa: E731
        return length, lambda t: field(t) * np.exp(-1j * phase), lambda t: detuning - field(t) ** 2

    def errors(point):
        detuning, lit = point[0], point[0] + point[1]
        ramsey = [
            integrate(
                [
                    piece(90, 0, lit),
                    steady(T1, 0, detuning),
                    piece(180, a + pi, lit),
                    piece(90, a, lit),
                ]
            )
            for a in (pi / 2, -pi / 2)
        ]
        line = [integrate([piece(180, 0, lit + side * 0.7987 / 2)]) for side in (1, -1)]
        return [(pair[0] - pair[1])[0].real for pair in (ramsey, line)]

    hann = gq.Pulse.shaped(pi, area=pi / 2, shape="hann", light_shift=1.0)
    locked = gq.lock(
        gq.Clock(hann, hann, (T1, T2), protocol="hyper-ramsey-with-rabi"), engine=engine
    )
    assert locked.point == pytest.approx(fsolve(errors, [0.0, 0.4], xtol=1e-12), abs=1e-9)
    assert abs(locked.detuning) > 1e-5


def test_synthetic_frequency_is_two_separate_locks(engine):
    long, half = (brentq(lambda x, t=t: hyper(t, x), -0.05, 0.05, xtol=1e-14) for t in (T1, T1 / 2))
    locked = gq.lock(clock_of("synthetic-frequency"), engine=engine)
    assert (
        locked.detuning == pytest.approx(2 * long - half, abs=1e-10) and abs(2 * long - half) > 1e-5
    )


def test_a_step_stays_out_of_every_dark_time_and_xi_enters_after_the_last(engine):
    shots = {
        f"{loop}{a}": f"90(0) {dark}/2 360(45) {dark}/2 60({a}) 30({a})"
        for loop, dark in (("L", "T1"), ("S", "T2"))
        for a in (90, -90)
    }
    protocol = gq.Protocol(shots, {"L90": 1, "L-90": -1}, {"S90": 2, "S-90": -0.5})

    def shot(dark, phase, step=0.0):
        words = [(90, 0), dark / 2, (360, 45), dark / 2, (60, phase), (30, phase)]
        return excited(words, 0.02, step, rates=RATES)

    for variant, turn, step in (("phase", np.degrees(0.2), 0), ("frequency-step", 0, 0.2)):
        signals = gq.ErrorSignals(clock_of(protocol, variant, atom=RELAXING), engine)
        expected = 2 * shot(T2, 90 + turn, step) - 0.5 * shot(T2, -90 + turn, step)
        assert signals.short(0.02, 0.2) == pytest.approx(expected, abs=1e-10)


def test_a_leak_lights_every_dark_time(engine):
    protocol = gq.Protocol({"a": "90(0) T2 180(90) T1/4 90(30)"}, {"a": 1})
    pulse = lambda angle, phase: steady(radians(angle), np.exp(-1j * radians(phase)), 0.1 - SHIFT)  # noqa: E731
    pieces = [
        pulse(90, 0),
        steady(T2, 0.02, 0.09),
        pulse(180, 90),
        steady(5, 0.02, 0.09),
        pulse(90, 30),
    ]
    clock = clock_of(protocol, leak=gq.Leak(rabi=0.02, light_shift=0.01))
    assert gq.ErrorSignals(clock, engine).long(0.1) == pytest.approx(
        integrate(pieces)[0].real, abs=1e-10
    )


@pytest.mark.parametrize("atom", [RELAXING, RELAXING.operators()], ids=["two-level", "operators"])
def test_a_shots_own_detuning_and_initial_state(atom):
    ket = qutip.basis(2 if atom is RELAXING else 3, 0)
    expected = excited([(90, 0), T1, (45, 10)], 0.07, rates=RATES, state=(1, 0, 0))
    for initial in ("excited", ket):
        protocol = gq.Protocol(
            {"a": gq.Shot("90(0) T1 45(10)", detuning=0.05, initial=initial)}, {"a": 1}
        )
        assert gq.ErrorSignals(clock_of(protocol, atom=atom)).long(0.02) == pytest.approx(
            expected, abs=1e-10
        )


@pytest.mark.parametrize(
    ("variant", "shift"), [("phase", 5.0), ("frequency-step", 5.0), ("duration", 0.5)]
)
def test_gabrs_written_by_hand_finds_the_same_branch(variant, shift):
    angle = 270 if variant == "duration" else 90
    shots = {f"{t}{a}": f"90(0) {t} {angle}({a})" for t in ("T1", "T2") for a in (90, 270)}
    protocol = gq.Protocol(shots, {"T190": 1, "T1270": -1}, {"T290": 1, "T2270": -1})
    exact = {
        "phase": tau + 2 * np.arctan(5 / np.sqrt(26) * np.tan(np.sqrt(26) * pi / 4)),
        "frequency-step": 5.0,
        "duration": tau / np.sqrt(1.25) - pi / 2,
    }
    locked = gq.lock(clock_of(protocol, variant, shift), engine="superoperator")
    assert (
        locked.concomitant == pytest.approx(exact[variant])
        and abs(locked.detuning) < locked.resolution
    )


@pytest.mark.parametrize("shift", [4.0, 5.0, 8.5])
def test_an_atom_and_its_operators_lock_on_one_branch(shift):
    atoms = (RELAXING, RELAXING.operators())
    locks = [gq.lock_batch(paper_clock(shift, atom=atom)) for atom in atoms]
    assert locks[0].concomitant > 6 and locks[1].concomitant == pytest.approx(locks[0].concomitant)


@pytest.mark.parametrize("name", gq.PROTOCOLS)
def test_every_named_protocol_takes_an_atoms_operators(name):
    one, other = (
        gq.lock_protocol(clock_of(None, atom=atom), name)
        for atom in (RELAXING, RELAXING.operators())
    )
    assert (one.status, other.status) == (0, 0) and one.slope == pytest.approx(
        other.slope, rel=1e-6
    )
    assert one.detuning == pytest.approx(other.detuning, abs=1e-10)


def test_spellings_of_the_notation():
    def signal(text):
        return gq.ErrorSignals(clock_of(gq.Protocol({"a": text}, {"a": 1})), "superoperator").long(
            0.03
        )

    expected = excited([(90, 0), T1 / 2, (180, -45), (90, 90)], 0.03)
    for text in (
        "90(0) T1/2 180(-45) 90(90)",
        " P1  0.5*T₁\t180°( −45° )\n90 (a+)",
        "90(0)T/2 180(a- +45)P2(90)".replace(")T", ") T"),
    ):
        assert signal(text) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ("90(0) T3 90(90)", "T3"),
        ("90(0) T1 18O(270)", "18O(270)"),
        ("90(0) T1 90", "90"),
        ("90(0) T1/0 90(0)", "T1/0"),
        ("0(0) T1 90(0)", "0(0)"),
        ("90(0) T1 90(pi/2)", "90(pi/2)"),
        ("90(0) T1 90(9 0)", "90(9 0)"),
        ("90(0) T1", "T1"),
        ("90(0) T1 exit(0)", "exit(0)"),
    ],
)
def test_a_bad_word_is_pointed_at(tmp_path, text, word):
    path = edited_case(tmp_path, "own-two-loops", "90(0) T2 180(180) 90(-90)", text)
    result = gabrs("lock", path)
    message, shown, marks = result.stderr.splitlines()
    assert result.exit_code == 2 and "protocol.shots.d must" in message
    assert shown[marks.index("^") :].startswith(word) and marks.count("^") == len(word)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "{ c = 1, d = -1 }",
            "{ c = 1, e = -1 }",
            'concomitant must name shots among a, b, c, d; got "e"',
        ),
        ("{ c = 1, d = -1 }", "{ c = 1 }", "shots.d must have a weight"),
        ("d = -1", "d = 0", "concomitant.d must not be 0"),
        ("d = -1", 'd = "x"', "concomitant.d must be a plain number"),
        ('variant = "phase"', "", "lock.variant is required"),
        ('variant = "phase"', 'protocol = "ramsey"', "not both"),
        ("[protocol]", '[protocol]\nname = "ramsey"', "not the name of a built-in"),
        ("T2 180(180) 90(0)", "T2" + " 1(0)" * 200, "from 1 to 200"),
        (
            "[protocol.shots]",
            "[protocol.shots]\n" + "".join(f's{n} = "1(0)"\n' for n in range(61)),
            "from 1 to 64",
        ),
    ],
    ids=lambda value: value[:20],
)
def test_bad_protocols(tmp_path, old, new, message):
    result = gabrs("lock", edited_case(tmp_path, "own-two-loops", old, new))
    assert result.exit_code == 2 and message in result.stderr


def test_a_named_protocol_in_a_file_needs_no_variant_or_second_pulse(tmp_path):
    text = (CASES / "rivals-ideal.toml").read_text()
    text = re.sub(r"\[\[second_pulse\]\][^\[]*", "", text)
    (path := tmp_path / "clock.toml").write_text(text)
    assert "second_pulse is required" in gabrs("lock", path).stderr
    path.write_text(text.replace('variant = "phase"', 'protocol = "Hyper Ramsey"'))
    expected = json.loads((CASES / "answers.json").read_text())["rivals-ideal"]["compare"]
    locked = gabrs_json("lock", path)
    assert locked["clock_shift_hz"] == pytest.approx(expected["hyper-ramsey"], rel=1e-7)
    assert locked["concomitant"] is locked["variant"] is None
    assert gabrs_json("signal", path)["error_short"] is None


def test_a_protocol_is_a_frozen_value():
    shots = {"a": "90(0) T1 90(90)", "b": "90(0) T1 90(-90)"}
    protocol = gq.Protocol(shots, {"a": 1, "b": -1})
    assert pickle.loads(pickle.dumps(protocol)) == protocol != gq.Protocol(shots, {"a": 1, "b": -2})
    shots.clear()
    with pytest.raises(TypeError):
        protocol.frequency["a"] = 2
    with pytest.raises(FrozenInstanceError):
        protocol.name = "other"
    assert len(protocol.shots) == 2


def test_an_experiments_parameters_can_be_changed():
    experiment = gq.load_experiment(CASES / "own-two-loops.toml")
    changed = experiment.replace(
        {"light_shift": "1 Hz", "lock.dark_times.1": 0.1, "lock.protocol": "ramsey"}
    )
    assert changed.clock.first.segments[0].light_shift == tau and changed.clock.dark_times[0] == 0.1
    assert (
        changed.clock.protocol.name == "ramsey"
        and "# Changed: lock.dark_times.1 = 0.1 s" in changed.text
    )
    assert experiment.clock.dark_times[0] == 0.12
    for bad, message in (
        ({"duration": -1.0}, "duration must be positive"),
        ({"lihgt_shift": 1}, "light_shift"),
    ):
        with pytest.raises(gq.InputError, match=message):
            experiment.replace(bad)


def weighted(weight):
    return gq.Protocol({"a": "90(0) T1 90(90)", "b": "90(0) T1 90(-90)"}, {"a": weight, "b": -1.0})


@pytest.mark.parametrize("size", [1e-4, 1e6])
def test_the_size_of_the_weights_changes_nothing(size):
    scaled = gq.Protocol(weighted(1).shots, {"a": size, "b": -size})
    plain, other = (gq.lock(clock_of(p), engine="superoperator") for p in (weighted(1), scaled))
    assert (other.detuning, other.resolution) == pytest.approx(
        (plain.detuning, plain.resolution), abs=0, rel=1e-6
    )


def test_what_a_single_loop_lacks_is_refused():
    with pytest.raises(gq.InputError, match="weight of shot a must be finite"):
        gq.lock(clock_of(weighted(lambda clock: np.nan)))
    with pytest.raises(gq.NotApplicableError, match="no second loop"):
        gq.ErrorSignals(clock_of("ramsey")).fringe(1, 0.0, None)
    with pytest.raises(gq.NotApplicableError, match="branch"):
        clock_of("ramsey", start=1.0)
    assert "first_duration" in gq.error_budget(clock_of("rabi")).rows


def test_one_loop_may_have_equal_dark_times(tmp_path):
    path = edited_case(tmp_path, "own-three-dark-times", '"15 ms"', '"120 ms"')
    reasons = gabrs_json("compare", path, "--engine", "superoperator")["reason"]
    assert (reasons["custom"], reasons["gabrs-phase"]) == (None, "invalid")
