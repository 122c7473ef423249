"""An ion's thermal motion on a few nodes, in place of hundreds of levels.

The probe drives only the carrier, so ρ stays diagonal in the mode's level n. Each level has its
own Bloch vector rₙ, which turns at the Rabi frequency Ω₀·cₙ, with cₙ = exp(−η²/2)·Lₙ(η²). Heating
at the rate γ moves the vectors between levels:

    drₙ/dt = (the two-level equation)·rₙ + γ·[(n + 1)·(rₙ₊₁ − rₙ) − n·(rₙ − rₙ₋₁)].

Whatever the pulses, rₙ is a mixture of a few smooth functions of n. They are found by proper
orthogonal decomposition: trial sequences of kicks exp(i·a·cₙ) and of heating give snapshots, whose
leading singular vectors are the basis. The equation is projected on them (Galerkin's method), and
the carrier is diagonalised there. Its eigenvectors are the *nodes*. Their number rises until more
of them change no signal of other trial sequences.

Several modes are reduced one by one, and their product is then reduced in the same way.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce

import numpy as np
from scipy.linalg import expm, solve_banded
from threadpoolctl import threadpool_limits

from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import InputError

TOLERANCE = 1e-9  # On the trial signals. A clock's own are smoother, and come out better.
ROUGH_TOLERANCE = 3e-3  # For searches.
MOST_NODES = 128
MOST_QUANTA = 1000  # A mode of this mean has 32,000 levels, and takes seconds to reduce.
_TAIL = 32  # The ladder ends where the thermal weight has fallen by e to this power.
_COLDEST_WEIGHT = 0.05  # The mean of the thermal weight, for a mode in its ground state.
_SPARE_NODES = 6  # A reduction is checked against one with so many nodes more.
_SKETCHES = MOST_NODES + 24  # Random mixtures of the snapshots, which span the same functions.
_TRIALS = 12
_CHECKS = 16
# How the trial sequences share the heating between the intervals that follow their kicks. They
# stand for one dark time, for short pulses around one, and for heating within the pulses.
_HEATING_SHARES = ((1.0, 0.0), (0.02, 0.1, 0.8, 0.08), (0.3, 0.3, 0.4), (0.2, 0.0))
_CONTOUR_POINTS = 16  # They give the heating to rounding. Any noise in it would cost nodes.
# Bounds are rounded up to these times a power of two, so that similar sequences share their nodes.
# The area lies a little above π, so that two quarter turns never straddle a step.
_AREA_STEP = 3.5
_QUANTA_STEP = 0.1


@dataclass(frozen=True, eq=False)
class Nodes:
    """The motion of an ion as a few coupled Bloch vectors.

    ``carrier`` is each node's factor on the Rabi frequency, ``start`` its share of the initial
    state, and ``trace`` its weight in a signal. All three have the shape (nodes,).
    ``heating[mode]`` is the matrix by which a unit heating rate changes the nodes.
    """

    carrier: Array
    start: Array
    trace: Array
    heating: Array

    @cached_property
    def heating_norms(self) -> Array:
        """For each mode, the most by which its matrix can stretch a state."""
        return np.asarray(np.linalg.norm(self.heating, 2, axis=(1, 2)))


AT_REST = Nodes(np.ones(1), np.ones(1), np.ones(1), np.zeros((1, 1, 1)))


@dataclass(frozen=True)
class _Space:
    """Motion before its reduction, in coordinates in which the thermal weight is flat.

    ``slopes(states)`` gives each mode's heating term, with shape (modes, size, columns).
    ``heated(states, observables, quanta)`` takes both through the heating of each mode.
    """

    carrier: Array
    start: Array
    trace: Array
    slopes: Callable[[Array], Array]
    heated: Callable[[Array, Array, Array], tuple[Array, Array]]


def carrier_factors(lamb_dicke: float, levels: int) -> Array:
    """Return cₙ = exp(−η²/2)·Lₙ(η²) for the lowest ``levels``."""
    x = lamb_dicke**2
    laguerre, step = [1.0], 0.0
    # The recurrence for the differences loses no digits, and its cost is linear in the levels.
    for n in range(levels - 1):
        step = (n * step - x * laguerre[-1]) / (n + 1)
        laguerre.append(laguerre[-1] + step)
    return np.asarray(math.exp(-x / 2) * np.array(laguerre))


def thermal_populations(mean: float, levels: int) -> Array:
    """Return the share of each of the lowest ``levels``, for a mode of that ``mean``."""
    populations = (mean / (mean + 1)) ** np.arange(levels)
    return np.asarray(populations / populations.sum())


def levels_for(mean: float) -> int:
    """Return how many levels hold all but 1e-14 of a thermal state of that ``mean``."""
    return math.ceil(_TAIL / math.log1p(1 / max(mean, _COLDEST_WEIGHT)))


def nodes_for(
    modes: Sequence[tuple[float, float, float]],
    area: float,
    levels: int | None = None,
    tolerance: float = TOLERANCE,
) -> Nodes:
    """Return nodes that serve every sequence within some bounds.

    Args:
        modes: For each one, its Lamb–Dicke factor, its mean at the start, and the most quanta
            that it gains.
        area: The most that all the pulses turn the atom, in rad.
        levels: Where to cut each ladder off; by default beyond all its population.
        tolerance: On the signals of trial sequences.
    """
    for _, mean, gained in modes:
        if levels is None and mean + gained > MOST_QUANTA:
            raise InputError(
                f"the ion is too hot to converge: its mean_quanta of {mean:g} and its heating_rate "
                f"bring it to {mean + gained:.4g} quanta within a shot, and the most is "
                f"{MOST_QUANTA}. Lower them, or check the unit of the rate"
            )
    rounded = tuple((eta, mean, _rounded_up(gained, _QUANTA_STEP)) for eta, mean, gained in modes)
    nodes = _nodes(rounded, _rounded_up(max(area, _AREA_STEP), _AREA_STEP), levels, tolerance)
    if nodes is None:
        hottest = max(mean + gained for _, mean, gained in modes)
        raise InputError(
            f"the ion is too hot to converge on {MOST_NODES} nodes: its mean_quanta and "
            f"heating_rate bring it to {hottest:.4g} quanta, under pulses of {area:.3g} rad. "
            "Lower them, or lamb_dicke"
        )
    return nodes


def _rounded_up(value: float, step: float) -> float:
    return step * 2.0 ** max(math.ceil(math.log2(value / step)), 0) if value > 0 else 0.0


@lru_cache(maxsize=512)
def _nodes(
    modes: tuple[tuple[float, float, float], ...], area: float, levels: int | None, tolerance: float
) -> Nodes | None:
    """None if they do not converge."""
    quanta = np.array([gained for _, _, gained in modes])
    # On a busy machine, a library's threads make these small matrices fifty times slower.
    with threadpool_limits(1):
        if len(modes) == 1:
            return _reduced(_ladder(*modes[0], levels), area, quanta, tolerance)
        factors = [_nodes((mode,), area, levels, TOLERANCE) for mode in modes]
        converged = [nodes for nodes in factors if nodes is not None]
        if converged != factors:
            return None
        return _reduced(_product(converged), area, quanta, tolerance)


def _ladder(lamb_dicke: float, mean: float, gained: float, levels: int | None) -> _Space:
    """Return one mode's own levels. The weight is the thermal state after all the heating."""
    hottest = max(mean + gained, _COLDEST_WEIGHT)
    size = levels_for(hottest) if levels is None else min(levels, levels_for(hottest))
    root_weight = np.sqrt(thermal_populations(hottest, size))[:, None]
    rungs = np.arange(1.0, size)

    def slopes(states: Array) -> Array:
        flows = rungs[:, None] * np.diff(states * root_weight, axis=0)
        return np.asarray(np.diff(flows, axis=0, prepend=0, append=0) / root_weight)[None]

    def heated(states: Array, observables: Array, quanta: Array) -> tuple[Array, Array]:
        # Without the weight the heating is symmetric, so both go through the same matrix.
        both = np.hstack([states * root_weight, observables / root_weight])
        states, observables = np.hsplit(_diffused(both, rungs * quanta[0]), 2)
        return states / root_weight, observables * root_weight

    start = thermal_populations(mean, size) / root_weight[:, 0]
    return _Space(carrier_factors(lamb_dicke, size), start, root_weight[:, 0], slopes, heated)


def _diffused(columns: Array, couplings: Array) -> Array:
    """Return exp(G)·columns, where G exchanges neighbouring rows at the ``couplings``.

    It is Cauchy's integral of exp(z)·(z − G)⁻¹ by the midpoint rule, on a parabola around the
    negative axis. The columns are real, so the lower half is the conjugate of the upper one.
    """
    if not couplings.any():
        return columns
    above, below = np.append(0.0, couplings), np.append(couplings, 0.0)
    total = np.zeros(columns.shape)
    for angle in (np.arange(_CONTOUR_POINTS) + 0.5) * math.pi / _CONTOUR_POINTS:
        # These coefficients balance the rule's error against that of the parabola's ends.
        z = 2 * _CONTOUR_POINTS * (0.1309 - 0.1194 * angle**2 + 0.25j * angle)
        step = 2 * (-0.2388 * angle + 0.25j)
        bands = np.array([-above, z + above + below, -below])
        total += (np.exp(z) * step * solve_banded((1, 1), bands, columns)).imag
    return total


def _product(factors: list[Nodes]) -> _Space:
    """Return several modes together. Their carrier factors multiply, and each heats by itself."""
    sizes = [len(nodes.carrier) for nodes in factors]

    def on_mode(matrix: Array, mode: int, columns: Array) -> Array:
        grid = columns.reshape(math.prod(sizes[:mode]), sizes[mode], -1)
        return np.asarray((matrix @ grid).reshape(columns.shape))

    def slopes(states: Array) -> Array:
        return np.array([on_mode(one.heating[0], n, states) for n, one in enumerate(factors)])

    def heated(states: Array, observables: Array, quanta: Array) -> tuple[Array, Array]:
        for mode, nodes in enumerate(factors):
            matrix = expm(quanta[mode] * nodes.heating[0])
            states = on_mode(matrix, mode, states)
            observables = on_mode(matrix.T, mode, observables)
        return states, observables

    carrier, start, trace = (
        reduce(np.kron, [getattr(nodes, name) for nodes in factors])
        for name in ("carrier", "start", "trace")
    )
    return _Space(carrier, start, trace, slopes, heated)


def _kicks(rng: np.random.Generator, area: float, count: int, trials: int) -> Array:
    """Return angles of shape (count, trials), whose sizes add up to at most the ``area``."""
    shares = rng.dirichlet(np.full(count, 0.5), trials).T
    signs = rng.choice([-1.0, 1.0], (count, trials))
    return np.asarray(area * shares * signs * np.linspace(1, 0.3, trials))


def _snapshots(space: _Space, area: float, quanta: Array) -> Iterator[Array]:
    """Yield real columns: the states and the observables along the trial sequences."""
    rng = np.random.default_rng(0)
    yield space.start[:, None]
    for shares in _HEATING_SHARES * len(quanta):
        states, observables = space.start[:, None], space.trace[:, None]
        # A mode may heat less than its bound, and by another share of it than the others.
        own_quanta = quanta * rng.permutation(np.linspace(1, 0.3, len(quanta)))
        for share, angles in zip(shares, _kicks(rng, area, len(shares), _TRIALS), strict=True):
            turns = np.exp(1j * np.outer(space.carrier, angles))
            kicked = [(turns * columns).view(float) for columns in (states, observables)]
            heated = space.heated(kicked[0], kicked[1], share * own_quanta)
            yield np.hstack([*kicked, *heated])
            states, observables = (np.ascontiguousarray(part).view(complex) for part in heated)


def _reduced(space: _Space, area: float, quanta: Array, tolerance: float) -> Nodes | None:
    """Return the fewest nodes that agree with more of them; None if there are none."""
    rng = np.random.default_rng(1)
    sketch = sum(
        columns @ rng.standard_normal((columns.shape[1], _SKETCHES))
        for columns in _snapshots(space, area, quanta)
    )
    # With the trace as the first function, heating conserves the ion exactly.
    trace = space.trace[:, None] / np.linalg.norm(space.trace)
    functions = np.linalg.svd(sketch - trace @ (trace.T @ sketch), full_matrices=False)[0]
    basis = np.linalg.qr(np.hstack([trace, functions]))[0]
    carrier = basis.T @ (space.carrier[:, None] * basis)
    heating = basis.T @ space.slopes(basis)
    start, weights = space.start @ basis, space.trace @ basis

    def on_nodes(count: int) -> Nodes:
        factors, vectors = np.linalg.eigh(carrier[:count, :count])
        own_heating = vectors.T @ heating[:, :count, :count] @ vectors
        return Nodes(factors, start[:count] @ vectors, weights[:count] @ vectors, own_heating)

    @lru_cache
    def signals(count: int) -> Array:
        return _trial_signals(on_nodes(count), area, quanta)

    for count in range(2, MOST_NODES + 1, 2):
        if np.abs(signals(count) - signals(count + _SPARE_NODES)).max() < tolerance:
            return on_nodes(count)
    return None


def _trial_signals(nodes: Nodes, area: float, quanta: Array) -> Array:
    """Return the complex signals of sequences that the snapshots did not have."""
    rng = np.random.default_rng(2)
    generator = np.tensordot(quanta, nodes.heating, 1)
    signals = []
    for shares in ((0.05, 0.9, 0.05, 0.0), (0.5, 0.1, 0.0)):
        states = nodes.start[:, None]
        for share, angles in zip(shares, _kicks(rng, area, len(shares), _CHECKS), strict=True):
            turns = np.exp(1j * np.outer(nodes.carrier, angles))
            states = expm(share * generator) @ (turns * states)
        signals.append(nodes.trace @ states)
    return np.array(signals)
