"""Write synthetic scans, with an experiment file that fits them."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gabrs_qutip.files.experiment.fields import key_name
from gabrs_qutip.files.experiment.loading import Experiment
from gabrs_qutip.files.experiment.rewriting import Rewrite, writable, write_sealed
from gabrs_qutip.fitting.scans import Scan

# These describe the layout of a measured file, which the new one does not have.
_LAYOUT = (
    *(f"{name}_column" for name in ("x", "y", "error", "shots")),
    *("exclude", "exclude_lines", "decimal", "sheet", "array"),
)


def write_synthetic(
    experiment: Experiment, scans: Sequence[Scan], folder: Path, seed: int, overwrite: bool
) -> list[Path]:
    """The experiment file comes first. Nothing is written unless all of it may be."""
    stem = Path(experiment.name).stem
    names = [
        f"{stem}-synthetic.toml",
        *(f"{stem}-synthetic-{n}.csv" for n in range(1, len(scans) + 1)),
    ]
    paths = [writable(experiment, folder / name, overwrite) for name in names]
    copy, texts = Rewrite(experiment), []
    copy.move_to(folder)
    for n, scan in enumerate(scans):
        for key in _LAYOUT:
            copy.remove(("scan", n, key))
        kind = next(key_name(v) for k, v in copy.table(("scan", n)).items() if key_name(k) == "y")
        full: Any = {"percent": 100.0, "counts": scan.shots}.get(kind, 1.0)
        columns = {kind: scan.readings * full}
        keys: dict[str, object] = {"file": names[n + 1]}
        if scan.x_unit[0]:
            keys["x_unit"] = scan.x_unit[0]
        if scan.shots is not None and not np.ptp(scan.shots):
            keys["shots"] = int(np.max(scan.shots))
        elif scan.shots is not None:
            columns["shots"], keys["shots_column"] = np.asarray(scan.shots), 3
        elif scan.errors is not None:
            columns["error"], keys["error_column"] = np.asarray(scan.errors * full), 3
        copy.remove(("scan", n, "error"))
        for key, value in keys.items():
            copy.put(("scan", n, key), value)
        rows = zip(scan.numbers_shown(scan.x, 10), *columns.values(), strict=True)
        lines = (",".join([x, *(f"{value:.10g}" for value in rest)]) for x, *rest in rows)
        texts.append("\n".join([",".join(["x", *columns]), *lines, ""]))
    heading = [f"These scans are synthetic, with the seed {seed}."]
    for path, text in zip(paths, [copy.text(heading), *texts], strict=True):
        write_sealed(path, "synthesise", text)
    return paths
