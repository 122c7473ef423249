"""``gabrs budget`` and ``gabrs report``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from gabrs_qutip.cli.common import (
    AsJson,
    File,
    Target,
    chosen_target,
    json_without_lock,
    print_json,
    print_tables,
    tell,
)
from gabrs_qutip.errors import located, noted_warnings


def budget(
    file: File,
    target: Target = None,
    out: Annotated[
        list[Path] | None,
        typer.Option(metavar="X.csv|X.tex", help="Write the table too. May be repeated."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Bound the clock's shift, and measure what each flaw does to it and to plain Ramsey."""
    from gabrs_qutip.display.budget import budget_data, budget_notes, budget_tables, remedy_lines
    from gabrs_qutip.display.budget_export import export_budget, export_path
    from gabrs_qutip.display.verdict import verdict_lines
    from gabrs_qutip.engines import search_engine
    from gabrs_qutip.files.experiment.loading import load_experiment
    from gabrs_qutip.locking.single import quiet_lock
    from gabrs_qutip.locking.strongest import stronger_branch

    experiment = load_experiment(file)
    goal, paths = chosen_target(experiment, target), [export_path(path) for path in out or ()]
    with located(f"{file}: "), json_without_lock(as_json):
        data = budget_data(experiment, goal, progress=True)
        stronger_branch(quiet_lock(experiment.clock, search_engine(experiment.clock.atom)))
    for path in paths:
        export_budget(data, path)
        tell(f"Wrote {path}")
    if as_json:
        print_json(data)
        return
    print(*verdict_lines(data["verdict"]), *remedy_lines(data), "", sep="\n")
    print_tables(budget_tables(data).values())
    print(budget_notes(data))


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
    goal = chosen_target(experiment, target)
    with located(f"{file}: "):
        data, failure = write_report(experiment, page, goal, caught)
    if as_json:
        print_json(data)
    tell(f"Wrote {page}, with its figures and numbers beside it")
    if failure is not None:
        raise failure
