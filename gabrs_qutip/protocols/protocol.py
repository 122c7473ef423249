"""A protocol: named shots, and one or two loops that are weighted sums of them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import partial
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, TypeAlias

from gabrs_qutip.arrays import Real, number, of_type
from gabrs_qutip.equality import ComparedByValue
from gabrs_qutip.errors import InputError, located
from gabrs_qutip.protocols.notation import DarkWord, Layout, parse_sequence
from gabrs_qutip.protocols.variants import Variant, as_variant
from gabrs_qutip.shown import Shown

if TYPE_CHECKING:
    from gabrs_qutip.protocols.clock import Clock

Weight: TypeAlias = "float | Callable[[Clock], Real]"
MOST_SHOTS = 64


@dataclass(frozen=True, eq=False)
class Shot(ComparedByValue, Shown):
    """One interrogation of a `Protocol`.

    Args:
        sequence: In the papers' notation, as in ``"90(0) T1 180(270) 90(90)"``.
        detuning: It adds to δ throughout: a number in rad/s, or a function of the clock and ξ.
        initial: A state that replaces the atom's own.
        short: Whether it takes the clock's ``short_pulses``. By default the second loop's shots do,
            and any with T₂ beside others with T₁.
    """

    sequence: str
    _: KW_ONLY
    detuning: float | Callable[[Clock, Real], Real] = 0.0
    initial: Any = None
    short: bool | None = None
    layout: Layout = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "layout", parse_sequence(self.sequence))
        if not callable(self.detuning):
            number("detuning", self.detuning)


@dataclass(frozen=True, eq=False, init=False)
class Protocol(ComparedByValue, Shown):
    """Named shots, and one or two loops that each zero a weighted sum of them.

    Args:
        shots: From a name to a `Shot` or its sequence.
        frequency: The weights in the loop that steers δ. Each is a number or a function of the
            clock.
        concomitant: The same for a second loop, which steers ξ.
        variant: What ξ is; by default the clock's.
        name: For tables and results.
        ideal_jumps: Make a+ and a- ±90°, whatever the clock's ``phase_jumps``.
        closes_with_second: Make the pulses after a shot's last dark time from the second pulse.

    Example:
        >>> shots = {"up": "90(0) T1 90(90)", "down": "90(0) T1 90(-90)"}
        >>> gq.Protocol(shots, frequency={"up": 1, "down": -1}, name="plain")
        Protocol(name='plain', shots=<2 items>, frequency={'up': 1, 'down': -1})
    """

    shots: Mapping[str, Shot]
    frequency: Mapping[str, Weight]
    concomitant: Mapping[str, Weight] | None
    variant: Variant | None
    name: str
    ideal_jumps: bool
    closes_with_second: bool

    _brief = ("name", "shots", "frequency", "concomitant")

    def __init__(
        self,
        shots: Mapping[str, Shot | str],
        frequency: Mapping[str, Weight],
        concomitant: Mapping[str, Weight] | None = None,
        *,
        variant: str | Variant | None = None,
        name: str = "custom",
        ideal_jumps: bool = False,
        closes_with_second: bool = False,
    ) -> None:
        if not isinstance(shots, Mapping) or not 1 <= len(shots) <= MOST_SHOTS:
            got = len(shots) if isinstance(shots, Mapping) else repr(shots)
            raise InputError(f"shots must map from 1 to {MOST_SHOTS} names to sequences; got {got}")
        parsed = {}
        for key, shot in shots.items():
            with located(f"shots.{key} "):
                parsed[key] = shot if isinstance(shot, Shot) else Shot(shot)
        if variant is not None and concomitant is None:
            raise InputError("variant needs a concomitant loop that steers it; got none")
        self.__dict__.update(
            shots=MappingProxyType(parsed),
            frequency=_weights("frequency", frequency, parsed),
            concomitant=None
            if concomitant is None
            else _weights("concomitant", concomitant, parsed),
            variant=None if variant is None else as_variant(variant),
            name=of_type("name", name, str),
            ideal_jumps=of_type("ideal_jumps", ideal_jumps, bool),
            closes_with_second=of_type("closes_with_second", closes_with_second, bool),
        )
        if idle := [key for key in parsed if not any(key in loop for loop in self.loops)]:
            raise InputError(f"shots.{idle[0]} must have a weight in a loop; got none")

    def __reduce__(self) -> tuple[Callable[[], Protocol], tuple[()]]:
        given = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        given |= {key: dict(v) for key, v in given.items() if isinstance(v, Mapping)}
        return partial(Protocol, **given), ()

    @property
    def loops(self) -> tuple[Mapping[str, Weight], ...]:
        """The weights of each loop that it has."""
        return (self.frequency,) if self.concomitant is None else (self.frequency, self.concomitant)

    def leading_shot(self, loop: int) -> str:
        """The shot that sets the scales of a ``loop``. A single loop stands in for a second."""
        return next(iter(self.loops[min(loop, len(self.loops) - 1)]))

    def waits_for(self, which: int) -> bool:
        """Whether any shot has the clock's dark time number ``which``, 0 or 1."""
        return any(shot.layout.waits_for(which) for shot in self.shots.values())

    @property
    def uses_second_pulse(self) -> bool:
        """Whether any shot is made from the clock's second pulse."""
        runs = (run for shot in self.shots.values() for run in shot.layout.runs)
        return self.closes_with_second or any(word.source for run in runs for word in run)

    def is_short(self, name: str) -> bool:
        """Whether the shot of that ``name`` takes the clock's short pulses."""
        shot = self.shots[name]
        if shot.short is not None:
            return shot.short
        is_at_t2 = shot.layout.waits_for(1) and not shot.layout.waits_for(0) and self.waits_for(0)
        return is_at_t2 or name not in self.frequency

    @property
    def is_balanced(self) -> bool:
        """Whether this is the paper's scheme: the same pulses with both jumps, at T₁ and at T₂."""
        shots = [[self.shots[name] for name in loop] for loop in self.loops]
        return (
            [list(loop.values()) for loop in self.loops] == [[1, -1], [1, -1]]
            and [[shot.layout.jump for shot in loop] for loop in shots] == [[0, 1], [0, 1]]
            and len({shot.layout.runs for loop in shots for shot in loop}) == 1
            and all(
                shot.layout.darks == (DarkWord(n, 1.0),)
                and not shot.detuning
                and shot.initial is None
                for n, loop in enumerate(shots)
                for shot in loop
            )
        )


def _weights(loop: str, given: object, shots: Mapping[str, Shot]) -> Mapping[str, Weight]:
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"{loop} must map the names of shots to their weights; got {given!r}")
    for name, weight in given.items():
        if name not in shots:
            raise InputError(
                f'{loop} must name shots among {", ".join(map(str, shots))}; got "{name}"'
            )
        if not callable(weight) and not number(f"{loop}.{name}", weight):
            raise InputError(f"{loop}.{name} must not be 0; leave the shot out of this loop")
    return MappingProxyType(dict(given))
