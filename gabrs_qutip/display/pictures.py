"""The natural picture of each value, on one pair of axes."""

from __future__ import annotations

import math
from functools import singledispatch
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gabrs_qutip.advice.budget import Budget
from gabrs_qutip.advice.composite.optimise import Optimised
from gabrs_qutip.advice.design import Design
from gabrs_qutip.arrays import count
from gabrs_qutip.display.budget import budget_numbers
from gabrs_qutip.display.budget_chart import budget_bars, draw_budget
from gabrs_qutip.display.optimised import sequences_of
from gabrs_qutip.engines import search_engine
from gabrs_qutip.engines.trajectory import Trajectory
from gabrs_qutip.errors import InputError
from gabrs_qutip.files.traces.trace import Trace
from gabrs_qutip.fitting.result import Fit
from gabrs_qutip.fitting.scans import Scan
from gabrs_qutip.fitting.warming.result import ModulatorFit
from gabrs_qutip.locking.capture import Capture
from gabrs_qutip.locking.single import Lock
from gabrs_qutip.model.atoms.two_level import TwoLevelAtom
from gabrs_qutip.model.batch import require_single
from gabrs_qutip.model.envelopes import Envelope
from gabrs_qutip.model.pulses import Pulse, Segment
from gabrs_qutip.model.sequence import RamseySequence
from gabrs_qutip.plots import draw_allan, draw_fit, draw_levels, draw_robustness, draw_sequence
from gabrs_qutip.plots.capture import draw_capture
from gabrs_qutip.plots.fits import draw_scan
from gabrs_qutip.plots.inline import axes_for
from gabrs_qutip.plots.lines import curve, extremes, points
from gabrs_qutip.plots.modulator import draw_warming
from gabrs_qutip.plots.runs import draw_course
from gabrs_qutip.plots.schematics import draw_pulse, pulse_outline
from gabrs_qutip.plots.style import GREY, literal
from gabrs_qutip.protocols.adapter import ErrorSignals
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.running.prediction import Prediction
from gabrs_qutip.running.result import Run
from gabrs_qutip.running.sensitivity import Sensitivity

_HZ = math.tau
_MOST_LEVELS = 6


def drawn(value: object, ax: Axes | None, *choices: Any) -> Axes:
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(f"ax must be Matplotlib's Axes, or None; got a {type(ax).__name__}")
    with axes_for(ax) as own:
        _draw(value, own, *choices)
    return own


def _legend(ax: Axes) -> None:
    """Above the axes, where it hides no data."""
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, handlelength=2, borderaxespad=0)


@singledispatch
def _draw(value: object, ax: Axes, *choices: Any) -> None:
    raise InputError(f"a {type(value).__name__} has no picture")


@_draw.register
def _envelope(shape: Envelope, ax: Axes) -> None:
    x, values = pulse_outline(Pulse.shaped(1.0, rabi=1.0, shape=shape))[:2]
    curve(ax, x, values).set(xlabel="Elapsed fraction x", ylabel="f(x)")


@_draw.register
def _pulse(pulse: Pulse | Segment, ax: Axes) -> None:
    _legend(draw_pulse(ax, pulse if isinstance(pulse, Pulse) else Pulse([pulse]), _HZ))
    ax.set(xlabel="Time (s)", ylabel="Frequency (Hz)")


@_draw.register
def _sequence(sequence: RamseySequence, ax: Axes) -> None:
    require_single("plot()", sequence)
    jump = f"jump {math.degrees(sequence.jump):.4g}°" if sequence.jump else ""
    draw_sequence(ax, sequence, frequency_unit=_HZ, notes=("", jump, ""))
    ax.set(xlabel="Time (s)", ylabel="Frequency (Hz)")


@_draw.register
def _atom(atom: TwoLevelAtom, ax: Axes) -> None:
    draw_levels(ax, atom)


def _signals(ax: Axes, clock: Clock, centre: float, xi: float | None) -> None:
    require_single("plot()", clock)
    detunings = centre + np.linspace(-9, 9, 301) * clock.detuning_scale
    loops = range(len(clock.protocol.loops))
    signals = ErrorSignals(clock, search_engine(clock.atom)).of_loops(loops, detunings, xi)
    for loop, name in zip(loops, ("$S_1$", "$S_2$"), strict=False):
        curve(ax, detunings / _HZ, signals[loop], name, loop)
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.set(xlabel="Detuning δ (Hz)", ylabel="Error signal")


@_draw.register
def _clock(clock: Clock, ax: Axes) -> None:
    _signals(ax, clock, 0.0, None)
    _legend(ax)


@_draw.register
def _lock(lock: Lock, ax: Axes) -> None:
    _signals(ax, lock.clock, lock.detuning, lock.concomitant if lock.clock.has_two_loops else None)
    _legend(points(ax, [lock.shift_hz], [0.0], "lock", 2))


@_draw.register
def _capture(capture: Capture, ax: Axes) -> None:
    _legend(draw_capture(ax, capture))


@_draw.register
def _budget(budget: Budget, ax: Axes) -> None:
    numbers = budget_numbers(budget)
    if not budget_bars(numbers):
        raise InputError("a budget's picture needs uncertainties; got none")
    _legend(draw_budget(ax, numbers))


def _allan_unit(prediction: Prediction) -> float:
    """As for a run, so that they can share axes: fractional if there is a transition, or Hz."""
    return prediction._transition or _HZ


def _predicted(ax: Axes, prediction: Prediction, label: str, style: int) -> None:
    # It holds only beyond the loops' time constants.
    slowest = max(prediction.time_constants[0], prediction.period)
    if math.isinf(slowest):
        raise InputError("these gains are unstable, so there is no Allan deviation to draw")
    taus = slowest * np.geomspace(10, 1e4, 25)
    deviations = np.array([prediction.allan_deviation(tau) for tau in taus])
    curve(ax, taus, deviations / _allan_unit(prediction), label, style)
    quantity = "Allan deviation" + ("" if prediction._transition else " (Hz)")
    ax.set(xscale="log", xlabel="Averaging time τ (s)", ylabel=quantity)
    ax.set_yscale("log" if deviations.all() else "linear")


@_draw.register
def _prediction(prediction: Prediction, ax: Axes) -> None:
    _predicted(ax, prediction, "predicted", 1)


@_draw.register
def _design(design: Design, ax: Axes) -> None:
    _predicted(ax, design.prediction, "recommended", 0)
    if design.ramsey_prediction is not None:
        _predicted(ax, design.ramsey_prediction, "plain Ramsey, tuned", 1)
    simulated = design.simulated[0] / _allan_unit(design.prediction)
    points(ax, [design.simulated_at], [simulated], "simulated").legend()


@_draw.register
def _run(run: Run, ax: Axes, variable: str | None) -> None:
    draw_allan(ax, run, "simulated") if variable is None else draw_course(ax, run, variable)


@_draw.register
def _fit(fit: Fit, ax: Axes, scan: int) -> None:
    _legend(draw_fit(ax, fit, count("scan", scan, least=0, most=len(fit.scans) - 1)))


@_draw.register
def _modulator_fit(result: ModulatorFit, ax: Axes) -> None:
    _legend(draw_warming(ax, result))


@_draw.register
def _scan(scan: Scan, ax: Axes) -> None:
    draw_scan(ax, scan)


@_draw.register
def _optimised(result: Optimised, ax: Axes) -> None:
    shaded = result.best.conditions.uncertainties.get("light_shift", 0.0)
    draw_robustness(ax, sequences_of(result), shaded)
    _legend(ax)


@_draw.register
def _trace(trace: Trace, ax: Axes) -> None:
    curve(ax, *extremes(trace.times, trace.heights))
    ax.set(xlabel="Time (s)", ylabel=literal(trace.channel[:60]))


@_draw.register
def _sensitivity(sensitivity: Sensitivity, ax: Axes) -> None:
    times = np.repeat(sensitivity.times, 2)[1:-1]
    curve(ax, times, np.repeat(sensitivity.frequency, 2))
    ax.set(xlabel="Time (s)", ylabel="Sensitivity function g(t)")


@_draw.register
def _trajectory(trajectory: Trajectory, ax: Axes) -> None:
    populations = trajectory.populations
    fullest = np.sort(np.argsort(-populations.max(axis=0), kind="stable")[:_MOST_LEVELS])
    for style, level in enumerate(fullest.tolist()):
        curve(ax, trajectory.times, populations[:, level], trajectory.level_names[level], style)
    ax.set(xlabel="Time (s)", ylabel="Population")
    _legend(ax)
