"""The ``[protocol]`` table of an experiment file."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import BeforeValidator, PlainValidator

from gabrs_qutip.errors import InputError, located
from gabrs_qutip.files.experiment.fields import Flag, Frequency, Table, Text, one_of, reads
from gabrs_qutip.protocols.catalogue import PROTOCOLS
from gabrs_qutip.protocols.protocol import Protocol, Shot

Weights = dict[str, Annotated[float, reads("number")]]


def _name(given: object) -> str:
    if not isinstance(given, str) or not given.strip() or given in (*PROTOCOLS, "gabrs"):
        raise InputError(f"must be text that is not the name of a built-in protocol; got {given!r}")
    return given


class ShotTable(Table):
    sequence: Text
    detuning: Frequency | None = None
    initial: Annotated[str, one_of(["ground", "excited"])] | None = None
    short: Flag | None = None


def _as_table(given: object) -> object:
    return given if isinstance(given, dict) else {"sequence": given}


class ProtocolTable(Table):
    shots: dict[str, Annotated[ShotTable, BeforeValidator(_as_table)]]
    frequency: Weights
    concomitant: Weights | None = None
    name: Annotated[str, PlainValidator(_name)] | None = None
    closes_with_second: Flag | None = None

    def protocol(self) -> Protocol:
        shots: dict[str, Any] = {}
        for name, table in self.shots.items():
            with located(f"shots.{name} "):
                shots[name] = Shot(**table.given())
        settings: dict[str, Any] = self.given() | {"shots": shots}
        return Protocol(**settings)
