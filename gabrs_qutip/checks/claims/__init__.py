"""The paper's claims and our own wider questions, each as a measurement with a verdict."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from gabrs_qutip.arrays import count
from gabrs_qutip.checks.claims import (
    atoms,
    cycle,
    fluctuations,
    rivals,
    running,
    survey,
    theory,
    variants,
)
from gabrs_qutip.checks.claims.survey import Draw
from gabrs_qutip.checks.claims.verdicts import Claim, Finding
from gabrs_qutip.progress import tracked
from gabrs_qutip.shown import Shown


@dataclass(frozen=True)
class Evidence(Shown):
    """What `check_claims` measured.

    Attributes:
        findings: One for each claim.
        draws: The random clocks behind the central one.
    """

    findings: list[Finding]
    draws: list[Draw]


def all_claims(draws: Callable[[], list[Draw]]) -> list[Claim]:
    """The paper's claims, and then our own questions."""
    rows = [
        *survey.claims(draws),
        *theory.CLAIMS,
        *variants.CLAIMS,
        *rivals.CLAIMS,
        *atoms.CLAIMS,
        *cycle.CLAIMS,
        *fluctuations.CLAIMS,
        *running.CLAIMS,
    ]
    return sorted(rows, key=lambda claim: claim.ours)


def check_claims(draws: int = 300, *, seed: int = 0, progress: bool = False) -> Evidence:
    """Measure the paper's claims and our own questions. It takes a few minutes.

    Args:
        draws: How many random clocks test the central claim.
        seed: The same seed gives the same clocks.
        progress: Show a progress meter.

    Returns:
        A finding for each claim, and those clocks.
    """
    clocks = survey.survey(count("draws", draws, least=6), seed, progress)
    claims = tracked(all_claims(lambda: clocks), "Claims", shown=progress)
    return Evidence([Finding(claim, *claim.measure()) for claim in claims], clocks)
