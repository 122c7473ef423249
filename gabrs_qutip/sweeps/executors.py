"""Where chunks run. Each executor yields (chunk, values) in any order."""

from __future__ import annotations

import os
import re
import sys
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from functools import partial
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias

from gabrs_qutip.arrays import Array
from gabrs_qutip.engines.threads import cores
from gabrs_qutip.environment import ONE_BLAS_THREAD
from gabrs_qutip.errors import GabrsWarning, InputError
from gabrs_qutip.sweeps import worker
from gabrs_qutip.sweeps.blas import limited_blas
from gabrs_qutip.sweeps.job import Job

Results: TypeAlias = Generator[tuple[int, Array], None, None]
_WORTH_STARTING_WORKERS = 5.0  # Seconds of work; a worker needs about two to load its libraries.
_MANY_MODULES, _LONGEST_LOADING = 100, 4.0


def locally(job: Job, chunks: list[int], workers: int | None) -> Results:
    """On local processes. Unless ``workers`` is given, work too short to repay them stays here."""
    count, waiting = workers or cores(), dict.fromkeys(chunks)
    if workers is None and count > 1:
        for chunk in chunks:
            began, modules = time.monotonic(), len(sys.modules)
            values = _here(job, chunk)
            del waiting[chunk]
            took = time.monotonic() - began
            # A chunk that had to load an engine says little about the others.
            is_loading = len(sys.modules) > modules + _MANY_MODULES and took < _LONGEST_LOADING
            left = 0.0 if is_loading else took * len(waiting)
            yield chunk, values
            if len(waiting) > 1 and left > _WORTH_STARTING_WORKERS:
                break
    if waiting and count > 1:
        try:
            with closing(_on_processes(job, list(waiting), min(count, len(waiting)))) as results:
                for chunk, values in results:
                    del waiting[chunk]
                    yield chunk, values
        except worker.UnsendableError as error:
            if workers is not None:
                raise
            warnings.warn(f"Going on in one process: {error}.", GabrsWarning, stacklevel=5)
    for chunk in waiting:
        yield chunk, _here(job, chunk)


def _here(job: Job, chunk: int) -> Array:
    with limited_blas():
        return job.run_chunk(chunk)


def _on_processes(job: Job, chunks: Iterable[int], workers: int) -> Results:
    # Unlike multiprocessing, loky does not run the user's script again in every worker.
    import loky

    pool = loky.ProcessPoolExecutor(
        workers,
        initializer=worker.start_local,
        initargs=(worker.packed(job), os.getpid()),
        env={"GABRS_THREADS": "1", **ONE_BLAS_THREAD},
    )
    try:
        yield from _windowed(partial(pool.submit, worker.run_local_chunk), chunks, 2 * workers, {})
    except loky.BrokenProcessPool as error:
        raise OSError(_cause_of_death(str(error))) from error
    finally:
        pool.shutdown(kill_workers=True)


def _cause_of_death(report: str) -> str:
    codes = re.search(r"exit codes of the workers are \{(.+?)\}", report)
    if codes is None:
        return f"a worker process failed: {report.strip()}"
    # That is the signal with which the system frees memory.
    guess = ", perhaps for lack of memory" if "SIGKILL" in codes[1] else ""
    return f"a worker process died with {codes[1]}{guess}"


def on_cluster(job: Job, chunks: list[int], client: Any) -> Results:
    """On Dask distributed; ``client`` is a client, a cluster or a scheduler's address."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            'a cluster needs Dask: install the extra, as in pip install ".[cluster]"'
        ) from None
    if not chunks:
        return
    with ExitStack() as stack:
        address = getattr(client, "scheduler_address", client)
        if isinstance(address, str):
            try:
                client = stack.enter_context(
                    distributed.Client(client, timeout=15, set_as_default=False)
                )
            except (OSError, ValueError) as error:
                raise InputError(
                    f"the scheduler must be reachable; got {address!r}: {error}"
                ) from None
        if not isinstance(client, distributed.Client) or client.status != "running":
            raise InputError(
                f"client must be a running Dask client or a scheduler's address; got {client!r}"
            )
        # A task, not scattered data, so that the scheduler can make it again after losing a worker.
        payload = client.submit(bytes, worker.packed(job), pure=False)
        submit = partial(client.submit, worker.run_chunk, payload, pure=False)
        window, running = max(256, 4 * sum(client.nthreads().values())), dict[Any, int]()
        try:
            yield from _windowed(submit, chunks, window, running)
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise OSError(f"the cluster lost the work: {error}") from None
        finally:
            # The user's client lives on, and would go on with work that nobody awaits.
            for future in (*running, payload):
                future.release()


def _windowed(
    submit: Callable[[int], Any], chunks: Iterable[int], window: int, running: dict[Any, int]
) -> Iterator[tuple[int, Array]]:
    """Keep only ``window`` chunks in flight, which bounds memory and what an interruption loses."""
    # Callbacks, since Dask's own wait works only with the default client.
    waiting, finished = iter(chunks), SimpleQueue[Any]()
    while True:
        for chunk in islice(waiting, window - len(running)):
            future = submit(chunk)
            running[future] = chunk
            future.add_done_callback(finished.put)
        if not running:
            return
        future = None
        while future is None:
            with suppress(Empty):  # On Windows, Ctrl-C cannot end a wait without a time limit.
                future = finished.get(timeout=1)
        if isinstance(values := future.result(), worker.Failure):
            raise values.error()
        yield running.pop(future), values
