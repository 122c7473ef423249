"""``gabrs modulator``."""

from __future__ import annotations

import sys
import warnings
from pathlib import Path
from typing import Annotated

from gabrs_qutip.cli import trace_options as reading
from gabrs_qutip.cli.common import PHYSICS_SAYS_NO, AsJson, print_json, print_tables, tell
from gabrs_qutip.cli.trace_options import option
from gabrs_qutip.errors import FitWarning, InputError, located


def modulator(
    file: reading.TraceFile,
    idle_power: Annotated[
        float, option("The drive between pulses, over that of the brightest one.", "X")
    ] = 0.0,
    polarity: Annotated[
        str | None, option("negative if light lowers the trace. [default: judged]", "SIGN")
    ] = None,
    settle: Annotated[
        str | None, option("The time to leave out after each edge. [default: judged]")
    ] = None,
    thermal_times: Annotated[
        str | None, option("The time constants for which a limit must hold.", "FROM:TO")
    ] = None,
    channel: reading.Channel = None,
    sample_interval: reading.SampleInterval = None,
    time_unit: reading.TimeUnit = None,
    decimal: reading.DecimalMark = None,
    allow_gaps: reading.AllowGaps = False,
    time_channel: reading.TimeChannel = None,
    flag_channel: reading.FlagChannel = None,
    date_order: reading.DateOrder = None,
    sheet: reading.Sheet = None,
    array: reading.ArrayName = None,
    window: reading.Window = None,
    plot: Annotated[Path | None, option("Draw the fit, as PDF, PNG and CSV.", "FILE")] = None,
    as_json: AsJson = False,
) -> None:
    """Fit a modulator's warming to a photodiode's trace of pulses, or give an upper limit."""
    options = reading.trace_options(locals())

    from gabrs_qutip.arrays import number
    from gabrs_qutip.display import modulator as display
    from gabrs_qutip.fitting.warming.fit import fit_modulator

    idle_power = number("--idle-power", idle_power, least=0.0)
    settle_time = None if settle is None else _time("--settle", settle)
    times = None if thermal_times is None else _time_range("--thermal-times", thermal_times)
    # The fit applies the polarity itself, so that it reports the file's own dark level.
    trace = options.read(file).cleaned(window=options.window)
    with located(f"{file}: "), warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # The answer leads with these problems.
        result = fit_modulator(
            trace,
            idle_power=idle_power,
            polarity=options.polarity,  # type: ignore[arg-type]
            settle=settle_time,
            thermal_times=times,
        )

    if plot is not None:
        from gabrs_qutip.plots.figure import figure_stem
        from gabrs_qutip.plots.modulator import save_warming

        stem = figure_stem(plot, "--plot")
        save_warming(stem, result)
        tell(f"Wrote {stem}.pdf, .png and .csv")
    if as_json:
        print_json(display.modulator_data(result))
    else:
        print("\n".join(display.modulator_verdict(result)), end="\n\n")
        print_tables([display.modulator_table(result)])
        print(display.modulator_toml(result), end="")
    if result.problems:
        sys.exit(PHYSICS_SAYS_NO)


def _time(name: str, text: str) -> float:
    from gabrs_qutip.arrays import number
    from gabrs_qutip.files.units import parse_quantity

    with located(f"{name} "):
        seconds = parse_quantity(text, "time")
    return number(name, seconds, positive=True)


def _time_range(name: str, text: str) -> tuple[float, float]:
    ends = [_time(name, end) for end in text.split(":")]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f'{name} must be two rising times, as in "1 ms:3 s"; got {text!r}')
    return ends[0], ends[1]
