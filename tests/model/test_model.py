"""What the Python API refuses, and what it promises about its values."""

import random
from dataclasses import FrozenInstanceError
from math import erf, pi, sqrt

import numpy as np
import pytest
from support import paper_clock

import gabrs_qutip as gq

PULSE = gq.Pulse.shaped(1.0, area=1.0)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gq.Segment(-1, 1), "duration must be positive; got -1"),
        (lambda: gq.Segment(1, np.array([1, np.nan])), "rabi must be finite; got nan"),
        (lambda: gq.Segment("1 ms", 1), "duration must be a real number"),
        (lambda: gq.Segment(np.ones(2), np.ones(3)), "must broadcast"),
        (lambda: gq.Segment(1, 1, shape="han"), "shape must be one of"),
        (lambda: gq.Pulse.shaped(1, area=1, rabi=1), "exactly one of area and rabi"),
        (lambda: gq.Pulse.shaped(1, area=1, shape=lambda x: x - 0.5), "positive mean"),
        (lambda: gq.Pulse.from_functions(1, lambda t: 1j), "must be a real number"),
        (lambda: gq.Pulse.from_functions(1, lambda t: random.random()), "as samples"),
        (lambda: gq.Pulse.from_samples([0, 1, 1], [1, 2, 3]), "times must rise"),
        (lambda: gq.Pulse.from_samples([0, 1], [1, 2, 3]), "equally long"),
        (lambda: gq.Relaxation(dephasing=-1), "dephasing must not be negative"),
        (lambda: gq.Relaxation(excited_decay=1, excited_to_ground=2), "no Lindblad form"),
        (lambda: gq.Relaxation(ground_to_excited=2), "no Lindblad form"),
        (lambda: gq.Relaxation.from_decoherence(0.4, excited_decay=1), "no Lindblad form"),
        (lambda: gq.TwoLevelAtom(initial=[1, 1]), "trace 1"),
        (lambda: gq.TwoLevelAtom(initial=[[2, 0], [0, -1]]), "negative population"),
        (lambda: gq.TwoLevelAtom(observable=[[0, 1], [0, 0]]), "Hermitian"),
        (lambda: gq.Clock(PULSE, PULSE, (1, 1)), "dark_times must differ"),
        (lambda: gq.Clock(PULSE, PULSE, 1), "dark_times must be a pair"),
        (lambda: gq.Clock(PULSE, PULSE, (2, 1), "step"), "variant must be"),
        (lambda: gq.Pulse.from_functions(1, abs, shape="hann"), "shape cannot be set"),
        (lambda: gq.TwoLevelAtom(normalise="no"), "must be a bool"),
        (lambda: gq.signal(paper_clock(1)), "must be a RamseySequence"),
        (lambda: gq.signal(paper_clock(1).sequence(), atom=gq.Relaxation()), "must be an atom"),
        (lambda: gq.lock_batch(PULSE), "must be a Clock"),
        (lambda: gq.Clock(PULSE, PULSE, (np.ones(0), 2)), "empty"),
        (lambda: gq.lock(paper_clock(np.ones(2))), "single numbers"),
        (lambda: gq.lock(paper_clock(1), engine="fast"), "engine must be one of"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises(gq.InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("name", "mean"),
    [
        ("sine", 2 / pi),
        ("hann", 0.5),
        ("blackman", 0.42),
        ("tukey", 0.75),
        ("gaussian", sqrt(2 * pi) / 6 * erf(3 / sqrt(2))),
    ],
)
def test_shapes_have_peak_one_and_their_known_mean(name, mean):
    shape = gq.Envelope.named(name)
    assert (shape(0.5), shape.mean) == pytest.approx((1, mean), abs=1e-13)


def test_values_are_frozen_and_own_their_arrays():
    rabi = np.ones(2)
    segment = gq.Segment(1.0, rabi)
    rabi[:] = 5
    assert segment.rabi.tolist() == [1, 1]
    with pytest.raises(FrozenInstanceError):
        segment.rabi = 2


def test_decoherence_at_its_natural_limit_survives_rounding():
    assert gq.Relaxation.from_decoherence(0.15, excited_decay=0.1, ground_decay=0.2).dephasing == 0


def test_every_public_name_resolves():
    assert all(getattr(gq, name) is not None for name in gq.__all__)
    assert not hasattr(gq, "missing")
