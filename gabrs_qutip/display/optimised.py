"""Optimised pulses as JSON, as a table and as sentences."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from gabrs_qutip.advice.composite.assessment import Assessment
from gabrs_qutip.advice.composite.optimise import Optimised
from gabrs_qutip.display.budget import TextTable, shift_text
from gabrs_qutip.protocols.lab_units import lab_unit, shift_in_both_units


def sequences_of(result: Optimised) -> dict[str, Assessment]:
    best = {"optimised" if result.outcome == "improved" else "nearest": result.best}
    return (
        ({} if result.best is result.as_written else best)
        | {"as written": result.as_written}
        | result.rivals
    )


def optimised_data(result: Optimised) -> dict[str, Any]:
    best, clock = result.best, result.clock
    unit, size = lab_unit(clock)
    pulses = {
        name: [
            {
                "duration_s": segment.duration,
                "phase_deg": math.degrees(segment.phase),
                **{
                    f"{key}_hz": getattr(segment, key) / math.tau
                    for key in ("rabi", "light_shift", "frequency_step")
                },
            }
            for segment in pulse.segments
        ]
        for name, pulse in (("first_pulse", clock.first), ("second_pulse", clock.second))
    }
    return {
        "outcome": result.outcome,
        "sequence": best.notation,
        **shift_in_both_units(clock, "worst_shift", result.worst_shift),
        "least_contrast": best.least_contrast,
        **pulses,
        "dark_times_s": clock.dark_times,
        "missed": result.missed,
        "binding": result.binding,
        "interrupted": result.interrupted,
        "variant": clock.steering.name if clock.has_two_loops else None,
        "concomitant": float(best.lock.point[1]) / size if clock.has_two_loops else None,
        "concomitant_unit": unit if clock.has_two_loops else None,
        "gap_s": result.limits.gap,
        "effort": result.effort,
        "check": {
            "points": best.grid_points,
            **shift_in_both_units(clock, "fast_engine", best.worst_shift),
        },
        "sequences": {name: _sequence_data(one) for name, one in sequences_of(result).items()},
    }


def _sequence_data(one: Assessment) -> dict[str, Any]:
    data = {
        "sequence": one.notation,
        "least_contrast": one.least_contrast,
        "pulses_s": one.pulse_time,
    }
    for name in ("worst_shift", "instability", "intensity_noise"):
        data |= shift_in_both_units(one.clock, name, getattr(one, name))
    return data | {
        "noise_hz_root_s": one.noise / math.tau,
        "capture_detuning_hz": [edge / math.tau for edge in one.capture],
    }


_ROWS: dict[str, Callable[[dict[str, Any]], str]] = {
    "Worst shift": lambda one: shift_text(one, "worst_shift"),
    "Least contrast": lambda one: f"{one['least_contrast']:.3f}",
    "0.1 % of intensity noise, at 1 s": lambda one: shift_text(one, "intensity_noise"),
    "Detection noise, Hz √s for unit noise": lambda one: f"{one['noise_hz_root_s']:.3g}",
    "The file's noise, at 1 s": lambda one: shift_text(one, "instability"),
    "Both pulses": lambda one: f"{one['pulses_s'] * 1e3:.4g} ms",
    "Capture range": lambda one: "{:.3g} to {:.3g} Hz".format(*one["capture_detuning_hz"]),
}


def optimised_tables(data: dict[str, Any]) -> list[TextTable]:
    sequences = data["sequences"]
    rows = [[title, *map(cell, sequences.values())] for title, cell in _ROWS.items()]
    return [
        (
            "Angles and phases in degrees",
            [],
            [[name, one["sequence"]] for name, one in sequences.items()],
        ),
        (
            "The first three rows are at the worst within all uncertainties",
            ["", *sequences],
            [r for r in rows if set(r[1:]) != {"–"}],
        ),
    ]


def optimised_verdict(data: dict[str, Any]) -> list[str]:
    written, shift = data["sequences"]["as written"], shift_text(data, "worst_shift")
    lines = ["The search was interrupted, so this is its best so far."] * data["interrupted"]
    if data["outcome"] == "nothing-better":
        lines.append("No pulses within the bounds were found that beat those as written by 2 %.")
    elif data["outcome"] == "bounds-not-met":
        lines.append(
            "No pulses were found that meet the bounds. "
            f"The nearest sequence misses {' and '.join(data['missed'])}."
        )
    elif data["worst_shift_hz"] and math.isfinite(written["worst_shift_hz"]):
        factor = written["worst_shift_hz"] / data["worst_shift_hz"]
        change = f"{factor:.3g} times less" if factor >= 1 else f"{1 / factor:.3g} times more"
        lines.append(f"The worst shift is {change} than as written.")
    points = data["check"]["points"]
    lines.append(f"On mesolve, at the worst of {points:,} points, the shift is {shift}.")
    if data["outcome"] == "improved":
        times = " and ".join(f"{time * 1e3:.6g} ms" for time in data["dark_times_s"])
        lines.append(f"The dark times are {times}.")
        if data["gap_s"]:
            lines.append(
                f"The notation leaves out a gap of {data['gap_s'] * 1e3:.6g} ms between segments."
            )
        if data["variant"] not in (None, "phase"):
            xi = f"{data['concomitant']:.6g} {data['concomitant_unit']}"
            lines.append(f"Start the second loop at ξ = {xi}, where these numbers hold.")
        if data["gap_s"] and data["variant"] == "frequency-step":
            lines.append("The step must stay on in the gaps, where it turns the laser's phase.")
    if data["variant"] not in (None, "phase"):
        lines.append("This variant steers by what flat pulses cancel. Try the phase variant too.")
    if data["binding"]:
        lines.append(f"It sits on these bounds: {', '.join(data['binding'])}.")
    return [
        *lines,
        f"This is a search at an effort of {data['effort']:.2g}, and no proof. "
        "A larger --effort may find more.",
    ]
