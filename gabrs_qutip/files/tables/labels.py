"""What a column's heading says about it."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Literal, TypeAlias

from gabrs_qutip.files.units import plain_text

Role: TypeAlias = Literal["time", "index", "flag", "signal", "unknown"]

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12, "min": 60.0, "h": 3600.0}
SECONDS |= {"d": 86400.0}
SIGNAL_UNIT = re.compile(r"[pnumkMGT]?(?:V|A|W|(?i:hz))|(?i:dbm|volts?|watts?|pp[mb])")
_PREFIXES = {"": "", "milli": "m", "micro": "u", "mikro": "u", "nano": "n", "pico": "p"}
_TIME = re.compile(
    r"(t\d?|.*\b(time|times|zeit|temps|tiempo|tempo|tijd|tid|czas|aika)\d?\b.*"
    r"|.*\b(time(stamp|tag)s?|date(time)?s?|datum|uhrzeit|zeitstempel|fecha|elapsed)\b.*"
    r"|(unix|posix|epoch|utc|stamp)\b.*|unixtime|year|month|时间|時間|время)"
)
_JULIAN = re.compile(r"\b(m?jd|julian)\b")
_INDEX = re.compile(
    r"(index|idx|i|n|#|no\.?|nr\.?|row|sequence|seq|"
    r"(sample|point)s?( ?(number|no\.?|index|#))?|unnamed: 0)"
)
_FLAG = re.compile(r"(.* )?(flags?|valid(ity)?|invalid)|(is )?(ok|good|bad|(un)?locked)")
_SIGNAL = re.compile(
    r".*\b([mu]?v|[mun]?[aw]|volts?|voltage|ch(an(nel)?)? ?\w?|c\d|signal|ampl\w*|intensity|power|"
    r"field|spannung|tension|counts?|adc|ramp|trigger|phase|deg|rad|y\d?|freq\w*|[kmgt]?hz)\b.*"
)


def spelling(name: str) -> str:
    return plain_text(name[:200]).strip("\"' :")


def time_unit(text: str) -> str | None:
    """The key in `SECONDS` for any usual spelling of a unit."""
    word = plain_text(text).strip(" ()[].").removeprefix("in ")
    if long := re.fullmatch(r"(min)(utes?)?|(h)(ours?)?|(d)(ays?)?", word):
        return long[1] or long[3] or long[5]
    match = re.fullmatch(
        r"(|m|u|n|p|milli|mi[ck]ro|nano|pico) ?(s|secs?|seconde?s?|sek\w*)", word.lower()
    )
    return None if match is None else _PREFIXES.get(match[1], match[1]) + "s"


def split_unit(text: str) -> tuple[str, str]:
    """The name and the unit in "Time (ms)", "t [s]", "t/ms", "time_us" or "Time in ms"."""
    plain = spelling(text)
    if match := re.fullmatch(r"(.*?) ?[(\[]([^()\[\]]*)[)\]]", plain):
        return match[1], match[2].strip()
    match = re.fullmatch(r"(.+?)(?: ?/ ?| in |[ _,-]+)([^\W_]+)", plain)
    if match is None:
        return plain, ""
    if time_unit(match[2]):
        # The s of "Speed m/s" or "Channel S" is no time.
        splits = re.search(
            r"(?i)\b[xt]\b|time|zeit|temp|interval|period|incr|step|start|dt",
            match[1].replace("_", " "),
        )
        return (match[1], match[2]) if splits or _TIME.fullmatch(match[1].lower()) else (plain, "")
    # After a slash may come a unit, as in U/V, or more of the name, as in Dev1/ai0.
    is_unit = "/" in plain and (SIGNAL_UNIT.fullmatch(match[2]) or _TIME.match(match[1].lower()))
    return (match[1], match[2]) if match[2].lower() in ("deg", "rad") or is_unit else (plain, "")


def words_of(name: str) -> str:
    """The name in lower case, with spaces where timeMs or time_ms part their words."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name).lower()


@dataclass(frozen=True)
class Label:
    """A column's name and unit as written, and what they make it.

    ``names`` are the spellings by which a user may ask for it, the fullest first.
    """

    name: str
    unit: str
    role: Role
    names: tuple[str, ...] = ()

    @classmethod
    def of(cls, cells: list[str]) -> Label:
        """From the cells above the column, top first. A second one is usually its unit."""
        written = [spelling(cell) for cell in cells if cell.strip()]
        words = [word for cell in written for word in split_unit(cell) if word]
        if not words:
            return cls("", "", "unknown")
        name = words[0]
        # A lone d is more often a column's letter than days.
        units = words[1:] if name == "d" else words
        unit = next((w for w in reversed(units) if time_unit(w)), words[-1] if words[1:] else "")
        spaced = [words_of(word) for word in words]
        tokens = re.findall(r"[^\W\d_]+", spaced[0])
        if not time_unit(unit) and tokens and _TIME.fullmatch(tokens[0]):
            # As in "Time (ms) from trigger", timeMs or Time..ms.
            unit = next((token for token in tokens[1:] if time_unit(token)), unit)
        stem = re.sub(r" ?[(\[/].*", "", name)
        if not unit and (match := re.fullmatch(r"(.+?)(?: in |[ _])(\w+)", name)):
            # The A of "Channel A" is no ampere.
            is_clear = len(match[2]) > 1 or not re.search(r"(?i)ch(an\w*)?$|in(put)?$", match[1])
            if SIGNAL_UNIT.fullmatch(match[2]) and match[2] != "A" and is_clear:
                stem, unit = match[1], match[2]
        names = (written[0], name, f"{name} ({unit})", f"{name} [{unit}]", stem)
        if _JULIAN.search(" ".join(spaced)):
            return cls(name, "mjd", "time", names)
        return cls(name, unit, _role(spaced, unit), names)


def _role(spaced: list[str], unit: str) -> Role:
    if time_unit(unit):
        return "time"
    if _INDEX.fullmatch(spaced[-1]):
        return "index"
    if _FLAG.fullmatch(spaced[0]):
        return "flag"
    if _TIME.fullmatch(spaced[0]) and not SIGNAL_UNIT.fullmatch(unit):
        return "time"
    signal = any(_SIGNAL.fullmatch(w) or _SIGNAL.fullmatch(w.replace(" ", "")) for w in spaced)
    return "signal" if signal else "unknown"
