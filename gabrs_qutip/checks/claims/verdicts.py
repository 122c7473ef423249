"""A claim, its measurement, and the verdict that follows from the numbers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal, TypeAlias

from gabrs_qutip.equality import ComparedByValue
from gabrs_qutip.shown import Shown

Verdict: TypeAlias = Literal["holds", "conditional", "fails", "no", "inconclusive"]
HOLDS: Verdict = "holds"
CONDITIONAL: Verdict = "conditional"
FAILS: Verdict = "fails"
NO: Verdict = "no"


@dataclass(frozen=True)
class Claim(Shown):
    """A statement, and how it is measured.

    Attributes:
        key: A short name.
        statement: In words.
        documented: The verdict that the manual gives.
        quantity: What is measured, with its unit.
        contrast: The second case that it is measured in. Without a ``condition`` this is a control,
            which must break the limit to show that the check can fail.
        measure: It returns the quantity in both cases.
        limit: The most that the quantity may be.
        condition: What the claim needs, and the contrast violates.
        place: Where the paper says it.
        ours: Whether it is a wider question, prompted by that place but not claimed there. Its
            answer may be "no", but it never "fails".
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

    _brief = ("key", "statement")


@dataclass(frozen=True, eq=False)
class Finding(ComparedByValue, Shown):
    """The measurement of one claim.

    Attributes:
        claim: It says what the quantity is, and in which unit.
        value: The quantity as claimed.
        contrast: The quantity in the control, or with the condition broken.
    """

    claim: Claim
    value: float
    contrast: float

    _brief = ("claim", "verdict", "value", "contrast")

    @property
    def verdict(self) -> Verdict:
        """``"holds"``, ``"conditional"``, ``"fails"``, ``"no"`` or ``"inconclusive"``."""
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
        """Whether that is the manual's verdict."""
        return self.verdict == self.claim.documented

    def row(self) -> dict[str, object]:
        """All of it as a row for `write_table`."""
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
