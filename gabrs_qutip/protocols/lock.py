"""Lock one clock, or say why it does not lock."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, field

import numpy as np

from gabrs_qutip.arrays import Array, of_type
from gabrs_qutip.engines import Engine, get_engine
from gabrs_qutip.engines.reduction_error import reduction_bound
from gabrs_qutip.equality import ComparedByValue
from gabrs_qutip.errors import FalseRootWarning, NoLockError, WeakSignalWarning
from gabrs_qutip.model.batch import require_single
from gabrs_qutip.protocols.adapter import signal_pair
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.lab_units import fractional
from gabrs_qutip.protocols.locking import ASTRAY, Problem, pose
from gabrs_qutip.protocols.variants import DURATION
from gabrs_qutip.solver.newton import Status
from gabrs_qutip.solver.two_loop import ERRORS, Method, solve_one

# A full-contrast fringe has slope 1 in units of the scales.
_WEAK_SLOPE = 1e-3
_SIGNAL_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Lock(ComparedByValue):
    """Where the two loops settle: δ in rad/s, and ξ in the variant's ``unit``.

    ``residuals`` are the signals (S₁, S₂) there, and ``slopes[i, j]`` is the derivative of
    (S₁, S₂)[i] by (δ, ξ)[j]. One cycle of the alternating loops multiplies a small error by
    ``contraction``. ``history`` holds the solver's path as rows (δ, ξ). Where ``mesolve``
    reduced a long trace, ``reduction_bound`` bounds the error that this leaves in each signal.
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

    @property
    def shift_hz(self) -> float:
        return self.detuning / math.tau

    @property
    def resolution(self) -> float:
        """The error in δ, in rad/s, that the engines' tolerance on the signals allows."""
        return _SIGNAL_TOLERANCE * float(np.abs(np.linalg.inv(self.slopes)[0]).sum())

    @property
    def fractional_shift(self) -> float | None:
        """δ/ω₀, or None where the clock has no ``transition``."""
        return fractional(self.clock, self.detuning)


def lock(
    clock: Clock, *, engine: str | Engine = "mesolve", method: Method = "joint", cycles: int = 500
) -> Lock:
    """Solve the paper's Eq. (19), or raise the `NoLockError` that says why there is no lock.

    ``method="alternating"`` runs the paper's procedure for at most ``cycles`` cycles.
    """
    found, problem = _solved(clock, engine, method, cycles)
    xi, slopes, passed_over = found.concomitant, found.slopes, float(problem.branch.false_root[0])
    if clock.start is not None and math.isfinite(passed_over):
        warnings.warn(
            f"The root nearest start, at {_where(clock, passed_over)}, is false: the fringe "
            f"vanishes there. The nearest true lock is at {_where(clock, xi)}; start from that.",
            FalseRootWarning,
            stacklevel=2,
        )
    strengths = np.abs(np.diag(slopes)) * problem.scales[:, 0]
    if strengths.min() < _WEAK_SLOPE:
        loop = ("frequency", "concomitant")[strengths.argmin()]
        warnings.warn(
            f"The {loop} loop has only {strengths.min():.1g} of a full fringe's slope, so noise "
            f"would dominate it. {_more_slope(clock)}",
            WeakSignalWarning,
            stacklevel=2,
        )
    return found


def quiet_lock(clock: Clock, engine: str | Engine) -> Lock:
    """As `lock`, without its warnings: for clocks that a search tries, and no user chose."""
    return _solved(clock, engine, "joint", 1)[0]


def _solved(
    clock: Clock, engine: str | Engine, method: Method, cycles: int
) -> tuple[Lock, Problem]:
    require_single("lock()", of_type("clock", clock, Clock))
    pair = signal_pair(clock, get_engine(engine))
    problem = pose(clock, 1)
    passed_over = float(problem.branch.false_root[0])
    if problem.branch.status[0] != Status.LOCKED:
        raise _refusal(clock, Status(problem.branch.status[0]), passed_over)

    least = clock.variant.least
    for start in problem.starts:
        roots, history = solve_one(
            pair, start, problem.scales, method=method, cycles=cycles, least_y=least
        )
        status = Status(problem.status(roots, np.array([0]))[0])
        if status not in ASTRAY:
            break
    detuning, xi = roots.point[:, 0].tolist()
    contraction, slopes = float(roots.contraction[0]), roots.slopes[..., 0]
    if status is not Status.LOCKED:
        raise _refusal(clock, status, xi, contraction)

    long, short = roots.residuals[:, 0].tolist()
    bound = signal_bound(clock, detuning, xi, engine)
    return Lock(
        detuning, xi, clock.variant.unit, contraction, (long, short), bound, slopes, history, clock
    ), problem


def signal_bound(clock: Clock, detuning: float, xi: float | None, engine: str | Engine) -> float:
    """The most by which the engine's reduction of long traces can change either error signal."""
    if engine != "mesolve":
        return 0.0
    return max(reduction_bound(clock.atom, clock.sequence(loop, xi), detuning) for loop in (0, 1))


def _where(clock: Clock, xi: float) -> str:
    return f"ξ = {xi:.6g} {clock.variant.unit}".rstrip()


def _more_slope(clock: Clock) -> str:
    advice = (
        "Bring the pulse areas near π/2, offset a large light shift with a frequency step, keep "
        "the dark times below the coherence time, and keep the two phase jumps apart."
    )
    if clock.variant == DURATION:
        return (
            "The duration steers the signal only through a light shift that the step does not "
            f"cancel; without one, every length is a root, so use another variant. {advice}"
        )
    return advice


def _refusal(clock: Clock, status: Status, xi: float, contraction: float = math.nan) -> NoLockError:
    long, short = clock.dark_times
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
    messages = {
        Status.NO_SLOPE: f"An error signal has no slope. {_more_slope(clock)}",
        Status.NO_ROOT: (
            f"The two error signals have no common zero near this branch of the "
            f"{clock.variant.name} variant. Give another start, or use another variant."
        ),
        Status.FALSE_ROOT: (
            f"The root near {_where(clock, xi)} is false: both signals vanish along one curve, so "
            "the loops do not hold the frequency. Either the fringe itself vanishes there, or the "
            "dark times are too alike. Change start, the variant or the dark times."
        ),
    }
    return ERRORS[status](messages[status])
