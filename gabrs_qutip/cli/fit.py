"""``gabrs fit`` and ``gabrs synthesise``."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

from gabrs_qutip.cli.common import (
    PHYSICS_SAYS_NO,
    AsJson,
    File,
    Overwrite,
    print_json,
    print_tables,
    printable,
    tell,
)
from gabrs_qutip.errors import located


def fit(
    file: File,
    out: Annotated[
        Path | None,
        typer.Option(metavar="X.toml", help="Write the file again, with the fitted values."),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="Draw each scan as PATH-N.pdf, .png and .csv."),
    ] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Fit the clock's parameters to the file's scans. A fit that is not good exits 1."""
    from gabrs_qutip.display.fit import fit_data, fit_sentences, fit_tables
    from gabrs_qutip.files.experiment.fitted import write_fitted
    from gabrs_qutip.files.experiment.loading import load_experiment
    from gabrs_qutip.files.experiment.rewriting import writable
    from gabrs_qutip.fitting.fit import fit as fit_scans

    experiment = load_experiment(file)
    if out is not None:
        writable(experiment, out, overwrite)
    result = fit_scans(experiment, progress=True)
    with located(f"{file}: "):
        data = fit_data(experiment, result)
    if out is not None:
        write_fitted(experiment, result, out)
        tell(f"Wrote {out}")
    if plot is not None:
        from gabrs_qutip.plots.figure import figure_stem
        from gabrs_qutip.plots.fits import fit_figure

        stem = plot.with_suffix("") if plot.suffix.lower() in (".pdf", ".png", ".csv") else plot
        for n in range(len(result.scans)):
            name = figure_stem(Path(f"{stem}-{n + 1}"), "--plot")
            fit_figure(name, result, n)
            tell(f"Wrote {name}.pdf, .png and .csv")
    if as_json:
        print_json(data)
    else:
        print_tables(fit_tables(data))
        print(printable("\n".join(fit_sentences(data))))
    if not result.good:
        sys.exit(PHYSICS_SAYS_NO)


def synthesise(
    file: File,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path(),
    shots: Annotated[
        int | None, typer.Option(min=1, help="For every scan that counts shots.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same noise.")] = 0,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Draw the file's scans from its own values, and say how well they would be fitted."""
    from gabrs_qutip.display.fit import plan_data, plan_table
    from gabrs_qutip.files.experiment.loading import load_experiment
    from gabrs_qutip.files.experiment.synthesised import write_synthetic
    from gabrs_qutip.fitting.synthetic import Plan

    experiment = load_experiment(file)
    problem = experiment.fit_problem(None, None, measured=False)
    with located(problem.place):
        plan = Plan(problem, shots)
        scans, data = plan.drawn(seed), plan_data(plan)
    paths = write_synthetic(experiment, scans, out, seed, overwrite)
    if as_json:
        print_json(data | {"experiment": str(paths[0]), "scans": list(map(str, paths[1:]))})
    elif data["parameters"]:
        print_tables([plan_table(data)])
    tell(f"Wrote {', '.join(map(str, paths))}")
