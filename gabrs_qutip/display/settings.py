"""What to change in an experiment file to get a tuned lock, by the names of a sweep's axes."""

from __future__ import annotations

import math

from gabrs_qutip.locking.single import Lock
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.lab_units import lab_unit


def changed_settings(lock: Lock, written: Clock) -> dict[str, str]:
    tuned, settings, (unit, size) = lock.clock, {}, lab_unit(lock.clock)
    if tuned.variant != written.variant:
        settings["lock.variant"] = tuned.variant.name
    # A start that the file has must be replaced, even where the new lock needs none.
    if tuned is not written and (tuned.start, written.start) != (None, None):
        settings["lock.start"] = f"{lock.concomitant / size:.6g} {unit}"
    steps = _steps(tuned)
    if steps == _steps(written):
        steps = {}
    elif len(values := set(steps.values())) == 1:
        steps = {"frequency_step": values.pop()}
    if tuned.short_step_offset != written.short_step_offset:
        steps["short_sequence.step_offset"] = float(tuned.short_step_offset)
    if steps and _short_step(written) != written.first.segments[0].frequency_step:
        steps["short_sequence.frequency_step"] = _short_step(tuned)
    return settings | {name: f"{step / math.tau:.9g} Hz" for name, step in steps.items()}


def settings_lines(settings: dict[str, str]) -> list[str]:
    lines = []
    for name, value in settings.items():
        *place, key = name.split(".")
        where = "in [probe], and in each segment that has its own"
        if place:
            where = f"in [[{place[0]}]] number {place[1]}" if place[1:] else f"in [{place[0]}]"
        lines.append(f'{key} = "{value}"  # {where}')
    return lines


def _steps(clock: Clock) -> dict[str, float]:
    pulses = {"first_pulse": clock.first}
    pulses |= {"second_pulse": clock.second} if clock.protocol.uses_second_pulse else {}
    return {
        f"{name}.{n}.frequency_step": float(segment.frequency_step)
        for name, pulse in pulses.items()
        for n, segment in enumerate(pulse.segments, 1)
    }


def _short_step(clock: Clock) -> float:
    return float((clock.short_pulses or (clock.first,))[0].segments[0].frequency_step)
