"""Every protocol on one clock's pulse and atom."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from gabrs_qutip.advice.budget import checked_uncertainties
from gabrs_qutip.advice.flaws import FLAWS
from gabrs_qutip.advice.response import Response
from gabrs_qutip.advice.worst_case import largest_change
from gabrs_qutip.engines import search_engine
from gabrs_qutip.errors import InputError, NoLockError, NotApplicableError
from gabrs_qutip.locking.batch import lock_protocol
from gabrs_qutip.locking.single import quiet_lock
from gabrs_qutip.progress import tracked
from gabrs_qutip.protocols.catalogue import CATALOGUE, GABRS
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.lab_units import fractional
from gabrs_qutip.protocols.protocol import Protocol
from gabrs_qutip.solver.newton import Status

_KEYS = (
    *("clock_shift_hz", "fractional_shift", "resolution_hz", "slope_per_hz", "noise_hz_root_s"),
    *("shots_per_cycle", "reason", "message"),
    *("budget_total_hz", "budget_loses_lock", "budget_not_applicable", "budget_rank"),
)


def comparison(
    clock: Clock, engine: str, skew_all: bool, uncertainties: Mapping[str, float]
) -> dict[str, dict[str, Any]]:
    """For each quantity, an object from protocol to value; None where there is none."""
    protocols = CATALOGUE | (
        {} if clock.protocol == GABRS else {clock.protocol.name: clock.protocol}
    )
    given = checked_uncertainties(uncertainties)
    rows = {
        name: _row(clock, protocols[name], engine, skew_all, given)
        for name in tracked(list(protocols), "Protocols")
    }
    totals = {
        name: row["budget_total_hz"] for name, row in rows.items() if "budget_total_hz" in row
    }
    for name, total in totals.items():
        rows[name]["budget_rank"] = 1 + sum(other < total for other in totals.values())
    return {key: {name: row.get(key) for name, row in rows.items()} for key in _KEYS}


def _row(
    clock: Clock, protocol: Protocol, engine: str, skew_all: bool, given: dict[str, float]
) -> dict[str, Any]:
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
    } | (_budget(chosen, given) if given else {})


def _budget(clock: Clock, given: dict[str, float]) -> dict[str, Any]:
    try:
        response = Response.of(quiet_lock(clock, search_engine(clock.atom)))
    except NoLockError:
        return {}
    unused = [name for name in given if FLAWS[name].why_not(response.clock)]
    total = math.hypot(
        *(largest_change(response, n, size) for n, size in given.items() if n not in unused)
    )
    return {
        "budget_total_hz": total / math.tau,
        "budget_loses_lock": math.isinf(total),
        "budget_not_applicable": unused,
    }
