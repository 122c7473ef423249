"""The orders of shots that are tried where a shot remembers those before it."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from itertools import permutations

from gabrs_qutip.arrays import Real
from gabrs_qutip.protocols.clock import Clock

# Every cycle of four shots, but for those that only exchange + and −.
SHORT_ORDERS = ("L+ L- S+ S-", "L+ L- S- S+", "L+ S+ L- S-")
# Kept atoms carry the last shot's jump, so in these each loop follows both signs equally often.
BALANCED_ORDERS = ("L+ S+ L- S+ L+ S- L- S-", "L+ L- S+ S- L- L+ S- S+")


def order_matters(clock: Clock) -> bool:
    """Whether the lock depends on the order of shots, at least once a modulator warms."""
    return clock.has_two_loops and (clock.modulator is not None or clock.cycle.keep_atoms)


def orders_for(clock: Clock) -> list[str]:
    """Return the clock's own order first, and then a few that differ from it in kind."""
    return list(dict.fromkeys((clock.cycle.order, *SHORT_ORDERS, *BALANCED_ORDERS)))


@cache
def every_order() -> tuple[str, ...]:
    """Return each cycle that has every shot once or twice, whichever shot it begins with."""
    shots, cycles = ("L+", "L-", "S+", "S-"), dict[tuple[str, ...], None]()
    for words in (*permutations(shots), *sorted(set(permutations(shots * 2)))):
        if words[: len(words) // 2] != words[len(words) // 2 :]:
            cycles[min(words[n:] + words[:n] for n in range(len(words)))] = None
    return tuple(map(" ".join, cycles))


def in_order(clock: Clock, order: str) -> Clock:
    return clock.replace(cycle=replace(clock.cycle, order=order))


def pumped_longer(clock: Clock, factor: Real) -> Clock:
    """Return the clock with its first pulse stretched, which makes kept atoms forget more."""
    first = clock.first.scaled(duration=factor)
    short = clock.short_pulses
    return clock.replace(
        first=first, short_pulses=short and (short[0].scaled(duration=factor), short[1])
    )
