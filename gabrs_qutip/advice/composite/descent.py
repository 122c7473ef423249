"""Local descents of many designs at once, each by SciPy's SLSQP."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import minimize

from gabrs_qutip.advice.composite.goal import Goal, scores
from gabrs_qutip.advice.composite.lockstep import AbandonedError, Ask, in_lockstep
from gabrs_qutip.advice.composite.merit import Locks
from gabrs_qutip.arrays import Array

_NUDGE = 1e-5
_OVERSHOOT = 1.05


@dataclass
class Design:
    """The best ``row`` so far in the scenarios numbered ``cases``, moving what is ``free``.

    ``correction`` turns the search's instability into the predicted one.
    """

    row: Array
    free: Array
    cases: Array
    score: float = np.inf
    correction: float = 1.0
    locks: Locks | None = field(default=None, repr=False)


def descend(goal: Goal, designs: list[Design], pool: Mapping[str, Array], iterations: int) -> None:
    """Improve the designs in place, so that an interruption loses nothing."""

    def batch(asked: dict[int, Array], numbers: list[int]) -> tuple[Array, dict[str, Array], Array]:
        cases = np.array([designs[n].cases for n in numbers])
        corrections = np.array([designs[n].correction for n in numbers])
        amounts = {name: values[cases] for name, values in pool.items()}
        return np.array([asked[n] for n in numbers]), amounts, corrections

    def values(asked: dict[int, Array]) -> dict[int, Any]:
        rows, amounts, corrections = batch(asked, list(asked))
        locks = goal.merit.locks(rows, amounts)
        aims, slacks = goal.scored(rows, amounts, locks, corrections)
        for k, (n, score) in enumerate(zip(asked, scores(aims, slacks), strict=True)):
            designs[n].locks = locks.part([k])
            if score < designs[n].score:
                designs[n].row, designs[n].score = rows[k], float(score)
        return dict(zip(asked, zip(aims, slacks, strict=True), strict=True))

    def slopes(asked: dict[int, Array]) -> dict[int, Any]:
        moves = [np.vstack([0 * asked[n], np.eye(len(asked[n]))[designs[n].free]]) for n in asked]
        owners = [n for n, own in zip(asked, moves, strict=True) for _ in own]
        rows, amounts, corrections = batch(asked, owners)
        rows += _NUDGE * np.vstack(moves)
        parts = zip(*(vars(designs[n].locks).values() for n in asked), strict=True)
        near = Locks(*(np.concatenate(part, axis=-2) for part in parts))
        near = near.part(np.repeat(np.arange(len(moves)), list(map(len, moves))))
        found = goal.scored(rows, amounts, goal.merit.locks(rows, amounts, near), corrections)
        ends = np.cumsum(list(map(len, moves)))[:-1]
        changes = (
            [np.clip((own[1:] - own[0]).T / _NUDGE, -1e3, 1e3) for own in np.split(part, ends)]
            for part in found
        )
        return dict(zip(asked, zip(*changes, strict=True), strict=True))

    def answer(asked: dict[int, tuple[bool, Array]]) -> dict[int, Any]:
        replies: dict[int, Any] = {}
        for wants_slopes, work in enumerate((values, slopes)):
            if rows := {n: row for n, (kind, row) in asked.items() if kind == wants_slopes}:
                replies |= work(rows)
        return dict(sorted(replies.items()))

    for design in designs:  # Its scenarios may be others now.
        design.score = np.inf
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        in_lockstep([partial(_minimax, goal, design, iterations) for design in designs], answer)


def _minimax(goal: Goal, design: Design, iterations: int, ask: Ask) -> None:
    """The last unknown is a ceiling on all aims, in units of their largest at the start."""
    start, free, space = design.row, design.free, goal.merit.space
    known: dict[tuple[bool, bytes], Any] = {}
    trials = itertools.count()

    def asked(wants_slopes: bool, z: Array) -> Any:
        row = start.copy()
        row[free] = np.clip(z[:-1], space.low[free], space.high[free])
        # A trial step far beyond the longest pulses is useless, and slow to compute.
        row[space.lengths] /= max(space.total_length(row) / space.longest / _OVERSHOOT, 1.0)
        if (False, row.tobytes()) not in known:
            known.clear()
            # A search that keeps backing off its steps would hold up all the others.
            if next(trials) > 1.6 * iterations + 2:
                raise AbandonedError
        for kind in {False, wants_slopes}:
            if (kind, row.tobytes()) not in known:
                known[kind, row.tobytes()] = ask((kind, row))
        return known[wants_slopes, row.tobytes()]

    first = np.append(start[free], 1.0)
    size = float(np.clip(asked(False, first)[0].max(), 1e-9, None))
    # It has no lock in some scenario, has nothing to move, or is only to be scored.
    if size > 20 or not free.any() or not iterations:
        return

    def margins(z: Array) -> Array:
        aims, slacks = asked(False, z)
        return np.concatenate([z[-1] - aims / size, 3 * slacks])

    def margin_slopes(z: Array) -> Array:
        aims, slacks = asked(True, z)
        ceiling = np.append(np.ones(len(aims)), np.zeros(len(slacks)))
        return np.column_stack([np.vstack([-aims / size, 3 * slacks]), ceiling])

    minimize(
        lambda z: z[-1],
        first,
        jac=lambda z: np.eye(len(z))[-1],
        method="SLSQP",
        bounds=[*zip(space.low[free], space.high[free], strict=True), (0, None)],
        constraints={"type": "ineq", "fun": margins, "jac": margin_slopes},
        options={"maxiter": iterations, "ftol": 1e-3 if goal.merit.is_rough else 1e-6},
    )
