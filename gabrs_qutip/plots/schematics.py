"""Schematics drawn from the real sequence and atom."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from gabrs_qutip.arrays import Array
from gabrs_qutip.model.atoms.two_level import TwoLevelAtom
from gabrs_qutip.model.batch import require_single
from gabrs_qutip.model.pulses import Pulse
from gabrs_qutip.model.sequence import RamseySequence
from gabrs_qutip.model.waveform import FIELD, SHIFT
from gabrs_qutip.plots.lines import curve
from gabrs_qutip.plots.style import COLOURS, GREY

_MOST_POINTS = 2000
_MOST_LABELS = 12
_RATES = "#444444"


def pulse_outline(pulse: Pulse) -> Array:
    """Rows of time, Rabi frequency, light shift, laser offset and phase, from dark to dark."""
    columns, start = [np.zeros((5, 1))], 0.0
    for segment in pulse.segments:
        form = segment.waveform
        knots = form.table.knots
        x = np.linspace(0, 1, 2 if form.is_constant else 81)
        x = np.union1d(x, knots[:: len(knots) // _MOST_POINTS + 1])
        channels = form.table(x)
        rows = (
            start + x * segment.duration,
            segment.rabi * channels[FIELD],
            segment.light_shift * channels[SHIFT],
            segment.offset_at(x),
            segment.phase + (np.zeros_like(x) if form.phase is None else form.phase(x)),
        )
        columns.append(np.array(rows))
        start += float(segment.duration)
    return np.hstack([*columns, [[start], [0], [0], [0], [0]]])


def _strengths(ax: Axes, times: Array, strengths: Array, pulse: Pulse) -> None:
    is_chirped = any(segment.chirp for segment in pulse.segments)
    offset = "laser's offset" if is_chirped else r"$Δ_\mathrm{step}$"
    ax.fill_between(times, strengths[0], color="#DDDDDD", linewidth=0)
    names = ("$Ω(t)$", r"$Δ_\mathrm{sh}(t)$", offset)
    for style, (values, name) in enumerate(zip(strengths, names, strict=True)):
        if values.any() or not style:
            curve(ax, times, values, name, style)


def draw_pulse(ax: Axes, pulse: Pulse, frequency_unit: float) -> Axes:
    """Each segment's phase stands in it, if they are few and not all zero."""
    require_single("plot()", pulse)
    times, *strengths, _ = pulse_outline(pulse)
    _strengths(ax, times, np.array(strengths) / frequency_unit, pulse)
    if len(pulse.segments) <= _MOST_LABELS and any(s.phase for s in pulse.segments):
        ends = np.cumsum([segment.duration for segment in pulse.segments])
        for segment, end in zip(pulse.segments, ends, strict=True):
            label, middle = f"{np.degrees(segment.phase):.4g}°", end - segment.duration / 2
            ax.text(middle, 0.5, label, ha="center", transform=ax.get_xaxis_transform())
            ax.axvline(end, color=GREY, linewidth=0.4)
    return ax


def draw_sequence(
    ax: Axes,
    sequence: RamseySequence,
    *,
    time_unit: float = 1.0,
    frequency_unit: float = 1.0,
    notes: tuple[str, str, str] = ("", "", ""),
) -> Axes:
    """Draw Ω(t), Δsh(t) and any step, with the three intervals marked.

    Args:
        ax: Where to draw.
        sequence: With single numbers.
        time_unit: Its size in seconds.
        frequency_unit: Its size in rad/s.
        notes: Text above the first pulse, the dark time and the second pulse.

    Returns:
        The axes.
    """
    require_single("draw_sequence()", sequence)
    lengths = (sequence.first.duration, sequence.dark_time, sequence.second.duration)
    edges = np.cumsum([0.0, *lengths]) / time_unit
    first, second = pulse_outline(sequence.first), pulse_outline(sequence.second)
    times = np.append(first[0] / time_unit, edges[2] + second[0] / time_unit)
    strengths = np.hstack([first, second])[1:4] / frequency_unit
    _strengths(ax, times, strengths, sequence.first + sequence.second)

    low, high = strengths.min(), strengths.max()
    span = (high - low) or 1.0
    below = low - 0.1 * span
    for n, name in enumerate(("$τ_1$", "$T$", "$τ_2$")):
        left, right = edges[n : n + 2]
        arrow = {
            "arrowstyle": "|-|,widthA=0.2,widthB=0.2",
            "color": GREY,
            "shrinkA": 0,
            "shrinkB": 0,
        }
        ax.annotate("", (left, below), (right, below), arrowprops=arrow | {"linewidth": 0.6})
        ax.text((left + right) / 2, below - 0.04 * span, name, ha="center", va="top")
        ax.text((left + right) / 2, high + 0.06 * span, notes[n], ha="center", va="bottom")
    ax.set(xlim=(-0.06 * edges[3], 1.06 * edges[3]), ylim=(low - 0.32 * span, high + 0.5 * span))
    ax.legend(loc="upper center", ncols=3, borderaxespad=0.3)
    return ax


def draw_levels(ax: Axes, atom: TwoLevelAtom) -> Axes:
    """Draw the two levels, the probe, and an arrow for each rate that the atom has.

    Args:
        ax: Where to draw.
        atom: With single numbers.

    Returns:
        The axes.
    """
    require_single("draw_levels()", atom)

    def arrow(x: float, y: float, to: tuple[float, float], label: str, **look: str) -> None:
        style = {"arrowstyle": "->", "shrinkA": 0, "shrinkB": 0, "linewidth": 0.8} | look
        ax.annotate("", to, (x, y), arrowprops=style)
        ax.text(max(x, to[0]) + 0.02, (y + to[1]) / 2, label, va="center", color=look.get("color"))

    for height, name in ((0.0, "|g⟩"), (1.0, "|e⟩")):
        ax.plot([0, 1.75], [height, height], color="black", linewidth=1.5)
        ax.text(-0.03, height, name, ha="right", va="center")
    ax.plot([0, 0.34], [1.17, 1.17], color=COLOURS[1], linestyle="--")
    ax.plot([0.34, 0.66], [1.33, 1.33], color=COLOURS[2], linestyle=":")
    arrow(0.05, 0, (0.05, 1), "$ω_0$", arrowstyle="<->")
    arrow(0.05, 1, (0.05, 1.17), r"$Δ_\mathrm{sh}$", color=COLOURS[1])
    arrow(0.38, 0, (0.38, 1.33), "$ω$", color=COLOURS[2])
    arrow(0.6, 1, (0.6, 1.33), "$δ$", arrowstyle="<->", color=COLOURS[2])
    excited, down, ground, up, decoherence = atom.relaxation.rates
    # γe and γg are all that leaves a level, and the two transfers are parts of them.
    channels = (
        (down, 0.72, 1.0, (0.72, 0.0), r"$γ_{e→g}$", "->"),
        (up, 1.14, 0.0, (1.14, 1.0), r"$γ_{g→e}$", "->"),
        (decoherence, 1.56, 0.0, (1.56, 1.0), "$Γ$", "<->"),
        (excited - down, 1.14, 1.0, (1.26, 1.3), r"$γ_e − γ_{e→g}$", "->"),
        (ground - up, 1.14, 0.0, (1.26, -0.3), r"$γ_g − γ_{g→e}$", "->"),
    )
    for rate, x, y, to, label, head in channels:
        if rate > 0:
            dashes = "dashed" if head == "<->" else "solid"
            arrow(x, y, to, label, color=_RATES, arrowstyle=head, linestyle=dashes)
    ax.set(xlim=(-0.22, 1.95), ylim=(-0.35, 1.45))
    ax.set_axis_off()
    return ax
