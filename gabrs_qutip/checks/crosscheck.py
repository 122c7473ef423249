"""Each superoperator and identity of the paper's section II, against QuTiP's own propagators."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import qutip

from gabrs_qutip import algebra
from gabrs_qutip.arrays import Array, count
from gabrs_qutip.checks.draws import random_jumps, random_pulse, random_relaxation
from gabrs_qutip.engines.mesolve import OPTIONS
from gabrs_qutip.equality import ComparedByValue
from gabrs_qutip.model.atoms.relaxation import Relaxation
from gabrs_qutip.model.atoms.two_level import TwoLevelAtom
from gabrs_qutip.model.pulses import Pulse
from gabrs_qutip.model.qutip_settings import without_rounding
from gabrs_qutip.progress import tracked
from gabrs_qutip.shown import Shown

LIMIT = 1e-9
_MISTUNING = 1e-3
_NAMES = (
    "L, Eq. (4)",
    "W, Eq. (6)",
    "Ramsey signal, Eq. (6)",
    "Error signal, Eq. (8)",
    "G_T, Eq. (9)",
    "G_T with decay alone, Eq. (10)",
    "Φ±, Eq. (11)",
    "Φ as a phase of the field",
    "D_Φ, Eq. (12)",
    "D_Φ G_T = exp(−ΓT) Υ, Eq. (13)",
    "Υ(0) = D_Φ, Eq. (15)",
    "Error signal by Υ, Eq. (16)",
    "Jump at any time in the dark",
    "Error signal by Θ, Eq. (17)",
    "One equation at δ = 0, Eq. (21)",
)


@dataclass(frozen=True, eq=False)
class Agreement(ComparedByValue, Shown):
    """One superoperator or identity of the paper, against QuTiP.

    Attributes:
        name: Which one.
        errors: The largest error of an element, in each draw.
        controls: The same with the algebra mistuned by 1e-3.
    """

    name: str
    errors: Array
    controls: Array

    _brief = ("name", "passed")

    @property
    def passed(self) -> bool:
        """Whether the errors are within 1e-9, and the control is not."""
        return bool(self.errors.max() <= LIMIT and self.controls.max() > 1000 * LIMIT)


@dataclass(frozen=True)
class _Draw:
    relaxation: Relaxation
    first: Pulse
    second: Pulse
    detuning: float
    dark_time: float
    plus: float
    minus: float
    jump_time: float
    initial: Array
    observed: Array

    @property
    def decay_alone(self) -> Relaxation:
        return replace(self.relaxation, ground_decay=0.0, ground_to_excited=0.0)

    def signal(self, operator: Array) -> Array:
        return np.asarray(np.vdot(self.observed, operator @ self.initial))


def cross_check(draws: int = 40, *, seed: int = 0, progress: bool = False) -> list[Agreement]:
    """Compare the paper's algebra with QuTiP's propagators.

    Args:
        draws: How many random sets of rates, pulses, jumps, states and observables.
        seed: The same seed gives the same sets.
        progress: Show a progress meter.

    Returns:
        An entry for each superoperator and identity of the paper's section II.
    """
    rng = np.random.default_rng(seed)
    gaps = []
    for number in tracked(range(count("draws", draws)), "Cross-check", shown=progress):
        draw = _draw(rng, closed=number % 2 == 1)
        mistuned = replace(draw, detuning=draw.detuning + _MISTUNING, plus=draw.plus + _MISTUNING)
        reference = _by_qutip(draw)
        gaps.append(
            [
                [np.abs(a - b).max() for a, b in zip(_by_algebra(one), reference, strict=True)]
                for one in (draw, mistuned)
            ]
        )
    table = np.transpose(gaps)
    return [Agreement(name, *row) for name, row in zip(_NAMES, table, strict=True)]


def _draw(rng: np.random.Generator, closed: bool) -> _Draw:
    shift, dark_time = rng.uniform(-2, 2), rng.uniform(0, 15)
    first, second = (
        random_pulse(rng, rng.uniform(0.5, 4), shift).replace(frequency_step=rng.normal())
        for _ in range(2)
    )
    initial, observed = (qutip.rand_dm(2, seed=rng).full().ravel() for _ in range(2))
    return _Draw(
        random_relaxation(rng, closed=closed),
        first,
        second,
        rng.normal(0, 0.7),
        dark_time,
        *random_jumps(rng),
        rng.uniform(0, dark_time),
        initial,
        observed,
    )


def _by_algebra(draw: _Draw) -> list[Array]:
    delta, time, rates = draw.detuning, draw.dark_time, draw.relaxation
    first, second = (algebra.pulse_evolution(p, delta, rates) for p in (draw.first, draw.second))
    dark = algebra.dark_evolution(time, delta, rates)
    jump = algebra.phase_jump(draw.plus)
    difference = algebra.jump_difference(draw.plus, draw.minus)
    damping = math.exp(-rates.decoherence * time)
    upsilon = damping * algebra.upsilon(delta * time, draw.plus, draw.minus)
    theta = 2 * math.sin(draw.plus) * damping * algebra.theta(delta * time)
    resonant = [algebra.pulse_evolution(p, 0.0, rates) for p in (draw.first, draw.second)]

    segment = draw.first.segments[0]
    field, _, shift = segment.waveform.at(0.5)
    rabi = segment.rabi * field * np.exp(-1j * segment.phase)
    excited, down, _, _, decoherence = draw.decay_alone.rates
    coherence, stays = np.exp((1j * delta - decoherence) * time), math.exp(-excited * time)
    written_out = np.diag([stays, coherence, np.conj(coherence), 1])
    written_out[3, 0] = down / excited * (1 - stays)
    return [
        algebra.generator(
            rabi, delta + segment.frequency_step - segment.light_shift * shift, rates
        ),
        np.array([first, second]),
        draw.signal(second @ dark @ first),
        draw.signal(second @ difference @ dark @ first),
        dark,
        np.array([written_out, algebra.dark_evolution(time, delta, draw.decay_alone)]),
        np.array([jump, algebra.phase_jump(draw.minus)]),
        algebra.phase_jump(-draw.plus) @ second @ jump,
        difference,
        upsilon,
        algebra.upsilon(0.0, draw.plus, draw.minus),
        draw.signal(second @ upsilon @ first),
        upsilon,
        draw.signal(second @ theta @ first),
        damping * draw.signal(resonant[1] @ difference @ resonant[0]),
    ]


@without_rounding()
def _by_qutip(draw: _Draw) -> list[Array]:
    atom = TwoLevelAtom(draw.relaxation)
    delta, time = draw.detuning, draw.dark_time

    def evolved(
        one: TwoLevelAtom, detuning: float, length: float, pulse: Pulse | None = None
    ) -> Array:
        operators = one.operators()
        # A high-order integrator misjudges its error across a kink, so it stops at each.
        kinks = () if pulse is None else pulse.segments[0].shape.kinks
        times = length * np.array([0, *kinks, 1])
        options = OPTIONS | {"store_states": True, "max_step": np.diff(times).min() / 4}
        hamiltonian = operators.hamiltonian(detuning, pulse)
        steps = qutip.propagator(
            hamiltonian, times, c_ops=list(operators.collapse), options=options
        )
        return _block(steps[-1])

    def through(pulse: Pulse, detuning: float) -> Array:
        total = np.eye(4)
        for segment in pulse.segments:
            total = evolved(atom, detuning, float(segment.duration), Pulse([segment])) @ total
        return total

    def jump(alpha: float) -> Array:
        return _block(qutip.to_super((1j * alpha * qutip.basis(2, 0).proj()).expm()))

    first, second = through(draw.first, delta), through(draw.second, delta)
    dark = evolved(atom, delta, time)
    difference = jump(draw.plus) - jump(draw.minus)
    error = draw.signal(second @ difference @ dark @ first)
    operators = atom.operators()
    midway = operators.hamiltonian(delta, draw.first)(draw.first.segments[0].duration / 2)
    late, early = (evolved(atom, delta, t) for t in (time - draw.jump_time, draw.jump_time))
    resonant = difference @ evolved(atom, 0.0, time) @ through(draw.first, 0.0)
    return [
        _block(qutip.liouvillian(midway, list(operators.collapse))),
        np.array([first, second]),
        draw.signal(second @ dark @ first),
        error,
        dark,
        evolved(TwoLevelAtom(draw.decay_alone), delta, time),
        np.array([jump(draw.plus), jump(draw.minus)]),
        through(draw.second.offset(phase=draw.plus), delta),
        difference,
        difference @ dark,
        difference,
        error,
        late @ difference @ early,
        draw.signal(second @ (jump(draw.plus) - jump(-draw.plus)) @ dark @ first),
        draw.signal(through(draw.second, 0.0) @ resonant),
    ]


def _block(superoperator: qutip.Qobj) -> Array:
    """The rows and columns (ee, eg, ge, gg) of a superoperator on column-stacked states."""
    levels = math.isqrt(superoperator.shape[0])
    kept = [0, levels, 1, levels + 1]
    return np.asarray(superoperator.full()[np.ix_(kept, kept)])
