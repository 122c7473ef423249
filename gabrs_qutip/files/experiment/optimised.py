"""Optimised pulses in the terms of an experiment file."""

from __future__ import annotations

import math
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomlkit

from gabrs_qutip.advice.composite.optimise import Optimised
from gabrs_qutip.advice.composite.space import brightest
from gabrs_qutip.advice.orders import order_matters
from gabrs_qutip.advice.tuning import sets_the_step
from gabrs_qutip.errors import UnusedInputWarning
from gabrs_qutip.files.experiment.assembly import PULSES
from gabrs_qutip.files.experiment.commented_pulses import HEADING
from gabrs_qutip.files.experiment.designed import put_servo, time_text
from gabrs_qutip.files.experiment.fields import key_name
from gabrs_qutip.files.experiment.loading import Experiment
from gabrs_qutip.files.experiment.rewriting import Rewrite, write_sealed
from gabrs_qutip.files.experiment.tying import tie_scans
from gabrs_qutip.files.units import parse_quantity
from gabrs_qutip.model.pulses import Segment
from gabrs_qutip.protocols.catalogue import GABRS
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.lab_units import lab_unit

_OF_THE_SHAPE = ("shape", "trace", "width", "taper", "shift_exponent", "chirp")


def write_optimised(experiment: Experiment, result: Optimised, path: Path) -> None:
    copy, earlier = Rewrite(experiment), ""
    heading = ["No better pulses were found, so these are as written."]
    if result.best is not result.as_written:
        heading = ["Only the cycle was changed: no better pulses were found."]
        servo = result.verdict.running and result.verdict.running.servo
        servo = servo or replace(experiment.running.servo, order=_order(experiment, result.clock))
        put_servo(copy, experiment.running.servo, servo, "optimised")
    if not result.keeps_pulses:
        _put_peak(copy, experiment, result)
        earlier = _put_pulses(copy, experiment, result.clock)
        _put_lock(copy, experiment.clock, result.clock)
        if (time := result.best.transient_time) and not experiment.transient_time:
            copy.put(("budget", "transient_time"), time_text(time), "as for the earlier pulses")
        tie_scans(copy, experiment)
        heading = [f"{result.best.notation}: computed, and untried on atoms."]
    copy.move_to(path.parent)
    text = re.sub(r"(?m)^([^#\n].*\n)(?=\[\[\w+_pulse)", r"\1\n", copy.text(heading))
    write_sealed(path, "optimise", text + earlier)


def _order(experiment: Experiment, clock: Clock) -> str:
    return clock.cycle.order if order_matters(clock) else experiment.running.servo.order


def _hertz(angular: Any) -> str:
    return f"{angular / math.tau:.12g} Hz"


def _sources(copy: Rewrite, experiment: Experiment) -> tuple[list[int], list[Segment]]:
    """For each new pulse, the written one that it comes from, and the segment that it copies."""
    names, pulses = {key_name(key) for key in copy.table(())}, experiment.pulses
    has_two = experiment.clock.protocol.uses_second_pulse
    sources = [n if PULSES[n] in names and has_two else 0 for n in (0, 1)]
    return sources, [pulses[n].segments[brightest(pulses[n])] for n in sources]


def _put_peak(copy: Rewrite, experiment: Experiment, result: Optimised) -> None:
    """It is a multiple of the intensity as written, which is another in the new file."""
    pulses, peak = (result.clock.first, result.clock.second), result.limits.peak_intensity
    used = max(
        float(pulse.segments[brightest(pulse)].rabi / template.rabi) ** 2
        for pulse, template in zip(pulses, _sources(copy, experiment)[1], strict=True)
    )
    if not math.isclose(used, 1):
        copy.put(("optimise", "peak_intensity"), float(f"{peak / used:.9g}"), "the same light")


def _put_pulses(copy: Rewrite, experiment: Experiment, clock: Clock) -> str:
    """Return the earlier ones as comments, with whatever the user wrote among them."""
    document, probe = copy.table(()), _keys(copy, ("probe",))
    names = {key_name(key): key for key in document}
    sources, templates = _sources(copy, experiment)
    written = [_keys(copy, (PULSES[n], brightest(experiment.pulses[n]))) for n in sources]
    earlier = "".join(tomlkit.dumps({names[n]: document[names[n]]}) for n in PULSES if n in names)
    for name in PULSES:
        copy.remove((name,))
    for name, pulse, template, keys in zip(
        PULSES, (clock.first, clock.second), templates, written, strict=True
    ):
        document[name] = tomlkit.aot()
        for segment in pulse.segments:
            own = segment
            if clock.has_two_loops and sets_the_step(clock):  # It is the same in every segment.
                own = replace(segment, frequency_step=template.frequency_step)
            document[name].append(tomlkit.item(_segment_keys(own, template, keys, probe)))
    if any(parse_quantity((probe | keys).get("duration_offset", 0), "time") for keys in written):
        warnings.warn(
            "The new lengths are those that the atoms see, so they include the duration_offset. "
            "Subtract it from each length that you set.",
            UnusedInputWarning,
            stacklevel=3,
        )
    if clock.short_pulses and "area" in _keys(copy, ("short_sequence",)):
        copy.put(("short_sequence", "rabi"), _hertz(clock.short_pulses[0].segments[0].rabi), "kept")
    lines = (f"# {line}\n" for line in earlier.splitlines() if line.strip())
    return f"\n{HEADING}\n" + "".join(lines)


def _keys(copy: Rewrite, place: tuple[str | int, ...]) -> dict[str, Any]:
    table = copy.table(place).unwrap() if copy.has(place[:1]) else {}
    return {key_name(key): value for key, value in table.items()}


def _segment_keys(
    segment: Segment, template: Segment, written: dict[str, Any], probe: dict[str, Any]
) -> dict[str, Any]:
    keys = {
        "duration": time_text(segment.duration),
        "phase": f"{math.degrees(segment.phase):.10g} deg",
    }
    keys["rabi"] = _hertz(segment.rabi)
    for name in ("light_shift", "frequency_step"):
        if name in written or getattr(segment, name) != getattr(template, name):
            keys[name] = _hertz(getattr(segment, name))
    if "duration_offset" in probe:
        keys["duration_offset"] = "0 s"
    if not segment.rabi:
        return keys | {
            "shape": "rectangular",
            "light_shift": "0 Hz",
            "frequency_step": _hertz(segment.frequency_step),
            "chirp": "0 Hz",
        }
    keys |= {key: value for key, value in written.items() if key in _OF_THE_SHAPE}
    if "trace" in written or ("trace" in probe and "shape" not in written):
        # A trace brings its own length, so it is stretched.
        offset = parse_quantity((probe | written).get("duration_offset", 0), "time")
        del keys["duration"]
        keys["duration_offset"] = f"{(segment.duration - template.duration + offset) * 1e3:.12g} ms"
    return keys


def _put_lock(copy: Rewrite, written: Clock, clock: Clock) -> None:
    if clock.dark_times != written.dark_times:
        copy.put(("lock", "dark_times"), list(map(time_text, clock.dark_times)), "optimised")
    copy.remove(("lock", "start"))
    if clock.start is not None:
        unit, size = lab_unit(clock)
        copy.put(("lock", "start"), f"{clock.start / size:.9g} {unit}", "the optimised branch")
    if clock.variant != written.variant:
        copy.put(("lock", "variant"), clock.variant.name, "optimised")
        for key in ("concomitant_resolution", "initial_concomitant"):  # They have the old unit.
            if key in _keys(copy, ("servo",)):
                copy.remove(("servo", key))
                message = f"The variant has changed, so give servo.{key} again, in its unit."
                warnings.warn(message, UnusedInputWarning, stacklevel=3)
    if clock.protocol != written.protocol:
        for place in (("lock", "protocol"), ("protocol",)):
            copy.remove(place)
        copy.put(("lock", "variant"), clock.variant.name)
        if clock.protocol != GABRS:
            shots = {name: shot.sequence for name, shot in clock.protocol.shots.items()}
            copy.table(())["protocol"] = {
                "shots": shots,
                "frequency": dict(clock.protocol.frequency),
            }
