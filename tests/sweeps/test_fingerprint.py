"""A changed input never passes for the old one, and an unchanged one always does."""

import dataclasses
import functools
import subprocess
import sys
import threading
import types
from collections import deque, namedtuple
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import qutip
import xarray as xr
from hypothesis import given, strategies as st
from scipy.interpolate import CubicSpline
from support import CASES, edited_case, paper_clock

import gabrs_qutip as gq
from gabrs_qutip import closed_forms
from gabrs_qutip.digest import Digester
from gabrs_qutip.engines import superoperator
from gabrs_qutip.sweeps.fingerprint import fingerprint
from gabrs_qutip.sweeps.first_digest import first_digest
from gabrs_qutip.sweeps.run import _plan
from gabrs_qutip.sweeps.sources import Source

Pair = namedtuple("Pair", "held other")


class Plain:
    def __init__(self, held):
        self.held = held

    def method(self):
        return self.held


class Slotted:
    __slots__ = ("held",)

    def __init__(self, held):
        self.held = held


@dataclasses.dataclass
class SetLater:
    held: object = dataclasses.field(init=False, repr=False, compare=False)


def set_later(held):
    holder = SetLater()
    holder.held = held
    return holder


def in_global(held):
    return eval("lambda: [held for _ in 'x']", {"held": held})


def in_module(held):
    module = types.ModuleType("settings")
    module.held = held
    return eval("lambda: settings.held", {"settings": module})


def in_object_array(held):
    array = np.empty(1, dtype=object)
    array[0] = held
    return array


def in_cycle(held):
    cycle = [held]
    cycle.append(cycle)
    return cycle


HOLDERS = [
    Plain,
    Slotted,
    set_later,
    in_global,
    in_module,
    in_object_array,
    in_cycle,
    lambda held: Pair(held, 0),
    lambda held: deque([held]),
    lambda held: {"key": held},
    lambda held: types.SimpleNamespace(held=held),
    lambda held: Plain(held).method,
    lambda held: type("Settings", (), {"held": held}),
    lambda held: type("Settings", (), {"held": property(lambda self: held)})(),
    lambda held: lambda: held,
    lambda held: lambda *, option=held: option,
    lambda held: functools.cache(lambda: held),
    lambda held: functools.partial(print, held),
    lambda held: np.vectorize(lambda x: held),
]
NUMBERS = [
    int,
    float,
    np.int64,
    np.uint16,
    np.float32,
    Decimal,
    Fraction,
    range,
    np.array,
    lambda n: {n, "text"},
    lambda n: np.zeros((n, 0)),
    lambda n: np.r_[np.zeros(2000), n, np.zeros(2000)],
    lambda n: np.ma.array(np.zeros(1001), mask=np.arange(1001) == n),
    lambda n: n * qutip.sigmaz(),
    lambda n: pd.DataFrame({"held": [n]}),
    lambda n: xr.DataArray([n]),
    lambda n: CubicSpline([0, 1, 2], [0, n, 0]),
    np.random.default_rng,
    lambda n: eval(f"lambda: {n}", {}),
]


def identity(source, axes, engine=None, takes_arrays=False):
    return fingerprint(_plan(Source(source, takes_arrays, {}), axes, (None, False), engine, None))


@pytest.mark.parametrize("number", NUMBERS)
@given(
    holders=st.lists(st.sampled_from(HOLDERS), max_size=5),
    values=st.lists(st.integers(1, 1000), min_size=2, max_size=2, unique=True),
)
def test_a_value_counts_wherever_it_is_held(number, holders, values):
    def of(value):
        held = functools.reduce(lambda inner, holder: holder(inner), holders, number(value))
        variant = gq.Variant("own", lambda first, second, xi: (first, second, held)[:2])
        return identity(paper_clock(0.5).replace(variant=variant), {"detuning": [0.0]})

    first, again, changed = of(values[0]), of(values[0]), of(values[1])
    assert again.matches(first.digest)
    assert not changed.matches(first.digest)


def test_numpy_integers_are_inputs(tmp_path):
    def run(atoms, **options):
        running = gq.RunningClock(paper_clock(0.5), noise=gq.Noise(atoms=atoms), duration=2e5)
        result = gq.sweep(running, {"seed": [0]}, out=tmp_path / "r.nc", check_points=0, **options)
        return result.mean_shift_uncertainty_hz.item()

    few, many = np.array([10**4, 10**6])
    noisy = run(few)
    assert run(few) == noisy
    with pytest.raises(gq.InputError, match="exists"):
        run(many)
    assert run(many, overwrite=True) == pytest.approx(noisy / 10, rel=0.2)


@pytest.mark.parametrize(("points", "takes_arrays"), [(280, False), (300, False), (20_000, True)])
@pytest.mark.parametrize("through", ["object", "file", "lock"])
def test_one_changed_point_of_many_is_seen(tmp_path, monkeypatch, points, takes_arrays, through):
    monkeypatch.setattr("gabrs_qutip.sweeps.fingerprint._MOST_BUILDS", 290)
    holder, guard, file = Plain(np.zeros(points)), threading.Lock(), tmp_path / "shifts.npy"

    def guarded():
        with guard:
            return holder.held

    shifts = {"object": holder.method, "file": lambda: np.load(file), "lock": guarded}[through]

    def of():
        np.save(file, holder.held)
        axes = {"n": np.arange(points), "detuning": [0.0, 1.0]}
        return identity(lambda n: paper_clock(shifts()[n]), axes, takes_arrays=takes_arrays)

    first = of().digest
    assert of().digest == first
    holder.held[1] = 0.5  # No sample falls on this point.
    assert not of().matches(first)


class Offset:
    def __init__(self, offset, extra=None):
        self.offset, self.extra = offset, extra

    def signals(self, atom, sequences, detuning):
        return superoperator.signals(atom, sequences, detuning + self.offset)


def test_an_engine_is_an_input_and_what_cannot_be_seen_counts_as_changed(tmp_path):
    experiment = gq.load_experiment(CASES / "ion-phase.toml")

    def run(engine, name):
        gq.sweep(experiment, {"detuning": [0]}, engine=engine, out=tmp_path / name, check_points=0)

    run(Offset(1.0), "a.nc")
    run(Offset(1.0), "a.nc")
    with pytest.raises(gq.InputError, match="exists"):
        run(Offset(2.0), "a.nc")
    opaque = Offset(1.0, threading.Lock())
    run(opaque, "b.nc")
    with pytest.raises(gq.InputError, match=r"count as changed.*lock"):
        run(opaque, "b.nc")


def test_the_unit_in_a_records_heading_is_an_input(tmp_path):
    def of(unit):
        (tmp_path / "laser.csv").write_text(f"time (s),frequency ({unit})\n0,0\n50,1\n100,3\n")
        path = edited_case(tmp_path, "ion-phase", extra='[laser_noise.record]\nfile = "laser.csv"')
        return identity(gq.load_experiment(path), {"seed": [0]})

    assert of("Hz").matches(of("Hz").digest) and not of("kHz").matches(of("Hz").digest)


def test_a_selection_does_not_pass_for_the_whole_result(tmp_path):
    axes, out = {"detuning": [0.0, 1.0, 2.0]}, tmp_path / "r.nc"
    gq.save_result(gq.sweep(paper_clock(0.5), axes).isel(detuning_hz=[0, 1]), out)
    with pytest.raises(gq.InputError, match="exists"):
        gq.sweep(paper_clock(0.5), axes, out=out)


def test_an_edit_that_changes_no_clock_keeps_the_result(tmp_path):
    out = tmp_path / "r.nc"
    gq.sweep(lambda shift: paper_clock(shift), {"shift": [0.5]}, out=out)
    result = gq.sweep(lambda shift: paper_clock(1 * shift), {"shift": [0.5]}, out=out)
    assert result.concomitant.item() == pytest.approx(closed_forms.locked_phase(1, np.pi / 2, 0.5))


@pytest.mark.parametrize("atoms", [1000, np.int64(1000)], ids=["recorded", "unrecorded"])
def test_work_under_the_first_releases_digest_is_kept_if_that_saw_its_inputs(atoms):
    running = gq.RunningClock(paper_clock(0.5), noise=gq.Noise(atoms=atoms), duration=100)
    job = identity(lambda: running, {"seed": [0]}).job
    stored = first_digest(job)
    assert fingerprint(job).digest != stored
    assert fingerprint(job).matches(stored) == (type(atoms) is int)


def test_a_module_that_is_handed_on_counts_whole():
    def of(other):
        module = types.ModuleType("settings")
        module.held, module.other = 1, other
        scope = {"settings": module}
        handed_on, picked = "lambda: (settings.held, vars(settings))", "lambda: settings.held"
        return [Digester()(eval(code, scope)) for code in (handed_on, picked)]

    assert of(1)[0] != of(2)[0] and of(1)[1] == of(2)[1]


SCRIPT = """
import functools, numpy as np, gabrs_qutip as gq

class Drive:
    names = {"a", "b", "c", "d"}
    def __call__(self, first, second, xi):
        return first, second.offset(phase=xi)

@functools.cache
def pulse(shift):
    return gq.Pulse.shaped(2.0, area=1.5, shape=lambda x: x * (1 - x), light_shift=shift)

def build(shift):
    return gq.Clock(pulse(shift), pulse(shift), (6, 1), gq.Variant("own", Drive()))

print(gq.sweep(build, {"shift": [0.1], "detuning": [0]}, check_points=0).attrs)
"""


def test_digest_and_provenance_are_the_same_in_every_process(monkeypatch):
    runs = []
    for seed in "12":
        monkeypatch.setenv("PYTHONHASHSEED", seed)
        runs.append(
            subprocess.Popen([sys.executable, "-c", SCRIPT], stdout=subprocess.PIPE, text=True)
        )
    printed = [run.communicate()[0] for run in runs]
    assert printed[0] == printed[1] and "<Drive #" in printed[0]
