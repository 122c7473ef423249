"""Differences between pulses that a variant wipes out, because it sets that number itself."""

from __future__ import annotations

import warnings

import numpy as np

from gabrs_qutip.errors import UnusedInputWarning
from gabrs_qutip.model.pulses import Pulse, Segment
from gabrs_qutip.protocols.clock import Clock


def warn_of_overwritten(clock: Clock) -> None:
    variant, pairs = clock.steering, [(clock.first, clock.second)]
    if not clock.protocol.uses_second_pulse:
        pairs = [(clock.first, clock.first)]
    pairs += [clock.short_pulses] if clock.short_pulses else []
    if not variant.takes_arrays or not clock.has_two_loops:
        return
    xi = variant.start_for(*pairs[0]) + variant.scale_for(*pairs[0])
    steered = [variant.applied(*pair, xi) for pair in pairs]
    if list(map(_count, pairs)) != list(map(_count, steered)):
        return
    for name in Segment._batched:
        before, after = (
            [[getattr(s, name) for pulse in pair for s in pulse.segments] for pair in both]
            for both in (pairs, steered)
        )
        if len(pairs) == 2 and any(
            _differ(*written) and not _differ(*used)
            for written, used in zip(
                zip(*before, strict=False), zip(*after, strict=False), strict=True
            )
        ):
            where = "the two sequences"
        elif _differ(*before[0]) and not _differ(*after[0]):
            where = "the segments"
        else:
            continue
        remedy = (
            " To keep the short sequence's step apart, give the difference as step_offset in "
            "[short_sequence], or as a Clock's short_step_offset."
        )
        warnings.warn(
            f"The {name} differs between {where}, but the {variant.name} variant sets it in "
            "both alike, so the difference is not counted."
            + remedy
            * (name == "frequency_step" and where != "the segments"),
            UnusedInputWarning,
            stacklevel=3,
        )


def _count(pair: tuple[Pulse, Pulse]) -> int:
    return len((pair[0] + pair[1]).segments)


def _differ(first: object, *others: object) -> bool:
    return not all(np.allclose(first, other, rtol=1e-12, atol=0) for other in others)  # type: ignore[arg-type]
