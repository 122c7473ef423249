"""Run the searches of one or more variants, and give the work to those that look best."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import closing
from functools import partial

from gabrs_qutip.advice.composite.descent import Design
from gabrs_qutip.advice.composite.exploration import GLANCE, Exploration
from gabrs_qutip.advice.composite.goal import Goal
from gabrs_qutip.advice.composite.search import PulseSearch
from gabrs_qutip.advice.composite.sharing import shared
from gabrs_qutip.arrays import Array

# A variant stays in if its score is within these factors of the best one's, after a glance and
# after its explorations.
_HOPEFUL, _CLOSE = 2.0, 1.15
# The steps that each stage has on a progress meter of a hundred. The verdict takes the rest.
_GLANCES, _EXPLORATIONS, _REFINEMENT, _POLISH = 30, 35, 15, 5


def best_of(
    searches: list[PulseSearch],
    in_other_orders: Callable[[Goal], list[Goal]],
    advance: Callable[[int], None],
) -> tuple[PulseSearch, Array, bool]:
    """Return the winning search, its best row, and whether Ctrl-C cut it short."""
    steps = _GLANCES + _EXPLORATIONS
    try:
        if len(searches) > 1:
            _explore([(search, GLANCE) for search in searches], advance, _GLANCES)
            searches, steps = _within(searches, _HOPEFUL), _EXPLORATIONS
        for search in searches:  # The variants that are left share the work of one.
            search.parts = max(search.parts // len(searches), 1)
        parts = [(search, part) for search in searches for part in range(search.parts)]
        _explore(parts, advance, steps)
        searches = _within(searches, _CLOSE)
        for search in searches:
            search.refine()
        advance(_REFINEMENT)
        best = min(searches, key=lambda search: search.score)
        if others := in_other_orders(best.goal):
            best.prefer(others)
        if best.goal.merit.is_rough:
            best.correct_contrast()
        row = best.best(polished=True)
        advance(_POLISH)
    except KeyboardInterrupt:
        best = min(searches, key=lambda search: search.score)
        if math.isinf(best.score):
            raise
        return best, best.best(polished=False), True
    return best, row, False


def _within(searches: list[PulseSearch], factor: float) -> list[PulseSearch]:
    least = min(search.score for search in searches)
    return [search for search in searches if search.score <= factor * least]


def _explore(
    parts: list[tuple[PulseSearch, int]], advance: Callable[[int], None], steps: int
) -> None:
    tasks = [(search.exploration, part) for search, part in parts]
    is_slow = any(search.goal.merit.is_rough for search, _ in parts)
    with closing(shared(partial(_explored, tasks), len(tasks), is_slow)) as results:
        for done, (number, designs) in enumerate(results):
            search, part = parts[number]
            search.found[part] = designs
            advance(steps * (done + 1) // len(parts) - steps * done // len(parts))


def _explored(tasks: list[tuple[Exploration, int]], number: int) -> list[Design]:
    exploration, part = tasks[number]
    return exploration(part)
