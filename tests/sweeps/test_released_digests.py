"""Work that a release stored is still recognised, unless that release left something out of it."""

import numpy as np
import pytest
from support import ROOT, paper_clock

import gabrs_qutip as gq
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
    cell, seeds = gq.load_experiment(FOLDER / "cell.toml"), {"seed": [0]}
    source, axes, measure = {
        "function": (with_ensemble, {"shift": np.array([0.1, 0.2])}, "lock"),
        "kept function": (with_kept_atoms, {"shift": np.array([10.0])}, "simulate"),
        "kept run": (cell, seeds, "simulate"),
        "kept lock": (cell, {"light_shift": np.array([10.0])}, "lock"),
    }[name]
    return fingerprint(_plan(Source(source, False, {}), axes, (measure, False), None, None))


# As commit 0dd2295 stored them.
DIGESTS = {
    "function": "af3c39c0cc379caf7b20595cba3b6f0f",
    "kept function": "6665329abc5dd5331f93c3b76d30efbc",
    "kept run": "080806d66c5a9d36b06792b289e475f2",
    "kept lock": "f49bf8f7219ca8dc3f2842b03e43206a",
}


@pytest.mark.parametrize("name", ["function", "kept function", "kept run"])
def test_unchanged_work_is_recognised(name):
    assert identity(name).matches(DIGESTS[name])


def test_locks_that_took_fresh_atoms_are_not_mixed_with_those_of_kept_ones():
    now = identity("kept lock")
    assert not now.matches(DIGESTS["kept lock"])
    assert "left out the kept atoms" in now.doubt
    assert now.matches(identity("kept lock").digest)
