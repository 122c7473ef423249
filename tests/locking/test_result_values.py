"""Results compare by value, and the analyses say what they take."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from support import paper_clock

import gabrs_qutip as gq

RESULTS = {
    "lock": lambda shift: gq.lock(paper_clock(shift), engine="superoperator"),
    # The duration variant has no lock at zero shift, which leaves NaN.
    "batch": lambda shift: gq.lock_batch(paper_clock(np.array([0, shift]), "duration")),
    "protocol": lambda shift: gq.lock_protocol(paper_clock(np.array([0, shift])), "ramsey"),
    "solution": lambda shift: gq.solve_two_loops(
        lambda x, y: x - shift, lambda x, y: y - x, (0.0, 0.0)
    ),
    "capture": lambda shift: gq.capture_range(paper_clock(shift)),
    "budget": lambda shift: gq.error_budget(paper_clock(shift)),
    "agreement": lambda shift: gq.cross_check(2, seed=int(10 * shift))[0],
}


@pytest.mark.parametrize("name", RESULTS)
def test_results_compare_by_value(name):
    one, again, other = (RESULTS[name](shift) for shift in (0.5, 0.5, 0.6))
    assert one == again == pickle.loads(pickle.dumps(one))
    assert one != other and one != name
    assert len({one, again, other}) == 2


def test_locks_of_different_clocks_differ_even_with_the_same_numbers():
    found = RESULTS["lock"](0.5)
    assert found != replace(found, clock=found.clock.replace(transition=1e15))


def test_capture_range_takes_a_clock_or_its_lock():
    assert gq.capture_range(paper_clock(0.5)) == gq.capture_range(RESULTS["lock"](0.5))
    with pytest.raises(gq.DivergingLoopsError):
        gq.capture_range(paper_clock(0.5, dark_times=(0.6, 6.0)))


@pytest.mark.parametrize(
    "call",
    [
        lambda found: gq.capture_range(found.clock.first),
        gq.error_budget,
        lambda found: gq.flawed_shift(found, "chirp", [0.1]),
        lambda found: gq.solve_two_loops(found, found, (0, 0)),
        lambda found: gq.solve_two_loops(max, min, found),
    ],
)
def test_the_wrong_kind_of_argument_is_an_input_error(call):
    with pytest.raises(gq.InputError, match="must be"):
        call(RESULTS["lock"](0.5))


def test_predictions_and_sensitivities_compare_by_value():
    def results(shift):
        clock = paper_clock(shift)
        running = gq.RunningClock(clock, noise=gq.Noise(atoms=100))
        return gq.predict(running), gq.sensitivity_function(clock.sequence())

    for one, same, other in zip(results(0.5), results(0.5), results(0.6), strict=True):
        assert one == same != other
