"""The order of a cycle's shots, written as in "L+ L- S+ S-"."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import InputError
from gabrs_qutip.protocols.interrogation import Interrogation

_MOST_SHOTS = 10_000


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


def shots_in_order(order: str, shots: Sequence[Interrogation]) -> tuple[int, ...]:
    """The numbers of a cycle's shots. A single loop runs each of them once.

    L+ stands for the first loop's shots of positive weight, S- for the second's of negative
    weight, and so on.
    """
    words, weights = parse_order(order), np.array([shot.weights for shot in shots])
    if weights.shape[1] == 1:
        return tuple(range(len(shots)))
    sides = [np.flatnonzero(weights[:, loop] * (1, -1)[side] > 0) for loop, side in words]
    return tuple(np.concatenate(sides).tolist())


def cycle_weights(order: Sequence[int], shots: Sequence[Interrogation]) -> Array:
    """Each shot's weight in both error signals, which average over its repeats."""
    weights = np.array([(*shot.weights, 0.0)[:2] for shot in shots])
    return np.asarray(weights[list(order)] / np.bincount(order)[list(order), None])


def order_for_ratio(long: int, short: int) -> str:
    """A cycle of so many long and short pairs of shots, spread evenly."""
    pairs = [(n / long, "L+ L-") for n in range(long)] + [
        ((n + 0.5) / short, "S+ S-") for n in range(short)
    ]
    return " ".join(words for _, words in sorted(pairs))
