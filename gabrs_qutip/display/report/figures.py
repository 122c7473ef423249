"""The report's figures. Lines come from the fast engine, and markers from mesolve."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np
from matplotlib.axes import Axes

from gabrs_qutip.advice.ranking import Candidate
from gabrs_qutip.arrays import Array, Real
from gabrs_qutip.display.budget_chart import budget_chart
from gabrs_qutip.display.report.findings import Findings
from gabrs_qutip.engines import search_engine
from gabrs_qutip.fitting.result import Fit
from gabrs_qutip.locking.single import Lock
from gabrs_qutip.plots import curve, journal_figure, points
from gabrs_qutip.plots.capture import draw_capture
from gabrs_qutip.plots.fits import fit_figure
from gabrs_qutip.plots.schematics import pulse_outline
from gabrs_qutip.plots.style import GREY, legend_above
from gabrs_qutip.protocols.adapter import ErrorSignals
from gabrs_qutip.protocols.clock import Clock
from gabrs_qutip.protocols.lab_units import lab_unit

NAMES = ("budget", "pulses", "signals", "convergence", "capture", "variants")
_HZ = math.tau
_DETUNING = "Detuning δ (Hz)"


def draw_all(findings: Findings, folder: Path) -> list[str]:
    """Draw those figures that the clock has, and return their names."""
    clock, candidate = findings.experiment.clock, findings.as_written
    if findings.budget is not None:
        budget_chart(findings.budget, folder / "budget")
    _pulses(clock, folder / "pulses")
    _signals(clock, candidate, folder / "signals")
    if candidate is not None and clock.has_two_loops:
        _convergence(candidate.lock, findings.history, folder / "convergence")
        _capture(candidate, folder / "capture")
    locking = {name: v for name, v in findings.ranking.variants.items() if isinstance(v, Candidate)}
    if len(locking) > 1:
        _variants(locking, folder / "variants")
    for n in range(len(findings.fit.scans) if findings.fit else 0):
        fit_figure(folder / f"scan-{n + 1}", cast(Fit, findings.fit), n)
    return sorted(path.stem for path in folder.glob("*.png"))


def _pulses(clock: Clock, path: Path) -> None:
    pulses = dict(zip(("first", "second"), (clock.first, clock.second), strict=True))
    pulses |= dict(
        zip(("first at $T_2$", "second at $T_2$"), clock.short_pulses or (), strict=False)
    )
    curves: dict[str, dict[str, tuple[Array, Array]]] = {}
    for name, pulse in pulses.items():
        if clock.protocol.uses_second_pulse or "first" in name:
            times, rabi, shift, offset, phase = pulse_outline(pulse)
            curves.setdefault("Rabi frequency (Hz)", {})[name] = times, rabi / _HZ
            curves.setdefault("Light shift − step (Hz)", {})[name] = times, (shift - offset) / _HZ
            curves.setdefault("Phase (rad)", {})[name] = times[1:-1], phase[1:-1]
    shown = [
        (label, lines)
        for n, (label, lines) in enumerate(curves.items())
        if not n or any(y.any() for _, y in lines.values())
    ]
    with journal_figure(path, 1, len(shown), height=2.1) as panels:
        for panel, (label, lines) in zip(panels, shown, strict=True):
            for style, (name, line) in enumerate(lines.items()):
                curve(panel, *line, name, style)
            panel.set(xlabel="Time (s)", ylabel=label)
            panel.locator_params(axis="x", nbins=3)
        legend_above(panels[0])


def _checked(
    ax: Axes,
    clock: Clock,
    x: Array,
    size: float,
    signal: Callable[[ErrorSignals, Array], Real],
    label: str,
    style: int,
) -> None:
    line, few = signal(ErrorSignals(clock, search_engine(clock.atom)), x), x[30 + 14 * style :: 70]
    curve(ax, x / size, line, label, style, mesolve=(few / size, signal(ErrorSignals(clock), few)))


def _signals(clock: Clock, candidate: Candidate | None, path: Path) -> None:
    delta = 0.0 if candidate is None else candidate.lock.detuning
    xi = candidate.lock.concomitant if candidate is not None and clock.has_two_loops else None
    detunings = delta + np.linspace(-9, 9, 301) * clock.detuning_scale
    with journal_figure(path, 1, 2 if xi is None else 3, height=2.5) as panels:
        cases = {"as written": None} | ({} if xi is None else {"ξ locked": xi})
        for style, (label, at) in enumerate(cases.items()):
            for panel, signal in zip(
                panels, (ErrorSignals.population, ErrorSignals.long), strict=False
            ):
                _checked(panel, clock, detunings, _HZ, partial(signal, xi=at), label, style)
        panels[0].set(xlabel=_DETUNING, ylabel="Signal of the first shot, no jump")
        panels[1].set(xlabel=_DETUNING, ylabel="Error signal $S_1$")
        if candidate is not None:
            panels[1].axvline(delta / _HZ, color=GREY, linewidth=0.6)
        if candidate is not None and xi is not None:
            unit, size = lab_unit(clock)
            low, high = candidate.capture.concomitants[[0, -1]]
            values = np.linspace(low, high, 301)
            _checked(panels[2], clock, values, size, lambda s, x: s.short(delta, x), "", 1)
            panels[2].set(xlabel=f"ξ ({unit})", ylabel="Error signal $S_2$")
            panels[2].axvline(xi / size, color=GREY, linewidth=0.6)
        for panel in panels[1:]:
            panel.axhline(0, color=GREY, linewidth=0.6)
        legend_above(panels[0])


def _convergence(lock: Lock, history: Array, path: Path) -> None:
    unit, size = lab_unit(lock.clock)
    errors = np.abs(history[::2] - lock.point) / [_HZ, size]
    cycles = np.arange(len(errors))
    with journal_figure(path, 1, 2, height=2.3) as panels:
        for panel, error, label in zip(panels, errors.T, ("δ (Hz)", f"ξ ({unit})"), strict=True):
            points(panel, cycles, error, "alternating loops")
            anchor = min(2, len(error) - 1)
            expected = error[anchor] * max(abs(lock.contraction), 1e-6) ** (cycles - anchor)
            curve(panel, cycles[1:], expected[1:], "contraction", 1)
            panel.set(yscale="log", xlabel="Cycle", ylabel=f"Distance from the lock in {label}")
        legend_above(panels[0])


def _capture(candidate: Candidate, path: Path) -> None:
    with journal_figure(path, height=3.6) as (ax,):
        legend_above(draw_capture(ax, candidate.capture))


def _variants(locking: dict[str, Candidate], path: Path) -> None:
    with journal_figure(path, height=2.5) as (ax,):
        for style, (name, candidate) in enumerate(locking.items()):
            clock = candidate.lock.clock
            detunings = np.linspace(-9, 9, 301) * clock.detuning_scale
            signal = partial(ErrorSignals.long, xi=candidate.lock.concomitant)
            _checked(ax, clock, detunings, _HZ, signal, name, style)
        ax.axhline(0, color=GREY, linewidth=0.6)
        ax.set(xlabel=_DETUNING, ylabel="Error signal $S_1$, ξ locked")
        legend_above(ax)
