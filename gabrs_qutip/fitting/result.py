"""What a fit found."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from gabrs_qutip.arrays import Array, checked
from gabrs_qutip.fitting.model import ScanModel
from gabrs_qutip.fitting.propagation import Propagated
from gabrs_qutip.fitting.scans import Scan
from gabrs_qutip.fitting.separation import Inseparable
from gabrs_qutip.fitting.verdict import Misfit
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.shown import Shown, draw

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Estimate(Shown):
    """One fitted parameter, in seconds, rad/s and rad.

    Attributes:
        value: The best one.
        exact: The same, with the digits of an optical frequency that a float cannot hold.
        uncertainty: The standard error; infinite if the scans leave the parameter open.
        minus: How far below the value the 68 % interval of the profile likelihood ends.
        plus: How far above.
        at_bound: For each end, whether a bound sets it.
        searched: The range of the global search.
        kind: Of quantity, such as ``"frequency"``.
        moves_clock: Whether it is the clock's, and lies over one error from its guess.
    """

    exact: Fraction = field(repr=False)
    uncertainty: float
    minus: float
    plus: float
    at_bound: tuple[bool, bool] = field(repr=False)
    searched: tuple[Fraction, Fraction] = field(repr=False)
    kind: str = field(repr=False)
    moves_clock: bool = field(repr=False)
    value: float = field(init=False)

    _brief = ("value", "uncertainty")

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", float(self.exact))

    @property
    def is_parabolic(self) -> bool:
        """Whether both ends lie within 15 % of one standard error."""
        return all(abs(end / self.uncertainty - 1) < 0.15 for end in (self.minus, self.plus))

    @property
    def safe_uncertainty(self) -> float:
        """One symmetric error that covers the interval."""
        return self.uncertainty if self.is_parabolic else max(self.minus, self.plus)

    @property
    def resolution(self) -> float:
        """The last digit worth keeping."""
        step = self.safe_uncertainty / 100
        return step if 0 < step < math.inf else float(self.searched[1] - self.searched[0]) * 1e-6


@dataclass(frozen=True)
class OtherSolution:
    """Another minimum that fits almost as well.

    Attributes:
        values: Its parameters, in seconds, rad/s and rad.
        worse_by: How much higher its χ² is.
        differs_in: The parameters that lie beyond the best fit's errors.
    """

    values: dict[str, Fraction]
    worse_by: float
    differs_in: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class FittedScan(Shown):
    """One scan of a fit. Arrays are for the rows that count.

    Attributes:
        scan: The data.
        noise: Where its errors come from.
        reduced_chi2: Of this scan alone.
        errors: The standard error of each reading.
        residuals: In those errors.
    """

    scan: Scan
    noise: str
    reduced_chi2: float
    errors: Array = field(repr=False)
    residuals: Array = field(repr=False)
    _model: ScanModel = field(repr=False)
    _point: Array = field(repr=False)

    def curve(self, x: ArrayLike) -> Array:
        """The fitted readings at any values ``x`` of the scanned parameter."""
        values = np.asarray(checked("x", x))
        model = self._model.on(self.scan.at(values.ravel()))
        return np.asarray(model.readings(self._point[None]).reshape(values.shape))

    def dense_x(self) -> Array:
        """Enough values to draw every fringe, as far as the engine affords them."""
        model, x = self._model, self._model.scan.x
        duration = np.max(model.longest(self._point)[1][0].duration)
        turns = np.ptp(model.axis) * abs(self.scan.x_factor) * duration
        affordable = np.clip(self._rows_in(0.5), 150, 20_000)
        return np.asarray(np.linspace(x.min(), x.max(), int(min(max(600, 3 * turns), affordable))))

    def engine_gap(self) -> float:
        """The largest difference from ``mesolve`` at up to 40 rows, in their errors."""
        count = int(np.clip(self._rows_in(2e-4), 3, 40))
        rows = np.unique(np.linspace(0, len(self.errors) - 1, count).round().astype(int))
        models = (self._model.on(self._model.scan.part(rows), e) for e in (None, "mesolve"))
        fast, exact = (model.readings(self._point[None])[0] for model in models)
        # Data without noise must not make rounding look like a fault.
        errors = np.maximum(self.errors[rows], 1e-4 * np.abs(fast).max())
        return float((np.abs(fast - exact) / errors).max())

    def _rows_in(self, work: float) -> float:
        return work * len(self.errors) / self._model.work(self._point)


@dataclass(frozen=True, eq=False)
class Fit(Shown):
    """The result of `fit`, in seconds, rad/s and rad.

    Attributes:
        parameters: An `Estimate` for each, by name.
        covariance: In that order.
        reduced_chi2: Of all scans together.
        freedom: Its degrees of freedom.
        problems: What is wrong with the residuals. With any, the fit is not `good`.
        widened: The factor on all errors for that.
        other_solutions: Further minima, which the errors do not cover.
        inseparable: Parameters that the scans do not tell apart.
        notes: Which rows were left out, which limit binds, and why a lock is missing.
        scans: Each with its errors, residuals and fitted curve.
        engine_gap: The largest difference from ``mesolve``, in standard errors of a point.
        clock: With the fitted values, if the source has one.
        locks: Its ``clock_shift``, ``concomitant`` and ``single_loop_shift``, with their errors.
    """

    parameters: dict[str, Estimate]
    covariance: Array = field(repr=False)
    reduced_chi2: float
    freedom: int
    problems: list[Misfit]
    widened: float
    other_solutions: list[OtherSolution]
    inseparable: list[Inseparable]
    notes: list[str]
    scans: list[FittedScan] = field(repr=False)
    engine_gap: float
    clock: Clock | None = field(repr=False)
    locks: dict[str, Propagated]

    _brief = ("good", "reduced_chi2", "parameters")

    def plot(self, ax: Axes | None = None, scan: int = 0) -> Axes:
        """Draw one scan with its errors and the fitted curve.

        Args:
            ax: Where to draw. Without it, a new figure is made, which a notebook shows.
            scan: Which one, counted from 0.

        Returns:
            The axes.
        """
        return draw(self, ax, scan)

    @property
    def good(self) -> bool:
        """Whether the residuals pass every test."""
        return not self.problems

    @property
    def correlation(self) -> Array:
        """The covariance, scaled to ones on its diagonal."""
        errors = np.sqrt(np.diag(self.covariance))
        return np.asarray(self.covariance / np.outer(errors, errors))
