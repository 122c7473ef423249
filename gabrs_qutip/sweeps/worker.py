"""What runs in a worker, local or on a cluster, and how its errors come back."""

from __future__ import annotations

import os
import pickle
import signal
import threading
import time
import traceback
import uuid
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines.threads import on_one_core
from gabrs_qutip.errors import GabrsError, InputError
from gabrs_qutip.sweeps.blas import limited_blas
from gabrs_qutip.sweeps.job import Job
from gabrs_qutip.sweeps.pickling import pickled

_local_payload: bytes


class UnsendableError(InputError):
    """The job cannot be packed here, or cannot be unpacked in a worker."""

    def __init__(self, cause: object) -> None:
        super().__init__(f"the sweep cannot be sent to workers: {cause}. Set workers to 1")


def packed(job: Job) -> bytes:
    try:
        # The mark keeps a worker from reusing an earlier sweep's job, and the caches inside it.
        return pickled((job, uuid.uuid4()))
    except Exception as error:  # Each class refuses in its own way.
        raise UnsendableError(error) from error


@lru_cache(maxsize=2)
def _unpacked(payload: bytes) -> Job:
    try:
        job: Job = pickle.loads(payload)[0]
    except Exception as error:
        raise UnsendableError(f"a worker reports {type(error).__name__}: {error}") from error
    return job


def run_chunk(payload: bytes, chunk: int) -> Array | Failure:
    try:
        job = _unpacked(payload)
        with on_one_core(), limited_blas():
            return job.run_chunk(chunk)
    except (Exception, SystemExit) as error:
        return Failure.of(error)


def start_local(payload: bytes, parent: int) -> None:
    global _local_payload
    _local_payload = payload
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent handles Ctrl-C.

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=end_with_parent, daemon=True).start()


def run_local_chunk(chunk: int) -> Array | Failure:
    return run_chunk(_local_payload, chunk)


@dataclass(frozen=True)
class Failure:
    """An error as plain data: a pool takes one that it cannot unpickle for a dead worker."""

    summary: str
    trace: str
    forms: tuple[bytes, ...]

    @staticmethod
    def of(error: BaseException) -> Failure:
        forms = []
        # Pickle calls the class with the error's args, which suits few classes with an __init__.
        for form in (error, (type(error), error.args, vars(error))):
            with suppress(Exception):
                forms.append(pickled(form))
        summary = f"{type(error).__name__}: {error}"
        return Failure(summary, "".join(traceback.format_exception(error)), tuple(forms))

    def error(self) -> BaseException:
        error: BaseException = GabrsError(f"a worker raised {self.summary}")
        for form in self.forms:
            with suppress(Exception):
                rebuilt = _rebuilt(pickle.loads(form))
                if f"{type(rebuilt).__name__}: {rebuilt}" == self.summary:
                    error = rebuilt
                    break
        error.add_note(f"In the worker:\n{self.trace}")
        return error


def _rebuilt(form: Any) -> BaseException:
    if isinstance(form, BaseException):
        return form
    kind, arguments, state = form
    error: BaseException = kind.__new__(kind)
    error.args = arguments
    vars(error).update(state)
    return error
