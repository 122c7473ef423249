"""``gabrs budget`` and ``gabrs report``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gabrs_qutip.cli.common import AsJson, File, json_without_lock, print_json, print_table, tell
from gabrs_qutip.errors import located, noted_warnings

if TYPE_CHECKING:
    from gabrs_qutip.files.experiment.loading import Experiment

Target = Annotated[
    str | None,
    typer.Option(metavar="X", help='A fractional shift such as 1e-18, or a shift such as "1 mHz".'),
]


def _target(experiment: Experiment, given: str | None) -> float | None:
    from gabrs_qutip.files.experiment.schema import read_target

    if given is None:
        return experiment.target
    with located("--target "):
        return read_target(given).shift(experiment.clock.transition)


def budget(file: File, target: Target = None, as_json: AsJson = False) -> None:
    """Measure what each flaw does to the clock, for plain Ramsey beside its own protocol."""
    from gabrs_qutip.advice.budget import error_budget
    from gabrs_qutip.display.budget import budget_data, budget_tables
    from gabrs_qutip.files.experiment.loading import load_experiment

    experiment = load_experiment(file)
    goal = _target(experiment, target)
    with located(f"{file}: "), json_without_lock(as_json):
        result = error_budget(
            experiment.clock, experiment.uncertainties, target=goal, progress=True
        )
    data = budget_data(result)
    if as_json:
        print_json(data)
        return
    for title, headings, rows in budget_tables(data):
        print_table(rows, headings, title)
        print()
    print("A 0 is a measured value below the numerical resolution.")


def report(
    file: File,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH", help="A page ending in .html, or a folder. [default: FILE-report]"
        ),
    ] = None,
    target: Target = None,
    as_json: AsJson = False,
) -> None:
    """Write a page on which variant to build, where it locks, and what can still shift it."""
    from gabrs_qutip.display.report import write_report
    from gabrs_qutip.files.experiment.loading import load_experiment

    caught: list[str] = []
    with noted_warnings(caught):
        experiment = load_experiment(file)
    page = out or Path(f"{file.stem}-report")
    if page.suffix.lower() not in (".html", ".htm"):
        page /= "report.html"
    goal = _target(experiment, target)
    with located(f"{file}: "):
        data, failure = write_report(experiment, page, goal, caught)
    if as_json:
        print_json(data)
    tell(f"Wrote {page}, with its figures and numbers beside it")
    if failure is not None:
        raise failure
