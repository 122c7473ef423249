"""The budget as one table for a paper: CSV with every number, or LaTeX with the usual ones."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

from gabrs_qutip.display.budget import items_of
from gabrs_qutip.errors import InputError
from gabrs_qutip.files.output import write_table, write_text

_FIRST_HEADINGS = b"parameter,description,"
_LATEX_MARK = "% An error budget from gabrs-qutip."
_COLUMNS = (
    *("description", "unit", "uncertainty", "sensitivity_hz", "contribution_hz"),
    *("contribution_fractional", "ramsey_sensitivity_hz", "ramsey_contribution_hz"),
    *("ramsey_contribution_fractional", "allowed", "limited_by"),
)
_SYMBOLS = {
    "T₁": "$T_1$",
    "T₂": "$T_2$",
    "α₊": r"$\alpha_+$",
    "e→g": r"$e \to g$",
    "g→e": r"$g \to e$",
}
_SPECIAL = {c: f"\\{c}" for c in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "\n": " ",
    "\r": " ",
}
_UNITS = {"1": "", "1/s": "s$^{-1}$"}


def export_path(path: Path) -> Path:
    """``path``, if it has a known ending and would replace nothing but an earlier budget."""
    marks = {".csv": _FIRST_HEADINGS, ".tex": _LATEX_MARK.encode()}
    if (mark := marks.get(path.suffix.lower())) is None or path.is_dir():
        raise InputError(f"--out must be a file ending in .csv or .tex; got {path}")
    if path.is_file():
        with open(path, "rb") as file:
            if file.read(len(mark)) not in (b"", mark):
                raise InputError(
                    f"{path}: exists and is not a budget, so it is left alone. Choose another name"
                )
    return path


def export_budget(data: dict[str, Any], path: Path) -> None:
    if path.suffix.lower() == ".tex":
        write_text(path, _latex(data))
        return
    rows = data["parameters"] | items_of(data) | _totals(data)
    rows |= {
        name: {"description": f"Not counted: {why}"} for name, why in data["not_applicable"].items()
    }
    write_table(
        path,
        (
            {"parameter": name} | {key: _cell(row.get(key)) for key in _COLUMNS}
            for name, row in rows.items()
        ),
    )


def _cell(value: object) -> object:
    return None if isinstance(value, float) and math.isnan(value) else value


def _totals(data: dict[str, Any]) -> dict[str, dict[str, Any]]:
    bound = {f"contribution_{unit}": data[f"shift_bound_{unit}"] for unit in ("hz", "fractional")}
    lines = {
        "total": ("Total, in quadrature", "ramsey_total"),
        "worst_shift": ("Worst shift, all uncertainties together", "ramsey_worst_shift"),
        "clock_shift": ("Shift with no flaw", "single_loop_shift"),
    }
    return {
        name: {"description": text}
        | {f"contribution_{unit}": data[f"{name}_{unit}"] for unit in ("hz", "fractional")}
        | {f"ramsey_contribution_{unit}": data[f"{rival}_{unit}"] for unit in ("hz", "fractional")}
        for name, (text, rival) in lines.items()
    } | {"shift_bound": {"description": "Shift bound of the whole clock", **bound}}


def _text(plain: str) -> str:
    escaped = plain.translate(str.maketrans(_SPECIAL))
    for symbol, latex in _SYMBOLS.items():
        escaped = escaped.replace(symbol, latex)
    return escaped


def _number(value: float | None, resolution: float = 0.0) -> str:
    if value == 0 and resolution:
        return f"below {_number(resolution)}"
    if value is None or math.isnan(value):
        return "--"
    if math.isinf(value) or not value:
        return "lock lost" if value else "0"
    digits, power = f"{value:.2e}".split("e")
    return f"${value:.3g}$" if -2 <= int(power) <= 2 else rf"${digits} \times 10^{{{int(power)}}}$"


def _latex(data: dict[str, Any]) -> str:
    """The rows that have an uncertainty; without any, every row's sensitivity and allowed size."""
    items, method = items_of(data), _text(data["protocol"])
    has_sizes = items.keys() & data["parameters"].keys()
    is_fractional = data["clock_shift_fractional"] is not None
    unit = "fractional" if is_fractional else "hz"
    per_hertz = 1 / data["transition_hz"] if is_fractional else 1.0

    def size(row: dict[str, Any], key: str) -> str:
        if row.get(key) == math.inf:
            return "no limit"
        known = not math.isnan(row.get(key, math.nan))
        if known and row["unit"] == "1" and row[key] >= 1e-4:
            return rf"{_number(100 * row[key])}\,\%"
        return (
            f"{_number(row[key])} {_UNITS.get(row['unit'], row['unit'])}".strip() if known else "--"
        )

    def shifts(row: dict[str, Any]) -> list[str]:
        keys = (f"{prefix}contribution_{unit}" for prefix in ("", "ramsey_"))
        return [
            _text(row["description"]),
            size(row, "uncertainty"),
            *(_number(row.get(key), data["resolution_hz"] * per_hertz) for key in keys),
        ]

    def tolerance(row: dict[str, Any]) -> list[str]:
        per = _UNITS.get(row["unit"], row["unit"]) or "1"
        allowed = size(row, "allowed") + f" ({row['limited_by']})" * (
            row["limited_by"] not in (None, "target")
        )
        slope = _number(row[f"sensitivity_{unit}"], row["sensitivity_resolution_hz"] * per_hertz)
        return [_text(row["description"]), per, slope, allowed]

    if has_sizes:
        headings = ["Effect", "Uncertainty", method, "Plain Ramsey"]
        blocks = [map(shifts, rows.values()) for rows in (items, _totals(data))]
        caption = "Each entry is the largest change of the shift within that uncertainty"
    else:
        headings = ["Effect", "Per", "Sensitivity", "Allowed"]
        blocks = [map(tolerance, data["parameters"].values())]
        caption = f"Sensitivities of the protocol {method}"
    caption += ", as a fraction of the clock frequency." if is_fractional else ", in Hz."
    if not math.isnan(data["target_hz"]):
        caption += (
            f" The target is {_number(data[f'target_{unit}'])}{'' if is_fractional else ' Hz'}."
        )
    body = [
        line
        for block in ([headings], *blocks)
        for line in (*(" & ".join(row) + r" \\" for row in block), r"\hline")
    ]
    return "\n".join(
        [
            f"{_LATEX_MARK} It needs no package.",
            *(f"% Not modelled: {effect}." for effect in data["not_modelled"]),
            r"\begin{table*}",
            rf"\caption{{Budget of the probe's effects on the clock. {caption}}}",
            r"\centering",
            r"\renewcommand{\arraystretch}{1.3}",  # Keeps exponents clear of the rules.
            r"\begin{tabular}{lrrr}",
            r"\hline",
            *body,
            r"\end{tabular}",
            r"\end{table*}",
            "",
        ]
    )
