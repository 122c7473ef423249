"""How kept atoms answer a disturbance of one shot: in its own signal, and in all later ones.

The later ones are linear in the state that the shot leaves. With Mⱼ the map from one read-out to
the next, and sⱼ what read-out j adds to the two error signals, the worth of a state there is

    Fⱼ = sⱼ + Mⱼ·Fⱼ₊₁,

which closes on itself after one cycle.
"""

from __future__ import annotations

from functools import reduce

import numpy as np

from gabrs_qutip.arrays import Array, Real
from gabrs_qutip.engines.evolution import after_dark, after_pulse
from gabrs_qutip.engines.kept import RepeatingAtoms, after_dead_time
from gabrs_qutip.engines.reachable import reachable_part
from gabrs_qutip.model.batch import batch_shape
from gabrs_qutip.model.sequence import RamseySequence
from gabrs_qutip.model.warming import as_plain, by_warming
from gabrs_qutip.protocols.signals import as_seen
from gabrs_qutip.running.cycle import LockedCycle


class KeptResponse:
    """Call it with a shot's place in the cycle, and a batch of sequences that stand in for it."""

    def __init__(self, cycle: LockedCycle) -> None:
        self._groups = [_Group(cycle, *group) for group in cycle.groups.tolist()]

    def __call__(self, place: int, sequence: RamseySequence, jitter: Real = 0.0) -> Array:
        """Return the shot's signal, and what it leaves for each loop, with shape (3, *batch).

        The laser is off by ``jitter`` in rad/s during the dead time. Of the last two rows, only
        differences have a meaning.
        """
        shape = batch_shape(sequence, jitter)
        values = np.zeros((3, int(np.prod(shape))))
        for points, plain in by_warming((sequence, jitter), shape):
            for group in self._groups:
                values[:, points] += group.response(place, *plain, len(points))
        return values.reshape(3, *shape)


class _Group:
    """The repeating cycle of the atoms that see the same light, field and detuning."""

    def __init__(
        self,
        cycle: LockedCycle,
        rabi: float,
        shift: float,
        share: float,
        field: float,
        detuning: float,
    ) -> None:
        kept = cycle.shots[0].kept
        assert kept is not None
        self._factors, self._share = (rabi, shift), share
        self._system = reachable_part(cycle.clock.atom.seen_by_group(field))
        self._detuning = cycle.lock[0] + detuning
        turns = as_plain([kept.turn(shot) for shot in kept.shots])
        seen = as_seen([turn.sequence for turn in turns], rabi, shift)
        self._turns = [t._copy_with(sequence=s) for t, s in zip(turns, seen, strict=True)]
        self._atoms = RepeatingAtoms(self._system, self._turns, self._detuning, 1)
        self._entering = [self._left_by(place - 1) for place in range(len(turns))]
        self._worth = self._worth_of_states(cycle.weights)

    def _left_by(self, place: int) -> Array:
        """Return the state that a shot hands on, with shape (1, 1, elements)."""
        turn = self._turns[place]
        second, jump = turn.sequence.second, turn.sequence.jump
        before = self._atoms.whole_state(place)[None]
        after = after_pulse(self._system, second, before, self._detuning + turn.detuning, jump)
        return after_dead_time(self._system, turn, after, self._detuning)

    def _worth_of_states(self, weights: Array) -> list[Array]:
        """Return F for each place, with shape (basis, loops)."""
        atoms, trace = self._atoms, self._system.trace[self._atoms.basis]
        maps = [onward[0] for onward in atoms.maps]
        added = [
            np.outer(atoms.unit_counts(turn)[:, 0, 0], own)
            for turn, own in zip(self._turns, weights, strict=True)
        ]

        def backward(worth: Array) -> list[Array]:
            found = [worth]
            for own, onward in zip(added[::-1], maps[::-1], strict=True):
                found.append(own + onward @ found[-1])
            return found[:0:-1]

        # A disturbance keeps the trace, so the repeating state, which never fades, is taken out.
        fading = reduce(np.matmul, maps) - np.outer(trace, atoms.states[0])
        in_one_cycle = backward(np.zeros_like(added[0]))[0]
        return backward(np.linalg.lstsq(np.eye(len(trace)) - fading, in_one_cycle)[0])

    def response(self, place: int, sequence: RamseySequence, jitter: Real, size: int) -> Array:
        """Return this group's share of the response, for a flat batch of that ``size``."""
        system, turn = self._system, self._turns[place]
        (sequence,) = as_seen([sequence], *self._factors)
        detuning = self._detuning + turn.detuning
        states = self._entering[place].repeat(size, axis=1)
        states = after_pulse(system, sequence.first, states, detuning)
        before = after_dark(system, sequence.dark_time, states, detuning)
        after = after_pulse(system, sequence.second, before, detuning, sequence.jump, counting=True)
        signal = system.counted(before, after, sequence.jump)[0, :, 0]

        following = (place + 1) % len(self._turns)
        later = self._turns[following]
        detuning = self._detuning + later.detuning
        states = after_dead_time(system, turn, after, self._detuning + jitter)
        states = after_pulse(system, later.sequence.first, states, detuning)
        states = after_dark(system, later.sequence.dark_time, states, detuning)
        left = states[0][:, self._atoms.basis] @ self._worth[following]
        return np.asarray(self._share * np.vstack([signal, left.T]))
