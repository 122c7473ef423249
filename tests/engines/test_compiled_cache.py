"""Numba's cache follows every source that is compiled in. Each run is a process on a copy."""

import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT

PROBE = """
from gabrs_qutip.engines.kernel import compiled
from .middle import doubled

@compiled
def probe():
    return doubled()
"""
MIDDLE = """
from gabrs_qutip.engines.kernel import compiled
from gabrs_qutip.engines.constant import VALUE

@compiled
def doubled():
    return 2 * VALUE
"""


@pytest.fixture
def package(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(ROOT / "gabrs_qutip", tmp_path / "gabrs_qutip", ignore=ignored)


def printed(package, code):
    settings = {"NUMBA_CACHE_DIR": str(package.parent / "cache"), "PYTHONPATH": str(package.parent)}
    command = [sys.executable, "-B", "-c", code]
    output = subprocess.check_output(command, cwd=package.parent, env=os.environ | settings)
    return output.decode().split()


def append(path, text):
    path.write_text(path.read_text(encoding="utf-8") + text, encoding="utf-8")


def test_a_change_two_imports_away_is_compiled_in_and_others_keep_the_cache(package):
    code = "from gabrs_qutip.engines.probe import probe as p; print(p(), len(p.stats.cache_hits))"
    for name, text in {"probe": PROBE, "middle": MIDDLE, "constant": "VALUE = 3\n"}.items():
        (package / "engines" / f"{name}.py").write_text(text)
    assert printed(package, code) == ["6", "0"]
    append(package / "plots" / "maps.py", "# Not compiled.\n")
    assert printed(package, code) == ["6", "1"]
    append(package / "engines" / "constant.py", "VALUE = 5\n")
    assert printed(package, code) == ["10", "0"]


def test_the_lanes_and_the_running_loop_follow_the_kernel(package):
    code = (
        "from gabrs_qutip.engines.source_stamp import source_stamp as stamp\n"
        "for name in ('engines.lanes', 'running.bloch_loop', 'running.fluctuations'):\n"
        "    print(stamp('gabrs_qutip.' + name))"
    )
    before = printed(package, code)
    append(package / "engines" / "kernel.py", "STEP_ANGLE = 3.0\n")
    assert len(before) == 3 and set(before).isdisjoint(printed(package, code))
