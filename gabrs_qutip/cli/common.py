"""Options, messages and exit statuses that all commands share."""

from __future__ import annotations

import functools
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ParamSpec

import typer

from gabrs_qutip.cli.spelling import as_shown
from gabrs_qutip.errors import GabrsWarning, InputError, NoLockError, located

if TYPE_CHECKING:
    from gabrs_qutip.files.experiment.loading import Experiment

P = ParamSpec("P")
PHYSICS_SAYS_NO, BAD_INPUT, INTERRUPTED = 1, 2, 130


class EngineName(StrEnum):
    mesolve = "mesolve"
    superoperator = "superoperator"
    exponential = "exponential"


File = Annotated[Path, typer.Argument(metavar="FILE", help="An experiment file.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
EngineOption = Annotated[
    EngineName, typer.Option(case_sensitive=False, help="The engine that computes the signals.")
]


BulkEngine = Annotated[
    EngineName | None,
    typer.Option(case_sensitive=False, help="[default: mesolve for one answer, else the fastest]"),
]
SkewAll = Annotated[
    bool, typer.Option("--skew-all", help="Give every protocol's phase steps the jumps' errors.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace another result at --out.")]
Target = Annotated[
    str | None,
    typer.Option(metavar="X", help='A fractional shift such as 1e-18, or a shift such as "1 mHz".'),
]


def chosen_target(experiment: Experiment, given: str | None) -> float | None:
    from gabrs_qutip.files.experiment.schema import read_target

    if given is None:
        return experiment.target
    with located("--target "):
        return read_target(given).shift(experiment.clock.transition)


def guarded(command: Callable[P, None]) -> Callable[P, None]:
    """Turn the toolkit's errors and warnings into one line each, and an exit status."""

    @functools.wraps(command)
    def run(*args: P.args, **kwargs: P.kwargs) -> None:
        said: set[str] = set()

        def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
            if str(message) not in said:
                said.add(str(message))
                tell(f"warning: {category.__name__}: {message}")

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("always", GabrsWarning)
                warnings.showwarning = show
                return command(*args, **kwargs)
        except NoLockError as error:
            message, status = f"no lock: {type(error).__name__}: {error}", PHYSICS_SAYS_NO
        except InputError as error:
            message, status = f"error: {error}", BAD_INPUT
        except BrokenPipeError:
            raise
        except OSError as error:
            where = f"{error.filename}: " if error.filename else ""
            message, status = f"error: {where}{error.strerror or error}", BAD_INPUT
        except KeyboardInterrupt as error:
            message, status = " ".join(["interrupted.", *error.args]), INTERRUPTED
        tell(message)
        sys.exit(status)

    return run


def printable(text: str) -> str:
    """Keep control characters in a user's text from steering the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def tell(message: str) -> None:
    print(printable(message), file=sys.stderr)


def print_json(data: object) -> None:
    from gabrs_qutip.files.output import to_json

    print(to_json(data))


@contextmanager
def json_without_lock(as_json: bool) -> Iterator[None]:
    """Keep the promise of one JSON object where the work needs a lock and there is none."""
    try:
        yield
    except NoLockError as error:
        if as_json:
            print_json({"locked": False, "reason": error.reason, "message": str(error)})
        raise


def print_tables(tables: Iterable[tuple[str, Sequence[str], Iterable[Sequence[str]]]]) -> None:
    for title, headings, rows in tables:
        print_table(rows, headings, title)
        print()


def print_table(
    rows: Iterable[Sequence[str]], headers: Sequence[str] = (), title: str = ""
) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    def text(cell: str) -> Text:
        return Text(as_shown(printable(cell), sys.stdout))

    columns = [Column(text(header), overflow="fold") for header in headers]
    table = Table(
        *columns,
        box=box.SIMPLE_HEAD if headers else None,
        show_header=bool(headers),
        show_edge=False,
    )
    for row in rows:
        table.add_row(*map(text, row))
    if title:
        print(printable(title))
    # In a file or a pipe, a row is easier to search when it stays on one line.
    console = Console(width=None if sys.stdout.isatty() else 400)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))
