"""``gabrs optimise``."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

from gabrs_qutip.cli.common import (
    INTERRUPTED,
    PHYSICS_SAYS_NO,
    AsJson,
    File,
    Overwrite,
    json_without_lock,
    print_json,
    print_tables,
    tell,
)
from gabrs_qutip.errors import located


def optimise(
    file: File,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="BEST.toml", help="The file with the new pulses. [default: FILE-best]"
        ),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The figure. [default: beside --out, or none with --json]"
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same pulses.")] = 0,
    effort: Annotated[
        float, typer.Option(min=0.01, max=1000, help="A factor on the number of starts.")
    ] = 1.0,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Search for the pulses and gains with the least shift bound. Ctrl-C gives the best so far."""
    from gabrs_qutip.advice.composite.optimise import optimise as search
    from gabrs_qutip.display.optimised import (
        optimised_data,
        optimised_tables,
        optimised_verdict,
        sequences_of,
    )
    from gabrs_qutip.files.experiment.loading import load_experiment
    from gabrs_qutip.files.experiment.optimised import write_optimised
    from gabrs_qutip.files.experiment.rewriting import writable

    experiment = load_experiment(file)
    out = writable(experiment, out or Path(f"{file.stem}-best.toml"), overwrite)
    subject, limits = (
        experiment.running if experiment.has_noise else experiment.clock,
        experiment.options("optimise"),
    )
    with located(f"{file}: "), json_without_lock(as_json):
        result = search(
            subject,
            experiment.uncertainties,
            transient_time=experiment.transient_time,
            seed=seed,
            effort=effort,
            progress=True,
            **limits,
        )
        if not result.missed:
            write_optimised(experiment, result, out)
            tell(f"Wrote {out}")
        data = optimised_data(result, experiment.target)
    if as_json:
        print_json(data)
    else:
        print(*optimised_verdict(data), "", sep="\n")
        print_tables(optimised_tables(data))
        sys.stdout.flush()
    if plot is not None or not (as_json or result.missed or result.interrupted):
        from gabrs_qutip.plots import draw_robustness, journal_figure, legend_above
        from gabrs_qutip.plots.figure import figure_stem

        stem = figure_stem(plot or out.with_suffix(""), "--plot")
        with journal_figure(stem, width="single", height=2.9) as (ax,):
            shade = experiment.uncertainties.get("light_shift", 0.0)
            legend_above(draw_robustness(ax, sequences_of(result), shade), 2)
        tell(f"Wrote {stem}.pdf, .png and .csv")
    if result.interrupted or result.missed:
        sys.exit(INTERRUPTED if result.interrupted else PHYSICS_SAYS_NO)
