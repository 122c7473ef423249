"""``gabrs trace``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from gabrs_qutip.cli.common import AsJson, print_json, print_table, tell


def _option(text: str, metavar: str = "Q") -> Any:
    return typer.Option(metavar=metavar, help=text)


def trace(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A text, Excel, NumPy, HDF5 or MATLAB file.")
    ],
    channel: Annotated[str | None, _option("Its name, or its number from 1.", "NAME")] = None,
    sample_interval: Annotated[str | None, _option('The time between rows, as in "2 us".')] = None,
    time_unit: Annotated[str | None, _option("The time column's unit, or mjd.", "UNIT")] = None,
    decimal: Annotated[
        str | None, _option("The decimal mark, where it is in doubt.", ".|,")
    ] = None,
    allow_gaps: Annotated[bool, typer.Option("--allow-gaps", help="Bridge missing rows.")] = False,
    time_channel: Annotated[str | None, _option("The column or array of times.", "NAME")] = None,
    flag_channel: Annotated[
        str | None, _option("The column in which 0 means invalid.", "NAME|none")
    ] = None,
    date_order: Annotated[str | None, _option("How dates are written.", "dmy|mdy|ymd")] = None,
    sheet: Annotated[str | None, _option("A workbook's sheet.", "NAME")] = None,
    array: Annotated[str | None, _option("The array or group with the table.", "NAME")] = None,
    phase_channel: Annotated[str | None, _option("A channel with the phase.", "NAME")] = None,
    phase_unit: Annotated[str | None, _option("Its unit.", "rad|deg")] = None,
    iq: Annotated[str | None, _option("The two channels of an I/Q pair.", "I:Q")] = None,
    baseline: Annotated[
        str | None, _option("A level, or a dark span of time.", "X|FROM:TO")
    ] = None,
    polarity: Annotated[str | None, _option("negative flips the trace.", "SIGN")] = None,
    smoothing: Annotated[str | None, _option("The length of a moving average.")] = None,
    window: Annotated[str | None, _option("The span of time to keep.", "FROM:TO")] = None,
    plot: Annotated[Path | None, _option("Draw it, as PDF, PNG and CSV.", "FILE")] = None,
    as_json: AsJson = False,
) -> None:
    """Say what a trace file holds, and try the options of a trace segment on it."""
    from gabrs_qutip.files.experiment.fields import validated
    from gabrs_qutip.files.experiment.trace_keys import CLEANING, TraceOptions

    given = dict(locals())
    options = {key: given[key] for key in TraceOptions.model_fields if given[key] is not None}
    for key in ("iq", "baseline", "window"):
        if ":" in options.get(key, ""):
            options[key] = options[key].split(":")
    checked = validated(TraceOptions, options, place=lambda key: "--" + key.replace("_", "-"))
    raw = checked.read(file)
    kept = checked.clean(raw)

    facts = {
        "samples": len(raw.times),
        "duration_s": raw.duration,
        "peak": float(raw.heights.max()),
        "start_s": float(raw.times[0]),
        **{
            key: getattr(raw, key)
            for key in ("channel", "channels", "time_unit", "time_base", "layout")
        },
        "cleaned": {
            "samples": len(kept.times),
            "duration_s": kept.duration,
            "peak": float(kept.heights.max()),
        },
    }
    if plot is not None:
        from gabrs_qutip.plots.figure import figure_stem
        from gabrs_qutip.plots.traces import save_trace

        stem = figure_stem(plot, "--plot")
        save_trace(stem, raw, kept)
        tell(f"Wrote {stem}.pdf, .png and .csv")
    if as_json:
        print_json(facts)
        return
    rows = [
        ("Layout", raw.layout),
        ("Channels", f"{', '.join(raw.channels)}; reading {raw.channel}"),
        ("Time", raw.time_base),
        ("Samples", f"{len(raw.times):,}"),
        ("Duration", f"{raw.duration:.9g} s, from {raw.times[0]:.9g} s"),
        ("Peak", f"{raw.heights.max():.9g}"),
    ]
    if options.keys() & set(CLEANING):
        after = (
            f"{len(kept.times):,} samples over {kept.duration:.9g} s, peak {kept.heights.max():.9g}"
        )
        rows.append(("Cleaned", after))
    print_table(rows, title=str(file))
