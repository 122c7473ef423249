"""``gabrs lock`` and ``gabrs signal``."""

from __future__ import annotations

import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from gabrs_qutip.cli.common import (
    AsJson,
    BulkEngine,
    EngineName,
    EngineOption,
    File,
    print_json,
    print_table,
)
from gabrs_qutip.cli.sweep import run_sweep
from gabrs_qutip.errors import InputError, NoLockError, located


class MethodName(StrEnum):
    joint = "joint"
    alternating = "alternating"


def lock(
    file: File,
    engine: EngineOption = EngineName.mesolve,
    method: Annotated[
        MethodName, typer.Option(help="Solve both loops at once, or in turn as the paper does.")
    ] = MethodName.joint,
    cycles: Annotated[int, typer.Option(min=1, help="The most alternating cycles.")] = 500,
    as_json: AsJson = False,
) -> None:
    """Find where the two loops lock, beside plain Ramsey."""
    from gabrs_qutip.analyses.summary import lock_summary
    from gabrs_qutip.files.experiment import load_experiment
    from gabrs_qutip.files.lock_table import lock_rows

    experiment = load_experiment(file)
    with located(f"{file}: "):
        summary, failure = lock_summary(experiment.clock, engine.value, method.value, cycles)
    if as_json:
        print_json(summary)
    elif failure is None:
        print_table(lock_rows(summary), title=f"{experiment.title}: {summary['variant']} variant")
    if isinstance(failure, NoLockError):
        raise failure


def signal(
    file: File,
    detuning: Annotated[
        str | None, typer.Option(metavar="Q", help='With its unit, as in "1 Hz". [default: 0]')
    ] = None,
    scan: Annotated[
        str | None, typer.Option(metavar="FROM:TO:POINTS", help='As in "-5 Hz:5 Hz:1001".')
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="X.nc|X.csv", help="For a scan. [default: FILE-scan.nc]")
    ] = None,
    engine: BulkEngine = None,
    as_json: AsJson = False,
) -> None:
    """Compute the population and both error signals, for the pulses as written."""
    from gabrs_qutip.files.experiment import load_experiment
    from gabrs_qutip.files.fields import Quantity
    from gabrs_qutip.files.ranges import read_values

    if scan is None:
        if out is not None:
            raise InputError("--out needs --scan; one detuning is printed")
        with located("--detuning "):
            delta = Quantity("frequency")("0" if detuning is None else detuning)
        _print_signal(file, delta, (engine or EngineName.mesolve).value, as_json)
        return
    if detuning is not None:
        raise InputError("give --detuning or --scan, not both")
    with located("--scan "):
        axes = {"detuning": read_values(scan, Quantity("frequency"))}
    path = out or Path(f"{file.stem}-scan.nc")
    run_sweep(
        load_experiment(file), axes, path, as_json, engine=engine and engine.value, overwrite=True
    )


def _print_signal(file: Path, delta: float, engine: str, as_json: bool) -> None:
    from gabrs_qutip.analyses.summary import signal_values
    from gabrs_qutip.files.experiment import load_experiment
    from gabrs_qutip.protocols.lock import signal_bound

    clock = load_experiment(file).clock
    with located(f"{file}: "):
        values = {key: float(x) for key, x in signal_values(clock, delta, engine).items()}
    bound = signal_bound(clock, delta, None, engine)
    if as_json:
        print_json(
            {
                "detuning_hz": delta / math.tau,
                **values,
                "engine": engine,
                "reduction_bound": bound,
            }
        )
        return
    names = ("Population at T₁", "Error signal at T₁", "Error signal at T₂")
    rows = [(name, f"{value:.9g}") for name, value in zip(names, values.values(), strict=True)]
    if bound:
        rows.append(("Trace reduced", f"signals off by at most {bound:.1g}"))
    print_table([("Detuning δ", f"{delta / math.tau:.12g} Hz"), *rows])
