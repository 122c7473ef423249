"""A measured record of the laser's frequency or the probe's power, as a fluctuation's values."""

from __future__ import annotations

import math
import re
import warnings

import numpy as np

from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import InputError, TraceWarning, located
from gabrs_qutip.files.experiment.fields import Quantity
from gabrs_qutip.files.tables.labels import SIGNAL_UNIT, time_unit
from gabrs_qutip.files.traces.trace import Trace

_FRACTIONS = {"%": 1e-2, "ppm": 1e-6, "ppb": 1e-9, "ppt": 1e-12, "Hz/Hz": 1.0, "1": 1.0}
_METRES = {"nm": 1e-9, "um": 1e-6}
_NO_FREQUENCY = re.compile(r"rad|deg\w*|°|cyc\w*|eV|[pm]?m|cm\^?-1|1/cm")
_LIGHT = 299_792_458.0
_NOTICEABLE_GAPS = 0.1
_DARK = 0.05  # As a share of the usual power, a meter's offset is far below this.


def laser_record(trace: Trace, stated: str | None) -> tuple[Array, Array, bool]:
    """Times, the change since the first sample, and whether that is fractional or in rad/s."""
    trace = _without_error_codes(trace)
    _warn_of_gaps(trace)
    if trace.unit in _METRES:
        return trace.elapsed, _from_wavelengths(trace), False
    power = re.fullmatch(r"[x×]? ?(?:1[eE]|10\^)(-\d+)", trace.unit)
    share = 10.0 ** int(power[1]) if power else _FRACTIONS.get(trace.unit)
    is_frequency = share is None and bool(re.search("(?i)hz|rad/s", trace.unit))
    is_other = (
        SIGNAL_UNIT.fullmatch(trace.unit)
        or time_unit(trace.unit)
        or _NO_FREQUENCY.fullmatch(trace.unit)
    )
    if share is None and stated != "fractional" and (is_frequency or is_other):
        with located(f"record: the unit in the heading of {trace.channel} "):
            size, is_fractional = Quantity("frequency")(f"1 {trace.unit}"), False
    elif (stated is None and share is None) or is_frequency or (stated == "hz" and share):
        raise InputError(
            f"record.unit must be Hz or fractional, and agree with any heading; got {stated}"
        )
    else:
        size, is_fractional = (math.tau, False) if stated == "hz" else (share or 1.0, True)
    # A beat note has an offset of its own, so the first sample counts as no error.
    return trace.elapsed, trace.changes * size, is_fractional


def _from_wavelengths(trace: Trace) -> Array:
    """The change of c/λ since the first sample, in rad/s."""
    lengths = trace.heights
    if lengths.min() <= 0:
        raise InputError(
            f"record: {trace.name}: {trace.place(lengths.argmin())}: must be a positive "
            f"wavelength; got {lengths.min():g} {trace.unit}"
        )
    return np.asarray(
        -math.tau * _LIGHT * trace.changes / (lengths * lengths[0] * _METRES[trace.unit])
    )


def _without_error_codes(trace: Trace) -> Trace:
    """A wavemeter or a counter with no signal writes 0 or a small negative whole number."""
    values = trace.heights
    failed = (values <= 0) & (values > -100) & (values % 1 == 0)
    read = values[~failed]
    is_steady = len(read) > 2 and 0 < np.ptp(read) < 0.01 * read.min()
    if not failed.any() or not is_steady:
        return trace
    warnings.warn(
        f"{trace.name}: {trace.place(failed.argmax())}: {values[failed][0]:g} among readings near "
        f"{read[0]:g} is taken for an error code. Such rows are left out ({failed.sum()} in all).",
        TraceWarning,
        stacklevel=3,
    )
    return trace.only(~failed)


def intensity_record(trace: Trace) -> tuple[Array, Array]:
    """Times, and the power as a fraction of its mean, less one."""
    times, power = trace.elapsed, trace.heights
    if trace.unit.lower() == "dbm":
        power = 10 ** (power / 10)
    usual, lowest = (
        np.median(power[power > power.max() / 2]) if power.max() > 0 else 0.0,
        power.argmin(),
    )
    if not usual or power[lowest] < -_DARK * usual:
        raise InputError(
            f"record: {trace.name}: {trace.place(lowest)}: must be a positive power, on any scale; "
            f"got {power[lowest]:g}. Set channel, baseline, polarity or window"
        )
    if (negative := np.flatnonzero(power < 0)).size:
        bright = np.flatnonzero(power > _DARK * usual)
        kept = slice(bright[0], bright[-1] + 1) if len(bright) > 1 else slice(None)
        trimmed = len(power) - len(power[kept])
        times, power = times[kept], np.maximum(power[kept], 0)
        warnings.warn(
            f"{trace.name}: {trace.place(negative[0])}: a power below zero is a dark reading "
            f"({negative.size} in all). Dark readings at the record's ends are left out "
            f"({trimmed} here), and within it they count as no light.",
            TraceWarning,
            stacklevel=2,
        )
    _warn_of_gaps(trace)
    return times, power / power.mean() - 1


def _warn_of_gaps(trace: Trace) -> None:
    steps = np.diff(trace.elapsed)
    usual = np.quantile(steps, 0.5, method="lower")
    share = (steps[steps > 3 * usual] - usual).sum() / trace.duration
    if share > _NOTICEABLE_GAPS:
        warnings.warn(
            f"{trace.name}: gaps make up {share:.0%} of the record, the longest before "
            f"{trace.place(steps.argmax() + 1)}. The straight lines across them have no noise, so "
            "the clock will seem quieter than it is. Set window to a stretch without them.",
            TraceWarning,
            stacklevel=3,
        )
