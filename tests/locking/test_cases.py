"""The reference cases, whose answers come from a direct integration without QuTiP."""

from math import tau

import pytest
from support import ANSWERS, CASES, gabrs, gabrs_json

LOCKS = [name for name, answer in ANSWERS.items() if "lock" in answer]


@pytest.mark.parametrize("method", ["joint", "alternating"])
@pytest.mark.parametrize("name", LOCKS)
def test_lock(name, engine, method):
    answer = ANSWERS[name]
    found = gabrs_json("lock", CASES / f"{name}.toml", "--engine", engine, "--method", method)
    error = found["clock_shift_hz"] - answer["lock"]["clock_shift_hz"]
    assert abs(error) * tau * answer["long_dark_time_s"] < 1e-9
    assert found["concomitant"] == pytest.approx(answer["lock"]["concomitant"], rel=1e-7)
    assert found["concomitant_unit"] == answer["lock"]["concomitant_unit"]
    assert 0 < found["contraction"] < 1
    assert abs(found["single_loop_shift_hz"]) * tau * answer["long_dark_time_s"] > 0.05


@pytest.mark.parametrize("name", LOCKS)
def test_signal(name, engine):
    answer = ANSWERS[name]["signal"]
    detuning = f"--detuning={answer['detuning_hz']} Hz"
    found = gabrs_json("signal", CASES / f"{name}.toml", detuning, "--engine", engine)
    assert {key: found[key] for key in answer} == pytest.approx(answer, abs=1e-8, rel=0)


@pytest.mark.parametrize("name", ["rivals-ideal", "rivals-decay", "rivals-dephasing"])
def test_single_loop_shift(name, engine):
    found = gabrs_json("lock", CASES / f"{name}.toml", "--engine", engine)
    expected = ANSWERS[name]["compare"]["ramsey"]
    assert found["single_loop_shift_hz"] == pytest.approx(expected, abs=1e-11)


def test_table_tells_no_shift_from_a_shift():
    table = gabrs("lock", CASES / "ion-phase.toml").stdout
    assert "no shift" in table and "0.597454 rad" in table and "fractional" in table
    control = gabrs("lock", CASES / "unequal-sequences.toml").stdout
    assert "no shift" not in control and "-0.105825 Hz" in control
