"""A claim, its measurement, and the verdict that follows from the numbers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal, TypeAlias

from gabrs_qutip.equality import ComparedByValue

Verdict: TypeAlias = Literal["holds", "conditional", "fails", "no", "inconclusive"]
HOLDS: Verdict = "holds"
CONDITIONAL: Verdict = "conditional"
FAILS: Verdict = "fails"
NO: Verdict = "no"


@dataclass(frozen=True)
class Claim:
    """``measure`` returns the ``quantity`` twice: as claimed, and in the ``contrast``.

    Without a ``condition`` the contrast is a control, which must break the ``limit`` to show
    that the check can fail. With one, it is the case that violates the condition.

    ``place`` is where the paper says it. A row that is ``ours`` is a wider question, prompted by
    that place but not claimed there: its answer may be "no", but it never "fails".
    """

    key: str
    statement: str
    documented: Verdict
    quantity: str
    contrast: str
    measure: Callable[[], tuple[float, float]] = field(compare=False)
    limit: float = 1e-9
    condition: str = ""
    _: KW_ONLY
    place: str = ""
    ours: bool = False


@dataclass(frozen=True, eq=False)
class Finding(ComparedByValue):
    claim: Claim
    value: float
    contrast: float

    @property
    def verdict(self) -> Verdict:
        limit = self.claim.limit
        if self.value > limit:
            return NO if self.claim.ours else FAILS
        if self.value <= limit < self.contrast:
            return CONDITIONAL if self.claim.condition else HOLDS
        if self.claim.condition and self.value <= limit and self.contrast <= limit:
            return HOLDS
        return "inconclusive"

    @property
    def outcome(self) -> str:
        """The verdict in words, with its condition."""
        if self.verdict == CONDITIONAL:
            return f"{'yes,' if self.claim.ours else 'holds'} if {self.claim.condition}"
        return "yes" if self.claim.ours and self.verdict == HOLDS else self.verdict

    @property
    def as_documented(self) -> bool:
        return self.verdict == self.claim.documented

    def row(self) -> dict[str, object]:
        claim = self.claim
        return {
            "key": claim.key,
            "claim": claim.statement,
            "verdict": self.verdict,
            "documented": claim.documented,
            "condition": claim.condition,
            "quantity": claim.quantity,
            "value": self.value,
            "limit": claim.limit,
            "contrast": claim.contrast,
            "contrast_value": self.contrast,
            "origin": "ours" if claim.ours else "paper",
            "place": claim.place,
        }
