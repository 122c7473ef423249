"""Run a sweep from start to saved result."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gabrs_qutip.arrays import Array, count, number
from gabrs_qutip.engines import Engine, get_engine, traits
from gabrs_qutip.errors import InputError
from gabrs_qutip.files.experiment.loading import Experiment
from gabrs_qutip.files.experiment.parameters import RUNNING_TABLES
from gabrs_qutip.files.output import result_path
from gabrs_qutip.files.results.storage import load_result, require_storable_names, save_result
from gabrs_qutip.progress import progress_meter
from gabrs_qutip.protocols.adapter import signal_cost
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.running.settings import RunningClock
from gabrs_qutip.solver.newton import Status
from gabrs_qutip.sweeps import executors
from gabrs_qutip.sweeps.checkpoint import Checkpoint
from gabrs_qutip.sweeps.dataset import labelled, spot_check, warn_of_mismatch
from gabrs_qutip.sweeps.fingerprint import Fingerprint, fingerprint
from gabrs_qutip.sweeps.grid import require_sane_size
from gabrs_qutip.sweeps.job import Job
from gabrs_qutip.sweeps.measures import find_measure
from gabrs_qutip.sweeps.sources import SETTINGS, Origin, Source, length_of

_MOST_CHUNKS = 100_000
RUNNING_NAMES = ("seed", *RUNNING_TABLES)


def sweep(
    source: Origin,
    axes: Mapping[str, Any],
    measure: str | None = None,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    skew_all: bool = False,
    engine: str | Engine | None = None,
    takes_arrays: bool = False,
    units: Mapping[str, str] | None = None,
    workers: int | None = None,
    client: Any = None,
    chunk_size: int | None = None,
    check_points: int = 8,
    tolerance: float = 1e-8,
    seed: int = 0,
    progress: bool = False,
) -> xr.Dataset:
    """Compute signals, locks or runs on a grid of parameters.

    Args:
        source: An `Experiment`, or a function from the axes' names to a `Clock` or a
            `RunningClock`.
        axes: From each name to its values, in seconds, rad/s and rad. ``detuning`` and ``seed`` may
            be among them.
        measure: ``"signal"``, ``"lock"``, ``"simulate"`` or a protocol's name. By default it is the
            signal if there is a ``detuning`` axis, and else the lock.
        out: A file to save to. Finished chunks are kept beside it, and the same call resumes.
        overwrite: Replace another result there.
        skew_all: As for `lock_protocol`.
        engine: By default the fastest for the atom.
        takes_arrays: Set it if the function accepts arrays, which is much faster.
        units: Those of the function's parameters, as in ``{"shift": "rad/s"}``.
        workers: How many local processes; by default one for each core, if the work repays them.
        client: A Dask client, cluster or scheduler address, in their place.
        chunk_size: How many points are saved at a time.
        check_points: How many are computed again with ``mesolve``.
        tolerance: A larger difference gives an `EngineMismatchWarning`.
        seed: It chooses those points.
        progress: Show a progress meter.

    Returns:
        An ``xarray.Dataset`` with frequencies in Hz, and a `Status` for each point.

    Example:
        >>> def clock(shift):
        ...     pulse = gq.Pulse.shaped(math.pi / 2, rabi=1.0, light_shift=shift)
        ...     return gq.Clock(pulse, pulse, (2 * math.pi, 0.6))
        >>> print(gq.sweep(clock, {"shift": [1.0, 2.0]}).concomitant.values.round(6))
        [1.919063 3.555003]
    """
    job = _plan(
        Source(source, takes_arrays, dict(units or {})),
        axes,
        (measure, skew_all),
        engine,
        chunk_size,
    )
    workers = None if workers is None else count("workers", workers, most=1024)
    check_points, seed = count("check_points", check_points, least=0), count("seed", seed, least=0)
    tolerance = number("tolerance", tolerance, positive=True)
    if workers is not None and client is not None:
        raise InputError("give workers or a cluster, not both")

    path = None if out is None else result_path(out)
    if path is not None:
        require_storable_names([axis.shown_name for axis in job.axes], path)
    inputs = fingerprint(job)

    def computed(job: Job, checkpoint: Checkpoint | None) -> xr.Dataset:
        values, status = _collect(job, checkpoint, workers, client, progress)
        result = labelled(job, values, status)
        checked, worst = spot_check(job, values, status, check_points, seed)
        return result.assign_attrs(
            inputs=inputs.digest, mesolve_points=checked, mesolve_difference=worst
        )

    if path is None:
        result = computed(job, None)
    elif path.exists() and not overwrite:
        result = _finished_result(path, inputs)
        Checkpoint(path, inputs).tidy()
    else:
        with Checkpoint(path, inputs) as checkpoint:
            if path.exists() and not overwrite:  # Another run has finished it meanwhile.
                result = _finished_result(path, inputs)
            else:
                job = replace(job, chunk_size=checkpoint.open(job.chunk_size))
                result = computed(job, checkpoint)
                if checkpoint.earlier_versions:
                    result.attrs["resumed_from"] = checkpoint.earlier_versions
                save_result(result, path)
                checkpoint.remove_chunks()
    warn_of_mismatch(result, tolerance)
    return result


def _plan(
    source: Source,
    axes: Mapping[str, Any],
    wanted: tuple[str | None, bool],
    engine: str | Engine | None,
    chunk_size: int | None,
) -> Job:
    if not isinstance(axes, Mapping) or not 1 <= len(axes) <= 16:
        raise InputError("axes must map from 1 to 16 parameters' names to their values")
    for name in axes:
        if not isinstance(name, str) or not name:
            raise InputError(f"an axis needs a name in text; got {name!r}")
    require_sane_size(map(length_of, axes.values()))
    measure, skew_all = wanted
    running = isinstance(source.origin, RunningClock) or any(
        name.split(".")[0] in RUNNING_NAMES for name in axes
    )
    chosen = find_measure(
        measure or ("simulate" if running else "signal" if "detuning" in axes else "lock"), skew_all
    )
    grid = tuple(source.axis(name, values) for name, values in axes.items())
    if chosen.short_check is not None:
        grid = tuple(replace(axis, takes_arrays=False) for axis in grid)
    elif isinstance(source.origin, Experiment) and not _are_of_clock(source.origin, axes):
        raise InputError(f"servo, noise and seed axes need the measure simulate; got {chosen.name}")
    names = [axis.shown_name for axis in grid]
    for axis in grid:
        if axis.name in SETTINGS and axis.name not in chosen.settings:
            raise InputError(f"{axis.name} cannot be an axis when the measure is {chosen.name}")
        if names.count(axis.shown_name) > 1 or axis.shown_name in (*chosen.variables, "status"):
            raise InputError(f"each axis needs a name of its own; got {axis.name} twice")
    job = Job(source, grid, chosen, "mesolve")
    clock = _a_valid_clock(job)
    job = replace(job, engine=clock.atom.fastest_engine if engine is None else engine)
    get_engine(job.engine)
    if chunk_size is None:
        return replace(job, chunk_size=_chunk_size(job, clock))
    return replace(
        job, chunk_size=count("chunk_size", chunk_size, least=-(-job.size // _MOST_CHUNKS))
    )


def _are_of_clock(experiment: Experiment, axes: Iterable[str]) -> bool:
    """Whether no axis belongs to a run alone. The dead time moves a clock that remembers."""
    of_runs = {name for name in axes if name.split(".")[0] in RUNNING_NAMES}
    return not of_runs or (of_runs == {"servo.dead_time"} and experiment.clock.remembers)


def _a_valid_clock(job: Job) -> Clock:
    """Fail at once, rather than point by point, where the whole grid breaks a rule."""
    probes = [0, job.size - 1, *np.random.default_rng(0).permutation(min(job.size, 10**5))[:200]]
    errors = []
    for point in (*probes, *np.linspace(0, job.size - 1, 200)):
        try:
            return job.clock_at(int(point))
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _chunk_size(job: Job, clock: Clock) -> int:
    """About a second of work or less. It depends on no machine, so any machine can resume."""
    pieces = sum(len(segment.waveform.table) for segment in (clock.first + clock.second).segments)
    engine = traits(job.engine)
    signals = engine.signals_at_once / (1 + engine.piece_cost * (pieces - 1))
    signals /= signal_cost(clock, [clock.leading().sequence])
    one_by_one = np.prod([len(axis.values) for axis in job.axes if not axis.takes_arrays])
    if not job.axes[-1].takes_arrays or not clock.steering.takes_arrays or one_by_one > 100:
        signals = min(signals, 2048)
    return max(int(signals / job.measure.cost), -(-job.size // _MOST_CHUNKS))


def _finished_result(path: Path, inputs: Fingerprint) -> xr.Dataset:
    try:
        result = load_result(path)
        # A selection from a result keeps its attributes.
        whole = "status" in result and result["status"].shape == inputs.job.shape
        if whole and inputs.matches(result.attrs.get("inputs")):
            return result
    except InputError:
        pass
    raise InputError(
        f"{path}: exists and is not this sweep's result. Choose another name, or overwrite it"
        + inputs.doubt
    )


def _collect(
    job: Job, checkpoint: Checkpoint | None, workers: int | None, client: Any, progress: bool
) -> tuple[Array, Array]:
    values = np.empty((len(job.measure.variables), job.size))
    status = np.empty(job.size, dtype=np.int8)

    def place(chunk: int, rows: Array) -> int:
        span = job.span(chunk)
        values[:, span.start : span.stop], status[span.start : span.stop] = rows[:-1], rows[-1]
        return len(span)

    waiting, done = [], 0
    for chunk in range(job.chunks):
        kept = None if checkpoint is None else checkpoint.load(chunk)
        if kept is None or kept.shape != (len(values) + 1, len(job.span(chunk))):
            waiting.append(chunk)
        else:
            done += place(chunk, kept)
    results = (
        executors.locally(job, waiting, workers)
        if client is None
        else executors.on_cluster(job, waiting, client)
    )
    with closing(results), progress_meter("Points", job.size, done=done, shown=progress) as advance:
        for chunk, rows in results:
            # A chunk with nothing valid is not worth keeping, and would block a corrected input.
            if checkpoint is not None and (rows[-1] != Status.INVALID).any():
                checkpoint.save(chunk, rows)
            advance(place(chunk, rows))
    return values, status
