"""The density matrix at any times within a sequence."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import qutip
from numpy.typing import ArrayLike
from qutip import Qobj

from gabrs_qutip.arrays import Array, checked, count, number
from gabrs_qutip.engines.evolution import after_pulse
from gabrs_qutip.engines.reachable import Reachable, reachable_part
from gabrs_qutip.errors import InputError
from gabrs_qutip.model.atoms.base import Atom
from gabrs_qutip.model.master_equation import times_to_draw, unrolled
from gabrs_qutip.model.origin import atom_for
from gabrs_qutip.model.pulses import Pulse, Segment
from gabrs_qutip.model.sequence import RamseySequence
from gabrs_qutip.model.slices import cropped
from gabrs_qutip.shown import Drawn

_LIT, _DARK = "#D55E00", "#0072B2"
_NARROWEST = 1e-12  # Of a segment.


@dataclass(frozen=True, eq=False)
class Trajectory(Drawn):
    """ρ(t) through a sequence, in the frame of the laser before its phase jump.

    Its ``plot`` draws the populations of the six fullest levels.

    Attributes:
        times: In seconds from the start of the first pulse.
        states: The density matrix at each time, as a ``Qobj``.
        is_lit: For each time, whether the light was on just before it.
        level_names: For legends.
        clock_levels: The numbers of the upper and the lower level of the clock transition.
    """

    times: Array
    states: list[Qobj]
    is_lit: Array
    level_names: tuple[str, ...]
    clock_levels: tuple[int, int]

    _brief = ("times", "states")

    @property
    def populations(self) -> Array:
        """With shape (times, levels)."""
        return np.array([state.diag().real for state in self.states])

    def bloch(
        self, sphere: qutip.Bloch | None = None, levels: tuple[int, int] | None = None
    ) -> qutip.Bloch:
        """The path on QuTiP's Bloch sphere: orange in the light, and blue in the dark.

        The vector is as long as the share of the atoms that is in the two levels and coherent.

        Args:
            sphere: One to add the path to; by default a new one.
            levels: Those at the north and the south pole; by default the ``clock_levels``.

        Returns:
            The sphere, with an arrow for the final state. A notebook shows it.
        """
        most = len(self.level_names) - 1
        north, south = (count("levels", n, least=0, most=most) for n in levels or self.clock_levels)
        states = np.array([state.full() for state in self.states])
        coherence, inversion = (
            states[:, south, north],
            states[:, north, north] - states[:, south, south],
        )
        path = np.array([2 * coherence.real, 2 * coherence.imag, inversion.real])
        if sphere is None:
            sphere = qutip.Bloch(figsize=[3.6, 3.6])
            sphere.zlabel, sphere.font_size = [self.level_names[n] for n in (north, south)], 12
        edges = [0, *np.flatnonzero(np.diff(self.is_lit[1:])) + 1, len(self.times) - 1]
        for start, end in pairwise(edges):
            colour = _LIT if self.is_lit[end] else _DARK
            sphere.add_points(path[:, start : end + 1], "l", colors=[colour])
        sphere.add_vectors(path[:, -1], colors="black")
        return sphere


def trajectory(
    sequence: RamseySequence,
    detuning: float = 0.0,
    *,
    atom: Atom | None = None,
    times: ArrayLike | None = None,
) -> Trajectory:
    """Follow the density matrix through both pulses and the dark time, however stiff the atom.

    Args:
        sequence: Such as ``clock.sequence(xi=lock.concomitant, jump=math.pi / 2)``.
        detuning: δ in rad/s.
        atom: By default two levels without relaxation. For a clock's sequence, pass its ``atom``.
        times: Rising, in seconds within the sequence; by default 20 to 400 in each segment.

    Returns:
        The states, which can draw their populations and their path on the Bloch sphere.

    Example:
        >>> pulse = gq.Pulse.shaped(1.0, area=math.pi / 2)
        >>> path = gq.trajectory(gq.RamseySequence(pulse, 5.0, pulse), times=[0, 1, 7])
        >>> print(qutip.expect(qutip.basis(2, 0).proj(), path.states).round(6))
        [0.  0.5 1. ]
    """
    probed = atom_for(sequence, atom)
    whole = unrolled("trajectory()", sequence, probed)
    delta, system = number("detuning", detuning), reachable_part(probed)
    wanted = np.atleast_1d(
        times_to_draw(whole, delta) if times is None else checked("times", times)
    )
    edges = np.cumsum([0.0, *(segment.duration for segment in whole.segments)])
    if wanted.ndim > 1 or not wanted.size or (np.diff(wanted) < 0).any():
        raise InputError("times must be a list of rising times")
    if wanted[0] < 0 or wanted[-1] > edges[-1] * (1 + 1e-12):
        raise InputError(
            f"times must lie from 0 to {edges[-1]:g} s; got {wanted[0]:g} s to {wanted[-1]:g} s"
        )
    rows, state = np.tile(system.initial, (len(wanted), 1)), system.initial
    is_lit = np.zeros(len(wanted), dtype=bool)
    owners = np.searchsorted(edges[:-1], wanted) - 1
    for n, segment in enumerate(whole.segments):
        shares = np.clip((wanted[owners == n] - edges[n]) / segment.duration, _NARROWEST, 1.0)
        states = _within(system, segment, state, delta, np.append(shares, 1.0))
        rows[owners == n], state, is_lit[owners == n] = states[:-1], states[-1], segment.rabi > 0
    operators = probed.operators()
    square, size = (system.levels,) * 2, operators.levels
    matrices = (system.to_whole(row).reshape(square, order="F")[:size, :size] for row in rows)
    found = [Qobj(matrix, dims=operators.initial._dims) for matrix in matrices]
    return Trajectory(wanted, found, is_lit, probed.level_names, probed.clock_levels)


def _within(
    system: Reachable, segment: Segment, state: Array, detuning: float, shares: Array
) -> Array:
    """The states after those rising shares of the segment."""
    states = []
    for start, end in pairwise(np.append(0.0, shares).tolist()):
        if end - start >= _NARROWEST:
            part = cropped(segment, start, end) if end - start < 1 else segment
            state = after_pulse(system, Pulse([part]), state[None, None].copy(), detuning)[0, 0]
        states.append(state)
    return np.array(states)
