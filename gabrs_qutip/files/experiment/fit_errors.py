"""A fit's errors as rows of the budget, kept apart from the user's own uncertainties.

The user's stand in ``[uncertainty]`` and the fit's in ``[fit_uncertainty]``. A budget takes their
sum, so a new fit can replace its own part without touching the user's.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gabrs_qutip.advice.flaws import FLAWS
from gabrs_qutip.files.experiment.fit_source import source_of
from gabrs_qutip.files.experiment.loading import Experiment
from gabrs_qutip.files.experiment.remarks import remark_on
from gabrs_qutip.files.experiment.rewriting import Rewrite, quantity_text
from gabrs_qutip.files.experiment.schema import summed_uncertainties
from gabrs_qutip.files.units import parse_quantity
from gabrs_qutip.fitting.result import Fit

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
_FOLLOW_THE_INTENSITY = ("light_shift", "frequency_step")
_ADDED = "added to your own uncertainty"
# An earlier release wrote a fit's error over the user's value, with this remark and these digits.
_OVERWRITTEN = "from the fit"
_DIGITS = 3
# Two fits of like scans give errors within this factor. A larger value may be the user's edit.
_LIKE_ERRORS = 2.0


def budget_uncertainties(experiment: Experiment, result: Fit) -> dict[str, float]:
    """Return the fit's errors as the budget's flaws, without their correlations."""
    sizes: dict[str, float] = {}
    for name, estimate in result.parameters.items():
        if not math.isfinite(estimate.uncertainty):
            continue
        if name == "probe.intensity" and estimate.value:
            sizes["pulse_area"] = estimate.safe_uncertainty / estimate.value / 2
        for row in _ROWS.get(name.removeprefix("probe."), ()):
            size = estimate.safe_uncertainty
            if name.endswith("duration_offset"):
                pulse = experiment.pulses[_LENGTHS.index(row)]
                size *= len(pulse.segments) / float(pulse.duration)
            elif FLAWS[row].kind == "fraction":
                size /= estimate.value or size
            elif row in _FOLLOW_THE_INTENSITY:
                size = _in_present_pulses(experiment, result, name, row)
            sizes[row] = math.hypot(sizes.get(row, 0.0), size)
    return summed_uncertainties(sizes)


def _in_present_pulses(experiment: Experiment, result: Fit, name: str, key: str) -> float:
    """Return an error as it is in the brightest present segment, if the scans had other pulses."""
    estimate, scans = result.parameters[name], [one.scan for one in result.scans]
    if not experiment.has_clock or not any(scan.taken_with for scan in scans):
        return estimate.safe_uncertainty
    source = source_of(experiment.text, Path(experiment.name).parent, scans)
    values = []
    for value in (estimate.value, estimate.value + estimate.safe_uncertainty):
        clock = source.whole_clock({name: value})
        values.append([getattr(one, key) for one in (clock.first + clock.second).segments])
    return float(np.abs(np.diff(values, axis=0)).max())


def other_uncertainties(experiment: Experiment, result: Fit) -> dict[str, float]:
    """Return all that this fit's errors add to: the user's, and earlier fits' of other rows."""
    errors = budget_uncertainties(experiment, result)
    own, earlier = experiment.uncertainty_parts
    for row, entry in _overwritten(Rewrite(experiment), errors).items():
        earlier.setdefault(row, _size(row, entry.written))
        del own[row]
        if entry.users is not None:
            own[row] = _size(row, entry.users)
    kept = {row: size for row, size in earlier.items() if row not in errors}
    return summed_uncertainties(own, kept)


def put_errors(copy: Rewrite, experiment: Experiment, result: Fit) -> None:
    """Write the fit's errors in place of an earlier fit's, and leave the user's as they are."""
    errors = budget_uncertainties(experiment, result)
    for row, entry in _overwritten(copy, errors).items():
        if entry.users is None:
            copy.remove(("uncertainty", row))
        else:
            copy.put(("uncertainty", row), entry.users, "your own part again")
        if row not in errors:
            copy.put(("fit_uncertainty", row), entry.written, _ADDED)
    for row, size in errors.items():
        text = quantity_text(size, FLAWS[row].kind, size / 100 or 1.0)
        copy.put(("fit_uncertainty", row), text, _ADDED)


@dataclass(frozen=True)
class _Overwritten:
    """An entry of ``[uncertainty]`` as it is ``written``, and the user's before it, if any."""

    written: Any
    users: Any


def _overwritten(copy: Rewrite, errors: dict[str, float]) -> dict[str, _Overwritten]:
    """Find the entries that were overwritten by a fit's error, and not edited since."""
    found = {}
    for row, item in copy.items("uncertainty").items():
        remark, users = remark_on(item)
        if remark != _OVERWRITTEN or not _has_a_fits_digits(written := item.unwrap()):
            continue
        size = _size(row, written)
        is_beyond_the_fit = size > _LIKE_ERRORS * errors.get(row, size)
        is_beyond_the_users = users is None or size > _size(row, users)
        if not (is_beyond_the_fit and is_beyond_the_users):
            found[row] = _Overwritten(written, users)
    return found


def _has_a_fits_digits(written: object) -> bool:
    if not isinstance(written, str):
        return isinstance(written, float)  # A bare number has lost its trailing zeros.
    digits = re.sub(r"\D", "", written.split()[0]).lstrip("0")
    return len(digits) >= _DIGITS and not written.endswith(("%", "ppm"))


def _size(row: str, written: object) -> float:
    return parse_quantity(written, FLAWS[row].kind)
