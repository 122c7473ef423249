"""``gabrs simulate`` and ``gabrs design``."""

from __future__ import annotations

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from gabrs_qutip.cli.common import (
    PHYSICS_SAYS_NO,
    AsJson,
    EngineName,
    File,
    Overwrite,
    Target,
    chosen_target,
    json_without_lock,
    print_json,
    print_table,
    tell,
)
from gabrs_qutip.errors import located


def simulate(
    file: File,
    duration: Annotated[
        str | None, typer.Option(metavar="Q", help='Clock time, as in "2 h".')
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Replaces the file's seed.")] = None,
    protocol: Annotated[
        str | None, typer.Option(metavar="NAME", help="Run this protocol, such as ramsey.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="X.nc|X.csv", help="[default: FILE-run.nc]")
    ] = None,
    engine: Annotated[
        EngineName | None, typer.Option(case_sensitive=False, help="[default: the fastest]")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Run the clock shot by shot, with its noise and servos. Exits 1 if it loses its lock."""
    from gabrs_qutip.display.run import run_facts, run_rows
    from gabrs_qutip.files.experiment.fields import Choice, Quantity
    from gabrs_qutip.files.experiment.loading import load_experiment
    from gabrs_qutip.files.results.storage import save_result
    from gabrs_qutip.protocols.catalogue import PROTOCOLS
    from gabrs_qutip.running.simulation import simulate as simulated

    experiment = load_experiment(file)
    path = experiment.output_path(out or Path(f"{file.stem}-run.nc"))
    changes: dict[str, Any] = {}
    if duration is not None:
        with located("--duration "):
            changes["run.duration"] = Quantity("time", positive=True)(duration)
    if protocol is not None:
        with located("--protocol "):
            changes["servo.protocol"] = Choice(PROTOCOLS)(protocol)
    with located(f"{file}: "), json_without_lock(as_json):
        running = experiment.varied(changes).running
        result = simulated(
            running if seed is None else replace(running, seed=seed),
            engine=engine and engine.value,
            progress=True,
        )
    result.attrs["experiment"] = experiment.text
    save_result(result.assign(experiment.measured_data()), path)

    facts = run_facts(result)
    allan = {
        f"allan_{name}_hz": result[f"allan_{name}_hz"].values
        for name in ("deviation", "low", "high")
    }
    if as_json:
        print_json(
            {
                "out": str(path),
                "protocol": result.protocol,
                **facts,
                "tau_s": result["tau"].values,
                **allan,
            }
        )
    else:
        print_table(
            run_rows(result),
            title=f"{experiment.title}: {result.protocol}",
        )
    tell(f"Wrote {path}. Draw it with: gabrs plot {path}")
    if not facts["held_lock"]:
        sys.exit(PHYSICS_SAYS_NO)


def design(
    file: File,
    target: Target = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="NEW.toml", help="Write the file again with these settings."),
    ] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Recommend dark times, the order of shots and gains, and confirm them with a simulation."""
    from gabrs_qutip.display.design import design_numbers, design_table, design_verdict, designed
    from gabrs_qutip.files.experiment.designed import write_designed
    from gabrs_qutip.files.experiment.loading import load_experiment
    from gabrs_qutip.files.experiment.rewriting import writable

    experiment = load_experiment(file)
    goal, path = chosen_target(experiment, target), out and writable(experiment, out, overwrite)
    with located(f"{file}: "), json_without_lock(as_json):
        best = designed(experiment, goal, progress=True)
        data = design_numbers(best)
        if path:
            write_designed(experiment, best, path)
            tell(f"Wrote {path}")
    if as_json:
        print_json(data)
    else:
        title, headings, rows = design_table(data)
        print(*design_verdict(data), "", sep="\n")
        print_table(rows, headings, title)
    if not data["simulation"]["confirmed"]:
        sys.exit(PHYSICS_SAYS_NO)
