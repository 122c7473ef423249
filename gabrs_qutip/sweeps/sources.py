"""What a sweep varies: an experiment file, a user's function, or one clock."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from gabrs_qutip.arrays import checked, of_type
from gabrs_qutip.errors import InputError, located
from gabrs_qutip.files.experiment.loading import Experiment
from gabrs_qutip.model.batch import require_single
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.running.settings import RunningClock
from gabrs_qutip.sweeps.grid import Axis

Origin: TypeAlias = Experiment | Clock | RunningClock | Callable[..., Clock | RunningClock]
# These belong to the measurement, not to the clock.
SETTINGS = {"detuning": "rad/s", "seed": ""}


@dataclass(frozen=True)
class Source:
    origin: Origin
    takes_arrays: bool
    units: Mapping[str, str]

    def __post_init__(self) -> None:
        if not (
            isinstance(self.origin, Experiment | Clock | RunningClock) or callable(self.origin)
        ):
            raise InputError(
                "source must be an Experiment, a Clock or a function that returns a Clock; "
                f"got a {type(self.origin).__name__}"
            )
        if isinstance(self.origin, Clock):
            require_single("a sweep's clock", self.origin)

    def axis(self, name: str, given: Any) -> Axis:
        values = np.asarray(given).view()
        values.flags.writeable = False  # So that the checks need no copy of a long axis.
        if values.ndim != 1 or not values.size:
            raise InputError(
                f"{name} must be a list of at least one value; got shape {values.shape}"
            )
        own_types = "Uiub" if callable(self.origin) and name not in SETTINGS else "U"
        if values.dtype.kind not in own_types:
            values = np.asarray(checked(name, values))
        rising = (values[1:] > values[:-1]).all()
        if not rising and np.unique(values).size < values.size:
            raise InputError(f"{name} must not repeat a value")
        if name == "seed" and (values.dtype.kind != "f" or (values % 1).any() or values.min() < 0):
            raise InputError("seed must be whole numbers from 0")
        if name in SETTINGS:
            return Axis(name, np.asarray(checked(name, values)), SETTINGS[name], takes_arrays=True)
        if isinstance(self.origin, Clock | RunningClock):
            raise InputError(
                f"one clock can be swept only in detuning or seed; got {name!r}. "
                "Pass a function that builds the clock from that parameter"
            )
        if isinstance(self.origin, Experiment):
            known = self.origin.parameter(name)
            with located(f"{name} "):
                return Axis(known.name, known.checked(values), known.unit, known.takes_arrays)
        values = values.astype(np.int8) if values.dtype.kind == "b" else values
        takes_arrays = self.takes_arrays and values.dtype.kind in "fi"
        return Axis(name, values, self.units.get(name, ""), takes_arrays)

    def subject(self, values: Mapping[str, Any], running: bool) -> Any:
        """The `Clock` at these values, or the `RunningClock` if that is what is measured."""
        parameters = {name: value for name, value in values.items() if name not in SETTINGS}
        if isinstance(self.origin, Experiment):
            experiment = self.origin.varied(parameters)
            return experiment.running if running else experiment.clock
        built = self.origin(**parameters) if callable(self.origin) else self.origin
        if running:
            return built if isinstance(built, RunningClock) else RunningClock(built)
        return of_type("what a sweep measures", getattr(built, "clock", built), Clock)


def length_of(values: Any) -> int:
    try:
        return len(values)
    except OverflowError:
        return int((values.stop - values.start) // values.step)
    except TypeError:
        raise InputError(f"an axis must be a list of values; got {values!r}") from None
