"""Locks of the three variants against closed forms, and the choice of branch."""

from math import asin, hypot, pi, sqrt, tan, tau

import numpy as np
import pytest
from support import RELAXING, paper_clock

import gabrs_qutip as gq
from gabrs_qutip import closed_forms


@pytest.mark.parametrize(
    ("shift", "phase"),
    [(1, 1.9190625830), (2, 3.5550025922), (3, 5.0179133527), (-3, -5.0179133527)],
)
def test_locked_phase(engine, shift, phase):
    found = gq.lock(paper_clock(shift), engine=engine)
    assert found.concomitant == pytest.approx(phase, abs=1e-10)
    assert closed_forms.locked_phase(1, pi / 2, shift) == pytest.approx(phase, abs=1e-10)
    assert abs(found.detuning) < 1e-11 < 1e-3 < abs(found.history[0, 0])


@pytest.mark.parametrize("r", [0.3, 0.8, 1.2, 1.9])
def test_phase_keeps_its_branch_over_many_turns(r):
    shifts = np.linspace(-12, 12, 97)
    found = gq.lock_batch(paper_clock(shifts, r=r, dark_times=(60, 1)))
    locked = found.status == 0
    assert locked.sum() > 90
    expected = closed_forms.locked_phase(1, r * pi / 2, shifts)
    np.testing.assert_allclose(found.concomitant[locked], expected[locked], atol=1e-8)


def test_phase_errors_are_undone_and_designed_phases_are_not():
    clock = paper_clock(0.0)
    assert gq.lock(
        clock.replace(second=clock.second.offset(phase=2.1))
    ).concomitant == pytest.approx(-2.1)
    assert gq.lock(clock.replace(phase_jumps=(1.7, -1.3))).concomitant == pytest.approx(-0.2)
    hyper = clock.first.scaled(duration=2).offset(phase=pi) + clock.first
    assert gq.lock(clock.replace(second=hyper)).concomitant == pytest.approx(0, abs=1e-10)


def test_start_selects_another_branch():
    assert gq.lock(paper_clock(1, start=5.5)).concomitant == pytest.approx(1.9190625830 + pi)


def test_small_shift_slope_and_contraction(engine):
    found = gq.lock(paper_clock(1e-4, r=1.2), engine=engine)
    assert found.concomitant / 1e-4 == pytest.approx(2 * tan(0.3 * pi), rel=1e-6)
    expected = closed_forms.phase_contraction(2 * pi, 0.6, pi / 2)
    assert expected == pytest.approx(2.6 / (2 * pi + 2))
    assert gq.lock(paper_clock(0.0), engine=engine).contraction == pytest.approx(expected, abs=1e-7)
    assert gq.lock(paper_clock(3, r=1.2), engine=engine).slopes[0, 0] == pytest.approx(
        -0.082, abs=5e-4
    )


def test_unequal_jumps_shift_plain_ramsey(engine):
    jumps = (pi / 2 + 2e-4, -pi / 2)
    found = gq.single_loop_shift(paper_clock(0.0, phase_jumps=jumps), engine=engine)
    assert found == pytest.approx(-1e-4 / (2 * pi + 2), rel=1e-7)
    assert found == pytest.approx(closed_forms.unequal_jump_shift(*jumps, 2 * pi, pi / 2), rel=1e-7)


@pytest.mark.parametrize("shift", [0.0, -2.0, 40.0, 1e5])
def test_locked_step_is_the_shift_however_large(engine, shift):
    found = gq.lock(paper_clock(shift, "frequency-step", r=1.2, atom=RELAXING), engine=engine)
    assert found.concomitant == pytest.approx(shift, abs=1e-9)


def test_locked_step_of_hann_pulses(engine):
    def step(shift):
        pulse = gq.Pulse.shaped(pi, rabi=1, shape="hann", light_shift=shift)
        return gq.lock(gq.Clock(pulse, pulse, (2 * pi, 0.6), "frequency-step"), engine=engine)

    assert step(2).concomitant == pytest.approx(0.8340590454, abs=1e-10)
    # The central fringe tends to the mean of sin⁴, which is 3/8; its neighbours are 1 away.
    assert step(50).concomitant == pytest.approx(50 * 3 / 8, abs=0.05)


@pytest.mark.parametrize(("shift", "length"), [(0.5, 4.0490554580), (1.5, 1.9144877960)])
def test_locked_duration(engine, shift, length):
    clock = paper_clock(shift, "duration")
    found = gq.lock(clock.replace(second=clock.second.stretched(length * 1.2)), engine=engine)
    assert found.concomitant == pytest.approx(length, abs=1e-10)
    assert closed_forms.locked_duration(1, pi / 2, shift) == pytest.approx(length, abs=1e-10)


@pytest.mark.parametrize("r", [0.25, 1.0, 1.5])
@pytest.mark.parametrize("shift", [0.1, 1.0, 2.0])
def test_duration_takes_the_nearest_true_lock(shift, r):
    written, period = np.linspace(0.1, 14, 57), tau / hypot(1, shift)
    clock = paper_clock(shift, "duration", r, dark_times=(200, 1))
    found = gq.lock_batch(clock.replace(second=clock.second.stretched(written)))
    locks = np.arange(1, 9) * period - r * pi / 2
    locks = locks[locks > 0]
    nearest = locks[np.abs(locks - written[:, None]).argmin(axis=1)]
    np.testing.assert_allclose(found.concomitant, nearest, atol=1e-8)


@pytest.mark.parametrize(
    ("atom", "length"), [(gq.TwoLevelAtom(), 2.8720866114), (RELAXING, 2.8932983043)]
)
def test_start_on_a_false_root_is_never_a_lock(atom, length):
    with pytest.warns(gq.FalseRootWarning, match="is false"):
        found = gq.lock(paper_clock(1.0, "duration", atom=atom, start=tau / sqrt(2)))
    assert found.concomitant == pytest.approx(length, abs=1e-9)


def test_generic_solver_rejects_the_false_root_of_a_real_clock():
    signals = gq.ErrorSignals(paper_clock(1.0, "duration"))
    with pytest.raises(gq.FalseRootError):
        gq.solve_two_loops(signals.long, signals.short, (0.002, 4.43), scales=(0.1, 0.7))


@pytest.mark.parametrize(
    "clock",
    [
        paper_clock(0.0, "duration"),
        paper_clock(0.0, r=2.0),
        paper_clock(0.5, phase_jumps=(1.0, 1.0)),
        paper_clock(0.5, atom=gq.TwoLevelAtom(gq.Relaxation(dephasing=5))),
        paper_clock(0.5).map_pulses(lambda pulse: pulse.scaled(rabi=0.0)),
        paper_clock(0.5, "frequency-step").map_pulses(lambda pulse: pulse.scaled(rabi=0.0)),
    ],
)
def test_no_slope(engine, clock):
    with pytest.raises(gq.NoSlopeError):
        gq.lock(clock, engine=engine)


@pytest.mark.parametrize("method", ["joint", "alternating"])
def test_swapped_dark_times_diverge(method):
    with pytest.raises(gq.DivergingLoopsError, match="second dark time shorter") as caught:
        gq.lock(paper_clock(0.0, dark_times=(1, 6)), method=method)
    assert caught.value.contraction == pytest.approx(8 / 3)


def test_weak_signal_warns():
    with pytest.warns(gq.WeakSignalWarning, match="frequency loop"):
        gq.lock(paper_clock(8.0))


def test_very_unequal_sequences_stay_on_the_central_fringe(engine):
    clock = paper_clock(0.0, dark_times=(2000, 100))
    other = (clock.first, clock.second.offset(phase=2.5))
    found = gq.lock(clock.replace(short_pulses=other), engine=engine)
    assert found.detuning == pytest.approx(2.5 / 1900, rel=1e-9)


@pytest.mark.parametrize("takes_arrays", [False, True])
def test_a_users_own_concomitant(engine, takes_arrays):
    def apply(first, second, xi):
        return first, second.scaled(rabi=xi if takes_arrays else float(xi))

    variant = gq.Variant("amplitude", apply, start=1, scale=0.2, least=0, takes_arrays=takes_arrays)
    found = gq.lock(paper_clock(0.4, "duration").replace(variant=variant), engine=engine)
    # Each pulse turns the fringe by atan((Δsh/Ωg) tan(Ωgτ/2)), and at the lock these cancel.
    pulses = ((hypot(1, 0.4), pi / 2), (hypot(found.concomitant, 0.4), 1.5 * pi))
    assert sum(tan(general * t / 2) / general for general, t in pulses) == pytest.approx(
        0, abs=1e-9
    )
    assert abs(found.detuning) < 1e-11 and asin(1 - found.concomitant) > 0.05


def test_curve_follows_one_branch_across_coarse_steps_and_a_dead_point():
    shifts = np.array([0.3, 0.0, -0.3, -2.5])
    found = gq.lock_curve(lambda shift: paper_clock(shift, "duration"), shifts)
    assert found.status.tolist() == [0, 2, 0, 0]
    expected = np.where(shifts == 0, np.nan, closed_forms.locked_duration(1, pi / 2, shifts))
    np.testing.assert_allclose(found.concomitant, expected, atol=1e-9)
    assert gq.lock(paper_clock(-2.5, "duration")).concomitant > 3


def test_curve_ends_with_its_branch():
    # τ̄₂ = 2π/Ωg − τ₁ reaches zero at Δsh = √15.
    found = gq.lock_curve(lambda shift: paper_clock(shift, "duration"), [0.5, 2.5, 5.0])
    assert found.status.tolist() == [0, 0, 1] and np.isnan(found.concomitant[2])


def test_batch_marks_each_failure_and_goes_on():
    clock = paper_clock(np.array([0.5, 0.0, 0.5, 0.5]), "duration")
    found = gq.lock_batch(clock.replace(dark_times=(6.0, np.array([1.0, 1.0, 9.0, 6.0]))))
    assert found.status.tolist() == [0, 2, 4, 3]
    assert np.isnan(found.detuning).tolist() == [False, True, True, True]


@pytest.mark.parametrize("rate", [1e-3, 0.01, 0.05])
def test_weak_relaxation_keeps_the_phase_on_the_ideal_branch_past_a_dead_point(rate):
    shifts = np.arange(4.5, 7.1, 0.25)
    atom = gq.TwoLevelAtom(gq.Relaxation.from_decoherence(rate, excited_decay=rate))
    found = gq.lock_batch(paper_clock(shifts, atom=atom))
    np.testing.assert_allclose(
        found.concomitant, closed_forms.locked_phase(1, pi / 2, shifts), atol=0.3
    )


def test_phase_passes_straight_through_a_zero_of_one_pulse():
    clock = paper_clock(5.0)
    found = gq.lock(clock.replace(second=clock.second.stretched(0.8)))
    halves = [closed_forms.locked_phase(1, length, 5.0) / 2 for length in (pi / 2, 0.8)]
    assert found.concomitant == pytest.approx(sum(halves), abs=1e-9)


# The lengths come from a separate Runge-Kutta integration of Eq. (3).
@pytest.mark.parametrize(
    ("long", "short", "start", "length"),
    [
        (1, 1.3, None, 5.35467),
        (1, 1.4, 4.912, 4.91196),
        (2, 2.3, 5.436, 5.43593),
        (2, 2.3, 7.136, 7.13645),
    ],
)
def test_duration_with_very_unequal_sequences(long, short, start, length):
    other = paper_clock(short, "duration").pulses()
    found = gq.lock(paper_clock(long, "duration", short_pulses=other, start=start))
    assert found.concomitant == pytest.approx(length, abs=1e-5)


def test_duration_with_slightly_unequal_sequences_passes_over_the_false_root():
    clock = paper_clock(1.0, "duration", atom=RELAXING)
    found = gq.lock(clock.replace(short_pulses=paper_clock(1.001, "duration").pulses()))
    assert found.concomitant == pytest.approx(2.8933, abs=0.01)
    assert abs(found.detuning) > 1e-4


def test_false_root_is_recognised_under_strong_loss():
    atom = gq.TwoLevelAtom(gq.Relaxation(excited_decay=0.3, excited_to_ground=0))
    clock = paper_clock(1.9, "duration", atom=atom)
    found = gq.lock(clock.replace(second=clock.second.stretched(5.8)))
    assert abs(found.concomitant - 2 * tau / hypot(1, 1.9)) > 1


def test_a_lock_close_beside_a_false_root(engine):
    pulse = gq.Pulse.shaped(pi / 2, rabi=1.0, shape="hann", light_shift=1.5)
    clock = gq.Clock(pulse, pulse, (2 * pi, 0.2 * pi), "duration")
    found = gq.lock(clock, engine=engine)
    assert found.concomitant == pytest.approx(7.35549, abs=1e-5) and abs(found.detuning) < 1e-10
    assert gq.lock_batch(clock).concomitant == pytest.approx(found.concomitant)
