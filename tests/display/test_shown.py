import pickle
import re
from html import unescape
from itertools import pairwise
from math import pi, tau

import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure
from support import CASES, RELAXING, gabrs
from warming_support import drive, light, sampled

import gabrs_qutip as gq
from gabrs_qutip.advice import design_search

PULSE = gq.Pulse.shaped(0.01, area=pi / 2, light_shift=tau * 5)
CLOCK = gq.Clock(PULSE, PULSE + PULSE.offset(phase=0.1).scaled(duration=0.1), (0.1, 0.01))
RUNNING = gq.RunningClock(CLOCK, noise=gq.Noise(atoms=100), duration=500)
FLOP = gq.Scan("duration", np.linspace(0, 2, 41), sequence="rabi", shots=200)


def flopping(rabi, duration):
    return gq.Clock(*[gq.Pulse.shaped(duration, rabi=rabi)] * 2, (1.0, 0.1))


def scans():
    return gq.synthetic_scans(flopping, {"rabi": 10.0}, FLOP)


WITH_PICTURES = {
    "envelope": lambda: gq.Envelope.from_samples([0, 1, 3], [0, 1, 0]),
    "segment": lambda: PULSE.segments[0],
    "pulse": lambda: CLOCK.second,
    "sequence": lambda: CLOCK.sequence(jump=1.0),
    "atom": lambda: RELAXING,
    "clock": lambda: CLOCK,
    "lock": lambda: gq.lock(CLOCK),
    "one loop": lambda: gq.lock(CLOCK.replace(protocol="hyper-ramsey")),
    "capture": lambda: gq.capture_range(CLOCK),
    "budget": lambda: gq.error_budget(CLOCK, {"short_phase": 1e-3}),
    "budget of nothing felt": lambda: gq.error_budget(CLOCK, {"light_shift": 1.0}),
    "prediction": lambda: gq.predict(RUNNING),
    "design": lambda: gq.design(RUNNING, longest_dark_time=0.2),
    "run": lambda: gq.simulate(RUNNING),
    "scan": lambda: scans()[0],
    "fit": lambda: gq.fit(flopping, {"rabi": 11.0}, scans()),
    "trace": lambda: gq.read_trace(CASES / "measured-pulse.csv"),
    "modulator": lambda: gq.fit_modulator(sampled(light(drive(cycles=2), 0.02, 0.03))),
    "sensitivity": lambda: gq.sensitivity_function(CLOCK.sequence(jump=1.0)),
    "trajectory": lambda: gq.trajectory(CLOCK.sequence()),
}
OTHERS = {
    "protocol": lambda: CLOCK.replace(protocol="displaced-frequency-jumps").protocol,
    "experiment": lambda: gq.load_experiment(CASES / "unequal-sequences.toml"),
    "running clock": lambda: RUNNING,
    "locks": lambda: gq.lock_batch(CLOCK.replace(dark_times=(np.linspace(0.1, 0.2, 50), 0.01))),
    "batch": lambda: CLOCK.replace(
        first=PULSE.scaled(rabi=np.ones((40, 3))),
        ensemble=gq.Ensemble.gaussian(0.1),
        leak=gq.Leak(rabi=1),
    ),
    "long pulse": lambda: gq.Pulse(PULSE.segments * 500),
    "alkali": lambda: gq.AlkaliAtom(species="Cs133", magnetic_field=np.zeros(90)),
    "operators": lambda: RELAXING.operators(),
    "equation": lambda: gq.master_equation(CLOCK.sequence()),
}


@pytest.mark.parametrize("name", WITH_PICTURES | OTHERS)
def test_values_are_brief_and_draw_without_a_trace_of_it(name, monkeypatch):
    monkeypatch.setattr(design_search, "_GRID", 2)
    monkeypatch.setattr(design_search, "RATIOS", ((1, 1),))
    value = (WITH_PICTURES | OTHERS)[name]()
    text = repr(value)
    assert text.startswith(type(value).__name__) and len(text) < 250 and "\n" not in text
    assert "<td" in value._repr_html_() and len(value._repr_html_()) < 20_000
    if name in WITH_PICTURES:
        before = dict(matplotlib.rcParams), pyplot.get_fignums()
        ax, own = value.plot(), Figure().subplots()
        assert ax.has_data() and ax.figure._repr_png_()[0].startswith(b"\x89PNG")
        assert value.plot(own) is own and own.has_data()
        assert (dict(matplotlib.rcParams), pyplot.get_fignums()) == before


def cells(value):
    return [unescape(cell) for cell in re.findall(r"<td[^>]*>(.*?)</td>", value._repr_html_())]


def test_tables_have_the_terminals_cells(tmp_path):
    path = tmp_path / "clock.toml"
    extra = '\n[uncertainty]\nshort_phase = "1 mrad"\n[detection]\natoms = 100\n'
    path.write_text((CASES / "ion-phase.toml").read_text() + extra)
    file = gq.load_experiment(path)
    for command, value in {
        ("lock",): gq.lock(file.clock),
        ("budget",): gq.error_budget(file.running, file.uncertainties, target=file.target),
        ("simulate", "--out", tmp_path / "run.nc"): gq.simulate(file.running),
    }.items():
        printed = gabrs(command[0], path, *command[1:]).stdout
        assert (
            len(cells(value)) >= 10 and [cell for cell in cells(value) if cell not in printed] == []
        )
    assert "0.597454 rad" in cells(gq.lock(file.clock))


def test_pictures_and_tables_are_in_hertz():
    assert cells(PULSE) == ["1", "rectangular", "0.01", "25", "90", "5"]
    assert [
        line.get_ydata().max() for line in PULSE.plot().lines if line.get_gid()
    ] == pytest.approx([25, 5])
    ramsey = gq.lock(
        gq.Clock(*[PULSE.replace(light_shift=tau)] * 2, (0.1, 0.01), protocol="ramsey")
    )
    x, y = ramsey.plot().lines[0].get_data()
    assert (x[150], y[150]) == pytest.approx((0.11293749, 0), abs=1e-8)


def test_a_users_text_stays_text():
    name = "<script>alert(1)</script> $x$"
    html = gq.Protocol({name: "90(0) T1 90(90)"}, {name: 1}, name=name)._repr_html_()
    assert "<script>" not in html and html.count("&lt;script&gt;") == 2


def test_a_run_is_still_a_dataset(tmp_path):
    run = gq.simulate(RUNNING)
    gq.save_result(run, tmp_path / "run.nc")
    for copy in (gq.load_result(tmp_path / "run.nc"), pickle.loads(pickle.dumps(run))):
        xr.testing.assert_identical(copy, run)
    assert (
        "Data variables" in repr(run.isel(tau=0)) and "xr-wrap" in run[["intensity"]]._repr_html_()
    )
    assert run.plot(variable="concomitant").get_ylabel() == "concomitant (rad)"
    ax = Figure().subplots()
    assert run.plot.scatter(x="time", y="intensity", ax=ax) in ax.collections


def test_what_cannot_be_drawn_says_why():
    for value, message in (
        (PULSE.scaled(rabi=[1, 2]), "takes single numbers"),
        (gq.error_budget(CLOCK), "needs uncertainties"),
        (FLOP, "needs its readings"),
    ):
        with pytest.raises(gq.InputError, match=message):
            value.plot()
    with pytest.raises(gq.InputError, match="ax must be"):
        PULSE.plot(Figure())


@pytest.mark.parametrize("transition", [None, tau * 429e12])
def test_a_run_and_its_prediction_share_their_axes(transition):
    running = gq.RunningClock(
        CLOCK.replace(transition=transition), noise=RUNNING.noise, duration=1e4
    )
    ax = gq.simulate(running).plot()
    label = ax.get_ylabel()
    curves = {line.get_gid(): line for line in gq.predict(running).plot(ax).lines}
    simulated, predicted = (
        np.interp(100, *curves[n].get_data()) for n in ("simulated", "predicted")
    )
    assert simulated / predicted == pytest.approx(1, abs=0.25)
    assert ax.get_ylabel() == label and ("Hz" in label) == (transition is None)


def test_a_part_of_a_run_does_not_pass_for_the_whole():
    run = gq.simulate(RUNNING)
    assert "held_lock=True" in repr(run)
    assert "Data variables" in repr(run.isel(time=slice(10)))


def test_tables_say_their_units_and_count_outcomes():
    clock = CLOCK.replace(transition=tau * 429e12, variant="frequency-step", start=tau * 3)
    cells = re.findall(r"<td[^>]*>(.*?)</td>", clock._repr_html_())
    shown = dict(pairwise(cells))
    assert (shown["Transition (Hz)"], shown["Start of ξ (Hz)"]) == ("4.29e+14", "3")
    locks = gq.lock_batch(CLOCK.replace(first=PULSE.scaled(rabi=np.array([0.0, 1, 1]))))
    assert re.search(r"2 locked, 1 [a-z]", locks._repr_html_())
