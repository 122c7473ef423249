"""A whole clock: atom, pulses, dark times, and the protocol that it runs on them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gabrs_qutip.arrays import Real, checked, number, of_type
from gabrs_qutip.errors import InputError, NotApplicableError, located
from gabrs_qutip.keywords import UNCHANGED, given
from gabrs_qutip.model.atoms.base import Atom, as_atom
from gabrs_qutip.model.atoms.two_level import TwoLevelAtom
from gabrs_qutip.model.batch import Batchable, batch_shape, require_single
from gabrs_qutip.model.ensemble import Ensemble
from gabrs_qutip.model.leak import Leak
from gabrs_qutip.model.modulator import Modulator
from gabrs_qutip.model.origin import Origin
from gabrs_qutip.model.pulses import Pulse, as_pulse
from gabrs_qutip.model.sequence import RamseySequence
from gabrs_qutip.model.switching import Switching
from gabrs_qutip.model.warming import as_plain
from gabrs_qutip.protocols.catalogue import GABRS, as_protocol
from gabrs_qutip.protocols.cycle import Cycle
from gabrs_qutip.protocols.interrogation import IDEAL_JUMPS, Builder, Interrogation
from gabrs_qutip.protocols.protocol import Protocol
from gabrs_qutip.protocols.variants import NO_VARIANT, Variant, as_variant
from gabrs_qutip.shown import Drawn

LONG, SHORT = 0, 1
_IDEAL_ATOM = TwoLevelAtom()
_USUAL_CYCLE = Cycle()


@dataclass(frozen=True, eq=False, init=False)
class Clock(Batchable, Drawn):
    """A whole clock: pulses, dark times, an atom, and the protocol that it runs on them.

    By default that is GABRS: two loops on the two pulses as written, at the two dark times in turn.
    Numbers may be arrays, for `lock_batch` and `ErrorSignals`. Its ``plot`` draws the error
    signals.

    Args:
        first: The first pulse.
        second: The second pulse.
        dark_times: The long T₁ and the short T₂, in seconds.
        variant: What the second loop steers: ``"phase"``, ``"frequency-step"``, ``"duration"`` or a
            `Variant`.
        atom: By default two levels without relaxation.
        phase_jumps: α₊ and α₋ in rad; by default ±π/2.
        start: A ξ near the wanted branch, in the variant's unit.
        short_pulses: Two pulses that replace the others in the second loop's sequence.
        leak: Light in the dark time.
        ensemble: Groups of atoms to average over.
        transition: ω₀ in rad/s. It serves only to report fractional shifts.
        protocol: A `Protocol`, or a name in `PROTOCOLS`.
        short_step_offset: In rad/s. It adds to the short sequence's frequency step, also where a
            variant sets that.
        modulator: A `Modulator` that warms with the pulses.
        cycle: A `Cycle`: the order of shots, the dead time, and whether the atoms stay.
        switching: Errors of the switching. Only a budget sets it.

    Example:
        >>> pulse = gq.Pulse.shaped(0.01, area=math.pi / 2, light_shift=math.tau * 5)
        >>> clock = gq.Clock(pulse, pulse, dark_times=(0.1, 0.01))
        >>> clock.replace(variant="frequency-step").protocol_name
        'gabrs-frequency-step'
    """

    first: Pulse
    second: Pulse
    dark_times: tuple[Real, Real]
    variant: Variant
    atom: Atom
    phase_jumps: tuple[Real, Real]
    start: Real | None
    short_pulses: tuple[Pulse, Pulse] | None
    leak: Leak | None
    ensemble: Ensemble | None
    transition: float | None
    protocol: Protocol
    short_step_offset: Real
    modulator: Modulator | None
    cycle: Cycle
    switching: Switching | None

    _batched = (
        "first",
        "second",
        "dark_times",
        "atom",
        "phase_jumps",
        "start",
        "short_pulses",
        "leak",
        "short_step_offset",
        "modulator",
        "cycle",
        "switching",
    )
    _brief = ("protocol_name", "dark_times", "first", "second", "atom")

    def __init__(
        self,
        first: Pulse,
        second: Pulse,
        dark_times: tuple[Real, Real],
        variant: str | Variant = "phase",
        *,
        atom: Atom = _IDEAL_ATOM,
        phase_jumps: tuple[Real, Real] = IDEAL_JUMPS,
        start: Real | None = None,
        short_pulses: tuple[Pulse, Pulse] | None = None,
        leak: Leak | None = None,
        ensemble: Ensemble | None = None,
        transition: float | None = None,
        protocol: str | Protocol | None = None,
        short_step_offset: Real = 0.0,
        modulator: Modulator | None = None,
        cycle: Cycle = _USUAL_CYCLE,
        switching: Switching | None = None,
    ) -> None:
        long, short = _pair("dark_times", dark_times, checked)
        self._store(
            first=_filled("first", first),
            second=_filled("second", second),
            dark_times=(
                checked("dark_times", long, least=0),
                checked("dark_times", short, least=0),
            ),
            variant=as_variant(variant),
            atom=as_atom(atom),
            phase_jumps=_pair("phase_jumps", phase_jumps, checked),
            start=None if start is None else checked("start", start),
            short_pulses=short_pulses and _pair("short_pulses", short_pulses, _filled),
            leak=None if leak is None else of_type("leak", leak, Leak),
            ensemble=None if ensemble is None else of_type("ensemble", ensemble, Ensemble),
            transition=None
            if transition is None
            else number("transition", transition, positive=True),
            protocol=as_protocol(protocol),
            short_step_offset=checked("short_step_offset", short_step_offset),
            modulator=None if modulator is None else of_type("modulator", modulator, Modulator),
            cycle=of_type("cycle", cycle, Cycle),
            switching=switching,
        )
        if self.cycle.keep_atoms and self.atom.has_motion:
            raise NotApplicableError("keep_atoms does not suit an ion, whose shots start afresh")
        if self.ensemble is not None and self.ensemble.has_fields:
            with located("the ensemble has a magnetic field, and "):
                self.atom.in_added_field(0.0)
        if 0 in batch_shape(self):
            raise InputError("array parameters must not be empty")
        if self.start is not None and self.steering.search == "separate":
            raise NotApplicableError(
                f"start chooses a branch of ξ, and {self.protocol.name} locks nearest resonance"
            )
        if self.start is not None and not np.all(self.start > self.steering.least):
            raise InputError(
                f"start must exceed {self.steering.least:g}; got {np.min(self.start):g}"
            )
        # In a batch such a point has no lock, but must not end the others.
        if np.all(np.isclose(long, short, rtol=1e-12, atol=0)) and self.protocol.is_balanced:
            raise InputError(
                "dark_times must differ, or both loops see one signal; "
                f"got {np.max(long):g} s twice"
            )

    def replace(
        self,
        *,
        first: Pulse = UNCHANGED,
        second: Pulse = UNCHANGED,
        dark_times: Sequence[Real] = UNCHANGED,
        variant: str | Variant = UNCHANGED,
        atom: Atom = UNCHANGED,
        phase_jumps: Sequence[Real] = UNCHANGED,
        start: Real | None = UNCHANGED,
        short_pulses: Sequence[Pulse] | None = UNCHANGED,
        leak: Leak | None = UNCHANGED,
        ensemble: Ensemble | None = UNCHANGED,
        transition: float | None = UNCHANGED,
        protocol: str | Protocol | None = UNCHANGED,
        short_step_offset: Real = UNCHANGED,
        modulator: Modulator | None = UNCHANGED,
        cycle: Cycle = UNCHANGED,
        switching: Switching | None = UNCHANGED,
    ) -> Clock:
        """A copy with some fields changed. A new ``variant`` or ``protocol`` drops the old
        ``start``.

        The others are ``first``, ``second``, ``dark_times``, ``atom``, ``phase_jumps``,
        ``short_pulses``, ``leak``, ``ensemble``, ``transition``, ``short_step_offset``,
        ``modulator``, ``cycle`` and ``switching``, all as for `Clock`.
        """
        settings = given(locals())
        if (
            as_variant(settings.get("variant", self.variant)) != self.variant
            or as_protocol(settings.get("protocol", self.protocol)) != self.protocol
        ):
            settings.setdefault("start", None)
        return replace(self, **settings)

    def map_pulses(self, change: Callable[[Pulse], Pulse]) -> Clock:
        """A copy with ``change`` applied to every pulse of both sequences."""
        short = self.short_pulses and tuple(map(change, self.short_pulses))
        return self.replace(
            first=change(self.first), second=change(self.second), short_pulses=short
        )

    @property
    def has_two_loops(self) -> bool:
        """Whether its protocol has a concomitant loop."""
        return self.protocol.concomitant is not None

    @property
    def sequences_differ(self) -> bool:
        """Whether the short shots may have other pulses than the long ones."""
        has_transient = self.switching is not None and self.switching.phases is not None
        return bool(self.short_pulses or has_transient or np.any(self.short_step_offset))

    @property
    def warms(self) -> bool:
        """Whether it has a modulator whose warmth changes the light."""
        return self.modulator is not None and self.modulator.changes_light

    @property
    def remembers(self) -> bool:
        """Whether a shot depends on those before it, through the modulator or the atoms."""
        return self.cycle.keep_atoms or self.warms

    def _recorded(self, fields: dict[str, Any]) -> dict[str, Any]:
        is_unused = {"cycle": not self.remembers, "switching": self.switching is None}
        return {name: value for name, value in fields.items() if not is_unused.get(name)}

    @property
    def steering(self) -> Variant:
        """The variant whose ξ the second loop steers."""
        return (self.protocol.variant or self.variant) if self.has_two_loops else NO_VARIANT

    @property
    def protocol_name(self) -> str:
        """Such as ``"gabrs-phase"``."""
        return f"gabrs-{self.variant.name}" if self.protocol == GABRS else self.protocol.name

    def interrogations(
        self, xi: Real | None = None, loops: Iterable[int] = (LONG, SHORT)
    ) -> list[Interrogation]:
        """The shots of those ``loops``, at ``xi`` or as written.

        They come once each, in the protocol's order. Where the clock `remembers`, they come as in
        its cycle, and the repeats of a shot share its weight.
        """
        builder = Builder(self, xi)
        wanted = [n for n in range(len(self.protocol.loops)) if n in loops]
        if self.remembers:
            return [s for s in builder.cycle() if any(np.any(s.weights[n]) for n in wanted)]
        return [
            builder.interrogation(name)
            for name in self.protocol.shots
            if any(name in self.protocol.loops[n] for n in wanted)
        ]

    def leading(
        self, loop: int = LONG, xi: Real | None = None, jump: Real | None = None
    ) -> Interrogation:
        """The first shot of ``loop`` 0 or 1, at ``xi`` or as written, with any other ``jump``.

        Where the clock `remembers`, that shot alone repeats itself, as in a scan of the fringe.
        """
        builder = Builder(self, xi)
        shot = builder.interrogation(self.protocol.leading_shot(loop))
        return builder.repeating([shot if jump is None else shot.with_jump(jump)])[0]

    def pulses(self, loop: int = LONG, xi: Real | None = None) -> tuple[Pulse, Pulse]:
        """What comes before and after the last dark time in `sequence`, for that ``loop`` and
        ``xi``.
        """
        first, *between, second = Builder(self, xi).runs(self.protocol.leading_shot(loop))
        return sum(between, first), second

    def sequence(
        self, loop: int = LONG, xi: Real | None = None, jump: Real = 0.0
    ) -> RamseySequence:
        """The light of one shot, as `signal`, `trajectory` and `master_equation` take it.

        Pass them the clock's ``atom`` too. They know nothing of its ensemble, of kept atoms, or of
        a detuning or an initial state that the protocol gives the shot, and warn where that
        matters. A modulator is as warm as when this shot alone repeats itself.

        Args:
            loop: 0 for the frequency loop's first shot, at T₁, and 1 for the second loop's.
            xi: ξ in the variant's unit; by default the pulses are as written.
            jump: The phase jump, in rad.

        Returns:
            The sequence, with any leak in it.
        """
        shot = self.leading(loop, xi, checked("jump", jump))
        origin = Origin(
            self.atom,
            has_own_state=shot.atom is not self.atom,
            has_own_detuning=bool(np.any(shot.detuning)),
            has_ensemble=self.ensemble is not None,
            has_kept_atoms=self.cycle.keep_atoms,
        )
        if self.warms:
            require_single("the sequence of a warm modulator", shot.sequence)
        return as_plain(shot.sequence)._copy_with(_origin=origin)

    def lit(self, sequence: RamseySequence) -> RamseySequence:
        """The ``sequence`` with this clock's leak, if it has one."""
        return Interrogation(sequence, self.leak, self.atom).sequence

    def dark_time(self, loop: int) -> Real:
        """All the dark time in the first shot of ``loop`` 0 or 1, in seconds."""
        darks = self.protocol.shots[self.protocol.leading_shot(loop)].layout.darks
        return sum((self.dark_times[dark.which] * dark.share for dark in darks), 0.0)

    @property
    def detuning_scale(self) -> Real:
        """The change of δ in rad/s that turns the narrower fringe by about a radian."""
        first, second = self.pulses()
        longer = np.maximum(self.dark_time(LONG), self.dark_time(SHORT))
        return np.asarray(1 / (longer + (first + second).duration / 2))

    @property
    def concomitant_scale(self) -> Real:
        """The change of ξ that alters the signal by about its own size, for the long sequence."""
        return self.steering.scale_for(*self.pulses())

    @property
    def signal_scales(self) -> tuple[Real, Real]:
        """The size of each loop's signal by its weights: 1 for the difference of two shots."""
        sizes = [
            sum(np.abs(w(self) if callable(w) else w) for w in loop.values()) / 2
            for loop in self.protocol.loops
        ]
        return sizes[0], sizes[1] if self.has_two_loops else 1.0

    @property
    def lock_spacing(self) -> float:
        """About how far in δ the next point lies at which all loops rest, in rad/s."""
        long, short = float(self.dark_time(LONG)), float(self.dark_time(SHORT))
        if abs(long - short) > (0 if self.protocol.is_balanced else 0.1 * long):
            return math.tau / abs(long - short)
        return math.tau / (long + 2 * sum(float(p.duration) for p in self.pulses()) / math.pi)


def _filled(name: str, value: object) -> Pulse:
    pulse = as_pulse(name, value)
    if not pulse.segments:
        raise InputError(f"{name} must have at least one segment")
    return pulse


def _pair(name: str, value: Any, check: Callable[[str, Any], Any]) -> tuple[Any, Any]:
    try:
        one, other = value
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a pair; got {value!r}") from None
    return check(name, one), check(name, other)
