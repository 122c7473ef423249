"""A digest of all the source that can be compiled into a module's functions."""

from __future__ import annotations

import ast
import hashlib
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent


@cache
def source_stamp(module: str) -> str:
    """It covers the module and all that it imports from the package, directly or not."""
    files: set[Path] = set()
    waiting = [module]
    while waiting:
        file = _file_of(waiting.pop())
        if file is not None and file not in files:
            files.add(file)
            waiting += _imported_by(file)
    if not files:
        raise FileNotFoundError(f"{module} has no source file")
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in sorted(files))).hexdigest()[:12]


def _file_of(name: str) -> Path | None:
    top, *rest = name.split(".")
    if top != _PACKAGE.name:
        return None
    place = _PACKAGE.joinpath(*rest)
    return next((f for f in (place.with_suffix(".py"), place / "__init__.py") if f.is_file()), None)


@cache
def _imported_by(file: Path) -> list[str]:
    """Dotted names, some of them modules. Compiled code sees only the imports outside functions."""
    package = ".".join(file.parent.relative_to(_PACKAGE.parent).parts)
    names = []
    for statement in ast.parse(file.read_bytes()).body:
        if isinstance(statement, ast.FunctionDef | ast.ClassDef):
            continue
        for node in ast.walk(statement):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                origin = resolve_name("." * node.level + (node.module or ""), package)
                names += [origin, *(f"{origin}.{alias.name}" for alias in node.names)]
    return names
