"""Changes that lower a clock's shift bound. Each is made, and the whole clock judged again."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gabrs_qutip.advice.design_lock import WorstCases
from gabrs_qutip.advice.design_memory import least_memory
from gabrs_qutip.advice.flaws import FLAWS
from gabrs_qutip.advice.orders import order_matters
from gabrs_qutip.advice.tuning import as_variant, sets_the_step, with_step_moved
from gabrs_qutip.advice.verdict import Verdict, quiet_verdict
from gabrs_qutip.errors import InputError, NoLockError
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.variants import FREQUENCY_STEP
from gabrs_qutip.running.fluctuations import steady_drift

OWN_SHIFT = "own_shift"
_MOST_CAUSES = 3
_WORTH_SAYING = 0.9  # A remedy must leave at most this share of the bound.
_IDLE_POWERS = (0.9, 1.1)
_SLOWER, _FINER, _STEADIER = 10, 4, 10
_FAST_GAIN = 0.5
_RARE_HOPS = 86400.0  # A remedy may bring hops nearer, but not within so many seconds.


@dataclass(frozen=True)
class Remedy:
    """A ``change`` in words, the ``cause`` that it is for, and the verdict ``after`` it."""

    cause: str
    change: str
    after: Verdict


@dataclass(frozen=True)
class _Change:
    """Where there are several ``clocks``, the worst of them counts."""

    text: str
    clocks: tuple[Clock, ...] = ()
    servo: Mapping[str, Any] | None = None
    uncertainties: Mapping[str, float] | None = None


def remedies_for(
    verdict: Verdict, contributions: Mapping[str, float], target: float | None
) -> list[Remedy]:
    """Return the changes that work against the largest causes, the best first.

    ``contributions`` has what each uncertain flaw does alone, in rad/s.
    """
    causes = {**contributions, **verdict.parts, OWN_SHIFT: verdict.own_shift}
    del causes["worst_shift"]
    least = (1 - _WORTH_SAYING) * max(causes.values())
    largest = sorted((name for name in causes if causes[name] >= least > 0), key=causes.__getitem__)
    found, tried = [], set()
    for cause in largest[: -_MOST_CAUSES - 1 : -1]:
        for change in _changes(verdict, cause, target):
            if change.text not in tried:
                tried.add(change.text)
                with suppress(NoLockError, InputError):
                    found.append(Remedy(cause, change.text, _after(verdict, change)))
    working = (remedy for remedy in found if _works(verdict, remedy.after))
    return sorted(working, key=lambda remedy: remedy.after.shift_bound)


def _after(verdict: Verdict, change: _Change) -> Verdict:
    if change.servo is not None:
        assert verdict.running is not None
        servo = replace(verdict.running.servo, **change.servo)
        return verdict._with_servo(replace(verdict.running, servo=servo))
    sizes = {**verdict.uncertainties, **(change.uncertainties or {})}
    outcomes = (
        quiet_verdict(clock, verdict.running, sizes, verdict.transient_time)
        for clock in change.clocks or (verdict.clock,)
    )
    return max(outcomes, key=lambda outcome: outcome.shift_bound)


def _works(before: Verdict, after: Verdict) -> bool:
    if after.hop_interval < min(before.hop_interval, _RARE_HOPS):
        return False
    return after.shift_bound < _WORTH_SAYING * before.shift_bound


def _changes(verdict: Verdict, cause: str, target: float | None) -> Iterator[_Change]:
    clock, family = verdict.clock, FLAWS[cause].family if cause in FLAWS else ""
    kinds: list[tuple[bool, Callable[[Verdict], Iterator[_Change]]]] = [
        (family == "thermal" or (cause == OWN_SHIFT and clock.warms), _idle_drive),
        (cause == OWN_SHIFT and order_matters(clock), partial(_less_memory, target=target)),
        (family == "heating" or cause in (OWN_SHIFT, "noise_shift"), _resonant_pulses),
        (cause.startswith("short_") or family == "thermal", _longer_dark_time),
        (cause == "noise_shift", _slower_loops),
        (cause == "noise_shift" and math.isinf(verdict.noise_shift), _shorter_dark_time),
        (cause == "drift_shift", _against_drift),
        (cause == "rounding_shift", _finer_actuator),
    ]
    for applies, changes in kinds:
        if applies:
            yield from changes(verdict)
    if cause in FLAWS:
        smaller = {cause: verdict.uncertainties[cause] / _STEADIER}
        yield _Change(f"A tenth of the uncertainty of {cause}", uncertainties=smaller)


def _idle_drive(verdict: Verdict) -> Iterator[_Change]:
    clock = verdict.clock
    assert clock.modulator is not None
    modulators = (replace(clock.modulator, idle_power=power) for power in _IDLE_POWERS)
    clocks = tuple(clock.replace(modulator=modulator) for modulator in modulators)
    yield _Change("An idle drive within 10 % of the probe's (modulator.idle_power = 1)", clocks)


def _less_memory(verdict: Verdict, target: float | None) -> Iterator[_Change]:
    clock = verdict.clock
    best = least_memory(clock, WorstCases().with_lock_of(verdict).lock, target)
    text = f'The order "{best.cycle.order}"'
    if best.first.duration != clock.first.duration:
        text += f" with {1e3 * best.first.duration:.6g} ms of pumping"
    if best is not clock:
        yield _Change(text, (best,))


def _resonant_pulses(verdict: Verdict) -> Iterator[_Change]:
    clock = verdict.clock
    if clock.cycle.keep_atoms or (clock.has_two_loops and sets_the_step(clock)):
        return
    matched = float(FREQUENCY_STEP.start_for(*clock.pulses()))
    if not np.isclose(written := float(clock.first.segments[0].frequency_step), matched):
        text = f"Adding {(matched - written) / math.tau:.6g} Hz to every frequency step"
        text += ", that of the short sequence too," * (clock.short_pulses is not None)
        yield _Change(text, (with_step_moved(clock, matched - written),))
    if clock.has_two_loops and clock.protocol.variant is None:
        yield _Change("The frequency-step variant", (as_variant(clock, FREQUENCY_STEP.name),))


def _longer_dark_time(verdict: Verdict) -> Iterator[_Change]:
    long, short = verdict.clock.dark_times
    clock = verdict.clock.replace(dark_times=(2 * long, short))
    yield _Change(f"A dark time T₁ of {2e3 * long:.6g} ms", (clock,))


def _shorter_dark_time(verdict: Verdict) -> Iterator[_Change]:
    long, short = verdict.clock.dark_times
    if long > 2 * _FINER * short:
        clock = verdict.clock.replace(dark_times=(long / _FINER, short))
        yield _Change(f"A dark time T₁ of {1e3 * long / _FINER:.6g} ms", (clock,))


def _slower_loops(verdict: Verdict) -> Iterator[_Change]:
    assert verdict.running is not None
    servo = verdict.running.servo
    gain = servo.frequency_gain / _FINER
    gains = {"frequency_gain": gain, "drift_gain": servo.drift_gain / _FINER**2}
    text = f" and a drift gain of {gains['drift_gain']:.3g}" if servo.drift_gain else ""
    yield _Change(f"A frequency gain of {gain:.3g}{text}", servo=gains)
    if verdict.clock.has_two_loops:
        gain = servo.concomitant_gain / _SLOWER
        yield _Change(f"A concomitant gain of {gain:.3g}", servo={"concomitant_gain": gain})


def _against_drift(verdict: Verdict) -> Iterator[_Change]:
    assert verdict.running is not None
    servo = verdict.running.servo
    gain = servo.drift_gain or float(f"{servo.frequency_gain**2 / 10:.2g}")
    if not servo.drift_gain:
        yield _Change(f"A drift gain of {gain:g}", servo={"drift_gain": gain})
    if verdict.clock.has_two_loops and steady_drift(verdict.running.noise.intensity):
        faster = min(_SLOWER * servo.concomitant_gain, _FAST_GAIN)
        yield _Change(f"A concomitant gain of {faster:.3g}", servo={"concomitant_gain": faster})
    if verdict.clock.has_two_loops and not order_matters(verdict.clock):
        order = "L+ S+ S- L-"  # Both loops sample the middle of the cycle.
        text = f'The order "{order}", in place of any ratio, with a drift gain of {gain:g}'
        yield _Change(text, servo={"drift_gain": gain, "order": order})


def _finer_actuator(verdict: Verdict) -> Iterator[_Change]:
    assert verdict.running is not None
    step = verdict.running.servo.frequency_resolution / _FINER
    text = f"A frequency actuator with steps of {step / math.tau:.3g} Hz"
    yield _Change(text, servo={"frequency_resolution": step})
