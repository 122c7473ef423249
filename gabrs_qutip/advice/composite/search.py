"""The search: independent explorations, and then the best made exact, simple and buildable."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import closing

import numpy as np

from gabrs_qutip.advice.composite.descent import Design, descend
from gabrs_qutip.advice.composite.exploration import Exploration, leaders
from gabrs_qutip.advice.composite.goal import Goal, scores, within_bounds
from gabrs_qutip.advice.composite.scenarios import Scenarios
from gabrs_qutip.advice.composite.sharing import shared
from gabrs_qutip.arrays import Array
from gabrs_qutip.progress import progress_meter

_PARTS, _STARTS = 6, (10, 48)  # The fewest starts in a part, and the usual number.
_WORTH_A_SEGMENT = 1.02  # A design must be this much better for one more, or for odd phases.


class PulseSearch:
    """``effort`` scales the number of starts. ``predicted`` gives a row's true instability."""

    def __init__(
        self,
        goal: Goal,
        scenarios: Scenarios,
        known: Array,
        seed: int,
        effort: float,
        predicted: Callable[[Array], float],
    ) -> None:
        self._goal, self._space, self._predicted = goal, goal.merit.space, predicted
        self._rng, self._effort = np.random.default_rng(seed), min(effort, 1.0)
        coarse, fine = scenarios.coarse(), scenarios.fine()
        self._pool = {name: np.append(coarse[name], fine[name]) for name in coarse}
        self._coarse = np.arange(len(next(iter(coarse.values()))))
        self._parts = max(round(_PARTS * effort), 1)
        starts = max(round(_STARTS[1] * _PARTS * effort / self._parts), _STARTS[0])
        self._exploration = Exploration(goal, coarse, known, starts, seed)
        self._found: dict[int, list[Design]] = {}
        self._finalists: list[Design] = []

    @property
    def has_started(self) -> bool:
        return any(math.isfinite(design.score) for design in self._designs)

    @property
    def _designs(self) -> list[Design]:
        parts = [design for _, part in sorted(self._found.items()) for design in part]
        return parts if len(self._found) == self._parts else parts + self._exploration.tried

    def run(self, progress: bool) -> None:
        with progress_meter("Pulses", self._parts + 2, shown=progress) as advance:
            with closing(shared(self._exploration, self._parts)) as parts:
                for number, designs in parts:
                    self._found[number] = designs
                    advance(1)
            best = leaders(self._designs, max(round(8 * self._effort), 3))
            self._finalists = self._refined([design.row for design in best])
            advance(1)
            self._simplify()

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
            cases = self._worst_cases(row[None], len(design.cases) + 8)[0]
            aims, slacks = self._scored(rows, np.union1d(cases, design.cases), design.correction)
            found = scores(aims, slacks)
            # No descent follows that could mend a near miss, so any row within the bounds beats it.
            if (is_within := within_bounds(slacks)).any():
                found = np.where(is_within, found, np.inf)
            if found.min() > found[0] * (1 - 1e-3):
                break
            row = rows[found.argmin()]
        return np.asarray(row)

    def _scored(self, rows: Array, cases: Array, correction: Array | float) -> tuple[Array, Array]:
        amounts = {
            name: np.tile(values[cases], (len(rows), 1)) for name, values in self._pool.items()
        }
        locks = self._goal.merit.locks(rows, amounts)
        return self._goal.scored(rows, locks, np.broadcast_to(correction, len(rows)))

    def _worst_cases(self, rows: Array, count: int) -> Array:
        """For each design, the scenarios with the largest shifts and the least contrast."""
        amounts = {name: np.tile(values, (len(rows), 1)) for name, values in self._pool.items()}
        locks, cases = self._goal.merit.locks(rows, amounts), []
        shares = np.array(
            [np.abs(v) / np.abs(v).max() * np.sign(v.real) for v in self._pool.values()]
        )
        for shifts, contrast in zip(
            np.nan_to_num(np.abs(locks.point[0]), nan=np.inf), locks.contrast, strict=True
        ):
            chosen = np.argsort(contrast)[:2].tolist()
            while len(chosen) < count:
                chosen.append(at := int(shifts.argmax()))
                shifts = np.where(np.abs(shares - shares[:, [at]]).max(axis=0) < 0.35, -1, shifts)
            cases.append(chosen)
        return np.array(cases)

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
                for design, cases in zip(designs, self._worst_cases(found, 10), strict=True):
                    design.cases = np.append(design.cases, cases)
                descend(self._goal, designs, self._pool, iterations)
        everywhere = np.arange(len(next(iter(self._pool.values()))))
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
        if is_near and abs(math.remainder(math.pi, space.phase_step)) < 1e-9 and space.steers_phase:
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
