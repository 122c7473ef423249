"""``design``, ``report`` and ``optimise`` from start to exit: ``python advice.py COMMIT``.

The targets of 8 s and 15 s were set on a machine where commit 6068ebd took 19 s and 27 s for the
Yb⁺ preset. So each is checked as a share of what that commit takes here, by turns.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import ROOT, checked_out, finish, print_machine, report

SHARES = {"design": 8 / 19, "report": 15 / 27}
PRESETS = ("yb-ion", "rb-cpt")
ROUNDS = 3


def seconds(code: Path | str, *arguments: str) -> float:
    began, settings = time.perf_counter(), os.environ | {"PYTHONPATH": str(code)}
    command = [sys.executable, "-m", "gabrs_qutip", *arguments]
    subprocess.run(command, env=settings, capture_output=True, check=True)
    return time.perf_counter() - began


if __name__ == "__main__":
    print_machine()
    with checked_out(sys.argv[1]) as earlier, tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for preset in PRESETS:  # That commit's own, since it cannot read later keys.
            seconds(earlier, "init", preset, "--out", f"{preset}.toml")
        for command, share in SHARES.items():
            runs = [(earlier, PRESETS[0]), *((ROOT, preset) for preset in PRESETS)]
            # The first round fills the compiler's caches.
            _, *rounds = (
                [seconds(code, command, f"{preset}.toml") for code, preset in runs]
                for _ in range(ROUNDS + 1)
            )
            before, *now = np.transpose(rounds)
            for preset, times in zip(PRESETS, now, strict=True):
                report(f"{command} of {preset}, s", np.median(times))
                report(
                    f"  over that of yb-ion at {sys.argv[1]}", np.median(times / before), most=share
                )
        ion = ROOT / "tests" / "data" / "advice" / "optimise-ion.toml"
        report("optimise of the ion, s", seconds(ROOT, "optimise", str(ion)), most=60)
    finish()
