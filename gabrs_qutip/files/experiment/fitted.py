"""A fit's values in the terms of an experiment file."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any, cast

from gabrs_qutip.files.experiment.assembly import PULSES
from gabrs_qutip.files.experiment.carrying import CARRIED, merged_segment
from gabrs_qutip.files.experiment.fields import Quantity
from gabrs_qutip.files.experiment.fit_errors import put_errors
from gabrs_qutip.files.experiment.fit_keys import PRESENT
from gabrs_qutip.files.experiment.fit_source import ExperimentSource, source_of
from gabrs_qutip.files.experiment.loading import Experiment, read_tables
from gabrs_qutip.files.experiment.rewriting import Place, Rewrite, quantity_text, write_sealed
from gabrs_qutip.files.experiment.schema import EarlierTable, SegmentTable
from gabrs_qutip.files.units import Kind, parse_quantity
from gabrs_qutip.fitting.fit import doubts
from gabrs_qutip.fitting.result import Estimate, Fit
from gabrs_qutip.fitting.scans import DEFAULTS
from gabrs_qutip.fitting.sources import split_name

# A carried value keeps this fraction of itself, far below any fit's error.
_PRECISION = 1e-8


def value_text(estimate: Estimate, value: Any = None) -> str | float:
    shown = estimate.exact if value is None else value
    return quantity_text(shown, cast(Kind, estimate.kind), estimate.resolution)


def write_fitted(experiment: Experiment, result: Fit, path: Path) -> None:
    copy = Rewrite(experiment)
    source = source_of(
        experiment.text, Path(experiment.name).parent, (s.scan for s in result.scans)
    )
    shared = {}
    for name, estimate in result.parameters.items():
        scan, key = split_name(name)
        text, remark = value_text(estimate), _remark(estimate)
        if scan is not None:
            copy.put(("scan", scan, "set", key), text, remark)
        elif key in DEFAULTS:
            copy.put(("fit", key), text, remark)
        else:
            _put_shared(copy, source, name, text, remark)
            shared[name] = parse_quantity(text, cast(Kind, estimate.kind))
    _put_carried(copy, source, shared)
    put_errors(copy, experiment, result)
    copy.move_to(path.parent)
    heading = [f"The reduced χ² is {result.reduced_chi2:.3g}.", *doubts(result)]
    write_sealed(path, "fit", copy.text(heading))


def _remark(estimate: Estimate) -> str:
    error = estimate.safe_uncertainty
    if not math.isfinite(error):
        return "NOT determined by the scans"
    return f"fitted, ± {quantity_text(error, cast(Kind, estimate.kind), error / 10 or 1.0)}"


def _in_file(copy: Rewrite, settings: str, place: Place) -> Place:
    """Return where the file has a ``place`` of the ``settings`` with that name."""
    is_earlier = settings != PRESENT and place[0] in EarlierTable.model_fields
    if is_earlier and copy.has(("earlier", settings, place[0])):
        return ("earlier", settings, *place)
    return place


def _put_shared(
    copy: Rewrite, source: ExperimentSource, name: str, value: Any, remark: str
) -> None:
    places = []
    reaches_all = True
    for label, settings in source.settings.items():
        common = source.places(name, settings)
        places += [_in_file(copy, label, place) for place in common]
        if "." not in name:
            reaches_all &= len(common) == len(settings.parameters[name].places)
    # Segments without their own share [probe], unless other pulses would wrongly inherit it there.
    if "." not in name and (reaches_all or name in CARRIED):
        places = [place if copy.has(place) else ("probe", name) for place in places]
    for place in dict.fromkeys(places):
        if isinstance(place[-1], int) and not copy.has(place[:-1]):
            copy.put(place[:-1], ["90 deg", "-90 deg"] if "jumps" in name else [value, 0])
        copy.put(place, value, remark)


def _put_carried(copy: Rewrite, source: ExperimentSource, shared: dict[str, float]) -> None:
    """Give the other pulses what follows from the fit, where [probe] has not done so already."""
    now = read_tables(copy.text([]))
    for label, settings in source.settings.items():
        tables = now if label == PRESENT else now.taken_with(label)
        set_outright = {place for name in shared for place in source.places(name, settings)}
        for place, value in source.carried(shared, settings).items():
            table, key = str(place[0]), str(place[-1])
            keys: SegmentTable = tables.short_sequence
            if table in PULSES:
                keys = merged_segment(tables, table, int(place[1]))
            written = getattr(keys, key)
            is_there = written is not None and math.isclose(written, value, rel_tol=_PRECISION)
            if not is_there and place not in set_outright:
                kind = cast(Quantity, settings.parameters[key].read).kind
                text = quantity_text(value, kind, abs(value) * _PRECISION or 1.0)
                copy.put(_in_file(copy, label, place), text, "follows the fit")
