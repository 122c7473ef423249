"""The verdict on a clock, as JSON and as the sentences that every command leads with."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

from gabrs_qutip.advice.margin import WIDEST_MARGIN
from gabrs_qutip.advice.remedies import Remedy
from gabrs_qutip.advice.verdict import PARTS, Verdict
from gabrs_qutip.protocols.lab_units import shift_in_both_units

_SPANS = {"years": 3.156e7, "days": 86400.0, "h": 3600.0, "s": 1.0}
_WORTH_NAMING = 0.05  # A change of the noise by less than this share goes unsaid.


def verdict_data(verdict: Verdict, target: float | None = None) -> dict[str, Any]:
    both = partial(shift_in_both_units, verdict.clock)
    data: dict[str, Any] = {}
    for name in ("shift_bound", *PARTS, "own_shift", "instability"):
        data |= both(name, getattr(verdict, name))
    target = math.nan if target is None else target
    return data | {
        **both("target", target),
        "meets_target": None if math.isnan(target) else verdict.meets(target),
        "holds_lock": math.isfinite(verdict.shift_bound),
        "largest_part": max(PARTS, key=verdict.parts.__getitem__),
        "resolution_hz": verdict.lock.resolution / math.tau,
        "has_noise": verdict.running is not None,
        "uncertainties": list(verdict.uncertainties),
        "left_out": list(verdict.left_out),
        "hop_interval_s": verdict.hop_interval,
        "intensity_margin": verdict.intensity_margin,
    }


def leading_data(verdict: Verdict, target: float | None = None) -> dict[str, Any]:
    """Return the keys that a command's JSON begins with."""
    bound = shift_in_both_units(verdict.clock, "shift_bound", verdict.shift_bound)
    return bound | {"verdict": verdict_data(verdict, target)}


def shift_text(data: dict[str, Any], name: str) -> str:
    """Return a shift in both units. The ``data`` may give the resolution that it can be below."""
    hertz, fraction = data[f"{name}_hz"], data[f"{name}_fractional"]
    if not math.isfinite(hertz):
        return "–" if math.isnan(hertz) else "lock lost"
    if abs(hertz) <= (resolution := data.get("resolution_hz", 0.0)):
        return below(resolution) if resolution else "none"
    return f"{hertz:.3g} Hz" + ("" if fraction is None else f" ({fraction:.2g})")


def below(resolution: float, unit: str = "Hz") -> str:
    """Return the text for a value under its resolution, rounded up so that it stays true."""
    digit = 10.0 ** math.floor(math.log10(resolution))
    return f"below {math.ceil(resolution / digit - 1e-9) * digit:.1g} {unit}".rstrip()


def span_text(seconds: float) -> str:
    if seconds > 100 * _SPANS["years"]:
        return "over 100 years"
    unit = next((unit for unit, size in _SPANS.items() if seconds >= 2 * size), "s")
    return f"{float(f'{seconds / _SPANS[unit]:.2g}'):g} {unit}"


def margin_text(margin: float) -> str:
    return f"{'at least ' * (margin >= WIDEST_MARGIN)}{100 * margin:.2g} %"


def bound_sentence(data: dict[str, Any]) -> str:
    if not data["holds_lock"]:
        cause = (
            "With this noise and these gains"
            if data["largest_part"] == "noise_shift"
            else "Within these uncertainties"
        )
        return f"{cause} the clock loses its lock, so its shift has no bound."
    text = f"The shift bound is {shift_text(data, 'shift_bound')}"
    if data["meets_target"] is not None:
        ratio = data["shift_bound_hz"] / data["target_hz"]
        side = "within" if data["meets_target"] else f"{ratio:.3g} times"
        text += f", {side} the target of {shift_text(data, 'target')}"
    return f"{text}."


def verdict_lines(data: dict[str, Any]) -> list[str]:
    """Return the bound, what it is made of and what it leaves out, the noise, and the margin."""
    lines = [bound_sentence(data)]
    sized = [name for name in PARTS if data[f"{name}_hz"] and data["holds_lock"]]
    parts = [f"{PARTS[name]}, {shift_text(data, name)}" for name in sized]
    if parts and data["own_shift_hz"]:
        parts[0] += f", with the lock's own {shift_text(data, 'own_shift')} in it"
    if len(parts) > 1 or (parts and data["own_shift_hz"]):
        lines.append(f"It {'adds up' if parts[1:] else 'is'} {'; '.join(parts)}.")
    absent = ["uncertainties"] * (not data["uncertainties"]) + ["noise"] * (not data["has_noise"])
    if absent:
        lines.append(f"It counts no {' and no '.join(absent)}, since none that applies was given.")
    lines += [f"It leaves out {what}." for what in data["left_out"]]
    if data["has_noise"] and math.isfinite(data["noise_shift_hz"]):
        lines.append(
            f"The Allan deviation is {shift_text(data, 'instability')} at 1 s, and the time "
            f"between fringe hops is {span_text(data['hop_interval_s'])}."
        )
    margin = margin_text(data["intensity_margin"])
    return [*lines, f"The intensity may jump by {margin} before the lock is lost."]


def remedy_data(remedy: Remedy, before: Verdict) -> dict[str, Any]:
    after = remedy.after
    data: dict[str, Any] = {
        "cause": remedy.cause,
        "change": remedy.change,
        **shift_in_both_units(after.clock, "shift_bound", after.shift_bound),
        "resolution_hz": after.lock.resolution / math.tau,
        "noise_factor": after.instability / (before.instability or math.nan),
    }
    text = f"{remedy.change} cuts the bound to {shift_text(data, 'shift_bound')}"
    if abs(data["noise_factor"] - 1) > _WORTH_NAMING:
        text += f", with {data['noise_factor']:.2f} times the Allan deviation"
    return data | {"text": f"{text}."}
