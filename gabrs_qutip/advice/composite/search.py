"""The search: independent explorations, and then the best made exact, simple and buildable."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from gabrs_qutip.advice.composite.descent import Design, descend
from gabrs_qutip.advice.composite.exploration import GLANCE, Exploration, leaders
from gabrs_qutip.advice.composite.goal import PROBED, Goal, scores, within_bounds
from gabrs_qutip.advice.composite.scenarios import Scenarios
from gabrs_qutip.arrays import Array

_PARTS, _STARTS = 6, (10, 48)  # The fewest starts in a part, and the usual number.
_EFFORT_FOR_TWO = 0.05
_HOPEFUL = 2.0  # A slow design is not refined if it is worse than the best by this factor.
_JUDGED, _FLATTERY = 3, 3.0  # So many get a verdict, which has been up to that times the estimate.
_WORTH_A_SEGMENT = 1.02  # A design must be this much better for one more, or for odd phases.
_WORTH_A_CHANGE = 0.95  # Another order of shots must leave at most this share of the score.


class PulseSearch:
    """``effort`` scales the number of starts.

    ``predicted`` gives a row's true instability, and ``judged`` its true shift bound.
    """

    def __init__(
        self,
        goal: Goal,
        scenarios: Scenarios,
        known: Array,
        seed: int,
        effort: float,
        predicted: Callable[[Array], float],
        judged: Callable[[Array], float],
    ) -> None:
        self._goal, self._space, self._predicted = goal, goal.merit.space, predicted
        self._judged = judged
        self._rng, self._effort = np.random.default_rng(seed), min(effort, 1.0)
        coarse, fine = scenarios.coarse(), scenarios.fine()
        if goal.probes:  # The first few scenarios are probed, so they must differ.
            mixed = np.random.default_rng(0).permutation(len(next(iter(coarse.values()))))
            coarse = {name: values[mixed] for name, values in coarse.items()}
        self._pool = {name: np.append(coarse[name], fine[name]) for name in coarse}
        self._coarse = np.arange(len(next(iter(coarse.values()))))
        # A rough engine's part takes so long that a second core is worth its start.
        fewest = 2 if goal.merit.is_rough and effort >= _EFFORT_FOR_TWO else 1
        self.parts = max(round(_PARTS * effort), fewest)
        starts = max(round(_STARTS[1] * _PARTS * effort / self.parts), _STARTS[0])
        self.exploration = Exploration(goal, self._pool, len(self._coarse), known, starts, seed)
        self.found: dict[int, list[Design]] = {}
        self._finalists: list[Design] = []

    @property
    def score(self) -> float:
        """Of the best design so far; infinite before the first."""
        return min((design.score for design in self._finalists or self._designs), default=math.inf)

    @property
    def _designs(self) -> list[Design]:
        parts = [design for _, part in sorted(self.found.items()) for design in part]
        is_whole = len(self.found.keys() - {GLANCE}) == self.parts
        return parts if is_whole else parts + self.exploration.tried

    def refine(self) -> None:
        """Descend from the best of the explorations within all scenarios, and simplify."""
        best = leaders(self._designs, max(round(8 * self._effort), 3))
        if self._goal.merit.is_rough:
            best = [design for design in best if design.score <= _HOPEFUL * best[0].score]
        weighs_noise = self._goal.scatters is not None and not self._goal.merit.is_rough
        if weighs_noise:
            # The estimate of the noise flatters long pulses, so a modest design stays in the race.
            modest = [d for d in self._designs if self._space.keeps_to_reversals(d.row)]
            best = best[:_JUDGED] + [d for d in leaders(modest, 1) if d.score > best[-1].score]
        self._finalists = self._refined([self._space.tidied(design.row) for design in best])
        if weighs_noise:
            least = min(design.score for design in self._finalists)
            hopeful = [design for design in self._finalists if design.score <= _FLATTERY * least]
            self._finalists = [min(hopeful, key=lambda design: self._judged(design.row))]
        self._simplify()

    def prefer(self, goals: Iterable[Goal]) -> None:
        """Go on with one of the other ``goals``, if the best design does clearly better there."""
        own, best = self._goal, min(self._finalists, key=lambda design: design.score)

        def score(goal: Goal) -> float:
            self._goal = goal
            return float(scores(*self._scored(best.row[None], best.cases, best.correction))[0])

        try:
            other = min(goals, key=score)
            if score(other) < _WORTH_A_CHANGE * best.score:
                (design,) = self._refined([best.row])
                if design.score < _WORTH_A_CHANGE * best.score:
                    own, self._finalists = other, [design]
        finally:
            self._goal, self._space = own, own.merit.space

    def correct_contrast(self) -> None:
        """A rough engine's contrast errs by more than the margin that is kept from its bound."""
        best = min(self._finalists, key=lambda design: design.score)
        amounts, merit = self._amounts(1, best.cases), self._goal.merit
        rough, exact = (
            one.locks(best.row[None], amounts).contrast.min() for one in (merit, merit.exactly())
        )
        if self._goal.contrast and rough > exact:
            self._goal = replace(self._goal, contrast=self._goal.contrast + rough - exact)
            descend(self._goal, [best], self._pool, 8)
            self._finalists = [best]

    @property
    def goal(self) -> Goal:
        return self._goal

    def best(self, polished: bool) -> Array:
        """On the hardware's steps. A ``polished`` one has the rest moved to suit each rounding."""
        space = self._space
        # After Ctrl-C too, or it might miss a bound between the few scenarios of the search.
        finalists = self._finalists or self._refined([d.row for d in leaders(self._designs, 2)])
        design = min(finalists, key=lambda design: design.score)
        row, free = design.row, space.free(design.row)
        if polished and self._space.limits.phase_step:
            kept = free & ~np.isin(np.arange(len(row)), space.phases)
            (design,) = self._refined([space.rounded(row, space.phases)], [kept])
            row = design.row
        row, steps = space.rounded(row, np.flatnonzero(free)), space.steps()
        free = free & (
            design.free | np.isin(np.arange(len(row)), space.phases) & bool(space.limits.phase_step)
        )
        for _ in range(12 if polished else 2):
            moves = self._rng.integers(-1, 2, (max(int(96 * self._effort), 16), len(row)))
            moves *= self._rng.random(moves.shape) < self._rng.random((len(moves), 1))
            single = np.eye(len(row), dtype=int)[free]
            moves = np.vstack([0 * row, single, -single, moves]) * free
            rows = space.rounded(row + moves * steps, np.flatnonzero(free))
            rows = np.where(row > 0, np.clip(rows, space.low, space.high), rows)
            cases = self._goal.worst_cases(row[None], self._pool, len(design.cases) + 8, False)[0]
            aims, slacks = self._scored(rows, np.append(design.cases, cases), design.correction)
            found = scores(aims, slacks)
            # No descent follows that could mend a near miss, so any row within the bounds beats it.
            if (is_within := within_bounds(slacks)).any():
                found = np.where(is_within, found, np.inf)
            if found.min() > found[0] * (1 - 1e-3):
                break
            row = rows[found.argmin()]
        return np.asarray(row)

    def _amounts(self, designs: int, cases: Array) -> dict[str, Array]:
        """``cases`` has a row for each design, or one for all."""
        cases = np.broadcast_to(cases, (designs, cases.shape[-1]))
        return {name: values[cases] for name, values in self._pool.items()}

    def _scored(self, rows: Array, cases: Array, correction: Array | float) -> tuple[Array, Array]:
        amounts = self._amounts(len(rows), cases)
        locks = self._goal.merit.locks(rows, amounts)
        return self._goal.scored(rows, amounts, locks, np.broadcast_to(correction, len(rows)))

    def _refined(self, rows: list[Array], free: list[Array] | None = None) -> list[Design]:
        """Descend again with each design's worst scenarios added, and score it on all of them."""
        free = free or [self._space.free(row) for row in rows]
        designs = [
            Design(row, moving, self._coarse) for row, moving in zip(rows, free, strict=True)
        ]
        for iterations in (40, 10, 6, 0):
            found = np.array([design.row for design in designs])
            if self._goal.noise is not None:
                ratios = [self._predicted(row) for row in found] / self._goal.instabilities(found)
                for design, ratio in zip(
                    designs, np.nan_to_num(ratios, nan=1e3, posinf=1e3), strict=True
                ):
                    design.correction = float(ratio)
            if iterations:
                for design, cases in zip(
                    designs, self._goal.worst_cases(found, self._pool, 10), strict=True
                ):
                    probed = 2 * self._goal.probes
                    design.cases = np.concatenate([cases[:probed], design.cases, cases[probed:]])
                descend(self._goal, designs, self._pool, iterations)
        everywhere = np.arange(len(next(iter(self._pool.values()))))
        everywhere = np.array([np.append(d.cases[:PROBED], everywhere) for d in designs])
        corrections = np.array([design.correction for design in designs])
        for design, score in zip(
            designs, scores(*self._scored(found, everywhere, corrections)), strict=True
        ):
            design.score = float(score)
        return designs

    def _simplify(self) -> None:
        """Drop segments, and then odd phases, while that costs next to nothing."""
        space = self._space
        best = min(self._finalists, key=lambda design: design.score)
        limit = _WORTH_A_SEGMENT * best.score + 1e-7
        rivals = self._finalists
        while True:
            good = [design for design in rivals if design.score <= limit]
            if not good:
                break
            best = min(good, key=lambda design: (space.counts(design.row).sum(), design.score))
            self._finalists = [best]
            shorter = list(self._shortened(best.row))
            if not shorter:
                break
            rough = [
                Design(row, space.free(row), best.cases, correction=best.correction)
                for row in shorter
            ]
            descend(self._goal, rough, self._pool, 15)
            hopeful = sorted((d for d in rough if d.score < 1.2 * limit), key=lambda d: d.score)[:2]
            rivals = self._refined([design.row for design in hopeful]) if hopeful else []
        row, free = best.row.copy(), space.free(best.row)
        row[space.phases] = np.round(row[space.phases] / math.pi) * math.pi
        is_near = (np.abs(row - best.row)[free] < 0.3).all()
        free[space.phases] = False
        is_near &= not space.keeps_to_reversals(best.row) and (
            space.steers_phase or space.sets_step
        )
        if is_near and abs(math.remainder(math.pi, space.phase_step)) < 1e-9:
            self._finalists = [d for d in self._refined([row], [free]) if d.score <= limit] or [
                best
            ]

    def _shortened(self, row: Array) -> Iterator[Array]:
        """Without each segment, and with it joined to the one before."""
        space = self._space
        for lengths, count in zip(space.lengths, space.counts(row), strict=True):
            for n in range(count if count > 1 else 0):
                for is_joined in (False, True)[: 1 + (n > 0)]:
                    shorter = row.copy()
                    shorter[lengths[n - 1]] += is_joined * row[lengths[n]]
                    shorter[lengths[n]] = 0
                    yield space.allowed(shorter)
