"""A clock's cycle: the order of its shots, written as in "L+ L- S+ S-", and what lies between."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from gabrs_qutip.arrays import Real, checked, of_type
from gabrs_qutip.errors import InputError
from gabrs_qutip.model.batch import Batchable
from gabrs_qutip.shown import Shown

USUAL_ORDER = "L+ L- S+ S-"
_MOST_SHOTS = 10_000


@dataclass(frozen=True, eq=False)
class Cycle(Batchable, Shown):
    """How a clock's shots follow each other. It matters where something remembers the last one.

    That is a `Modulator` that warms, or atoms that are kept. The clock's signals and its lock are
    then those of this cycle once it repeats itself.

    Args:
        order: The shots: L or S for the first or second loop, and the sign of the weight.
        dead_time: Seconds in the dark after each shot. It may be an array.
        keep_atoms: Start each shot in the state that the last one left, as in a vapour cell.
        keep_phase: With kept atoms, let the next pumping pulse keep the read-out's phase, as when
            one pulse does both. Otherwise the jump and the correction are undone between shots.
    """

    order: str = USUAL_ORDER
    _: KW_ONLY
    dead_time: Real = 0.0
    keep_atoms: bool = False
    keep_phase: bool = False

    _batched = ("dead_time",)

    def __post_init__(self) -> None:
        parse_order(self.order)
        self._store(dead_time=checked("dead_time", self.dead_time, least=0.0))
        of_type("keep_atoms", self.keep_atoms, bool)
        if of_type("keep_phase", self.keep_phase, bool) and not self.keep_atoms:
            raise InputError("keep_phase needs keep_atoms, since fresh atoms have no phase to keep")


def parse_order(order: str) -> list[tuple[int, int]]:
    """Each shot as (loop, jump): 0 for L and for +, and 1 for S and for −."""
    text = re.sub(r"[\s,]", "", str(order)).upper().replace("−", "-")
    words = re.findall("[LS][+-]", text)
    if "".join(words) != text or len(set(words)) < 4 or len(words) > _MOST_SHOTS:
        raise InputError(
            f"order must list each of L+, L-, S+ and S-, and nothing else; got {order!r}"
        )
    if any(words.count(f"{loop}+") != words.count(f"{loop}-") for loop in "LS"):
        raise InputError(f"order must have as many + as - shots of each dark time; got {order!r}")
    return [("LS".index(loop), "+-".index(sign)) for loop, sign in map(tuple, words)]


def shots_in_order(order: str, weights: Sequence[Sequence[Real]]) -> tuple[int, ...]:
    """Return the numbers of a cycle's shots, from each shot's ``weights`` in the loops.

    L+ stands for the first loop's shots of positive weight, S- for the second's of negative
    weight, and so on. A single loop runs each of its shots once.
    """
    if len(weights[0]) == 1:
        return tuple(range(len(weights)))
    return tuple(
        number
        for loop, side in parse_order(order)
        for number, own in enumerate(weights)
        if np.any(own[loop] * (1, -1)[side] > 0)
    )


def order_for_ratio(long: int, short: int) -> str:
    """A cycle of so many long and short pairs of shots, spread evenly."""
    pairs = [(n / long, "L+ L-") for n in range(long)] + [
        ((n + 0.5) / short, "S+ S-") for n in range(short)
    ]
    return " ".join(words for _, words in sorted(pairs))
