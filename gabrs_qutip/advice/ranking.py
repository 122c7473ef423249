"""The three variants side by side for one clock, each at its best, and which to build."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gabrs_qutip.advice.tuning import as_variant, quietest_lock, sets_the_step
from gabrs_qutip.advice.verdict import Verdict, verdict_at
from gabrs_qutip.advice.worst_case import largest_change
from gabrs_qutip.engines import search_engine
from gabrs_qutip.errors import NoLockError
from gabrs_qutip.locking.batch import shot_noise
from gabrs_qutip.locking.capture import Capture, capture_range
from gabrs_qutip.locking.single import Lock, quiet_lock
from gabrs_qutip.locking.strongest import USABLE_STRENGTH, strengths
from gabrs_qutip.protocols.adapter import ErrorSignals
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.variants import VARIANTS
from gabrs_qutip.running.settings import RunningClock

_MUCH_MORE_SHIFT = 2.0
_MORE_SHIFT = 1.1
_MORE_NOISE = 1.1
_WORTH_TUNING = 1.02
_MORE_ASYMMETRY = 0.01
_LESS_MARGIN = 1.5
_AMPLE_MARGIN = 0.2  # No laboratory lets its probe's intensity jump by more.


@dataclass(frozen=True)
class Candidate:
    """The ``verdict`` on a lock, and what else tells it from its rivals.

    ``noise`` is the scatter of δ per unit noise in each signal, times the root of a cycle's length.
    ``strength`` is the weaker loop's slope as a share of a full fringe's. ``asymmetry`` is the
    largest |S₁(δ) + S₁(−δ)| over the largest |S₁|, within a radian of fringe around the lock.
    """

    verdict: Verdict
    noise: float
    strength: float
    asymmetry: float
    is_as_written: bool

    @property
    def lock(self) -> Lock:
        return self.verdict.lock

    @property
    def worst_shift(self) -> float:
        return self.verdict.worst_shift

    @property
    def instability(self) -> float:
        """Under the clock's own noise if that gives any, and else under detection noise."""
        return self.verdict.instability if self.verdict.instability > 0 else self.noise

    @cached_property
    def capture(self) -> Capture:
        return capture_range(self.lock)

    def change(self, flaw: str, size: float) -> float:
        return largest_change(self.verdict._response, flaw, size)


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
    running: RunningClock | None = None,
) -> Ranking:
    """Of the variants that the protocol can steer; just the protocol, where it leaves no choice.

    Each gets the servo and the noise of ``running``.
    """
    has_choice = clock.has_two_loops and clock.protocol.variant is None
    trials = {name: as_variant(clock, name) for name in VARIANTS if has_choice}

    def judged(lock: Lock) -> Candidate:
        verdict = verdict_at(lock, running, uncertainties or {}, transient_time)
        return _candidate(verdict, lock.clock is clock)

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
        name: f"is about as good, with {rival.instability / left[chosen].instability:.2f} "
        "times the noise"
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


def _candidate(verdict: Verdict, is_as_written: bool) -> Candidate:
    lock = verdict.lock
    clock, (detuning, xi) = lock.clock, lock.point
    detunings = detuning + np.outer([1, -1], np.linspace(0.1, 1, 10)) * clock.detuning_scale
    signal = np.asarray(ErrorSignals(clock, search_engine(clock.atom)).long(detunings, xi))
    return Candidate(
        verdict,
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
        if len(left) == 1:  # Some figures take seconds.
            return
        values = {name: figure(candidate) for name, candidate in left.items()}
        best = min(values.values())
        for name, value in values.items():
            if value > limit(best):
                ratio = value / (best or math.nan)
                dropped[name] = why.format(value=abs(value), best=abs(best), ratio=ratio)
                del left[name]

    def hertz(candidate: Candidate) -> float:
        return max(candidate.verdict.shift_bound, candidate.lock.resolution) / math.tau

    def frailty(candidate: Candidate) -> float:
        return -candidate.verdict.intensity_margin

    floor = max(candidate.lock.resolution for candidate in left.values()) / math.tau
    goal = (target or 0.0) / math.tau
    weak = "has a loop with {ratio:.0f} times less slope"
    keep(lambda c: 1 / c.strength, lambda best: best / USABLE_STRENGTH, weak)
    shifted = "has a larger shift bound ({value:.2g} Hz against {best:.2g} Hz)"
    keep(hertz, lambda best: goal if best <= goal else max(_MUCH_MORE_SHIFT * best, floor), shifted)
    frail = "loses its lock at a smaller jump of the intensity ({value:.1%} against {best:.1%})"
    keep(frailty, lambda best: max(best / _LESS_MARGIN, -_AMPLE_MARGIN), frail)
    noisy = "has {ratio:.2f} times the instability"
    keep(lambda c: c.instability, lambda best: more_noise * best, noisy)
    # Within the target, a still smaller shift is worth nothing.
    keep(hertz, lambda best: max(_MORE_SHIFT * best, floor, goal), shifted)
    lopsided = "has a lopsided error signal ({value:.1%} against {best:.1%}), which rectifies noise"
    keep(lambda c: c.asymmetry, lambda best: best + _MORE_ASYMMETRY, lopsided)
    return left, dropped
