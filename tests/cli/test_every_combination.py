"""Every command, on every kind of protocol and of atom. The answers must agree with each other."""

import math

import pytest
from support import gabrs_json

import gabrs_qutip as gq
from gabrs_qutip.advice import comparison, design, design_search, ranking
from gabrs_qutip.files.experiment import loading
from gabrs_qutip.locking import capture
from gabrs_qutip.plots import figure

TWO_LEVEL = """
[atom]
dephasing = "1 /s"
[probe]
duration = "10 ms"
area = "0.53 pi"
light_shift = "4 Hz"
[[first_pulse]]
[[second_pulse]]
"""
ATOMS = {
    "two-level": TWO_LEVEL,
    "operators": TWO_LEVEL,
    "ensemble": TWO_LEVEL + "[ensemble]\nrabi_spread = 0.1\npoints = 2\n",
    "lambda": """
[cpt]
excited_decay = "1e5 /s"
one_photon_detuning = "3 kHz"
rabi_ratio = 1.3
[probe]
rabi = "1.5 kHz"
light_shift = "4 Hz"
[[first_pulse]]
duration = "5 ms"
[[second_pulse]]
duration = "1 ms"
""",
}
LOCK = '[lock]\nvariant = "phase"\ndark_times = ["120 ms", "30 ms"]\n'
PROTOCOLS = {
    "gabrs-phase": LOCK,
    "hyper-ramsey": LOCK + 'protocol = "hyper-ramsey"\n',
    "synthetic-frequency": LOCK + 'protocol = "synthetic-frequency"\n',
    "custom": LOCK
    + """
[protocol]
frequency = { a = 1, b = -1 }
concomitant = { c = 1, d = -1 }
[protocol.shots]
a = "90(0) T1/2 T1/2 90(90)"
b = "90(0) T1/2 T1/2 90(-90)"
c = "90(0) T2 100(80)"
d = { sequence = "90(0) T2 100(-90)", detuning = "0.1 Hz" }
""",
}
UNCERTAINTY = '[uncertainty]\nlight_shift = "0.1 Hz"\n'
NOISE = """
[detection]
atoms = 1e5
[design]
shortest_dark_time = "20 ms"
longest_dark_time = "0.2 s"
"""


@pytest.fixture(params=ATOMS)
def atom(request, monkeypatch):
    if request.param == "operators":  # No file can hold operators, so they replace its atom.
        assemble = loading.assemble

        def with_operators(*tables):
            clock = assemble(*tables)
            return clock.replace(atom=clock.atom.operators())

        monkeypatch.setattr(loading, "assemble", with_operators)
    return request.param


def make_quick(monkeypatch, protocol):
    """Coarser searches, fewer rivals and variants, and shorter runs: the same code on less."""
    rivals = {name: comparison.CATALOGUE[name] for name in {"ramsey", protocol} - {"custom"}}
    for module, name, value in (
        (design_search, "_GRID", 2),
        (design_search, "_ITERATIONS", 2),
        (design_search, "RATIOS", ((1, 1),)),
        (design, "_MOST_SHOTS", {"bloch": 30_000, "tabulated": 30_000}),
        (comparison, "CATALOGUE", rivals),
        (ranking, "VARIANTS", ()),
        (capture, "_GRID", (31, 21)),
        (capture, "_RAY", 20),
    ):
        monkeypatch.setattr(module, name, value)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_grid(tmp_path, monkeypatch, atom, protocol):
    monkeypatch.chdir(tmp_path)
    make_quick(monkeypatch, protocol)
    if atom != "two-level" and protocol != "gabrs-phase":  # Each is rendered with one partner.
        monkeypatch.setattr(figure, "_save", lambda *given: None)
    path = tmp_path / "clock.toml"
    path.write_text(ATOMS[atom] + PROTOCOLS[protocol] + UNCERTAINTY)
    experiment = gq.load_experiment(path)
    fast = experiment.clock.atom.fastest_engine

    locked = gabrs_json("lock", path)
    shift = pytest.approx(locked["clock_shift_hz"], abs=1e-8)
    assert locked["protocol"] == protocol and abs(locked["single_loop_shift_hz"]) > 1e-3
    assert (abs(locked["clock_shift_hz"]) < 1e-8) == (protocol == "gabrs-phase")

    signals = gabrs_json("signal", path, "--detuning", f"{locked['clock_shift_hz']} Hz")
    assert (abs(signals["error_long"]) < 1e-9) == (locked["concomitant"] is None)

    gabrs_json(
        "sweep", path, "--vary", "light_shift=4 Hz, 5 Hz", "--out", "s.nc", "--check-points", 1
    )
    swept = gq.load_result("s.nc")
    assert swept.clock_shift_hz[0] == shift and swept.mesolve_difference < 1e-8

    report = gabrs_json("report", path)
    budget = gabrs_json("budget", path)
    assert (
        report["lock"] == locked
        and report["budget"] == budget
        and budget["clock_shift_hz"] == shift
    )
    assert len(budget["parameters"] | budget["not_applicable"]) == 37
    moved = gq.lock_batch(
        experiment.replace({"light_shift": [3.9 * math.tau, 4.1 * math.tau]}).clock
    )
    assert budget["total_hz"] == pytest.approx(
        max(abs(moved.detuning / math.tau - locked["clock_shift_hz"])), abs=1e-9
    )

    compared = gabrs_json("compare", path, "--engine", fast)
    assert compared["clock_shift_hz"][protocol] == shift
    assert compared["budget_total_hz"][protocol] == pytest.approx(budget["total_hz"], abs=1e-9)

    path.write_text(path.read_text() + NOISE)
    run = gabrs_json("simulate", path)
    assert (
        abs(run["mean_shift_hz"] - locked["clock_shift_hz"]) < 4 * run["mean_shift_uncertainty_hz"]
    )
    assert gabrs_json("design", path)["simulation"]["confirmed"]
