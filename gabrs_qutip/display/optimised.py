"""Optimised pulses as JSON, as a table and as sentences."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from gabrs_qutip.advice.composite.assessment import Assessment
from gabrs_qutip.advice.composite.optimise import Optimised
from gabrs_qutip.advice.orders import order_matters
from gabrs_qutip.advice.verdict import PARTS
from gabrs_qutip.display.budget import TextTable
from gabrs_qutip.display.verdict import (
    leading_data,
    margin_text,
    shift_text,
    span_text,
    verdict_lines,
)
from gabrs_qutip.protocols.lab_units import lab_unit, shift_in_both_units


def sequences_of(result: Optimised) -> dict[str, Assessment]:
    best = {"optimised" if result.outcome == "improved" else "nearest": result.best}
    return (
        ({} if result.best is result.as_written else best)
        | {"as written": result.as_written}
        | result.rivals
    )


def optimised_data(result: Optimised, target: float | None = None) -> dict[str, Any]:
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
        **leading_data(result.verdict, target),
        "outcome": result.outcome,
        "keeps_pulses": result.keeps_pulses,
        "servo": _servo_data(best),
        "sequence": best.notation,
        **shift_in_both_units(clock, "worst_shift", result.worst_shift),
        "resolution_hz": best.lock.resolution / math.tau,
        "least_contrast": best.least_contrast,
        **pulses,
        "dark_times_s": clock.dark_times,
        "missed": result.missed,
        "binding": result.binding,
        "chose_variant": result.chose_variant,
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


def _servo_data(one: Assessment) -> dict[str, Any]:
    running, prediction = one.verdict.running, one.verdict.prediction
    if running is None or prediction is None:
        return {"order": one.clock.cycle.order if order_matters(one.clock) else None}
    return {
        "order": running.servo.order if one.clock.has_two_loops else None,
        **{gain: getattr(running.servo, gain) for gain in prediction.gain_ranges},
        "time_constants_s": prediction.time_constants,
    }


def _sequence_data(one: Assessment) -> dict[str, Any]:
    data = {
        **leading_data(one.verdict),
        "resolution_hz": one.lock.resolution / math.tau,
        "servo": _servo_data(one),
        "sequence": one.notation,
        "least_contrast": one.least_contrast,
        "pulses_s": one.pulse_time,
    }
    for name in ("worst_shift", "instability", "intensity_noise", "drift_price"):
        data |= shift_in_both_units(one.clock, name, getattr(one, name))
    return data | {
        "noise_hz_root_s": one.noise / math.tau,
        "capture_detuning_hz": [edge / math.tau for edge in one.capture],
    }


def _slowest(servo: dict[str, Any]) -> str:
    return span_text(servo["time_constants_s"][0]) if "time_constants_s" in servo else "–"


_ROWS: dict[str, Callable[[dict[str, Any]], str]] = {
    "Shift bound": lambda one: shift_text(one, "shift_bound"),
    "Worst shift": lambda one: shift_text(one, "worst_shift"),
    "Least contrast": lambda one: f"{one['least_contrast']:.3f}",
    "0.1 % of intensity noise, at 1 s": lambda one: shift_text(one, "intensity_noise"),
    "Detection noise, Hz √s for unit noise": lambda one: f"{one['noise_hz_root_s']:.3g}",
    "The file's noise, at 1 s": lambda one: shift_text(one, "instability"),
    "Slowest time constant": lambda one: _slowest(one["servo"]),
    "Shift if the intensity drifts 0.1 % a day": lambda one: shift_text(one, "drift_price"),
    "The intensity may jump by": lambda one: margin_text(one["verdict"]["intensity_margin"]),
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
            "The first four rows are at the worst flaws, and rivals have the file's gains",
            ["", *sequences],
            [r for r in rows if set(r[1:]) != {"–"}],
        ),
    ]


def _price(best: dict[str, Any], written: dict[str, Any], variant: str | None) -> list[str]:
    """Return what is to be built besides the pulses, and what that costs."""
    servo = best["servo"]
    settings = [f"the {variant} variant"] * bool(variant)
    settings += [f'the order "{servo["order"]}"'] * bool(servo["order"])
    settings += [
        f"a {n.replace('_', ' ')} of {x:g}"
        for n, x in servo.items()
        if "gain" in n and (x or written["servo"].get(n))
    ]
    lines = [f"It needs {', '.join(settings)}."] * bool(settings)
    if "time_constants_s" in servo and written["instability_hz"]:
        lines.append(
            f"The price is {best['instability_hz'] / written['instability_hz']:.2f} times the "
            f"Allan deviation. The slower loop follows in {_slowest(servo)}, against "
            f"{_slowest(written['servo'])} as written, and the bound holds for flaws that change "
            "more slowly than that."
        )
    return lines


def optimised_verdict(data: dict[str, Any]) -> list[str]:
    written, shift = data["sequences"]["as written"], shift_text(data, "worst_shift")
    lines = ["The search was interrupted, so this is its best so far."] * data["interrupted"]
    lines += verdict_lines(data["verdict"])
    if data["verdict"]["meets_target"] is False and data["verdict"]["holds_lock"]:
        lines.append(f"What prevents the target is {PARTS[data['verdict']['largest_part']]}.")
    if data["outcome"] == "nothing-better":
        lines.append("No pulses within the bounds were found that beat those as written by 2 %.")
    elif data["outcome"] == "bounds-not-met":
        lines.append(
            "No pulses were found that meet the bounds. "
            f"The nearest sequence misses {' and '.join(data['missed'])}."
        )
    elif data["shift_bound_hz"] and math.isfinite(written["shift_bound_hz"]):
        factor = written["shift_bound_hz"] / data["shift_bound_hz"]
        change = f"{factor:.3g} times less" if factor >= 1 else f"{1 / factor:.3g} times more"
        lines.append(f"The shift bound is {change} than as written.")
    if data["outcome"] == "improved":
        lines += _price(data["sequences"]["optimised"], written, data["variant"])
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
    if data["variant"] and not data["chose_variant"]:
        lines.append(
            "Only this variant was searched. In [optimise], variant = true tries the others."
        )
    if data["binding"]:
        lines.append(f"It sits on these bounds: {', '.join(data['binding'])}.")
    return [
        *lines,
        f"This is a search at an effort of {data['effort']:.2g}, and no proof. "
        "A larger --effort may find more.",
    ]
