"""The tables of an experiment file that describe the running clock."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Any

from pydantic import BeforeValidator

from gabrs_qutip.errors import InputError, located
from gabrs_qutip.files.experiment.fields import (
    PAIR,
    Duration,
    Flag,
    Fraction,
    Frequency,
    Quantity,
    Size,
    Strength,
    Table,
    Text,
    Time,
    listed,
    one_of,
    reads,
    whole,
)
from gabrs_qutip.files.experiment.records import intensity_record, laser_record
from gabrs_qutip.files.experiment.trace_keys import FileTable
from gabrs_qutip.files.traces.trace import Trace
from gabrs_qutip.files.units import Kind
from gabrs_qutip.protocols.catalogue import PROTOCOLS, as_protocol
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.cycle import USUAL_ORDER, Cycle, order_for_ratio
from gabrs_qutip.protocols.variants import Variant
from gabrs_qutip.running.settings import Fluctuation, Noise, RunningClock, Servo

Gain = Annotated[float, reads("number", positive=True)]
Pairs = Annotated[int, whole(1, 1000)]
_KIND_OF_UNIT: dict[str, Kind] = {"rad": "angle", "rad/s": "frequency", "s": "time"}


def xi_reader(variant: Variant, *, is_value: bool = False) -> Quantity:
    """Reads a value of the variant's ξ, or else a change of it."""
    return Quantity(_KIND_OF_UNIT[variant.unit], positive=is_value and variant.least == 0)


class ServoTable(Table):
    rivals = (("order", "ratio"),)

    protocol: Annotated[str, one_of(PROTOCOLS)] | None = None
    order: Text | None = None
    ratio: Annotated[tuple[Pairs, Pairs], PAIR] | None = None
    dead_time: Time | None = None
    frequency_gain: Gain | None = None
    concomitant_gain: Gain | None = None
    drift_gain: Size | None = None
    frequency_resolution: Strength | None = None
    initial_detuning: Frequency | None = None
    # In the variant's unit, so they are read once that is known.
    concomitant_resolution: Any = None
    initial_concomitant: Any = None


class DetectionTable(Table):
    atoms: Annotated[int, whole(1, 1e12)] | None = None
    false_positive: Fraction | None = None
    false_negative: Fraction | None = None
    detection_noise: Fraction | None = None
    efficiency: Fraction | None = None


class RecordTable(FileTable):
    unit: Annotated[str, one_of(["hz", "fractional"])] | None = None


class LaserStep(Table):
    time: Time
    size: Frequency


class LaserTable(Table):
    """Sizes in Hz, or under ``fractional_`` names as shares of the transition."""

    rivals = tuple(
        (name, f"fractional_{name}") for name in ("white", "flicker", "random_walk", "drift")
    )

    white: Strength | None = None
    flicker: Strength | None = None
    random_walk: Strength | None = None
    drift: Annotated[float, reads("drift")] | None = None
    fractional_white: Fraction | None = None
    fractional_flicker: Fraction | None = None
    fractional_random_walk: Fraction | None = None
    fractional_drift: Annotated[float, reads("rate")] | None = None
    steps: Annotated[tuple[LaserStep, ...], BeforeValidator(listed)] | None = None
    record: RecordTable | None = None


class IntensityStep(Table):
    time: Time
    size: Annotated[float, reads("fraction", least=-1)]


class IntensityTable(Table):
    white: Fraction | None = None
    flicker: Fraction | None = None
    random_walk: Fraction | None = None
    shot_to_shot: Fraction | None = None
    drift: Annotated[float, reads("rate")] | None = None
    steps: Annotated[tuple[IntensityStep, ...], BeforeValidator(listed)] | None = None
    record: RecordTable | None = None


class RunTable(Table):
    added_keys = ("keep_phase",)

    duration: Duration | None = None
    seed: Annotated[int, whole(0, 2**53)] | None = None
    keep_atoms: Flag | None = None
    keep_phase: Flag | None = None


class DesignTable(Table):
    shortest_dark_time: Time | None = None
    longest_dark_time: Duration | None = None
    hop_interval: Duration | None = None


def assemble_running(clock: Clock, tables: Any, records: dict[RecordTable, Trace]) -> RunningClock:
    """``tables`` are an experiment's, and ``records`` the noise records that they name."""
    with located("servo."):
        servo = _servo(tables.servo, clock)
    with located("laser_noise."):
        laser = _laser(tables.laser_noise, clock.transition, records)
    with located("intensity_noise."):
        intensity = _intensity(tables.intensity_noise, records)
    with located("detection."):
        noise = Noise(**tables.detection.given(), laser=laser, intensity=intensity)
    settings = tables.run.given()
    settings.pop("keep_phase", None)  # The clock's cycle has it.
    return RunningClock(clock, servo, noise, **settings)


def assemble_cycle(tables: Any) -> Cycle:
    """Return the cycle that an experiment's ``tables`` describe."""
    with located("servo."):
        cycle = Cycle(_order(tables.servo), dead_time=tables.servo.given().get("dead_time", 0.0))
    with located("run."):
        run = tables.run
        return replace(cycle, keep_atoms=bool(run.keep_atoms), keep_phase=bool(run.keep_phase))


def _order(table: ServoTable) -> str:
    if table.ratio is not None:
        return order_for_ratio(*map(int, table.ratio))
    return USUAL_ORDER if table.order is None else table.order


def _servo(table: ServoTable, clock: Clock) -> Servo:
    settings = table.given()
    if settings.pop("ratio", None):
        settings["order"] = _order(table)
    variant = as_protocol(table.protocol or clock.protocol).variant or clock.variant
    for key in settings.keys() & {"concomitant_resolution", "initial_concomitant"}:
        with located(f"{key} "):
            settings[key] = xi_reader(variant)(settings[key])
    return Servo(**settings)


def _sizes(table: LaserTable | IntensityTable) -> dict[str, Any]:
    settings = table.given()
    settings["steps"] = tuple((step.time, step.size) for step in table.steps or ())
    return settings


def _laser(
    table: LaserTable, transition: float | None, records: dict[RecordTable, Trace]
) -> Fluctuation:
    def carrier(key: str) -> float:
        if transition is None:
            raise InputError(f"{key} is fractional, which needs atom.transition; got none")
        return transition

    settings = _sizes(table)
    for key in [key for key in settings if key.startswith("fractional_")]:
        settings[key.removeprefix("fractional_")] = settings.pop(key) * carrier(key)
    if table.record is not None:
        times, changes, is_fractional = laser_record(records[table.record], table.record.unit)
        settings["record"] = (times, changes * carrier("record") if is_fractional else changes)
    return Fluctuation(**settings)


def _intensity(table: IntensityTable, records: dict[RecordTable, Trace]) -> Fluctuation:
    settings = _sizes(table)
    if table.record is not None:
        if table.record.unit is not None:
            raise InputError("record must be a positive power on any scale, without a unit")
        settings["record"] = intensity_record(records[table.record])
    return Fluctuation(**settings)
