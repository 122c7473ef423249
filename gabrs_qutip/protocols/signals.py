"""The signals of a clock's shots on its atoms: fresh or kept, and averaged over any ensemble."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from gabrs_qutip.arrays import Array, Real
from gabrs_qutip.engines import Engine, signals_on, traits
from gabrs_qutip.errors import NotApplicableError
from gabrs_qutip.model.atoms.base import Atom
from gabrs_qutip.model.batch import batch_shape
from gabrs_qutip.model.ensemble import Ensemble
from gabrs_qutip.model.pulses import Pulse
from gabrs_qutip.model.sequence import RamseySequence
from gabrs_qutip.protocols.interrogation import Interrogation

_POINTS_AT_ONCE = 2**15
# An ensemble's grid resolves the echoes of a coherence that outlasts so many shots. Each pumping
# pulse takes most of what is left, and the grid has a margin of its own.
_REMEMBERED_SHOTS = 4


def measured(
    shots: Iterable[Interrogation], ensemble: Ensemble | None, detuning: Real, engine: str | Engine
) -> list[Array]:
    """Return each shot's signal. Those with the same atoms and detuning share their work."""
    alike: dict[object, dict[int, Interrogation]] = {}
    for n, shot in enumerate(shots):
        offset = shot.detuning if type(shot.detuning) is float else id(shot.detuning)
        alike.setdefault(shot.kept or (id(shot.atom), offset), {})[n] = shot
    signals: dict[int, Array] = {}
    for group in alike.values():
        own = list(group.values())
        if own[0].kept is not None:
            values = _kept_signals(own, ensemble, detuning, engine)
        else:
            sequences = [shot.sequence for shot in own]
            delta = detuning + own[0].detuning
            values = mean_signals(own[0].atom, ensemble, sequences, delta, engine)
        signals.update(zip(group, values, strict=True))
    return [signals[n] for n in range(len(signals))]


def mean_signals(
    atom: Atom,
    ensemble: Ensemble | None,
    sequences: Sequence[RamseySequence],
    detuning: Real,
    engine: str | Engine,
) -> Array:
    """Return each sequence's mean signal on fresh atoms, with shape (sequences, *batch)."""
    if ensemble is None:
        return signals_on(engine, atom, sequences, detuning)
    counted, left = atom.counted_and_left()
    if left is not None:
        # A detector divides the totals, not each atom's signal.
        totals = [
            mean_signals(part, ensemble, sequences, detuning, engine) for part in (counted, left)
        ]
        return np.asarray(totals[0] / totals[1])
    total: Real = 0.0
    groups = ensemble._all_groups(sequences)
    shape = batch_shape(atom, sequences, detuning)
    for rabi, shift, weights, fields, detunings in _in_batches(groups, shape):
        own = atom.in_added_field(fields) if ensemble.has_fields else atom
        delta = detuning + detunings if groups[:, 4].any() else detuning
        signals = signals_on(engine, own, as_seen(sequences, rabi, shift), delta)
        total = total + (weights * signals).sum(axis=1)
    return np.asarray(total)


def _in_batches(groups: Array, shape: tuple[int, ...]) -> Iterator[Array]:
    """Yield the columns of some ``groups``, along an axis in front of a batch of that ``shape``."""
    at_once = max(_POINTS_AT_ONCE // math.prod(shape), 1)
    for start in range(0, len(groups), at_once):
        yield groups[start : start + at_once].T.reshape(groups.shape[1], -1, *[1] * len(shape))


def as_seen(sequences: Sequence[RamseySequence], rabi: Real, shift: Real) -> list[RamseySequence]:
    """Return the sequences with a group's factors on the Rabi frequency and the light shift."""
    pulses: set[Pulse] = {pulse for one in sequences for pulse in (one.first, one.second)}
    seen = {pulse: pulse.scaled(rabi=rabi, light_shift=shift) for pulse in pulses}
    return [one._copy_with(first=seen[one.first], second=seen[one.second]) for one in sequences]


def groups_of(ensemble: Ensemble | None, shots: Sequence[Interrogation]) -> Array:
    """Return rows of the Rabi factor, shift factor, weight, added field and added detuning."""
    remembered = 1 if shots[0].kept is None else _REMEMBERED_SHOTS
    return (ensemble or Ensemble())._all_groups((shot.sequence for shot in shots), remembered)


def _kept_signals(
    shots: Sequence[Interrogation], ensemble: Ensemble | None, detuning: Real, engine: str | Engine
) -> Array:
    """Return the signals of ``shots`` of one cycle on kept atoms, with shape (shots, *batch)."""
    from gabrs_qutip.engines.kept import kept_counts

    atom, kept = shots[0].atom, shots[0].kept
    assert kept is not None
    # A user's engine gives no state back. That for two levels leaves them to the exponential one.
    on_mesolve, method = traits(engine).is_reference, traits(engine).cycles
    if not on_mesolve and method not in ("tabulated", traits(atom.fastest_engine).cycles):
        raise NotApplicableError("kept atoms need the engine mesolve or exponential")
    turns = [kept.turn(shot) for shot in (*kept.shots, *shots)]
    places = [shot.place for shot in shots]
    count = len(kept.shots)
    if ensemble is None:
        totals = kept_counts(
            atom, turns[:count], turns[count:], places, detuning, on_mesolve=on_mesolve
        )
    else:
        totals = np.zeros(1)
        groups = ensemble._all_groups([turn.sequence for turn in turns], _REMEMBERED_SHOTS)
        shape = batch_shape(atom, turns, detuning)
        for rabi, shift, weights, fields, detunings in _in_batches(groups, shape):
            own = atom.in_added_field(fields) if ensemble.has_fields else atom
            sequences = as_seen([turn.sequence for turn in turns], rabi, shift)
            seen = [t._copy_with(sequence=s) for t, s in zip(turns, sequences, strict=True)]
            counts = kept_counts(
                own, seen[:count], seen[count:], places, detuning + detunings, on_mesolve=on_mesolve
            )
            totals = totals + (weights[..., None] * counts).sum(axis=1)
    return np.asarray(totals[..., 0] / totals[..., 1] if totals.shape[-1] == 2 else totals[..., 0])
