"""One independent part of the global search: random starts, descents, and changes of the best."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gabrs_qutip.advice.composite.descent import Design, descend
from gabrs_qutip.advice.composite.goal import Goal
from gabrs_qutip.arrays import Array

GLANCE = -1  # The number of a part that stops after its first descents, to compare the variants.
_GROWTHS, _MOST_GROWN = 3, 5  # Rounds of adding a segment, and the most new rows in each.
_POOL_STRIDE = 3  # A third of the fine scenarios shows where a design is weak.
# The share of the starts that has only reversals, without and with a loop that sets the step.
_REVERSALS = {False: 0.3, True: 0.7}


@dataclass
class Exploration:
    """Called with a number, it gives that part's best designs. The ``known`` rows are in part 0.

    The first ``coarse`` scenarios of the ``pool`` serve every design. ``tried`` has all
    designs that this process has worked on.
    """

    goal: Goal
    pool: Mapping[str, Array]
    coarse: int
    known: Array
    starts: int
    seed: int
    tried: list[Design] = field(default_factory=list)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"tried": []}

    def __call__(self, part: int) -> list[Design]:
        # A glance has a seed of its own, beyond those of the parts.
        rng = np.random.default_rng([self.seed, part % 2**32])
        is_rough = self.goal.merit.is_rough
        few = max(self.starts // 6, 2)
        starts = max(self.starts * 2 // 3, 10) if part == GLANCE else self.starts
        rows = np.vstack([self.known[: 0 if part > 0 else None], self._starts(rng, starts)])
        first = designs = self._descended(rows, 8 if is_rough else 12)
        if part == GLANCE:
            return self._grown(leaders(designs, 3), 1)
        if is_rough and self.goal.merit.space.sets_step:
            return self._grown(leaders(designs, 2 * few), _GROWTHS)
        designs = self._descended(
            np.array([d.row for d in leaders(designs, 2 * few)]), 10 if is_rough else 25
        )
        for _ in range(1 if is_rough else 2):
            best = [design.row for design in leaders(designs, few // 2)]
            changed = [self._changed(best[n % len(best)], rng) for n in range(2 * few)]
            rows = self._nulled(np.array(changed))
            designs += self._descended(np.vstack([best, rows]), 15 if is_rough else 25)
        if is_rough:
            return self._grown(leaders(designs, 3), 1)
        modest = [
            design for design in first if self.goal.merit.space.keeps_to_reversals(design.row)
        ]
        return leaders(designs, 3) + leaders(modest, 1)

    def _grown(self, designs: list[Design], rounds: int) -> list[Design]:
        """Add a segment at a time, where random changes cost too much.

        Each round has the designs' own worst scenarios, since they soon outwit the coarse ones.
        """
        space = self.goal.merit.space
        for _ in range(rounds):
            rows = [space.tidied(design.row) for design in designs]
            rows += [longer for row in rows[:2] for longer in space.grown(row)][:_MOST_GROWN]
            designs = leaders(self._descended(np.array(rows), 10, is_sharp=True), 3)
        return designs

    def _nulled(self, rows: Array) -> Array:
        space = self.goal.merit.space
        if space.steers_phase:
            return rows
        return np.where(space.keeps_to_reversals(rows)[:, None], rows, self.goal.merit.nulled(rows))

    def _starts(self, rng: np.random.Generator, count: int) -> Array:
        """Most random pulses give a poor fringe, which no descent mends."""
        space = self.goal.merit.space
        rows = space.random(rng, 4 * count)
        if space.favours_reversals:
            is_reversed = rng.random((len(rows), 1)) < _REVERSALS[space.sets_step]
            rows = np.where(is_reversed, space.reversed(rows), rows)
        rows = self._nulled(rows)
        enough = np.minimum(
            self.goal.merit.locks(rows, {}).contrast[:, 0], 0.75 * self.goal.contrast
        )
        return np.asarray(rows[np.argsort(-enough, kind="stable")[:count]])

    def _descended(self, rows: Array, iterations: int, is_sharp: bool = False) -> list[Design]:
        cases = np.arange(self.coarse)
        space = self.goal.merit.space
        designs = [Design(row, space.free(row), cases) for row in map(space.tidied, rows)]
        self.tried += designs
        for steps in (iterations // 2, iterations // 2, 0) if is_sharp else (iterations,):
            if is_sharp:
                self._sharpen(designs)
            descend(self.goal, designs, self.pool, steps)
        return designs

    def _sharpen(self, designs: list[Design]) -> None:
        """Put each design's worst scenarios in front of those that it has, in place of the last."""
        some = np.arange(0, len(next(iter(self.pool.values()))), _POOL_STRIDE)
        pool = {name: values[some] for name, values in self.pool.items()}
        worst = self.goal.worst_cases(np.array([design.row for design in designs]), pool, 7, False)
        for design, cases in zip(designs, some[worst], strict=True):
            design.cases = np.append(cases, design.cases)[: self.coarse]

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
        if not (space.keeps_to_reversals(row) and rng.random() < _REVERSALS[space.sets_step]):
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
