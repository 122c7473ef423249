"""Tie scans in a file whose old pulses an earlier release's ``optimise`` kept as a comment."""

from __future__ import annotations

import re
import tomllib
from contextlib import suppress
from typing import Any, cast

import tomlkit

from gabrs_qutip.files.experiment.assembly import PULSES
from gabrs_qutip.files.experiment.fields import key_name, listed
from gabrs_qutip.files.experiment.fit_keys import PRESENT
from gabrs_qutip.files.experiment.remarks import remark_on

OLD_HEADING = "# The earlier pulses:"
# Comments under this heading are only for the reader.
HEADING = "# The pulses before optimising:"
RECOVERED = "before_optimise"
ADVICE = (
    f'The scans above the comment "{OLD_HEADING}" are modelled with the pulses in that comment, '
    "and with the dark times from before gabrs optimise. If you have since replaced a scan by one "
    f'with the new pulses, give it taken_with = "{PRESENT}"; if all of them, delete the comment. '
    f"gabrs fit --out writes those pulses as [earlier.{RECOVERED}]. If optimise changed the "
    "protocol, give the earlier one there, since the comment lacks it."
)
_BLOCK = re.compile(rf"(?m)^{OLD_HEADING}[ \t]*\r?\n((?:#.*\n?)*)")


def with_scans_tied(text: str) -> str:
    """Return the file with the commented pulses as an ``[earlier]`` table that its scans name.

    A scan below the comment was added later, and is left alone. So is one that names its own.
    """
    block = _BLOCK.search(text)
    if block is None or not (pulses := _oldest_pulses(block[1])):
        return text
    try:
        above = _by_key(tomllib.loads(text[: block.start()]))
    except tomllib.TOMLDecodeError:  # The heading stands within a string or a list.
        return text
    document = tomlkit.parse(text.replace(OLD_HEADING, HEADING))
    tables = _by_key(document)
    scans = _scans(tables)[: len(_scans(above))]
    untied = [scan for scan in scans if "taken_with" not in _by_key(scan)]
    if "earlier" in tables or not untied:
        return tomlkit.dumps(document)
    for scan in untied:
        scan["taken_with"] = RECOVERED
    document["earlier"] = {RECOVERED: pulses | _earlier_lock(tables)}
    return tomlkit.dumps(document)


def _by_key(table: Any) -> dict[str, Any]:
    return {key_name(key): table[key] for key in table}


def _scans(tables: dict[str, Any]) -> list[Any]:
    return cast(list[Any], listed(tables.get("scan", [])))


def _oldest_pulses(comment: str) -> dict[str, Any]:
    text = re.sub(r"(?m)^# ?", "", comment)
    if inner := _BLOCK.search(text):  # The file was optimised twice.
        return _oldest_pulses(inner[1])
    lines = text.splitlines()
    for end in range(len(lines), 0, -1):  # The user's own remarks may follow without a gap.
        with suppress(tomllib.TOMLDecodeError):
            tables = _by_key(tomllib.loads("\n".join(lines[:end])))
            if PULSES[0] in tables:
                return {name: tables.get(name, tables[PULSES[0]]) for name in PULSES}
    return {}


def _earlier_lock(tables: dict[str, Any]) -> dict[str, Any]:
    """The old dark times and variant stand in the remarks beside the new ones."""
    if "lock" not in tables:
        return {}
    lock = {}
    for key, item in _by_key(tables["lock"]).items():
        remark, was = remark_on(item)
        if key != "start":  # No scan depends on it, and its unit follows the variant.
            lock[key] = was if remark == "optimised" and was is not None else item.unwrap()
    protocol = {"protocol": tables["protocol"].unwrap()} if "protocol" in tables else {}
    return {"lock": lock} | protocol
