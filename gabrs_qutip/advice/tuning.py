"""A variant at its best: on its strongest branch, and with the frequency step that suits it."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from gabrs_qutip.arrays import Real
from gabrs_qutip.engines import search_engine
from gabrs_qutip.equality import same_values
from gabrs_qutip.errors import NoLockError
from gabrs_qutip.locking.batch import shot_noise
from gabrs_qutip.locking.single import Lock, quiet_lock
from gabrs_qutip.locking.strongest import all_branches, branches_near
from gabrs_qutip.protocols.adapter import ErrorSignals
from gabrs_qutip.protocols.clock import SHORT, Clock
from gabrs_qutip.protocols.lab_units import lab_unit
from gabrs_qutip.protocols.variants import FREQUENCY_STEP, VARIANTS

_MOST_STEPS = 2000
_WINDOW = np.linspace(-4, 4, 17)
_ZOOM = np.linspace(-1, 1, 9)


def with_step_moved(clock: Clock, offset: Real) -> Clock:
    return clock.map_pulses(lambda pulse: pulse.offset(frequency_step=offset))


def sets_the_step(clock: Clock) -> bool:
    xi = clock.steering.start_for(*clock.pulses())
    return same_values(clock.pulses(xi=xi), with_step_moved(clock, 1.0).pulses(xi=xi))


def as_variant(clock: Clock, name: str) -> Clock:
    """Steps that differ between the sequences must not vanish just because ξ is the step."""
    other = clock if clock.variant == VARIANTS[name] else clock.replace(variant=name)
    if clock.short_pulses is None or not sets_the_step(other):
        return other
    long, short = (
        pulse.segments[0].frequency_step for pulse in (clock.first, clock.short_pulses[0])
    )
    if long == short:
        return other
    alike = with_step_moved(clock, long - short).short_pulses
    return other.replace(
        short_step_offset=clock.short_step_offset + short - long,
        short_pulses=None if same_values(alike, (clock.first, clock.second)) else alike,
    )


def quietest_lock(clock: Clock) -> Lock | None:
    """Its clock has a ``start`` only if it needs one, and numbers short enough to type."""
    clock, unit = clock.replace(start=None), lab_unit(clock)[1]
    if clock.steering.search == "separate":
        return None
    if sets_the_step(clock):
        branches = all_branches(clock)
        xi = branches.points[1, branches.merit.argmax()] if branches.merit.size else None
    else:
        offset, xi = _best_step(clock)
        written = float(clock.first.segments[0].frequency_step)
        clock = with_step_moved(clock, _short(written + offset, 2 * np.pi) - written)
    locks = []
    for start in () if xi is None else (None, _short(xi, unit)):
        with suppress(NoLockError):
            locks.append(quiet_lock(clock.replace(start=start), search_engine(clock.atom)))

    def noise(lock: Lock) -> float:
        usual = 0.999 if lock.clock.start is None else 1.0
        return usual * float(shot_noise(lock.clock, lock.concomitant, lock.slopes))

    return min(locks, key=noise, default=None)


def _short(value: float, unit: float) -> float:
    return float(f"{value / unit:.6g}") * unit


def _best_step(clock: Clock) -> tuple[float, float | None]:
    """What to add to the step, and ξ there; sought around the step of the highest contrast."""
    pulses = clock.pulses(SHORT)
    scale, (low, high) = float(FREQUENCY_STEP.scale_for(*pulses)), FREQUENCY_STEP.span_for(*pulses)
    count = min(int(4 * (high - low) / scale), _MOST_STEPS)
    offsets = np.linspace(low, high, count) - clock.first.segments[0].frequency_step
    signals = ErrorSignals(with_step_moved(clock, offsets), search_engine(clock.atom))
    offsets = offsets[np.abs(signals.fringe(SHORT, 0.0, None)).argmax()] + scale * _WINDOW
    branches, spacing = (
        all_branches(with_step_moved(clock, offsets), offsets.size),
        offsets[1] - offsets[0],
    )
    offset, xi = 0.0, None
    for zooms_left in range(4, -1, -1):
        if not branches.merit.size:
            break
        best = branches.merit.argmax()
        offset, xi = float(offsets[branches.clocks[best]]), float(branches.points[1, best])
        if zooms_left:
            offsets, spacing = offset + spacing * _ZOOM, spacing / 4
            guesses = np.outer(branches.points[:, best], np.ones(_ZOOM.size))
            branches = branches_near(
                with_step_moved(clock, offsets), np.arange(_ZOOM.size), guesses
            )
    # Where the light shift itself is as good as the search can tell, that is the step to name.
    matched = float(FREQUENCY_STEP.start_for(*pulses) - clock.first.segments[0].frequency_step)
    return matched if abs(offset - matched) <= 2 * spacing else offset, xi
