"""What users do to a result before they save it, and what a result says of its origin."""

import os
import re
import stat
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import CASES, gabrs, paper_clock

import gabrs_qutip as gq
from gabrs_qutip.files.output import written_whole

EDITS = {
    "boolean variable": lambda r: r.assign(locked=r.status == 0),
    "only booleans": lambda r: (r.status == 0).to_dataset(name="locked").assign_attrs(r.attrs),
    "boolean axis": lambda r: r.assign_coords(shift=[False, True]),
    "one point": lambda r: r.isel(shift=1, label=0),
    "one row": lambda r: r.isel(label=1),
    "no point": lambda r: r.isel(shift=[]),
    "transposed": lambda r: r.transpose(),
    "no coordinate": lambda r: r.drop_vars("shift"),
    "large integers": lambda r: r.assign(count=r.status.astype(np.int64) + 2**60 + 1),
    "complex": lambda r: r.assign(field=r.concomitant * (1 + 2j), offset=1j),
    "dates": lambda r: r.assign_coords(
        shift=np.array(["2025-01-01", "2025-01-02T03:04:05.678"], dtype="M8[ns]")
    ),
    "odd text": lambda r: r.assign_coords(label=["two\nlines", ""]),
    "odd names": lambda r: r.rename({"label": "# a,b", "shift": "'c"}),
    "attributes": lambda r: r.assign_attrs(
        done=True, failed=np.False_, note=None, settings={"a": [1, "b"]}, mixed=[1, "b"], big=2**70
    ),
    "odd attribute names": lambda r: r.assign_attrs({"variable": "x", "a: b": 1}),
    "attribute of a variable": lambda r: r.assign(status=r.status.assign_attrs(checked=True)),
}


@pytest.fixture(scope="module")
def result():
    return gq.sweep(
        lambda label, shift: paper_clock(shift * len(label), "duration"),
        {"label": ["a", "bb"], "shift": [0, 0.5]},
        check_points=0,
    )


@pytest.mark.parametrize("kind", ["nc", "csv"])
@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_result_comes_back_as_it_was(tmp_path, result, kind, edit):
    edited = EDITS[edit](result)
    untouched = edited.copy(deep=True)
    gq.save_result(edited, tmp_path / f"r.{kind}")
    loaded = gq.load_result(tmp_path / f"r.{kind}")
    xr.testing.assert_identical(loaded, untouched)
    xr.testing.assert_identical(edited, untouched)
    assert {k: v.dtype for k, v in loaded.items()} == {k: v.dtype for k, v in edited.items()}
    assert loaded.attrs.get("done", True) is True


@pytest.mark.parametrize("kind", ["nc", "csv"])
def test_one_moment_of_a_simulation_and_a_path_can_be_saved(tmp_path, kind):
    moment = gq.load_result(CASES.parent / "format-1" / "run.nc").isel(time=-1)
    gq.save_result(moment.assign_attrs(source=Path("a.toml")), tmp_path / f"r.{kind}")
    loaded = gq.load_result(tmp_path / f"r.{kind}")
    xr.testing.assert_identical(loaded, moment.assign_attrs(source="a.toml"))


@pytest.mark.parametrize("kind", ["nc", "csv"])
@pytest.mark.parametrize(
    "edit",
    [
        lambda r: r.assign_attrs(clock=paper_clock(0.5)),
        lambda r: r.assign(things=("shift", np.array([{}, 1], dtype=object))),
        lambda r: r.stack(point=["label", "shift"]),
        lambda r: r.rename({"status": 3}),
    ],
)
def test_what_no_file_can_hold_is_refused_and_nothing_is_lost(tmp_path, result, kind, edit):
    path = tmp_path / f"r.{kind}"
    path.write_text("earlier")
    with pytest.raises(gq.InputError, match=path.name):
        gq.save_result(edit(result), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_one_point_cannot_be_plotted(tmp_path, result):
    gq.save_result(result.isel(shift=1, label=0), tmp_path / "r.csv")
    assert gabrs("plot", tmp_path / "r.csv").exit_code == 2


def test_a_slash_in_an_axis_is_refused_before_the_work_or_kept(tmp_path):
    class NoEngine:
        def signals(self, atom, sequences, detuning):
            pytest.fail("the work began")

    def run(name, **options):
        axes = {"shift/rabi": [0.5]}
        return gq.sweep(
            lambda **at: paper_clock(*at.values()), axes, out=tmp_path / name, **options
        )

    with pytest.raises(gq.InputError, match="shift/rabi"):
        run("r.nc", engine=NoEngine())
    assert not list(tmp_path.iterdir())
    xr.testing.assert_identical(run("r.csv"), gq.load_result(tmp_path / "r.csv"))


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664], ids=oct)
@pytest.mark.parametrize("name", ["r.nc", "r.csv", "table.csv"])
def test_a_replaced_file_keeps_its_mode(tmp_path, result, name, mode):
    path = tmp_path / name
    path.touch()
    path.chmod(mode)
    if name == "table.csv":
        gq.write_table(path, [{"a": 1}])
    else:
        gq.save_result(result, path)
    assert path.stat().st_size and stat.S_IMODE(path.stat().st_mode) == mode


def test_a_private_file_is_private_while_it_is_written_and_a_new_one_follows_the_umask(tmp_path):
    earlier = os.umask(0o022)
    try:
        for expected in (0o644, 0o600):
            with written_whole(tmp_path / "file") as scratch:
                scratch.write_text("text")
                assert stat.S_IMODE(scratch.stat().st_mode) == expected
            (tmp_path / "file").chmod(0o600)
    finally:
        os.umask(earlier)


def clock_with(shape="hann", **settings):
    pulse = gq.Pulse.shaped(2.0, area=1.5, shape=shape, light_shift=0.1)
    return gq.Clock(pulse, pulse, (6, 1), **settings)


def own_variant(x):
    return gq.Variant("own", lambda first, second, xi: (first, second.offset(phase=x * xi)))


def with_record(x):
    values = np.zeros(3000)
    values[1500] = 1e-3 * x
    laser = gq.Fluctuation(record=(np.arange(3000.0), values))
    return gq.RunningClock(clock_with(), noise=gq.Noise(laser=laser), duration=100)


ORIGINS = {
    "tukey": lambda x: clock_with(gq.Envelope.tukey(x)),
    "gaussian": lambda x: clock_with(gq.Envelope.gaussian(x)),
    "function": lambda x: clock_with(lambda t: 1 + x * t),
    "samples": lambda x: clock_with(gq.Envelope.from_samples([0, 1, 2], [0, 1, x])),
    "variant": lambda x: clock_with(variant=own_variant(x)),
    "last digit": lambda x: clock_with(ensemble=gq.Ensemble([1, 1 + 1e-12 * x])),
    "record": with_record,
}


@pytest.mark.parametrize("origin", ORIGINS)
@pytest.mark.parametrize("how", ["sweep", "simulate"])
@pytest.mark.filterwarnings("ignore::gabrs_qutip.UncertainMeanWarning")
def test_provenance_tells_inputs_apart_and_holds_no_addresses(origin, how):
    def text(x):
        built = ORIGINS[origin](x)
        running = built if origin == "record" else gq.RunningClock(built, duration=100)
        if how == "simulate":
            return gq.simulate(running).experiment
        axes = {"seed": [0]} if origin == "record" else {"detuning": [0.0]}
        return gq.sweep(built, axes, check_points=0).experiment

    first = text(0.2)
    assert first == text(0.2) != text(0.9) and not re.search("0x[0-9a-f]", first)
    assert ("Envelope.tukey(0.2)" in first) == (origin == "tukey")
