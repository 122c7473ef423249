from math import pi

import pytest
from support import RELAXING

import gabrs_qutip as gq

PULSE = gq.Pulse.shaped(0.01, area=pi / 2, light_shift=30.0)
CLOCK = gq.Clock(PULSE, PULSE, (0.1, 0.01))
INVERTED = gq.Protocol(
    {"up": gq.Shot("90(0) T1 90(90)", initial="excited"), "down": gq.Shot("90(0) T1 90(-90)")},
    {"up": 1, "down": 1},
)


@pytest.mark.parametrize(
    "take", [gq.signal, gq.trajectory, gq.master_equation, gq.sensitivity_function]
)
@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"atom": RELAXING}, "atom=clock.atom"),
        ({"protocol": "rabi"}, "detuning"),
        ({"protocol": INVERTED}, "initial state"),
        ({"ensemble": gq.Ensemble(rabi=[1, 0.5])}, "ensemble"),
    ],
)
def test_what_a_sequence_leaves_out_of_its_shot_is_named(take, changes, named):
    with pytest.warns(gq.UnusedInputWarning, match=named):
        take(CLOCK.replace(**changes).sequence(jump=1.0))


@pytest.mark.filterwarnings("error")
def test_without_a_warning_the_sequence_gives_the_clocks_own_signal():
    relaxing = CLOCK.replace(atom=RELAXING)
    for clock, atom in ((CLOCK, None), (relaxing, RELAXING)):
        own = gq.ErrorSignals(clock).population(2.0)
        assert gq.signal(clock.sequence(), 2.0, atom=atom) == pytest.approx(own, abs=1e-9)
