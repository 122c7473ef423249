"""The global search: random samples, dense lines through the best of them, and descents."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gabrs_qutip.arrays import Array, Real
from gabrs_qutip.fitting.aliases import alias_costs
from gabrs_qutip.fitting.likelihood import Likelihood
from gabrs_qutip.fitting.model import ScanModel
from gabrs_qutip.fitting.ranges import Ranges
from gabrs_qutip.fitting.scans import CENTRE, SIGNALS, Scan

_MOST_ROWS = 600  # Of each scan, until the last descent.
_FULL_WORK = 1e-3  # A model that takes longer for one set gets fewer of them.
_SAMPLES, _STARTS, _LINE = (128, 4096), (6, 40), (200, 3000)  # The fewest and the most.
ROUNDS = 5
_NUMBERS_AT_ONCE = 2**21


class Search:
    """It works on plain least squares, in which the two signals have a closed form."""

    def __init__(self, models: list[ScanModel], ranges: Ranges) -> None:
        self._ranges, self._models = ranges, models
        self._scales = ranges.scan_scales[[model.number for model in models]].min(axis=0)
        self._rough = Likelihood([m.on(_roughened(m.scan)) for m in models], self._scales)
        # A spread of 0 would need only one group of atoms.
        typical = np.where(ranges.is_slow, ranges.near.mean(axis=0), ranges.start)
        work = sum(model.work(ranges.points(typical)) for model in self._rough.models)
        effort = min(_FULL_WORK / work, 1.0)
        self._samples, self._line = (
            max(int(most * effort), few) for few, most in (_SAMPLES, _LINE)
        )
        self.starts = max(int(_STARTS[1] * effort**0.5), _STARTS[0])
        self._widths = (ranges.far[1] - ranges.far[0]) / self._scales * ~ranges.is_signal
        self.in_part = (self._widths > self._line) & ~ranges.is_slow

    def _broad(self) -> Search | None:
        """The search without the narrowest fringes, if they are too many. It picks among them."""
        finest = self._widths.argmax()
        scales = self._ranges.scan_scales[:, finest]
        broad = [m for m in self._models if scales[m.number] > 2.5 * self._scales[finest]]
        sees_it = any(finest in model.columns.values() for model in broad)
        return (
            Search(broad, self._ranges)
            if sees_it and self._widths[finest] > self._line / 4
            else None
        )

    def candidates(self, advance: Callable[[int], None] = lambda _: None) -> Array:
        """Distinct minima, the lowest first."""
        ranges, broad = self._ranges, self._broad()
        count = self._samples // (2 if broad is None else 8)
        halves = [ranges.samples(count + n, box) for n, box in enumerate((ranges.near, ranges.far))]
        points, costs = self._with_best_signals(ranges.points(np.vstack(halves)))
        if broad is None:
            is_flat = ranges.is_slow & (ranges.start == 0)  # A spread has no slope at 0.
            guesses = ranges.points(np.where(is_flat, halves[0][:1], ranges.start))
            starts = [self._distinct(points, costs, self.starts), self._lines(guesses[0])]
        else:
            guesses = broad.candidates()
            self.in_part &= broad.in_part
            starts = [self._distinct(points, costs, self.starts // 4), guesses]
            starts += [self._lines(guess, nearby=True) for guess in guesses[: self.starts // 6]]
        points, costs = self._descended(np.vstack(starts))
        crossed = np.empty((0, points.shape[1]))
        for _ in range(ROUNDS):
            advance(1)
            leaders = self._distinct(points, costs, 2 if self.starts > 20 else 1)
            fresh = [p for p in leaders if not self._is_among(p, crossed)]
            if not fresh:
                break
            crossed = np.vstack([crossed, *fresh])
            more, their_costs = self._descended(np.vstack([self._lines(p) for p in fresh]))
            is_progress = their_costs.min() < costs.min() - 0.5
            points, costs = np.vstack([points, more]), np.append(costs, their_costs)
            if not is_progress:
                break
        # The rough cost takes every point as noisy as the noisiest, so it flatters a poor minimum.
        spread = max(costs.min() / self._rough.freedom, 1.0)
        believed = costs + alias_costs(
            self._rough, ranges.points(ranges.start), points, costs.min()
        )
        costs = np.where(
            (costs < costs.min() + 40 * spread) | (believed == believed.min()), costs, np.inf
        )
        # There may be more equal minima than places, so some go to the most plausible.
        plausible = np.where(np.isfinite(costs), believed + ranges.surprise(points), np.inf)
        lowest = self._distinct(points, costs, self.starts // 2)
        more = self._distinct(points, plausible, self.starts // 6)
        return np.vstack([lowest, *(p for p in more if not self._is_among(p, lowest))])

    def _descended(self, starts: Array) -> tuple[Array, Array]:
        points, costs = self._rough.descend(starts, self._ranges.is_slow, tolerance=0.02, steps=20)
        return self._ranges.wrapped(points), costs

    def _is_among(self, point: Array, others: Array) -> bool:
        apart = self._ranges.coordinates(others) - self._ranges.coordinates(point)
        return bool((np.abs(apart / self._scales) < 0.7).all(axis=1).any())

    def _distinct(self, points: Array, costs: Array, most: int) -> Array:
        kept = points[[costs.argmin()]]
        for n in np.argsort(costs)[1 : 20 * most]:
            if len(kept) < most and np.isfinite(costs[n]) and not self._is_among(points[n], kept):
                kept = np.vstack([kept, points[n]])
        return np.asarray(kept)

    def _lines(self, point: Array, nearby: bool = False) -> Array:
        """The best dips along each coordinate in turn, moving on from the deepest."""
        ranges, dips = self._ranges, [self._with_best_signals(point[None])[0]]
        axes = np.flatnonzero((self._widths > 40 * nearby) & ~ranges.is_slow)
        is_centre = np.array([u.key == CENTRE for u in ranges.unknowns])
        for n in sorted(axes, key=lambda n: not is_centre[n]):
            coordinates, (low, high) = ranges.coordinates(point), ranges.far[:, n]
            here, count = coordinates[n], min(int(self._widths[n]) + 16, self._line)
            values = np.linspace(low, high, count)
            if nearby or count == self._line:  # Every fringe nearby, and a sample of the rest.
                close = 30 if nearby else count // 4
                values = np.linspace(low, high, 0 if nearby else count // 2)
                values = np.append(values, here + self._scales[n] * np.arange(-close, close + 1))
            values = np.union1d(values, here)
            line = np.where(np.arange(len(point)) == n, values[:, None], coordinates)
            points, costs = self._with_best_signals(ranges.points(line))
            padded = np.pad(costs, 1, constant_values=np.inf)
            lowest = np.flatnonzero((costs <= padded[2:]) & (costs < padded[:-2]))
            # A neighbouring fringe may only show its depth once the other unknowns have followed.
            few, nearness = max(self.starts // 8, 2), np.abs(line[lowest, n] - here)
            chosen = np.union1d(np.argsort(costs[lowest])[:few], np.argsort(nearness)[: few + 1])
            dips.append(points[lowest[chosen]])
            point = points[costs.argmin()] if lowest.size else point
        return np.vstack([*dips, point])

    def _with_best_signals(self, points: Array) -> tuple[Array, Array]:
        """The points with those signals that fit best, and their costs."""
        rough, columns = self._rough, np.flatnonzero(self._ranges.is_signal)
        if len(points) > (most := max(_NUMBERS_AT_ONCE // (rough.size * (len(columns) + 1)), 1)):
            parts = [
                self._with_best_signals(points[n : n + most]) for n in range(0, len(points), most)
            ]
            return np.vstack([part[0] for part in parts]), np.concatenate([p[1] for p in parts])
        # Rows for what each free signal adds, and last the data less what the others give.
        scans = [_signal_rows(model, points, columns) for model in rough.models]
        rows = np.concatenate(scans, axis=-1)
        is_possible = np.isfinite(rows).all(axis=(1, 2))
        rows[~is_possible] = 0
        sums = rows @ rows.swapaxes(1, 2)
        weights = rough.known_weights[columns] + 1e-6 / rough.scales[columns] ** 2
        matrix = sums[:, :-1, :-1] + np.diag(weights)
        side = sums[:, :-1, -1] + weights * rough.known_values[columns]
        best = points.copy()
        best[:, columns] = np.linalg.solve(matrix, side[..., None])[..., 0]
        best = np.clip(best, rough.low, rough.high)
        mix = np.column_stack([best[:, columns], -np.ones(len(best))])
        costs = np.einsum("ki,kij,kj->k", mix, sums, mix) + rough.known_cost(best)
        return best, np.where(is_possible, costs, np.inf)


def _signal_rows(model: ScanModel, points: Array, columns: Array) -> Array:
    weights, signals = model.signals(points)
    excited = (weights * signals).sum(axis=0)
    rows = np.zeros((len(points), len(columns) + 1, excited.shape[1]))
    rows[:, -1] = model.scan.readings
    for key, share in zip(SIGNALS, (weights.sum(axis=0) - excited, excited), strict=True):
        if key in model.columns:
            rows[:, np.searchsorted(columns, model.columns[key])] = share
        else:
            rows[:, -1] -= model.value(key, points) * share
    return np.asarray(rows / model.scan.errors)


def _roughened(scan: Scan) -> Scan:
    """With errors that do not depend on the model, and with no more rows than a search needs."""
    y, order = scan.readings, np.argsort(scan.x)
    errors: Real
    if scan.shots is not None:
        errors = np.sqrt((0.5 if scan.is_difference else 0.2) / scan.shots)
    elif scan.errors is not None:
        errors = np.maximum(scan.errors, np.median(scan.errors) / 2)
    else:
        steps = np.abs(np.diff(y[order], 2)) if len(y) > 2 else np.zeros(1)
        errors = np.clip(0.6 * np.median(steps), y.std() / 30, y.std()) or 1.0
    rough = replace(scan, shots=None, errors=errors)
    if len(y) <= _MOST_ROWS:
        return rough
    # Most at random, and the rest where the data stand out: a narrow line may hold few of them.
    rng = np.random.default_rng(0)
    smooth = np.convolve(y[order] - y.mean(), np.ones(9), "same")
    marked = order[np.argsort(-np.abs(smooth))[: _MOST_ROWS // 4]]
    return rough.part(np.union1d(marked, rng.choice(len(y), _MOST_ROWS * 3 // 4, replace=False)))
