"""Run a clock shot by shot, and label what happened."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gabrs_qutip.arrays import Array, of_type
from gabrs_qutip.engines import Engine, get_engine
from gabrs_qutip.errors import (
    InputError,
    LostLockWarning,
    UncertainMeanWarning,
    UnstableGainWarning,
)
from gabrs_qutip.progress import progress_meter
from gabrs_qutip.protocols.lab_units import lab_unit
from gabrs_qutip.protocols.overwritten import warn_of_overwritten
from gabrs_qutip.provenance import describe, provenance
from gabrs_qutip.running.cycle import LockedCycle, build_cycle
from gabrs_qutip.running.dynamics import Dynamics
from gabrs_qutip.running.fluctuations import warn_of_continued_records
from gabrs_qutip.running.lock_watch import HopCounter, fringes_away, out_of_lock
from gabrs_qutip.running.mean_shift import SETTLING, SettledRun, Uncertainty, uncertainty_of_mean
from gabrs_qutip.running.result import Run
from gabrs_qutip.running.runner import Runner
from gabrs_qutip.running.settings import RunningClock
from gabrs_qutip.running.slow_response import SlowResponse
from gabrs_qutip.running.statistics import allan_deviation

MOST_SHOTS = 10**10
_MOST_RECORDS = 2_000_000
_DEFAULT_CYCLES = 10_000
_INTERVALS_AT_ONCE = 500_000


def simulate(
    running: RunningClock, *, engine: str | Engine | None = None, progress: bool = False
) -> Run:
    """Run a clock shot by shot, with its noise and its servos.

    Args:
        running: The clock, and the run's duration and seed.
        engine: By default the fastest for its atom.
        progress: Show a progress meter.

    Returns:
        δ(t), ξ(t), the mean shift and the Allan deviation, in Hz.

    Example:
        >>> pulse = gq.Pulse.shaped(0.01, area=math.pi / 2, light_shift=30.0)
        >>> clock = gq.Clock(pulse, pulse, (0.1, 0.01))
        >>> run = gq.simulate(gq.RunningClock(clock, noise=gq.Noise(atoms=1000)))
        >>> bool(abs(run.mean_shift_hz) < 4 * run.mean_shift_uncertainty_hz)
        True
    """
    servo = of_type("running", running, RunningClock).servo
    engine = engine or running.clock.atom.fastest_engine
    get_engine(engine)
    cycle = build_cycle(running)
    warn_of_overwritten(cycle.clock)
    dynamics = Dynamics(cycle.slopes, servo)
    if dynamics.growth >= 1:
        warnings.warn(
            f"These gains are unstable: each cycle multiplies an error by {dynamics.growth:.3g}. "
            "Lower them; gabrs design gives their stable range.",
            UnstableGainWarning,
            stacklevel=2,
        )
    result = run(running, cycle, engine, progress)
    warn_of_continued_records(running.noise, float(result["cycle_s"]))
    if not result["held_lock"]:
        hops, first = int(result["fringe_hops"]), float(result["first_hop_s"])
        warnings.warn(
            f"The clock was out of lock for {float(result['lost_fraction']):.1%} of the run"
            + (f", with {hops} fringe hops, the first at {first:.6g} s" if hops else "")
            + ". Its mean shift and Allan deviation include that, and the mean has no uncertainty. "
            "Shorten the long dark time, or change the gains.",
            LostLockWarning,
            stacklevel=2,
        )
    elif dynamics.growth < 1 and (why := result["mean_shift_uncertainty_hz"].attrs.get("comment")):
        warnings.warn(
            f"The mean shift has no uncertainty. {why}", UncertainMeanWarning, stacklevel=2
        )
    return result


@dataclass(frozen=True)
class _Record:
    """Rows δ, ξ and intensity, every ``step`` seconds, over the share ``finished`` of the run."""

    values: Array
    step: float
    finished: float
    hops: HopCounter
    table_error: float


def run(
    running: RunningClock, cycle: LockedCycle, engine: str | Engine, progress: bool = False
) -> Run:
    """As `simulate`, without its warnings."""
    response = SlowResponse(running, cycle)
    period = cycle.period(running.servo.dead_time)
    cycles = (
        _DEFAULT_CYCLES if running.duration is None else running.duration / period * (1 + 1e-12)
    )
    if not 2 <= cycles <= MOST_SHOTS / len(cycle.order):
        raise InputError(
            f"duration must span from two cycles of {period:g} s to {MOST_SHOTS:.0e} shots; "
            f"got {running.duration:g} s, or {cycles * len(cycle.order):.3g} shots"
        )
    record = _record(running, cycle, int(cycles), period, engine, progress)
    slowest = Dynamics(cycle.slopes, running.servo).time_constants[0] * period / record.step
    result = _labelled(cycle, record, slowest, response)
    result.attrs = provenance("simulation", describe(running), engine) | {
        "protocol": cycle.clock.protocol_name,
        "seed": str(running.seed),
        **({"table_error": record.table_error} if record.table_error else {}),
    }
    return Run._of(result.assign(cycle_s=((), period, {"units": "s"})))


def _record(
    running: RunningClock,
    cycle: LockedCycle,
    cycles: int,
    period: float,
    engine: str | Engine,
    progress: bool,
) -> _Record:
    stride = -(-cycles // _MOST_RECORDS)
    cycles -= cycles % stride
    runner = Runner(running, cycle, cycles * period, engine)
    forms = {segment.waveform for kind in runner.timeline.at_lock for segment in kind}
    pieces = sum(len(form.short_table) for form in forms)
    block = (
        _INTERVALS_AT_ONCE // (len(runner.timeline.lengths) * (1 + pieces // 16))
        if runner.is_compiled
        else 20
    )
    block = max(1, block // stride) * stride
    parts, hops, done = [], HopCounter(), 0
    with progress_meter("Cycles", cycles, shown=progress) as advance:
        while done < cycles:
            wanted = min(block, cycles - done)
            values = runner.take(wanted)
            got = values.shape[1]
            hops.add(fringes_away(cycle, values), (done + np.arange(got) + 0.5) * period)
            parts.append(
                values[:, : got - got % stride].reshape(3, got // stride, stride).mean(axis=2)
            )
            done += got
            advance(got)
            if got < wanted:
                break
    if done < stride:
        raise InputError(
            "the laser must start within 1000 fringes of the lock; check the noise's units"
        )
    return _Record(np.hstack(parts), stride * period, done / cycles, hops, runner.table_error)


def _labelled(
    cycle: LockedCycle, record: _Record, slowest: float, response: SlowResponse
) -> xr.Dataset:
    shift, clock = record.values[0] / math.tau, cycle.clock
    skipped = int(min(SETTLING * slowest, len(shift) // 2))
    taus, *allan = allan_deviation(shift[skipped:], record.step)
    lost = float(1 - (1 - out_of_lock(cycle, record.values).mean()) * record.finished)
    held = lost == 0 and not record.hops.hops
    settled = SettledRun(
        shift[skipped:], record.values[2, skipped:], skipped * record.step, record.step
    )
    uncertainty = (
        uncertainty_of_mean(settled, slowest, response)
        if held
        else Uncertainty(math.nan, "The clock lost its lock.")
    )
    unit, size = lab_unit(clock)
    columns: dict[str, tuple[Any, Any, str]] = {
        "clock_shift_hz": ("time", shift, "Hz"),
        **(
            {"concomitant": ("time", record.values[1] / size, unit or "1")}
            if clock.has_two_loops
            else {}
        ),
        "intensity": ("time", 1 + record.values[2], "1"),
        **{
            f"allan_{name}_hz": ("tau", row, "Hz")
            for name, row in zip(("deviation", "low", "high"), allan, strict=True)
        },
        "mean_shift_hz": ((), float(settled.shift.mean()), "Hz"),
        "mean_shift_uncertainty_hz": ((), uncertainty.value, "Hz"),
        "lock_shift_hz": ((), cycle.lock[0] / math.tau, "Hz"),
        "transition_hz": ((), (clock.transition or math.nan) / math.tau, "Hz"),
        "settling_s": ((), skipped * record.step, "s"),
        "fringe_hops": ((), record.hops.hops, "1"),
        "first_hop_s": ((), record.hops.first, "s"),
        "lost_fraction": ((), lost, "1"),
        "held_lock": ((), np.int8(held), "1"),
    }
    axes = {"time": (np.arange(len(shift)) + 0.5) * record.step, "tau": taus}
    result = xr.Dataset(
        {name: (dims, data, {"units": units}) for name, (dims, data, units) in columns.items()},
        {name: (name, values, {"units": "s"}) for name, values in axes.items()},
    )
    if uncertainty.why_not:
        result["mean_shift_uncertainty_hz"].attrs["comment"] = uncertainty.why_not
    return result
