"""The order of shots, and for kept atoms the pumping time, of a clock that remembers."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from gabrs_qutip.advice.design_lock import Case
from gabrs_qutip.advice.orders import in_order, orders_for, pumped_longer
from gabrs_qutip.advice.response import Response
from gabrs_qutip.advice.worst_case import as_batch
from gabrs_qutip.engines import search_engine
from gabrs_qutip.errors import NoLockError
from gabrs_qutip.locking.single import quiet_lock
from gabrs_qutip.protocols.clock import Clock

PUMPING_FACTORS = (1.0, 1.4, 2.0, 2.8, 4.0, 5.6, 8.0)
_WORTH_A_CHANGE = 0.9  # Another order must leave at most this share of the shift.
_SHARE_OF_TARGET = 0.5  # The rest is left for the noise, the drifts and other dark times.


def least_memory(clock: Clock, cases: Iterable[Case], target: float | None) -> Clock:
    """Return the clock in its best order, pumped for as long as the ``target`` needs.

    Longer pumping costs stability, so without a target it stays as it is. The shift is the largest
    among the ``cases`` of flaws.
    """
    cases, enough = list(cases), _SHARE_OF_TARGET * (target or 0.0)
    factors = PUMPING_FACTORS if clock.cycle.keep_atoms and target else PUMPING_FACTORS[:1]
    orders, best, least = orders_for(clock), clock, math.inf
    for factor in factors:
        pumped = clock if factor == 1 else pumped_longer(clock, factor)
        shifts, before = {}, least
        for order in orders:
            shifts[order] = _shift(in_order(pumped, order), cases)
            if shifts[order] < _WORTH_A_CHANGE * least:
                best, least = in_order(pumped, order), shifts[order]
            if least <= enough:
                return best
        if least == before:  # What is left is no memory.
            break
        orders = sorted(orders, key=shifts.__getitem__)[:3]
    return best


def _shift(clock: Clock, cases: list[Case]) -> float:
    try:
        response = Response.of(quiet_lock(clock, search_engine(clock.atom)))
    except NoLockError:
        return math.inf
    shifts = [response.detuning, response.resolution]
    if cases:
        guess = np.outer(response.origin, np.ones(len(cases)))
        flawed = response.rests(as_batch(*cases), guess).point[0]
        shifts += (response.shifts(as_batch(*cases)) if np.isnan(flawed).any() else flawed).tolist()
    return float(np.nan_to_num(np.abs(shifts), nan=np.inf, posinf=np.inf).max())
