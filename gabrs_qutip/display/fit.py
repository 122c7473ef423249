"""A fit as JSON, and as tables and sentences for the terminal and the page."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import combinations
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import tomlkit

from gabrs_qutip.errors import InputError, NoLockError
from gabrs_qutip.files.experiment.fit_errors import other_uncertainties
from gabrs_qutip.files.experiment.fit_keys import PRESENT
from gabrs_qutip.files.experiment.fitted import value_text
from gabrs_qutip.files.experiment.loading import Experiment
from gabrs_qutip.files.experiment.rewriting import quantity_text
from gabrs_qutip.files.units import Kind, shown_unit
from gabrs_qutip.fitting.fit import doubts
from gabrs_qutip.fitting.result import Estimate, Fit
from gabrs_qutip.fitting.scans import CENTRE, DETUNING, Scan, decimal_text
from gabrs_qutip.fitting.separation import Inseparable
from gabrs_qutip.fitting.synthetic import Plan
from gabrs_qutip.protocols.lab_units import lab_unit

if TYPE_CHECKING:
    from gabrs_qutip.display.budget import TextTable

_WORTH_SHOWING = 0.5  # Of a correlation.


def fit_data(experiment: Experiment | None, result: Fit) -> dict[str, Any]:
    names, estimates = list(result.parameters), result.parameters
    return {
        "parameters": {name: _estimate_data(one) for name, one in estimates.items()},
        "reduced_chi2": result.reduced_chi2,
        "degrees_of_freedom": result.freedom,
        "good": result.good,
        "widened": result.widened,
        "problems": [
            {"scan": None if p.scan is None else p.scan + 1, "rows": p.rows, "message": p.message}
            for p in result.problems
        ],
        "correlations": {
            name: dict(zip(names, row, strict=True))
            for name, row in zip(names, result.correlation.tolist(), strict=True)
        },
        "other_solutions": [
            {
                "chi2_excess": other.worse_by,
                "differs_in": other.differs_in,
                "parameters": {n: _in_unit(estimates[n], v) for n, v in other.values.items()},
                "text": {
                    n: str(value_text(estimates[n], other.values[n])) for n in other.differs_in
                },
            }
            for other in result.other_solutions
        ],
        "inseparable": [
            {
                "parameters": group.names,
                "open": group.is_open,
                "remedy": group.remedy and _scan_toml(experiment, group),
                "expected": {
                    n: _in_unit(estimates[n], e)
                    for n, e in zip(group.names, group.expected, strict=False)
                },
            }
            for group in result.inseparable
        ],
        "scans": [
            {
                "name": one.scan.name,
                "taken_with": one.scan.taken_with or PRESENT,
                "points": len(one.errors),
                "left_out": one.scan.rows[~one.scan.counts],
                "noise": one.noise,
                "rms_error": float(np.sqrt(np.mean(one.errors**2))),
                "reduced_chi2": one.reduced_chi2,
            }
            for one in result.scans
        ],
        "engine_gap": result.engine_gap,
        "clock": _clock_data(result),
        "budget": None if experiment is None else _budget_data(experiment, result),
        "warnings": doubts(result),
        "notes": result.notes,
    }


def _in_unit(estimate: Estimate, value: Fraction | float) -> float:
    size = shown_unit(cast(Kind, estimate.kind))[1]
    return float(value / Fraction(size))


def _estimate_data(one: Estimate) -> dict[str, Any]:
    unit, size = shown_unit(cast(Kind, one.kind))
    return {
        "value": _in_unit(one, one.exact),
        "uncertainty": one.uncertainty / size,
        "unit": None if unit == "1" else unit,
        "digits": decimal_text(one.exact / Fraction(size), one.resolution / size),
        "minus": one.minus / size,
        "plus": one.plus / size,
        "parabolic": one.is_parabolic,
        "at_bound": one.at_bound,
        "searched": [_in_unit(one, end) for end in one.searched],
    }


def _clock_data(result: Fit) -> dict[str, Any]:
    data = {}
    for name, found in result.locks.items():
        assert result.clock is not None
        unit, size = lab_unit(result.clock) if name == "concomitant" else ("Hz", math.tau)
        if not math.isnan(found.value):
            data[name] = {
                "value": found.value / size,
                "uncertainty": found.uncertainty / size,
                "unit": unit,
            }
    return data


def _budget_data(experiment: Experiment, result: Fit) -> dict[str, float] | None:
    """The fit as one item, with its correlations, beside the file's others at the fitted values."""
    if result.clock is None or "clock_shift" not in result.locks:
        return None
    others = other_uncertainties(experiment, result)
    rest = {"": 0.0, "ramsey_": 0.0}
    if others or experiment.has_noise:
        from gabrs_qutip.advice.budget import error_budget  # It takes a second to load.

        subject = (
            replace(experiment.running, clock=result.clock)
            if experiment.has_noise
            else result.clock
        )
        try:
            budget = error_budget(subject, others, transient_time=experiment.transient_time)
        except (NoLockError, InputError):
            return None
        rest = {"": budget.total, "ramsey_": budget.ramsey_total}
    data: dict[str, float] = {}
    for prefix, key in (("", "clock_shift"), ("ramsey_", "single_loop_shift")):
        own = result.locks[key].uncertainty if key in result.locks else math.nan
        parts = {"from_fit": own, "from_file": rest[prefix], "total": math.hypot(own, rest[prefix])}
        data |= {f"{prefix}{name}_hz": value / math.tau for name, value in parts.items()}
    return data


def _scan_toml(experiment: Experiment | None, group: Inseparable) -> str:
    scan = cast(Scan, group.remedy)
    kind: Kind = "frequency" if scan.parameter == DETUNING else "time"
    ends = (Fraction(scan.origin) + Fraction(x) for x in (scan.x[0], scan.x[-1]))
    first, last = (quantity_text(end, kind, np.ptp(scan.x) / 1000) for end in ends)
    keys: dict[str, Any] = {
        "sequence": scan.sequence,
        "x": scan.parameter,
        "x_unit": str(last).split()[1],
    }
    keys |= {"points": f"{first}:{last}:{len(scan.x)}"} | (
        {"x_factor": scan.x_factor} if scan.x_factor != 1 else {}
    )
    if scan.shots is not None:
        keys |= {"y": "fraction", "shots": int(np.max(scan.shots))}
    else:
        keys |= {"y": "signal", "error": float(f"{np.max(np.asarray(scan.errors)):.2g}")}
    if scan.taken_with:
        keys["taken_with"] = scan.taken_with
    if scan.settings:
        keys["set"] = tomlkit.inline_table()
        keys["set"].update(
            {name: _setting_text(experiment, name, v) for name, v in scan.settings.items()}
        )
    return "[[scan]]\n" + tomlkit.dumps(keys)


def _setting_text(experiment: Experiment | None, name: str, value: Any) -> object:
    if name in (DETUNING, CENTRE):
        return quantity_text(value, "frequency", 0.01)
    if experiment is None:
        return value
    try:
        kind = getattr(experiment.parameter(name).read, "kind", None)
    except InputError:  # It belongs to the measurement, and has no unit.
        return value
    return value if kind is None else quantity_text(value, kind, abs(value) * 1e-4 or 1.0)


def _with_error(data: Mapping[str, Any], lost: str = "not determined") -> str:
    unit, error = f" {data['unit']}" if data["unit"] else "", data["uncertainty"]
    ends = [end for end in (data.get("minus"), data.get("plus")) if end and math.isfinite(end)]
    if not math.isfinite(error):
        return f"{data.get('digits') or format(data['value'], '.6g')}{unit}, {lost}"
    if not error and not data["value"]:
        return "0, also within the errors"
    step = (max(ends) if ends and not data["parabolic"] else error) / 10 or abs(
        data["value"]
    ) * 1e-6
    value = decimal_text(Fraction(data.get("digits", data["value"])), step)
    if data.get("parabolic", True):
        return f"{value} ± {decimal_text(error, step)}{unit}"
    return f"{value} +{decimal_text(data['plus'], step)} −{decimal_text(data['minus'], step)}{unit}"


def fit_tables(data: dict[str, Any]) -> list[TextTable]:
    parameters = [[name, _with_error(one)] for name, one in data["parameters"].items()]
    title = "Fitted values, with 68 % intervals" + (
        f", widened {data['widened']:.2f} times" * (not data["good"])
    )
    scans = [
        [
            s["name"] + ("" if s["taken_with"] == PRESENT else f", taken with {s['taken_with']}"),
            str(s["points"]),
            str(len(s["left_out"])),
            s["noise"],
            f"{s['rms_error']:.2g}",
            "–" if math.isnan(s["reduced_chi2"]) else f"{s['reduced_chi2']:.3g}",
        ]
        for s in data["scans"]
    ]
    pairs = [(a, b, data["correlations"][a][b]) for a, b in combinations(data["parameters"], 2)]
    strong = [
        [a, b, f"{c:+.3f}"]
        for a, b, c in sorted(pairs, key=lambda p: -abs(p[2]))
        if abs(c) > _WORTH_SHOWING
    ]
    others = [
        [
            "; ".join(f"{name} = {text}" for name, text in one["text"].items()),
            f"{round(one['chi2_excess'], 1) + 0:+.1f}",
        ]
        for one in data["other_solutions"]
    ]
    names = {
        "single_loop_shift": "Plain Ramsey's shift",
        "clock_shift": "Clock shift",
        "concomitant": "Locked ξ",
    }
    locks = [
        [label, _with_error(data["clock"][key], "and the lock is lost within the errors")]
        for key, label in names.items()
        if key in data["clock"]
    ]
    budget = [
        [label, *(_hertz(data["budget"][f"{prefix}{key}_hz"]) for prefix in ("ramsey_", ""))]
        for key, label in (
            ("from_fit", "The fit, with its correlations"),
            ("from_file", "The file's other uncertainties and noise"),
            ("total", "Total"),
        )
        if data["budget"]
    ]
    tables = [
        (title, ["Parameter", "Value"], parameters),
        ("Scans", ["Scan", "Points", "Left out", "Noise", "Error, rms", "Reduced χ²"], scans),
        (f"Correlations above {_WORTH_SHOWING}", ["Parameter", "With", "Correlation"], strong),
        ("Other solutions", ["Values", "χ² against the best"], others),
        ("The clock at the fitted values", ["Quantity", "Value"], locks),
        ("Uncertainty of the shift", ["From", "Plain Ramsey", "This clock"], budget),
    ]
    return [table for table in tables if table[2]]


def _hertz(value: float) -> str:
    return "–" if math.isnan(value) else "lock lost" if math.isinf(value) else f"{value:.3g} Hz"


def fit_verdict(data: dict[str, Any]) -> str:
    text = f"The fit is {'good' if data['good'] else 'NOT good'}. "
    if all(scan["noise"] == "scatter" for scan in data["scans"]):
        text += "The noise comes from the scatter, so only the residuals' pattern is tested."
    else:
        chi2, freedom = data["reduced_chi2"], data["degrees_of_freedom"]
        text += f"The reduced χ² is {chi2:.3g}, for {freedom} degrees of freedom."
    return f"{text} The best fit is within {data['engine_gap']:.1g} errors of mesolve."


def fit_sentences(data: dict[str, Any]) -> list[str]:
    advice = [f"{sentence}\n{scan}" for sentence, scan in remedies(data)]
    return [*data["notes"], *advice, fit_verdict(data)]


def remedies(data: dict[str, Any]) -> list[tuple[str, str]]:
    """A sentence on each group that the scans do not separate, and the scan to add."""
    found = []
    for group in data["inseparable"]:
        if group["remedy"] is None:
            names = " and ".join(group["parameters"])
            found.append(
                (
                    f"No scan tried would settle {names}. Fix one, or give it as known.",
                    "",
                )
            )
            continue
        units = {name: data["parameters"][name]["unit"] or "" for name in group["parameters"]}
        sizes = " and ".join(
            f"{n} to about ± {e:.2g} {units[n]}".rstrip() for n, e in group["expected"].items()
        )
        found.append((f"This further scan would give {sizes}:", group["remedy"]))
    return found


def plan_data(plan: Plan) -> dict[str, Any]:
    parameters = {}
    for unknown, value, error in zip(
        plan.unknowns, plan.point, plan.expected_errors(), strict=True
    ):
        unit, size = shown_unit(cast(Kind, unknown.kind))
        exact = (unknown.origin + Fraction(value)) / Fraction(size)
        parameters[unknown.name] = {
            "value": float(exact),
            "uncertainty": error / size,
            "unit": None if unit == "1" else unit,
            "digits": decimal_text(exact, min(error / size / 100, 1e-3)),
        }
    return {"parameters": parameters}


def plan_table(data: dict[str, Any]) -> TextTable:
    rows = [[name, _with_error(one)] for name, one in data["parameters"].items()]
    title = "True values, and the errors to expect. Four times the shots halve them."
    return title, ["Parameter", "Value"], rows
