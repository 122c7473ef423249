"""A clock's lock in a laboratory's units: as JSON, and as rows of text."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from gabrs_qutip.errors import NoLockError
from gabrs_qutip.locking.batch import SIGNAL_TOLERANCE, resolved
from gabrs_qutip.locking.single import Lock, lock, single_loop_shift
from gabrs_qutip.locking.strongest import stronger_branch
from gabrs_qutip.model.atoms.alkali import AlkaliAtom
from gabrs_qutip.protocols.adapter import signal_pair
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.lab_units import fractional, lab_unit
from gabrs_qutip.solver.two_loop import Method


def lock_summary(
    clock: Clock,
    engine: str,
    method: Method = "joint",
    cycles: int = 500,
    *,
    compare_branches: bool = True,
) -> tuple[dict[str, Any], NoLockError | None]:
    """The same keys with or without a lock, and the reason where there is none."""
    try:
        ramsey = single_loop_shift(clock, engine=engine)
    except NoLockError:
        ramsey = None
    summary = _without_lock(clock) | {
        "engine": engine,
        "single_loop_shift_hz": None if ramsey is None else ramsey / math.tau,
        "single_loop_fractional_shift": None if ramsey is None else fractional(clock, ramsey),
        "stronger_branch": None,
    }
    try:
        settled = lock(clock, engine=engine, method=method, cycles=cycles)
    except NoLockError as error:
        summary.update(reason=error.reason, message=str(error), contraction=error.contraction)
        return summary, error
    summary |= lock_numbers(settled)
    if compare_branches and (stronger := stronger_branch(settled)):
        start = stronger[0] / lab_unit(clock)[1]
        summary["stronger_branch"] = {"start": start, "noise_ratio": stronger[1]}
    return summary, None


def _without_lock(clock: Clock) -> dict[str, Any]:
    atom = clock.atom
    return {
        "locked": False,
        "reason": None,
        "message": None,
        "protocol": clock.protocol_name,
        "variant": clock.steering.name if clock.has_two_loops else None,
        **dict.fromkeys(["clock_shift_hz", "fractional_shift", "resolution_hz"]),
        **dict.fromkeys(["fractional_resolution", "concomitant"]),
        "concomitant_unit": lab_unit(clock)[0] if clock.has_two_loops else None,
        **dict.fromkeys(["contraction", "slope_long_per_hz", "slope_short_per_unit", "residuals"]),
        "trace_reduction": None,
        "zeeman_shift_hz": atom.zeeman_shift / math.tau if isinstance(atom, AlkaliAtom) else None,
    }


def lock_numbers(settled: Lock) -> dict[str, Any]:
    """What the lock itself tells of a summary."""
    clock = settled.clock
    summary, size = _without_lock(clock), lab_unit(clock)[1]
    summary.update(
        locked=True,
        clock_shift_hz=settled.shift_hz,
        fractional_shift=settled.fractional_shift,
        resolution_hz=settled.resolution / math.tau,
        fractional_resolution=fractional(clock, settled.resolution),
        slope_long_per_hz=float(settled.slopes[0, 0]) * math.tau,
        residuals=list(settled.residuals[: len(clock.protocol.loops)]),
    )
    if clock.has_two_loops:
        summary.update(
            concomitant=settled.concomitant / size,
            contraction=settled.contraction,
            slope_short_per_unit=float(settled.slopes[1, 1]) * size,
        )
    if settled.reduction_bound:
        whole = signal_pair(clock, clock.atom.fastest_engine)
        detuning, xi = np.reshape(settled.point, (2, 1))
        left = whole(detuning, xi, np.zeros(1, dtype=int))[:, 0] - settled.residuals
        reach = np.abs(np.linalg.inv(settled.slopes)).sum(axis=1) * settled.reduction_bound
        summary["trace_reduction"] = {
            "signal_bound": settled.reduction_bound,
            "clock_shift_bound_hz": reach[0] / math.tau,
            "concomitant_bound": reach[1] / size,
            "signal_difference": np.abs(left).max(),
        }
    return summary


def concomitant_text(summary: dict[str, Any]) -> str:
    """ξ with its unit; 0 where it is too small to change the signal."""
    if summary["concomitant"] is None or math.isnan(summary["concomitant"]):
        return "–"
    xi = resolved(summary["concomitant"], SIGNAL_TOLERANCE / abs(summary["slope_short_per_unit"]))
    return f"{xi:.6g} {summary['concomitant_unit']}"


def subject(summary: dict[str, Any]) -> str:
    """What was locked, as in "phase variant" or "protocol ramsey"."""
    if summary["protocol"] == f"gabrs-{summary['variant']}":
        return f"{summary['variant']} variant"
    return f"protocol {summary['protocol']}"


def lock_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    def shift(hertz: float | None, fraction: float | None) -> str:
        if hertz is None:
            return "no lock"
        if not resolved(hertz, summary["resolution_hz"]):
            return "0 Hz"
        return f"{hertz:.6g} Hz" + ("" if fraction is None else f" (fractional {fraction:.3g})")

    clock_shift = shift(summary["clock_shift_hz"], summary["fractional_shift"])
    if not resolved(summary["clock_shift_hz"], summary["resolution_hz"]):
        clock_shift = f"no shift above the numerical resolution, {summary['resolution_hz']:.1g} Hz"
        if summary["fractional_resolution"] is not None:
            clock_shift += f" (fractional {summary['fractional_resolution']:.1g})"
    unit = summary["concomitant_unit"]
    rows = [("Clock shift δ", clock_shift)]
    if has_xi := summary["concomitant"] is not None:
        rows.append(("Concomitant ξ", concomitant_text(summary)))
    if "single_loop_shift_hz" in summary:
        ramsey = shift(summary["single_loop_shift_hz"], summary["single_loop_fractional_shift"])
        rows.append(("Plain Ramsey shift", ramsey))
    rows.append(("Slope ∂S₁/∂δ", f"{summary['slope_long_per_hz']:.4g} per Hz"))
    if has_xi:
        rows.append(("Slope ∂S₂/∂ξ", f"{summary['slope_short_per_unit']:.4g} per {unit}"))
        rows.append(("Contraction", f"{summary['contraction']:.4g} per cycle"))
    if zeeman := summary["zeeman_shift_hz"]:
        rows.append(("Zeeman shift", f"{zeeman:.6g} Hz more: δ counts from the line in the field"))
    if "engine" in summary:
        rows.append(("Engine", summary["engine"]))
    if reduction := summary["trace_reduction"]:
        errors = (
            f"signals off by at most {reduction['signal_bound']:.1g} "
            f"({reduction['signal_difference']:.1g} measured)"
        )
        errors += f", ξ by at most {reduction['concomitant_bound']:.1g} {unit}" if unit else ""
        rows.append(("Trace reduced", errors))
    return rows
