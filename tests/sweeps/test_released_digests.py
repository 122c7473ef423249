"""Work that a release stored is still recognised, unless that release left something out of it."""

import numpy as np
import pytest
from support import ROOT, paper_clock

import gabrs_qutip as gq
from gabrs_qutip.digest import Digester, given_fields, is_ours
from gabrs_qutip.sweeps.fingerprint import fingerprint
from gabrs_qutip.sweeps.run import _plan
from gabrs_qutip.sweeps.sources import Source

FOLDER = ROOT / "tests" / "data" / "format-1"


def with_ensemble(shift):
    return paper_clock(shift, protocol="hyper-ramsey", ensemble=gq.Ensemble.gaussian(0.1))


def with_kept_atoms(shift):
    pump = gq.Pulse.shaped(4e-4, rabi=3e4, light_shift=shift)
    clock = gq.Clock(pump, pump, (8e-3, 2e-3), atom=gq.LambdaAtom(excited_decay=2e5))
    return gq.RunningClock(clock, gq.Servo(order="L+ S+ L- S-"), keep_atoms=True)


def identity(name):
    axes, measure = {
        "kept run": ({"seed": [0]}, "simulate"),
        "kept lock": ({"light_shift": np.array([10.0])}, "lock"),
    }[name]
    cell = Source(gq.load_experiment(FOLDER / "cell.toml"), False, {})
    return fingerprint(_plan(cell, axes, (measure, False), None, None))


def recorded(value):
    """All that a digest takes from a value, to nine digits: the last ones follow the processor."""
    if is_ours(value):
        return [recorded(field) for field in given_fields(value).values()]
    if isinstance(value, tuple | list):
        return [recorded(part) for part in value]
    if isinstance(value, float | np.ndarray):
        return [f"{number:.9g}" for number in np.ravel(np.round(value, 12) + 0.0)]
    return value


# As commit 0dd2295 gives them.
DIGESTS = {
    with_ensemble: "fa4750370a7943d8c1c0deb49f9776d0",
    with_kept_atoms: "406e6db016321992d8e4b8f2f5815d30",
    "kept run": "080806d66c5a9d36b06792b289e475f2",
    "kept lock": "f49bf8f7219ca8dc3f2842b03e43206a",
}


@pytest.mark.parametrize("build", [with_ensemble, with_kept_atoms])
def test_a_functions_clock_is_recorded_as_it_was(build):
    assert Digester()(recorded(build(0.1))) == DIGESTS[build]
    assert Digester()(recorded(build(0.2))) != DIGESTS[build]


def test_an_unchanged_run_is_recognised():
    assert identity("kept run").matches(DIGESTS["kept run"])


def test_locks_that_took_fresh_atoms_are_not_mixed_with_those_of_kept_ones():
    now = identity("kept lock")
    assert not now.matches(DIGESTS["kept lock"])
    assert "left out the kept atoms" in now.doubt
    assert now.matches(identity("kept lock").digest)
