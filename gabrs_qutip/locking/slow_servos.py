"""Two slow servos on tabulated error signals, in compiled code, from many starts."""

from __future__ import annotations

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines.kernel import compiled


@compiled
def _weights(t: float) -> tuple[float, float, float, float]:
    """Of a cubic B-spline's four nearest coefficients."""
    u = 1 - t
    return u**3 / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - u * u * (1 - u / 2), t**3 / 6


@compiled
def settle(points: Array, splines: Array, edge: Array, gain: float, cycles: int) -> None:
    """Move the points, in grid cells, until they rest. The splines have one more cell in front."""
    for n in range(points.shape[1]):
        x, y = points[0, n], points[1, n]
        for _ in range(cycles):
            row, column, first, second = int(x), int(y), 0.0, 0.0
            along, across = _weights(x - row), _weights(y - column)
            for i in range(4):
                for j in range(4):
                    first += gain * along[i] * across[j] * splines[0, row + i, column + j]
                    second += gain * along[i] * across[j] * splines[1, row + i, column + j]
            longest, before = max(1.0, abs(first), abs(second)), (x, y)
            x = min(max(x - first / longest, 0.0), edge[0])
            y = min(max(y - second / longest, 0.0), edge[1])
            if not max(abs(x - before[0]), abs(y - before[1])) > 1e-3 * gain:
                break
        points[0, n], points[1, n] = x, y
