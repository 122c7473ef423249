"""The three variants side by side for one clock, and which to build."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gabrs_qutip.advice.flaws import FLAWS
from gabrs_qutip.advice.response import Response
from gabrs_qutip.engines import search_engine
from gabrs_qutip.errors import NoLockError
from gabrs_qutip.locking.batch import resolved, shot_noise
from gabrs_qutip.locking.capture import Capture, capture_range
from gabrs_qutip.locking.single import Lock, quiet_lock
from gabrs_qutip.protocols.adapter import ErrorSignals
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.variants import VARIANTS

_USABLE_STRENGTH = 0.1
_EQUAL_SHIFT = 3.0
_EQUAL_NOISE = 1.1
_EQUAL_ASYMMETRY = 0.01


@dataclass(frozen=True)
class Candidate:
    """A variant that locks.

    ``noise`` is the scatter of δ per unit noise in each signal, times the root of a cycle's length.
    ``strength`` is the weaker loop's slope as a share of a full fringe's. ``asymmetry`` is the
    largest |S₁(δ) + S₁(−δ)| over the largest |S₁|, within a radian of fringe around the lock.
    ``imbalance`` is the change of δ when the short sequence has 1 % more pulse area.
    """

    lock: Lock
    capture: Capture
    noise: float
    strength: float
    asymmetry: float
    imbalance: float


def assess_variants(clock: Clock) -> dict[str, Candidate | NoLockError]:
    """Each variant that the protocol can steer; just the protocol, where it leaves no choice."""
    clocks = {label(clock): clock}
    if clock.has_two_loops and clock.protocol.variant is None:
        clocks = {name: clock.replace(variant=name) for name in VARIANTS} | clocks
    outcomes: dict[str, Candidate | NoLockError] = {}
    for name, trial in clocks.items():
        try:
            outcomes[name] = _candidate(quiet_lock(trial, search_engine(clock.atom)))
        except NoLockError as error:
            outcomes[name] = error
    return outcomes


def label(clock: Clock) -> str:
    """The clock's key among the assessed variants."""
    return clock.steering.name if clock.has_two_loops else clock.protocol.name


def _candidate(lock: Lock) -> Candidate:
    clock, (detuning, xi) = lock.clock, lock.point
    scales = np.array([clock.detuning_scale, clock.concomitant_scale], dtype=float)
    detunings = detuning + np.outer([1, -1], np.linspace(0.1, 1, 10)) * scales[0]
    signal = np.asarray(ErrorSignals(clock, search_engine(clock.atom)).long(detunings, xi))
    strengths = np.abs(np.diag(lock.slopes)) * scales / clock.signal_scales
    imbalance = Response.of(lock).largest_change(FLAWS["short_pulse_area"], np.array([0.01]))
    return Candidate(
        lock,
        capture_range(lock),
        # An error signal of two shots has √2 times their noise.
        noise=float(shot_noise(clock, xi, lock.slopes)) / math.sqrt(2),
        strength=float(strengths[: len(clock.protocol.loops)].min()),
        asymmetry=float(np.abs(signal.sum(axis=0)).max() / np.abs(signal).max()),
        imbalance=resolved(float(imbalance[0]), lock.resolution),
    )


def recommend(outcomes: dict[str, Candidate | NoLockError]) -> tuple[str | None, list[str]]:
    """The variant to build, and why each of the others is not."""
    reasons = [
        f"The {name} variant has no lock on its usual branch ({outcome.reason})."
        for name, outcome in outcomes.items()
        if isinstance(outcome, NoLockError)
    ]
    left = {name: outcome for name, outcome in outcomes.items() if isinstance(outcome, Candidate)}
    if not left:
        return None, reasons

    def drop(name: str, why: str) -> None:
        reasons.append(f"The {name} variant {why}.")
        del left[name]

    best = max(candidate.strength for candidate in left.values())
    for name, candidate in list(left.items()):
        if candidate.strength < _USABLE_STRENGTH * best:
            drop(name, f"has a loop with only {candidate.strength / best:.1%} of the best slope")
    shifts = {name: max(abs(c.lock.detuning), c.lock.resolution) for name, c in left.items()}
    for name, candidate in list(left.items()):
        if resolved(abs(candidate.lock.detuning), candidate.lock.resolution) > _EQUAL_SHIFT * min(
            shifts.values()
        ):
            sizes = (
                f"{shifts[name] / math.tau:.2g} Hz against {min(shifts.values()) / math.tau:.2g} Hz"
            )
            drop(name, f"is left with a larger shift by this clock's flaws ({sizes})")
    best = min(candidate.noise for candidate in left.values())
    for name, candidate in list(left.items()):
        if candidate.noise > _EQUAL_NOISE * best:
            drop(
                name,
                f"turns detection noise into {candidate.noise / best:.2f} times the instability",
            )
    best = min(candidate.asymmetry for candidate in left.values())
    for name, candidate in list(left.items()):
        if candidate.asymmetry > best + _EQUAL_ASYMMETRY:
            sizes = f"{candidate.asymmetry:.1%} against {best:.1%}"
            drop(
                name, f"has a more lopsided error signal ({sizes}), which turns noise into a shift"
            )
    chosen = min(left, key=lambda name: left[name].imbalance)
    for name in set(left) - {chosen}:
        imbalance, best = (left[key].imbalance / math.tau for key in (name, chosen))
        sizes = f"{imbalance:.2g} Hz against {best:.2g} Hz"
        why = f"is as quiet, but 1 % of pulse area between its sequences shifts it by {sizes}"
        drop(name, why if imbalance > 1.1 * best else "is about as good on every count")
    return chosen, sorted(reasons)
