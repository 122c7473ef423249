"""Finished chunks on disk, in a folder beside the result, until the result is whole."""

from __future__ import annotations

import json
import warnings
import zipfile
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from gabrs_qutip.arrays import Array, count
from gabrs_qutip.errors import GabrsWarning, InputError
from gabrs_qutip.files.output import to_json, write_text, written_whole
from gabrs_qutip.provenance import versions
from gabrs_qutip.sweeps.fingerprint import Fingerprint
from gabrs_qutip.sweeps.folder_lock import locked

FORMAT = 1


class Checkpoint:
    """As a context, it has the folder to itself, and leaves it behind only if it holds chunks."""

    def __init__(self, result: Path, inputs: Fingerprint) -> None:
        self.folder = result.with_name(f"{result.name}.partial")
        self.earlier_versions = ""
        self._inputs = inputs
        self._digest = inputs.digest
        self._manifest = self.folder / "inputs.json"
        self._held = ExitStack()

    def __enter__(self) -> Checkpoint:
        self._held.enter_context(locked(self.folder))
        return self

    def __exit__(self, *_: object) -> None:
        with self._held, suppress(OSError):
            for scratch in self.folder.glob(".*.part"):
                scratch.unlink()
            if not any(self.folder.glob("*.npz")):
                self._manifest.unlink(missing_ok=True)

    def _adopt_stored(self) -> tuple[int, dict[str, str]] | None:
        """The size of chunk and the versions of the work in the folder, if it has our inputs."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            manifest = json.loads(self._manifest.read_bytes())
            stored = count("chunk_size", manifest["chunk_size"]), dict(manifest["versions"])
            if manifest["format"] == FORMAT and self._inputs.matches(manifest["inputs"]):
                self._digest = manifest["inputs"]
                return stored
        return None

    def open(self, chunk_size: int) -> int:
        """Start the folder, or check that it belongs to these inputs. Return its size of chunk."""
        if not any(self.folder.glob("*.npz")):
            manifest = {"format": FORMAT, "inputs": self._digest, "chunk_size": chunk_size}
            write_text(self._manifest, to_json(manifest | {"versions": versions()}))
            return chunk_size
        if (adopted := self._adopt_stored()) is None:
            raise InputError(
                f"{self.folder}: holds unfinished work with other inputs, so it cannot resume. "
                "Restore those inputs, choose another output, or delete the folder"
                + self._inputs.doubt
            )
        stored, earlier = adopted
        if earlier != versions():
            self.earlier_versions = ", ".join(
                f"{name} {number}" for name, number in earlier.items()
            )
            warnings.warn(
                f"{self.folder}: its finished chunks come from {self.earlier_versions}. "
                "Delete the folder to compute them again with the present versions.",
                GabrsWarning,
                stacklevel=3,
            )
        return stored

    def _path(self, chunk: int) -> Path:
        return self.folder / f"{self._digest}-{chunk}.npz"

    def load(self, chunk: int) -> Array | None:
        """None if the chunk is missing, or fails its checksum."""
        try:
            with open(self._path(chunk), "rb") as file, np.load(file) as archive:
                return np.asarray(archive["values"])
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, chunk: int, values: Array) -> None:
        with written_whole(self._path(chunk)) as scratch, open(scratch, "wb") as file:
            np.savez(file, values=values)

    def remove_chunks(self) -> None:
        for path in list(self.folder.glob(f"{self._digest}-*.npz")):
            path.unlink(missing_ok=True)

    def tidy(self) -> None:
        """Remove what a run left that was killed just after it saved its result."""
        if self.folder.is_dir():
            with suppress(InputError, OSError), self:
                if self._adopt_stored():
                    self.remove_chunks()
