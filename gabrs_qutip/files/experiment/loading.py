"""Read an experiment file."""

from __future__ import annotations

import math
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from gabrs_qutip.arrays import of_type
from gabrs_qutip.errors import InputError, located
from gabrs_qutip.files.experiment.assembly import Traces, assemble, load_traces, missing_for_clock
from gabrs_qutip.files.experiment.fields import key_name, unknown_name, validated
from gabrs_qutip.files.experiment.parameters import (
    Parameter,
    all_parameters,
    changed,
    require_effect,
)
from gabrs_qutip.files.experiment.paths import TYPOGRAPHY, named_file
from gabrs_qutip.files.experiment.running_keys import RecordTable, assemble_running
from gabrs_qutip.files.experiment.schema import ExperimentTables, Target, summed_uncertainties
from gabrs_qutip.files.output import replaceable, result_path
from gabrs_qutip.files.text import read_text
from gabrs_qutip.files.traces.trace import Trace
from gabrs_qutip.model.batch import batch_shape
from gabrs_qutip.model.pulses import Pulse
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.provenance import describe
from gabrs_qutip.running.settings import RunningClock
from gabrs_qutip.shown import Shown

if TYPE_CHECKING:
    from gabrs_qutip.fitting.problem import FitProblem
    from gabrs_qutip.fitting.scans import Scan
    from gabrs_qutip.fitting.sources import Free

MOST_BYTES = 1_000_000
_NO_INPUTS = {
    "format",
    "title",
    "uncertainty",
    "budget",
    "sweep",
    "design",
    "optimise",
    "fit",
    "scan",
    "fit_uncertainty",
    "earlier",
}
# TOML's comments and four kinds of string, or else a character that it rejects outside them.
_QUOTED_OR_PASTED = re.compile(
    r"""#[^\n]*|\"{3}(?:\\.|[^\\])*?\"{3,5}|'{3}.*?'{3,5}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'"""
    "|([\xa0\u202f−])",
    re.DOTALL,
)


@dataclass(frozen=True, eq=False, init=False)
class Experiment(Shown):
    """An experiment file, read and checked. `load_experiment` makes one.

    Attributes:
        name: Its path.
        text: Its content.
        clock: The `Clock` that it describes. ``dataclasses.replace`` can put in another.
    """

    name: str
    text: str = field(repr=False)
    _clock: Clock = field(repr=False)
    _tables: ExperimentTables = field(repr=False)
    _traces: Traces = field(repr=False)
    _records: dict[RecordTable, Trace] = field(repr=False)

    def __init__(
        self,
        name: str,
        text: str,
        _clock: Clock,
        _tables: ExperimentTables,
        _traces: Traces,
        _records: dict[RecordTable, Trace],
        *,
        clock: Clock | None = None,
    ) -> None:
        # The clock is no field, because reading it fails for a file that only fits.
        own = _clock if clock is None else of_type("clock", clock, Clock)
        self.__dict__.update(name=name, text=text, _clock=own)
        self.__dict__.update(_tables=_tables, _traces=_traces, _records=_records)

    @property
    def clock(self) -> Clock:
        """The `Clock` that it describes. A file that only fits may have none."""
        if missing := missing_for_clock(self._tables):
            raise InputError(f"{self.name}: {missing}")
        return self._clock

    @property
    def has_clock(self) -> bool:
        """Whether the file has all that `clock` needs."""
        return missing_for_clock(self._tables) is None

    @property
    def pulses(self) -> tuple[Pulse, Pulse]:
        """As written. The first stands in for a missing second."""
        return self._clock.first, self._clock.second

    @property
    def title(self) -> str:
        """As written, or else from the file's name."""
        return self._tables.title or Path(self.name).stem

    def replace(self, parameters: Mapping[str, Any]) -> Experiment:
        """A copy with parameters changed. Its ``text`` ends in comments that say so.

        Args:
            parameters: By the names of a sweep's axes. A value is a number or an array in seconds,
                rad/s and rad, or text as the file would have it.

        Returns:
            The changed experiment.
        """
        start = {name: v for name, v in parameters.items() if key_name(name) == "lock.start"}
        if start and len(parameters) > 1:  # Its unit is that of the variant, which may change too.
            others = {name: v for name, v in parameters.items() if name not in start}
            return self.replace(others).replace(start)
        values, notes = {}, []
        for name, value in parameters.items():
            known = self.parameter(name)
            with located(f"{known.name} "):
                values[known.name] = known.value_of(value)
            notes.append(f"\n# Changed: {known.name} = {describe(values[known.name])} {known.unit}")
        copy = self.varied(values)
        if copy.has_noise and not batch_shape(copy._clock):
            _ = copy.running
        return replace(copy, text=self.text.rstrip("\n") + "".join(notes) + "\n")

    def varied(self, values: Mapping[str, Any]) -> Experiment:
        """As `replace`, for ``values`` that their `parameter` has checked already."""
        tables = changed(self._tables, {self._parameters[name]: v for name, v in values.items()})
        return (
            replace(self, _clock=assemble(tables, self._traces), _tables=tables) if values else self
        )

    def parameter(self, name: str) -> Parameter:
        """What the parameter of that ``name`` sets, and how it is read."""
        if key_name(name) not in self._parameters:
            with located("the experiment "):
                raise unknown_name("parameter", name, self._parameters)
        require_effect(self._tables, self._parameters[key_name(name)])
        return self._parameters[key_name(name)]

    @cached_property
    def _parameters(self) -> dict[str, Parameter]:
        return all_parameters(self._tables)

    def options(self, command: Literal["design", "sweep", "optimise"]) -> dict[str, Any]:
        """What the file's table for that ``command`` gives, in seconds, rad/s and rad."""
        given = dict(getattr(self._tables, command).given())
        for key, value in given.items():
            if isinstance(value, Target):
                with located(f"{self.name}: {command}.{key} "):
                    given[key] = value.shift(self.clock.transition)
        return given

    def inputs(self) -> tuple[list[object], list[str]]:
        """All that a lock or a run depends on, and the units in the headings of its records."""
        given = sorted(self._tables.model_fields_set - _NO_INPUTS)
        inputs: list[object] = [(key, getattr(self._tables, key)) for key in given]
        for segment in self._traces.values():
            shapes = [shape.pieces for shape in (segment.shape, segment.phase_profile) if shape]
            inputs += [segment.duration, [(shape.knots, shape.coefficients) for shape in shapes]]
        records = self._records.values()
        return inputs + [(r.times, r.values) for r in records], [r.unit for r in records]

    def _corrections(self, is_run: bool) -> list[str]:
        """Return what earlier releases left out of this file's locks, or out of its runs."""
        tables = self._tables
        segments = (
            tables.probe.with_values(**s.given()) for s in tables.first_pulse + tables.second_pulse
        )
        is_computed = any(segment.light_shift is None for segment in segments)
        left_out = {
            "the kept atoms": self.keeps_atoms and not is_run,
            "the far-off light shift": tables.cpt is not None
            and tables.cpt.species
            and is_computed,
        }
        return [what for what, is_left_out in left_out.items() if is_left_out]

    @property
    def running(self) -> RunningClock:
        """The clock with the file's servo, noise, duration and seed."""
        return assemble_running(self.clock, self._tables, self._records)

    @property
    def keeps_atoms(self) -> bool:
        """Whether the file says that the same atoms serve every shot."""
        return bool(self._tables.run.keep_atoms)

    @property
    def has_noise(self) -> bool:
        """Whether the file describes any. The steps of the frequency actuator count."""
        tables = self._tables
        sources = (tables.detection, tables.laser_noise, tables.intensity_noise)
        return any(table.given() for table in sources) or bool(tables.servo.frequency_resolution)

    def output_path(self, path: Path) -> Path:
        """``path``, if it names a result and is none of the files that this experiment reads."""
        return replaceable(result_path(self.not_an_input(path)))

    def not_an_input(self, path: Path) -> Path:
        """``path``, if it is none of the files that this experiment reads."""
        source = Path(self.name)
        tables: list[Any] = [*self._traces, *self._records, *self._tables.scan]
        for name in self._tables.earlier or ():
            then = self._tables.taken_with(name)
            segments = (*then.first_pulse, *then.second_pulse, then.short_sequence)
            tables += [segment.trace for segment in segments if segment.trace]
        names = [table.file for table in tables]
        inputs = [source, *(named_file(source.parent, name) for name in names if name)]
        if path.exists() and any(file.exists() and path.samefile(file) for file in inputs):
            raise InputError(
                f"the output must not be one of the experiment's own files; got {path}"
            )
        return path

    @property
    def has_scans(self) -> bool:
        """Whether the file lists any to fit."""
        return bool(self._tables.scan)

    def fit_problem(
        self, free: Mapping[str, Free] | None, scans: Sequence[Scan] | None, *, measured: bool
    ) -> FitProblem:
        """What `fit` makes of ``free`` and ``scans``, which need readings if ``measured``."""
        from gabrs_qutip.files.experiment.fit_source import fit_problem

        with located(f"{self.name}: "):
            problem = fit_problem(
                self._tables, self.text, self._traces, Path(self.name).parent, free, scans, measured
            )
        return replace(problem, place=f"{self.name}: ")

    def measured_data(self) -> dict[str, Any]:
        """Traces and noise records, as variables that let a result stand without their files."""
        series: list[tuple[str, str, dict[str, tuple[Any, str]]]] = []
        for number, (table, segment) in enumerate(self._traces.items(), 1):
            form = segment.waveform
            x = np.union1d(form.field.pieces.knots, (form.phase or form.field).pieces.knots)
            columns = {"time": (x * segment.duration, "s"), "field": (form.field(x), "1")}
            phase = {} if form.phase is None else {"phase": (form.phase(x), "rad")}
            series.append((f"trace_{number}", table.file, columns | phase))
        for number, (record, trace) in enumerate(self._records.items(), 1):
            series.append(
                (
                    f"record_{number}",
                    record.file,
                    {"time": (trace.times, "s"), "value": (trace.heights, trace.unit)},
                )
            )
        return {
            f"{name}_{key}": (f"{name}_time", values, {"units": unit, "file": file})
            for name, file, variables in series
            for key, (values, unit) in variables.items()
        }

    @property
    def uncertainties(self) -> dict[str, float]:
        """The sum of ``[uncertainty]`` and ``[fit_uncertainty]``, as `error_budget` takes it."""
        return summed_uncertainties(*self.uncertainty_parts)

    @property
    def uncertainty_parts(self) -> tuple[dict[str, float], dict[str, float]]:
        """The user's own uncertainties, and those that a fit wrote."""
        return self._tables.uncertainty_parts()

    @property
    def transient_time(self) -> float | None:
        """How long the budget takes a modulator's phase transient to last, if the file says."""
        return self._tables.budget.transient_time

    @property
    def target(self) -> float | None:
        """The budget's target in rad/s: as written, or 1e-18 of any transition above 1 THz."""
        given, transition = self._tables.budget.target, self.clock.transition
        if given is None:
            return 1e-18 * transition if transition and transition > math.tau * 1e12 else None
        with located(f"{self.name}: budget.target "):
            return given.shift(transition)


def load_experiment(path: str | Path) -> Experiment:
    """Read and check an experiment file.

    Args:
        path: Of the TOML file. The files that it names are relative to it.

    Returns:
        The experiment, with its ``clock``, ``running`` clock, ``uncertainties`` and ``target``.

    Raises:
        InputError: It names the key, the rule and the value.
    """
    text, _ = read_text(Path(path), MOST_BYTES)
    with located(f"{path}: "):
        tables = read_tables(text)
        missing = missing_for_clock(tables)
        if missing and not tables.scan:
            raise InputError(missing)
        traces = load_traces(tables, Path(path).parent)
        records = {}
        for name in ("laser_noise", "intensity_noise"):
            if (record := getattr(tables, name).record) is not None:
                with located(f"{name}.record: "):
                    records[record] = record.series(Path(path).parent)
        experiment = Experiment(str(path), text, assemble(tables, traces), tables, traces, records)
        if not missing and (experiment.has_noise or tables.servo.given()):
            _ = experiment.running  # A fault in these tables is one in the file, for any command.
        return experiment


def plain_toml(text: str) -> str:
    """Without the typography that pasting brings, except in strings and comments."""
    return _QUOTED_OR_PASTED.sub(lambda m: m[0].translate(TYPOGRAPHY) if m[1] else m[0], text)


def read_tables(text: str) -> ExperimentTables:
    """Return the checked tables of an experiment file's ``text``."""
    try:
        given = tomllib.loads(plain_toml(text))
    except RecursionError:
        raise InputError("is not valid TOML: it is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"is not valid TOML: {error}{_offending_line(text, str(error))}") from None

    return validated(ExperimentTables, given)


def _offending_line(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
    if not line:
        return ""
    hint = ""
    if re.search("[“”„‘’]", line):
        hint = '. Use straight quotes, as in "15 ms"'
    elif re.search(r"=\s*\[?\s*[-+−\d.]+\s*[^\d\s,\]#]", line):
        hint = '. Put a quantity in quotes, as in "15 ms"'
    elif "\\" in line:
        hint = (
            ". Between double quotes a backslash starts an escape, such as \\t for a tab. "
            "Write a path with / or in single quotes"
        )
    return f"; got {line[:100]!r}{hint}"
