"""Checks that turn a user's state or observable into a matrix."""

from __future__ import annotations

from typing import Any

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import InputError

_TOLERANCE = 1e-9


def matrix(name: str, value: Any, levels: int) -> Array:
    """A read-only square matrix from a `Qobj` or an array. A ket becomes its projector."""
    try:
        entries = np.array(value.full() if hasattr(value, "full") else value, dtype=complex)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a Qobj or an array; got {value!r}") from None
    if entries.shape in ((levels,), (levels, 1)):
        entries = np.outer(entries, entries.conj())
    if entries.shape != (levels, levels):
        raise InputError(f"{name} must act on {levels} levels; got shape {entries.shape}")
    if not np.isfinite(entries).all():
        raise InputError(f"{name} must be finite; got an entry that is not")
    entries.flags.writeable = False
    return entries


def hermitian(name: str, value: Any, levels: int) -> Array:
    entries = matrix(name, value, levels)
    flaw = np.abs(entries - entries.conj().T).max()
    if flaw > _TOLERANCE * np.abs(entries).max():
        raise InputError(f"{name} must be Hermitian; it differs from its adjoint by {flaw:g}")
    return entries


def density_matrix(name: str, value: Any, levels: int) -> Array:
    entries = hermitian(name, value, levels)
    trace, lowest = np.trace(entries).real, np.linalg.eigvalsh(entries)[0]
    if abs(trace - 1) > _TOLERANCE:
        raise InputError(f"{name} must have trace 1; got {trace:.10g}")
    if lowest < -_TOLERANCE:
        raise InputError(f"{name} must have no negative population; got the eigenvalue {lowest:g}")
    return entries
