"""What a search for pulses aims at, may vary, and must respect."""

from __future__ import annotations

from dataclasses import dataclass

from gabrs_qutip.arrays import count, number, of_type
from gabrs_qutip.errors import InputError
from gabrs_qutip.shown import Shown

AIMS = ("worst-shift", "instability")
MOST_SEGMENTS = 12
_POSITIVE = (
    *("longest_pulses", "peak_intensity", "phase_step", "time_step", "longest_dark_time"),
    *("most_shift", "most_instability"),
)


@dataclass(frozen=True, kw_only=True)
class PulseLimits(Shown):
    """The bounds of a search for pulses, in the units that `optimise` gives for them.

    They are ``segments``, ``longest_pulses``, ``least_contrast``, ``shortest_segment``, ``gap``,
    ``phase_step``, ``time_step``, ``peak_intensity``, ``amplitudes``, ``step``, ``dark_times``,
    ``shortest_dark_time``, ``longest_dark_time``, ``aim``, ``most_shift`` and ``most_instability``.
    """

    segments: int = 3
    longest_pulses: float | None = None
    least_contrast: float | None = None
    shortest_segment: float = 0.0
    gap: float = 0.0
    phase_step: float | None = None
    time_step: float | None = None
    peak_intensity: float = 1.0
    amplitudes: bool = False
    step: bool = False
    dark_times: bool = False
    shortest_dark_time: float | None = None
    longest_dark_time: float | None = None
    aim: str = AIMS[0]
    most_shift: float | None = None
    most_instability: float | None = None

    def __post_init__(self) -> None:
        count("segments", self.segments, most=MOST_SEGMENTS)
        if self.aim not in AIMS:
            raise InputError(f"aim must be one of {', '.join(AIMS)}; got {self.aim!r}")
        for name, value in vars(self).items():
            if name in ("amplitudes", "step", "dark_times"):
                of_type(name, value, bool)
            elif name != "aim" and value is not None:
                number(name, value, least=0.0, positive=name in _POSITIVE)

    @property
    def needs_noise(self) -> bool:
        """Whether an instability is the aim or a bound."""
        return self.aim == "instability" or self.most_instability is not None
