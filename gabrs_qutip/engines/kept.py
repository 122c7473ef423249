"""The signals of atoms that stay from shot to shot, once they repeat themselves in every cycle.

Each shot maps the state before one read-out linearly to that before the next. The product of those
maps over a cycle is squared until it settles, which gives the repeating state. A dark time usually
outlasts the optical elements of ρ, so the maps are needed only on the ground state's few.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from gabrs_qutip.arrays import Array, Real
from gabrs_qutip.engines.elimination import LIFETIMES, split_of
from gabrs_qutip.engines.evolution import after_dark, after_pulse
from gabrs_qutip.engines.reachable import Reachable, reachable_part
from gabrs_qutip.errors import NotApplicableError
from gabrs_qutip.model.atoms.base import Atom
from gabrs_qutip.model.batch import Batchable, batch_shape, flat_part, kinds_of_points, members
from gabrs_qutip.model.sequence import RamseySequence
from gabrs_qutip.model.warming import by_warming

_ENTRIES_AT_ONCE = 400_000  # Of the states of a basis at many points. They stay in the cache.
_MOST_SQUARINGS = 24  # That is 17 million cycles.
_SETTLED = 1e-7  # The change in a squaring. What is then left of the start is its square.
_REPEATED = 1e-10  # The change of the state in one cycle on mesolve.
_MOST_CYCLES_ON_MESOLVE = 100


@dataclass(frozen=True, eq=False)
class Turn(Batchable):
    """One shot on kept atoms: its ``sequence``, and what it adds to the ``detuning`` in rad/s.

    After its ``dead_time`` in seconds, the laser's phase goes on by ``kept_phase`` in rad.
    """

    sequence: RamseySequence
    detuning: Real
    dead_time: Real
    kept_phase: Real

    _batched = ("sequence", "detuning", "dead_time", "kept_phase")


def kept_counts(
    atom: Atom,
    cycle: Sequence[Turn],
    probes: Sequence[Turn],
    places: Sequence[int],
    detuning: Real,
    *,
    on_mesolve: bool,
) -> Array:
    """Return what the read-out of each of the ``probes`` gives at its place in the ``cycle``.

    The shape is (probes, *batch, 1), or ends in 2 where the signal has a divisor.
    """
    problem = (atom, tuple(cycle), tuple(probes), detuning)
    shape = batch_shape(problem)
    divisors = atom.counted_and_left()[1] is not None
    counts = np.empty((len(probes), math.prod(shape), 1 + divisors))
    for alike, plain in by_warming(problem, shape):
        for points in members(kinds_of_points(plain[0], alike.shape)):
            own_atom = flat_part(plain[0], alike.shape, int(points[0]))
            system = reachable_part(own_atom)
            at_once = _ENTRIES_AT_ONCE // (system.size * len(_basis(system, cycle)))
            at_once = 1 if on_mesolve else max(at_once, 1)
            for start in range(0, len(points), at_once):
                some = points[start : start + at_once]
                part = some if len(some) > 1 else int(some[0])
                own_cycle, own_probes, delta = flat_part(plain[1:], alike.shape, part)
                repeating = RepeatingAtoms(system, own_cycle, delta, len(some))
                if on_mesolve:
                    values = _on_mesolve(own_atom, repeating, own_probes, places)
                else:
                    values = [
                        repeating.counts(*one) for one in zip(own_probes, places, strict=True)
                    ]
                counts[:, alike[some]] = values
    return counts.reshape(len(probes), *shape, -1)


def _basis(system: Reachable, cycle: Sequence[Turn]) -> Array:
    """Return the numbers of the elements of ρ that can be there when a read-out begins."""
    is_there = np.arange(system.size) < system.size - system.counts
    shortest = min(float(np.min(turn.sequence.dark_time)) for turn in cycle)
    split = split_of(system)
    if split is not None and shortest * split.rate >= LIFETIMES:
        is_there &= split.places < split.slow
    return np.flatnonzero(is_there)


def _label(value: Real) -> object:
    """Equal numbers, and arrays that are one object, share their work."""
    return id(value) if np.ndim(value) else float(value)


class RepeatingAtoms:
    """The repeating cycle of one atom, at a flat batch of ``size`` points.

    ``states[place]`` is the state before that shot's read-out, with shape (size, basis).
    """

    def __init__(self, system: Reachable, cycle: Sequence[Turn], detuning: Real, size: int) -> None:
        self.system, self.cycle, self.detuning = system, cycle, detuning
        self.basis = _basis(system, cycle)
        self._unit_states = np.repeat(np.eye(system.size)[self.basis, None], size, axis=1)
        self._done: dict[tuple[object, ...], Array] = {}
        # maps[place][point] takes the state at that place to the next one.
        following = (*cycle[1:], cycle[0])
        self.maps = [self._map(*pair) for pair in zip(cycle, following, strict=True)]
        self.states = [self._repeating_state(reduce(np.matmul, self.maps))]
        for onward in self.maps[:-1]:
            self.states.append((self.states[-1][:, None] @ onward)[:, 0])

    def whole_state(self, place: int) -> Array:
        """Return ``states[place]`` on all elements, with shape (size, elements)."""
        return np.asarray(self.states[place] @ self._unit_states[:, 0])

    def counts(self, probe: Turn, place: int) -> Array:
        """Return what the ``probe``'s read-out gives at a ``place``, with shape (size, 1 or 2)."""
        return np.asarray(np.einsum("pb,bpc->pc", self.states[place], self.unit_counts(probe)))

    def unit_counts(self, probe: Turn) -> Array:
        """Return what it gives for each element of the basis, with shape (basis, size, 1 or 2)."""
        after = self._read_out(probe)[1]
        return self.system.counted(self._unit_states, after, probe.sequence.jump)

    def _read_out(self, turn: Turn) -> tuple[tuple[object, ...], Array]:
        """Return a label for the read-out, and the basis after it."""
        second, jump = turn.sequence.second, turn.sequence.jump
        label = (second, _label(jump), _label(turn.detuning))
        if label not in self._done:
            detuning = self.detuning + turn.detuning
            self._done[label] = after_pulse(
                self.system, second, self._unit_states, detuning, jump, counting=True
            )
        return label, self._done[label]

    def _map(self, turn: Turn, following: Turn) -> Array:
        system, sequence = self.system, following.sequence
        detuning = self.detuning + following.detuning
        label, states = self._read_out(turn)
        label += (sequence.first, _label(following.detuning))
        if label not in self._done:
            states = after_dead_time(system, turn, states, self.detuning)
            self._done[label] = after_pulse(system, sequence.first, states, detuning)
        states = self._done[label]
        label += (_label(sequence.dark_time),)
        if label not in self._done:
            states = after_dark(system, sequence.dark_time, states, detuning)
            self._done[label] = np.ascontiguousarray(states[..., self.basis].swapaxes(0, 1))
        return self._done[label]

    def _repeating_state(self, cycles: Array) -> Array:
        for _ in range(_MOST_SQUARINGS):
            cycles, before = cycles @ cycles, cycles
            if np.abs(cycles - before).max() < _SETTLED:
                state = self.system.initial[self.basis] @ cycles
                # Rounding drifts the trace over many cycles.
                return np.asarray(state / (state @ self.system.trace[self.basis])[:, None])
        raise NotApplicableError(
            "the kept atoms never repeat themselves: they need relaxation or pumping"
        )


def after_dead_time(system: Reachable, turn: Turn, states: Array, detuning: Real) -> Array:
    """Return the ``states`` after a read-out as the next shot meets them, with nothing counted."""
    states = system.uncounted(np.zeros(1), states.copy())
    return system.turned(after_dark(system, turn.dead_time, states, detuning), turn.kept_phase)


def _on_mesolve(
    atom: Atom, guess: RepeatingAtoms, probes: Sequence[Turn], places: Sequence[int]
) -> list[Array]:
    """Run cycles on mesolve until the state repeats. From a right ``guess``, one is enough."""
    from gabrs_qutip.engines import mesolve

    system, cycle, delta = guess.system, guess.cycle, float(guess.detuning)

    def read_out(turn: Turn, state: Array) -> Array:
        second, jump = turn.sequence.second, float(turn.sequence.jump)
        detuning = delta + float(turn.detuning)
        return mesolve.Propagator(atom, second, detuning, jump, counting=True)(state.copy())

    def onward(turn: Turn, following: Turn, state: Array) -> Array:
        state = system.uncounted(np.zeros(1), read_out(turn, state))
        state = mesolve.after_dark(system, state, float(turn.dead_time), delta)
        state = system.turned(state, turn.kept_phase)
        sequence, detuning = following.sequence, delta + float(following.detuning)
        state = mesolve.Propagator(atom, sequence.first, detuning)(state)
        return mesolve.after_dark(system, state, float(sequence.dark_time), detuning)

    states = list(guess.whole_state(0))
    for _ in range(_MOST_CYCLES_ON_MESOLVE):
        states = [states[-1] / (states[-1] @ system.trace)]
        for turn, following in zip(cycle, (*cycle[1:], cycle[0]), strict=True):
            states.append(onward(turn, following, states[-1]))
        if np.abs(states[-1] / (states[-1] @ system.trace) - states[0]).max() < _REPEATED:
            return [
                system.counted(states[n], read_out(probe, states[n]), probe.sequence.jump)[None]
                for probe, n in zip(probes, places, strict=True)
            ]
    raise NotApplicableError(
        f"on mesolve, the kept atoms do not repeat themselves within {_MOST_CYCLES_ON_MESOLVE} "
        "cycles. Use the exponential engine"
    )
