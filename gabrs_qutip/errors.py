"""Every error and warning that the toolkit raises on purpose."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import ClassVar


class GabrsError(Exception):
    """Base of the toolkit's errors."""


class InputError(GabrsError, ValueError):
    """An argument, a file or a value in it breaks a rule."""


class NotApplicableError(InputError):
    """A combination has no meaning, as a two-level rate has none for a Λ atom."""


class NoLockError(GabrsError):
    """The input is valid, but the loops do not lock.

    ``reason`` is a short, stable name for the cause. ``contraction`` is the factor per cycle at
    the rejected root, or None where there is no root.
    """

    reason: ClassVar[str] = "not-settled"

    def __init__(self, message: str, contraction: float | None = None) -> None:
        super().__init__(message)
        self.contraction = contraction


class NoRootError(NoLockError):
    """The error signals have no common zero within reach."""

    reason = "no-root"


class NoSlopeError(NoLockError):
    """An error signal does not respond to the quantity that its loop steers."""

    reason = "no-slope"


class FalseRootError(NoLockError):
    """Both signals vanish, but they do not hold the frequency."""

    reason = "false-root"


class DivergingLoopsError(NoLockError):
    """A root exists, but the alternating loops move away from it."""

    reason = "diverging"


class GabrsWarning(UserWarning):
    """Base of the toolkit's warnings about doubtful physics or data."""


class WeakSignalWarning(GabrsWarning):
    """The loops lock, on a slope so small that noise would dominate."""


class FalseRootWarning(GabrsWarning):
    """The root nearest the requested start is false, so the nearest true lock was taken."""


class TraceWarning(GabrsWarning):
    """A measured trace was read, but something in it may spoil the result."""


class EngineMismatchWarning(GabrsWarning):
    """A fast sweep and mesolve differ by more than the tolerance."""


class InvalidPointsWarning(GabrsWarning):
    """Some points of a sweep combine parameters that break a rule."""


class IdleAxisWarning(GabrsWarning):
    """An axis of a sweep changes nothing, so the measure probably ignores it."""


class UnusedInputWarning(GabrsWarning):
    """Something was given that does not apply to this protocol or atom, so it is not counted."""


class DriveConventionWarning(GabrsWarning):
    """An atom's drive does not add one photon, as its detuning operator counts them."""


class UnstableGainWarning(GabrsWarning):
    """With these gains the servos enlarge an error."""


class LostLockWarning(GabrsWarning):
    """A simulated clock hopped to another fringe, or lost its signal."""


class RecordBandwidthWarning(GabrsWarning):
    """A noise record's spectrum was continued beyond half its sample rate."""


class UncertainMeanWarning(GabrsWarning):
    """A run's mean shift has no honest uncertainty."""


class StrongerBranchWarning(GabrsWarning):
    """Another branch of ξ has much less noise than the one that was locked."""


class MissedTargetWarning(GabrsWarning):
    """No design holds the servo's shift within the budget's target."""


class UnweighedFlawWarning(GabrsWarning):
    """A result brings a flaw with it for which no uncertainty was given."""


class FitWarning(GabrsWarning):
    """A fit is poor or ambiguous."""


@contextmanager
def located(prefix: str) -> Iterator[None]:
    """Put the place in front of the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{prefix}{error}") from None


@contextmanager
def noted_warnings(notes: list[str]) -> Iterator[None]:
    """Append the text of the toolkit's warnings to ``notes``, and still issue every warning."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", GabrsWarning)
            yield
    finally:
        for warning in caught:
            if issubclass(warning.category, GabrsWarning):
                notes.append(str(warning.message))
            warnings.warn(warning.message, warning.category, stacklevel=3)
