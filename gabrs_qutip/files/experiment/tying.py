"""Keep a file's scans with the settings that they were taken with, when a command changes those."""

from __future__ import annotations

from itertools import count
from typing import Any

from gabrs_qutip.files.experiment.fields import key_name
from gabrs_qutip.files.experiment.fit_keys import PRESENT
from gabrs_qutip.files.experiment.loading import Experiment, read_tables
from gabrs_qutip.files.experiment.rewriting import Rewrite

# A scan feels these keys of [servo] where atoms are kept or a modulator warms.
_OF_THE_CYCLE = ("order", "ratio", "dead_time")


def tie_scans(copy: Rewrite, experiment: Experiment) -> None:
    """Record the ``experiment``'s settings in its ``copy``, for the scans that were taken so.

    Any command that changes the pulses, ``[short_sequence]``, ``[lock]``, ``[protocol]`` or
    ``[servo]`` calls this once, before `Rewrite.move_to`. Scans that are tied already keep their
    settings. ``[probe]`` is shared by all settings, so a command must write into the segments.
    """
    old = Rewrite(experiment)
    tables = read_tables(old.text([]))
    names = list(tables.earlier or {})
    untied = [n for n, scan in enumerate(tables.scan) if scan.settings_name == PRESENT]
    if untied:
        new = next(name for n in count(1) if (name := f"settings_{n}") not in names)
        for n in untied:
            copy.put(("scan", n, "taken_with"), new)
        copy.add_table(("earlier", new), _settings(old))
    for name in names:
        _complete(copy, name, _settings(old))


def _settings(old: Rewrite) -> dict[str, Any]:
    """Return the tables that a command may change, as the file has them."""
    written = {key_name(key): value for key, value in old.table(()).unwrap().items()}
    written.setdefault("second_pulse", written["first_pulse"])
    names = ("first_pulse", "second_pulse", "short_sequence", "lock", "protocol")
    settings = {name: written[name] for name in names if name in written}
    servo = written.get("servo", {})
    settings["servo"] = {key: servo[key] for key in servo if key_name(key) in _OF_THE_CYCLE}
    return settings


def _complete(copy: Rewrite, name: str, settings: dict[str, Any]) -> None:
    """Earlier settings take the tables that they lack from the file, which is about to change."""
    if copy.has(("earlier", name, "lock")):
        settings.pop("protocol", None)  # A lock comes with its own protocol.
    for key, table in settings.items():
        if not copy.has(("earlier", name, key)):
            copy.table(("earlier", name))[key] = table
