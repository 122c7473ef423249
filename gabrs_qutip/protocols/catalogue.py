"""The named protocols. A new one is one more definition here."""

from __future__ import annotations

from functools import partial
from math import pi
from typing import TYPE_CHECKING, Any

import numpy as np

from gabrs_qutip.arrays import Real
from gabrs_qutip.errors import InputError, NotApplicableError
from gabrs_qutip.protocols.protocol import Protocol, Shot
from gabrs_qutip.protocols.variants import DISPLACEMENT, EXTRAPOLATION

if TYPE_CHECKING:
    from gabrs_qutip.protocols.clock import Clock

_RABI_HALF_WIDTH = 0.7987  # Of a rectangular π pulse's line, in units of its Rabi frequency.
_RAMSEY, _HYPER = "90(0) {T} 90(a{s})", "90(0) {T} 180(a{s} +180) 90(a{s})"
# From gabrs optimise: flat for a light shift within ±0.3 Ω₀ and an area within ±5 %.
_ROBUST = (
    "76.83(0) 190.17(153.57) 34.09(313.67) {T} 194.86(a{s}) 158.53(a{s} +92.01) 58.17(a{s} +240.14)"
)
# From gabrs optimise: flat under any warming, for an ion that heats. It needs a slow second loop.
_REVERSALS = "51.79(0) 143.04(180) {T} 134.39(a{s}) 154.36(a{s} +180) 126.83(a{s}) 47.09(a{s} +180)"
_SIGNS = {"+": 1.0, "-": -1.0}


def _pair(label: str, form: str, dark: str = "T1", **options: Any) -> dict[str, Shot]:
    """A shot on each side of the fringe. A ``detuning`` gets the side as its first argument."""
    detuning = options.pop("detuning", None)
    return {
        label + s: Shot(
            form.format(T=dark, s=s),
            detuning=partial(detuning, sign) if detuning else 0.0,
            **options,
        )
        for s, sign in _SIGNS.items()
    }


def _difference(label: str, weight: float = 1.0) -> dict[str, Any]:
    return {label + s: sign * weight for s, sign in _SIGNS.items()}


def _one_loop(name: str, shots: dict[str, Shot]) -> Protocol:
    return Protocol(shots, _difference("L"), name=name)


def _two_loops(name: str, shots: dict[str, Shot], variant: Any) -> Protocol:
    return Protocol(shots, _difference("L"), _difference("S"), variant=variant, name=name)


def _at_both_times(form: str) -> dict[str, Shot]:
    return _pair("L", form) | _pair("S", form, "T2")


def _ghr(name: str, steps: dict[int, float], starts: tuple[str | None, ...] = (None,)) -> Protocol:
    """``steps`` weigh the generalized hyper-Ramsey signals, by their phase step in degrees."""
    shots, weights = {}, {}
    for initial, share in zip(starts, (1 / len(starts), -1 / len(starts)), strict=False):
        for step, weight in steps.items():
            for s, sign in _SIGNS.items():
                key = f"{initial or ''}{s}{step}"
                shots[key] = Shot(
                    f"90(0) T1 180(a{s} {sign * (step - 90):+g}) 90(0)", initial=initial
                )
                weights[key] = sign * weight * share
    return Protocol(shots, weights, name=name, ideal_jumps=True)


def _half_width(side: float, clock: Clock, xi: Real) -> Real:
    return side * _RABI_HALF_WIDTH * pi / (2 * clock.first.duration)


def _quarter_fringe(side: float, clock: Clock, xi: Real) -> Real:
    return side * pi / 2 / (clock.dark_times[0] + 4 * clock.first.duration / pi)


def _displaced(which: int, side: float, clock: Clock, xi: Real) -> Real:
    if not np.all(clock.dark_times[which]):
        raise NotApplicableError("frequency jumps of π/2T need dark times above zero")
    return (xi + side * pi / 2) / clock.dark_times[which]


def _extrapolated(times: float, side: float, clock: Clock, xi: Real) -> Real:
    """The locks at T and T/2 lie once and twice as far from δ, so that δ = 2δ(T) − δ(T/2)."""
    return times * xi * clock.detuning_scale


def _faded(sign: float, clock: Clock) -> Real:
    long, short = clock.dark_times
    return np.asarray(-sign * np.exp(-clock.atom.decoherence * (long - short)))


# The clock's own two pulses: with the second loop on its own variant, and without one.
GABRS = _two_loops("gabrs", _at_both_times("P1 {T} P2(a{s})"), None)
PLAIN_RAMSEY = _one_loop("plain-ramsey", _pair("L", "P1 {T} P2(a{s})"))

_DEFINITIONS = (
    _one_loop("rabi", _pair("L", "180(0)", detuning=_half_width)),
    _one_loop("ramsey", _pair("L", _RAMSEY)),
    _one_loop("ramsey-frequency-jumps", _pair("L", "90(0) T1 90(0)", detuning=_quarter_fringe)),
    _one_loop("hyper-ramsey", _pair("L", _HYPER)),
    Protocol(
        {"L+": "90(a+) T1 180(180) 90(0)", "L-": "90(0) T1 180(180) 90(a-)"},
        _difference("L"),
        name="modified-hyper-ramsey",
        ideal_jumps=True,
    ),
    _ghr("ghr-pi/4", {45: 1}),
    _ghr("ghr-3pi/4", {135: 1}),
    _ghr("ghr-combined", {45: 0.5, 135: -0.5}),
    _ghr("ghr-universal", {45: 0.5, 135: -0.5}, (None, "excited")),
    Protocol(
        _at_both_times(_RAMSEY),
        _difference("L") | {"S+": partial(_faded, 1.0), "S-": partial(_faded, -1.0)},
        name="combined-error-signal",
    ),
    _two_loops(
        "synthetic-frequency",
        _pair("L", _HYPER, detuning=partial(_extrapolated, 1.0))
        | _pair("S", _HYPER, "T1/2", detuning=partial(_extrapolated, 2.0), short=False),
        EXTRAPOLATION,
    ),
    _two_loops("gabrs-phase", _at_both_times(_RAMSEY), "phase"),
    _two_loops("gabrs-frequency-step", _at_both_times(_RAMSEY), "frequency-step"),
    _two_loops("gabrs-duration", _at_both_times("90(0) {T} 270(a{s})"), "duration"),
    _two_loops("auto-balanced-hyper-ramsey", _at_both_times(_HYPER), "phase"),
    _two_loops(
        "displaced-frequency-jumps",
        _pair("L", "90(0) T1 90(0)", detuning=partial(_displaced, 0))
        | _pair("S", "90(0) T2 90(0)", detuning=partial(_displaced, 1)),
        DISPLACEMENT,
    ),
    _two_loops(
        "hyper-ramsey-with-rabi",
        _pair("L", _HYPER) | _pair("S", "180(0)", detuning=_half_width),
        "frequency-step",
    ),
    _two_loops("robust-composite", _at_both_times(_ROBUST), "phase"),
    _two_loops("robust-reversals", _at_both_times(_REVERSALS), "frequency-step"),
)
CATALOGUE = {protocol.name: protocol for protocol in _DEFINITIONS}
PROTOCOLS = tuple(CATALOGUE)


def as_protocol(protocol: str | Protocol | None) -> Protocol:
    if isinstance(protocol, Protocol):
        return protocol
    if protocol is not None and protocol not in PROTOCOLS:
        raise InputError(f"protocol must be one of {', '.join(PROTOCOLS)}; got {protocol!r}")
    return GABRS if protocol is None else CATALOGUE[protocol]
