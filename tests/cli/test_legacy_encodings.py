"""Output through a pipe in an encoding without Greek letters, from a process of its own."""

import json
import os
import subprocess
import sys

import pytest
from support import CASES, ROOT, gabrs

from gabrs_qutip.cli import app

CASE = CASES / "ion-phase.toml"


def run(encoding, *arguments, status=0):
    settings = os.environ | {"PYTHONIOENCODING": encoding}
    done = subprocess.run([sys.executable, *arguments], env=settings, capture_output=True)
    assert done.returncode == status, done.stderr
    return done.stdout.decode(encoding), done.stderr.decode(encoding)


def command(encoding, *arguments, status=0):
    return run(encoding, "-m", "gabrs_qutip", *arguments, status=status)


def test_help_is_ascii():
    # Typer sends UTF-8 to an ASCII stream, whatever the stream would do.
    names = [entry.callback.__name__ for entry in app.registered_commands]
    assert [name for name in names if not gabrs(name, "--help").stdout.isascii()] == []
    assert "--detuning" in command("cp1252", "signal", "--help")[0]


def test_a_study_script_spells_its_help():
    assert "Omega0 = 1" in run("cp1252", ROOT / "studies" / "maps.py", "--help")[0]


@pytest.mark.parametrize(
    ("encoding", "label"),
    [("cp1252", "dS1/d delta"), ("cp437", "dS1/dδ"), ("utf-8", "∂S₁/∂δ")],
)
def test_tables_are_readable_and_aligned(encoding, label):
    table, _ = command(encoding, "lock", CASE)
    assert f"Slope {label} " in table and "?" not in table
    rows = table.splitlines()[1:]
    column = rows[-1].index("mesolve")
    assert all(row[column - 1] == " " != row[column] for row in rows)


def test_messages_are_readable_and_json_keeps_its_symbols(tmp_path):
    path = tmp_path / "diverging.toml"
    path.write_text(
        '[probe]\nduration = "1 s"\narea = "pi/2"\nlight_shift = "0.1 Hz"\n[[first_pulse]]\n'
        '[[second_pulse]]\n[lock]\nvariant = "phase"\ndark_times = ["1 s", "6 s"]\n'
    )
    output, message = command("ascii", "lock", path, "--json", status=1)
    assert "vanish at xi = " in message and "vanish at ξ = " in json.loads(output)["message"]


def test_a_name_in_another_script_is_escaped():
    _, message = command("ascii", "lock", "時-µs-é-10⁻¹⁸.toml", status=2)
    assert r"\u6642-us-e-10^-18.toml" in message
