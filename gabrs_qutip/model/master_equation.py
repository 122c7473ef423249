"""A whole sequence as QuTiP's own objects, for a user's own solver."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from qutip import Qobj, QobjEvo
from scipy.linalg import expm

from gabrs_qutip.arrays import Array, number
from gabrs_qutip.model.atoms.base import Atom
from gabrs_qutip.model.batch import require_single
from gabrs_qutip.model.leak import Leak
from gabrs_qutip.model.origin import atom_for
from gabrs_qutip.model.pulses import Pulse, Segment
from gabrs_qutip.model.sequence import RamseySequence
from gabrs_qutip.model.waveform import FIELD, SHIFT
from gabrs_qutip.shown import Shown

_STEPS_IN_A_PULSE = 2  # At least. Each step of the method looks at sixteen times.
_FEWEST_TIMES, _MOST_TIMES, _TIMES_PER_RADIAN = 20, 400, 8


@dataclass(frozen=True, eq=False)
class MasterEquation(Shown):
    """The arguments for ``qutip.mesolve`` or ``qutip.mcsolve``, in seconds and rad/s.

    Attributes:
        hamiltonian: H(t) from the start of the first pulse, with the phase jump in it.
        initial: A ket if the state is pure, and else a density matrix.
        times: From 0 to the end, with the edges of all segments. Any others serve as well.
        collapse: The collapse operators, with the roots of their rates.
        observable: Its final expectation is the signal. For an atom that counts photons, the
            signal is its integral over the second pulse. The atom's ``stored`` and
            ``normalise_by`` are not applied.
        options: For the solver. With QuTiP's own, it may step over a pulse or give up in a long
            dark time. These keep every step within half of the shortest pulse, so a dark time of
            a million such pulses takes minutes.
    """

    hamiltonian: QobjEvo
    initial: Qobj
    times: Array
    collapse: list[Qobj]
    observable: Qobj
    options: dict[str, Any]


def master_equation(
    sequence: RamseySequence, detuning: float = 0.0, *, atom: Atom | None = None
) -> MasterEquation:
    """Hand a sequence over to your own QuTiP code.

    A solver has to follow the atom's fastest frequency, which takes hours for an `AlkaliAtom`.
    `trajectory` gives its states at once.

    Args:
        sequence: Such as ``clock.sequence(xi=lock.concomitant, jump=math.pi / 2)``.
        detuning: δ in rad/s.
        atom: By default two levels without relaxation. For a clock's sequence, pass its ``atom``.

    Returns:
        The Hamiltonian, the collapse operators and all else that the solver needs.

    Example:
        >>> pulse = gq.Pulse.shaped(1e-3, area=math.pi / 2)
        >>> own = gq.master_equation(gq.RamseySequence(pulse, 0.1, pulse, math.pi / 2))
        >>> result = qutip.mesolve(
        ...     own.hamiltonian, own.initial, own.times, own.collapse,
        ...     e_ops=[own.observable], options=own.options,
        ... )
        >>> print(f"{result.expect[0][-1]:.6f}")
        0.500000
    """
    probed = atom_for(sequence, atom)
    whole = unrolled("master_equation()", sequence, probed)
    operators, delta = probed.operators(), number("detuning", detuning)
    chances, kets = np.linalg.eigh(operators.initial.full())
    initial = operators.initial
    if chances[-1] > 1 - 1e-12:
        ket = kets[:, -1:] / np.exp(1j * np.angle(kets[np.abs(kets[:, -1]).argmax(), -1]))
        initial = Qobj(ket, dims=(initial * initial.eigenstates()[1][0])._dims)
    # Coherences are read against the laser after its jump.
    turn = expm(-1j * sequence.jump * operators.detuning.full())
    observable = turn @ operators.observable.full() @ turn.conj().T
    longest_step = min(map(_width, whole.segments), default=1.0) / _STEPS_IN_A_PULSE
    return MasterEquation(
        operators.hamiltonian(delta, whole),
        initial,
        times_to_draw(whole, delta),
        list(operators.collapse),
        Qobj((observable + observable.conj().T) / 2, dims=operators.observable._dims),
        {
            "method": "vern9",
            "rtol": 1e-11,
            "atol": 1e-11,
            "nsteps": 10**9,
            "first_step": longest_step / 100,
            "max_step": longest_step,
        },
    )


def unrolled(what: str, sequence: RamseySequence, atom: Atom) -> Pulse:
    """The sequence as one pulse, whose dark time is a segment without light."""
    require_single(what, sequence, atom)
    dark = Leak().as_pulse(sequence.dark_time)
    return sequence.first + dark + sequence.second.offset(phase=sequence.jump)


def _width(segment: Segment) -> float:
    """How long it would last at its peak: a trace may hold a short pulse in a long darkness."""
    table, width = segment.waveform.table, 1.0
    for channel, size in ((FIELD, segment.rabi), (SHIFT, segment.light_shift)):
        peak = np.abs(table.coefficients[:, channel]).sum(axis=1).max()
        if size and peak:
            width = min(width, np.abs(table.integrals[:, channel]).sum() / peak or 1.0)
    return float(width * segment.duration)


def times_to_draw(whole: Pulse, detuning: float) -> Array:
    """Enough in each segment to show what the drive and the detuning do in it, within a bound."""
    times, start = [np.zeros(1)], 0.0
    for segment in whole.segments:
        offset = np.abs(detuning + segment.frequency_step - segment.light_shift) + np.abs(
            segment.chirp
        )
        turn = np.hypot(segment.rabi, offset) * segment.duration
        steps = int(np.clip(_TIMES_PER_RADIAN * turn, _FEWEST_TIMES, _MOST_TIMES))
        times.append(start + np.linspace(0, 1, steps + 1)[1:] * segment.duration)
        start = float(times[-1][-1])
    return np.concatenate(times)
