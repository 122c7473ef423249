"""Lock one clock, or say why it does not lock."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from gabrs_qutip.arrays import Array, of_type
from gabrs_qutip.engines import Engine, get_engine, traits
from gabrs_qutip.engines.reduction_error import reduction_bound
from gabrs_qutip.equality import ComparedByValue
from gabrs_qutip.errors import FalseRootWarning, NoLockError, NoRootError, WeakSignalWarning
from gabrs_qutip.locking.batch import resolution
from gabrs_qutip.locking.guided import solved_on
from gabrs_qutip.locking.starts import ASTRAY, Problem, estimate_locks
from gabrs_qutip.model.batch import require_single
from gabrs_qutip.protocols.catalogue import PLAIN_RAMSEY
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.lab_units import fractional
from gabrs_qutip.protocols.overwritten import warn_of_overwritten
from gabrs_qutip.shown import Drawn
from gabrs_qutip.solver.newton import Status
from gabrs_qutip.solver.two_loop import ERRORS, Method, solve_one

# A full-contrast fringe has slope 1 in units of the scales.
_WEAK_SLOPE = 1e-3


@dataclass(frozen=True, eq=False)
class Lock(ComparedByValue, Drawn):
    """Where the loops settle. Its ``plot`` draws both error signals around that point.

    Attributes:
        detuning: The clock shift δ, in rad/s.
        concomitant: ξ; NaN with a single loop.
        unit: That of ξ.
        contraction: The factor by which one cycle of the alternating loops multiplies a small
            error; NaN with a single loop.
        residuals: The signals (S₁, S₂) there. With a single loop, S₂ stands for ξ = 0.
        reduction_bound: Where ``mesolve`` reduced a long trace, the most that this changes a
            signal.
        slopes: ``slopes[i, j]`` is the derivative of (S₁, S₂)[i] by (δ, ξ)[j].
        history: The solver's path, as rows (δ, ξ).
        clock: The clock that was locked.
    """

    detuning: float
    concomitant: float
    unit: str
    contraction: float
    residuals: tuple[float, float]
    reduction_bound: float
    slopes: Array = field(repr=False)
    history: Array = field(repr=False)
    clock: Clock = field(repr=False)

    _brief = ("detuning", "concomitant", "unit", "contraction")

    @property
    def shift_hz(self) -> float:
        """δ/2π."""
        return self.detuning / math.tau

    @property
    def point(self) -> tuple[float, float]:
        """(δ, ξ) as `ErrorSignals` takes them."""
        return self.detuning, self.concomitant if self.clock.has_two_loops else 0.0

    @property
    def resolution(self) -> float:
        """The error in δ, in rad/s, that the engines' tolerance on the signals allows."""
        return float(resolution(self.clock, self.slopes))

    @property
    def fractional_shift(self) -> float | None:
        """δ/ω₀, or None where the clock has no ``transition``."""
        return fractional(self.clock, self.detuning)


def lock(
    clock: Clock, *, engine: str | Engine = "mesolve", method: Method = "joint", cycles: int = 500
) -> Lock:
    """Find where a clock's loops settle, by solving the paper's Eq. (19).

    Args:
        clock: With single numbers. `lock_batch` takes arrays.
        engine: ``"mesolve"``, ``"superoperator"`` for two levels, ``"exponential"`` or an `Engine`.
        method: ``"joint"`` solves both loops at once. ``"alternating"`` is the paper's procedure.
        cycles: The most alternating cycles.

    Returns:
        δ in rad/s and ξ, with the slopes there.

    Raises:
        NoLockError: Its subclass says why there is no lock.

    Example:
        >>> pulse = gq.Pulse.shaped(0.01, area=math.pi / 2, light_shift=30.0)
        >>> lock = gq.lock(gq.Clock(pulse, pulse, (0.1, 0.01), "frequency-step"))
        >>> abs(lock.detuning) < lock.resolution, round(lock.concomitant, 6)
        (True, 30.0)
    """
    settled, problem = _solved(clock, engine, method, cycles)
    warn_of_overwritten(clock)
    xi, slopes = settled.concomitant, settled.slopes
    passed_over = float(problem.branch.false_root[0])
    if clock.start is not None and math.isfinite(passed_over):
        warnings.warn(
            f"The root nearest start, at {_where(clock, passed_over)}, is false: the fringe "
            f"vanishes there. The nearest true lock is at {_where(clock, xi)}; start from that.",
            FalseRootWarning,
            stacklevel=2,
        )
    strengths = np.abs(np.diag(slopes)) * problem.scales[:, 0] / clock.signal_scales
    if strengths.min() < _WEAK_SLOPE:
        loop = ("frequency", "concomitant")[strengths.argmin()]
        warnings.warn(
            f"The {loop} loop has only {strengths.min():.1g} of a full fringe's slope, so noise "
            f"would dominate it. {_more_slope(clock)}",
            WeakSignalWarning,
            stacklevel=2,
        )
    return settled


def quiet_lock(clock: Clock, engine: str | Engine) -> Lock:
    """As `lock`, without its warnings: for clocks that a search tries, and no user chose."""
    return _solved(clock, engine, "joint", 1)[0]


def _solved(
    clock: Clock, engine: str | Engine, method: Method, cycles: int
) -> tuple[Lock, Problem]:
    require_single("lock()", of_type("clock", clock, Clock))
    get_engine(engine)
    problem = estimate_locks(clock, 1)
    passed_over = float(problem.branch.false_root[0])
    if problem.branch.status[0] != Status.LOCKED:
        raise _refusal(clock, Status(problem.branch.status[0]), passed_over)

    least = clock.steering.least
    for start in problem.starts:
        solve = partial(
            solve_one,
            start=start,
            scales=problem.scales,
            method=method,
            cycles=cycles,
            least_y=least,
        )
        roots, history = solved_on(clock, engine, solve)
        status = Status(problem.status(roots, np.array([0]))[0])
        if status not in ASTRAY:
            break
    detuning, xi = roots.point[:, 0].tolist()
    contraction, slopes = float(roots.contraction[0]), roots.slopes[..., 0]
    if status is not Status.LOCKED:
        raise _refusal(clock, status, xi, contraction)

    long, short = roots.residuals[:, 0].tolist()
    bound = signal_bound(clock, detuning, xi, engine)
    if not clock.has_two_loops:
        xi = contraction = math.nan
    unit = clock.steering.unit
    return Lock(
        detuning, xi, unit, contraction, (long, short), bound, slopes, history, clock
    ), problem


def single_loop_shift(clock: Clock, *, engine: str | Engine = "mesolve") -> float:
    """The shift of plain Ramsey: one loop on the pulses as written, at T₁.

    Args:
        clock: With single numbers.
        engine: As for `lock`.

    Returns:
        δ at the zero of the error signal that is nearest resonance, in rad/s.
    """
    require_single("single_loop_shift()", of_type("clock", clock, Clock))
    return quiet_lock(clock.replace(protocol=PLAIN_RAMSEY), engine).detuning


def signal_bound(clock: Clock, detuning: float, xi: float | None, engine: str | Engine) -> float:
    """The most by which the engine's reduction of long traces can change either error signal."""
    if not traits(engine).is_reference:
        return 0.0
    bounds = (
        np.abs(np.array(shot.weights))
        * reduction_bound(shot.atom, shot.sequence, float(detuning + shot.detuning))
        for shot in clock.interrogations(xi)
    )
    return float(np.max(sum(bounds)))


def _where(clock: Clock, xi: float) -> str:
    return f"ξ = {xi:.6g} {clock.steering.unit}".rstrip()


def _more_slope(clock: Clock) -> str:
    return clock.steering.advice + (
        "Bring the pulse areas near π/2, offset a large light shift with a frequency step, keep "
        "the dark times below the coherence time, and keep the two phase jumps apart."
    )


def _refusal(clock: Clock, status: Status, xi: float, contraction: float = math.nan) -> NoLockError:
    long, short = map(clock.dark_time, (0, 1))
    if status is Status.DIVERGING:
        remedy = "Make the second dark time shorter than the first."
        if short < long:
            remedy = "Lengthen the first dark time, or choose another branch or variant."
        return ERRORS[status](
            f"The loops diverge: both signals vanish at {_where(clock, xi)}, but each cycle "
            f"multiplies an error by {contraction:.4g}, with dark times of {long:g} s and "
            f"{short:g} s. {remedy}",
            contraction,
        )
    if status is not Status.NO_SLOPE and not clock.has_two_loops:
        return NoRootError("The error signal has no zero near resonance. Check the shots' phases.")
    messages = {
        Status.NO_SLOPE: f"An error signal has no slope. {_more_slope(clock)}",
        Status.NO_ROOT: (
            f"The two error signals have no common zero within about a quarter fringe of this "
            f"branch of the {clock.steering.name} variant. Give another start or variant."
        ),
        Status.FALSE_ROOT: (
            f"The root near {_where(clock, xi)} is false: both signals vanish along one curve, so "
            "the loops do not hold the frequency. Either the fringe itself vanishes there, or the "
            "dark times are too alike. Change start, the variant or the dark times."
        ),
    }
    return ERRORS[status](messages[status])
