"""Sequences in the notation of the papers, such as ``90(0) T1 180(270) 90(90)``."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from unicodedata import normalize

from gabrs_qutip.errors import InputError

MOST_WORDS = 200
_NUMBER = r"(?:\d{1,9}(?:\.\d{0,17})?|\.\d{1,17})"
_WORD = re.compile(r"[^\s(]*\s*\([^()]*\)|\S+")
_PULSE = re.compile(
    rf"(?:(?P<angle>{_NUMBER})°?(?=\()|P(?P<source>[12]))"
    rf"(?:\((?:[aα](?P<jump>[+-])(?P<more>[+-]{_NUMBER})?|(?P<phase>[+-]?{_NUMBER}))°?\))?",
    re.ASCII,
)
_DARK = re.compile(rf"(?:(?P<times>{_NUMBER})\*?)?T(?P<which>[12]?)(?:/(?P<over>{_NUMBER}))?", re.A)


@dataclass(frozen=True)
class PulseWord:
    """The clock's pulse ``source``, ``stretch`` times as long, plus ``phase`` and a ``jump``."""

    source: int
    stretch: float
    phase: float
    jump: int | None


@dataclass(frozen=True)
class DarkWord:
    """A ``share`` of the clock's dark time number ``which``."""

    which: int
    share: float


@dataclass(frozen=True)
class Layout:
    """Runs of pulses, each but the last followed by a dark time; there are at least two runs.

    A ``jump`` that all pulses of the last run share is taken out of them.
    """

    runs: tuple[tuple[PulseWord, ...], ...]
    darks: tuple[DarkWord, ...]
    jump: int | None

    def waits_for(self, which: int) -> bool:
        return any(dark.which == which and dark.share for dark in self.darks)


def parse_sequence(text: str) -> Layout:
    if not isinstance(text, str):
        raise InputError(f'must be text, as in "90(0) T1 90(90)"; got {text!r}')
    plain = normalize("NFKC", text[: 100 * MOST_WORDS]).replace("−", "-").replace("–", "-")
    words = _WORD.findall(" ".join(plain.split()))
    if not 1 <= len(words) <= MOST_WORDS or len(text) > 100 * MOST_WORDS:
        raise InputError(f"must have from 1 to {MOST_WORDS} short words; got {len(words)} words")
    runs: list[list[PulseWord]] = [[]]
    darks: list[DarkWord] = []
    for number in range(len(words)):
        word = _word(words, number)
        if isinstance(word, DarkWord):
            darks.append(word)
            runs.append([])
        else:
            runs[-1].append(word)
    if not runs[-1]:
        raise _refusal(words, len(words) - 1, "must end in a pulse, which reads the atoms out")
    if not darks:
        runs, darks = [[], *runs], [DarkWord(0, 0.0)]
    jump = runs[-1][0].jump if len({word.jump for word in runs[-1]}) == 1 else None
    if jump is not None:
        runs[-1] = [replace(word, jump=None) for word in runs[-1]]
    return Layout(tuple(map(tuple, runs)), tuple(darks), jump)


def _word(words: list[str], number: int) -> PulseWord | DarkWord:
    # A space may stand beside a bracket or a sign, but joins no digits.
    text = re.sub(r"(?<![\d.]) | (?![\d.])", "", words[number])
    if dark := _DARK.fullmatch(text):
        times, over = float(dark["times"] or 1), float(dark["over"] or 1)
        if not times or not over:
            raise _refusal(words, number, "must not multiply or divide a dark time by zero")
        return DarkWord(dark["which"] == "2", times / over)
    if not (pulse := _PULSE.fullmatch(text)):
        rule = (
            "must be pulses such as 90(0), with both in degrees, and dark times such as T1 or T2/3"
        )
        raise _refusal(words, number, rule)
    if not (stretch := float(pulse["angle"] or 90) / 90):
        raise _refusal(words, number, "must give each pulse an angle above zero")
    phase = math.radians(float(pulse["phase"] or pulse["more"] or 0))
    jump = "+-".index(pulse["jump"]) if pulse["jump"] else None
    return PulseWord(pulse["source"] == "2", stretch, phase, jump)


def _refusal(words: list[str], number: int, rule: str) -> InputError:
    before = " ".join(
        ["…"] * (number > 4) + [word[:20] for word in words[max(number - 4, 0) : number]] + [""]
    )
    word, after = words[number][:30], " ".join(words[number + 1 : number + 3])[:40]
    return InputError(
        f'{rule}; got "{word}" as word {number + 1}:\n    {before}{word} {after}'.rstrip()
        + f"\n    {' ' * len(before)}{'^' * len(word)}"
    )
