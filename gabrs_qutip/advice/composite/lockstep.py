"""Run many of SciPy's searches side by side, so that one call of the engine answers them all."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import Any

Ask = Callable[[Any], Any]
_ENDED = object()


class AbandonedError(Exception):
    """Ends one search quietly."""


def in_lockstep(
    searches: Sequence[Callable[[Ask], None]], answer: Callable[[dict[int, Any]], dict[int, Any]]
) -> None:
    """Each search gets a function for its questions. ``answer`` takes one from each, by number.

    The threads only keep the searches' places: they run one at a time and in order, so that the
    result repeats. All the work is done in the caller's thread, which Ctrl-C reaches.
    """
    questions: SimpleQueue[Any] = SimpleQueue()
    inboxes: list[SimpleQueue[Any]] = [SimpleQueue() for _ in searches]

    def ask(n: int, question: Any) -> Any:
        questions.put(question)
        if (reply := inboxes[n].get()) is _ENDED:
            raise AbandonedError
        return reply

    def run(n: int) -> None:
        outcome: object = _ENDED
        try:
            with suppress(AbandonedError):
                searches[n](partial(ask, n))
        except Exception as error:
            outcome = error
        questions.put(outcome)

    def next_question(n: int, asked: dict[int, Any]) -> None:
        if isinstance(question := questions.get(), Exception):
            raise question
        if question is not _ENDED:
            asked[n] = question

    try:
        asked: dict[int, Any] = {}
        for n in range(len(searches)):
            threading.Thread(target=run, args=(n,), daemon=True).start()
            next_question(n, asked)
        while asked:
            replies, asked = answer(asked), {}
            for n, reply in replies.items():
                inboxes[n].put(reply)
                next_question(n, asked)
    finally:
        for inbox in inboxes:
            inbox.put(_ENDED)
