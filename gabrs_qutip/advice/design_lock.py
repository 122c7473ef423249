"""The lock's worst shift at other dark times, cheaply enough for a search."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from gabrs_qutip.advice.flaws import THERMAL_TIME, UNKNOWNS, as_built
from gabrs_qutip.advice.response import Response, sizes_of
from gabrs_qutip.advice.verdict import Verdict
from gabrs_qutip.advice.worst_case import as_batch
from gabrs_qutip.arrays import Array
from gabrs_qutip.engines import search_engine
from gabrs_qutip.protocols.adapter import signal_pair
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.running.cycle import LockedCycle

Case = Mapping[str, complex]
# In an alkali atom, the slowest ripple is up to four times slower than the widest splitting.
_BEATS_SCANNED, _POINTS_IN_A_BEAT = 4.5, 10
_FINER = 1000  # The spline is read at so many times the points.
# Flaws are followed if they raise the shift from noise by this factor, to that share of the bound.
_NOISE_THAT_MATTERS, _SHARE_THAT_MATTERS = 1.2, 0.05


@dataclass(frozen=True)
class WorstCases:
    """The flaws at which verdicts found the largest shift of the ``lock``, and from ``noise``.

    ``known`` is the last verdict's worst shift times its T₁ − T₂, which is a phase in rad.
    """

    lock: tuple[Case, ...] = ()
    noise: tuple[Case, ...] = ()
    known: float = 0.0
    transient_time: float | None = None

    def with_lock_of(self, verdict: Verdict) -> WorstCases:
        lock, worst = self.lock, verdict._worst.amounts
        if worst and worst not in lock:
            lock += (worst, _mirrored(worst))
        known = verdict.worst_shift * _difference(verdict.clock)
        known = known if math.isfinite(known) else 0.0
        return WorstCases(lock, self.noise, known, verdict.transient_time)

    def and_those_of(self, verdict: Verdict, always: bool = False) -> WorstCases:
        """Add the verdict's cases; that of the noise only where it matters, unless ``always``."""
        noise, prediction, noisiest = self.noise, verdict.prediction, verdict._noisiest
        nominal = abs(prediction.rectified_bias) if prediction else 0.0
        least = max(_NOISE_THAT_MATTERS * nominal, _SHARE_THAT_MATTERS * verdict.shift_bound)
        if (
            noisiest.amounts
            and noisiest.amounts not in noise
            and (always or noisiest.shift >= least)
        ):
            noise += (noisiest.amounts,)
        if (drifting := verdict._most_drift.amounts) and drifting not in noise:
            noise += (drifting,)
        return replace(self.with_lock_of(verdict), noise=noise)

    def response(self, cycle: LockedCycle) -> Response:
        return Response(as_built(cycle.clock, cycle.lock[1], self.transient_time), *cycle.lock, 0.0)

    def shift(self, cycle: LockedCycle) -> float:
        """Return the largest size of δ among these cases, in rad/s; infinite if one has no lock."""
        if cycle.clock.cycle.keep_atoms or ripples(cycle.clock):
            # The one is too slow to lock again, and the other too rough for a descent. A phase
            # that differs between the shots is divided by T₁ − T₂.
            return self.known / _difference(cycle.clock)
        shifts = [cycle.lock[0]]
        if self.lock:
            response, amounts = self.response(cycle).roughly(), as_batch(*self.lock)
            beside = response.rests(amounts, np.outer(cycle.lock, np.ones(len(self.lock)))).point
            is_near = (np.abs(beside.T - cycle.lock) < response.scales / 2).all()
            shifts += (beside[0] if is_near else response.shifts(amounts)).tolist()
        return float(sizes_of(shifts).max())

    def on_a_null(self, cycle: LockedCycle) -> Clock:
        """Return the clock with T₂ lengthened to where its ripple leaves the least shift."""
        clock, response = cycle.clock, self.response(cycle)
        long, short = map(float, clock.dark_times)
        beat = math.tau / clock.atom.fastest_beat(short)
        reach = min(_BEATS_SCANNED * beat, (long - short) / 4)
        times = short + np.linspace(0, reach, round(_BEATS_SCANNED * _POINTS_IN_A_BEAT))
        cases = self.lock
        points = response.locks(as_batch(*cases)).T if cases else np.empty((0, 2))
        flawed = [response.flawed({n: np.asarray(x) for n, x in case.items()}) for case in cases]
        shifts = [
            _one_step(one, point, cycle.slopes, times)
            for one, point in zip(
                [response.clock, *flawed], [response.origin, *points], strict=True
            )
            if np.isfinite(point).all()
        ]
        fine = np.linspace(times[0], times[-1], _FINER * len(times))
        best = fine[np.abs(CubicSpline(times, shifts, axis=1)(fine)).max(axis=0).argmin()]
        digits = math.ceil(-math.log10(fine[1] - fine[0]))
        return clock.replace(dark_times=(long, round(float(best), digits)))


def ripples(clock: Clock) -> bool:
    """Whether other levels, such as Zeeman neighbours, ripple the shift as T₂ changes."""
    short = float(clock.dark_times[1])
    return clock.protocol.waits_for(1) and short * clock.atom.fastest_beat(short) > 1


def _one_step(clock: Clock, point: Array, slopes: Array, short_times: Array) -> Array:
    """Return δ at each T₂ by one step of Newton's method, since a ripple is small."""
    stretched = short_times * clock.dark_times[1] / short_times[0]  # A flaw may stretch T₂.
    scanned = clock.replace(dark_times=(clock.dark_times[0], stretched))
    pair = signal_pair(scanned, search_engine(clock.atom))
    errors = pair(point[0], point[1], np.arange(len(short_times)))[: len(slopes)]
    return np.asarray(point[0] - np.linalg.solve(slopes, errors)[0])


def _difference(clock: Clock) -> float:
    long, short = map(float, clock.dark_times)
    return (
        abs(long - short) if clock.protocol.waits_for(1) else max(long, float(clock.first.duration))
    )


def _mirrored(case: Case) -> Case:
    """The opposite corner is the worst one wherever the lock's own shift has the other sign."""
    is_signed = {name: UNKNOWNS[name].sign != "added" and name != THERMAL_TIME for name in case}
    return {name: -amount if is_signed[name] else amount for name, amount in case.items()}
