"""One independent part of the global search: random starts, descents, and changes of the best."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gabrs_qutip.advice.composite.descent import Design, descend
from gabrs_qutip.advice.composite.goal import Goal
from gabrs_qutip.arrays import Array


@dataclass
class Exploration:
    """Called with a number, it gives that part's best designs. The ``known`` rows are in part 0.

    ``tried`` has all designs that this process has worked on.
    """

    goal: Goal
    scenarios: Mapping[str, Array]
    known: Array
    starts: int
    seed: int
    tried: list[Design] = field(default_factory=list)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"tried": []}

    def __call__(self, part: int) -> list[Design]:
        rng, few = np.random.default_rng([self.seed, part]), max(self.starts // 6, 2)
        rows = np.vstack([self.known[: 0 if part else None], self._starts(rng)])
        designs = self._descended(rows, 12)
        designs = self._descended(np.array([d.row for d in leaders(designs, 2 * few)]), 25)
        for _ in range(2):
            best = [design.row for design in leaders(designs, few // 2)]
            changed = [self._changed(best[n % len(best)], rng) for n in range(2 * few)]
            rows = self._nulled(np.array(changed))
            designs += self._descended(np.vstack([best, rows]), 25)
        return leaders(designs, 3)

    def _nulled(self, rows: Array) -> Array:
        return rows if self.goal.merit.space.steers_phase else self.goal.merit.nulled(rows)

    def _starts(self, rng: np.random.Generator) -> Array:
        """Most random pulses give a poor fringe, which no descent mends."""
        rows = self._nulled(self.goal.merit.space.random(rng, 4 * self.starts))
        enough = np.minimum(
            self.goal.merit.locks(rows, {}).contrast[:, 0], 0.75 * self.goal.contrast
        )
        return np.asarray(rows[np.argsort(-enough, kind="stable")[: self.starts]])

    def _descended(self, rows: Array, iterations: int) -> list[Design]:
        cases = np.arange(len(next(iter(self.scenarios.values()))))
        designs = [Design(row, self.goal.merit.space.free(row), cases) for row in rows]
        self.tried += designs
        descend(self.goal, designs, self.scenarios, iterations)
        return designs

    def _changed(self, row: Array, rng: np.random.Generator) -> Array:
        """Shaken, and perhaps with a segment more or less."""
        space, row, pulse = self.goal.merit.space, row.copy(), rng.integers(2)
        lengths, phases, shares = (
            space.lengths[pulse],
            space.phases[pulse],
            space.intensities[pulse],
        )
        count, choice = space.counts(row)[pulse], rng.random()
        if choice < 0.5 and count < len(lengths):
            at = rng.integers(count + 1)
            new = (0.3, row[phases[max(at - 1, 0)]] + math.pi, row[shares[0]])
            for part, value in zip((lengths, phases, shares), new, strict=True):
                row[part] = np.insert(row[part], at, value)[:-1]
        elif choice > 0.85 and count > 1:
            row[lengths[rng.integers(count)]] = 0
        row[space.lengths] *= np.exp(rng.normal(0, 0.2, space.lengths.shape))
        row[space.phases] += rng.normal(0, rng.choice([0.1, 0.6]), space.phases.shape)
        return space.allowed(row)


def leaders(designs: list[Design], count: int) -> list[Design]:
    """The best that differ. Mirror images have the same score."""
    found: list[Design] = []
    for design in sorted(designs, key=lambda design: design.score):
        is_new = not any(math.isclose(design.score, d.score, rel_tol=2e-3) for d in found)
        if len(found) < count and is_new:
            found.append(design)
    return found
