"""The digest of a sweep's inputs that release 0.1 stored. Its values must never change."""

from __future__ import annotations

import dataclasses
import hashlib
import inspect
from collections.abc import Iterator, Mapping
from functools import partial
from types import CodeType, FunctionType
from typing import Any

import numpy as np
from pydantic import BaseModel

from gabrs_qutip.digest import given_fields
from gabrs_qutip.errors import InputError
from gabrs_qutip.files.experiment.loading import Experiment
from gabrs_qutip.protocols.catalogue import GABRS
from gabrs_qutip.sweeps.job import Job
from gabrs_qutip.user_code import is_users

_SAMPLED_CLOCKS = 128
_DEEPEST = 16
# Fields that release 0.1 lacked, with the value that it implied.
_ADDED_SINCE = {
    ("Clock", "protocol"): GABRS,
    ("Clock", "short_step_offset"): 0,
    ("Clock", "modulator"): None,
    ("Ensemble", "_field"): 0,
    ("Noise", "efficiency"): 1,
    ("RunningClock", "keep_atoms"): False,
}


def first_digest(job: Job) -> str | None:
    """None if a clock or the engine holds something that this digest cannot tell apart."""
    origin = job.source.origin
    settings = [[(axis.name, axis.values) for axis in job.axes], job.measure.name, job.engine]
    function: list[object] = []
    if isinstance(origin, Experiment):
        clocks = origin.inputs()[0]
    else:
        function = [origin, _data_behind(origin), job.source.units]
        clocks = list(_sampled_clocks(job))
    unseen: list[object] = []
    list(_parts([*settings, *clocks], 0, unseen))
    digest = hashlib.sha256()
    for part in _parts([*settings, *function, *clocks], 0, []):
        digest.update(len(part).to_bytes(8, "little") + part)
    return None if unseen else digest.hexdigest()[:32]


def sampled_points(job: Job) -> list[int]:
    """Seeded points that between them take every value of each axis, or many of a long one."""
    rng = np.random.default_rng(0)
    places = [
        rng.permutation(np.linspace(0, n - 1, _SAMPLED_CLOCKS).round().astype(int))
        for n in job.shape
    ]
    return sorted(set(np.ravel_multi_index(places, job.shape).tolist()))


def _sampled_clocks(job: Job) -> Iterator[object]:
    for point in sampled_points(job):
        try:
            clock = job.clock_at(point)
            xi = clock.steering.start_for(*clock.pulses()) + clock.concomitant_scale
            yield from (job.subject_at(point), clock.pulses(xi=xi))
        except InputError:
            yield "invalid"


def _data_behind(function: object) -> list[object]:
    """The plain values among a function's globals and closure."""
    while isinstance(function, partial):
        function = function.func
    if not isinstance(function, FunctionType):
        return []
    seen = inspect.getclosurevars(function)
    plain = (int, float, complex, str, tuple, list, dict, np.ndarray)
    return [
        item
        for item in sorted({**seen.globals, **seen.nonlocals}.items())
        if isinstance(item[1], plain)
    ]


def _parts(value: Any, depth: int, unseen: list[object]) -> Iterator[bytes]:
    yield b"table" if isinstance(value, BaseModel) else type(value).__name__.encode()
    children: Any = ()
    if isinstance(value, np.ndarray) and value.dtype.kind != "O":
        yield hashlib.sha256(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data).digest()
    elif value is None or isinstance(value, str | bytes | int | float | complex):
        yield repr(value).encode()
    elif isinstance(value, list | tuple):
        children = value
    elif isinstance(value, Mapping):
        children = list(value.items())
    elif isinstance(value, BaseModel):
        children = [(key, getattr(value, key)) for key in sorted(value.model_fields_set)]
    elif dataclasses.is_dataclass(value):
        given = {(type(value).__name__, k): v for k, v in given_fields(value).items()}
        children = [part for key, part in given.items() if key not in _ADDED_SINCE]
        is_new = any(given[key] != _ADDED_SINCE[key] for key in given.keys() & _ADDED_SINCE)
        if is_new or is_users(type(value).__module__):  # A user's methods are not among the fields.
            unseen.append(value)
    elif isinstance(value, partial):
        children = [value.func, value.args, value.keywords]
    elif isinstance(value, FunctionType):
        # What a variant's function refers to shows in the pulses that it gives.
        children = [value.__code__, value.__defaults__]
    elif isinstance(value, CodeType):
        children = [value.co_code, value.co_consts, value.co_names]
    elif hasattr(value, "full"):
        children = [value.full()]
    else:
        unseen.append(value)
    if depth < _DEEPEST:  # A user's data may contain itself.
        for child in children:
            yield from _parts(child, depth + 1, unseen)
    elif children:
        unseen.append(value)
