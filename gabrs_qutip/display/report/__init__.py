"""One self-contained page about a clock, with its figures as PDF and its numbers as JSON."""

from __future__ import annotations

import base64
import re
import tempfile
from contextlib import ExitStack
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from gabrs_qutip.display.report import figures, rows
from gabrs_qutip.display.report.findings import gather
from gabrs_qutip.errors import NoLockError, noted_warnings
from gabrs_qutip.files.experiment.loading import Experiment
from gabrs_qutip.files.output import to_json, written_whole
from gabrs_qutip.progress import progress_meter


def write_report(
    experiment: Experiment, page: Path, target: float | None, notes: list[str]
) -> tuple[dict[str, Any], NoLockError | None]:
    """Return the numbers, and why the file's own variant has no lock if it has none."""
    with tempfile.TemporaryDirectory() as scratch, progress_meter("Report", 5) as advance:
        with noted_warnings(notes):
            findings = gather(experiment, target, advance)
        names = figures.draw_all(findings, Path(scratch))
        drawn = {path.name: path.read_bytes() for path in Path(scratch).iterdir()}
    data = findings.data() | {"warnings": list(dict.fromkeys(notes))}

    def embedded(name: str) -> str:
        return base64.b64encode(drawn[name]).decode()

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    template = environment.from_string(files(__name__).joinpath("page.html").read_text("utf-8"))
    html = template.render(
        data=data,
        source=experiment.text,
        figures={name: (embedded(f"{name}.png"), embedded(f"{name}.pdf")) for name in names},
        **rows.for_page(findings, data),
    )
    outputs = {page: html.encode(), page.with_suffix(".json"): f"{to_json(data)}\n".encode()}
    for name, content in drawn.items():
        if not name.endswith(".png"):
            outputs[page.with_name(f"{page.stem}-{name}")] = content
    with ExitStack() as stack:
        for path, content in outputs.items():
            stack.enter_context(written_whole(path)).write_bytes(content)
    # A figure from an earlier report of another clock must not pass for this one's.
    scans = (path.stem.removeprefix(f"{page.stem}-") for path in page.parent.iterdir())
    for name in {*figures.NAMES, *filter(re.compile(r"scan-\d+").fullmatch, scans)} - set(names):
        for kind in ("pdf", "csv"):
            page.with_name(f"{page.stem}-{name}.{kind}").unlink(missing_ok=True)
    return data, findings.failure
