"""Points within the uncertainties: a few for a search, and many for a check."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from gabrs_qutip.advice.flaws import THERMAL_TIME, UNKNOWNS
from gabrs_qutip.advice.response import Response
from gabrs_qutip.arrays import Array
from gabrs_qutip.engines import search_engine
from gabrs_qutip.protocols.adapter import ErrorSignals
from gabrs_qutip.protocols.clock import LONG, SHORT

_LARGE = 0.02  # A flaw that changes the fringe by less acts linearly, so only its ends matter.


class Scenarios:
    """The two flaws that change the fringe most get a grid, and the others their ends."""

    def __init__(self, response: Response, sizes: Mapping[str, float]) -> None:
        self._effects = {name: _effect(response, name, size) for name, size in sizes.items()}
        self._sizes = {name: sizes[name] for name in sorted(sizes, key=lambda n: -self._effects[n])}
        self._ends = 2 ** max(len(sizes) - 2, 0)

    def coarse(self) -> dict[str, Array]:
        if THERMAL_TIME in self._sizes:  # Pulses can hide their humps between a few such times.
            return self.grid(11, 2, 1)
        return self.grid(5, 3, 1 if self._ends <= 2 else 2)

    def fine(self) -> dict[str, Array]:
        return self.grid(25, 7, 2 if self._ends <= 2 else 8)

    def finest(self, share: float) -> dict[str, Array]:
        """A slow engine affords only a ``share`` of its points."""
        first, second = (1 + 2 * max(round(n * share**0.5), few) for n, few in ((50, 15), (10, 3)))
        return self.grid(first, second, 2 if self._ends <= 2 else 8)

    def grid(self, first: int, second: int, repeats: int) -> dict[str, Array]:
        """``repeats`` is how often each point comes, with other ends of the remaining flaws."""
        rng, amounts = np.random.default_rng(first), {}
        shape = (
            first,
            second if len(self._sizes) > 1 else 1,
            repeats if len(self._sizes) > 2 else 1,
        )
        places = np.indices(shape).reshape(3, -1)
        for n, (name, size) in enumerate(self._sizes.items()):
            flaw = UNKNOWNS[name]
            if n < 2:
                share = places[n] / (shape[n] - 1)
            elif n == 2:
                share = places.sum(axis=0) % 2.0
            else:
                share = rng.integers(0, 2, places.shape[1]) * 1.0
            if n >= 2 and self._effects[name] > _LARGE:
                share = np.where(rng.random(len(share)) < 0.25, rng.random(len(share)), share)
            if flaw.sign == "phase":
                turns = share if n < 2 else rng.integers(0, 8, len(share)) / 8
                amounts[name] = size * np.exp(
                    1j * math.tau * turns * (1 - 1 / shape[n] if n < 2 else 1)
                )
            else:
                amounts[name] = size * (share if flaw.sign == "added" else 2 * share - 1)
        return amounts


def _effect(response: Response, name: str, size: float) -> float:
    if name == THERMAL_TIME:  # It acts through other flaws, and is often worst between its ends.
        return math.inf
    clock = response.flawed({name: np.array([0.0, size])})
    signals = ErrorSignals(clock, search_engine(clock.atom))
    loops = (LONG, SHORT)[: len(clock.protocol.loops)]
    fringes = np.array([signals.fringe(loop, *response.origin) * np.ones(2) for loop in loops])
    return float(np.abs(fringes[:, 1] - fringes[:, 0]).max() / np.abs(fringes).max())
