"""Keep a file's scans with the settings that they were taken with, when a command changes those."""

from __future__ import annotations

from itertools import count, product
from typing import Any, cast

import tomlkit

from gabrs_qutip.files.experiment.assembly import PULSES
from gabrs_qutip.files.experiment.fields import key_name, listed
from gabrs_qutip.files.experiment.fit_keys import PRESENT
from gabrs_qutip.files.experiment.loading import Experiment, read_tables
from gabrs_qutip.files.experiment.rewriting import Rewrite

# These keys of [servo] set the cycle, which matters where atoms are kept or a modulator warms.
_OF_THE_CYCLE = ("order", "ratio", "dead_time")
# A command may give [probe] a step where the file had none.
_NO_STEP = {"frequency_step": "0 Hz"}


def tie_scans(copy: Rewrite, experiment: Experiment) -> None:
    """Record the ``experiment``'s settings in its ``copy``, for the scans that were taken so.

    A command that changes the pulses, ``[probe]``, ``[short_sequence]``, ``[lock]``, ``[protocol]``
    or ``[servo]`` calls this once, after its changes and before `Rewrite.move_to`. Scans that are
    tied already keep their settings, and a file without scans gains nothing.
    """
    old = Rewrite(experiment)
    tables = read_tables(old.text([]))
    names = list(tables.earlier or {})
    untied = [n for n, scan in enumerate(tables.scan) if scan.settings_name == PRESENT]
    if untied:
        new = next(name for n in count(1) if (name := f"settings_{n}") not in names)
        for n in untied:
            copy.put(("scan", n, "taken_with"), new)
        copy.add_table(("earlier", new), _settings(old, copy))
        names.append(new)
    for name in names:
        _complete(copy, name, _settings(old, copy))
        _keep_probe(copy, name, old)


def _settings(old: Rewrite, copy: Rewrite) -> dict[str, Any]:
    """Return the tables that a command may change, as the file has them."""
    written = {key_name(key): value for key, value in old.table(()).unwrap().items()}
    written.setdefault("second_pulse", written["first_pulse"])
    if copy.has(("short_sequence",)):
        written.setdefault("short_sequence", {})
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


def _keep_probe(copy: Rewrite, name: str, old: Rewrite) -> None:
    """Give earlier segments the old value of each default in ``[probe]`` that has changed."""
    before, after = (_NO_STEP | one.items("probe") for one in (old, copy))
    changed = {key: value for key, value in before.items() if after.get(key) != value}
    for pulse in PULSES:
        segments = cast(list[Any], listed(copy.table(("earlier", name, pulse))))
        for n, key in product(range(len(segments)), changed):
            if not copy.has(place := ("earlier", name, pulse, n, key)):
                copy.put(place, tomlkit.item(changed[key]).unwrap())
