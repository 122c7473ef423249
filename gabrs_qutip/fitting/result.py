"""What a fit found."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from gabrs_qutip.arrays import Array, checked
from gabrs_qutip.fitting.model import ScanModel
from gabrs_qutip.fitting.propagation import Propagated
from gabrs_qutip.fitting.scans import Scan
from gabrs_qutip.fitting.separation import Inseparable
from gabrs_qutip.fitting.verdict import Problem
from gabrs_qutip.protocols.clock import Clock


@dataclass(frozen=True)
class Estimate:
    """One parameter, in the API's units. ``exact`` keeps digits that ``value`` cannot hold.

    ``uncertainty`` is the standard error, and infinite if the scans leave the parameter open. The
    68 % profile interval runs from ``minus`` below the value to ``plus`` above it, and either end
    may lie ``at_bound``. The global search ``searched`` that range. A parameter of the clock
    that lies over one error from its guess ``moves_clock``.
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
class Solution:
    """Another minimum, whose χ² is ``worse_by`` so much, and the parameters in which it differs."""

    values: dict[str, Fraction]
    worse_by: float
    differs_in: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class FittedScan:
    """For the rows of ``scan`` that count: standard ``errors``, and ``residuals`` in those."""

    scan: Scan
    noise: str
    reduced_chi2: float
    errors: Array = field(repr=False)
    residuals: Array = field(repr=False)
    _model: ScanModel = field(repr=False)
    _point: Array = field(repr=False)

    def curve(self, x: ArrayLike) -> Array:
        """The fitted readings at any values of the scan's x."""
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
class Fit:
    """The ``parameters`` by name, with their ``covariance`` in that order.

    A fit with ``problems`` is not `good`, and all its errors are ``widened`` by a factor.
    ``engine_gap`` is the largest difference from ``mesolve``, in standard errors of a point.
    ``clock`` has the fitted values, and
    ``locks`` holds its ``clock_shift``, ``concomitant`` and ``single_loop_shift``. The ``notes``
    say why one of them is missing, which rows were left out, and which limit binds.
    """

    parameters: dict[str, Estimate]
    covariance: Array = field(repr=False)
    reduced_chi2: float
    freedom: int
    problems: list[Problem]
    widened: float
    other_solutions: list[Solution]
    inseparable: list[Inseparable]
    notes: list[str]
    scans: list[FittedScan] = field(repr=False)
    engine_gap: float
    clock: Clock | None = field(repr=False)
    locks: dict[str, Propagated]

    @property
    def good(self) -> bool:
        return not self.problems

    @property
    def correlation(self) -> Array:
        errors = np.sqrt(np.diag(self.covariance))
        return np.asarray(self.covariance / np.outer(errors, errors))
