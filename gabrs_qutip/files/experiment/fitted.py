"""A fit's values and uncertainties in the terms of an experiment file."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any, cast

from gabrs_qutip.advice.flaws import FLAWS
from gabrs_qutip.files.experiment.loading import Experiment
from gabrs_qutip.files.experiment.rewriting import Rewrite, quantity_text, write_sealed
from gabrs_qutip.files.units import Kind
from gabrs_qutip.fitting.fit import doubts
from gabrs_qutip.fitting.result import Estimate, Fit
from gabrs_qutip.fitting.scans import DEFAULTS
from gabrs_qutip.fitting.sources import split_name

_LENGTHS = ("first_duration", "second_duration")
# The budget's rows for a fitted parameter. Those that are fractions take its relative error.
_ROWS = {
    **{name: (name,) for name in ("light_shift", "frequency_step", "chirp")},
    **dict.fromkeys(("rabi", "area"), ("pulse_area",)),
    **dict.fromkeys(("duration", "duration_offset"), _LENGTHS),
    "first_pulse.duration": _LENGTHS[:1],
    "second_pulse.duration": _LENGTHS[1:],
    "second_pulse.phase": ("phase",),
    "lock.phase_jumps.1": ("phase_jump",),
    "lock.dark_times.1": ("long_dark_time",),
    "lock.dark_times.2": ("short_dark_time",),
    **dict.fromkeys(("atom.dephasing", "atom.decoherence"), ("dephasing",)),
    **dict.fromkeys(("atom.excited_decay", "atom.excited_to_ground"), ("excited_to_ground",)),
    **dict.fromkeys(("atom.ground_decay", "atom.ground_to_excited"), ("ground_to_excited",)),
    **dict.fromkeys(("cpt.magnetic_field", "cpt.field_offset"), ("magnetic_field",)),
    "leak.rabi": ("leak_rabi",),
    "leak.light_shift": ("leak_light_shift",),
    "short_sequence.light_shift": ("short_light_shift",),
    "short_sequence.step_offset": ("short_frequency_step",),
    **dict.fromkeys(("short_sequence.rabi", "short_sequence.area"), ("short_pulse_area",)),
}


def budget_uncertainties(experiment: Experiment, result: Fit) -> dict[str, float]:
    """The fit's errors as the budget's flaws, without their correlations."""
    sizes: dict[str, float] = {}
    for name, estimate in result.parameters.items():
        if name == "probe.intensity" and math.isfinite(estimate.uncertainty) and estimate.value:
            sizes["pulse_area"] = estimate.safe_uncertainty / estimate.value / 2
        for row in _ROWS.get(name.removeprefix("probe."), ()) * math.isfinite(estimate.uncertainty):
            size = estimate.safe_uncertainty
            if name.endswith("duration_offset"):
                pulse = experiment.pulses[_LENGTHS.index(row)]
                size *= len(pulse.segments) / float(pulse.duration)
            elif FLAWS[row].kind == "fraction":
                size /= estimate.value or size
            sizes[row] = math.hypot(sizes.get(row, 0.0), size)
    return {
        row: min(size, 0.99) if FLAWS[row].kind == "fraction" else size
        for row, size in sizes.items()
    }


def value_text(estimate: Estimate, value: Any = None) -> str | float:
    shown = estimate.exact if value is None else value
    return quantity_text(shown, cast(Kind, estimate.kind), estimate.resolution)


def put_parameter(
    copy: Rewrite, experiment: Experiment, name: str, value: Any, remark: str
) -> None:
    owner, key = split_name(name)
    if owner is not None:
        copy.put(("scan", owner, "set", key), value, remark)
    elif key in DEFAULTS:
        copy.put(("fit", key), value, remark)
    else:
        places = experiment.parameter(key).places
        if "." not in key:  # It is for every segment, and those without their own share [probe].
            places = tuple(dict.fromkeys(p if copy.has(p) else ("probe", key) for p in places))
        for place in places:
            if isinstance(place[-1], int) and not copy.has(place[:-1]):
                copy.put(place[:-1], ["90 deg", "-90 deg"] if "jumps" in key else [value, 0])
            copy.put(place, value, remark)


def write_fitted(experiment: Experiment, result: Fit, path: Path) -> None:
    copy = Rewrite(experiment)
    for name, estimate in result.parameters.items():
        error, kind = estimate.safe_uncertainty, cast(Kind, estimate.kind)
        remark = "NOT determined by the scans"
        if math.isfinite(error):
            remark = f"fitted, ± {quantity_text(error, kind, error / 10 or 1.0)}"
        put_parameter(copy, experiment, name, value_text(estimate), remark)
    for row, size in budget_uncertainties(experiment, result).items():
        text = quantity_text(size, FLAWS[row].kind, size / 100 or 1.0)
        copy.put(("uncertainty", row), text, "from the fit")
    copy.move_to(path.parent)
    heading = [f"The reduced χ² is {result.reduced_chi2:.3g}.", *doubts(result)]
    write_sealed(path, "fit", copy.text(heading))
