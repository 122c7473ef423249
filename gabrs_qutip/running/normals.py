"""The standard normal numbers of NumPy's PCG64 generator, over twice as fast as it gives them.

Flicker noise takes hundreds for each shot. This is the same ziggurat on the same random bits, so a
seed keeps its run, but with no call for each number and no branch on its sign.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from llvmlite.ir import IntType
from numba.extending import intrinsic
from numpy.random import Generator

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines.kernel import compiled

_TAIL = 3.6541528853610088  # Where the lowest of 256 layers of equal area ends.
_HIGH, _LOW = np.uint64(0x2360ED051FC65DA4), np.uint64(0x4385DF649FCCF645)  # PCG64's multiplier.


def _layers() -> tuple[Array, Array, Array]:
    """Each layer's width, the part of it that lies wholly under the curve, and its floor."""
    floor = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * floor + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [_TAIL]
    while len(edges) < 255:
        edges.insert(0, math.sqrt(-2 * math.log(area / edges[0] + math.exp(-(edges[0] ** 2) / 2))))
    return (
        np.array([area / floor, *edges]),
        np.array([_TAIL, 0, *edges[:-1]]),
        np.exp(-np.square([0, *edges]) / 2),
    )


_WIDTHS, _INNER, _FLOORS = _layers()


class Normals:
    def __init__(self, rng: Generator) -> None:
        state = rng.bit_generator.state["state"]
        halves = (*divmod(state["state"], 2**64), *divmod(state["inc"], 2**64))
        self._state = np.array(halves, dtype=np.uint64)

    def fill(self, numbers: Array) -> None:
        _fill(self._state, numbers.reshape(-1))


@intrinsic  # type: ignore[untyped-decorator]
def _carry(_: Any, one: Any, other: Any) -> Any:
    """The upper half of a 128-bit product, which is one instruction but has no name in Numba."""

    def build(context: Any, builder: Any, signature: Any, factors: Any) -> Any:
        wide = IntType(128)
        product = builder.mul(*(builder.zext(factor, wide) for factor in factors))
        return builder.trunc(builder.lshr(product, wide(64)), IntType(64))

    return one(one, other), build


@compiled
def _next(state: Any) -> tuple[Any, int]:
    """One step of the state and its increment, in 64-bit halves, and the random bits after it."""
    high, low, plus_high, plus_low = state
    high, low = high * _LOW + low * _HIGH + _carry(low, _LOW) + plus_high, low * _LOW + plus_low
    high += np.uint64(low < plus_low)
    mixed, turn = high ^ low, high >> np.uint64(58)
    word = mixed >> turn | mixed << (np.uint64(64) - turn & np.uint64(63))
    return (high, low, plus_high, plus_low), np.int64(word)  # type: ignore[return-value]


@compiled
def _uniform(state: Any) -> tuple[Any, float]:
    state, word = _next(state)
    return state, (word >> 11 & 2**53 - 1) * 2.0**-53


@compiled
def _fill(kept: Array, numbers: Array) -> None:
    state = (kept[0], kept[1], kept[2], kept[3])
    for n in range(len(numbers)):
        while True:
            state, word = _next(state)
            layer, size, sign = word & 255, word >> 9 & 2**52 - 1, 1 - (word >> 7 & 2)
            x = size * 2.0**-52 * _WIDTHS[layer]
            if x < _INNER[layer]:
                break
            state, chance = _uniform(state)
            if layer == 0:
                state, other = _uniform(state)
                while -2 * math.log1p(-other) <= (math.log1p(-chance) / _TAIL) ** 2:
                    state, chance = _uniform(state)
                    state, other = _uniform(state)
                x, sign = _TAIL - math.log1p(-chance) / _TAIL, 1 - (size >> 7 & 2)
                break
            if _FLOORS[layer] + (_FLOORS[layer - 1] - _FLOORS[layer]) * chance < math.exp(
                -x * x / 2
            ):
                break
        numbers[n] = sign * x
    kept[0], kept[1] = state[:2]
