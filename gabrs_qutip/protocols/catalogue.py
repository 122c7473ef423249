"""Every protocol by name, locked on a clock's own first pulse, atom and dark times."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from gabrs_qutip.arrays import Array, Real, of_type
from gabrs_qutip.engines import Engine, fastest_engine
from gabrs_qutip.equality import ComparedByValue
from gabrs_qutip.errors import InputError
from gabrs_qutip.model.batch import batch_shape, flat_part, take
from gabrs_qutip.model.pulses import Pulse
from gabrs_qutip.model.two_level import TwoLevelAtom
from gabrs_qutip.protocols.clock import SHORT, Clock
from gabrs_qutip.protocols.locking import lock_batch
from gabrs_qutip.protocols.rivals import SINGLE_LOOP, Shot, hyper_pulse, protocol_shots
from gabrs_qutip.protocols.shots import run_shots
from gabrs_qutip.protocols.single_loop import nearest_zero

# The variant, and the second pulse that it makes of the first.
TWO_LOOP: dict[str, tuple[str, Callable[[Pulse], Pulse]]] = {
    "gabrs-phase": ("phase", lambda half: half),
    "gabrs-frequency-step": ("frequency-step", lambda half: half),
    "gabrs-duration": ("duration", lambda half: half.scaled(duration=3.0)),
    "auto-balanced-hyper-ramsey": ("phase", hyper_pulse),
}
PROTOCOLS = (*SINGLE_LOOP, "synthetic-frequency", *TWO_LOOP)


@dataclass(frozen=True, eq=False)
class ProtocolLock(ComparedByValue):
    """δ in rad/s, with the shape of the clock's arrays; NaN where ``status`` is not 0.

    ``slope`` is that of the error signal at the long dark time, and ``shots`` counts one cycle.
    ``noise`` is the scatter of δ for unit noise in each shot, times the root of a cycle's length.
    """

    detuning: Array
    slope: Array
    noise: Array
    status: Array
    shots: int


def lock_protocol(
    clock: Clock, name: str, *, engine: str | Engine | None = None, skew_all: bool = False
) -> ProtocolLock:
    """Lock a named protocol, by default on the fastest engine. The clock may hold arrays.

    With ``skew_all``, the errors of the clock's two phase jumps also spoil the fixed phase steps of
    the modified and generalized hyper-Ramsey protocols.
    """
    if name not in PROTOCOLS:
        raise InputError(f"protocol must be one of {', '.join(PROTOCOLS)}; got {name!r}")
    shape = batch_shape(of_type("clock", clock, Clock))
    flat, size = flat_part(clock, shape), math.prod(shape)
    chosen = fastest_engine(clock.atom) if engine is None else engine
    if name in TWO_LOOP:
        found = _two_loops(two_loop_clock(flat, name), chosen)
    elif name in SINGLE_LOOP:
        found = _one_loop(flat, protocol_shots(flat, name, skew_all), size, chosen)
    else:
        found = _synthetic_frequency(flat, size, chosen)
    arrays = (found.detuning, found.slope, found.noise, found.status)
    detuning, slope, noise, status = (np.broadcast_to(a, size).reshape(shape) for a in arrays)
    return ProtocolLock(detuning, slope, noise, status, found.shots)


def two_loop_clock(clock: Clock, name: str) -> Clock:
    variant, second = TWO_LOOP[name]
    short = clock.short_pulses and (clock.short_pulses[0], second(clock.short_pulses[0]))
    return clock.replace(
        variant=variant, second=second(clock.first), short_pulses=short, start=None
    )


def error_signal(
    clock: Clock, shots: Sequence[Shot], detuning: Real, engine: str | Engine
) -> Array:
    groups: dict[tuple[int, bool], list[Shot]] = {}
    for shot in shots:
        groups.setdefault((id(shot.offset), shot.excited), []).append(shot)
    total: Real = 0.0
    for group in groups.values():
        atom = clock.atom
        if group[0].excited and isinstance(atom, TwoLevelAtom):
            atom = _started_in_e(atom)
        sequences = [shot.sequence for shot in group]
        values = run_shots(atom, clock.ensemble, sequences, detuning + group[0].offset, engine)
        total = total + sum(shot.weight * value for shot, value in zip(group, values, strict=True))
    return np.asarray(total)


@lru_cache(maxsize=2)
def _started_in_e(atom: TwoLevelAtom) -> TwoLevelAtom:
    return replace(atom, initial="excited")


def _cycle(shots: Sequence[Shot]) -> Real:
    return sum((shot.sequence.duration for shot in shots), 0.0)


def _one_loop(
    clock: Clock, shots: tuple[Shot, ...], size: int, engine: str | Engine
) -> ProtocolLock:
    def error(detuning: Array, points: Array, on: str | Engine) -> Array:
        return error_signal(*take((clock, shots), points), detuning, on)

    scale = np.broadcast_to(1 / shots[0].sequence.duration, size)
    detuning, slope, status = nearest_zero(error, clock.atom, scale, engine)
    spread = np.sqrt(sum(shot.weight**2 for shot in shots) * _cycle(shots))
    return ProtocolLock(detuning, slope, spread / np.abs(slope), status, len(shots))


def _synthetic_frequency(clock: Clock, size: int, engine: str | Engine) -> ProtocolLock:
    """2δ(T) − δ(T/2), from two hyper-Ramsey locks."""
    halved = clock._copy_with(dark_times=(clock.dark_times[0] / 2, clock.dark_times[1]))
    shots = [protocol_shots(each, "hyper-ramsey") for each in (clock, halved)]
    long, short = (_one_loop(clock, own, size, engine) for own in shots)
    noise = np.hypot(2 / long.slope, 1 / short.slope) * np.sqrt(2 * _cycle(shots[0] + shots[1]))
    status = np.where(long.status != 0, long.status, short.status)
    slope = np.where(status == 0, long.slope, np.nan)
    return ProtocolLock(2 * long.detuning - short.detuning, slope, noise, status, 4)


def _two_loops(clock: Clock, engine: str | Engine) -> ProtocolLock:
    found = lock_batch(clock, engine=engine)
    xi = np.where(found.status == 0, found.concomitant, clock.variant.start_for(*clock.pulses()))
    cycle = 2 * (clock.sequence(xi=xi).duration + clock.sequence(SHORT, xi).duration)
    return ProtocolLock(
        found.detuning, found.slope_long, found.noise_gain * np.sqrt(2 * cycle), found.status, 4
    )
