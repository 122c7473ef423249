"""Named ways in which a real clock departs from its description. Each adds an amount to a clock."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np

from gabrs_qutip.arrays import Array, Real, number, unwrapped
from gabrs_qutip.equality import same_values
from gabrs_qutip.errors import InputError, NotApplicableError
from gabrs_qutip.model.atoms.species import FASTEST_ZEEMAN
from gabrs_qutip.model.leak import Leak
from gabrs_qutip.model.modulator import Modulator
from gabrs_qutip.model.pulses import Pulse
from gabrs_qutip.model.switching import Switching
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.interrogation import IDEAL_JUMPS

Change: TypeAlias = Callable[[Pulse, Real], Pulse]
_PHASES = 8
_TRANSIENT_SHARE = 0.01
# At a usual Lamb–Dicke factor, so many quanta change the Rabi frequency by a tenth.
_QUANTA_THAT_MATTER = 20.0
THERMAL_TIME = "thermal_time"


@dataclass(frozen=True)
class Flaw:
    """``remedy`` says what to do about it, and ``in_dark`` flaws act over the dark time.

    An amount has either ``sign``, is only ever added, or is complex: a size with an unknown phase.
    Flaws of one ``family`` cost the engines the same, so they share a batch. An ``is_intensity``
    flaw has a field that grows as the root of its amount. A flaw in timing ``stretches`` a length.
    A flaw whose size follows from none of these has a ``scale`` of its own, and the search for its
    allowed size ends at ``reach`` times that.
    """

    description: str
    kind: Literal["frequency", "rate", "angle", "fraction", "field", "time"]
    apply: Callable[[Clock, Any], Clock]
    remedy: str
    in_dark: bool = False
    sign: Literal["either", "added", "phase"] = "either"
    family: str = ""
    is_intensity: bool = False
    stretches: Callable[[Clock], Real] | None = None
    scale: Callable[[Clock], float] | None = None
    reach: float | None = None

    @property
    def directions(self) -> Array:
        turns = {"either": 2, "added": 1, "phase": _PHASES}[self.sign]
        return np.round(np.exp(2j * np.pi * np.arange(turns) / turns), 15)

    def natural_size(self, clock: Clock) -> float:
        """About the amount that changes the signals altogether."""
        if self.scale is not None:
            return self.scale(clock)
        if self.stretches is not None:
            # Other levels, such as Zeeman neighbours, ripple the signal as a length changes.
            length = float(self.stretches(clock))
            return 1 / max(length * clock.atom.fastest_beat(length), 1.0)
        if self.kind in ("angle", "fraction"):
            return 1.0
        if self.kind == "field":
            return float(clock.detuning_scale / FASTEST_ZEEMAN)
        first, second = clock.pulses()
        return float(clock.detuning_scale if self.in_dark else 2 / (first + second).duration)

    def largest_size(self, clock: Clock) -> float:
        """Beyond it, a length or an intensity is negative, or a leak outshines the probe."""
        if self.kind == "fraction":
            return 1.0
        if self.sign != "phase":
            return math.inf
        return math.pi if self.kind == "angle" else float(_peak(clock)[0])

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


def as_built(clock: Clock, xi: float, transient_time: float | None = None) -> Clock:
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
    clock = clock.replace(protocol=built, phase_jumps=jumps, start=clock.start, **settings)
    stretch = clock.pulses(xi=xi)[1].duration / clock.pulses()[1].duration
    first, second = clock.first.segments[0].duration, clock.second.segments[0].duration * stretch
    time = transient_time or _TRANSIENT_SHARE * float(min(first, second))
    return clock.replace(switching=Switching(time, (float(time / first), float(time / second))))


def _as_planned(detuning: Callable[[Clock, Real], Real], plan: Clock, _: Clock, xi: Real) -> Real:
    return detuning(plan, xi)


def _plus(field: str) -> Change:
    return lambda pulse, amount: pulse.offset(**{field: amount})


def _times(field: str) -> Change:
    return lambda pulse, amount: pulse.scaled(**{field: 1 + amount})


def _brighter(pulse: Pulse, amount: Real) -> Pulse:
    return pulse.at_intensity(1 + amount)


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


def _field(clock: Clock, amount: Real) -> Clock:
    return clock.replace(atom=clock.atom.in_added_field(amount))


def _short_step(clock: Clock, amount: Real) -> Clock:
    return clock.replace(short_step_offset=clock.short_step_offset + amount)


def _transient(in_long: bool, clock: Clock, amount: Real) -> Clock:
    assert clock.switching is not None
    if max(map(np.max, clock.switching.shares)) > 1 + 1e-9:
        raise NotApplicableError("it is not computed: transient_time outlasts a first segment")
    if not in_long and not any(map(clock.protocol.is_short, clock.protocol.shots)):
        return clock
    long, short = clock.switching.phases or (0.0, 0.0)
    phases = (long + amount if in_long else long, short + amount)
    return clock.replace(switching=replace(clock.switching, phases=phases))


def _in_segments(field: str, share: float, clock: Clock, amount: Any) -> Clock:
    assert clock.switching is not None
    cos, sin = getattr(clock.switching, field)
    changes: Any = {field: (cos + share * np.real(amount), sin + share * np.imag(amount))}
    return clock.replace(switching=replace(clock.switching, **changes))


def _peak(clock: Clock) -> tuple[Real, Real]:
    """The Rabi frequency and the light shift of the brightest segment."""
    segments = (clock.first + clock.second).segments
    brightest = max(segments, key=lambda s: (np.max(s.rabi), np.max(np.abs(s.light_shift))))
    return brightest.rabi, brightest.light_shift


def _leaked(clock: Clock, field: Any, shift: Real) -> Clock:
    leak = clock.leak or Leak()
    field = leak.rabi * np.exp(1j * leak.phase) + field
    return clock.replace(
        leak=replace(
            leak, rabi=np.abs(field), phase=np.angle(field), light_shift=leak.light_shift + shift
        )
    )


def _leaked_intensity(clock: Clock, amount: Any) -> Clock:
    (rabi, shift), share = _peak(clock), np.abs(amount)
    return _leaked(clock, rabi * np.sqrt(share) * np.exp(1j * np.angle(amount)), shift * share)


def _leak_scale(clock: Clock) -> float:
    """Return the share of the peak intensity that turns, pumps or shifts the atoms in the dark."""
    rabi, shift = np.maximum(np.abs(np.array(_peak(clock))) / clock.detuning_scale, 1)
    # Weak light pumps at the rate Ω² over the linewidth, far more slowly than it would turn.
    width = clock.atom._linewidth / float(clock.detuning_scale) if clock.atom.is_pumped else 1.0
    return float(min(max(width, 1.0) / rabi**2, 1 / shift))


def _in_modulator(field: str, clock: Clock, amount: Real) -> Clock:
    if clock.modulator is None:
        raise NotApplicableError("it needs the modulator's thermal_time, or its thermal_times")
    changes: Any = {field: getattr(clock.modulator, field) + amount}
    return clock.replace(modulator=replace(clock.modulator, **changes))


def thermal_time_at(modulator: Modulator, amount: Real) -> Real:
    """Return the thermal time in seconds: its own at 0, and the ends of its range at ∓1."""
    assert modulator.thermal_times is not None
    ends = np.where(np.less(amount, 0), *modulator.thermal_times)
    return unwrapped(modulator.thermal_time * (ends / modulator.thermal_time) ** np.abs(amount))


def _thermal_time(clock: Clock, amount: Real) -> Clock:
    if clock.modulator is None or clock.modulator.thermal_times is None:
        raise NotApplicableError("the modulator has no range of thermal_times")
    time = thermal_time_at(clock.modulator, amount)
    return clock.replace(modulator=replace(clock.modulator, thermal_time=time))


def _heating(clock: Clock, amount: Real) -> Clock:
    return clock.replace(atom=clock.atom.with_added_heating(amount))


def _heating_scale(clock: Clock) -> float:
    return _QUANTA_THAT_MATTER * float(clock.detuning_scale)


def _one_photon_detuning(clock: Clock, amount: Real) -> Clock:
    return clock.replace(atom=clock.atom.with_added_one_photon_detuning(amount))


def _half_linewidth(clock: Clock) -> float:
    return clock.atom._linewidth / 2 if clock.atom.is_pumped else 1.0


def _rabi_ratio(clock: Clock, amount: Real) -> Clock:
    atom, rabi, shift = clock.atom.with_rabi_ratio_times(1 + amount)
    return clock.map_pulses(lambda p: p.scaled(rabi=rabi, light_shift=shift)).replace(atom=atom)


def _rate(description: str, *names: str) -> Flaw:
    remedy = "Shorten T₁, or lower the rate."
    return Flaw(description, "rate", partial(_rates, names), remedy, in_dark=True, sign="added")


_STEADY = "Steady the probe's intensity, and keep the frequency step on the light shift."
_ALIKE = "Make the two sequences more alike, or lengthen T₁ − T₂, which divides the shift."
_EQUAL_LOAD = (
    "Give the modulator the same duty cycle in both sequences, or servo each pulse's power. A "
    "longer T₁ − T₂ or a smaller light shift helps in proportion."
)
_TIMING = "Calibrate it, and keep the two sequences alike."
_COMPOSITE = "Calibrate the modulator, or run gabrs optimise with this uncertainty."
_DARK = "Raise the extinction, with a shutter or a second modulator, or detune the leak."
_KEPT_WARM = (
    "Keep the modulator warm between the pulses, with a drive that sends no light to the atoms "
    "(idle_power near 1), or servo the light within each pulse."
)

FLAWS = {
    "light_shift": Flaw("Light shift", "frequency", _both(_plus("light_shift")), _STEADY),
    "frequency_step": Flaw("Frequency step", "frequency", _both(_plus("frequency_step")), _TIMING),
    "chirp": Flaw("Chirp", "frequency", _both(_plus("chirp")), _TIMING, family="chirp"),
    "pulse_area": Flaw("Pulse area", "fraction", _both(_times("rabi")), _STEADY),
    "intensity": Flaw("Intensity", "fraction", _both(_brighter), _STEADY),
    "first_duration": Flaw(
        "First pulse's length",
        "fraction",
        _both(_times("duration"), 0),
        _TIMING,
        stretches=lambda clock: clock.first.duration,
    ),
    "second_duration": Flaw(
        "Second pulse's length",
        "fraction",
        _both(_times("duration"), 1),
        _TIMING,
        stretches=lambda clock: clock.second.duration,
    ),
    "phase": Flaw("Second pulse's phase", "angle", _both(_plus("phase"), 1), _TIMING),
    "phase_jump": Flaw("Phase jump α₊", "angle", _jump, _TIMING),
    "phase_transient": Flaw(
        "Phase transient", "angle", partial(_transient, True), _TIMING, family="transient"
    ),
    "segment_phase": Flaw(
        "Phase reversals, worst pattern",
        "angle",
        partial(_in_segments, "segment_phase", 0.5),
        _COMPOSITE,
        sign="phase",
    ),
    "segment_length": Flaw(
        "Segments' lengths, worst pattern",
        "fraction",
        partial(_in_segments, "segment_length", 1.0),
        _COMPOSITE,
        sign="phase",
        stretches=lambda clock: (clock.first + clock.second).duration,
    ),
    "long_dark_time": Flaw(
        "Dark time T₁",
        "fraction",
        partial(_dark_time, 0),
        _TIMING,
        stretches=lambda clock: clock.dark_times[0],
    ),
    "short_dark_time": Flaw(
        "Dark time T₂",
        "fraction",
        partial(_dark_time, 1),
        _TIMING,
        stretches=lambda clock: clock.dark_times[1],
    ),
    "excited_to_ground": _rate("Decay e→g", "excited_decay", "excited_to_ground"),
    "excited_decay": _rate("Loss from e", "excited_decay"),
    "ground_to_excited": _rate("Pumping g→e", "ground_decay", "ground_to_excited"),
    "ground_decay": _rate("Loss from g", "ground_decay"),
    "dephasing": _rate("Dephasing", "dephasing"),
    "magnetic_field": Flaw(
        "Magnetic field",
        "field",
        _field,
        "Steady the field, or move it to where a sweep of cpt.field_offset is flat.",
        family="field",
    ),
    "one_photon_detuning": Flaw(
        "One-photon detuning",
        "frequency",
        _one_photon_detuning,
        "Lock the laser to the optical line, and pump for longer.",
        family="optical line",
        scale=_half_linewidth,
        reach=10,  # Further out, the light would reach other levels.
    ),
    "rabi_ratio": Flaw(
        "Ratio of the two fields",
        "fraction",
        _rabi_ratio,
        "Steady the modulation depth, which sets the two fields' ratio, and pump for longer.",
        family="two fields",
    ),
    "heating_rate": Flaw(
        "Heating of the ion",
        "rate",
        _heating,
        "Use the frequency-step variant, whose resonant pulses get no phase from the motion. With "
        "another, put the frequency step on the light shift, or lower the rate.",
        sign="added",
        family="heating",
        scale=_heating_scale,
        reach=10,  # A shot then gains 200 quanta.
    ),
    "thermal_intensity": Flaw(
        "Intensity of the warm modulator",
        "fraction",
        partial(_in_modulator, "thermal_intensity"),
        _KEPT_WARM,
        family="thermal",
    ),
    "thermal_phase": Flaw(
        "Phase of the warm modulator",
        "angle",
        partial(_in_modulator, "thermal_phase"),
        _KEPT_WARM,
        family="thermal",
        reach=10,  # Unlike another phase, it does not come round after a turn.
    ),
    "short_light_shift": Flaw(
        "Light shift at T₂ alone", "frequency", _short(_plus("light_shift")), _EQUAL_LOAD
    ),
    "short_pulse_area": Flaw(
        "Pulse area at T₂ alone", "fraction", _short(_times("rabi")), _EQUAL_LOAD
    ),
    "short_intensity": Flaw("Intensity at T₂ alone", "fraction", _short(_brighter), _EQUAL_LOAD),
    "short_first_intensity": Flaw(
        "First pulse's intensity at T₂ alone", "fraction", _short(_brighter, 0), _EQUAL_LOAD
    ),
    "short_second_intensity": Flaw(
        "Second pulse's intensity at T₂ alone", "fraction", _short(_brighter, 1), _EQUAL_LOAD
    ),
    "short_frequency_step": Flaw("Frequency step at T₂ alone", "frequency", _short_step, _ALIKE),
    "short_phase": Flaw("Phase at T₂ alone", "angle", _short(_plus("phase"), 1), _ALIKE),
    "short_phase_transient": Flaw(
        "Phase transient at T₂ alone",
        "angle",
        partial(_transient, False),
        "Lengthen T₂ until the modulator has recovered, or round the pulses' edges.",
        family="transient",
    ),
    "leak_intensity": Flaw(
        "Leaking intensity, worst phase",
        "fraction",
        _leaked_intensity,
        _DARK,
        sign="phase",
        family="leak",
        is_intensity=True,
        scale=_leak_scale,
    ),
    "leak_light_shift": Flaw(
        "Light shift in the dark",
        "frequency",
        lambda clock, amount: _leaked(clock, 0.0, amount),
        _DARK,
        in_dark=True,
        family="leak",
    ),
    "leak_rabi": Flaw(
        "Field in the dark, worst phase",
        "frequency",
        lambda clock, amount: _leaked(clock, amount, 0.0),
        _DARK,
        in_dark=True,
        sign="phase",
        family="leak",
    ),
    "normalised_loss": Flaw(
        "Loss from e, signal normalised",
        "rate",
        partial(_rates, ("excited_decay",), normalise=True),
        "Do not divide by the surviving atoms.",
        in_dark=True,
        sign="added",
        family="normalised",
    ),
}
# All that a worst shift ranges over. The thermal time has a range in place of an uncertainty, so
# its size is always 1. The shift is smooth in it, and one stride can span it.
UNKNOWNS = FLAWS | {
    THERMAL_TIME: Flaw(
        "Thermal time", "time", _thermal_time, _KEPT_WARM, family="thermal", scale=lambda _: 4.0
    )
}
NOT_MODELLED = (
    "Shifts that do not come from the probe: black-body, Zeeman (but for a change of an alkali "
    "atom's field), Stark, quadrupole, collisional, lattice or trap, and gravitational",
    "Motion beyond an ion's carrier: sidebands, Doppler shifts, micromotion and tunnelling",
    "Levels that the atom's model lacks, line pulling, and the probe's spurs and polarisation",
    "Phase changes of the optical path that follow the cycle, beyond a transient, a chirp and "
    "a modulator with one thermal time",
    "A detector's non-linearity, and its memory of the last shot",
    "Correlations between the uncertainties",
)


def with_thermal_time(clock: Clock, sizes: Mapping[str, float]) -> dict[str, float]:
    """Return the uncertainties, with the thermal time among them if it is unknown and matters."""
    is_unknown = clock.modulator is not None and clock.modulator.thermal_times is not None
    is_warmed = any(size and FLAWS[name].family == "thermal" for name, size in sizes.items())
    return {**sizes, THERMAL_TIME: 1.0} if is_unknown and (clock.warms or is_warmed) else {**sizes}


def checked_uncertainties(uncertainties: Mapping[str, float] | None) -> dict[str, float]:
    given = {name: number(name, size, least=0.0) for name, size in (uncertainties or {}).items()}
    for name, size in given.items():
        if flaw_named(name).kind == "fraction" and size >= 1:
            raise InputError(f"the uncertainty of {name} must be below 100 %; got {size:.0%}")
    return given


def flaw_named(name: str) -> Flaw:
    if name not in FLAWS:
        raise InputError(f"a flaw of this clock must be one of {', '.join(FLAWS)}; got {name!r}")
    return FLAWS[name]
