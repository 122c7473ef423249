"""Measure a modulator's warming from a photodiode's trace of a train of pulses.

The warmth θ follows dθ/dt = (p − θ)/τ, and the light's intensity is multiplied by 1 + aθ. Here τ is
``thermal_time`` and a is ``thermal_intensity``. In a pulse, p is the intensity as written over that
of the brightest pulse. In the dark it is ``idle_power``.

The pulses are found (`train`) and their flat tops binned (`tops`). Generalised least squares
(`regression`), with the noise that the residuals show (`noise`), gives χ² at each τ (`profile`).
From that follows a measurement or a limit (`verdict`).
"""

from __future__ import annotations

import math
import warnings
from typing import Any, Literal, Protocol

import numpy as np

from gabrs_qutip.arrays import Array, checked, number
from gabrs_qutip.errors import FitWarning, InputError, TraceWarning
from gabrs_qutip.fitting.warming import detector, verdict
from gabrs_qutip.fitting.warming.profile import Profile
from gabrs_qutip.fitting.warming.regression import Regression
from gabrs_qutip.fitting.warming.result import ModulatorFit
from gabrs_qutip.fitting.warming.tops import Tops, bin_tops
from gabrs_qutip.fitting.warming.train import Train, find_train

_LONGEST_TIME = 30.0  # In lengths of the trace. Any slower warming looks the same: a slope.
_TIMES_PER_DECADE = 8
_ROUNDS = 3  # Each leaves a part aθ, a few per cent, of the last one's error in the heights.
_LONGEST_STEP = 5.0  # In typical steps between samples. A longer gap may hide an edge.
_FEWEST_BINS = 8  # Beyond one for each level: four for the fit, and as many for the noise.
_LARGEST_WARMING = 0.5  # Modulators warm by a few per cent. A fit that needs more is not believed.
_LARGEST_ECHO = 0.2  # Of the tops' own change. A smaller one in the dark does not explain that.
_UPSIDE_DOWN_ECHO = 3.0  # A detector's own echo is about 1, so this much means a "dark" that warms.
_MOSTLY = 0.5  # Of the time. Pulses usually take less, so the dark level may have been misjudged.

_MISFIT = (
    "The tops share a shape that one time constant does not explain: the pulses may be shaped or "
    "still ringing, or the modulator may have two time constants. Try a longer settle."
)
_TOO_LARGE = (
    f"It would take a thermal_intensity of over {_LARGEST_WARMING:.0%}, so the tops probably "
    "slope for another reason. Check idle_power, and that the pulses are rectangular."
)
_ECHO = (
    "The dark level also moves after each pulse, so the detector may cause what looks like "
    "warming. Use DC coupling, and a photodiode without a slow tail."
)
_COARSE = "The noise is too small to smooth the digitiser's steps, which widens the errors."
_UPSIDE_DOWN = (
    "The level nearer to zero was taken for the dark, but the trace may be upside down. "
    "Set polarity to say which it is."
)
_SETTLING = (
    "The tops do settle after the start, but a drift of the laser could do the same. "
    "Record more pulses, so that the warming repeats."
)


class Sampled(Protocol):
    """Anything with samples, such as a `Trace`."""

    @property
    def times(self) -> Array: ...

    @property
    def heights(self) -> Array: ...


def fit_modulator(
    trace: Sampled | tuple[Array, Array],
    *,
    idle_power: float = 0.0,
    polarity: Literal["positive", "negative"] | None = None,
    settle: float | None = None,
    thermal_times: tuple[float, float] | None = None,
) -> ModulatorFit:
    """Fit ``thermal_time`` and ``thermal_intensity`` to a train of pulses, or give a limit.

    The pulses need flat tops, but may differ in length, spacing and height. The dark level, the
    warmth at the start, the drift and the noise on every time scale are found from the trace.

    Args:
        trace: The photodiode's signal: a `Trace`, or a pair of times in seconds and heights.
        idle_power: The drive between the pulses, over that of the brightest pulse.
        polarity: ``"negative"`` if the light lowers the signal. By default the level nearer to zero
            is the dark one, and a trace that leaves a doubt is refused.
        settle: The time to leave out after each edge, in seconds. By default it follows from the
            rise time and the ringing.
        thermal_times: The shortest and longest time constant for which an upper limit must hold,
            in seconds. By default they span those to which the trace is most sensitive.

    Returns:
        The two parameters with their errors, or as much as the trace shows of them.

    Example:
        >>> times = np.arange(20_000) * 1e-4
        >>> noise = np.random.default_rng(0).normal(0, 1e-3, times.size)
        >>> result = gq.fit_modulator((times, (times % 0.1 > 0.085) + noise))
        >>> result.detected, result.upper_limit < 2e-3
        (False, True)
    """
    idle_power = number("idle_power", idle_power, least=0.0)
    if polarity not in (None, "positive", "negative"):
        raise InputError(f"polarity must be positive or negative; got {polarity!r}")
    if settle is not None:
        settle = number("settle", settle, positive=True)
    thermal_times = _checked_range(thermal_times)
    times, heights = _samples(trace)

    train = find_train(times - times[0], heights, polarity, settle)
    tops = bin_tops(train)
    brightest = detector.brightest_tops(train, tops, heights)
    detector.refuse_clipping(brightest)
    rounding = detector.rounding_error(train, brightest, heights)
    if len(tops.means) <= _FEWEST_BINS + tops.levels.max():
        raise InputError("the pulses hold too few samples to judge their noise. Record more")

    taus = _times_to_try(train, tops)
    regression = _converged(Regression.begin(train, tops, idle_power), taus)
    regression = regression.widened(_best_time(regression.zoomed(taus)), rounding)
    whole = regression.profile(taus)
    fine = regression.zoomed(taus)
    outcome: Any = verdict.outcome(whole, fine)
    if outcome == "limit":
        numbers = verdict.limit(regression, whole, thermal_times)
        warming = np.zeros_like(tops.means)
    else:
        # An edge lies anywhere between two samples, and a filter delays it by a part of its rise.
        timing = train.interval * (1 / 2 + train.rise / 6)
        length = train.interval * float(np.median(np.diff(train.cuts)[tops.stretches]))
        numbers = verdict.detection(outcome, fine, timing, length)
        warming = _warming(regression, fine, int(fine.chi_squared.argmin()))

    echo = detector.echo(train)
    problems = _warn(
        FitWarning,
        {
            _MISFIT: regression.has_misfit(_best_time(fine)),
            _TOO_LARGE: _least_intensity(numbers) > _LARGEST_WARMING,
            _ECHO: outcome != "limit" and echo > _LARGEST_ECHO,
        },
    )
    _warn(
        TraceWarning,
        {
            _COARSE: rounding > 0,
            _UPSIDE_DOWN: polarity is None and (echo > _UPSIDE_DOWN_ECHO or _is_mostly_lit(train)),
            _SETTLING: outcome == "limit" and verdict.has_settling(fine),
        },
    )

    top_numbers = np.unique(tops.stretches, return_inverse=True)[1]
    return ModulatorFit(
        outcome=outcome,
        **numbers,
        searched_times=(float(taus[0]), float(taus[-1])),
        significance=verdict.significance(fine),
        idle_power=idle_power,
        pulses=int(top_numbers[-1]) + 1,
        levels=tuple((np.unique(regression.written) / regression.written.max()).tolist()),
        dark_level=train.dark_level,
        polarity="positive" if train.sign > 0 else "negative",
        settle=train.settling * train.interval,
        problems=problems,
        times=times[0] + tops.middles,
        top_numbers=top_numbers,
        measured=regression.data,
        fitted=warming + regression.background(warming),
    )


def _warn(category: type[Warning], doubts: dict[str, bool]) -> tuple[str, ...]:
    """Warn of each doubt that applies, and return those."""
    messages = tuple(message for message, applies in doubts.items() if applies)
    for message in messages:
        warnings.warn(message, category, stacklevel=3)
    return messages


def _least_intensity(numbers: dict[str, Any]) -> float:
    """Return |a| for the fitted slope at the shortest time that fits, or 0 without a slope."""
    return float(abs(numbers.get("slope", 0.0)) * numbers["thermal_times"][0])


def _is_mostly_lit(train: Train) -> bool:
    return bool(np.average(train.heights > 0, weights=np.diff(train.cuts)) > _MOSTLY)


def _checked_range(given: object) -> tuple[float, float] | None:
    if given is None:
        return None
    ends = np.asarray(checked("thermal_times", given, positive=True))
    if ends.shape != (2,) or ends[0] > ends[1]:
        raise InputError(f"thermal_times must be two times, the shorter first; got {given!r}")
    return float(ends[0]), float(ends[1])


def _samples(trace: Any) -> tuple[Array, Array]:
    """Return the times and the heights, if they make a trace without gaps."""
    if hasattr(trace, "times") and hasattr(trace, "heights"):
        trace = (trace.times, trace.heights)
    if not isinstance(trace, tuple | list) or len(trace) != 2:
        kind = type(trace).__name__
        raise InputError(f"trace must be a Trace, or a pair of times and heights; got a {kind}")
    times = np.asarray(checked("times", trace[0]))
    heights = np.asarray(checked("heights", trace[1]))
    if times.ndim != 1 or times.shape != heights.shape or len(times) < 2:
        raise InputError(
            "times and heights must be two series of one length; "
            f"got the shapes {times.shape} and {heights.shape}"
        )
    steps = np.diff(times)
    if steps.min() <= 0:
        raise InputError(f"times must rise; they do not after {times[steps.argmin()]:g} s")
    if steps.max() > _LONGEST_STEP * np.median(steps):
        raise InputError(
            f"the samples have a gap of {steps.max():g} s after {times[steps.argmax()]:g} s, in "
            "which the modulator's drive is not known. Set window to one side of it"
        )
    if np.ptp(heights) == 0:
        raise InputError(f"the trace is flat, at {heights[0]:g}. Check channel")
    return times, heights


def _times_to_try(train: Train, tops: Tops) -> Array:
    """Return time constants, in seconds, from the shortest that leaves a mark on the tops."""
    first_bin = np.median((tops.ends - tops.starts)[tops.places == 0])
    shortest = max(train.settling * train.interval, first_bin) / 2
    longest = _LONGEST_TIME * train.times[-1]
    points = math.ceil(_TIMES_PER_DECADE * math.log10(longest / shortest))
    return np.geomspace(shortest, longest, points)


def _best_time(profile: Profile) -> float:
    return float(profile.taus[profile.chi_squared.argmin()])


def _warming(regression: Regression, profile: Profile, index: int) -> Array:
    """Return aθ in each bin, for the fit at one of the profile's time constants."""
    warmth = regression.warmth(profile.taus[index], profile.start[index])
    return np.asarray(profile.intensity[index] * warmth)


def _converged(regression: Regression, taus: Array) -> Regression:
    """Find the warming, the written heights and the noise in turn, until they agree."""
    for _ in range(_ROUNDS):
        profile = regression.zoomed(taus)
        tau = _best_time(profile)
        outcome = verdict.outcome(regression.profile(taus), profile)
        if outcome in ("measured", "slope"):
            # A slope leaves a unknown. The least warming that explains it is at the shortest τ.
            chosen = tau if outcome == "measured" else verdict.time_range(profile)[0]
            warming = _warming(regression, profile, int(np.searchsorted(profile.taus[:-1], chosen)))
            if np.abs(warming).max() < _LARGEST_WARMING:
                regression = regression.with_heights(warming)
        else:
            regression = regression.with_heights(np.zeros_like(regression.data))
        regression = regression.with_noise(tau, profile.start[profile.chi_squared.argmin()])
    return regression
