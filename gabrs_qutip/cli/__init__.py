"""The ``gabrs`` command: wiring only. Commands import what they need when they run."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Annotated

import typer

from gabrs_qutip import __version__
from gabrs_qutip.cli import (
    assess,
    compare,
    fit,
    modulator,
    optimise,
    prepare,
    running,
    solve,
    study,
    sweep,
    trace,
)
from gabrs_qutip.cli.common import guarded
from gabrs_qutip.cli.spelling import spell_output
from gabrs_qutip.environment import ONE_BLAS_THREAD

app = typer.Typer(
    help="Design and check generalized auto-balanced Ramsey clocks.",
    epilog="Exit status: 0 for success, 1 where the physics says no, 2 for bad input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_COMMANDS: list[Callable[..., None]] = [
    prepare.init,
    solve.lock,
    solve.signal,
    trace.trace,
    modulator.modulator,
    fit.fit,
    fit.synthesise,
    assess.budget,
    assess.report,
    optimise.optimise,
    compare.compare,
    sweep.sweep,
    sweep.plot,
    running.simulate,
    running.design,
    study.study,
]
for command in _COMMANDS:
    app.command()(guarded(command))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"gabrs {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def main() -> None:
    # Our matrices are tiny: BLAS threads would only spin, and take a core from real work.
    for name, value in ONE_BLAS_THREAD.items():
        os.environ.setdefault(name, value)
    spell_output()
    app(prog_name="gabrs")
