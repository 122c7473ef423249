"""The tables of an experiment file."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator, PlainValidator, ValidationInfo, create_model, field_validator

from gabrs_qutip.advice.composite.limits import AIMS, MOST_SEGMENTS as MOST_COMPOSITE
from gabrs_qutip.advice.flaws import FLAWS, Flaw
from gabrs_qutip.errors import InputError
from gabrs_qutip.files.experiment.fields import (
    PAIR,
    Angle,
    Area,
    Duration,
    Field,
    Flag,
    Fraction,
    Frequency,
    Quantity,
    Rate,
    Size,
    Strength,
    Table,
    Text,
    Time,
    key_name,
    listed,
    one_of,
    reads,
    whole,
)
from gabrs_qutip.files.experiment.fit_keys import PRESENT, FitTable, ScanTable
from gabrs_qutip.files.experiment.protocol_keys import ProtocolTable
from gabrs_qutip.files.experiment.running_keys import (
    DesignTable,
    DetectionTable,
    IntensityTable,
    LaserTable,
    RunTable,
    ServoTable,
    xi_reader,
)
from gabrs_qutip.files.experiment.trace_keys import TraceTable
from gabrs_qutip.model.atoms.alkali import POLARISATIONS
from gabrs_qutip.model.atoms.ion import MOST_MODES
from gabrs_qutip.model.atoms.species import SPECIES
from gabrs_qutip.model.ensemble import MOST_POINTS
from gabrs_qutip.model.envelopes import SHAPES
from gabrs_qutip.protocols.catalogue import PROTOCOLS, as_protocol
from gabrs_qutip.protocols.variants import VARIANTS, Variant

FORMAT = 1
MOST_SEGMENTS = 1000
_MOST_FRACTION = 0.99  # Of an uncertainty. A length or an area must stay above zero.
Level = Annotated[str, one_of(["ground", "excited"])]


class AtomTable(Table):
    rivals = (("dephasing", "decoherence"),)

    transition: Annotated[float, reads("frequency", positive=True)] | None = None
    excited_decay: Rate | None = None
    ground_decay: Rate | None = None
    excited_to_ground: Rate | None = None
    ground_to_excited: Rate | None = None
    dephasing: Rate | None = None
    decoherence: Rate | None = None
    initial: Level | None = None
    observable: Level | None = None
    normalise: Flag | None = None


class CptTable(Table):
    """With a ``species`` it describes an alkali atom, and without one a Λ atom."""

    species: Annotated[str, one_of(SPECIES)] | None = None
    polarisation: Annotated[str, one_of(POLARISATIONS)] | None = None
    excited_level: Annotated[int, whole(-math.inf)] | None = None
    magnetic_field: Field | None = None
    field_offset: Field | None = None
    ground_relaxation: Rate | None = None
    quenching: Rate | None = None
    excited_decay: Annotated[float, reads("rate", positive=True)] | None = None
    one_photon_detuning: Frequency | None = None
    rabi_ratio: Size | None = None
    branching: Fraction | None = None
    optical_dephasing: Rate | None = None
    ground_decoherence: Rate | None = None
    trap_branching: Fraction | None = None
    trap_return: Rate | None = None
    signal: Annotated[str, one_of(["scattered", "absorbed"])] | None = None


class EachMode(Quantity):
    """Reads one quantity, or a list of them as a tuple."""

    def __call__(self, given: object) -> Any:
        if not isinstance(given, list):
            return super().__call__(given)
        if not 1 <= len(given) <= MOST_MODES:
            raise InputError(f"must list from 1 to {MOST_MODES} modes; got {len(given)}")
        return tuple(map(super().__call__, given))


class IonTable(Table):
    """Each key has one value for all modes, or a list with one for each."""

    lamb_dicke: Annotated[Any, PlainValidator(EachMode("number", least=0))] = None
    mean_quanta: Annotated[Any, PlainValidator(EachMode("number", least=0))] = None
    heating_rate: Annotated[Any, PlainValidator(EachMode("rate", least=0))] = None


class ModulatorTable(Table):
    thermal_time: Duration | None = None
    thermal_intensity: Annotated[float, reads("fraction")] | None = None
    thermal_phase: Angle | None = None
    idle_power: Annotated[float, reads("fraction", least=0)] | None = None


class EnsembleTable(Table):
    added_keys = ("detuning_spread",)

    rabi_spread: Fraction | None = None
    light_shift_spread: Fraction | None = None
    correlation: Annotated[float, reads("number", least=-1, most=1)] | None = None
    points: Annotated[int, whole(1, MOST_POINTS)] | None = None
    field_spread: Annotated[float, reads("field", least=0)] | None = None
    detuning_spread: Strength | None = None


class SegmentTable(Table):
    rivals = (("rabi", "area", "intensity"), ("shape", "trace"))

    duration: Duration | None = None
    duration_offset: Annotated[float, reads("time")] | None = None
    rabi: Strength | None = None
    area: Area | None = None
    intensity: Annotated[float, reads("intensity", least=0)] | None = None
    shape: Annotated[str, one_of(SHAPES)] | None = None
    trace: TraceTable | None = None
    width: Annotated[float, reads("fraction", least=1e-3)] | None = None
    taper: Fraction | None = None
    phase: Angle | None = None
    light_shift: Frequency | None = None
    shift_exponent: Annotated[float, reads("number", least=0, most=100)] | None = None
    frequency_step: Frequency | None = None
    chirp: Frequency | None = None


def rivals_of(key: str) -> tuple[str, ...]:
    """The keys that set the same quantity, this one among them."""
    groups = (*AtomTable.rivals, *SegmentTable.rivals)
    return next((group for group in groups if key in group), (key,))


class ShortSequenceTable(SegmentTable):
    step_offset: Frequency | None = None


class LeakTable(Table):
    rabi: Strength | None = None
    light_shift: Frequency | None = None
    phase: Angle | None = None
    jump_at: Fraction | None = None


def steered_variant(protocol: str | None, variant: str | None) -> Variant:
    return as_protocol(protocol).variant or VARIANTS[variant or "phase"]


class LockTable(Table):
    variant: Annotated[str, one_of(VARIANTS)] | None = None
    protocol: Annotated[str, one_of(PROTOCOLS)] | None = None
    dark_times: Annotated[tuple[Time, Time], PAIR]
    phase_jumps: Annotated[tuple[Angle, Angle], PAIR] = (math.pi / 2, -math.pi / 2)
    start: float | None = None

    @field_validator("start", mode="plain")
    @classmethod
    def _start_in_the_variants_unit(cls, given: object, info: ValidationInfo) -> float | None:
        if not {"variant", "protocol"} <= info.data.keys():
            return None
        return xi_reader(
            steered_variant(info.data["protocol"], info.data["variant"]), is_value=True
        )(given)


# Stands in for the table in a file that only fits. No result may depend on its dark times.
NO_LOCK = LockTable.model_construct(dark_times=(1.0, 0.0))


@dataclass(frozen=True)
class Target:
    """A shift in rad/s, or as a fraction of the transition."""

    value: float
    is_fractional: bool

    def shift(self, transition: float | None) -> float:
        if not self.is_fractional:
            return self.value
        if transition is None:
            raise InputError(
                f"is a fraction, which needs atom.transition; got {self.value:g}. Or give it in Hz"
            )
        return self.value * transition


def read_target(given: object) -> Target:
    if isinstance(given, str) and re.search("(?i)hz|/s", given):
        return Target(Quantity("frequency", positive=True)(given), is_fractional=False)
    return Target(Quantity("number", positive=True, most=1)(given), is_fractional=True)


class BudgetTable(Table):
    target: Annotated[Target, PlainValidator(read_target)] | None = None
    transient_time: Duration | None = None
    thermal_times: Annotated[tuple[Duration, Duration], PAIR] | None = None


def _most_uncertainty(flaw: Flaw) -> float:
    return _MOST_FRACTION if flaw.kind == "fraction" else math.inf


def _uncertainty_field(flaw: Flaw) -> Any:
    return Annotated[float | None, reads(flaw.kind, least=0, most=_most_uncertainty(flaw))], None


def summed_uncertainties(*parts: dict[str, float]) -> dict[str, float]:
    """Add the ``parts`` row by row. They are ranges for a worst case, so not in quadrature."""
    return {
        row: min(sum(part.get(row, 0.0) for part in parts), _most_uncertainty(flaw))
        for row, flaw in FLAWS.items()
        if any(row in part for part in parts)
    }


if TYPE_CHECKING:
    UncertaintyTable = Table
else:
    UncertaintyTable = create_model(
        "UncertaintyTable",
        __base__=Table,
        __module__=__name__,
        **{name: _uncertainty_field(flaw) for name, flaw in FLAWS.items()},
    )


class OptimiseTable(Table):
    segments: Annotated[int, whole(1, MOST_COMPOSITE)] | None = None
    longest_pulses: Duration | None = None
    least_contrast: Annotated[float, reads("fraction", least=0)] | None = None
    shortest_segment: Time | None = None
    gap: Time | None = None
    phase_step: Annotated[float, reads("angle", positive=True, most=math.pi)] | None = None
    time_step: Duration | None = None
    peak_intensity: Annotated[float, reads("fraction", positive=True)] | None = None
    amplitudes: Flag | None = None
    step: Flag | None = None
    dark_times: Flag | None = None
    variant: Flag | None = None
    shortest_dark_time: Time | None = None
    longest_dark_time: Duration | None = None
    aim: Annotated[str, one_of(AIMS)] | None = None
    most_shift: Annotated[Target, PlainValidator(read_target)] | None = None
    most_instability: Annotated[Target, PlainValidator(read_target)] | None = None


class SweepTable(Table):
    vary: Annotated[tuple[Text, ...], BeforeValidator(listed)] = ()
    measure: Text | None = None


def _segments(given: Any) -> Any:
    listed = [given] if isinstance(given, dict) else given
    if not isinstance(listed, list):
        raise InputError(f"must be a list of tables, each headed [[like_this]]; got {given!r}")
    if not 1 <= len(listed) <= MOST_SEGMENTS:
        raise InputError(f"must have from 1 to {MOST_SEGMENTS} segments; got {len(listed)}")
    return listed


def _format(given: object) -> int:
    if isinstance(given, bool) or given not in (FORMAT, str(FORMAT)):
        raise InputError(f"must be {FORMAT}, the newest that this release reads; got {given!r}")
    return FORMAT


Segments = Annotated[tuple[SegmentTable, ...], BeforeValidator(_segments)]


class EarlierTable(Table):
    """What some scans were taken with. Each table stands in for the whole of the file's."""

    first_pulse: Segments | None = None
    second_pulse: Segments | None = None
    short_sequence: ShortSequenceTable | None = None
    lock: LockTable | None = None
    protocol: ProtocolTable | None = None
    servo: ServoTable | None = None


def _by_settings_name(given: object) -> dict[str, object]:
    if not isinstance(given, dict):
        raise InputError(f"must hold named tables, as in [earlier.march.lock]; got {given!r}")
    tables = {key_name(name): table for name, table in given.items()}
    if len(tables) < len(given):
        raise InputError("has a name twice, in different spellings")
    for name in tables.keys() & {PRESENT, *EarlierTable.model_fields}:
        raise InputError(f'needs a name of your own, as in [earlier.march.lock]; got "{name}"')
    return tables


class ExperimentTables(Table):
    added_keys = ("fit_uncertainty", "earlier")

    format: Annotated[int, PlainValidator(_format)] = FORMAT
    title: Text | None = None
    atom: AtomTable = AtomTable()
    cpt: CptTable | None = None
    ion: IonTable = IonTable()
    modulator: ModulatorTable = ModulatorTable()
    ensemble: EnsembleTable = EnsembleTable()
    probe: SegmentTable = SegmentTable()
    first_pulse: Segments
    second_pulse: Segments = ()
    short_sequence: ShortSequenceTable = ShortSequenceTable()
    leak: LeakTable = LeakTable()
    lock: LockTable = NO_LOCK
    protocol: ProtocolTable | None = None
    uncertainty: UncertaintyTable = UncertaintyTable()
    budget: BudgetTable = BudgetTable()
    sweep: SweepTable = SweepTable()
    servo: ServoTable = ServoTable()
    detection: DetectionTable = DetectionTable()
    laser_noise: LaserTable = LaserTable()
    intensity_noise: IntensityTable = IntensityTable()
    run: RunTable = RunTable()
    design: DesignTable = DesignTable()
    optimise: OptimiseTable = OptimiseTable()
    fit: FitTable = FitTable()
    scan: Annotated[tuple[ScanTable, ...], BeforeValidator(listed)] = ()
    fit_uncertainty: UncertaintyTable | None = None
    earlier: Annotated[dict[str, EarlierTable], BeforeValidator(_by_settings_name)] | None = None

    def uncertainty_parts(self) -> tuple[dict[str, float], dict[str, float]]:
        """Return the user's own uncertainties, and those from a fit."""
        return self.uncertainty.given(), (self.fit_uncertainty or UncertaintyTable()).given()

    def taken_with(self, name: str) -> ExperimentTables:
        """Return the tables as they were under the earlier settings of that ``name``."""
        earlier = (self.earlier or {})[name]
        tables = earlier.given()
        if earlier.lock is not None:
            tables["protocol"] = earlier.protocol  # Or None: a lock brings its own protocol.
        return self.with_values(**tables)
