"""Whether two sweeps have the same inputs. What cannot be seen into counts as changed."""

from __future__ import annotations

import math
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.digest import Digester, OpaqueError
from gabrs_qutip.errors import InputError
from gabrs_qutip.files.experiment.loading import Experiment
from gabrs_qutip.sweeps.first_digest import first_digest, sampled_points
from gabrs_qutip.sweeps.job import Job
from gabrs_qutip.sweeps.sources import SETTINGS

_MOST_BUILDS = 1024
_POINTS_AT_ONCE = 16_384


@dataclass(frozen=True)
class Fingerprint:
    """``digest`` is stored with the work. ``unseen`` names what keeps it from ever matching.

    The ``corrections`` are what earlier releases left out, so that their work must not be mixed in.
    """

    job: Job
    digest: str
    unseen: str = ""
    corrections: tuple[str, ...] = ()

    def matches(self, stored: object) -> bool:
        if self.unseen or not isinstance(stored, str):
            return False
        return stored == self.digest or (not self.corrections and stored == first_digest(self.job))

    @property
    def doubt(self) -> str:
        """A sentence to follow a refusal, since the user may have changed nothing."""
        if self.corrections:
            what = " and ".join(self.corrections)
            return f". Work from a release that left out {what} counts as other inputs too"
        return self.unseen and f". The inputs count as changed because they hold {self.unseen}"


def fingerprint(job: Job) -> Fingerprint:
    origin, digest = job.source.origin, Digester()
    axes = [(axis.name, axis.values, axis.unit) for axis in job.axes]
    try:
        if not isinstance(origin, Experiment):
            source = _function(job, digest)
        else:
            # The first release's digest stays wherever it says everything.
            inputs, units = origin.inputs()
            if corrections := tuple(origin._corrections(job.measure.name == "simulate")):
                given = [axes, job.measure.name, job.engine, inputs, units, corrections]
                return Fingerprint(job, digest(given), corrections=corrections)
            if not any(units) and (first := first_digest(job)):
                return Fingerprint(job, first)
            source = [*inputs, units]
        return Fingerprint(job, digest([axes, job.measure.name, job.engine, source]))
    except OpaqueError as error:
        return Fingerprint(job, uuid.uuid4().hex, str(error))


def _function(job: Job, digest: Digester) -> list[object]:
    """A function matters only through the clocks that it builds, so they are its fingerprint.

    Where they are too many to build in advance, its code and data stand in for most of them.
    """
    if _planned_builds(job) <= _MOST_BUILDS:
        clocks = list(islice(_every_clock(job, digest), 2 * _MOST_BUILDS + 1))
        if len(clocks) <= 2 * _MOST_BUILDS:  # Invalid points split their batches into more.
            return [clocks]
    try:
        code = digest(job.source.origin)
    except OpaqueError:
        return [list(_every_clock(job, digest))]
    return [code, [list(_clocks(job, np.array([n]), digest)) for n in sampled_points(job)]]


def _axes_of_clocks(job: Job) -> tuple[list[int], list[int]]:
    """The numbers of the axes that go to the function one value at a time, and as arrays."""
    axes = [(n, axis.takes_arrays) for n, axis in enumerate(job.axes) if axis.name not in SETTINGS]
    return [n for n, arrays in axes if not arrays], [n for n, arrays in axes if arrays]


def _planned_builds(job: Job) -> int:
    single, batched = (math.prod(job.shape[n] for n in axes) for axes in _axes_of_clocks(job))
    return single * -(-batched // _POINTS_AT_ONCE)


def _every_clock(job: Job, digest: Digester) -> Iterator[str]:
    single, batched = _axes_of_clocks(job)
    shape, batch = (
        [job.shape[n] for n in single + batched],
        math.prod(job.shape[n] for n in batched),
    )
    strides = np.array([math.prod(job.shape[n + 1 :]) for n in single + batched], dtype=np.intp)
    for first in range(0, math.prod(shape), batch):
        for start in range(first, first + batch, _POINTS_AT_ONCE):
            flat = np.arange(start, min(start + _POINTS_AT_ONCE, first + batch))
            points = strides @ np.array(np.unravel_index(flat, shape)) if shape else flat
            yield from _clocks(job, points, digest)


def _clocks(job: Job, points: Array, digest: Digester) -> Iterator[str]:
    try:
        yield digest(job.subject_of(points))
    except InputError:
        yield "invalid"
        if points.size > 1:
            for half in np.array_split(points, 2):
                yield from _clocks(job, half, digest)
