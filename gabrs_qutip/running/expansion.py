"""A cycle's shots to second order in small disturbances, and how hard its loops can pull."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from gabrs_qutip.arrays import Array, Real
from gabrs_qutip.engines import Engine, search_engine
from gabrs_qutip.model.sequence import RamseySequence
from gabrs_qutip.protocols.adapter import signal_pair
from gabrs_qutip.protocols.interrogation import Interrogation
from gabrs_qutip.protocols.signals import mean_signals
from gabrs_qutip.running.cycle import LockedCycle
from gabrs_qutip.running.rectification import disturbed_shot, whole_shot
from gabrs_qutip.running.sensitivity import Sensitivity, sensitivities
from gabrs_qutip.running.settings import Noise

_MOST_BLOCKS = 5
_NUDGE = 3e-3
_PHASE_NUDGE = 1e-5
_REACH = np.linspace(0.2, 3, 15)


@dataclass(frozen=True)
class ShotExpansion:
    """``variance`` is the detector's, in units of the true signal.

    ``curvature`` holds the signal's second derivatives by the laser's mean over each block of
    segments, by the intensity's, and by ξ. ``scales`` are the natural sizes of those disturbances.
    The blocks end at the ``edges``, in seconds, and ``blocks`` says which one each slice lies in.
    ``later`` is how each loop feels the same disturbances in later shots, through kept atoms.
    """

    sensitivity: Sensitivity
    variance: float
    curvature: Array
    scales: Array
    edges: Array
    blocks: Array
    later: tuple[Sensitivity, ...] = ()


@dataclass(frozen=True)
class Expansion:
    """``pulls`` are the largest error signals of the loops, each on its weaker side."""

    shots: list[ShotExpansion]
    pulls: Array


def expanded(cycle: LockedCycle, noise: Noise, slices: int = 8) -> Expansion:
    shots, ensemble = [], cycle.clock.ensemble
    kept = None
    if cycle.clock.cycle.keep_atoms:
        from gabrs_qutip.running.kept_response import KeptResponse

        kept = KeptResponse(cycle)
    for kind, shot in enumerate(cycle.shots):
        atom, detuning = shot.atom, cycle.lock[0] + float(shot.detuning)
        if kept is None:
            measure = partial(_on_fresh_atoms, cycle, shot, atom.fastest_engine)
            sensitivity, *later = sensitivities(shot.sequence, slices, measure)
        else:
            measure = partial(kept, kind)
            sensitivity, *later = _through_dead_time(cycle, shot, slices, measure)
        atoms = float(noise.atoms or math.inf)
        if (left := atom.counted_and_left()[1]) is not None:
            atoms *= mean_signals(left, ensemble, [shot.sequence], detuning, atom.fastest_engine)[0]
        mean = noise.false_positive + noise.fidelity * sensitivity.signal
        per_atom = mean / noise.efficiency if atom.counts_photons else mean * (1 - mean)
        variance = (per_atom / atoms + noise.detection_noise**2) / noise.fidelity**2
        curvature, scales, edges = _curvature(cycle, kind, measure)
        middles = (sensitivity.times[1:] + sensitivity.times[:-1]) / 2
        blocks = edges.searchsorted(middles)
        shots.append(
            ShotExpansion(sensitivity, variance, curvature, scales, edges, blocks, tuple(later))
        )
    return Expansion(shots, _pulls(cycle))


def _on_fresh_atoms(
    cycle: LockedCycle, shot: Interrogation, engine: str | Engine, batch: RamseySequence
) -> Array:
    """Return the signals of a ``batch`` of sequences in place of the shot, as one row."""
    detuning = cycle.lock[0] + shot.detuning
    return mean_signals(shot.atom, cycle.clock.ensemble, [batch], detuning, engine)


def _through_dead_time(
    cycle: LockedCycle, shot: Interrogation, slices: int, measure: Callable[..., Array]
) -> list[Sensitivity]:
    """Kept atoms feel the laser between two shots too, which makes one more slice."""
    within = sensitivities(shot.sequence, slices, measure)
    dead_time = float(cycle.clock.cycle.dead_time)
    if not dead_time:
        return within
    ahead, behind = measure(shot.sequence, np.array([1, -1]) * _PHASE_NUDGE / dead_time).T
    return [
        Sensitivity(
            np.append(one.times, one.times[-1] + dead_time),
            np.append(one.frequency, change / _PHASE_NUDGE),
            np.append(one.intensity, 0.0),
            one.signal,
        )
        for one, change in zip(within, ahead - behind, strict=True)
    ]


def _curvature(
    cycle: LockedCycle, kind: int, measure: Callable[[RamseySequence], Array]
) -> tuple[Array, Array, Array]:
    """Return the second derivatives, the disturbances' scales, and where the blocks end."""
    clock, segments = cycle.clock, whole_shot(cycle.shots[kind])[0].segments
    count = min(len(segments), _MOST_BLOCKS)
    blocks = np.arange(len(segments)) * count // len(segments)
    lengths = np.bincount(blocks, [float(s.duration) for s in segments])
    turns = np.bincount(blocks, [abs(float(s.light_shift * s.duration)) for s in segments])
    scales = np.hstack([1 / lengths, 1 / np.maximum(turns, 1), clock.concomitant_scale])
    nudges, edges = _NUDGE * scales, np.cumsum(lengths)
    unit = np.eye(len(nudges))
    pairs = list(combinations_with_replacement(range(len(nudges)), 2))
    moves = np.array([unit[i] + unit[j] * (i != j) for i, j in pairs])
    points = np.vstack([moves, -moves, 0 * unit[:1]]).T * nudges[:, None]

    def signals(xi: Real, among: Array) -> Array:
        shot = clock.interrogations(xi)[kind]
        sequence = disturbed_shot(shot, edges, *np.split(points[:-1, among], 2))
        if shot.kept is None:
            return np.asarray(_on_fresh_atoms(cycle, shot, search_engine(shot.atom), sequence)[0])
        return np.asarray(measure(sequence)[0])

    xi, values = cycle.lock[1] + points[-1], np.empty(points.shape[1])
    if clock.steering.takes_arrays:
        values[:] = signals(xi, np.isfinite(xi))
    else:
        for one in np.unique(xi).tolist():
            values[xi == one] = signals(one, xi == one)
    bends = np.zeros_like(unit)
    rows, columns = np.transpose(pairs)
    bends[rows, columns] = bends[columns, rows] = (
        values[:-1].reshape(2, -1).sum(axis=0) - 2 * values[-1]
    )
    alone = np.diag(bends)
    curvature = np.where(unit, bends, (bends - alone - alone[:, None]) / 2)
    return curvature / np.outer(nudges, nudges), scales, edges


def _pulls(cycle: LockedCycle) -> Array:
    clock, loops = cycle.clock, len(cycle.slopes)
    scales = np.array([clock.detuning_scale, clock.concomitant_scale], dtype=float)
    # [δ or ξ, the loop that is pushed, its side, how far]
    pushes = np.diag(scales)[:, :loops, None, None] * np.outer([1, -1], _REACH)
    detuning, xi = np.reshape(cycle.lock, (2, 1, 1, 1)) + pushes
    xi = np.maximum(
        xi, clock.steering.least + 1e-3 * min(scales[1], cycle.lock[1] - clock.steering.least)
    )
    signals = signal_pair(clock, search_engine(clock.atom))(detuning, xi, np.zeros(1, dtype=int))
    sizes = np.abs(signals[range(loops), range(loops)])
    rising = np.logical_and.accumulate(np.diff(sizes, prepend=0.0) > 0, axis=-1)
    return np.asarray((sizes * rising).max(axis=-1).min(axis=-1))
