"""From what a user hands over to checked scans, unknowns and models."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np

from gabrs_qutip.arrays import of_type
from gabrs_qutip.errors import InputError
from gabrs_qutip.fitting.model import ScanModel
from gabrs_qutip.fitting.scans import Scan, listed_runs
from gabrs_qutip.fitting.sources import Free, FunctionSource, Source, unknowns_of
from gabrs_qutip.protocols.clock import Clock

Wishes: TypeAlias = Mapping[str, Free | Fraction | float | None] | Iterable[str]


@dataclass(frozen=True)
class FitProblem:
    """``place`` goes before every error, and ``notes`` are what reading the files had to say."""

    source: Source
    free: Mapping[str, Free]
    scans: Sequence[Scan]
    place: str = ""
    notes: list[str] = field(default_factory=list)

    def models(self) -> list[ScanModel]:
        """Of the rows that count."""
        if not self.scans:
            raise InputError("a fit needs at least one scan; got none")
        for scan in self.scans:
            if not scan.counts.any():
                raise InputError(f"{scan.name} has no row left that counts")
        scans = [scan.part(scan.counts) for scan in self.scans]
        unknowns = unknowns_of(self.source, self.free, scans)
        return [ScanModel(self.source, unknowns, n, scan) for n, scan in enumerate(scans)]

    def left_out(self) -> list[str]:
        notes = []
        for scan in self.scans:
            for why, rows in (
                ("excluded", ~scan.used),
                ("missing a value", ~scan.counts & scan.used),
            ):
                if count := np.count_nonzero(rows):
                    verb = "1 row is" if count == 1 else f"{count} rows are"
                    where = listed_runs(scan.row_word, scan.rows[rows].tolist())
                    notes.append(f"In {scan.name}, {verb} left out as {why}: {where}.")
        return notes


@runtime_checkable
class Fittable(Protocol):
    def fit_problem(
        self, free: Mapping[str, Free] | None, scans: Sequence[Scan] | None, *, measured: bool
    ) -> FitProblem: ...


def problem_of(
    source: Fittable | Callable[..., Clock],
    free: Wishes | None,
    scans: Iterable[Scan] | Scan | None,
    *,
    measured: bool = True,
) -> FitProblem:
    wishes = None
    if free is not None:
        named = (
            free
            if isinstance(free, Mapping)
            else dict.fromkeys([free] if isinstance(free, str) else free)
        )
        wishes = {name: one if isinstance(one, Free) else Free(one) for name, one in named.items()}
    listed = None
    if scans is not None:
        listed = [
            of_type("a scan", s, Scan) for s in ([scans] if isinstance(scans, Scan) else scans)
        ]
        listed = [scan.named(f"scan {n}") for n, scan in enumerate(listed, 1)]
    if isinstance(source, Fittable):
        return source.fit_problem(wishes, listed, measured=measured)
    if not callable(source):
        raise InputError(
            "source must be an Experiment or a function that returns a Clock; "
            f"got a {type(source).__name__}"
        )
    return FitProblem(FunctionSource(source), wishes or {}, listed or [])
