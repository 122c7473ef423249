"""Carry fitted values from the pulses that they were fitted on to other pulses of the same laser.

A fit finds how the light differs from what the file says. Other pulses have other lengths,
phases and intensities, so they take that difference and not the fitted value:

    Ω' = Ω·(Ω_fitted / Ω_written),    Δ' = Δ + share·(Δ_fitted − Δ_written),

where Δ is the light shift or the step, and share is the segment's intensity over that of the
fitted pulse's brightest segment. A switch's delay changes by the same time in each lit segment.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gabrs_qutip.files.experiment.assembly import PULSES, assemble
from gabrs_qutip.files.experiment.parameters import Parameter
from gabrs_qutip.files.experiment.schema import ExperimentTables, SegmentTable
from gabrs_qutip.files.experiment.settings import Place, Settings, written_at
from gabrs_qutip.model.atoms.alkali import AlkaliAtom
from gabrs_qutip.protocols.clock import Clock

# The power of the Rabi frequency in each key that can set it.
_STRENGTHS = {"rabi": 1, "area": 1, "intensity": 2}
CARRIED = (*_STRENGTHS, "light_shift", "frequency_step", "duration_offset")
# These are the same however long or bright a segment is.
_OF_THE_SHAPE = ("width", "taper", "shift_exponent", "chirp")


def common_places(known: Parameter, fitted: Settings, other: Settings) -> tuple[Place, ...]:
    """Return where a parameter of the ``fitted`` settings has the same value in the ``other``."""
    if other is fitted:
        return known.places
    table, *_, key = known.places[0]
    if table == "lock":
        before, after = (written_at(one.tables, known.places[0]) for one in (fitted, other))
        return known.places if before == after else ()
    if table == "short_sequence" and key == "area":
        is_same = fitted.tables.short_sequence == other.tables.short_sequence
        return known.places if is_same else ()
    if table not in PULSES:
        return known.places
    places = [place for place in known.places if _has_same(str(place[0]), fitted, other)]
    if key in _OF_THE_SHAPE and known.name in other.parameters:
        places += [
            place
            for place in other.parameters[known.name].places
            if place not in places and other.segment(place).rabi
        ]
    return tuple(places)


def carried(values: Mapping[str, Any], fitted: Settings, other: Settings) -> dict[Place, Any]:
    """Return the values that follow in those of the ``other`` pulses that are not the same."""
    differing = [name for name in PULSES if not _has_same(name, fitted, other)]
    if not differing or not values:
        return {}
    tables = fitted.changed(fitted.tables, values)
    clock = assemble(tables, fitted.traces)
    found: dict[Place, Any] = {}
    for name in differing:
        found.update(_in_pulse(name, fitted, tables, clock, other))
    own_rabi = other.tables.short_sequence.rabi
    if own_rabi and fitted.tables.short_sequence.area:  # New lengths kept the Rabi frequency.
        assert clock.short_pulses and fitted.written.short_pulses
        before, after = fitted.written.short_pulses[0], clock.short_pulses[0]
        factor = after.segments[0].rabi / before.segments[0].rabi
        if "short_sequence.rabi" not in values:
            found["short_sequence", "rabi"] = own_rabi * factor
    return found


def _has_same(pulse: str, one: Settings, other: Settings) -> bool:
    return bool(getattr(one.tables, pulse) == getattr(other.tables, pulse))


def merged_segment(tables: ExperimentTables, pulse: str, number: int) -> SegmentTable:
    """Return a segment's keys, with the defaults from ``[probe]``."""
    return tables.probe.with_values(**getattr(tables, pulse)[number].given())


def _in_pulse(
    name: str, fitted: Settings, tables: ExperimentTables, clock: Clock, other: Settings
) -> Iterator[tuple[Place, Any]]:
    """``tables`` and ``clock`` are the ``fitted`` settings at the fitted values."""
    has_two = fitted.tables.second_pulse and fitted.written.protocol.uses_second_pulse
    source = PULSES.index(name) if has_two else 0
    segments = (fitted.written.first, fitted.written.second)[source].segments
    brightest = int(np.argmax([float(segment.rabi) for segment in segments]))
    before = segments[brightest]
    after = (clock.first, clock.second)[source].segments[brightest]
    old_keys = merged_segment(fitted.tables, PULSES[source], brightest)
    new_keys = merged_segment(tables, PULSES[source], brightest)
    computes_shift = isinstance(clock.atom, AlkaliAtom) and new_keys.light_shift is None
    if not before.rabi:
        return
    for n in range(len(getattr(other.tables, name))):
        segment = other.segment((name, n))
        keys = merged_segment(other.tables, name, n)
        # A gap is given its old values, or it would inherit the fitted ones from [probe].
        is_lit = bool(segment.rabi)
        share = (segment.rabi / before.rabi) ** 2
        if is_lit and before.light_shift:  # The file's own shifts say best how bright it is.
            share = segment.light_shift / before.light_shift
        if is_lit and np.any(after.rabi != before.rabi):
            key = next(key for key in _STRENGTHS if key in keys.given())
            yield (name, n, key), getattr(keys, key) * (after.rabi / before.rabi) ** _STRENGTHS[key]
        for key in ("light_shift", "frequency_step"):
            change = getattr(after, key) - getattr(before, key)
            follows = key == "light_shift" and computes_shift and keys.light_shift is None
            if np.any(change) and not follows:
                yield (name, n, key), getattr(segment, key) + share * change
        if new_keys.duration_offset is not None:
            change = new_keys.duration_offset - (old_keys.duration_offset or 0.0)
            yield (name, n, "duration_offset"), (keys.duration_offset or 0.0) + is_lit * change
