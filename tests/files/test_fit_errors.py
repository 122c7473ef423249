"""A fit's errors add to the user's uncertainties, and never replace them."""

import shutil
from math import tau
from pathlib import Path

import numpy as np
import pytest
from scan_support import experiment, flop, scan_table, write_scan
from support import process_json

import gabrs_qutip as gq
from gabrs_qutip.files.experiment.fitted import write_fitted

CHAIN = Path(__file__).parents[1] / "data" / "chain"
X = np.linspace(-80, 80, 41)
REST = '[[second_pulse]]\n[lock]\nvariant = "phase"\ndark_times = ["20 ms", "5 ms"]\n'
REST += '[fit]\nfree = "light_shift"\n' + scan_table("a.csv", y="signal", more="error = 0.01")
# The Cramér-Rao bound of the closed form, in Hz.
SLOPES = (flop(25, X - 6.001, 0.01) - flop(25, X - 5.999, 0.01)) / 0.002
ERROR = 0.01 / np.linalg.norm(SLOPES)


def start(folder, entries):
    write_scan(folder / "a.csv", X, flop(25, X - 6, 0.01))
    experiment(folder, f"[uncertainty]\n{entries}\n{REST}")
    return folder / "fit.toml"


def refitted(path):
    out = path.with_stem(path.stem + "-again")
    loaded = gq.load_experiment(path)
    write_fitted(loaded, gq.fit(loaded), out)
    return out


def shift_range(path):
    return gq.load_experiment(path).uncertainties["light_shift"] / tau


def test_the_error_is_added_once_however_often_the_file_is_fitted_or_edited(tmp_path):
    path = start(tmp_path, 'light_shift = "3 Hz"')
    for _ in range(2):
        path = refitted(path)
        assert shift_range(path) == pytest.approx(3 + ERROR, abs=ERROR / 50)
    path.write_text(path.read_text("utf-8").replace('"3 Hz"', '"1 Hz"'), "utf-8")
    assert shift_range(refitted(path)) == pytest.approx(1 + ERROR, abs=ERROR / 50)


@pytest.mark.parametrize(
    ("written", "was", "own"),
    [
        (f"{ERROR:.3f}", '; was "3 Hz"', 3),
        (f"{ERROR:.3f}", '; was "0.01 Hz"', 0.01),
        (f"{ERROR:.3f}", "", 0),
        ("2", '; was "3 Hz"', 2),
        ("4.25", '; was "3 Hz"', 4.25),
        ("4.25", "", 4.25),
    ],
)
def test_an_overwritten_entry_is_restored_unless_the_user_edited_it(tmp_path, written, was, own):
    path = start(tmp_path, f'light_shift = "{written} Hz" # [gabrs: from the fit{was}]')
    assert shift_range(path) == pytest.approx(float(written))
    assert shift_range(refitted(refitted(path))) == pytest.approx(own + ERROR, abs=ERROR / 50)


def test_an_overwritten_entry_is_restored_even_if_it_is_no_longer_fitted(tmp_path):
    path = refitted(start(tmp_path, 'pulse_area = 0.00928 # [gabrs: from the fit; was "4 %"]'))
    assert gq.load_experiment(path).uncertainties["pulse_area"] == pytest.approx(0.04928)


def test_the_fits_own_budget_holds_the_users_part_and_no_earlier_error(tmp_path):
    path = start(tmp_path, 'light_shift = "0.1 Hz"')
    # Ramsey's shift for a small light shift and pulses of π/2, from Ramsey's formula.
    slope = 1 / (1 + np.pi * 0.02 / (4 * 0.01))
    for file in (path, refitted(path)):
        budget = process_json("fit", file)["budget"]
        assert budget["ramsey_from_file_hz"] == pytest.approx(0.1 * slope, rel=0.03)


def test_a_wandering_ion_keeps_its_wander(tmp_path):
    shutil.copytree(CHAIN, tmp_path, dirs_exist_ok=True)
    found = process_json("fit", "wandering-ion.toml", "--out", "out.toml", cwd=tmp_path)
    rabi, shift = (found["parameters"][key] for key in ("rabi", "light_shift"))
    ranges = gq.load_experiment(tmp_path / "out.toml").uncertainties
    assert ranges["light_shift"] / tau == pytest.approx(3 + shift["uncertainty"], rel=1e-3)
    assert ranges["pulse_area"] == pytest.approx(0.04 + rabi["uncertainty"] / 11.6, rel=0.01)
