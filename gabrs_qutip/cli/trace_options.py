"""The options with which commands read a trace."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from gabrs_qutip.files.experiment.trace_keys import TraceOptions


def option(text: str, metavar: str = "Q") -> Any:
    return typer.Option(metavar=metavar, help=text)


TraceFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="A text, Excel, NumPy, HDF5 or MATLAB file.")
]
Channel = Annotated[str | None, option("Its name, or its number from 1.", "NAME")]
SampleInterval = Annotated[str | None, option('The time between rows, as in "2 us".')]
TimeUnit = Annotated[str | None, option("The time column's unit, or mjd.", "UNIT")]
DecimalMark = Annotated[str | None, option("The decimal mark, where it is in doubt.", ".|,")]
AllowGaps = Annotated[bool, typer.Option("--allow-gaps", help="Bridge missing rows.")]
TimeChannel = Annotated[str | None, option("The column or array of times.", "NAME")]
FlagChannel = Annotated[str | None, option("The column in which 0 means invalid.", "NAME|none")]
DateOrder = Annotated[str | None, option("How dates are written.", "dmy|mdy|ymd")]
Sheet = Annotated[str | None, option("A workbook's sheet.", "NAME")]
ArrayName = Annotated[str | None, option("The array or group with the table.", "NAME")]
Window = Annotated[str | None, option("The span of time to keep.", "FROM:TO")]


def trace_options(arguments: Mapping[str, Any]) -> TraceOptions:
    """Check those of a command's ``arguments`` that are also keys of a segment's ``trace``."""
    from gabrs_qutip.files.experiment.fields import validated
    from gabrs_qutip.files.experiment.trace_keys import TraceOptions

    keys = [key for key in TraceOptions.model_fields if arguments.get(key) is not None]
    options = {key: arguments[key] for key in keys}
    for key in ("iq", "baseline", "window"):
        if ":" in options.get(key, ""):
            options[key] = options[key].split(":")
    return validated(TraceOptions, options, place=lambda key: "--" + key.replace("_", "-"))
