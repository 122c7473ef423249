"""A design's settings in the terms of an experiment file."""

from __future__ import annotations

from pathlib import Path

from gabrs_qutip.advice.design import Design
from gabrs_qutip.arrays import Real
from gabrs_qutip.files.experiment.loading import Experiment
from gabrs_qutip.files.experiment.rewriting import Rewrite, write_sealed
from gabrs_qutip.files.experiment.tying import tie_scans
from gabrs_qutip.running.settings import Servo


def write_designed(experiment: Experiment, result: Design, path: Path) -> None:
    copy, written, running = Rewrite(experiment), experiment.running, result.running
    if result.dark_times != tuple(written.clock.dark_times):
        copy.put(("lock", "dark_times"), list(map(time_text, result.dark_times)), "designed")
    if running.clock.first.duration != written.clock.first.duration:
        for n, segment in enumerate(running.clock.first.segments):
            copy.put(("first_pulse", n, "duration"), time_text(segment.duration), "designed")
    put_servo(copy, written.servo, running.servo, "designed")
    tie_scans(copy, experiment)
    copy.move_to(path.parent)
    write_sealed(path, "design", copy.text(["The settings are computed, and untried on atoms."]))


def put_servo(copy: Rewrite, written: Servo, servo: Servo, why: str) -> None:
    """Write the gains and the order of shots, where they are not as ``written``."""
    if servo.order != written.order:
        copy.remove(("servo", "ratio"))
    for name in ("order", "frequency_gain", "concomitant_gain", "drift_gain"):
        if getattr(servo, name) != getattr(written, name):
            copy.put(("servo", name), getattr(servo, name), why)


def time_text(seconds: Real) -> str:
    unit, size = ("ms", 1e-3) if seconds >= 1e-3 else ("us", 1e-6)
    return f"{seconds / size:.12g} {unit}"
