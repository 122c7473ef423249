"""Every protocol on one clock's pulse and atom."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from gabrs_qutip.advice.flaws import checked_uncertainties
from gabrs_qutip.advice.verdict import quiet_verdict
from gabrs_qutip.advice.worst_case import largest_change
from gabrs_qutip.errors import InputError, NoLockError, NotApplicableError
from gabrs_qutip.locking.batch import lock_protocol
from gabrs_qutip.progress import tracked
from gabrs_qutip.protocols.catalogue import CATALOGUE, GABRS
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.lab_units import fractional
from gabrs_qutip.protocols.protocol import Protocol
from gabrs_qutip.running.settings import RunningClock
from gabrs_qutip.solver.newton import Status

_KEYS = (
    *("clock_shift_hz", "fractional_shift", "resolution_hz", "slope_per_hz", "noise_hz_root_s"),
    *("shots_per_cycle", "reason", "message"),
    *("budget_total_hz", "budget_loses_lock", "budget_not_applicable", "budget_rank"),
    *("shift_bound_hz", "holds_lock", "instability_hz", "hop_interval_s", "rank"),
)


def comparison(
    clock: Clock,
    engine: str,
    skew_all: bool,
    uncertainties: Mapping[str, float],
    running: RunningClock | None = None,
    transient_time: float | None = None,
) -> dict[str, dict[str, Any]]:
    """For each quantity, an object from protocol to value; None where there is none.

    Each protocol is judged with the servo and the noise of ``running``.
    """
    protocols = CATALOGUE | (
        {} if clock.protocol == GABRS else {clock.protocol.name: clock.protocol}
    )
    given = checked_uncertainties(uncertainties)
    rows = {}
    for name in tracked(list(protocols), "Protocols"):
        rows[name] = _row(clock, protocols[name], engine, skew_all)
        if "reason" not in rows[name] and (given or running):
            chosen = clock.replace(protocol=protocols[name])
            rows[name] |= _judged(chosen, running, given, transient_time)
    for rank, key in (("budget_rank", "budget_total_hz"), ("rank", "shift_bound_hz")):
        values = {name: row[key] for name, row in rows.items() if key in row}
        for name, value in values.items():
            rows[name][rank] = 1 + sum(other < value for other in values.values())
    return {key: {name: row.get(key) for name, row in rows.items()} for key in _KEYS}


def _row(clock: Clock, protocol: Protocol, engine: str, skew_all: bool) -> dict[str, Any]:
    try:
        chosen = clock.replace(protocol=protocol)
    except InputError as error:  # Equal dark times suit a single loop, and not GABRS.
        return {"reason": Status.INVALID.reason, "message": str(error)}
    try:
        settled = lock_protocol(chosen, protocol, engine=engine, skew_all=skew_all)
    except NotApplicableError as error:
        return {"reason": "unsuitable-atom", "message": str(error)}
    if settled.status:
        return {"shots_per_cycle": settled.shots, "reason": Status(int(settled.status)).reason}
    assert settled.resolution is not None
    shift = float(settled.detuning)
    return {
        "clock_shift_hz": shift / math.tau,
        "fractional_shift": fractional(clock, shift),
        "resolution_hz": float(settled.resolution) / math.tau,
        "slope_per_hz": float(settled.slope) * math.tau,
        "noise_hz_root_s": float(settled.noise) / math.tau,
        "shots_per_cycle": settled.shots,
    }


def _judged(
    clock: Clock,
    running: RunningClock | None,
    given: dict[str, float],
    transient_time: float | None,
) -> dict[str, Any]:
    try:
        verdict = quiet_verdict(clock, running, given, transient_time)
    except NoLockError:
        return {}
    row: dict[str, Any] = {
        "shift_bound_hz": verdict.shift_bound / math.tau,
        "holds_lock": math.isfinite(verdict.shift_bound),
        "instability_hz": verdict.instability / math.tau,
        "hop_interval_s": verdict.hop_interval,
    }
    if not given:
        return row
    sizes = verdict.uncertainties
    total = math.hypot(*(largest_change(verdict._response, n, size) for n, size in sizes.items()))
    return row | {
        "budget_total_hz": total / math.tau,
        "budget_loses_lock": math.isinf(total),
        "budget_not_applicable": [name for name in given if name not in sizes],
    }
