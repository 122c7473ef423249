"""``gabrs compare``."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from gabrs_qutip.cli.common import (
    AsJson,
    EngineName,
    EngineOption,
    File,
    SkewAll,
    print_json,
    print_table,
    tell,
)
from gabrs_qutip.errors import NoLockError, NotApplicableError, located


def compare(
    file: File,
    engine: EngineOption = EngineName.mesolve,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The figure. [default: FILE-compare, or none with --json]"
        ),
    ] = None,
    skew_all: SkewAll = False,
    as_json: AsJson = False,
) -> None:
    """Lock every protocol on the file's first pulse and atom, and rank them by shift bound."""
    from gabrs_qutip.advice.comparison import comparison
    from gabrs_qutip.advice.verdict import quiet_verdict
    from gabrs_qutip.display.comparison import comparison_rows
    from gabrs_qutip.display.verdict import verdict_data, verdict_lines
    from gabrs_qutip.equality import same_values
    from gabrs_qutip.files.experiment.loading import load_experiment

    experiment = load_experiment(file)
    clock, sizes, time = experiment.clock, experiment.uncertainties, experiment.transient_time
    running, verdict = experiment.running if experiment.has_noise else None, None
    with located(f"{file}: "):
        table = comparison(clock, engine.value, skew_all, sizes, running, time)
        with suppress(NoLockError, NotApplicableError):  # Other protocols may still lock.
            verdict = verdict_data(quiet_verdict(clock, running, sizes, time), experiment.target)
    if not same_values(*experiment.pulses):
        tell(
            "The named protocols are made from the file's first pulse alone, and not from its "
            "second. gabrs lock gives the clock as written."
        )
    if out is not None or not as_json:
        from gabrs_qutip.plots.comparison import save_comparison
        from gabrs_qutip.plots.figure import figure_stem

        stem = figure_stem(out or Path(f"{file.stem}-compare"), "--out")
        save_comparison(stem, table)
        tell(f"Wrote {stem}.pdf, .png and .csv")
    if as_json:
        print_json(table | {"engine": engine.value, "verdict": verdict})
    else:
        if verdict:
            print("The clock as written:", *verdict_lines(verdict), "", sep="\n")
        print_table(*comparison_rows(table), experiment.title)
    if all(table["reason"].values()):
        raise NoLockError("No protocol locks with this pulse and atom.")
