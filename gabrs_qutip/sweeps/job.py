"""A whole sweep as one value that any process can compute any part of."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gabrs_qutip import __version__
from gabrs_qutip.arrays import Array, of_type
from gabrs_qutip.engines import Engine
from gabrs_qutip.errors import InputError
from gabrs_qutip.model.batch import members
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.solver.newton import Status
from gabrs_qutip.sweeps.grid import Axis
from gabrs_qutip.sweeps.measures import Measure
from gabrs_qutip.sweeps.sources import Source


@dataclass(frozen=True)
class Job:
    source: Source
    axes: tuple[Axis, ...]
    measure: Measure
    engine: str | Engine
    chunk_size: int = 1
    version: str = field(default=__version__)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.values) for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def chunks(self) -> int:
        return -(-self.size // self.chunk_size)

    def span(self, chunk: int) -> range:
        return range(self.size)[chunk * self.chunk_size : (chunk + 1) * self.chunk_size]

    def values_at(self, point: int) -> dict[str, Any]:
        places = np.unravel_index(point, self.shape)
        return {axis.name: axis.values[n].item() for axis, n in zip(self.axes, places, strict=True)}

    def subject_at(self, point: int) -> Any:
        return self._subject(self.values_at(point))

    def clock_at(self, point: int) -> Clock:
        subject = self.subject_at(point)
        return subject if isinstance(subject, Clock) else of_type("clock", subject.clock, Clock)

    def _subject(self, values: dict[str, Any]) -> Any:
        return self.source.subject(values, running=self.measure.short_check is not None)

    def run_chunk(self, chunk: int) -> Array:
        if self.version != __version__:
            raise InputError(
                f"every worker must have gabrs-qutip {self.version}; got {__version__}"
            )
        span = self.span(chunk)
        return self.run(np.arange(span.start, span.stop))

    def run(self, points: Array) -> Array:
        """A row for each variable and a last one for the status, over the given flat points."""
        out = np.full((len(self.measure.variables) + 1, points.size), np.nan)
        places = np.unravel_index(points, self.shape)
        single = [n for axis, n in zip(self.axes, places, strict=True) if not axis.takes_arrays]
        if not single:
            self._fill(points, out)
            return out
        _, groups = np.unique(single, axis=1, return_inverse=True)
        for group in members(groups.ravel()):
            block = out[:, group]
            self._fill(points[group], block)
            out[:, group] = block
        return out

    def _values_of(self, points: Array) -> dict[str, Any]:
        values = self.values_at(int(points[0]))
        if points.size > 1:
            places = zip(self.axes, np.unravel_index(points, self.shape), strict=True)
            values |= {axis.name: axis.values[n] for axis, n in places if axis.takes_arrays}
        return values

    def subject_of(self, points: Array) -> Any:
        """The one batch that `compute` measures for these points."""
        return self._subject(self._values_of(points))

    def compute(self, points: Array) -> list[Any]:
        """Points that differ only on axes that take arrays, as one batch."""
        values = self._values_of(points)
        measured = self.measure.compute(self._subject(values), values, self.engine)
        return [measured[name] for name in (*self.measure.variables, "status")]

    def _fill(self, points: Array, out: Array) -> None:
        try:
            for row, values in zip(out, self.compute(points), strict=True):
                row[:] = values
        except InputError:
            # Some combinations break a rule, such as rates with no Lindblad form. Find just those.
            if points.size == 1:
                out[-1] = Status.INVALID
                return
            half = points.size // 2
            self._fill(points[:half], out[:, :half])
            self._fill(points[half:], out[:, half:])
