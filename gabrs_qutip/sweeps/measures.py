"""What a sweep computes at each point."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from gabrs_qutip.arrays import Real
from gabrs_qutip.engines import Engine
from gabrs_qutip.errors import InputError, NoLockError
from gabrs_qutip.locking.batch import lock_batch, lock_protocol
from gabrs_qutip.protocols.adapter import signal_values
from gabrs_qutip.protocols.catalogue import PROTOCOLS
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.lab_units import lab_unit
from gabrs_qutip.running.cycle import LockedCycle, build_cycle
from gabrs_qutip.running.dynamics import Dynamics
from gabrs_qutip.running.runner import Runner
from gabrs_qutip.running.settings import RunningClock
from gabrs_qutip.running.simulation import run
from gabrs_qutip.solver.newton import Status
from gabrs_qutip.solver.two_loop import ERRORS

Values: TypeAlias = Mapping[str, Real]


@dataclass(frozen=True)
class Measure:
    """``compute(clock, settings, engine)`` gives the ``variables``, in these units, and a status.

    In a unit, ξ stands for the concomitant's. ``scales(clock)`` gives the change in some of the
    variables that amounts to a signal of 1, for comparing engines. ``cost`` counts signals.
    A measure of running clocks is too slow to repeat on mesolve, and has a ``short_check`` instead.
    """

    name: str
    variables: Mapping[str, str]
    compute: Callable[[Any, Mapping[str, Any], str | Engine], Values]
    scales: Callable[[Clock], Values]
    cost: float
    settings: tuple[str, ...] = ()
    short_check: Callable[[Any, Mapping[str, Any], str | Engine], float] | None = None


def _signals(clock: Clock, settings: Mapping[str, Any], engine: str | Engine) -> Values:
    return signal_values(clock, settings.get("detuning", 0.0), engine) | {"status": np.array(0)}


def _signal_scales(clock: Clock) -> Values:
    return dict.fromkeys(SIGNAL.variables, 1.0)


def _locks(clock: Clock, settings: Mapping[str, Any], engine: str | Engine) -> Values:
    locks, size = lock_batch(clock, engine=engine), lab_unit(clock)[1]
    return {
        "clock_shift_hz": locks.detuning / math.tau,
        "concomitant": locks.concomitant / size,
        "slope_long_per_hz": locks.slope_long * math.tau,
        "slope_short_per_unit": locks.slope_short * size,
        "contraction": locks.contraction,
        "status": locks.status,
    }


def _lock_scales(clock: Clock) -> Values:
    return {
        "clock_shift_hz": clock.detuning_scale / math.tau,
        "concomitant": clock.concomitant_scale / lab_unit(clock)[1],
    }


SIGNAL = Measure(
    "signal",
    {"population": "1", "error_long": "1", "error_short": "1"},
    _signals,
    _signal_scales,
    cost=1,
    settings=("detuning",),
)
LOCK = Measure(
    "lock",
    {
        "clock_shift_hz": "Hz",
        "concomitant": "ξ",
        "slope_long_per_hz": "1/Hz",
        "slope_short_per_unit": "1/ξ",
        "contraction": "1",
    },
    _locks,
    _lock_scales,
    cost=32,
)


def _protocol(
    name: str, skew_all: bool, clock: Clock, settings: Mapping[str, Any], engine: str | Engine
) -> Values:
    settled = lock_protocol(clock, name, engine=engine, skew_all=skew_all)
    return {
        "clock_shift_hz": settled.detuning / math.tau,
        "slope_per_hz": settled.slope * math.tau,
        "noise_hz_root_s": settled.noise / math.tau,
        "status": settled.status,
    }


def _protocol_scales(clock: Clock) -> Values:
    return {"clock_shift_hz": clock.detuning_scale / math.tau}


_RUN_VARIABLES = {
    "mean_shift_hz": "Hz",
    "mean_shift_uncertainty_hz": "Hz",
    "instability_hz": "Hz s^0.5",
    "fringe_hops": "1",
    "lost_fraction": "1",
}
_CHECKED_CYCLES = 5


def _seeded(running: RunningClock, settings: Mapping[str, Any]) -> tuple[RunningClock, LockedCycle]:
    return replace(running, seed=int(settings.get("seed", running.seed))), build_cycle(running)


def _run(running: RunningClock, settings: Mapping[str, Any], engine: str | Engine) -> Values:
    values = dict.fromkeys(_RUN_VARIABLES, math.nan)
    try:
        seeded, cycle = _seeded(running, settings)
    except NoLockError as error:
        return values | {
            "status": next(code for code, kind in ERRORS.items() if isinstance(error, kind))
        }
    slowest = Dynamics(cycle.slopes, running.servo).time_constants[0]
    if math.isinf(slowest):
        return values | {"status": Status.DIVERGING}
    result = run(seeded, cycle, engine)
    if not result["held_lock"]:
        return (
            values
            | {key: float(result[key]) for key in ("fringe_hops", "lost_fraction")}
            | {"status": Status.LOST_LOCK}
        )
    # The longest time that still averages over 32 stretches, if it is well beyond the loops.
    usable = result.isel(tau=slice(-3)).sel(
        tau=slice(20 * slowest * float(result["cycle_s"]), None)
    )
    scaled = (usable["allan_deviation_hz"] * usable["tau"] ** 0.5).values
    result["instability_hz"] = scaled[-1] if scaled.size else math.nan
    return {name: float(result[name]) for name in values} | {"status": Status.LOCKED}


def _first_cycles(
    running: RunningClock, settings: Mapping[str, Any], engine: str | Engine
) -> float:
    try:
        seeded, cycle = _seeded(running, settings)
    except NoLockError:
        return 0.0
    span = _CHECKED_CYCLES * cycle.period(running.servo.dead_time)
    fast, exact = (
        Runner(seeded, cycle, span, on).take(_CHECKED_CYCLES)[0] for on in (engine, "mesolve")
    )
    return float(np.abs(fast - exact).max(initial=0.0) / cycle.clock.detuning_scale)


SIMULATE = Measure(
    "simulate", _RUN_VARIABLES, _run, _protocol_scales, 1e9, ("seed",), _first_cycles
)
_PROTOCOL_VARIABLES = {
    "clock_shift_hz": "Hz",
    "slope_per_hz": "1/Hz",
    "noise_hz_root_s": "Hz s^0.5",
}
MEASURES = {measure.name: measure for measure in (SIGNAL, LOCK, SIMULATE)} | {
    name: Measure(
        name, _PROTOCOL_VARIABLES, partial(_protocol, name, False), _protocol_scales, cost=32
    )
    for name in PROTOCOLS
}


def find_measure(name: str, skew_all: bool) -> Measure:
    if name not in MEASURES:
        raise InputError(f"measure must be one of {', '.join(MEASURES)}; got {name!r}")
    if not skew_all:
        return MEASURES[name]
    if name not in PROTOCOLS:
        raise InputError(f"skew_all needs a protocol as the measure; got {name}")
    return replace(MEASURES[name], name=f"{name}, skewed", compute=partial(_protocol, name, True))
