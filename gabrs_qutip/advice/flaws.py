"""Named ways in which a real clock departs from its description. Each adds an amount to a clock."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np

from gabrs_qutip.arrays import Real
from gabrs_qutip.equality import same_values
from gabrs_qutip.errors import NotApplicableError
from gabrs_qutip.model.leak import Leak
from gabrs_qutip.model.pulses import Pulse
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.interrogation import IDEAL_JUMPS

Change: TypeAlias = Callable[[Pulse, Real], Pulse]


@dataclass(frozen=True)
class Flaw:
    """``in_dark`` flaws act over the dark time. ``signed`` is False for what can only be added."""

    description: str
    kind: Literal["frequency", "rate", "angle", "fraction"]
    apply: Callable[[Clock, Real], Clock]
    in_dark: bool = False
    signed: bool = True

    def natural_size(self, clock: Clock) -> float:
        """About the amount that changes the signals altogether."""
        if self.kind in ("angle", "fraction"):
            return 1.0
        first, second = clock.pulses()
        return float(clock.detuning_scale if self.in_dark else 2 / (first + second).duration)

    def why_not(self, clock: Clock) -> str | None:
        """The reason why this flaw does not apply to a clock as built, if it does not."""
        try:
            flawed = self.apply(clock, 0.1 * self.natural_size(clock))
        except NotApplicableError as error:
            return str(error)
        before, after = (
            [(s.sequence, s.atom) for s in c.interrogations()] for c in (clock, flawed)
        )
        return "no shot of this protocol has it" if same_values(before, after) else None


def as_built(clock: Clock) -> Clock:
    """The same clock, with a protocol that flaws reach as they would in a laboratory.

    Weights and detunings stay as they were worked out for the flawless clock. The pulses after
    the last dark time get a source of their own, and fixed phase steps follow the jumps' errors.
    """
    protocol = clock.protocol
    settings: dict[str, Any] = {}
    shots = {
        name: replace(shot, detuning=partial(_as_planned, shot.detuning, clock))
        if callable(shot.detuning)
        else shot
        for name, shot in protocol.shots.items()
    }
    loops = [
        {name: float(w(clock)) if callable(w) else w for name, w in loop.items()}
        for loop in protocol.loops
    ]
    if not protocol.uses_second_pulse:
        short = clock.short_pulses and (clock.short_pulses[0],) * 2
        settings = {"second": clock.first, "short_pulses": short}
    built = replace(
        protocol,
        shots=shots,
        frequency=loops[0],
        concomitant=loops[1] if clock.has_two_loops else None,
        ideal_jumps=False,
        closes_with_second=protocol.closes_with_second or bool(settings),
    )
    jumps = IDEAL_JUMPS if protocol.ideal_jumps else clock.phase_jumps
    return clock.replace(protocol=built, phase_jumps=jumps, start=clock.start, **settings)


def _as_planned(detuning: Callable[[Clock, Real], Real], plan: Clock, _: Clock, xi: Real) -> Real:
    return detuning(plan, xi)


def _plus(field: str) -> Change:
    return lambda pulse, amount: pulse.offset(**{field: amount})


def _times(field: str) -> Change:
    return lambda pulse, amount: pulse.scaled(**{field: 1 + amount})


def _in_pulses(
    change: Change, pulses: tuple[int, ...], loops: str, clock: Clock, amount: Real
) -> Clock:
    def changed(pair: tuple[Pulse, Pulse]) -> tuple[Pulse, Pulse]:
        first, second = (change(p, amount) if n in pulses else p for n, p in enumerate(pair))
        return first, second

    written = (clock.first, clock.second)
    if loops == "short":
        return clock.replace(short_pulses=changed(clock.short_pulses or written))
    first, second = changed(written)
    return clock.replace(
        first=first, second=second, short_pulses=clock.short_pulses and changed(clock.short_pulses)
    )


def _both(change: Change, *pulses: int) -> Callable[[Clock, Real], Clock]:
    return partial(_in_pulses, change, pulses or (0, 1), "both")


def _short(change: Change, *pulses: int) -> Callable[[Clock, Real], Clock]:
    return partial(_in_pulses, change, pulses or (0, 1), "short")


def _jump(clock: Clock, amount: Real) -> Clock:
    return clock.replace(phase_jumps=(clock.phase_jumps[0] + amount, clock.phase_jumps[1]))


def _dark_time(loop: int, clock: Clock, amount: Real) -> Clock:
    times = list(clock.dark_times)
    times[loop] = times[loop] * (1 + amount)
    return clock.replace(dark_times=times)


def _rates(names: tuple[str, ...], clock: Clock, amount: Real, normalise: bool = False) -> Clock:
    return clock.replace(atom=clock.atom.with_added_rates(names, amount, normalise=normalise))


def _chirp(clock: Clock, amount: Real) -> Clock:
    if clock.atom.is_pumped:
        raise NotApplicableError(
            "it is not computed: a chirp makes optical pumping too slow to solve"
        )
    return _both(_plus("chirp"))(clock, amount)


def _leaked_shift(clock: Clock, amount: Real) -> Clock:
    leak = clock.leak or Leak()
    return clock.replace(leak=replace(leak, light_shift=leak.light_shift + amount))


def leaked_field(phase: float, clock: Clock, amount: Real) -> Clock:
    leak = clock.leak or Leak()
    field = leak.rabi * np.exp(1j * leak.phase) + amount * np.exp(1j * phase)
    return clock.replace(leak=replace(leak, rabi=np.abs(field), phase=np.angle(field)))


def _rate(description: str, *names: str) -> Flaw:
    return Flaw(description, "rate", partial(_rates, names), in_dark=True, signed=False)


FLAWS = {
    "light_shift": Flaw("Light shift", "frequency", _both(_plus("light_shift"))),
    "frequency_step": Flaw("Frequency step", "frequency", _both(_plus("frequency_step"))),
    "chirp": Flaw("Chirp", "frequency", _chirp),
    "pulse_area": Flaw("Pulse area", "fraction", _both(_times("rabi"))),
    "first_duration": Flaw("First pulse's length", "fraction", _both(_times("duration"), 0)),
    "second_duration": Flaw("Second pulse's length", "fraction", _both(_times("duration"), 1)),
    "phase": Flaw("Second pulse's phase", "angle", _both(_plus("phase"), 1)),
    "phase_jump": Flaw("Phase jump α₊", "angle", _jump),
    "long_dark_time": Flaw("Dark time T₁", "fraction", partial(_dark_time, 0)),
    "short_dark_time": Flaw("Dark time T₂", "fraction", partial(_dark_time, 1)),
    "excited_to_ground": _rate("Decay e→g", "excited_decay", "excited_to_ground"),
    "excited_decay": _rate("Loss from e", "excited_decay"),
    "ground_to_excited": _rate("Pumping g→e", "ground_decay", "ground_to_excited"),
    "ground_decay": _rate("Loss from g", "ground_decay"),
    "dephasing": _rate("Dephasing", "dephasing"),
    "short_light_shift": Flaw("Light shift at T₂ alone", "frequency", _short(_plus("light_shift"))),
    "short_pulse_area": Flaw("Pulse area at T₂ alone", "fraction", _short(_times("rabi"))),
    "short_phase": Flaw("Phase at T₂ alone", "angle", _short(_plus("phase"), 1)),
    "leak_light_shift": Flaw("Light shift in the dark", "frequency", _leaked_shift, in_dark=True),
    "leak_rabi": Flaw(
        "Field in the dark, worst phase", "frequency", partial(leaked_field, 0.0), in_dark=True
    ),
    "normalised_loss": Flaw(
        "Loss from e, signal normalised",
        "rate",
        partial(_rates, ("excited_decay",), normalise=True),
        in_dark=True,
        signed=False,
    ),
}
