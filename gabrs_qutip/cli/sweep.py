"""``gabrs sweep`` and ``gabrs plot``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gabrs_qutip.cli.common import (
    AsJson,
    BulkEngine,
    File,
    Overwrite,
    SkewAll,
    print_json,
    print_table,
    tell,
)
from gabrs_qutip.errors import InputError, located

if TYPE_CHECKING:
    from gabrs_qutip.files.experiment.loading import Experiment


def sweep(
    file: File,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=FROM:TO:POINTS", help="An axis; repeat it for a grid. Also NAME=A,B,C."
        ),
    ] = None,
    measure: Annotated[
        str | None,
        typer.Option(metavar="WHAT", help="lock, signal, simulate, or a protocol's name."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="X.nc|X.csv", help="[default: FILE-sweep.nc]")
    ] = None,
    engine: BulkEngine = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Local processes. [default: all cores]")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    chunk_size: Annotated[
        int | None, typer.Option(min=1, help="Points in each saved chunk.")
    ] = None,
    check_points: Annotated[int, typer.Option(min=0, help="Points to recompute with mesolve.")] = 8,
    tolerance: Annotated[float, typer.Option(help="How far they may differ.")] = 1e-8,
    skew_all: SkewAll = False,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Compute locks or signals over a grid. The same command resumes after an interruption."""
    from gabrs_qutip.files.experiment.loading import load_experiment
    from gabrs_qutip.files.experiment.ranges import read_axes

    experiment = load_experiment(file)
    written = experiment.options("sweep")
    with located("--vary: " if vary else f"{file}: sweep.vary: "):
        axes = read_axes(experiment, vary or written["vary"])
        if not axes:
            raise InputError('needs an axis, here or as in --vary "light_shift=-5 Hz:5 Hz:101"')
    run_sweep(
        experiment,
        axes,
        out or Path(f"{file.stem}-sweep.nc"),
        as_json,
        measure=measure or written.get("measure"),
        engine=engine and engine.value,
        skew_all=skew_all,
        workers=workers,
        client=scheduler,
        chunk_size=chunk_size,
        check_points=check_points,
        tolerance=tolerance,
        overwrite=overwrite,
    )


def run_sweep(
    experiment: Experiment, axes: dict[str, Any], out: Path, as_json: bool, **options: Any
) -> None:
    import numpy as np

    from gabrs_qutip.sweeps.run import sweep as swept

    resume = "The same command resumes from the finished chunks."
    try:
        result = swept(experiment, axes, out=experiment.output_path(out), progress=True, **options)
    except KeyboardInterrupt:
        raise KeyboardInterrupt(resume) from None
    except OSError as error:
        raise OSError(error.errno, f"{error.strerror or error}. {resume}", error.filename) from None
    status = result["status"]
    counts = np.bincount(status.values.ravel()).tolist()
    outcomes = {name: n for name, n in zip(status.flag_meanings.split(), counts, strict=False) if n}
    notes = {
        key: result.attrs[key]
        for key in ("measure", "engine", "mesolve_points", "mesolve_difference")
    }
    if as_json:
        print_json(
            {
                "out": str(out),
                "points": status.size,
                "axes": dict(status.sizes),
                "outcomes": outcomes,
                **notes,
            }
        )
        return
    rows = [
        ("Grid", " × ".join(f"{size:,} {name}" for name, size in status.sizes.items())),
        ("Outcomes", ", ".join(f"{n:,} {name}" for name, n in outcomes.items())),
        ("Engine", notes["engine"]),
    ]
    if notes["mesolve_points"]:
        gap = f"{notes['mesolve_difference']:.1g} at worst, over {notes['mesolve_points']} points"
        rows.append(("Against mesolve", gap))
    print_table(rows, title=str(out))


def plot(
    result: Annotated[
        Path, typer.Argument(metavar="RESULT", help="A saved sweep, scan or simulation.")
    ],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="[default: RESULT-plot]")] = None,
    variable: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Draw only these.")
    ] = None,
    select: Annotated[
        list[str] | None,
        typer.Option(
            metavar="AXIS=VALUE", help="Fix an axis at its nearest value, in the result's unit."
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Draw a result as lines or maps, in PDF, PNG and CSV."""
    from gabrs_qutip.files.results.storage import load_result
    from gabrs_qutip.files.units import parse_quantity
    from gabrs_qutip.plots.figure import figure_stem
    from gabrs_qutip.plots.results import save_sweep_plot
    from gabrs_qutip.plots.runs import save_run_plot

    data = load_result(result)
    stem = figure_stem(out or result.with_name(f"{result.stem}-plot"), "--out")
    for choice in select or ():
        name, _, value = (part.strip() for part in choice.partition("="))
        name = name if name in data.dims else f"{name}_hz"
        try:
            named = data.indexes[name].dtype.kind not in "fi"
            data = (
                data.sel({name: value})
                if named
                else data.isel(
                    {name: abs(data[name].values - parse_quantity(value, "number")).argmin()}
                )
            )
        except (KeyError, ValueError):
            axes = ", ".join(map(str, data.dims))
            raise InputError(
                f"--select must give one of {axes} and a plain value on it; got {choice!r}"
            ) from None
        tell(f"Selected {name} = {data[name].item()}")
    if data.attrs["kind"] == "sweep":
        save_sweep_plot(data, stem, variable or ())
    elif variable or select:
        raise InputError("--variable and --select apply to sweeps; got a simulation")
    else:
        save_run_plot(data, stem)
    if as_json:
        print_json({"out": [f"{stem}.{kind}" for kind in ("pdf", "png", "csv")]})
    tell(f"Wrote {stem}.pdf, .png and .csv")
