"""``gabrs init``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from gabrs_qutip.cli.common import AsJson, print_json, tell
from gabrs_qutip.errors import InputError

_PRESETS = {
    path.stem: path
    for path in sorted(
        (Path(__file__).parents[1] / "files" / "experiment" / "presets").glob("*.toml")
    )
}


def init(
    preset: Annotated[str, typer.Argument(help=f"One of {', '.join(_PRESETS)}.")] = "yb-ion",
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where to write.")] = Path("clock.toml"),
    as_json: AsJson = False,
) -> None:
    """Write a commented experiment file. It never overwrites one."""
    from gabrs_qutip.files.output import write_new

    name = preset.lower().replace("_", "-")
    # The element alone, as in "yb", is enough.
    matches = [known for known in _PRESETS if name in (known, *known.split("-"))]
    if len(matches) != 1:
        raise InputError(f"PRESET must be one of {', '.join(_PRESETS)}; got {preset!r}")
    write_new(out, _PRESETS[matches[0]].read_text(encoding="utf-8"))
    if as_json:
        print_json({"preset": matches[0], "out": str(out)})
    tell(f"Wrote {out}. Edit it, then run: gabrs report {out}")
