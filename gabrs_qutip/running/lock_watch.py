"""Whether a running clock is still on its lock."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines import search_engine
from gabrs_qutip.protocols.signals import measured
from gabrs_qutip.running.cycle import LockedCycle

_FADED = 0.1
_STRETCHES = 250
_MOST_CHECKED = 50_000


def fringes_away(cycle: LockedCycle, values: Array) -> Array:
    """For rows δ and ξ, how many locks away each is.

    Another branch of a phase or a step does no harm, but one of the duration alters the cycle.
    """
    clock = cycle.clock
    period = math.tau * float(clock.concomitant_scale) if clock.steering.alters_cycle else math.inf
    return np.asarray((values[:2].T - cycle.lock) / [clock.lock_spacing, period]).T


@dataclass
class HopCounter:
    """Counts arrivals within a quarter of another lock, so that jitter at an edge is no hop."""

    place: complex = 0
    hops: int = 0
    first: float = math.nan

    def add(self, away: Array, times: Array) -> None:
        nearest = np.round(away)
        resting = np.flatnonzero((np.abs(away - nearest) < 0.25).all(axis=0))
        places = nearest[0, resting] + 1j * nearest[1, resting]
        moves = np.flatnonzero(np.diff(places, prepend=self.place))
        if moves.size:
            self.first = self.first if self.hops else float(times[resting[moves[0]]])
            self.hops += moves.size
            self.place = complex(places[-1])


def out_of_lock(cycle: LockedCycle, values: Array) -> Array:
    """For rows δ, ξ and intensity, where the lock is left or the fringe is all but gone."""
    lost: Array = np.abs(fringes_away(cycle, values)).max(axis=0) > 0.5
    # A light shift that runs away leaves δ where it was. Look first at each stretch's extremes.
    stretches = [part for part in np.array_split(np.arange(lost.size), _STRETCHES) if part.size]
    extremes = [
        [part[pick(row[part])] for row in values[1:] for pick in (np.argmin, np.argmax)]
        for part in stretches
    ]
    doubtful = _has_faded(cycle, values[:, np.ravel(extremes)]).reshape(-1, 4).any(axis=1)
    if doubtful.any():
        members = np.concatenate([stretches[n] for n in np.flatnonzero(doubtful)])
        every = -(-members.size // _MOST_CHECKED)
        lost[members] |= np.repeat(_has_faded(cycle, values[:, members[::every]]), every)[
            : members.size
        ]
    return np.asarray(lost)


def _has_faded(cycle: LockedCycle, values: Array) -> Array:
    power = np.append(np.maximum(1 + values[2], 0), 1.0)
    clock = cycle.clock.map_pulses(lambda pulse: pulse.at_intensity(power))
    # Fresh atoms show the contrast as well as kept ones, for a tenth of the work.
    clock = clock.replace(cycle=replace(clock.cycle, keep_atoms=False, keep_phase=False))
    xi = np.append(values[1], cycle.lock[1])
    quarters = [clock.leading(0, xi if clock.steering.takes_arrays else cycle.lock[1])]
    for _ in range(3):
        quarters.append(quarters[-1].a_quarter_on())
    a, b, c, d = measured(quarters, clock.ensemble, cycle.lock[0], search_engine(clock.atom))
    contrast = np.hypot(a - c, b - d)
    return np.asarray(contrast[:-1] < _FADED * contrast[-1])
