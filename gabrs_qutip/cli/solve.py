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
    """Find where the loops lock, beside plain Ramsey."""
    from gabrs_qutip.display.lock import lock_rows, lock_summary, subject
    from gabrs_qutip.files.experiment.loading import load_experiment

    experiment = load_experiment(file)
    with located(f"{file}: "):
        summary, failure = lock_summary(experiment.clock, engine.value, method.value, cycles)
    if as_json:
        print_json(summary)
    elif failure is None:
        print_table(lock_rows(summary), title=f"{experiment.title}: {subject(summary)}")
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
    from gabrs_qutip.files.experiment.fields import Quantity
    from gabrs_qutip.files.experiment.loading import load_experiment
    from gabrs_qutip.files.experiment.ranges import read_values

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
    from gabrs_qutip.files.experiment.loading import load_experiment
    from gabrs_qutip.locking.single import signal_bound
    from gabrs_qutip.protocols.adapter import signal_values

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
    if not clock.protocol.is_balanced:
        names = ("Signal of the first shot", "Frequency loop's signal", "Concomitant loop's signal")
    rows = [
        (n, f"{x:.9g}") for n, x in zip(names, values.values(), strict=True) if not math.isnan(x)
    ]
    if bound:
        rows.append(("Trace reduced", f"signals off by at most {bound:.1g}"))
    print_table([("Detuning δ", f"{delta / math.tau:.12g} Hz"), *rows])
