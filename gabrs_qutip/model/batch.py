"""Model values whose numbers may be arrays, which broadcast into a batch of problems."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, ClassVar, TypeVar

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import InputError

T = TypeVar("T")


class Batchable:
    """A frozen dataclass. ``_batched`` names the fields that may hold, or contain, batch arrays."""

    _batched: ClassVar[tuple[str, ...]] = ()

    def _store(self, **fields: object) -> None:
        self.__dict__.update(fields)

    def _copy_with(self: T, **fields: object) -> T:
        """A copy that skips the checks, for values that have passed them already."""
        copy = object.__new__(type(self))
        copy.__dict__.update(self.__dict__, **fields)
        return copy


def _arrays(value: object) -> Iterator[Array]:
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple | list):
        for part in value:
            yield from _arrays(part)
    elif isinstance(value, Batchable):
        for name in value._batched:
            part = getattr(value, name)
            if type(part) is not float:
                yield from _arrays(part)


def batch_shape(*values: object) -> tuple[int, ...]:
    """The shape to which all arrays in ``values`` broadcast."""
    shapes = {array.shape for array in _arrays(values)}
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        raise InputError(f"array parameters must broadcast; got shapes {sorted(shapes)}") from None


def map_arrays(value: T, change: Callable[[Array], Any]) -> T:
    """Apply ``change`` to each array. Parts that were shared stay shared, so engines reuse them."""
    seen: dict[int, Any] = {}

    def visit(part: Any) -> Any:
        if type(part) is float:
            return part
        if id(part) not in seen:
            seen[id(part)] = rebuild(part)
        return seen[id(part)]

    def rebuild(part: Any) -> Any:
        if isinstance(part, np.ndarray):
            return change(part)
        if isinstance(part, tuple | list):
            items = [visit(item) for item in part]
            return part if all(a is b for a, b in zip(items, part, strict=True)) else tuple(items)
        if isinstance(part, Batchable):
            fields = {name: visit(getattr(part, name)) for name in part._batched}
            if any(new is not getattr(part, name) for name, new in fields.items()):
                return part._copy_with(**fields)
        return part

    result: T = visit(value)
    return result


def flat_part(value: T, shape: tuple[int, ...], part: slice | int | Array = slice(None)) -> T:
    """The points ``part`` of the flattened batch. One point comes with plain floats."""

    def cut(array: Array) -> Any:
        if isinstance(part, int):
            return float(np.broadcast_to(array, shape).flat[part])
        if array.shape == shape and array.flags.c_contiguous:
            return array.reshape(-1)[part]
        return np.broadcast_to(array, shape).flat[part]

    return map_arrays(value, cut)


def take(value: T, points: Array) -> T:
    """The given points of a batch that is already flat."""
    return map_arrays(value, lambda array: array[points])


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """The first place of each distinct row, and for each row which of them it is."""
    if len(rows) == 1:
        return np.zeros(1, dtype=np.intp), np.zeros(1, dtype=np.intp)
    rows = np.ascontiguousarray(rows)
    as_bytes = rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel()
    _, first, which = np.unique(as_bytes, return_index=True, return_inverse=True)
    return first, which


def members(which: Array) -> list[Array]:
    """The places of each distinct number, in rising order of the numbers."""
    order = np.argsort(which, kind="stable")
    if len(which) and which[order[0]] == which[order[-1]]:
        return [order]
    return np.split(order, np.flatnonzero(np.diff(which[order])) + 1)


def kinds_of_points(value: object, shape: tuple[int, ...]) -> Array:
    """For each point of the flattened batch, a number that is shared where ``value`` is alike."""
    own = batch_shape(value)
    arrays = {id(array): array for array in _arrays(value)}.values()
    columns = [np.broadcast_to(array, own).ravel() for array in arrays] or [np.zeros(1)]
    which = distinct_rows(np.stack(columns, axis=1, dtype=float))[1]
    return np.broadcast_to(which.reshape(own), shape).ravel()


def require_single(what: str, *values: object) -> None:
    shape = batch_shape(*values)
    if shape:
        raise InputError(f"{what} takes single numbers; got array parameters of shape {shape}")
