"""Shapes over a segment, as functions of the elapsed fraction x from 0 to 1."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache, lru_cache, partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gabrs_qutip.arrays import Array, Real, checked, number, unwrapped
from gabrs_qutip.errors import InputError
from gabrs_qutip.model.piecewise import Piecewise, fit, straight_lines
from gabrs_qutip.shown import Drawn, brief

Formula: TypeAlias = Callable[[float], float]
MOST_SAMPLES = 10_000_000


@dataclass(frozen=True, eq=False)
class Envelope(Drawn):
    """A real function of the elapsed fraction x, which is zero outside 0 ≤ x ≤ 1.

    Build one with a named constructor, and call it on any array of x.

    Attributes:
        name: For messages and tables.
        pieces: The polynomials that the engines integrate.
        formula: The exact function, if it is a named shape.
        kinks: The places at which that formula is not smooth.
    """

    name: str
    pieces: Piecewise = field(repr=False)
    # A named shape keeps its formula and its kinks, so that mesolve need not trust the pieces.
    formula: Formula | None = field(default=None, repr=False)
    kinks: tuple[float, ...] = field(default=(), repr=False)

    def __repr__(self) -> str:
        return self.recipe or f"Envelope({brief(self.name)}, {len(self.pieces)} pieces)"

    def __call__(self, x: ArrayLike) -> Real:
        where = np.asarray(x, dtype=float)
        inside = np.clip(where, 0, 1)
        return unwrapped(np.where(inside == where, self.pieces(inside)[0], 0.0))

    def at(self, x: float) -> float:
        """The value at one ``x`` from 0 to 1, quickly enough for an integrator's inner loop."""
        if self.formula is not None:
            return self.formula(x)
        knots = self.pieces.knots
        piece = min(int(knots.searchsorted(x, side="right")), len(knots) - 1) - 1
        left, right = knots[piece : piece + 2].tolist()
        u, total = 2 * (x - left) / (right - left) - 1, 0.0
        for coefficient in self.pieces.coefficients[piece, 0, ::-1].tolist():
            total = total * u + coefficient
        return total

    @property
    def mean(self) -> float:
        """∫f dx: a segment's area is Ω₀ times its duration times this."""
        return float(self.pieces.integrals.sum())

    @property
    def recipe(self) -> str | None:
        """The call that makes this shape, if it is a named one."""
        formula = self.formula
        if isinstance(formula, partial) and formula.func is _gaussian:
            return f"Envelope.gaussian({formula.args[0]!r})"
        if isinstance(formula, partial) and formula.func is _tukey:
            return f"Envelope.tukey({2 * formula.args[0]!r})"
        is_named = formula is not None and formula is _FORMULAS.get(self.name)
        return f"Envelope.named({self.name!r})" if is_named else None

    @staticmethod
    @cache
    def named(name: str) -> Envelope:
        """The shape of that ``name``, with peak 1: rectangular, sine, hann, blackman, gaussian or
        tukey.
        """
        if name == "gaussian":
            return Envelope.gaussian()
        if name == "tukey":
            return Envelope.tukey()
        if name not in _FORMULAS:
            raise InputError(f"shape must be one of {', '.join(SHAPES)}; got {name!r}")
        return _from_formula(name, _FORMULAS[name])

    @staticmethod
    @lru_cache(maxsize=64)
    def gaussian(width: float = 1 / 6) -> Envelope:
        """A centred Gaussian, cut off at both ends, whose σ is ``width`` times the duration."""
        sigma = number("width", width, least=1e-3)
        kinks = (0.5 - 5 * sigma, 0.5, 0.5 + 5 * sigma) if sigma < 0.05 else ()
        return _from_formula("gaussian", partial(_gaussian, sigma), kinks)

    @staticmethod
    @lru_cache(maxsize=64)
    def tukey(taper: float = 0.5) -> Envelope:
        """A flat top whose two cosine edges together take the fraction ``taper``."""
        edge = number("taper", taper, least=0.0) / 2
        if edge > 0.5:
            raise InputError(f"taper must be at most 1; got {taper:g}")
        if edge < 1e-14:  # Below the resolution of x.
            return Envelope.named("rectangular")
        return _from_formula("tukey", partial(_tukey, edge), tuple(sorted({edge, 1 - edge})))

    @staticmethod
    def from_function(
        function: Formula, *, breakpoints: Iterable[float] = (), name: str = "function"
    ) -> Envelope:
        """Record a function now; it is not called again. Jumps and kinks are found without help.

        Args:
            function: Of x, from 0 to 1.
            breakpoints: The edges of any feature narrower than 1/16384.
            name: For messages and tables.

        Returns:
            The shape, with the function's own size.
        """

        def sampled(x: Array) -> Array:
            values = checked(f"every value of {name}", [function(at) for at in x.tolist()])
            if np.shape(values) != x.shape:
                raise InputError(f"{name} must return one number; got shape {np.shape(values)[1:]}")
            return np.asarray(values)[None]

        inner = np.asarray(checked("breakpoints", list(breakpoints), least=0.0))
        if (inner > 1).any():
            raise InputError("breakpoints must lie within the segment")
        return Envelope(name, fit(sampled, np.union1d([0.0, 1.0], inner), name=name, unknown=True))

    @staticmethod
    def from_samples(times: ArrayLike, values: ArrayLike, *, name: str = "samples") -> Envelope:
        """Join samples by straight lines.

        Args:
            times: Rising, in any unit. The first becomes x = 0 and the last x = 1.
            values: The shape at those times.
            name: For messages and tables.

        Returns:
            The shape, with the samples' own size.
        """
        t, y = np.asarray(checked("times", times)), np.asarray(checked(name, values))
        if t.ndim != 1 or t.shape != y.shape or not 2 <= t.size <= MOST_SAMPLES:
            raise InputError(
                f"times and {name} must be equally long lists of 2 to {MOST_SAMPLES:,} numbers; "
                f"got shapes {t.shape} and {y.shape}"
            )
        x = (t - t[0]) / (t[-1] - t[0]) if t[-1] > t[0] else t
        stalled = np.flatnonzero(np.diff(x) <= 0)
        if stalled.size:
            at = stalled[0] + 1
            raise InputError(f"times must rise; got {t[at]:g} after {t[at - 1]:g} at index {at}")
        return Envelope(name, straight_lines(x, y))

    def normalised(self) -> tuple[Envelope, float]:
        """This shape scaled to peak 1, and the peak that it had."""
        peak = self.pieces.peak()
        scaled = Piecewise(self.pieces.knots, self.pieces.coefficients / (peak or 1.0))
        return Envelope(self.name, scaled), peak


Shape: TypeAlias = str | Envelope | Formula


def as_envelope(shape: Shape, name: str) -> Envelope:
    if isinstance(shape, Envelope):
        return shape
    if isinstance(shape, str):
        return Envelope.named(shape)
    if callable(shape):
        return Envelope.from_function(shape, name=name)
    raise InputError(f"{name} must be a shape's name, an Envelope or a function; got {shape!r}")


def _from_formula(name: str, formula: Formula, kinks: tuple[float, ...] = ()) -> Envelope:
    def sampled(x: Array) -> Array:
        return np.array([[formula(at) for at in x.tolist()]])

    return Envelope(name, fit(sampled, np.array([0.0, *kinks, 1.0]), name=name), formula, kinks)


def _rectangular(x: float) -> float:
    return 1.0


def _sine(x: float) -> float:
    return math.sin(math.pi * x)


def _hann(x: float) -> float:
    return math.sin(math.pi * x) ** 2


def _blackman(x: float) -> float:
    # Equal to 0.42 − 0.5 cos 2πx + 0.08 cos 4πx, without its rounding noise at the ends.
    hann = math.sin(math.pi * x) ** 2
    return hann * (0.36 + 0.64 * hann)


def _gaussian(sigma: float, x: float) -> float:
    return math.exp(-0.5 * ((x - 0.5) / sigma) ** 2)


def _tukey(edge: float, x: float) -> float:
    return math.sin(0.5 * math.pi * min(x / edge, (1 - x) / edge, 1.0)) ** 2


_FORMULAS = {"rectangular": _rectangular, "sine": _sine, "hann": _hann, "blackman": _blackman}
SHAPES = (*_FORMULAS, "gaussian", "tukey")
