"""``gabrs trace``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from gabrs_qutip.cli import trace_options as reading
from gabrs_qutip.cli.common import AsJson, print_json, print_table, tell
from gabrs_qutip.cli.trace_options import option


def trace(
    file: reading.TraceFile,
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
    phase_channel: Annotated[str | None, option("A channel with the phase.", "NAME")] = None,
    phase_unit: Annotated[str | None, option("Its unit.", "rad|deg")] = None,
    iq: Annotated[str | None, option("The two channels of an I/Q pair.", "I:Q")] = None,
    baseline: Annotated[str | None, option("A level, or a dark span of time.", "X|FROM:TO")] = None,
    polarity: Annotated[str | None, option("negative flips the trace.", "SIGN")] = None,
    smoothing: Annotated[str | None, option("The length of a moving average.")] = None,
    window: reading.Window = None,
    plot: Annotated[Path | None, option("Draw it, as PDF, PNG and CSV.", "FILE")] = None,
    as_json: AsJson = False,
) -> None:
    """Say what a trace file holds, and try the options of a trace segment on it."""
    from gabrs_qutip.files.experiment.trace_keys import CLEANING

    checked = reading.trace_options(locals())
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
    if checked.given().keys() & set(CLEANING):
        after = (
            f"{len(kept.times):,} samples over {kept.duration:.9g} s, peak {kept.heights.max():.9g}"
        )
        rows.append(("Cleaned", after))
    print_table(rows, title=str(file))
