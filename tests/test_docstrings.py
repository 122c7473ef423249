import doctest
import inspect
import math
import re
from functools import cached_property
from pathlib import Path

import numpy as np
import pytest
import qutip

import gabrs_qutip as gq


def public():
    for name in set(gq.__all__) - {"PROTOCOLS"}:
        value = getattr(gq, name)
        if not inspect.ismodule(value):
            yield name, value
            continue
        own = [
            key for key, x in vars(value).items() if getattr(x, "__module__", 0) == value.__name__
        ]
        for key in getattr(value, "__all__", own):
            yield from [(f"{name}.{key}", getattr(value, key))] * (not key.startswith("_"))


def members(name, value):
    for key, member in vars(value).items() if inspect.isclass(value) else ():
        is_code = isinstance(member, property | cached_property | classmethod | staticmethod)
        if not key.startswith("_") and (is_code or inspect.isfunction(member)):
            yield f"{name}.{key}", getattr(value, key)


TOP = dict(sorted(public()))
EVERYTHING = TOP | {key: member for pair in TOP.items() for key, member in members(*pair)}


def parameters(value):
    if not callable(value) or value in (gq.Run, gq.Status, gq.Engine):
        return []
    if inspect.isclass(value) and issubclass(value, Exception):
        return []
    return [p for p in inspect.signature(value).parameters.values() if p.name != "self"]


def test_docstrings_name_every_parameter_and_the_result():
    lacking = []
    for name, value in EVERYTHING.items():
        text = inspect.getdoc(value) or ""
        if not text or text.startswith(f"{name}("):  # A dataclass makes one up.
            lacking.append(name)
        for parameter in parameters(value):
            named = rf"^ +\**{parameter.name}:|``{parameter.name}``"
            is_open = parameter.kind is parameter.VAR_KEYWORD or parameter.name.startswith("_")
            lacking += [f"{name}: {parameter.name}"] * (
                not is_open and not re.search(named, text, re.M)
            )
        if name in TOP and inspect.isfunction(value) and value.__annotations__["return"] != "None":
            lacking += [f"{name}: the result"] * (not re.search("Returns:|Yields:", text))
    assert lacking == []


def test_signatures_name_their_arguments():
    hiding = {
        name
        for name, value in EVERYTHING.items()
        if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters(value))
    }
    # One passes Matplotlib's own options on, and the others are no part of the manual.
    assert hiding == {"plots.colour_map", "Scan.at", "Segment.part"}


WITH_EXAMPLES = [name for name, value in EVERYTHING.items() if ">>>" in (value.__doc__ or "")]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"gq": gq, "math": math, "np": np, "qutip": qutip, "Path": Path}
    example = doctest.DocTestParser().get_doctest(EVERYTHING[name].__doc__, names, name, None, None)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


def test_the_main_names_have_an_example():
    main = {"Pulse", "Clock", "signal", "lock", "error_budget", "simulate", "fit", "sweep"}
    assert main <= set(WITH_EXAMPLES)
