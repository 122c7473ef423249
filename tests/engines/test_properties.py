from dataclasses import replace
from math import pi

import numpy as np
import pytest
from hypothesis import given, strategies as st

import gabrs_qutip as gq
from gabrs_qutip.engines.mesolve import Propagator, after_dark
from gabrs_qutip.engines.reachable import reachable_part
from gabrs_qutip.model.envelopes import SHAPES


def between(low, high):
    return st.floats(low, high, allow_subnormal=False)


@st.composite
def relaxations(draw):
    excited, ground, dephasing, down, up = (draw(between(0, 1)) for _ in range(5))
    return gq.Relaxation(
        excited_decay=excited,
        ground_decay=ground,
        excited_to_ground=down * excited,
        ground_to_excited=up * ground,
        dephasing=dephasing,
    )


segments = st.builds(
    gq.Segment,
    between(0.01, 4),
    between(0, 5),
    shape=st.sampled_from(SHAPES),
    phase=between(-pi, pi),
    light_shift=between(-8, 8),
    shift_exponent=st.sampled_from([0.0, 1.0, 2.0, 3.0]),
    frequency_step=between(-3, 3),
    chirp=between(-3, 3),
)
pulses = st.builds(gq.Pulse, st.lists(segments, min_size=1, max_size=3))
sequences = st.builds(gq.RamseySequence, pulses, between(0, 20), pulses, between(-pi, pi))


@given(pulses, relaxations(), between(-5, 5))
def test_master_equation_keeps_trace_and_positivity(pulse, relaxation, detuning):
    system = reachable_part(atom := gq.TwoLevelAtom(relaxation))
    state = after_dark(system, Propagator(atom, pulse, detuning)(system.initial), 0.7, detuning)
    rho = system.to_whole(state).reshape(system.levels, -1, order="F")
    assert np.trace(rho) == pytest.approx(1, abs=1e-11)
    assert np.linalg.eigvalsh(rho).min() > -1e-11


@given(pulses, relaxations(), between(-5, 5))
def test_algebra_is_completely_positive_and_never_gains_atoms(pulse, relaxation, detuning):
    evolution = gq.algebra.pulse_evolution(pulse, detuning, relaxation)
    choi = evolution.reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 4)
    assert np.linalg.eigvalsh(choi).min() > -1e-11
    assert (evolution[0] + evolution[3])[[0, 3]].real.max() < 1 + 1e-11


@given(sequences, relaxations(), between(-5, 5))
def test_engines_agree(sequence, relaxation, detuning):
    atom = gq.TwoLevelAtom(relaxation)
    fast = gq.signal(sequence, detuning, atom=atom, engine="superoperator")
    assert gq.signal(sequence, detuning, atom=atom) == pytest.approx(fast, abs=1e-10)


@pytest.mark.parametrize("engine", ["mesolve", "superoperator"])
@given(sequences, relaxations(), between(-5, 5), between(-9, 9))
def test_rescaled_units_change_nothing(engine, sequence, relaxation, detuning, power):
    unit = 10**power
    factors = dict.fromkeys(["rabi", "light_shift", "frequency_step", "chirp"], 1 / unit)
    first, second = (p.scaled(duration=unit, **factors) for p in (sequence.first, sequence.second))
    rescaled = replace(sequence, first=first, second=second, dark_time=sequence.dark_time * unit)
    rates = gq.Relaxation(**{key: rate / unit for key, rate in vars(relaxation).items()})
    found = gq.signal(rescaled, detuning / unit, atom=gq.TwoLevelAtom(rates), engine=engine)
    expected = gq.signal(sequence, detuning, atom=gq.TwoLevelAtom(relaxation), engine=engine)
    assert found == pytest.approx(expected, abs=1e-10)


@given(pulses, relaxations(), between(0, 40))
def test_vector_lanes_agree_with_one_point_at_a_time(pulse, relaxation, reach):
    detunings, strengths = np.linspace(-reach, 1, 70), np.linspace(0, 2, 70)

    def signal(detuning, strength):
        varied = pulse.scaled(rabi=strength, light_shift=strength).offset(phase=strength)
        sequence = gq.RamseySequence(varied, 0.3, varied, 1.0)
        return gq.signal(
            sequence, detuning, atom=gq.TwoLevelAtom(relaxation), engine="superoperator"
        )

    expected = [signal(*point) for point in zip(detunings[::3], strengths[::3], strict=True)]
    np.testing.assert_allclose(signal(detunings, strengths)[::3], expected, atol=1e-11)
