"""Which of the many roots in ξ a physicist means.

The search runs on resonance, on the fastest engine, over a flat batch of clocks. It yields only
a place to start: the solver begins away from it, and finds δ and ξ by itself.
"""

from __future__ import annotations

import math

import numpy as np

from gabrs_qutip.arrays import Array, Real
from gabrs_qutip.locking.root_scan import NO_SIGNAL, Branch, ResonantFringe, nearest_lock
from gabrs_qutip.model.batch import take
from gabrs_qutip.model.pulses import Pulse
from gabrs_qutip.model.waveform import SHIFT
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.solver.continuation import Locator, follow_root
from gabrs_qutip.solver.newton import Status
from gabrs_qutip.solver.roots import nearest_root

_MOST_STRIDES = 1000


def find_branch(clock: Clock, loop: int, size: int) -> Branch:
    resonance = ResonantFringe(clock, loop, size)
    follow = {"sine": _phase_branch, "followed": _followed_branch}.get(clock.steering.search)
    if clock.start is not None or follow is None:
        start = (
            clock.steering.start_for(*clock.pulses(loop)) if clock.start is None else clock.start
        )
        return nearest_lock(resonance, resonance.spread(start))
    xi = follow(resonance)
    status = np.where(np.isnan(xi), Status.NO_ROOT, Status.LOCKED)
    lost = np.flatnonzero(np.isnan(xi))
    if lost.size:
        centre = resonance.spread(clock.steering.start_for(*clock.pulses(loop)))[lost]
        nearest = nearest_lock(ResonantFringe(take(clock, lost), loop, lost.size), centre)
        xi[lost], status[lost] = nearest.xi, nearest.status
    return Branch(xi, status, np.full(size, np.nan))


def _detuning_phase(pulses: Pulse, step: Real | None) -> Real:
    """A bound on the phase that the imperfections add over the pulses."""
    total: Real = 0.0
    for segment in pulses.segments:
        shape = segment.waveform.outline[1][SHIFT]
        offset = segment.frequency_step if step is None else step
        low, high = (np.abs(segment.light_shift * s - offset) for s in (shape.min(), shape.max()))
        sweep = np.abs(segment.offset_at(0.0) - segment.frequency_step)
        total = total + segment.duration * (np.maximum(low, high) + sweep)
    return total


def _stride(resonance: ResonantFringe, phase: Real) -> Array:
    return np.asarray(1 / np.clip(np.ceil(resonance.spread(phase) / 0.6), 1, _MOST_STRIDES))


def _phase_branch(resonance: ResonantFringe) -> Array:
    """The root that goes to 0 as the imperfections vanish.

    Relaxation is turned on last. Near a zero of the contrast it swings the root by π within a
    tiny range of light shift, which would make the branch depend on its exact size.
    """
    zeros, everyone = np.zeros(resonance.size), np.arange(resonance.size)
    first, second = resonance.clock.pulses(resonance.loop)
    offset, relaxes = _phase_offset(resonance.clock, resonance.loop), resonance.clock.atom.is_damped
    ideal = (
        ResonantFringe(_with_damping(resonance.clock, 0.0), resonance.loop, resonance.size)
        if relaxes
        else resonance
    )

    def followed(xi: Array, fringe: Locator, stride: Array) -> Array:
        # The signal is a sine of ξ, so two quadratures place its zeros. Those of one slope are
        # 2π apart; following these shows every swing, even one of exactly π.
        here = fringe(zeros, xi, everyone)
        quarter = np.where(np.angle(here) >= 0, 1j, -1j)

        def locate(part: Array, guess: Array, points: Array) -> Array:
            there = fringe(part, guess, points)
            return guess + np.where(np.abs(there) > NO_SIGNAL, np.angle(there / quarter[points]), 0)

        xi = xi + np.where(np.abs(here) > NO_SIGNAL, np.angle(here / quarter), 0)
        return follow_root(locate, xi, zeros, resonance.scale, stride, period=math.pi)

    def with_flaws(part: Array, xi: Array, points: Array) -> Array:
        return ideal.fringe(xi, points, part)

    def with_relaxation(part: Array, xi: Array, points: Array) -> Array:
        clock = _with_damping(take(resonance.clock, points), part)
        return ResonantFringe(clock, resonance.loop, points.size).fringe(xi, np.arange(points.size))

    stride = _stride(resonance, _detuning_phase(first + second, None))
    xi = followed(-resonance.spread(offset), with_flaws, stride)
    return followed(xi, with_relaxation, np.ones(resonance.size)) if relaxes else xi


def _with_damping(clock: Clock, share: Real) -> Clock:
    return clock._copy_with(atom=clock.atom.with_damping(share))


def _phase_offset(clock: Clock, loop: int) -> Real:
    """How far the middle between the loop's phase jumps is from zero."""
    shots = [shot.unlit for shot in clock.interrogations(None, [loop]) if shot.unlit.first.segments]
    offsets = [_wrapped(shot.jump) + _phase_error(shot.first, shot.second) for shot in shots]
    return _wrapped(sum(offsets) / max(len(offsets), 1))


def _phase_error(first: Pulse, second: Pulse) -> Real:
    """The phase between two plain pulses. A reversal, or a composite's phases, are by design."""
    error = _wrapped(second.segments[0].phase - first.segments[0].phase)
    plain = np.abs(np.abs(error) - math.pi) > 1e-9
    for pulse in (first, second):
        for segment in pulse.segments:
            plain = plain & (segment.phase == pulse.segments[0].phase)
    return np.where(plain, error, 0.0)


def _wrapped(angle: Real) -> Real:
    return np.asarray(np.angle(np.exp(1j * angle)))


def _followed_branch(resonance: ResonantFringe) -> Array:
    """The central fringe, followed from no light shift to the whole of it."""
    scale = resonance.scale

    def locate(flaws: Array, guess: Array, points: Array) -> Array:
        def error(xi: Array, among: Array) -> Array:
            return resonance.fringe(xi, points[among], flaws[among]).real

        # Off centre, so that a root exactly at the guess is still bracketed.
        step = 0.25 * scale[points]
        return nearest_root(error, guess + 0.01 * step, step, steps=24, tolerance=1e-3)

    first, second = resonance.clock.pulses(resonance.loop)
    mean = resonance.spread(resonance.clock.steering.start_for(first, second))
    zeros = np.zeros(resonance.size)
    ideal = locate(zeros, zeros, np.arange(resonance.size))
    stride = np.minimum(1.0, 0.6 / np.maximum(_detuning_phase(first + second, mean), 1e-9))
    return follow_root(locate, ideal, mean, scale, resonance.spread(stride), grow=True)
