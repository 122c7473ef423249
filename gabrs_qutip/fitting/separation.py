"""Which parameters the scans cannot tell apart, and which further scan would."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from scipy.sparse.csgraph import connected_components

from gabrs_qutip.arrays import Array
from gabrs_qutip.errors import InputError
from gabrs_qutip.fitting.intervals import Curvature, inverted
from gabrs_qutip.fitting.likelihood import Likelihood
from gabrs_qutip.fitting.model import ScanModel
from gabrs_qutip.fitting.ranges import line_position, line_width
from gabrs_qutip.fitting.scans import CENTRE, DETUNING, INTENSITY, Scan
from gabrs_qutip.fitting.sources import axis_origin

DARK_TIME = "lock.dark_times.1"
_ENTANGLED = 0.99
_POINTS = 61


@dataclass(frozen=True)
class Inseparable:
    """Parameters that the scans leave open, or tie together with a correlation above 0.99.

    Attributes:
        names: The parameters.
        is_open: Whether they have no finite error.
        remedy: A scan to add; None if no scan that was tried would halve their errors.
        like: The number of the scan whose noise it has.
        expected: Their standard errors with it, in seconds, rad/s and rad.
    """

    names: tuple[str, ...]
    is_open: bool
    remedy: Scan | None
    like: int
    expected: tuple[float, ...]


def inseparable(
    likelihood: Likelihood, point: Array, curvature: Curvature, is_open: Array
) -> list[Inseparable]:
    errors = np.sqrt(np.diag(curvature.inverse))
    correlation = np.abs(curvature.inverse / np.outer(errors, errors))
    linked = (correlation > _ENTANGLED) | (np.outer(is_open, is_open) & (correlation > 0.3))
    count, labels = connected_components(linked)
    groups = [np.flatnonzero(labels == label) for label in range(count)]
    return [
        _with_remedy(likelihood, point, curvature, group, bool(is_open[group].any()))
        for group in groups
        if len(group) > 1 or is_open[group[0]]
    ]


def _with_remedy(
    likelihood: Likelihood, point: Array, curvature: Curvature, group: Array, is_open: bool
) -> Inseparable:
    unknowns = [likelihood.unknowns[n] for n in group]
    users = min((u.scans for u in unknowns), key=len)
    like = next((n for n in users if likelihood.models[n].scan.parameter == DETUNING), users[0])
    model, now = likelihood.models[like], np.sqrt(np.diag(curvature.inverse))[group]
    tried = []
    for scan in _candidates(model, point):
        with suppress(InputError):
            other = model.on(scan)
            other.require_computable(point)
            (means,), (slopes,) = likelihood.slopes(other, point[None], np.ones(len(point), bool))
            if model.scan.is_binomial:
                shots = float(np.median(np.asarray(model.scan.shots)))
                scan, variance = replace(scan, shots=shots), (means * (1 - means) + 0.01) / shots
            else:
                variance = likelihood.noises[like].variance(curvature.means[like]).mean()
                scan = replace(scan, errors=math.sqrt(variance))
            errors = np.sqrt(
                np.diag(inverted(curvature.information + slopes / variance @ slopes.T))
            )
            tried.append((scan, errors[group]))
    names = tuple(u.name for u in unknowns)
    sizes = [(errors / likelihood.scales[group]).max() for _, errors in tried]
    for (scan, errors), size in zip(tried, sizes, strict=True):
        # The simpler scans come first, and narrow fringes would bring new ambiguities.
        if size <= 3 * min(sizes) and (errors / now).max() < 0.5:
            return Inseparable(names, is_open, scan, like, tuple(errors.tolist()))
    return Inseparable(names, is_open, None, like, ())


def _candidates(model: ScanModel, point: Array) -> Iterator[Scan]:
    scan = model.scan
    plain = scan.at(
        np.zeros(1),
        parameter=DETUNING,
        sequence="rabi",
        settings={k: v for k, v in scan.settings.items() if k != DETUNING},
    )
    with suppress(InputError):
        model.on(plain).longest(point)
        centre = axis_origin(scan) - Fraction(np.ravel(model.axis)[0])
        centre += Fraction(point[model.columns[CENTRE]] if CENTRE in model.columns else 0)

        def across(sequence: str, half_width: float, **settings: float) -> Scan:
            base = replace(plain, sequence=sequence, settings={**plain.settings, **settings})
            line = centre + Fraction(line_position(model.on(replace(base, sequence="rabi")), point))
            x = np.linspace(-1, 1, _POINTS) * half_width / abs(scan.x_factor)
            return base.at(x, origin=line)

        pulse = model.on(plain).longest(point)[0].first
        width, length = line_width(pulse), float(pulse.duration)
        line = across("rabi", 3 * width)
        settings = {k: v for k, v in plain.settings.items() if k != "duration"}
        times = np.linspace(0, 6 * math.pi * length / max(float(pulse.area), 1e-3), _POINTS)
        yield line.at(
            times, parameter="duration", origin=0.0, settings=settings | {DETUNING: line.origin}
        )
        yield line
        yield across("ramsey", width, **{DARK_TIME: 3 * length})
        yield across("rabi", 3 * width, **{INTENSITY: scan.settings.get(INTENSITY, 1.0) / 2})
        written = float(model.on(replace(plain, sequence="ramsey")).longest(point)[1][0].duration)
        yield across("ramsey", min(width, 3 * math.pi / written))
        yield across("ramsey", 0.1 * math.pi / length, **{DARK_TIME: 30 * length})
