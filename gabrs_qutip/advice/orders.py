"""The orders of shots that are tried where a shot remembers those before it."""

from __future__ import annotations

from dataclasses import replace

from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.running.settings import RunningClock

# Every cycle of four shots, but for those that only exchange + and −.
SHORT_ORDERS = ("L+ L- S+ S-", "L+ L- S- S+", "L+ S+ L- S-")
# Kept atoms carry the last shot's jump, so in these each loop follows both signs equally often.
# In the last, each shot follows each of the four once, and both loops have the same history.
BALANCED_ORDERS = (
    "L+ S+ L- S+ L+ S- L- S-",
    "L+ L- S+ S- L- L+ S- S+",
    "L+ L+ L- L- S+ S+ S- S-",
    "L+ L+ L- L- S- S- S+ S+",
    "L+ L+ L- L+ S+ L+ S- L- L- S+ L- S- S+ S+ S- S-",
)


def order_matters(clock: Clock) -> bool:
    """Whether the lock depends on the order of shots, at least once a modulator warms."""
    return clock.has_two_loops and (clock.modulator is not None or clock.cycle.keep_atoms)


def orders_for(clock: Clock) -> list[str]:
    """Return the clock's own order first, and then the others that are worth trying."""
    return list(dict.fromkeys((clock.cycle.order, *SHORT_ORDERS, *BALANCED_ORDERS)))


def in_order(clock: Clock, order: str) -> Clock:
    return clock.replace(cycle=replace(clock.cycle, order=order))


def running_in_order(running: RunningClock, order: str) -> RunningClock:
    return replace(running, servo=replace(running.servo, order=order))


def pumped_longer(clock: Clock, factor: float) -> Clock:
    """Return the clock with its first pulse stretched, which makes kept atoms forget more."""
    first = clock.first.scaled(duration=factor)
    short = clock.short_pulses
    return clock.replace(
        first=first, short_pulses=short and (short[0].scaled(duration=factor), short[1])
    )
