"""What all benchmarks share: a stopwatch, the hardware, and a row with a target."""

import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from gabrs_qutip.provenance import versions

ROOT = Path(__file__).resolve().parent.parent
ONE_BLAS_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
_missed: list[str] = []


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The shortest of several runs, after one that warms every cache."""
    work()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


@contextmanager
def checked_out(commit: str) -> Iterator[str]:
    """A folder with the package as it was."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "gabrs_qutip"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        yield folder


def serve(tasks: dict[str, Callable[[], object]]) -> None:
    """Time each task that standard input names."""
    for name in sys.stdin:
        began = time.perf_counter()
        tasks[name.strip()]()
        print(time.perf_counter() - began, flush=True)


def server_in(folder: Path | str, *script: str) -> subprocess.Popen[str]:
    """The script, which calls `serve`, on one core and with the package in that folder."""
    settings = os.environ | ONE_BLAS_THREAD | {"PYTHONPATH": str(folder), "GABRS_THREADS": "1"}
    pipe = subprocess.PIPE
    return subprocess.Popen(
        [sys.executable, *script], env=settings, stdin=pipe, stdout=pipe, text=True
    )


def timed(server: subprocess.Popen[str], name: str) -> float:
    assert server.stdin and server.stdout
    print(name, file=server.stdin, flush=True)
    return float(server.stdout.readline())


def run(*arguments: object) -> tuple[float, float]:
    """The seconds of a command from start to exit, and its peak megabytes."""
    began = time.perf_counter()
    command = [sys.executable, "-m", "gabrs_qutip", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(command)} failed")
    return time.perf_counter() - began, usage.ru_maxrss / 1e3


def print_machine() -> None:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(": ")[1] for line in lines if "model name" in line), platform.machine())
    libraries = ", ".join(f"{library} {version}" for library, version in versions().items())
    print(f"{name}, {os.cpu_count()} cores; Python {platform.python_version()}, {libraries}")


def report(
    name: str, value: float, *, least: float | None = None, most: float | None = None
) -> None:
    target = (
        f"at least {least:g}" if least is not None else "" if most is None else f"at most {most:g}"
    )
    met = (least is None or value >= least) and (most is None or value <= most)
    print(f"{name:68}{value:>11.4g}  {target}{'' if met else '  MISSED'}", flush=True)
    if not met:
        _missed.append(name)


def finish() -> None:
    raise SystemExit(1 if _missed else 0)
