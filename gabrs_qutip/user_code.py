"""Tell a user's own modules, which may change and which workers may lack, from libraries."""

from __future__ import annotations

import sys
import sysconfig
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

PACKAGE = __name__.partition(".")[0]


def is_users(module_name: object) -> bool:
    """True for a script, a notebook and Python files that no installer put in place."""
    if not isinstance(module_name, str) or module_name not in sys.modules:
        return True
    package = module_name.partition(".")[0]
    if package in ("__main__", "__mp_main__"):
        return True
    file = getattr(sys.modules[module_name], "__dict__", {}).get("__file__")
    if package == PACKAGE or not isinstance(file, str) or not file.endswith(".py"):
        return False
    path = Path(file)
    depth = module_name.count(".") + (path.stem == "__init__")
    return depth >= len(path.parents) or not _is_library(path.parents[depth], package)


def is_library_name(value: Any) -> bool:
    """Whether a function or class is just what a library holds under its name."""
    module = getattr(value, "__module__", None) or ""
    holder = sys.modules.get(module)
    for name in getattr(value, "__qualname__", "").split("."):
        holder = getattr(holder, name, None)
    return holder is value and not is_users(module)


@cache
def _is_library(folder: Path, package: str) -> bool:
    """Judged by what is in the folder, since on a cluster libraries can be anywhere."""
    places = {folder, folder.resolve(), (folder / package).resolve().parent}
    return (
        any({"site-packages", "dist-packages"} & set(place.parts) for place in places)
        or Path(sysconfig.get_path("stdlib")).resolve() in places
        or any(_installed_in(place) & {package, f"{package}.py"} for place in places)
        or _has_compiled_parts(package)
    )


@cache
def _installed_in(folder: Path) -> set[str]:
    # Only an installer writes a RECORD; a checkout's egg-info has none.
    records = (package.read_text("RECORD") or "" for package in distributions(path=[str(folder)]))
    return {line.split(",")[0].split("/")[0] for text in records for line in text.splitlines()}


def _has_compiled_parts(package: str) -> bool:
    return any(
        str(getattr(module, "__dict__", {}).get("__file__")).endswith(tuple(EXTENSION_SUFFIXES))
        for name, module in list(sys.modules.items())
        if name.startswith(f"{package}.")
    )
