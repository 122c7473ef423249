"""Sweeps on the set-ups that users have, each in processes of its own."""

import json
import math
import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import sysconfig
import threading
import venv
from pathlib import Path

import numpy as np
import psutil
import pytest
import threadpoolctl
from support import CASES, ROOT, paper_clock

import gabrs_qutip as gq
from gabrs_qutip import closed_forms
from gabrs_qutip.engines import threads
from gabrs_qutip.sweeps.blas import limited_blas
from gabrs_qutip.user_code import is_users

SCRIPTS = Path(sysconfig.get_path("scripts"))
# Whatever the test run has set for itself, a user has not.
PLAIN = {k: v for k, v in os.environ.items() if "THREADS" not in k and k != "PYTHONPATH"}
BLAS = ("OMP", "OPENBLAS", "MKL")
SHIFTS = np.array([0.1, 0.2, 0.3])
LOCKED_PHASES = closed_forms.locked_phase(1.0, 1.5, SHIFTS)

PRELUDE = """
import functools, json, os, signal, sys, threading
import numpy as np, threadpoolctl
import gabrs_qutip as gq
from gabrs_qutip.engines.threads import cores

MAIN = os.getpid()

def clock(shift):
    pulse = gq.Pulse.shaped(1.5, rabi=1.0, light_shift=np.float64(shift))
    return gq.Clock(pulse, pulse, (6, 1))

def run(build, shifts=(0.1, 0.2, 0.3), **options):
    axes = {"shift": shifts}
    try:
        result = gq.sweep(build, axes, chunk_size=1, check_points=0, **options)
        print(json.dumps(result.concomitant.values.tolist()))
    except (Exception, SystemExit) as error:
        print(json.dumps([type(error).__name__, str(error), *getattr(error, "__notes__", [])]))

def in_workers(action):
    def build(shift):
        if os.getpid() != MAIN:
            action()
        return clock(shift)
    return build

def require_one_thread():
    found = [cores(), *(pool["num_threads"] for pool in threadpoolctl.threadpool_info())]
    assert len(found) > 1 and set(found) == {1}, found

class OutOfRange(Exception):
    def __init__(self, name, value):
        super().__init__(f"{name} is {value}")

def refuse():
    raise OutOfRange("power", 3)

@functools.cache
def halved(x, times):
    return halved(x / 2, times - 1) if times else x

@functools.singledispatch
def doubled(x):
    return 2 * x

class Settings:
    @functools.cached_property
    def factor(self):
        return 2

    @functools.lru_cache(maxsize=4)
    def scaled(self, x):
        return self.factor * x

absolute = functools.cache(abs)

def with_caches(shift):
    if os.getpid() != MAIN:
        require_one_thread()
    return clock(absolute(doubled(Settings().scaled(halved(shift, 2)))))
"""


def run_script(folder, text, python=sys.executable, **environment):
    (folder / "script.py").write_text(PRELUDE + text)
    done = subprocess.run(
        [python, "script.py"], cwd=folder, env=PLAIN | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def listening(processes):
    family = [one for process in processes for one in (process, *process.children(recursive=True))]
    sockets = [found for process in family for found in process.net_connections()]
    return {found.laddr for found in sockets if found.status == psutil.CONN_LISTEN}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The manual's Dask commands, on a free port. Yields its last command, and the processes."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    manual = (ROOT / "docs" / "sweeps.md").read_text(encoding="utf-8").replace("8786", str(port))
    recipe = re.search(r"```console\npip install.*?\n(.*?)```", manual, re.DOTALL)[1]
    *servers, sweep = (shlex.split(line.removesuffix("&")) for line in recipe.splitlines())
    folder, processes = tmp_path_factory.mktemp("dask"), []
    # As in many a job script, and so Dask sets no limit of its own.
    threaded = {f"DASK_DISTRIBUTED__NANNY__PRE_SPAWN_ENVIRON__{n}_NUM_THREADS": "2" for n in BLAS}
    try:
        for program, *arguments in servers:
            command = [SCRIPTS / program, *arguments]
            environment = PLAIN | threaded | {"TMPDIR": str(folder)}
            processes.append(
                psutil.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL)
            )
        yield sweep, processes
    finally:
        for process in reversed(processes):
            children = process.children(recursive=True)
            process.terminate()
            for survivor in psutil.wait_procs([process, *children], timeout=20)[1]:
                survivor.kill()
            process.__exit__(None, None, None)


def test_the_manuals_cluster_recipe_runs_as_written(tmp_path, cluster):
    (program, *arguments), processes = cluster
    table = '[sweep]\nvary = ["light_shift = 650 Hz:670 Hz:3"]\n'
    (tmp_path / "clock.toml").write_text((CASES / "ion-phase.toml").read_text() + table)
    done = subprocess.run(
        [SCRIPTS / program, *arguments], cwd=tmp_path, env=PLAIN, capture_output=True, text=True
    )
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    missed = math.tau * np.array([-5, 5, 15])
    expected = closed_forms.locked_phase(math.pi / 2 / 0.015, 0.015, missed)
    np.testing.assert_allclose(gq.load_result(tmp_path / "cluster.nc").concomitant, expected)
    assert {address.ip for address in listening(processes)} == {"127.0.0.1"}


def test_any_client_takes_a_script_with_caches_and_returns_its_errors(tmp_path, cluster):
    address = next(word for word in cluster[0] if word.startswith("tcp://"))
    raised, left, unpacked, phases, closed = run_script(
        tmp_path,
        f"""
from distributed import Client

class OnlyHere:
    def __reduce__(self):
        return __import__, ("module_that_workers_lack",)

with Client({address!r}, set_as_default=False) as client:
    for action in (refuse, lambda: sys.exit("no calibration"), OnlyHere()):
        run(in_workers(action), client=client)
    run(with_caches, client=client)
run(clock, client=client)
""",
    )
    assert raised[:2] == ["OutOfRange", "power is 3"] and "in refuse" in raised[2]
    assert left[:2] == ["SystemExit", "no calibration"]
    assert "module_that_workers_lack" in unpacked[1]
    np.testing.assert_allclose(phases, LOCKED_PHASES)
    assert closed[0] == "InputError" and "running Dask client" in closed[1]


def test_local_workers_return_their_real_errors(tmp_path):
    raised, crashed, killed, unpackable = run_script(
        tmp_path,
        """
for action in (
    refuse,
    lambda: os._exit(7),
    lambda: os.kill(os.getpid(), signal.SIGKILL),
    threading.Lock(),
):
    run(in_workers(action), [0.1], workers=2)
""",
    )
    assert raised[:2] == ["OutOfRange", "power is 3"] and "in refuse" in raised[2]
    assert "7" in crashed[1] and "memory" not in crashed[1] and "memory" in killed[1]
    assert "_thread.lock" in unpackable[1]


@pytest.mark.parametrize("through", ["PYTHONPATH", "pth"])
def test_libraries_may_be_anywhere_on_the_path(tmp_path, through):
    venv.create(tmp_path / "bare", symlinks=True)
    (tmp_path / "libraries").symlink_to(sysconfig.get_path("purelib"))
    (tmp_path / "own").mkdir()
    (tmp_path / "own" / "calibration.py").write_text("GAIN = 5\ndef gain():\n    return GAIN\n")
    folders = [str(ROOT), str(tmp_path / "libraries"), str(tmp_path / "own")]
    environment = {"PYTHONPATH": os.pathsep.join(folders)}
    if through == "pth":
        site = next((tmp_path / "bare").glob("lib/*/site-packages"))
        (site / "cluster.pth").write_text("\n".join(folders))
        environment = {}
    script = """
import calibration
calibration.GAIN = 1  # A worker that imported the module afresh would miss this.
run(lambda shift: with_caches(calibration.gain() * shift), workers=2)
"""
    python = tmp_path / "bare" / "bin" / "python"
    (phases,) = run_script(tmp_path, script, python, MKL_NUM_THREADS="2", **environment)
    np.testing.assert_allclose(phases, LOCKED_PHASES)


def test_work_that_cannot_travel_stays_here_unless_workers_were_asked_for(monkeypatch):
    monkeypatch.setattr("gabrs_qutip.sweeps.executors._WORTH_STARTING_WORKERS", 0)
    monkeypatch.setenv("GABRS_THREADS", "2")
    guard = threading.Lock()

    def build(shift):
        with guard:
            return paper_clock(shift, r=3 / math.pi)

    with pytest.warns(gq.GabrsWarning, match="Going on in one process"):
        result = gq.sweep(build, {"shift": SHIFTS}, chunk_size=1, check_points=0)
    np.testing.assert_allclose(result.concomitant, LOCKED_PHASES)


def test_blas_is_limited_while_any_chunk_runs_and_no_longer():
    def counts():
        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}

    with threadpoolctl.threadpool_limits(2), threads.on_one_core():
        with limited_blas():
            with limited_blas():
                assert counts() == {1}
            assert counts() == {1}
        assert 2 in counts()


def test_an_installers_record_tells_a_library_from_the_users_module(tmp_path, monkeypatch):
    (tmp_path / "lab_library").mkdir()
    (tmp_path / "lab_library" / "__init__.py").touch()
    (tmp_path / "lab_notes.py").touch()
    (tmp_path / "lab_library-1.dist-info").mkdir()
    (tmp_path / "lab_library-1.dist-info" / "RECORD").write_text("lab_library/__init__.py,,\n")
    monkeypatch.syspath_prepend(tmp_path)
    names = [__import__(name).__name__ for name in ("lab_library", "lab_notes")]
    assert [is_users(name) for name in names] == [False, True]


def test_two_runs_never_share_a_folder(tmp_path):
    waiting = """
from gabrs_qutip.engines import superoperator

class Waiting:
    def signals(self, *arguments):
        print("started", flush=True)
        sys.stdin.read()
        return superoperator.signals(*arguments)

gq.sweep(clock(0.1), {"detuning": [0.0]}, engine=Waiting(), out="r.nc", check_points=0)
"""
    out, pipes = tmp_path / "r.nc", {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    experiment = gq.load_experiment(CASES / "ion-phase.toml")
    with subprocess.Popen(
        [sys.executable, "-c", PRELUDE + waiting], cwd=tmp_path, **pipes
    ) as first:
        assert first.stdout.readline() == b"started\n"
        manifest = (tmp_path / "r.nc.partial" / "inputs.json").read_text()
        with pytest.raises(gq.InputError, match="another sweep is running"):
            gq.sweep(experiment, {"detuning": [1.0, 2.0]}, out=out)
        assert (tmp_path / "r.nc.partial" / "inputs.json").read_text() == manifest
        first.communicate()
    assert first.returncode == 0 and gq.load_result(out).detuning_hz.values.tolist() == [0]
    assert [path.name for path in tmp_path.iterdir()] == ["r.nc"]


def test_reusing_a_result_leaves_other_unfinished_work_whole(tmp_path):
    experiment, out = gq.load_experiment(CASES / "ion-phase.toml"), tmp_path / "scan.nc"
    gq.sweep(experiment, {"detuning": [0.0]}, out=out)
    stored = CASES.parent / "format-1" / "scan.nc.partial"
    shutil.copytree(stored, tmp_path / stored.name)
    gq.sweep(experiment, {"detuning": [0.0]}, out=out)
    assert sorted(os.listdir(tmp_path / stored.name)) == sorted(os.listdir(stored))


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/", {"cpu.max": "max 100000"}, math.inf),
        ("0::/job/step", {"job/cpu.max": "200000 100000", "job/step/cpu.max": "max 100000"}, 2),
        ("0::/job/step", {"job/cpu.max": "800000 100000", "job/step/cpu.max": "50000 100000"}, 0.5),
        ("0::/job", {"other/cpu.max": "100000 100000"}, math.inf),
        (
            "4:memory:/a\n3:cpu,cpuacct:/job",
            {
                "cpu,cpuacct/job/cpu.cfs_quota_us": "3000",
                "cpu,cpuacct/job/cpu.cfs_period_us": "1000",
            },
            3,
        ),
        ("3:cpu:/docker/1", {"cpu/cpu.cfs_quota_us": "1000", "cpu/cpu.cfs_period_us": "1000"}, 1),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "1000"}, math.inf),
    ],
)
def test_cpu_quotas_are_respected(tmp_path, monkeypatch, membership, files, expected):
    tree = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (tree | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    quota = threads.cpu_quota(tmp_path)
    assert quota == expected
    monkeypatch.delenv("GABRS_THREADS", raising=False)
    monkeypatch.setattr(threads, "cpu_quota", lambda: quota)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    assert threads.cores() == {0.5: 1, 1.5: 2, math.inf: 16}.get(expected, expected)
