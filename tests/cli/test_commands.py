import json
import subprocess
import sys

import pytest
from support import CASES, edited_case, gabrs

import gabrs_qutip as gq
from gabrs_qutip.files.output import written_whole


def test_help_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "gabrs_qutip", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "lock" in result.stdout and "typer" in imported
    assert not imported & {"qutip", "numpy", "matplotlib"}


def test_version():
    assert gabrs("--version").stdout == f"gabrs {gq.__version__}\n"


def test_no_lock_exits_1_with_a_reason_and_no_numbers(tmp_path):
    path = edited_case(tmp_path, "ion-phase", '"60 ms", "6 ms"', '"6 ms", "60 ms"')
    result = gabrs("lock", path, "--json")
    found = json.loads(result.stdout)
    assert (result.exit_code, found["reason"], found["clock_shift_hz"]) == (1, "diverging", None)
    assert found["contraction"] > 1 and "DivergingLoopsError" in result.stderr
    assert (
        found.keys() == json.loads(gabrs("lock", CASES / "ion-phase.toml", "--json").stdout).keys()
    )
    assert gabrs("lock", path).stdout == ""


def test_warnings_stay_out_of_the_json(tmp_path):
    path = edited_case(tmp_path, "duration-relaxing", "[lock]", '[lock]\nstart = "4.44 s"')
    result = gabrs("lock", path, "--json")
    assert json.loads(result.stdout)["concomitant"] == pytest.approx(2.8932983042670433)
    assert "FalseRootWarning" in result.stderr


@pytest.mark.parametrize(
    "arguments",
    [
        ("signal", CASES / "ion-phase.toml", "--detuning", "5"),
        ("lock", CASES / "ion-phase.toml", "--engine", "fast"),
        ("lock", CASES),
        ("study", "nothing"),
        ("study", "sequence", "--out", CASES / "ion-phase.toml"),
    ],
)
def test_bad_arguments_exit_2(arguments):
    assert gabrs(*arguments).exit_code == 2


def test_a_failed_write_keeps_the_earlier_file(tmp_path):
    target = tmp_path / "result.csv"
    target.write_text("earlier")
    with pytest.raises(OSError, match=r"result\.csv"), written_whole(target) as scratch:
        scratch.write_text("half")
        raise OSError(28, "full")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    gq.write_table(tmp_path / "t.csv", [{"name": "=1+1", "value": -2.0}])
    assert (tmp_path / "t.csv").read_text() == "name,value\n'=1+1,-2\n"
