"""The three variants side by side for one clock, each at its best, and which to build."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gabrs_qutip.advice.flaws import FLAWS
from gabrs_qutip.advice.response import Response
from gabrs_qutip.advice.tuning import quietest_lock, sets_the_step, with_step_moved
from gabrs_qutip.advice.worst_case import largest_change, worst_shift
from gabrs_qutip.engines import search_engine
from gabrs_qutip.equality import same_values
from gabrs_qutip.errors import NoLockError
from gabrs_qutip.locking.batch import shot_noise
from gabrs_qutip.locking.capture import Capture, capture_range
from gabrs_qutip.locking.single import Lock, quiet_lock
from gabrs_qutip.locking.strongest import USABLE_STRENGTH, strengths
from gabrs_qutip.protocols.adapter import ErrorSignals
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.variants import VARIANTS

_MUCH_MORE_SHIFT = 2.0
_MORE_SHIFT = 1.1
_MORE_NOISE = 1.1
_WORTH_TUNING = 1.02
_MORE_ASYMMETRY = 0.01


@dataclass(frozen=True)
class Candidate:
    """A lock, and its ``worst_shift`` within the uncertainties.

    ``noise`` is the scatter of δ per unit noise in each signal, times the root of a cycle's length.
    ``strength`` is the weaker loop's slope as a share of a full fringe's. ``asymmetry`` is the
    largest |S₁(δ) + S₁(−δ)| over the largest |S₁|, within a radian of fringe around the lock.
    """

    lock: Lock
    response: Response
    worst_shift: float
    noise: float
    strength: float
    asymmetry: float
    is_as_written: bool

    @cached_property
    def capture(self) -> Capture:
        return capture_range(self.lock)

    def change(self, flaw: str, size: float) -> float:
        return largest_change(self.response, flaw, size)


@dataclass(frozen=True)
class Ranking:
    """Each variant at its best, the one to build, why not the others, and the clock as it is."""

    variants: dict[str, Candidate | NoLockError]
    chosen: str | None
    reasons: list[str]
    as_written: Candidate | None


def rank_variants(
    clock: Clock,
    uncertainties: Mapping[str, float] | None = None,
    target: float | None = None,
    transient_time: float | None = None,
) -> Ranking:
    """Of the variants that the protocol can steer; just the protocol, where it leaves no choice."""
    has_choice = clock.has_two_loops and clock.protocol.variant is None
    trials = {name: _as_variant(clock, name) for name in VARIANTS if has_choice}

    def judged(lock: Lock) -> Candidate:
        response = Response.of(lock, transient_time)
        sizes = {
            n: x for n, x in (uncertainties or {}).items() if not FLAWS[n].why_not(response.clock)
        }
        return _candidate(lock, response, worst_shift(response, sizes).shift, lock.clock is clock)

    def usual(trial: Clock) -> Candidate | NoLockError:
        try:
            return judged(quiet_lock(trial, search_engine(clock.atom)))
        except NoLockError as error:
            return error

    own, variants = usual(clock), {}
    for name, trial in ({label(clock): clock} | trials).items():
        outcome = own if trial is clock else usual(trial)
        options = {"usual": outcome} if isinstance(outcome, Candidate) else {}
        if trial.has_two_loops and (tuned := quietest_lock(trial)):
            options["tuned"] = judged(tuned)
        best = _shortlist(options, target, _WORTH_TUNING)[0].values() if options else [outcome]
        variants[name] = next(iter(best))
    variants = {name: variants[name] for name in trials} | variants
    locking = {name: v for name, v in variants.items() if isinstance(v, Candidate)}
    left, dropped = _shortlist(locking, target, _MORE_NOISE) if locking else ({}, {})
    # Of equals: what is built already, and else the one that finds the best step by itself.
    chosen = max(
        left, key=lambda n: (left[n].is_as_written, sets_the_step(left[n].lock.clock)), default=None
    )
    dropped |= {
        name: f"is about as good, with {rival.noise / left[chosen].noise:.2f} times the noise"
        for name, rival in left.items()
        if chosen not in (None, name)
    }
    dropped |= {
        name: f"has no lock at any step or on any branch that was tried ({outcome.reason})"
        for name, outcome in variants.items()
        if isinstance(outcome, NoLockError)
    }
    reasons = sorted(f"The {name} variant {why}." for name, why in dropped.items())
    return Ranking(variants, chosen, reasons, own if isinstance(own, Candidate) else None)


def label(clock: Clock) -> str:
    """The clock's key among the ranked variants."""
    return clock.steering.name if clock.has_two_loops else clock.protocol.name


def _as_variant(clock: Clock, name: str) -> Clock:
    """Steps that differ between the sequences must not vanish just because ξ is the step."""
    other = clock if clock.variant == VARIANTS[name] else clock.replace(variant=name)
    if clock.short_pulses is None or not sets_the_step(other):
        return other
    long, short = (
        pulse.segments[0].frequency_step for pulse in (clock.first, clock.short_pulses[0])
    )
    if long == short:
        return other
    alike = with_step_moved(clock, long - short).short_pulses
    return other.replace(
        short_step_offset=clock.short_step_offset + short - long,
        short_pulses=None if same_values(alike, (clock.first, clock.second)) else alike,
    )


def _candidate(
    lock: Lock, response: Response, worst_shift: float, is_as_written: bool
) -> Candidate:
    clock, (detuning, xi) = lock.clock, lock.point
    detunings = detuning + np.outer([1, -1], np.linspace(0.1, 1, 10)) * clock.detuning_scale
    signal = np.asarray(ErrorSignals(clock, search_engine(clock.atom)).long(detunings, xi))
    return Candidate(
        lock,
        response,
        worst_shift,
        # An error signal of two shots has √2 times their noise.
        noise=float(shot_noise(clock, xi, lock.slopes)) / math.sqrt(2),
        strength=float(strengths(clock, lock.slopes)[: len(clock.protocol.loops)].min()),
        asymmetry=float(np.abs(signal.sum(axis=0)).max() / np.abs(signal).max()),
        is_as_written=is_as_written,
    )


def _shortlist(
    candidates: dict[str, Candidate], target: float | None, more_noise: float
) -> tuple[dict[str, Candidate], dict[str, str]]:
    """Those that are equally the best, in their order, and what speaks against each other one."""
    left, dropped = dict(candidates), {}

    def keep(
        figure: Callable[[Candidate], float], limit: Callable[[float], float], why: str
    ) -> None:
        values = {name: figure(candidate) for name, candidate in left.items()}
        best = min(values.values())
        for name, value in values.items():
            if value > limit(best):
                dropped[name] = why.format(value=value, best=best, ratio=value / (best or math.nan))
                del left[name]

    def hertz(candidate: Candidate) -> float:
        return max(candidate.worst_shift, candidate.lock.resolution) / math.tau

    floor = max(candidate.lock.resolution for candidate in left.values()) / math.tau
    enough = max(floor, (target or 0.0) / math.tau)
    shifted = "has a larger worst shift ({value:.2g} Hz against {best:.2g} Hz)"
    weak = "has a loop with {ratio:.0f} times less slope"
    keep(lambda c: 1 / c.strength, lambda best: best / USABLE_STRENGTH, weak)
    keep(hertz, lambda best: max(_MUCH_MORE_SHIFT * best, enough), shifted)
    noisy = "turns detection noise into {ratio:.2f} times the instability"
    keep(lambda c: c.noise, lambda best: more_noise * best, noisy)
    keep(hertz, lambda best: max(_MORE_SHIFT * best, floor), shifted)
    lopsided = "has a lopsided error signal ({value:.1%} against {best:.1%}), which rectifies noise"
    keep(lambda c: c.asymmetry, lambda best: best + _MORE_ASYMMETRY, lopsided)
    return left, dropped
