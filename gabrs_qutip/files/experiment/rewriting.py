"""Write a changed copy of an experiment file, with the user's comments and layout."""

from __future__ import annotations

import hashlib
import os
import re
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import InlineTable, Item

from gabrs_qutip.errors import InputError
from gabrs_qutip.files.experiment.commented_pulses import with_scans_tied
from gabrs_qutip.files.experiment.fields import key_name
from gabrs_qutip.files.experiment.loading import Experiment, plain_toml
from gabrs_qutip.files.experiment.paths import named_file
from gabrs_qutip.files.experiment.schema import rivals_of
from gabrs_qutip.files.output import write_text
from gabrs_qutip.files.units import TIME_POWERS, Kind, shown_unit
from gabrs_qutip.fitting.scans import decimal_text

Place = tuple[str | int, ...]
_SEAL = re.compile(r"# Written by gabrs \w+, which replaces it only while unedited: (\w+)\n")


class Rewrite:
    """Places are paths of keys as the tables spell them, with lists counted from 0."""

    def __init__(self, experiment: Experiment) -> None:
        self._folder = Path(experiment.name).parent
        self._document: Any = tomlkit.parse(with_scans_tied(plain_toml(experiment.text)))

    def table(self, place: Place) -> Any:
        """It is made if the file has none."""
        holder = self._document
        for step in place:
            if isinstance(step, int):
                holder = holder[step] if isinstance(holder, list) else holder
            elif (key := _spelled(holder, step)) is not None:
                holder = holder[key]
            else:
                holder[step] = (
                    tomlkit.table() if holder is self._document else tomlkit.inline_table()
                )
                holder = holder[step]
        return holder

    def items(self, name: str) -> dict[str, Any]:
        """Return the entries of the file's table of that ``name``, with their comments."""
        table = self.table((name,)) if self.has((name,)) else {}
        return {key_name(key): table[key] for key in table}

    def add_table(self, place: tuple[str, str], keys: dict[str, Any]) -> None:
        """Add a table with a heading of two names, such as ``[earlier.march]``."""
        group, name = place
        if self.has((group,)):
            self.table((group,))[name] = keys
        else:
            self._document[group] = {name: keys}

    def has(self, place: Place) -> bool:
        holder, key = self.table(place[:-1]), str(place[-1])
        return _spelled_rival(holder, key) is not None

    def put(self, place: Place, value: Any, remark: str = "") -> None:
        """The value displaces its rival. What stood there goes into the comment."""
        holder, key = self.table(place[:-1]), place[-1]
        if isinstance(key, int):
            holder[key] = value
            return
        spelled, rival = _spelled(holder, key), _spelled_rival(holder, key)
        earlier = holder[spelled or rival] if spelled or rival else None
        item, comments = tomlkit.item(value), [remark]
        if isinstance(earlier, Item):
            # A remark of an earlier run gives way to this one.
            own = re.sub(r"\s*\[gabrs: .*\]$", "", earlier.trivia.comment.lstrip("# "))
            was = earlier.as_string()
            if "\n" in was:  # A comment has one line.
                was = tomlkit.item(earlier.unwrap()).as_string()
            comments.append(f"was {'' if spelled else f'{rival} = '}{was}")
        else:
            own = ""
        if rival and not spelled:
            del holder[rival]
        holder[spelled or key] = item
        if not isinstance(holder, InlineTable) and (remark or own):
            added = f"[gabrs: {'; '.join(filter(None, comments))}]" if remark else ""
            item.comment(f"{own} {added}".strip())

    def remove(self, place: Place) -> None:
        holder = self.table(place[:-1])
        if (key := _spelled(holder, str(place[-1]))) is not None:
            del holder[key]

    def move_to(self, folder: Path) -> None:
        """Keep the files that it names within reach from that folder."""
        if folder.resolve() == self._folder.resolve():
            return
        for table in _tables_in(self._document):
            key = _spelled(table, "file")
            if key and isinstance(table[key], str) and not os.path.isabs(table[key]):
                target = named_file(self._folder, str(table[key])).resolve()
                try:
                    table[key] = Path(os.path.relpath(target, folder.resolve())).as_posix()
                except ValueError:  # Windows has no path from one drive to another.
                    table[key] = target.as_posix()

    def text(self, heading: list[str]) -> str:
        body = re.sub(rf"\A{_SEAL.pattern}(# > .*\n)*", "", tomlkit.dumps(self._document))
        return "".join(f"# > {' '.join(line.split())}\n" for line in heading) + body


def _spelled(table: Any, name: str) -> str | None:
    return next((key for key in table if key_name(key) == name), None)


def _spelled_rival(table: Any, name: str) -> str | None:
    """The key itself, or one that sets the same quantity."""
    return next((key for key in table if key_name(key) in rivals_of(name)), None)


def _tables_in(value: Any) -> Iterator[Any]:
    if isinstance(value, dict):
        yield value
    for part in (
        value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    ):
        yield from _tables_in(part)


def quantity_text(value: Fraction | float, kind: Kind, resolution: float) -> str | float:
    """As a file has it, with the digits down to ``resolution``."""
    unit, size = shown_unit(kind)
    if kind == "time":
        largest = max(abs(float(value)), resolution)
        unit = next((name for name, power in TIME_POWERS.items() if largest >= 10.0**power), "ps")
        size = 10.0 ** TIME_POWERS[unit]
    number = decimal_text(Fraction(value) / Fraction(size), resolution / size)
    return float(number) if unit == "1" else f"{number} {unit.removeprefix('1')}"


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def writable(experiment: Experiment, path: Path, overwrite: bool) -> Path:
    """``path``, unless something stands there that would be lost."""
    if experiment.not_an_input(path).is_dir():
        raise InputError(f"the output must be a file; got the folder {path}")
    if path.exists() and path.stat().st_size and not overwrite:
        text = path.read_text(encoding="utf-8", errors="replace")
        if not (seal := _SEAL.match(text)) or seal[1] != _checksum(text[seal.end() :]):
            raise InputError(
                f"{path}: exists and is not as gabrs wrote it, so it is left alone. "
                "Choose another name, or add --overwrite"
            )
    return path


def write_sealed(path: Path, command: str, text: str) -> None:
    seal = f"# Written by gabrs {command}, which replaces it only while unedited: {_checksum(text)}"
    write_text(path, f"{seal}\n{text}")
