"""A simulated run as numbers, and as rows of text."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr


def run_facts(run: xr.Dataset) -> dict[str, Any]:
    facts = {str(name): data.item() for name, data in run.data_vars.items() if not data.ndim}
    return facts | {"held_lock": bool(facts["held_lock"])}


def run_rows(run: xr.Dataset) -> list[list[str]]:
    facts = run_facts(run)

    def shown(hertz: float) -> str:
        fraction = hertz / facts["transition_hz"]
        return f"{hertz:.3g} Hz" + ("" if math.isnan(fraction) else f" ({fraction:.2g})")

    uncertainty = facts["mean_shift_uncertainty_hz"]
    allan = zip(run["tau"].values[::3], run["allan_deviation_hz"].values[::3], strict=True)
    return [
        ["Cycle", f"{facts['cycle_s']:.4g} s"],
        ["Mean shift", shown(facts["mean_shift_hz"])],
        [
            "Its uncertainty",
            "unknown: see the warning" if math.isnan(uncertainty) else shown(uncertainty),
        ],
        ["Fringe hops", str(facts["fringe_hops"])],
        ["Out of lock", f"{facts['lost_fraction']:.1%} of the run"],
        *([f"Allan deviation at {tau:.3g} s", shown(value)] for tau, value in allan),
    ]
