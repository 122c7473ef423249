"""``gabrs study``, and the command line of a study run as a script."""

from __future__ import annotations

import runpy
import sys
from collections.abc import Callable
from contextlib import nullcontext, redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from gabrs_qutip.cli.common import PHYSICS_SAYS_NO, AsJson, guarded, print_json, tell
from gabrs_qutip.cli.spelling import spell_output
from gabrs_qutip.errors import InputError

_DEFAULT_FOLDER = Path("figures")


def _scripts() -> dict[str, Path]:
    package = Path(__file__).parent.parent
    # A wheel carries the studies inside the package; a checkout keeps them beside it.
    folder = package / "studies" if (package / "studies").is_dir() else package.parent / "studies"
    return {script.stem.replace("_", "-"): script for script in sorted(folder.glob("[a-z]*.py"))}


def study(
    names: Annotated[
        list[str], typer.Argument(metavar="NAME...", help=f"Any of {', '.join(_scripts())}.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = _DEFAULT_FOLDER,
    as_json: AsJson = False,
) -> None:
    """Run studies: the paper's figures, its checks, and more."""
    scripts = _scripts()
    wanted = [name.lower().replace("_", "-") for name in names]
    for name in wanted:
        if name not in scripts:
            raise InputError(f"NAME must be one of {', '.join(scripts)}; got {name!r}")
    out.mkdir(parents=True, exist_ok=True)
    passed = {}
    for name in wanted:
        tell(f"Running the study {name}")
        with redirect_stdout(sys.stderr) if as_json else nullcontext():
            passed[name] = runpy.run_path(str(scripts[name]))["main"](out) is not False
    if as_json:
        print_json({"out": str(out), "passed": passed})
    _finish(all(passed.values()), out)


def run_study(main: Callable[[Path], bool | None]) -> None:
    """Run a study as a script, with the option ``--out DIR``.

    Args:
        main: It takes that folder. If it returns False, the script exits 1.
    """

    def script(out: Path = _DEFAULT_FOLDER) -> None:
        out.mkdir(parents=True, exist_ok=True)
        _finish(main(out) is not False, out)

    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.command(help=main.__globals__.get("__doc__"))(guarded(script))
    spell_output()
    app()


def _finish(passed: bool, out: Path) -> None:
    tell(f"Wrote to {out}" if passed else f"A check failed; see the table, and the files in {out}")
    if not passed:
        sys.exit(PHYSICS_SAYS_NO)
