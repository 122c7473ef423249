"""The named arrays in NumPy, HDF5 and MATLAB files. Nothing is unpickled, or loaded unasked."""

from __future__ import annotations

import io
import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import IO, Any

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import InputError
from gabrs_qutip.files.tables.limits import require_bytes

_COMPRESSED = 15  # The type of a MAT-file's element that zlib has packed.


@dataclass(frozen=True, eq=False)
class Stored:
    """An array that is still in its file. ``notes`` are its attributes."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Callable[[], Array]
    notes: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, value: Any) -> Stored:
        values = np.asarray(value)
        return cls(values.shape, values.dtype, lambda: values)

    @property
    def bytes(self) -> int:
        """In memory, where every number takes at least a double."""
        return math.prod(self.shape) * max(self.dtype.itemsize, 8 * len(self.dtype.names or "1"))


def npy_arrays(data: bytes) -> dict[str, Stored]:
    return {"array": _npy(partial(io.BytesIO, data))}


def npz_arrays(archive: zipfile.ZipFile) -> dict[str, Stored]:
    members = [name for name in archive.namelist() if name.endswith(".npy")]
    return {name.removesuffix(".npy"): _npy(partial(archive.open, name)) for name in members}


def _npy(opened: Callable[[], IO[bytes]]) -> Stored:
    npy = np.lib.format
    with opened() as file:
        is_first = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(
            file
        )

    def load() -> Array:
        with opened() as file:
            return npy.read_array(file, allow_pickle=False)

    return Stored(shape, dtype, load)


def hdf5_arrays(data: bytes) -> dict[str, Stored]:
    """Datasets by their path, and the attributes of groups as if they were datasets."""
    import h5py

    arrays: dict[str, Stored] = {}

    def attributes(item: Any) -> dict[str, Any]:
        plain = (key for key in item.attrs if item.attrs.get_id(key).shape in ((), (1,)))
        return {key: item.attrs[key] for key in plain if item.attrs.get_id(key).dtype.kind != "V"}

    def load(item: Any) -> Array:
        require_bytes(math.prod(item.chunks or ()) * item.dtype.itemsize)
        return np.asarray(item.asstr(errors="replace")[()], str) if is_text(item) else item[()]

    def is_text(item: Any) -> bool:
        return h5py.check_string_dtype(item.dtype) is not None

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Group):
            arrays.update({f"{name}/@{k}": Stored.of(v) for k, v in attributes(item).items()})
        # Data that lies in other files is not this file's.
        elif isinstance(item, h5py.Dataset) and item.shape is not None and not item.external:
            notes = attributes(item)
            is_internal = name.startswith("#") or notes.get("MATLAB_class") == b"char"
            if not is_internal and not item.is_virtual:
                dtype = np.dtype("U16") if is_text(item) else item.dtype
                arrays[name] = Stored(item.shape, dtype, partial(load, item), notes)

    file = h5py.File(io.BytesIO(data), "r")
    visit("", file)
    file.visititems(visit)
    return arrays


def matlab_arrays(data: bytes) -> dict[str, Stored]:
    """Variables of a MAT-file before version 7.3. The field y of a structure s is s/y."""
    from scipy.io import loadmat, whosmat

    require_bytes(_unpacked_size(data))
    require_bytes(sum(8 * math.prod(shape) for _, shape, _ in whosmat(io.BytesIO(data))))
    return dict(_flattened("", loadmat(io.BytesIO(data), simplify_cells=True)))


def _flattened(prefix: str, variables: dict[str, Any]) -> Iterator[tuple[str, Stored]]:
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _flattened(f"{prefix}{name}/", value)
        elif isinstance(value, np.ndarray | int | float) and not name.startswith("__"):
            if type(value).__name__ == "MatlabOpaque":
                raise InputError(
                    "must hold plain arrays; got a MATLAB object, such as a table or a datetime. "
                    "Save its columns as arrays, or use writetable"
                )
            yield prefix + name, Stored.of(value)


def _unpacked_size(data: bytes) -> int:
    """The library unpacks without a limit, and lists no sizes within a structure."""
    if not data.startswith(b"MATLAB"):
        return len(data)
    order, position, total = "<" if data[126:128] == b"IM" else ">", 128, 0
    while position + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, position)
        position += 8 + length
        if kind != _COMPRESSED:
            total += length
            continue
        unpacker = zlib.decompressobj()
        for start in range(position - length, min(position, len(data)), 2**14):
            total += len(unpacker.decompress(data[start : min(start + 2**14, position)]))
            require_bytes(total)
    return total
