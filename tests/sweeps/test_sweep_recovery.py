"""Real processes that are killed, interrupted or starved of disk, and a real cluster."""

import importlib
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from math import pi, sin

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from support import CASES, ROOT, edited_case, gabrs, gabrs_json

import gabrs_qutip as gq
from gabrs_qutip.sweeps.job import Job

ION = CASES / "ion-phase.toml"
SLOW = ["--vary=detuning=-9 Hz:9 Hz:1500", "--engine=mesolve", "--chunk-size=30"]


def start(*arguments, **options):
    command = [sys.executable, "-m", "gabrs_qutip", *map(str, arguments)]
    return subprocess.Popen(
        command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True, **options
    )


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    out = tmp_path_factory.mktemp("whole") / "r.nc"
    gabrs_json("sweep", ION, *SLOW, "--workers=1", "--out", out)
    return gq.load_result(out)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_resumes_after_a_signal(tmp_path, uninterrupted, monkeypatch, how):
    out, chunks = tmp_path / "r.nc", tmp_path / "r.nc.partial"
    out.write_text("an earlier result")
    command = ["sweep", ION, *SLOW, "--out", out, "--overwrite"]
    with start(
        *command, "--workers=2", preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        wait_until(lambda: len(list(chunks.glob("*.npz"))) >= 4)
        workers = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(how)
        wait_until(lambda: all(map(is_gone, workers)))
        message = process.communicate()[1]
    assert len(workers) >= 2 and out.read_text() == "an earlier result"
    if how == signal.SIGINT:
        assert process.returncode == 130 and "resumes" in message and "Traceback" not in message

    changed = gabrs("sweep", edited_case(tmp_path, "ion-phase", "655", "654"), *command[2:])
    assert changed.exit_code == 2 and "other inputs" in changed.stderr
    kept = sorted(chunks.glob("*.npz"))
    kept[0].write_bytes(kept[0].read_bytes()[:-9])

    computed, run_chunk = [], Job.run_chunk
    monkeypatch.setattr(Job, "run_chunk", lambda job, n: computed.append(n) or run_chunk(job, n))
    gabrs_json(*command, "--workers=1")
    assert len(computed) == 50 - len(kept) + 1
    xr.testing.assert_identical(gq.load_result(out), uninterrupted)
    assert not chunks.exists()


@pytest.mark.parametrize("kind", ["nc", "csv"])
def test_resumes_after_a_full_disk(tmp_path, kind):
    out = tmp_path / f"r.{kind}"
    command = ["sweep", ION, "--vary=detuning=-9 Hz:9 Hz:60000", "--chunk-size=10000", "--out"]
    gabrs_json(*command, tmp_path / "whole.nc")

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, 1_000_000))

    with start(*command, out, preexec_fn=small_disk) as process:
        message = process.communicate()[1]
    assert process.returncode == 2 and "cannot be written" in message and "Traceback" not in message
    assert {path.name for path in tmp_path.iterdir()} == {"whole.nc", f"r.{kind}.partial"}
    assert "resuming after 60,000" in gabrs(*command, out).stderr
    xr.testing.assert_identical(gq.load_result(out), gq.load_result(tmp_path / "whole.nc"))


def test_local_workers_take_closures():
    def build(strength):
        pulse = gq.Pulse.from_functions(pi, lambda t: strength * sin(t), light_shift=0.5)
        return gq.Clock(pulse, pulse, (6, 1))

    serial, parallel = (
        gq.sweep(build, {"strength": [0.6, 0.7, 0.8]}, workers=n, chunk_size=1) for n in (1, 2)
    )
    xr.testing.assert_identical(serial, parallel)
    assert (np.diff(serial.concomitant) > 0).all()


USERS_MODULE = """
import multiprocessing, os, pathlib
import gabrs_qutip as gq

from my_shapes import shape

def build(shift, marker):
    if shift == 0.5 and multiprocessing.parent_process() and not os.path.exists(marker):
        pathlib.Path(marker).touch()
        os._exit(1)
    pulse = gq.Pulse.shaped(2.0, area=1.5, shape=shape, light_shift=shift)
    return gq.Clock(pulse, pulse, (6, 1))
"""


# Dask leaves sockets to the garbage collector.
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_cluster_survives_a_lost_worker_and_needs_no_shared_disk(tmp_path, monkeypatch):

    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        LocalCluster(**settings, local_directory=tmp_path / "dask") as cluster,
        Client(cluster) as client,
    ):
        # The workers are running already, so they cannot import these modules.
        (tmp_path / "my_clock.py").write_text(USERS_MODULE)
        (tmp_path / "my_shapes.py").write_text("def shape(x):\n    return 4 * x * (1 - x)\n")
        monkeypatch.syspath_prepend(tmp_path)
        build = partial(importlib.import_module("my_clock").build, marker=str(tmp_path / "died"))
        axes = {"shift": np.arange(12) / 10}
        remote = gq.sweep(build, axes, client=client, chunk_size=1)
        assert (tmp_path / "died").exists()
        xr.testing.assert_identical(remote, gq.sweep(build, axes, workers=1, chunk_size=1))

        trace = shutil.copy(CASES / "measured-pulse.csv", tmp_path)
        path = edited_case(tmp_path, "measured-pulse")
        address = f"--scheduler={cluster.scheduler_address}"
        gabrs_json(
            "sweep", path, "--vary=light_shift=30 Hz,40 Hz", address, "--out", tmp_path / "r.nc"
        )
        experiment = gq.load_experiment(path)
        os.remove(trace)
        unseen = gq.sweep(experiment, {"light_shift": [80 * pi]}, client=client)
    assert unseen.concomitant[0] == pytest.approx(31.439838652265152)
    assert gq.load_result(tmp_path / "r.nc").concomitant[1] == pytest.approx(31.439838652265152)


def test_a_read_only_install_still_runs(tmp_path):
    # Permissions do not stop root, but a file in the place of each cache folder stops anyone.
    package = tmp_path / "gabrs_qutip"
    shutil.copytree(ROOT / "gabrs_qutip", package, ignore=shutil.ignore_patterns("__pycache__"))
    blocked = package / "engines" / "__pycache__"
    blocked.touch()
    program = (
        "import gabrs_qutip as gq; from gabrs_qutip.engines import kernel;"
        "p = gq.Pulse.shaped(1, area=1.0);"
        "print(gq.signal(gq.RamseySequence(p, 1, p), engine='superoperator'));"
        "print(kernel.propagate.stats.cache_path)"
    )
    environment = os.environ | dict.fromkeys(
        ["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked)
    )
    result = subprocess.run(
        [sys.executable, "-c", program],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        check=True,
    )
    population, cache = result.stdout.split()
    assert float(population) == pytest.approx(sin(1) ** 2) and cache == b"None"
